//! Brings a database's tables up to date, safely when several processes start at once.

use std::fs::File;

use sqlx::{ConnectOptions, sqlite::SqliteConnectOptions};

use super::{Connection, FromRow, Target, server_lock::lock_file, sql};
use crate::{Error, Result};

/// Gives back the connection that it used.
pub(super) async fn run(target: &Target) -> Result<Connection> {
    // sqlx takes a lock of its own on PostgreSQL, and none on SQLite.
    let _one_at_a_time = match target {
        Target::Postgres(_) => None,
        Target::Sqlite(options) => Some(wait_for_turn(options).await?),
    };
    refuse_foreign_tables(target).await?;
    let mut connection = target.connect().await?;
    let outcome = match &mut connection {
        Connection::Postgres(connection) => askd_migrations::postgres().run(connection).await,
        Connection::Sqlite(connection) => askd_migrations::sqlite().run(connection).await,
    };
    outcome.map_err(|error| match error {
        sqlx::migrate::MigrateError::VersionMissing(_) => {
            Error::invalid("this database was written by a newer askd; upgrade this one")
        }
        other => Error::Internal(format!("could not migrate the database: {other}")),
    })?;
    Ok(connection)
}

async fn wait_for_turn(options: &SqliteConnectOptions) -> Result<File> {
    let file = lock_file(options.get_filename(), "migrate-lock")?;
    let locked = tokio::task::spawn_blocking(move || file.lock().map(|()| file));
    locked.await.map_err(Error::internal)?.map_err(Error::internal)
}

async fn refuse_foreign_tables(target: &Target) -> Result<()> {
    let (mut connection, list_tables) = match target {
        Target::Postgres(_) => (
            target.connect().await?,
            "SELECT c.relname::text FROM pg_class c
             WHERE c.relkind IN ('r', 'p') AND c.relnamespace::regnamespace::text = quote_ident(current_schema())
               AND NOT EXISTS (SELECT 1 FROM pg_depend d WHERE d.objid = c.oid AND d.deptype = 'e')",
        ),
        Target::Sqlite(options) if !options.get_filename().exists() => return Ok(()),
        // Plain options: ours would switch another application's file to WAL.
        Target::Sqlite(options) => (
            Connection::Sqlite(SqliteConnectOptions::new().filename(options.get_filename()).connect().await?),
            "SELECT name FROM sqlite_master WHERE type = 'table'",
        ),
    };
    let rows = connection.fetch(&sql(list_tables)).await?;
    let tables = rows.iter().map(<(String,)>::from_row).collect::<Result<Vec<_>>>()?;
    match tables.first() {
        Some((table,)) if !tables.iter().any(|(name,)| name == askd_migrations::TABLE) => {
            Err(Error::Invalid(format!(
                "the database holds another application's tables, such as `{table}`; give askd one of its own"
            )))
        }
        _ => Ok(()),
    }
}
