//! Looks at a database without changing it.

use super::{Database, Db, Engine, migrate, postgres, sql, sqlite::Sqlite};
use crate::{
    Result,
    model::{Timestamp, clock_lead, now},
};

/// What a server would find if it started on a database.
#[derive(Debug, Default)]
pub struct DatabaseFacts {
    /// The name and version of the engine.
    pub engine: String,
    pub is_empty: bool,
    pub pending_migrations: usize,
    pub is_pooled: bool,
    /// How far this machine's clock is ahead of the database's.
    pub clock_lead: chrono::TimeDelta,
}

impl Db {
    /// Connects, and migrates nothing. Returns no `Db` for a SQLite file that is yet to be made.
    pub async fn inspect(database: &Database) -> Result<(Option<Self>, DatabaseFacts)> {
        let mut facts = DatabaseFacts::default();
        let (engine, pending) = match database {
            Database::Postgres(url) => {
                let options = postgres::options(url)?;
                let mut connection = postgres::Connection::open(&options).await?;
                let pending = migrate::pending_on_postgres(&mut connection).await?;
                facts.is_pooled = connection.is_pooled();
                (Engine::Postgres(postgres::Pool::new(options, 1)), pending)
            }
            Database::Sqlite(path) => {
                facts.engine = format!("SQLite {}", rusqlite::version());
                if !path.exists() {
                    return Ok((None, DatabaseFacts { is_empty: true, ..facts }));
                }
                let pending = migrate::pending_on_sqlite(&mut rusqlite::Connection::open(path)?)?;
                (Engine::Sqlite(Sqlite::open(path)?), pending)
            }
        };
        let db = Self(engine);
        facts.pending_migrations = pending.len();
        facts.is_empty = pending.first().is_some_and(|first| first.version == 1);
        if db.sqlite_path().is_none() {
            let (version,): (String,) = sql("SHOW server_version").one(&db).await?;
            facts.engine = format!("PostgreSQL {}", version.split(' ').next().unwrap_or_default());
            facts.clock_lead = db.clock_lead().await?;
        }
        Ok((Some(db), facts))
    }

    /// Returns how far this machine's clock is ahead of the database's. It is negative if it is behind.
    pub async fn clock_lead(&self) -> Result<chrono::TimeDelta> {
        if self.sqlite_path().is_some() {
            return Ok(chrono::TimeDelta::zero());
        }
        let before = now();
        let (theirs,): (Timestamp,) = sql("SELECT clock_timestamp()").one(self).await?;
        Ok(clock_lead(before, theirs))
    }

    /// Fails unless the database answers and takes writes.
    pub async fn ping(&self) -> Result<()> {
        let Engine::Postgres(pool) = &self.0 else { return sql("SELECT 1").one(self).await };
        let (is_read_only,) = sql("SELECT current_setting('transaction_read_only') = 'on'").one(self).await?;
        if is_read_only {
            pool.close_idle();
            return Err(postgres::read_only());
        }
        Ok(())
    }
}
