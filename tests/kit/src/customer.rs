//! A customer's database, on a throw-away server, and that engine's own client to look at it with.

use std::{
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
    sync::Arc,
};

use crate::{MariaDb, Postgres, services::postgres_program};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Postgres,
    MariaDb,
    Sqlite,
}

impl Engine {
    /// Returns whichever of the three arguments is for this engine.
    pub fn pick<T>(self, postgres: T, mariadb: T, sqlite: T) -> T {
        match self {
            Self::Postgres => postgres,
            Self::MariaDb => mariadb,
            Self::Sqlite => sqlite,
        }
    }
}

enum Server {
    Postgres(Postgres),
    MariaDb(MariaDb),
    Sqlite(tempfile::TempDir),
}

#[derive(Clone)]
pub struct CustomerDb {
    pub engine: Engine,
    name: String,
    server: Arc<Server>,
}

impl CustomerDb {
    /// Starts a server with an empty database called `shop`. Its login is a superuser.
    pub async fn start(engine: Engine) -> Self {
        let server = match engine {
            Engine::Postgres => Server::Postgres(Postgres::start(false).await),
            Engine::MariaDb => Server::MariaDb(MariaDb::start().await),
            Engine::Sqlite => Server::Sqlite(tempfile::TempDir::new().unwrap()),
        };
        Self { engine, name: engine.pick("postgres", "mysql", "").into(), server: server.into() }
            .another("shop")
    }

    /// Creates an empty database on the same server.
    pub fn another(&self, name: &str) -> Self {
        let another = Self { name: name.into(), ..self.clone() };
        match self.engine {
            Engine::Postgres => self.run(&format!("CREATE DATABASE {name}")),
            Engine::MariaDb => self.run(&format!("CREATE DATABASE {name} CHARACTER SET utf8mb4")),
            Engine::Sqlite => another.run("PRAGMA user_version = 1"),
        };
        another
    }

    pub fn url(&self) -> String {
        match &*self.server {
            Server::Postgres(server) => format!("postgres://askd@127.0.0.1:{}/{}", server.port, self.name),
            Server::MariaDb(server) => format!("mysql://root@127.0.0.1:{}/{}", server.port, self.name),
            Server::Sqlite(_) => format!("sqlite://{}", self.file().display()),
        }
    }

    fn file(&self) -> PathBuf {
        let Server::Sqlite(folder) = &*self.server else { panic!("only SQLite has a file") };
        folder.path().join(format!("{}.db", self.name))
    }

    fn client(&self, program: &str) -> Command {
        let program =
            if self.engine == Engine::Postgres { postgres_program(program) } else { program.into() };
        let mut command = Command::new(program);
        match &*self.server {
            Server::Postgres(_) => command.env("PGTZ", "UTC").arg("-d").arg(self.url()),
            Server::MariaDb(server) => command
                .args(["--no-defaults", "-uroot", "-h127.0.0.1", "--default-character-set=utf8mb4"])
                .arg(format!("-P{}", server.port))
                .arg(&self.name),
            Server::Sqlite(_) => command.arg(self.file()),
        };
        command
    }

    /// Runs a script through the engine's own client, and gives the rows as it prints them. A null is `NULL`.
    pub fn run(&self, script: &str) -> Vec<Vec<String>> {
        self.try_run(script).unwrap_or_else(|error| panic!("{script:.300}: {error}"))
    }

    pub fn try_run(&self, script: &str) -> Result<Vec<Vec<String>>, String> {
        let mut command = self.client(self.engine.pick("psql", "mariadb", "sqlite3"));
        command.args(match self.engine {
            Engine::Postgres => &["-XqAt", "-F\t", "-Pnull=NULL", "-vON_ERROR_STOP=1"][..],
            Engine::MariaDb => &["--batch", "--raw", "--skip-column-names"],
            Engine::Sqlite => &[
                "-bail",
                "-separator",
                "\t",
                "-nullvalue",
                "NULL",
                "-cmd",
                ".timeout 9000",
                "-cmd",
                "PRAGMA synchronous = OFF",
            ],
        });
        Ok(output(command, script)?.lines().map(|line| line.split('\t').map(Into::into).collect()).collect())
    }

    /// Returns the first value of the first row.
    pub fn value(&self, sql: &str) -> String {
        self.run(sql).remove(0).remove(0)
    }

    /// Returns every definition and every row, as SQL.
    pub fn dump(&self) -> String {
        let mut command = self.client(self.engine.pick("pg_dump", "mariadb-dump", "sqlite3"));
        command.arg(self.engine.pick("--no-sync", "--skip-dump-date", ".dump"));
        // Recent versions of pg_dump fence their output with a random key.
        let dump = output(command, "").unwrap();
        let lines: Vec<_> = dump.lines().filter(|line| !line.contains("restrict ")).collect();
        lines.join("\n")
    }

    /// Returns what PostgreSQL has logged.
    pub fn log(&self) -> String {
        self.postgres().process.stderr()
    }

    pub fn postgres(&self) -> &Postgres {
        let Server::Postgres(server) = &*self.server else { panic!("this is not PostgreSQL") };
        server
    }

    /// Counts the running statements that contain `mark`. SQLite has no server to ask.
    pub fn running(&self, mark: &str) -> usize {
        let postgres =
            "SELECT query FROM pg_stat_activity WHERE state = 'active' AND pid <> pg_backend_pid()";
        let mariadb = "SELECT info FROM information_schema.processlist WHERE id <> CONNECTION_ID()";
        self.run(self.engine.pick(postgres, mariadb, "")).iter().filter(|row| row[0].contains(mark)).count()
    }
}

fn output(mut command: Command, input: &str) -> Result<String, String> {
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = child.unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/test installs it"));
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8_lossy(bytes).into();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}
