//! A pool of connections to PostgreSQL.
//!
//! sqlx's own pool spends a round trip on every release, and has one timeout for two different
//! waits. Here a caller queues for a busy database for as long as it takes, and hears at once of
//! one that is down.
//!
//! Its futures are boxed, or every future that might read would be as large as one that holds a connection,
//! and sqlx's code would be compiled again in every crate that awaits one.

mod connection;
mod literals;

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::Instant,
};

pub(super) use connection::{Connection, options, read_only};
use sqlx::postgres::PgConnectOptions;

use super::{Row, Sql, group::Groups};
use crate::{Error, Result};

/// A connection idle for longer than this is tried before use: the database may have restarted.
const TRUSTED_IDLE: Duration = Duration::from_millis(250);
/// For this long after a failure to connect, callers get the same error without another try.
const FAILURE_MEMORY: Duration = Duration::from_millis(100);

pub(super) struct Pool {
    pub options: PgConnectOptions,
    pub groups: Groups,
    permits: Arc<Semaphore>,
    idle: Mutex<Vec<(Connection, Instant)>>,
    last_failure: Mutex<Option<(Error, Instant)>>,
}

impl Pool {
    pub fn new(options: PgConnectOptions, size: usize) -> Arc<Self> {
        let permits = Arc::new(Semaphore::new(size));
        Arc::new(Self {
            options,
            groups: Groups::default(),
            permits,
            idle: Mutex::default(),
            last_failure: Mutex::default(),
        })
    }

    /// Runs one statement on a connection of the pool.
    pub fn fetch<'a>(self: &'a Arc<Self>, statement: &'a Sql<'a>) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(async move { self.acquire().await?.query(statement).await })
    }

    pub fn begin<'a>(self: &'a Arc<Self>) -> BoxFuture<'a, Result<Pooled>> {
        Box::pin(async move { self.acquire().await?.begin().await })
    }

    /// Makes the next callers connect afresh, and so perhaps to another server.
    pub fn close_idle(&self) {
        self.idle.lock().clear();
    }

    async fn acquire(self: &Arc<Self>) -> Result<Pooled> {
        let permit = self.permits.clone().acquire_owned().await.map_err(Error::internal)?;
        let idle = self.idle.lock().pop();
        let connection = match idle {
            Some((connection, since)) if since.elapsed() < TRUSTED_IDLE => connection,
            unchecked => Box::pin(self.check_or_connect(unchecked.map(|(connection, _)| connection))).await?,
        };
        Ok(Pooled { pool: self.clone(), held: Some((connection, permit)) })
    }

    async fn check_or_connect(&self, unchecked: Option<Connection>) -> Result<Connection> {
        if let Some(mut connection) = unchecked
            && connection.is_alive().await
        {
            return Ok(connection);
        }
        if let Some((error, at)) = &*self.last_failure.lock()
            && at.elapsed() < FAILURE_MEMORY
        {
            return Err(error.clone());
        }
        Connection::open(&self.options).await.inspect_err(|error| {
            *self.last_failure.lock() = Some((error.clone(), Instant::now()));
        })
    }
}

pub(crate) struct Pooled {
    pool: Arc<Pool>,
    /// The connection and its permit are dropped when the connection breaks.
    held: Option<(Connection, OwnedSemaphorePermit)>,
}

impl Pooled {
    pub(super) fn fetch<'a>(&'a mut self, statement: &'a Sql<'a>) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(self.query(statement))
    }

    async fn query(&mut self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        let result = self.connection()?.fetch(statement).await;
        self.discard_if_broken(result)
    }

    async fn begin(mut self) -> Result<Self> {
        let result = self.connection()?.begin().await;
        self.discard_if_broken(result)?;
        Ok(self)
    }

    pub(super) fn commit(self) -> BoxFuture<'static, Result<()>> {
        Box::pin(self.send_commit())
    }

    async fn send_commit(mut self) -> Result<()> {
        let result = self.connection()?.commit().await;
        self.discard_if_broken(result)
    }

    fn connection(&mut self) -> Result<&mut Connection> {
        let held =
            self.held.as_mut().ok_or_else(|| Error::database_unavailable("the connection was lost"))?;
        Ok(&mut held.0)
    }

    fn discard_if_broken<T>(&mut self, result: Result<T>) -> Result<T> {
        if result.as_ref().is_err_and(Error::is_transient) {
            self.held = None;
            self.pool.close_idle();
        }
        result
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        let Some((mut connection, permit)) = self.held.take() else { return };
        if connection.is_clean() {
            self.pool.idle.lock().push((connection, Instant::now()));
            return;
        }
        // The permit is kept meanwhile, or the server would have more connections than the pool.
        let pool = self.pool.clone();
        tokio::spawn(async move {
            if connection.clean_up().await.is_ok() {
                pool.idle.lock().push((connection, Instant::now()));
            }
            drop(permit);
        });
    }
}
