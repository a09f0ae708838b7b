//! One `redis-server` process.

use std::{fs, process::Command, sync::Arc};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::security::{self, Security};
use crate::{Process, eventually, free_port, services::run};

pub struct Redis {
    pub process: Process,
    pub port: u16,
    security: Option<Arc<Security>>,
    _data: TempDir,
}

impl Redis {
    /// Starts a server that saves nothing unless told to, so it restarts empty.
    pub async fn start() -> Self {
        Self::configured("", None).await
    }

    /// Starts a server with `settings`, which are lines of `redis.conf`.
    pub async fn with_settings(settings: &str) -> Self {
        Self::configured(settings, None).await
    }

    pub(super) async fn configured(settings: &str, security: Option<Arc<Security>>) -> Self {
        let login = if security.is_some() { security::data_server_settings() } else { String::new() };
        Self::launch(&format!("save \"\"\nrepl-diskless-sync-delay 0\n{login}\n{settings}"), &[], security)
            .await
    }

    pub(super) async fn launch(settings: &str, flags: &[&str], security: Option<Arc<Security>>) -> Self {
        let data = TempDir::new().unwrap();
        let port = free_port();
        let listening = security.as_ref().map_or(format!("port {port}"), |security| security.settings(port));
        let file = data.path().join("redis.conf");
        fs::write(&file, format!("bind 127.0.0.1\n{listening}\n{settings}\n")).unwrap();
        let mut command = Command::new("redis-server");
        command.arg(file).args(flags).current_dir(data.path());
        let mut redis = Self { process: Process::spawn(command), port, security, _data: data };
        redis.ready().await;
        redis
    }

    pub fn url(&self) -> String {
        match self.security {
            Some(_) => format!("rediss://{}@{}", security::ASKD_LOGIN, self.address()),
            None => format!("redis://{}", self.address()),
        }
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub async fn stop(&mut self) {
        self.process.stop(Signal::SIGKILL).await;
    }

    pub async fn start_again(&mut self) {
        self.process.respawn();
        self.ready().await;
    }

    /// Runs a command through `redis-cli`.
    pub fn command(&self, words: &[&str]) -> String {
        run(self.cli().args(words)).trim().into()
    }

    /// Returns one field of `INFO`, or `None` if the server is down or has no such field.
    pub fn info(&self, field: &str) -> Option<String> {
        let info = self.try_command(&["INFO", "ALL"])?;
        info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).map(Into::into)
    }

    pub fn is_primary(&self) -> bool {
        self.info("role").as_deref() == Some("master")
    }

    /// Makes a replica miss every write from now on, and leaves it fit to be promoted.
    pub fn stop_replicating(&self) {
        self.command(&["CONFIG", "SET", "masteruser", "nobody", "masterauth", "wrong"]);
        self.command(&["CLIENT", "KILL", "TYPE", "master"]);
    }

    pub fn resume_replicating(&self) {
        let password = if self.security.is_some() { security::PASSWORD } else { "" };
        self.command(&["CONFIG", "SET", "masteruser", "", "masterauth", password]);
    }

    pub(super) fn try_command(&self, words: &[&str]) -> Option<String> {
        let output = self.cli().args(words).output().ok().filter(|output| output.status.success())?;
        Some(String::from_utf8_lossy(&output.stdout).trim().into())
    }

    pub(super) fn cli(&self) -> Command {
        let mut command = Command::new("redis-cli");
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string()]);
        if let Some(security) = &self.security {
            security.log_in(&mut command);
        }
        command
    }

    async fn ready(&mut self) {
        eventually("Redis to start", async || {
            assert!(self.process.status().is_none(), "Redis ended: {}", self.process.stdout());
            self.try_command(&["PING"]).is_some_and(|reply| reply == "PONG" || reply.starts_with("NOAUTH"))
        })
        .await;
    }
}
