//! Runs statements. The database engine itself keeps a read from writing and enforces each timeout.
//!
//! Nothing here relies on the guard. Dropping the future of a statement stops it on the server.

mod mysql;
#[cfg(feature = "oracle")]
mod oracle;
mod pool;
mod postgres;
mod sqlite;
mod sqlite_process;

use std::{net::IpAddr, sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use pool::Pool;
use serde::{Deserialize, Serialize};
pub use sqlite_process::{answer_sqlite_job, run_sqlite_jobs_with};
use tokio::sync::Semaphore;

use crate::{Dialect, Error, ErrorKind, Result, Rows, Target};

/// This limit applies to each database, in each process.
const STATEMENTS_AT_ONCE: usize = 4;
/// How long an engine gets to enforce the timeout itself.
const GRACE: Duration = Duration::from_secs(2);

/// Says why an address may not be connected to.
pub type AddressRule = Arc<dyn Fn(IpAddr) -> Result<(), String> + Send + Sync>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    Read,
    /// A read that returns a plan, and so cannot be run through a cursor.
    Explain,
    Write,
    /// A write that may change the schema.
    Define,
}

impl Access {
    pub fn writes(self) -> bool {
        self >= Self::Write
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limits {
    pub rows: usize,
    pub bytes: usize,
    pub time: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub sql: String,
    pub access: Access,
    /// The label is sent in an SQL comment, for the database's own logs, so it must not come from outside.
    pub label: String,
    pub limits: Limits,
}

impl Job {
    fn labelled(&self, sql: &str) -> String {
        format!("/* askd {} */ {sql}", self.label)
    }

    fn timed_out(&self) -> Error {
        let seconds = self.limits.time.as_secs_f64();
        ErrorKind::Timeout.because(format!("the query was stopped at statement_timeout_seconds ({seconds})"))
    }
}

/// A handle on one database, which connects when it is first used.
pub struct Database {
    engine: Engine,
    permits: Arc<Semaphore>,
}

enum Engine {
    Postgres(Arc<Pool<sqlx::PgConnection>>),
    MySql(Arc<Pool<sqlx::MySqlConnection>>),
    Sqlite(std::path::PathBuf),
    #[cfg(feature = "oracle")]
    Oracle(Arc<Pool<oracle::Connection>>),
}

impl Database {
    pub fn new(target: Target, rule: Option<AddressRule>) -> Self {
        let engine = match target {
            Target::File(path) => Engine::Sqlite(path),
            Target::Server(server) => match server.dialect {
                Dialect::Postgres => Engine::Postgres(Pool::new(*server, rule)),
                #[cfg(feature = "oracle")]
                Dialect::Oracle => Engine::Oracle(Pool::new(*server, rule)),
                _ => Engine::MySql(Pool::new(*server, rule)),
            },
        };
        Self { engine, permits: Arc::new(Semaphore::new(STATEMENTS_AT_ONCE)) }
    }

    /// MariaDB counts as MySQL until its catalogue has been read.
    pub(crate) fn family(&self) -> Dialect {
        match self.engine {
            Engine::Postgres(_) => Dialect::Postgres,
            Engine::MySql(_) => Dialect::MySql,
            Engine::Sqlite(_) => Dialect::Sqlite,
            #[cfg(feature = "oracle")]
            Engine::Oracle(_) => Dialect::Oracle,
        }
    }

    /// A read is always rolled back. A write is committed if it succeeds.
    pub async fn run(&self, job: Job) -> Result<Rows> {
        self.run_on_engine(job, false).await
    }

    /// Runs a statement from outside. On SQLite that takes a process of its own, which can be stopped at any point.
    pub(crate) async fn run_apart(&self, job: Job) -> Result<Rows> {
        self.run_on_engine(job, true).await
    }

    /// The future is boxed, so that the engines' code is compiled here and not in every crate that awaits a query.
    fn run_on_engine(&self, job: Job, is_apart: bool) -> BoxFuture<'_, Result<Rows>> {
        Box::pin(async move {
            let permit = tokio::time::timeout(job.limits.time, self.permits.clone().acquire_owned()).await;
            let Ok(Ok(permit)) = permit else {
                return Err(ErrorKind::Timeout.because(format!(
                "the datasource's {STATEMENTS_AT_ONCE} connections stayed busy for statement_timeout_seconds"
            )));
            };
            match &self.engine {
                Engine::Postgres(pool) => pool.run(job, permit).await,
                Engine::MySql(pool) => pool.run(job, permit).await,
                Engine::Sqlite(path) if is_apart => sqlite_process::run(path.clone(), job, permit).await,
                Engine::Sqlite(path) => sqlite::run(path.clone(), job, permit).await,
                #[cfg(feature = "oracle")]
                Engine::Oracle(pool) => pool.run(job, permit).await,
            }
        })
    }
}
