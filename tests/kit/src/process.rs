//! A child process that ends with its handle.

use std::{
    fs,
    process::{Child, Command, ExitStatus, Stdio},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::NamedTempFile;

use crate::eventually;

pub struct Process {
    command: Command,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    /// The signal that ends it when it is dropped.
    pub(crate) last_signal: Signal,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        let stdout = NamedTempFile::new().unwrap();
        let stderr = NamedTempFile::new().unwrap();
        command.stdin(Stdio::piped()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        let child =
            command.spawn().unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        Self { command, child, stdout, stderr, last_signal: Signal::SIGKILL }
    }

    /// Starts the same command again, once the process has ended. Standard output starts afresh.
    pub fn respawn(&mut self) {
        assert!(self.status().is_some(), "it is still running");
        self.stdout = NamedTempFile::new().unwrap();
        self.child = self.command.stdout(self.stdout.reopen().unwrap()).spawn().unwrap();
    }

    /// Sets a variable, which takes effect at the next [`Process::respawn`].
    pub fn set_env(&mut self, name: &str, value: &str) {
        self.command.env(name, value);
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into()
    }

    /// Writes `text` to its standard input, which stays open.
    pub fn feed(&mut self, text: &str) {
        std::io::Write::write_all(self.child.stdin.as_mut().unwrap(), text.as_bytes()).unwrap();
    }

    /// Writes `text` to its standard input, and closes that.
    pub fn type_in(&mut self, text: &str) {
        self.feed(text);
        self.child.stdin = None;
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it has been waited for, its id may be another process's.
        if self.status().is_none() {
            kill(Pid::from_raw(self.id() as i32), signal).unwrap();
        }
    }

    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    pub async fn exited(&mut self) -> ExitStatus {
        eventually("a process to end", async || self.status().is_some()).await;
        self.status().unwrap()
    }

    pub async fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.exited().await
    }

    pub async fn printed(&mut self, text: &str) {
        eventually(text, async || {
            let has_ended = self.status().is_some();
            let is_there = self.stdout().contains(text);
            assert!(is_there || !has_ended, "it ended without printing `{text}`");
            is_there
        })
        .await;
    }

    pub async fn logged(&self, text: &str) {
        eventually(text, async || self.stderr().contains(text)).await;
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(self.last_signal);
        self.signal(Signal::SIGCONT);
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.stderr();
            let lines: Vec<_> = log.lines().collect();
            let name = self.command.get_args().next().unwrap_or_default();
            let tail = lines[lines.len().saturating_sub(15)..].join("\n");
            eprintln!("--- {} {}\n{tail}", self.id(), name.display());
        }
    }
}
