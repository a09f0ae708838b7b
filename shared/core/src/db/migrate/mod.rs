//! Brings a database's tables up to date, safely when several processes start at once.
//!
//! sqlx's own migrator holds a lock for its session, which a pooler does not allow.

mod plan;

use std::{path::Path, time::Duration};

use sqlx::{migrate::Migration, postgres::PgConnectOptions};

use super::{FromRow, Row, postgres::Connection, server_lock::lock_file, sql, sqlite};
use crate::{Error, Result};

/// The key is "askm" in ASCII.
const ADVISORY_KEY: i64 = 0x6173_6b6d;
/// While a migration waits for a table, everyone else waits behind it. So it soon gives up and starts again.
const LOCK_TIMEOUT: &str = "SET LOCAL lock_timeout = '2s'";
const MAX_TRIES: usize = 20;
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(super) async fn postgres(options: &PgConnectOptions) -> Result<()> {
    let mut connection = connect_when_ready(options).await?;
    let mut tries = 1;
    while !pending_on_postgres(&mut connection).await?.is_empty() {
        match run_on_postgres(&mut connection).await {
            Err(error) if error.is_transient() && tries < MAX_TRIES => {
                tracing::warn!(%error, "could not migrate the database yet");
                connection.clean_up().await?;
                tries += 1;
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            outcome => outcome.map_err(explain)?,
        }
    }
    connection.close().await
}

/// After the database has restarted, PgBouncer turns everyone away for 15 seconds. A start waits that out, and a
/// database's own recovery too. Any other failure is reported at once.
async fn connect_when_ready(options: &PgConnectOptions) -> Result<Connection> {
    let will_pass = |error: &Error| {
        ["server_login_retry", "is starting up"].iter().any(|sign| error.to_string().contains(sign))
    };
    for _ in 1..MAX_TRIES {
        match Connection::open(options).await {
            Err(error) if will_pass(&error) => tokio::time::sleep(RETRY_PAUSE).await,
            outcome => return outcome,
        }
    }
    Connection::open(options).await
}

async fn run_on_postgres(connection: &mut Connection) -> Result<()> {
    connection.begin().await?;
    connection.run_without_timeout(&format!("SELECT pg_advisory_xact_lock({ADVISORY_KEY})")).await?;
    connection.run_without_timeout(LOCK_TIMEOUT).await?;
    let pending = pending_on_postgres(connection).await?;
    connection.run_without_timeout(&plan::create_tables("BYTEA", "TIMESTAMPTZ")).await?;
    for migration in &pending {
        connection.run_without_timeout(migration.sql.as_str()).await?;
        for record in plan::records_of(migration) {
            connection.fetch(&record).await?;
        }
    }
    connection.commit().await
}

/// Fails if this release cannot run on the database. It changes nothing.
pub(super) async fn pending_on_postgres(connection: &mut Connection) -> Result<Vec<Migration>> {
    let tables = sql("SELECT c.relname::text AS name FROM pg_class c
                      WHERE c.relkind IN ('r', 'p') AND c.relnamespace::regnamespace::text = quote_ident(current_schema())
                        AND NOT EXISTS (SELECT 1 FROM pg_depend d WHERE d.objid = c.oid AND d.deptype = 'e')");
    let records = match plan::select_applied(&names(connection.fetch(&tables).await?)?)? {
        Some(select) => connection.fetch(&select).await?,
        None => Vec::new(),
    };
    plan::pending(&askd_migrations::postgres(), &read_all(records)?)
}

pub(super) async fn sqlite(path: &Path) -> Result<()> {
    let path = path.to_owned();
    tokio::task::spawn_blocking(move || run_on_sqlite(&path)).await.map_err(Error::internal)?
}

fn run_on_sqlite(path: &Path) -> Result<()> {
    let lock = lock_file(path, "migrate-lock")?;
    lock.lock().map_err(Error::internal)?;
    let mut connection = rusqlite::Connection::open(path)?;
    // This comes first, so that another application's file is not switched to WAL.
    let pending = pending_on_sqlite(&mut connection)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    if pending.is_empty() {
        return Ok(());
    }
    connection.execute_batch("BEGIN IMMEDIATE")?;
    connection.execute_batch(&plan::create_tables("BLOB", "TIMESTAMP"))?;
    for migration in &pending {
        connection.execute_batch(migration.sql.as_str()).map_err(|error| explain(error.into()))?;
        for record in plan::records_of(migration) {
            sqlite::fetch(&mut connection, &record)?;
        }
    }
    Ok(connection.execute_batch("COMMIT")?)
}

/// Fails if this release cannot run on the database. It changes nothing.
pub(super) fn pending_on_sqlite(connection: &mut rusqlite::Connection) -> Result<Vec<Migration>> {
    let tables = sql("SELECT name FROM sqlite_master WHERE type = 'table'");
    let records = match plan::select_applied(&names(sqlite::fetch(connection, &tables)?)?)? {
        Some(select) => sqlite::fetch(connection, &select)?,
        None => Vec::new(),
    };
    plan::pending(&askd_migrations::sqlite(), &read_all(records)?)
}

fn names(tables: Vec<Row>) -> Result<Vec<String>> {
    tables.iter().map(|table| table.get("name")).collect()
}

fn read_all<T: FromRow>(rows: Vec<Row>) -> Result<Vec<T>> {
    rows.iter().map(T::from_row).collect()
}

fn explain(error: Error) -> Error {
    match error {
        Error::Invalid(_) => error,
        other => Error::Internal(format!("could not migrate the database: {other}")),
    }
}
