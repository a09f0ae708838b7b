//! Keeps a server without Redis alone on its database, since others would miss its events.
//!
//! On SQLite this is a lock on a file. On PostgreSQL it is a lease in the table `servers`, timed by the database's
//! clock. A session's lock would not pass through a pooler, and would outlive a dead host by hours.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::time::{Instant, sleep, timeout};

use super::{Db, Engine, sql};
use crate::{Error, Result, WorkerId};

/// Those who take a lease do so one at a time, under this lock. The key is "asks" in ASCII.
const TAKING_KEY: i64 = 0x6173_6b73;
/// A server of 0.1.0 holds this lock for its session. The key is "askd" in ASCII.
const SESSION_KEY: i64 = 0x6173_6b64;
const LEASE: Duration = Duration::from_secs(10);
const EXPIRY: &str = "clock_timestamp() + $2 * INTERVAL '1 second'";
const RENEWAL_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// The only server on this database.
    Sole,
    /// One of several that share a Redis.
    Fleet,
}

/// A server's lock on its database. It is held until it is released or dropped, or until the process dies.
pub struct ServerLock(Option<Held>);

enum Held {
    File { _locked: File },
    Lease(Lease),
}

struct Lease {
    db: Db,
    id: WorkerId,
    membership: Membership,
}

impl ServerLock {
    pub(crate) async fn take(db: &Db, membership: Membership) -> Result<Self> {
        let Engine::Sqlite(sqlite) = &db.0 else {
            let lease = Lease::new(db, membership);
            return if lease.take().await?.is_none() { Ok(lease.into()) } else { Err(refused()) };
        };
        let file = lock_file(&sqlite.path, "server-lock")?;
        match file.try_lock() {
            Ok(()) => Ok(Self(Some(Held::File { _locked: file }))),
            Err(TryLockError::WouldBlock) => Err(refused()),
            Err(TryLockError::Error(error)) => Err(Error::internal(error)),
        }
    }

    /// On PostgreSQL, a lone server waits for the one that it replaces, however long that takes. Any other holder
    /// is given just the time to turn out dead.
    pub(crate) async fn wait_for(db: &Db, membership: Membership) -> Result<Self> {
        if db.sqlite_path().is_some() {
            return Self::take(db, membership).await;
        }
        let lease = Lease::new(db, membership);
        let give_up_at = Instant::now() + LEASE + RENEWAL_INTERVAL;
        let mut has_told = false;
        while let Some(holder) = lease.take().await? {
            let is_replacing = (membership, holder) == (Membership::Sole, Membership::Sole);
            if !is_replacing && Instant::now() >= give_up_at {
                return Err(refused());
            }
            if is_replacing && !has_told {
                tracing::warn!("another askd server is using this database; waiting for it to stop");
                has_told = true;
            }
            sleep(RETRY_PAUSE).await;
        }
        Ok(lease.into())
    }

    /// Keeps the lock. Returns if another server took it while this one could not reach the database.
    pub async fn keep(&mut self) -> Error {
        let Some(Held::Lease(lease)) = &self.0 else { return std::future::pending().await };
        loop {
            sleep(RENEWAL_INTERVAL).await;
            if matches!(lease.renew().await, Ok(false)) && matches!(lease.take().await, Ok(Some(_))) {
                return refused();
            }
        }
    }

    /// Gives the lock up, so that the next server need not wait for the lease to run out.
    pub async fn release(mut self) {
        if let Some(Held::Lease(lease)) = self.0.take() {
            lease.end().await;
        }
    }
}

impl Drop for ServerLock {
    fn drop(&mut self) {
        if let (Some(Held::Lease(lease)), Ok(runtime)) =
            (self.0.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(lease.end());
        }
    }
}

impl From<Lease> for ServerLock {
    fn from(lease: Lease) -> Self {
        Self(Some(Held::Lease(lease)))
    }
}

impl Lease {
    fn new(db: &Db, membership: Membership) -> Self {
        Self { db: db.with_own_connection(), id: WorkerId::generate(), membership }
    }

    /// Returns the kind of server that is in the way, or `None` if the lease is now ours.
    async fn take(&self) -> Result<Option<Membership>> {
        let is_sole = self.membership == Membership::Sole;
        let mut tx = self.db.begin().await?;
        sql("SELECT pg_advisory_xact_lock($1)").bind(TAKING_KEY).run(&mut tx).await?;
        sql("DELETE FROM servers WHERE expires_at < clock_timestamp()").run(&mut tx).await?;
        let others = sql("SELECT COALESCE(bool_or(is_sole), FALSE) OR NOT pg_try_advisory_xact_lock_shared($1),
                                 CASE WHEN $3 THEN COUNT(*) > 0 OR NOT pg_try_advisory_xact_lock($1) ELSE FALSE END
                          FROM servers WHERE id <> $2");
        let (has_sole, fleet_is_in_the_way) =
            others.bind(SESSION_KEY).bind(self.id).bind(is_sole).one(&mut tx).await?;
        let in_the_way = match (has_sole, fleet_is_in_the_way) {
            (true, _) => Some(Membership::Sole),
            (false, true) => Some(Membership::Fleet),
            (false, false) => None,
        };
        if in_the_way.is_none() {
            let insert = sql(format!("INSERT INTO servers VALUES ($1, $3, {EXPIRY}) ON CONFLICT DO NOTHING"));
            insert.bind(self.id).bind(LEASE.as_secs() as i64).bind(is_sole).run(&mut tx).await?;
        }
        tx.commit().await?;
        Ok(in_the_way)
    }

    /// Returns false if the lease is gone.
    async fn renew(&self) -> Result<bool> {
        let update = sql(format!("UPDATE servers SET expires_at = {EXPIRY} WHERE id = $1 RETURNING 1"));
        Ok(!self.db.write::<()>(update.bind(self.id).bind(LEASE.as_secs() as i64)).await?.is_empty())
    }

    async fn end(self) {
        let delete = self.db.execute(sql("DELETE FROM servers WHERE id = $1").bind(self.id));
        // If this fails, the lease runs out by itself.
        let _ = timeout(RENEWAL_INTERVAL, delete).await;
    }
}

fn refused() -> Error {
    Error::Conflict(
        "another askd server is using this database; to run several, give them all PostgreSQL and the same REDIS_URL"
            .into(),
    )
}

/// Opens a lock file beside the database. Locking the database file itself would upset SQLite's own locks.
pub(crate) fn lock_file(database: &Path, suffix: &str) -> Result<File> {
    let path = lock_path(database, suffix);
    File::create(&path).map_err(|error| Error::Invalid(format!("cannot write {}: {error}", path.display())))
}

pub(crate) fn lock_path(database: &Path, suffix: &str) -> PathBuf {
    let mut path = database.as_os_str().to_owned();
    path.push(format!("-{suffix}"));
    path.into()
}
