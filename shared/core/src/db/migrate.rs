//! Brings a database's tables up to date, safely when several processes start at once.

use std::path::Path;

use sqlx::{
    ConnectOptions, Connection as _,
    migrate::MigrateError,
    postgres::PgConnectOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode},
};

use super::{Row, postgres::Connection, server_lock::lock_file, sql, sqlite};
use crate::{Error, Result};

pub(super) async fn postgres(options: &PgConnectOptions) -> Result<()> {
    let mut connection = Connection::open(options).await?;
    let tables = sql("SELECT c.relname::text AS name FROM pg_class c
                      WHERE c.relkind IN ('r', 'p') AND c.relnamespace::regnamespace::text = quote_ident(current_schema())
                        AND NOT EXISTS (SELECT 1 FROM pg_depend d WHERE d.objid = c.oid AND d.deptype = 'e')");
    refuse_foreign_tables(&connection.fetch(&tables).await?)?;
    askd_migrations::postgres().run(&mut connection.0).await.map_err(explain)?;
    Ok(connection.0.close().await?)
}

pub(super) async fn sqlite(path: &Path) -> Result<()> {
    // sqlx takes a lock of its own on PostgreSQL, and none on SQLite.
    let file = lock_file(path, "migrate-lock")?;
    let locked = tokio::task::spawn_blocking(move || file.lock().map(|()| file));
    let _lock = locked.await.map_err(Error::internal)?.map_err(Error::internal)?;

    // The tables are checked first, because the next connection switches the file to WAL.
    let tables = sql("SELECT name FROM sqlite_master WHERE type = 'table'");
    refuse_foreign_tables(&sqlite::fetch(&mut rusqlite::Connection::open(path)?, &tables)?)?;
    let mut connection =
        SqliteConnectOptions::new().filename(path).journal_mode(SqliteJournalMode::Wal).connect().await?;
    askd_migrations::sqlite().run(&mut connection).await.map_err(explain)?;
    Ok(connection.close().await?)
}

fn explain(error: MigrateError) -> Error {
    match error {
        MigrateError::VersionMissing(_) => {
            Error::invalid("this database was written by a newer askd; upgrade this one")
        }
        other => Error::Internal(format!("could not migrate the database: {other}")),
    }
}

fn refuse_foreign_tables(tables: &[Row]) -> Result<()> {
    let names = tables.iter().map(|table| table.get("name")).collect::<Result<Vec<String>>>()?;
    match names.first() {
        Some(name) if !names.iter().any(|name| name == askd_migrations::TABLE) => {
            Err(Error::Invalid(format!(
                "the database holds another application's tables, such as `{name}`; give askd one of its own"
            )))
        }
        _ => Ok(()),
    }
}
