//! A whole askd, made of real processes.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Client, Pooler, Postgres, Process, Redis, RedisGroup, RedisLayout, free_port, text};

pub const ADMIN_KEY: &str = "admin-key-for-tests-only";
pub const SECRET_KEY: &str = "a-root-secret-that-is-only-for-tests";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// One `askd serve` on SQLite.
    Embedded,
    /// `askd api` and `askd worker` on PostgreSQL and Redis.
    ScaledOut,
}

pub struct Deployment {
    /// The API processes, each with its URL. When embedded, this holds the one `serve`.
    pub apis: Vec<(Process, String)>,
    /// The workers, each with the URL of its metrics. When embedded, there are none.
    pub workers: Vec<(Process, String)>,
    pooler: Option<Pooler>,
    postgres: Option<Postgres>,
    redis: Option<RedisGroup>,
    pub mode: Mode,
    program: PathBuf,
    env: Vec<(String, String)>,
    dir: TempDir,
}

impl Deployment {
    /// Starts the databases, and no askd yet.
    pub async fn prepare(program: impl AsRef<Path>, mode: Mode, is_durable: bool) -> Self {
        if mode == Mode::ScaledOut {
            Self::prepare_on(program, RedisGroup::start(RedisLayout::from_env()).await, is_durable).await
        } else {
            Self::new(program.as_ref(), mode)
        }
    }

    /// Prepares a scaled-out deployment on `redis`.
    pub async fn prepare_on(program: impl AsRef<Path>, redis: RedisGroup, is_durable: bool) -> Self {
        let mut deployment = Self::new(program.as_ref(), Mode::ScaledOut);
        let postgres = Postgres::start(is_durable).await;
        deployment.set("DATABASE_URL", &postgres.url());
        deployment.set("REDIS_URL", &redis.url());
        deployment.set("ASKD_SECRET_KEY", SECRET_KEY);
        if let Some(certificate) = redis.certificate() {
            deployment.set("SSL_CERT_FILE", &certificate);
        }
        deployment.postgres = Some(postgres);
        deployment.redis = Some(redis);
        // With this, any test can be run through a pooler.
        if let Ok(mode) = std::env::var("ASKD_TEST_POOLER") {
            deployment.add_pooler(&mode).await;
        }
        deployment
    }

    /// Has the processes that start from now on reach PostgreSQL through PgBouncer.
    pub async fn add_pooler(&mut self, mode: &str) {
        let pooler = Pooler::start(self.postgres(), mode).await;
        self.set("DATABASE_URL", &pooler.url());
        self.pooler = Some(pooler);
    }

    /// Has the processes that start from now on run another build of askd.
    pub fn set_program(&mut self, program: impl AsRef<Path>) {
        self.program = program.as_ref().canonicalize().expect("the askd program");
    }

    fn new(program: &Path, mode: Mode) -> Self {
        let mut deployment = Self {
            apis: Vec::new(),
            workers: Vec::new(),
            pooler: None,
            postgres: None,
            redis: None,
            mode,
            program: program.canonicalize().expect("the askd program"),
            env: Vec::new(),
            dir: TempDir::new().unwrap(),
        };
        deployment.set("ASKD_DATA_DIR", &deployment.data_dir().display().to_string());
        deployment.set("ASKD_ADMIN_KEY", ADMIN_KEY);
        deployment.set("ASKD_STOP_DELAY_SECONDS", "0");
        // Nothing that a test starts may reach beyond loopback.
        deployment.set("ASKD_CHECK_PROVIDERS", "false");
        deployment.set("AWS_EC2_METADATA_DISABLED", "true");
        deployment.set("AZURE_METADATA_DISABLED", "true");
        deployment.set("NO_GCE_CHECK", "true");
        deployment.set("AWS_METADATA_ENDPOINT", "http://127.0.0.1:1");

        deployment
    }

    /// Sets a variable for the processes that start from now on.
    pub fn set(&mut self, name: &str, value: &str) {
        self.env.push((name.into(), value.into()));
    }

    pub fn data_dir(&self) -> PathBuf {
        self.dir.path().join("data")
    }

    /// Runs askd with this deployment's variables, those in `env`, and none of the machine's.
    pub fn spawn(&self, arguments: &[&str], env: &[(&str, &str)]) -> Process {
        self.spawn_program(&self.program, arguments, env)
    }

    /// Runs a line of shell in the same way. In it, `$ASKD` is the program.
    pub fn spawn_shell(&self, line: &str, env: &[(&str, &str)]) -> Process {
        let own = [("ASKD", self.program.to_str().unwrap()), ("PATH", "/usr/bin:/bin")];
        self.spawn_program("/bin/sh".as_ref(), &["-c", line], &[&own, env].concat())
    }

    /// Returns the folder in which processes run.
    pub fn folder(&self) -> &Path {
        self.dir.path()
    }

    fn spawn_program(&self, program: &Path, arguments: &[&str], env: &[(&str, &str)]) -> Process {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(self.dir.path()).env_clear();
        command.envs(self.env.iter().cloned()).envs(env.iter().copied());
        Process::spawn(command)
    }

    /// Starts the API processes and the workers. When embedded, one `serve` stands for all of them.
    pub async fn start(&mut self, apis: usize, workers: usize) {
        let (apis, workers) = if self.mode == Mode::Embedded { (1, 0) } else { (apis, workers) };
        for _ in 0..apis {
            self.add_api(&[]).await;
        }
        for _ in 0..workers {
            self.add_worker(&[]).await;
        }
    }

    pub async fn add_api(&mut self, env: &[(&str, &str)]) {
        let command = if self.mode == Mode::Embedded { "serve" } else { "api" };
        let api = self.listening(command, "PORT", env).await;
        self.apis.push(api);
    }

    pub async fn add_worker(&mut self, env: &[(&str, &str)]) {
        let worker = self.listening("worker", "ASKD_METRICS_PORT", env).await;
        self.workers.push(worker);
    }

    async fn listening(&self, command: &str, port_variable: &str, env: &[(&str, &str)]) -> (Process, String) {
        let port = free_port().to_string();
        let mut process = self.spawn(&[command], &[env, &[(port_variable, &port)]].concat());
        process.printed("listening on").await;
        (process, format!("http://127.0.0.1:{port}"))
    }

    /// Returns the first process that runs asks, with the URL of its metrics.
    pub fn worker(&mut self) -> &mut (Process, String) {
        self.workers.first_mut().unwrap_or(&mut self.apis[0])
    }

    pub fn processes(&mut self) -> impl Iterator<Item = &mut Process> {
        self.apis.iter_mut().chain(&mut self.workers).map(|(process, _)| process)
    }

    pub fn postgres(&mut self) -> &mut Postgres {
        self.postgres.as_mut().expect("a scaled-out deployment")
    }

    /// Returns the first Redis server, which is usually the only one.
    pub fn redis(&mut self) -> &mut Redis {
        &mut self.redis_group().servers[0]
    }

    pub fn redis_group(&mut self) -> &mut RedisGroup {
        self.redis.as_mut().expect("a scaled-out deployment")
    }

    /// Stops every askd process with `signal`, then starts them all again.
    pub async fn restart(&mut self, signal: Signal) {
        for process in self.processes() {
            process.stop(signal).await;
        }
        for process in self.processes() {
            process.start_again().await;
        }
    }

    pub fn admin(&self) -> Client {
        Client::new(&self.apis[0].1, ADMIN_KEY)
    }

    /// Creates a tenant from `fields`, and gives its id and a client with its key.
    pub async fn tenant(&self, mut fields: Value) -> (String, Client) {
        if fields["name"].is_null() {
            fields["name"] = json!(format!("tenant-{:x}", rand::random::<u64>()));
        }
        let admin = self.admin();
        let tenant = admin.post("/v1/tenants", fields).await.expect(201);
        (text(&tenant["id"]), admin.with_key(&text(&tenant["api_key"])))
    }
}

impl Process {
    /// Starts an askd server again after it has ended, and waits until it is up.
    pub async fn start_again(&mut self) {
        self.respawn();
        self.printed("listening on").await;
    }
}
