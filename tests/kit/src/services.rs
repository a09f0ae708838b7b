//! A throw-away PostgreSQL server on a free loopback port.

use std::{
    fs,
    os::unix::{fs::chown, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
};

use nix::{
    sys::signal::Signal,
    unistd::{User, geteuid},
};
use tempfile::TempDir;

use crate::{Process, eventually, free_port};

pub struct Postgres {
    pub process: Process,
    pub port: u16,
    _data: TempDir,
}

impl Postgres {
    /// Without `is_durable` it skips syncing to disk, which only a crash of the whole machine would show.
    pub async fn start(is_durable: bool) -> Self {
        let data = owned_temp_dir();
        let port = free_port();
        run(unprivileged("cp").arg("-Rp").arg(empty_cluster().join(".")).arg(data.path()));
        let mut command = unprivileged(postgres_program("postgres"));
        command.arg("-D").arg(data.path()).args(["-h", "127.0.0.1", "-k", "", "-p", &port.to_string()]);
        if !is_durable {
            command.arg("-F");
        }
        let mut process = Process::spawn(command);
        process.last_signal = Signal::SIGQUIT;
        let mut postgres = Self { process, port, _data: data };
        postgres.ready().await;
        postgres
    }

    pub fn url(&self) -> String {
        format!("postgres://askd@127.0.0.1:{}/postgres", self.port)
    }

    /// Ends it as a crash would, with no checkpoint.
    pub async fn stop(&mut self) {
        self.process.stop(Signal::SIGQUIT).await;
    }

    pub async fn start_again(&mut self) {
        self.process.respawn();
        self.ready().await;
    }

    /// Runs SQL through `psql`, and gives the rows as lines.
    pub fn query(&self, sql: &str) -> String {
        run(Command::new(postgres_program("psql")).args(["-XAtc", sql, &self.url()])).trim().into()
    }

    async fn ready(&mut self) {
        let mut probe = Command::new(postgres_program("pg_isready"));
        probe.args(["-q", "-d", &self.url()]);
        eventually("PostgreSQL to start", async || {
            assert!(self.process.status().is_none(), "PostgreSQL ended");
            probe.status().unwrap().success()
        })
        .await;
    }
}

/// Returns an empty cluster, which is made once and copied for each server. Copying is ten times quicker than
/// `initdb`.
fn empty_cluster() -> &'static Path {
    static CLUSTER: OnceLock<PathBuf> = OnceLock::new();
    CLUSTER.get_or_init(|| {
        let version = run(Command::new(postgres_program("postgres")).arg("-V"))
            .replace(|c: char| !c.is_ascii_digit(), "");
        let path = std::env::temp_dir().join(format!("askd-empty-cluster-{}-{version}", geteuid()));
        if !path.exists() {
            let fresh = owned_temp_dir();
            let options = ["--no-sync", "--auth=trust", "--username=askd", "--encoding=UTF8", "--locale=C"];
            run(unprivileged(postgres_program("initdb")).args(options).arg(fresh.path()));
            // This fails if another process was first, and its cluster is just as good.
            let _ = fs::rename(fresh.path(), &path);
        }
        path
    })
}

/// Finds one of PostgreSQL's programs, which Debian keeps off the PATH.
pub(crate) fn postgres_program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let with_server =
        versions.map(|version| version.path().join("bin")).filter(|bin| bin.join("initdb").exists());
    with_server.max().map_or_else(|| name.into(), |bin| bin.join(name))
}

/// Returns the user to run as in place of root, because PostgreSQL refuses to run as root.
fn stand_in_for_root() -> Option<User> {
    geteuid().is_root().then(|| User::from_name("nobody").unwrap().expect("the user nobody"))
}

fn unprivileged(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    command.current_dir("/");
    if let Some(user) = stand_in_for_root() {
        command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
    }
    command
}

fn owned_temp_dir() -> TempDir {
    let dir = TempDir::new().unwrap();
    if let Some(user) = stand_in_for_root() {
        chown(dir.path(), Some(user.uid.as_raw()), Some(user.gid.as_raw())).unwrap();
    }
    dir
}

pub(crate) fn run(command: &mut Command) -> String {
    let output =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/test installs it"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}
