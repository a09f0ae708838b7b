//! Keeps a server without Redis alone on its database, since others would miss its events.

use std::{
    fs::{File, TryLockError},
    path::Path,
    time::Duration,
};

use super::{Db, Engine, FromRow, postgres::Connection, sql};
use crate::{Error, Result};

/// The key is "askd" in ASCII.
const ADVISORY_KEY: i64 = 0x6173_6b64;
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// The only server on this database.
    Sole,
    /// One of several that share a Redis.
    Fleet,
}

/// A server's lock on its database. It is held until it is dropped, or until the process dies.
pub struct ServerLock {
    db: Db,
    membership: Membership,
    held: Held,
}

enum Held {
    File { _locked: File },
    Session(Connection),
}

impl ServerLock {
    pub(crate) async fn take(db: &Db, membership: Membership) -> Result<Self> {
        Ok(Self { held: take(db, membership).await?, db: db.clone(), membership })
    }

    /// Takes the lock again whenever PostgreSQL restarts. Returns if another server got there first.
    pub async fn keep(&mut self) -> Error {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let Held::Session(connection) = &mut self.held else { return std::future::pending().await };
            // The ping has no timeout, because a stalled database still holds our lock, and would refuse it to us.
            if sqlx::Connection::ping(&mut connection.0).await.is_ok() {
                continue;
            }
            match take(&self.db, self.membership).await {
                Ok(held) => self.held = held,
                Err(error @ Error::Conflict(_)) => return error,
                Err(_) => {}
            }
        }
    }
}

async fn take(db: &Db, membership: Membership) -> Result<Held> {
    let refused = || {
        Error::Conflict(
            "another askd server is using this database; to run several, give them all PostgreSQL and the \
             same REDIS_URL"
                .into(),
        )
    };
    let pool = match &db.0 {
        Engine::Postgres(pool) => pool,
        Engine::Sqlite(sqlite) => {
            let file = lock_file(&sqlite.path, "server-lock")?;
            return match file.try_lock() {
                Ok(()) => Ok(Held::File { _locked: file }),
                Err(TryLockError::WouldBlock) => Err(refused()),
                Err(TryLockError::Error(error)) => Err(Error::internal(error)),
            };
        }
    };
    let statement = sql(match membership {
        Membership::Sole => "SELECT pg_try_advisory_lock($1)",
        Membership::Fleet => "SELECT pg_try_advisory_lock_shared($1)",
    });
    let mut connection = Connection::open(&pool.options).await?;
    let rows = connection.fetch(&statement.bind(ADVISORY_KEY)).await?;
    match rows.first().map(<(bool,)>::from_row).transpose()? {
        Some((true,)) => Ok(Held::Session(connection)),
        _ => Err(refused()),
    }
}

/// Opens a lock file beside the database. Locking the database file itself would upset SQLite's own locks.
pub(super) fn lock_file(database: &Path, suffix: &str) -> Result<File> {
    let mut path = database.as_os_str().to_owned();
    path.push(format!("-{suffix}"));
    File::create(&path).map_err(|error| Error::Invalid(format!("cannot write {}: {error}", path.display())))
}
