//! The things that are measured, each started afresh.

use std::{path::PathBuf, process::Command, time::Duration};

use askd_testkit::{Client, Deployment, Mode, Process, eventually, free_port};
use serde_json::json;

use super::{client::Target, mock::Mock, usage};

#[derive(Clone, PartialEq)]
pub enum Kind {
    Relay,
    /// The path of the `smg` program.
    Smg(PathBuf),
    Askd(Mode),
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Relay => "relay",
            Self::Smg(_) => "smg",
            Self::Askd(Mode::Embedded) => "embedded",
            Self::Askd(Mode::ScaledOut) => "scaled out",
        }
    }
}

pub struct Subject {
    pub target: Target,
    /// These tenants take turns with `target` at asking.
    pub other_tenants: Vec<Target>,
    /// The name and id of each process whose CPU time and memory are counted.
    pub parts: Vec<(&'static str, u32)>,
    deployment: Option<Deployment>,
    _process: Option<Process>,
}

impl Subject {
    pub async fn start(kind: &Kind, mock: &Mock) -> Self {
        match kind {
            Kind::Askd(mode) => Self::askd(*mode, 1, mock, &mock.url).await,
            Kind::Relay => {
                let port = free_port();
                let mut command = Command::new(std::env::current_exe().expect("this program's path"));
                command.args(["relay", &port.to_string(), &mock.url]);
                let mut process = Process::spawn(command);
                process.printed("listening").await;
                Self::alone(Target::Relay(format!("ws://127.0.0.1:{port}/")), process)
            }
            Kind::Smg(program) => Self::smg(program, mock).await,
        }
    }

    /// Starts askd with default settings, a tenant's own provider, and every limit on but out of reach.
    pub async fn askd(mode: Mode, workers: usize, mock: &Mock, provider_url: &str) -> Self {
        let mut deployment = Deployment::prepare(crate::askd_program(), mode, true).await;
        if provider_url == mock.http2_url {
            deployment.set("SSL_CERT_FILE", &mock.certificate.path().display().to_string());
        }
        Self::on(deployment, workers, provider_url).await
    }

    pub async fn on(mut deployment: Deployment, workers: usize, provider_url: &str) -> Self {
        let mode = deployment.mode;
        deployment.start(1, workers).await;
        let tenant = Self::add_tenant(&deployment, provider_url).await;
        let api_name = if mode == Mode::Embedded { "serve" } else { "api" };
        let mut parts = vec![(api_name, deployment.apis[0].0.id())];
        if mode == Mode::ScaledOut {
            parts.extend(deployment.workers.iter().map(|(worker, _)| ("worker", worker.id())));
            parts.push(("PostgreSQL", deployment.postgres().process.id()));
            parts
                .extend(deployment.redis_group().servers.iter().map(|server| ("Redis", server.process.id())));
        }
        Self {
            target: Target::askd(tenant),
            other_tenants: Vec::new(),
            parts,
            deployment: Some(deployment),
            _process: None,
        }
    }

    pub async fn add_tenant(deployment: &Deployment, provider_url: &str) -> Client {
        let limits = json!({"concurrency": 100_000, "requests_per_minute": 10_000_000, "tokens_per_minute": 4_000_000_000u32});
        let (_, tenant) = deployment.tenant(json!({"trusted": true, "limits": limits})).await;
        let provider = json!({
            "kind": "openai_compatible", "base_url": format!("{provider_url}/v1"), "api_key": "sk-bench",
            "default_model": "mock", "limits": limits,
        });
        tenant.put("/v1/providers/mock", provider).await.expect(200);
        tenant
    }

    async fn smg(program: &PathBuf, mock: &Mock) -> Self {
        let port = free_port().to_string();
        let mut command = Command::new(program);
        command
            .args(["launch", "--backend", "openai", "--worker-urls", &mock.url])
            .args(["--host", "127.0.0.1", "--port", &port])
            .args(["--prometheus-host", "127.0.0.1", "--prometheus-port", &free_port().to_string()])
            .args(["--disable-tokenizer-autoload", "--history-backend", "none", "--log-level", "warn"])
            .args(["--max-concurrent-requests", "100000"])
            .env("HF_HUB_OFFLINE", "1");
        let subject = Self::alone(
            Target::Gateway(Client::new(&format!("http://127.0.0.1:{port}"), "sk-bench")),
            Process::spawn(command),
        );
        eventually("smg to answer", async || {
            subject.target.answer(super::mock::Pace::new(1, 0)).await.is_ok()
        })
        .await;
        subject
    }

    fn alone(target: Target, process: Process) -> Self {
        Self {
            target,
            other_tenants: Vec::new(),
            parts: vec![("all", process.id())],
            deployment: None,
            _process: Some(process),
        }
    }

    /// Returns where a load's answer with this number is asked for.
    pub fn target_of(&self, number: u32) -> &Target {
        self.other_tenants.get(number as usize % (self.other_tenants.len() + 1)).unwrap_or(&self.target)
    }

    pub fn is_askd(&self) -> bool {
        self.deployment.is_some()
    }

    pub fn deployment(&mut self) -> &mut Deployment {
        self.deployment.as_mut().expect("askd")
    }

    pub fn cpu_by_part(&self) -> Vec<Duration> {
        self.parts.iter().map(|&(_, pid)| usage::cpu(pid)).collect()
    }

    /// Returns each part's memory in KiB. Reading it takes a while, so it is done off the thread that keeps
    /// the pace.
    pub async fn memory_by_part(&self) -> Vec<f64> {
        let pids: Vec<_> = self.parts.iter().map(|&(_, pid)| pid).collect();
        tokio::task::spawn_blocking(|| pids.into_iter().map(usage::memory).collect())
            .await
            .expect("a reading")
    }
}
