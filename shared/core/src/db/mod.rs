//! One SQL text for two databases: connections, transactions, parameters and rows.

mod connection;
mod guarded;
mod migrate;
mod pool;
mod server_lock;
mod sql;
mod sqlite_writer;
mod value;

use std::{path::PathBuf, sync::Arc};

use connection::{Connection, Target};
pub(crate) use guarded::Guarded;
use pool::{Pool, Pooled};
pub use server_lock::{Membership, ServerLock};
pub(crate) use sql::{Executor, FromRow, Row, Sql, sql};
use sqlite_writer::{SqliteTx, SqliteWriter};
pub(crate) use value::{Arg, Bind, Column, Json};

use crate::Result;

/// Where the data lives.
#[derive(Clone)]
pub enum Database {
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(String),
}

#[derive(Clone)]
pub(crate) struct Db {
    target: Target,
    pool: Arc<Pool>,
    /// SQLite takes one writer at a time, so its pool only reads.
    sqlite_writer: Option<SqliteWriter>,
}

impl Db {
    /// Connects, and brings the tables up to date.
    pub async fn open(database: &Database, connections: usize) -> Result<Self> {
        let target = Target::new(database)?;
        let connection = migrate::run(&target).await?;
        let sqlite_writer =
            matches!(connection, Connection::Sqlite(_)).then(|| SqliteWriter::new(connection));
        Ok(Self { pool: Pool::new(target.clone(), connections), target, sqlite_writer })
    }

    /// The same database through a connection of its own, for work that must not queue behind the rest.
    pub fn with_own_connection(&self) -> Self {
        Self { pool: Pool::new(self.target.clone(), 1), ..self.clone() }
    }

    pub async fn begin(&self) -> Result<Tx> {
        match &self.sqlite_writer {
            Some(writer) => Ok(Tx::Sqlite(writer.begin().await?)),
            None => Ok(Tx::Postgres(self.pool.acquire().await?.begin().await?)),
        }
    }

    /// Runs one statement that writes, as a transaction of its own.
    pub async fn write<T: FromRow>(&self, statement: Sql<'_>) -> Result<Vec<T>> {
        if self.sqlite_writer.is_none() {
            return statement.all(self).await;
        }
        let mut tx = self.begin().await?;
        let rows = statement.all(&mut tx).await?;
        tx.commit().await?;
        Ok(rows)
    }

    /// Runs `guarded` in `tx` or else by itself, commits, and says whether the guard held.
    pub async fn commit_guarded(&self, tx: Option<Tx>, guarded: Guarded) -> Result<bool> {
        let statement =
            if self.sqlite_writer.is_some() { guarded.for_sqlite() } else { guarded.for_postgres() };
        let Some(mut tx) = tx else { return Ok(!self.write::<()>(statement).await?.is_empty()) };
        let has_held = statement.optional::<()>(&mut tx).await?.is_some();
        tx.commit().await.map(|()| has_held)
    }

    pub async fn execute(&self, statement: Sql<'_>) -> Result<()> {
        self.write::<()>(statement).await.map(drop)
    }
}

impl Executor for &Db {
    async fn fetch(self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        self.pool.acquire().await?.fetch(statement).await
    }
}

/// Rolls back when dropped, at whatever point.
///
/// On SQLite it may see rows of earlier transactions that are not yet durable, so commit it before
/// acting on what it read, even if it wrote nothing.
pub(crate) enum Tx {
    Postgres(Pooled),
    Sqlite(SqliteTx),
}

impl Tx {
    pub async fn commit(self) -> Result<()> {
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
            Tx::Sqlite(tx) => tx.connection().fetch(statement).await,
        }
    }
}
