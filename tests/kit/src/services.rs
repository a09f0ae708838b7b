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
    data: TempDir,
}

/// A copy of a server's data, which lacks whatever was committed after it was taken.
pub struct Replica(TempDir);

impl Postgres {
    /// Without `is_durable` it skips syncing to disk, which only a crash of the whole machine would show.
    pub async fn start(is_durable: bool) -> Self {
        let data = owned_temp_dir();
        let port = free_port();
        run(unprivileged("cp").arg("-Rp").arg(empty_cluster().join(".")).arg(data.path()));
        Self::launch(data, port, is_durable).await
    }

    async fn launch(data: TempDir, port: u16, is_durable: bool) -> Self {
        let mut command = unprivileged(postgres_program("postgres"));
        command.arg("-D").arg(data.path()).args(["-h", "127.0.0.1", "-k", "", "-p", &port.to_string()]);
        if !is_durable {
            command.arg("-F");
        }
        let mut process = Process::spawn(command);
        process.last_signal = Signal::SIGQUIT;
        let mut postgres = Self { process, port, data };
        postgres.ready().await;
        postgres
    }

    pub fn replica(&self) -> Replica {
        let data = owned_temp_dir();
        let mut copy = unprivileged(postgres_program("pg_basebackup"));
        run(copy.args(["--checkpoint=fast", "--no-sync", "-d", &self.url(), "-D"]).arg(data.path()));
        run(unprivileged("chmod").arg("700").arg(data.path()));
        run(unprivileged("touch").arg(data.path().join("standby.signal")));
        Replica(data)
    }

    /// Crashes, and has `replica` take over the address. It is a read-only standby until [`Postgres::promote`].
    pub async fn fail_over_to(&mut self, Replica(data): Replica) {
        self.stop().await;
        *self = Self::launch(data, self.port, false).await;
    }

    pub fn promote(&self) {
        assert_eq!(self.query("SELECT pg_promote()"), "t");
    }

    /// Restarts so that it speaks only TLS, with a self-signed certificate. Returns that certificate's file.
    pub async fn require_tls(&mut self) -> String {
        let signed = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        self.query("ALTER SYSTEM SET ssl = on");
        self.stop().await;
        // Each of these files takes over the owner and the mode of one that PostgreSQL made.
        for (name, text) in [
            ("server.crt", signed.cert.pem()),
            ("server.key", signed.signing_key.serialize_pem()),
            ("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust".into()),
        ] {
            let file = self.data.path().join(name);
            run(unprivileged("cp").arg("-p").arg(self.data.path().join("PG_VERSION")).arg(&file));
            fs::write(file, text).unwrap();
        }
        self.start_again().await;
        self.data.path().join("server.crt").display().to_string()
    }

    /// Runs SQL in the background, until the returned process is dropped.
    pub fn spawn_query(&self, sql: &str) -> Process {
        let mut psql = Command::new(postgres_program("psql"));
        psql.args(["-XAt", "-c", sql, "-f", "-", &self.url()]);
        Process::spawn(psql)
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

pub(crate) fn unprivileged(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    command.current_dir("/");
    if let Some(user) = stand_in_for_root() {
        command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
    }
    command
}

pub(crate) fn owned_temp_dir() -> TempDir {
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
