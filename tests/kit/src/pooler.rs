//! A throw-away PgBouncer. Apart from its addresses, its mode and a pool of 5, its settings are those it ships with.

use std::{fs, net::TcpStream};

use tempfile::TempDir;

use crate::{
    Postgres, Process, eventually, free_port,
    services::{owned_temp_dir, unprivileged},
};

pub struct Pooler {
    pub process: Process,
    port: u16,
    _files: TempDir,
}

impl Pooler {
    /// `mode` is `session` or `transaction`. In session mode each client holds a connection, so the pool keeps
    /// its usual size.
    pub async fn start(postgres: &Postgres, mode: &str) -> Self {
        let (files, port) = (owned_temp_dir(), free_port());
        let (settings, users) = (files.path().join("pgbouncer.ini"), files.path().join("users.txt"));
        fs::write(&users, "\"askd\" \"\"\n").unwrap();
        let pool_size = if mode == "transaction" { "default_pool_size = 5" } else { "" };
        let lines = [
            "[databases]",
            &format!("* = host=127.0.0.1 port={}", postgres.port),
            "[pgbouncer]",
            &format!("listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir ="),
            &format!("auth_type = trust\nauth_file = {}", users.display()),
            &format!("pool_mode = {mode}\n{pool_size}\n"),
        ];
        fs::write(&settings, lines.join("\n")).unwrap();
        // Debian keeps it off an ordinary user's PATH.
        let program =
            if fs::exists("/usr/sbin/pgbouncer").unwrap() { "/usr/sbin/pgbouncer" } else { "pgbouncer" };
        let mut command = unprivileged(program);
        command.arg(settings);
        let process = Process::spawn(command);
        eventually("PgBouncer to start", async || TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
        Self { process, port, _files: files }
    }

    pub fn url(&self) -> String {
        self.url_of("postgres")
    }

    pub fn url_of(&self, database: &str) -> String {
        format!("postgres://askd@127.0.0.1:{}/{database}", self.port)
    }
}
