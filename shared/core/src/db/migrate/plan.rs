//! Decides from a database's records whether this release can run on it, and which migrations it lacks.
//!
//! 0.1.0 refuses a database whose `askd_migrations` has a row that it does not know. So a later migration is
//! recorded in `askd_compatibility`, and in the first table too only if it is meant to shut 0.1.0 out.

use askd_migrations::{COMPATIBILITY_TABLE, TABLE, runs_beside};
use sqlx::migrate::{Migration, Migrator};

use crate::{
    Error, Result,
    db::{FromRow, Row, Sql, sql},
};

const THIS_RELEASE: &str = env!("CARGO_PKG_VERSION");
const FIRST_RELEASE: &str = "0.1.0";

/// A migration that has run.
pub(super) struct Applied {
    version: i64,
    checksum: Vec<u8>,
    runs_beside: Option<String>,
}

impl FromRow for Applied {
    fn from_row(row: &Row) -> Result<Self> {
        let (version, checksum, runs_beside) = FromRow::from_row(row)?;
        Ok(Self { version, checksum, runs_beside })
    }
}

/// Returns the statement that reads the records of a database with these tables, unless it is empty.
pub(super) fn select_applied(tables: &[String]) -> Result<Option<Sql<'static>>> {
    let has = |table: &str| tables.iter().any(|name| name == table);
    let Some(first) = tables.first() else { return Ok(None) };
    if !has(TABLE) {
        return Err(Error::Invalid(format!(
            "the database holds another application's tables, such as `{first}`; give askd one of its own"
        )));
    }
    let mut text = format!("SELECT version, checksum, CAST(NULL AS TEXT) FROM {TABLE}");
    if has(COMPATIBILITY_TABLE) {
        text += &format!(
            " WHERE version NOT IN (SELECT version FROM {COMPATIBILITY_TABLE})
              UNION ALL SELECT version, checksum, runs_beside FROM {COMPATIBILITY_TABLE}"
        );
    }
    Ok(Some(sql(text)))
}

/// Returns the migrations that have yet to run, in order.
pub(super) fn pending(known: &Migrator, applied: &[Applied]) -> Result<Vec<Migration>> {
    for record in applied {
        let Some(migration) = known.iter().find(|migration| migration.version == record.version) else {
            check_can_run_beside(record)?;
            continue;
        };
        if *migration.checksum != record.checksum {
            return Err(Error::Invalid(format!(
                "migration {} of this database is not the one that this askd has",
                record.version
            )));
        }
    }
    let has_run = |migration: &Migration| applied.iter().any(|record| record.version == migration.version);
    Ok(known.iter().filter(|migration| !has_run(migration)).cloned().collect())
}

fn check_can_run_beside(newer: &Applied) -> Result<()> {
    let numbers =
        |release: &str| release.split('.').map_while(|part| part.parse().ok()).collect::<Vec<u32>>();
    let cure = match &newer.runs_beside {
        Some(oldest) if numbers(oldest) <= numbers(THIS_RELEASE) => return Ok(()),
        Some(oldest) => format!("upgrade this one to {oldest} or later"),
        None => "upgrade this one".into(),
    };
    Err(Error::Invalid(format!("this database was written by a newer askd; {cure}")))
}

/// Returns the statements that make the two tables. The first has the columns that sqlx gave it in 0.1.0.
pub(super) fn create_tables(bytes_type: &str, time_type: &str) -> String {
    format!(
        "CREATE TABLE IF NOT EXISTS {TABLE} (
             version BIGINT PRIMARY KEY, description TEXT NOT NULL,
             installed_on {time_type} NOT NULL DEFAULT CURRENT_TIMESTAMP,
             success BOOLEAN NOT NULL, checksum {bytes_type} NOT NULL, execution_time BIGINT NOT NULL);
         CREATE TABLE IF NOT EXISTS {COMPATIBILITY_TABLE} (
             version BIGINT PRIMARY KEY, checksum {bytes_type} NOT NULL, runs_beside TEXT NOT NULL)"
    )
}

/// Returns the statements that record `migration` as run.
pub(super) fn records_of(migration: &Migration) -> Vec<Sql<'_>> {
    let insert = |text: String| sql(text).bind(migration.version).bind(&*migration.checksum);
    let oldest = runs_beside(migration);
    let mut records = Vec::new();
    if let Some(oldest) = oldest {
        records.push(insert(format!("INSERT INTO {COMPATIBILITY_TABLE} VALUES ($1, $2, $3)")).bind(oldest));
    }
    if oldest != Some(FIRST_RELEASE) {
        let text = format!(
            "INSERT INTO {TABLE} (version, checksum, description, success, execution_time) VALUES ($1, $2, $3, TRUE, 0)"
        );
        records.push(insert(text).bind(&*migration.description));
    }
    records
}
