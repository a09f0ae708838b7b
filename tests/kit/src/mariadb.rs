//! A throw-away MariaDB server on a free loopback port.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
};

use nix::unistd::geteuid;
use tempfile::TempDir;

use crate::{Process, free_port, services::run};

pub struct MariaDb {
    pub port: u16,
    _process: Process,
    _data: TempDir,
}

/// Returns options that keep the server small and unsynced, so that it starts in a moment.
fn options(data: &Path) -> Vec<String> {
    let fixed = "--no-defaults --innodb-log-file-size=4M --innodb-buffer-pool-size=32M --innodb-flush-method=nosync \
        --innodb-flush-log-at-trx-commit=0 --skip-sync-frm --skip-name-resolve";
    let user = geteuid().is_root().then(|| "--user=root".into());
    // A server that starts deletes every temporary table in its `tmpdir`, so no two may share one.
    let folders = ["datadir", "tmpdir"].map(|name| format!("--{name}={}", data.display()));
    fixed.split(' ').map(Into::into).chain(folders).chain(user).collect()
}

impl MariaDb {
    pub async fn start() -> Self {
        let data = TempDir::new().unwrap();
        let port = free_port();
        run(Command::new("cp").arg("-R").arg(empty_data().join(".")).arg(data.path()));
        // Debian keeps the server off an ordinary user's PATH.
        let debian_path = "/usr/sbin/mariadbd";
        let program = if Path::new(debian_path).exists() { debian_path } else { "mariadbd" };
        let mut command = Command::new(program);
        command.args(options(data.path())).args(["--bind-address=127.0.0.1", "--default-time-zone=+00:00"]);
        command
            .arg(format!("--port={port}"))
            .arg(format!("--socket={}", data.path().join("socket").display()));
        let process = Process::spawn(command);
        process.logged("ready for connections").await;
        Self { port, _process: process, _data: data }
    }
}

/// Returns an empty data folder, which is made once and copied for each server.
fn empty_data() -> &'static Path {
    static DATA: OnceLock<PathBuf> = OnceLock::new();
    DATA.get_or_init(|| {
        let path = std::env::temp_dir().join(format!("askd-empty-mariadb-{}", geteuid()));
        if !path.exists() {
            let fresh = TempDir::new().unwrap();
            run(Command::new("mariadb-install-db")
                .args(options(fresh.path()))
                .args(["--auth-root-authentication-method=normal", "--skip-test-db"]));
            // This fails if another process was first, and its folder is just as good.
            let _ = fs::rename(fresh.path(), &path);
        }
        path
    })
}
