//! One SQL text for two databases: connections, transactions, parameters and rows.

mod group;
mod guarded;
mod inspect;
mod migrate;
mod postgres;
mod server_lock;
mod sql;
mod sqlite;
mod value;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub(crate) use guarded::{Commit, Guarded};
pub use inspect::DatabaseFacts;
use postgres::{Pool, Pooled};
pub use server_lock::{Membership, ServerLock};
pub(crate) use server_lock::{lock_file, lock_path};
pub(crate) use sql::{Executor, FromRow, Row, Sql, insert_rows, sql};
use sqlite::{Sqlite, SqliteTx};
pub(crate) use value::{Arg, Bind, Column, Json};

use crate::{Result, counters};

/// Where the data lives.
#[derive(Clone)]
pub enum Database {
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(String),
}

#[derive(Clone)]
pub(crate) struct Db(Engine);

#[derive(Clone)]
enum Engine {
    Postgres(Arc<Pool>),
    Sqlite(Sqlite),
}

impl Db {
    /// Connects, and brings the tables up to date.
    pub async fn open(database: &Database, connections: usize) -> Result<Self> {
        Ok(Self(match database {
            Database::Postgres(url) => {
                let options = postgres::options(url)?;
                migrate::postgres(&options).await?;
                Engine::Postgres(Pool::new(options, connections))
            }
            Database::Sqlite(path) => {
                migrate::sqlite(path).await?;
                Engine::Sqlite(Sqlite::open(path)?)
            }
        }))
    }

    /// Returns the same database through a connection of its own, for work that must not queue behind the rest.
    pub fn with_own_connection(&self) -> Self {
        match &self.0 {
            Engine::Postgres(pool) => Self(Engine::Postgres(Pool::new(pool.options.clone(), 1))),
            Engine::Sqlite(_) => self.clone(),
        }
    }

    pub fn sqlite_path(&self) -> Option<&Path> {
        match &self.0 {
            Engine::Postgres(_) => None,
            Engine::Sqlite(sqlite) => Some(&sqlite.path),
        }
    }

    pub fn postgres_database(&self) -> Option<&str> {
        let Engine::Postgres(pool) = &self.0 else { return None };
        Some(pool.options.get_database().unwrap_or(pool.options.get_username()))
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self.0, Engine::Sqlite(_))
    }

    pub async fn begin(&self) -> Result<Tx> {
        match &self.0 {
            Engine::Postgres(pool) => Ok(Tx::Postgres(pool.begin().await?)),
            Engine::Sqlite(sqlite) => Ok(Tx::Sqlite(sqlite.begin().await?)),
        }
    }

    /// Runs one statement that writes, as a transaction of its own.
    pub async fn write<T: FromRow>(&self, statement: Sql<'_>) -> Result<Vec<T>> {
        if matches!(self.0, Engine::Postgres(_)) {
            counters::commit();
            return statement.all(self).await;
        }
        let mut tx = self.begin().await?;
        let rows = statement.all(&mut tx).await?;
        tx.commit().await?;
        Ok(rows)
    }

    pub async fn execute(&self, statement: Sql<'_>) -> Result<()> {
        self.write::<()>(statement).await?;
        Ok(())
    }

    /// Does what [`Db::commit_guarded`] does, together with others on PostgreSQL. That saves much when there are
    /// many, and can cost one more trip's wait. SQLite's writer groups every commit by itself.
    pub async fn commit_guarded_in_group(&self, guarded: Guarded) -> Result<Commit> {
        let guarded = match &self.0 {
            Engine::Postgres(pool) if guarded.fits_one_statement() => {
                match group::commit(pool, guarded).await? {
                    group::Verdict::Settled(outcome) => return outcome,
                    group::Verdict::GoesAlone(guarded) => guarded,
                }
            }
            _ => guarded,
        };
        self.commit_guarded(None, guarded).await
    }

    /// Runs `guarded` in `tx` or else by itself, and commits.
    pub async fn commit_guarded(&self, tx: Option<Tx>, guarded: Guarded) -> Result<Commit> {
        let mut tx = match (tx, &self.0) {
            (None, Engine::Postgres(_)) if guarded.fits_one_statement() => {
                counters::commit();
                let has_read = guarded.read.is_some();
                return Commit::of_one_statement(self.fetch(&guarded.into_one_statement()).await?, has_read);
            }
            (None, _) => self.begin().await?,
            (Some(tx), _) => tx,
        };
        if tx.fetch(&guarded.guard).await?.is_empty() {
            return Ok(Commit::Refused);
        }
        for write in &guarded.writes {
            tx.fetch(write).await?;
        }
        tx.commit().await?;
        Ok(Commit::Done(None))
    }
}

impl Executor for &Db {
    async fn fetch(self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        match &self.0 {
            Engine::Postgres(pool) => pool.fetch(statement).await,
            Engine::Sqlite(sqlite) => {
                // A loop of reads would otherwise never let another task run.
                tokio::task::coop::consume_budget().await;
                sqlite.read(statement)
            }
        }
    }
}

/// A transaction, which rolls back when it is dropped, at whatever point.
///
/// On SQLite it may see rows of earlier transactions that are not yet durable, so commit it before
/// acting on what it read, even if it wrote nothing.
pub(crate) enum Tx {
    Postgres(Pooled),
    Sqlite(SqliteTx),
}

impl Tx {
    pub async fn commit(self) -> Result<()> {
        counters::commit();
        match self {
            Self::Postgres(connection) => connection.commit().await,
            Self::Sqlite(tx) => tx.commit().await,
        }
    }
}

impl Executor for &mut Tx {
    async fn fetch(self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        match self {
            Tx::Postgres(connection) => connection.fetch(statement).await,
            Tx::Sqlite(tx) => tx.fetch(statement),
        }
    }
}
