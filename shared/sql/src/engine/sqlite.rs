//! SQLite, through rusqlite: sqlx has no safe way to set an authorizer or to forbid `ATTACH`.
//!
//! Each statement opens the file anew, so nothing is held between two.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use rusqlite::{
    Connection, ErrorCode, OpenFlags,
    hooks::{AuthAction, AuthContext, Authorization},
    limits::Limit,
    types::ValueRef,
};
use serde_json::Value;
use tokio::sync::OwnedSemaphorePermit;

use super::Job;
use crate::{
    Error, ErrorKind, Result, Rows,
    rows::{self, Collector},
};

/// SQLite runs on askd's machine, so the size of any value that it builds is limited.
const MAX_VALUE_BYTES: i32 = 64 << 20;
const STEPS_BETWEEN_CHECKS: i32 = 200;
const CATALOGUE_PRAGMAS: &[&str] = &["table_list", "table_xinfo", "foreign_key_list", "data_version"];

pub async fn run(path: PathBuf, job: Job, permit: OwnedSemaphorePermit) -> Result<Rows> {
    let caller = Arc::new(());
    let is_wanted = Arc::downgrade(&caller);
    let deadline = Instant::now() + job.limits.time;
    let late = overran(&job);
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        let must_stop = move || is_wanted.strong_count() == 0 || Instant::now() >= deadline;
        run_here(&path, &job, must_stop)
    });
    // One slow function call cannot be interrupted. It keeps its permit until it ends, but is not waited for.
    let ended = tokio::time::timeout_at((deadline + super::GRACE).into(), work).await.map_err(|_| late)?;
    ended.unwrap_or_else(|error| Err(ErrorKind::Lost.because(error)))
}

pub fn run_here(path: &Path, job: &Job, must_stop: impl FnMut() -> bool + Send + 'static) -> Result<Rows> {
    let connection = open(path, job, must_stop).map_err(|error| {
        ErrorKind::Unreachable.because(format!("cannot open the database: {}", cause(&error)))
    })?;
    collect(&connection, job).map_err(|error| match error.sqlite_error_code() {
        Some(ErrorCode::OperationInterrupted | ErrorCode::DatabaseBusy) => job.timed_out(),
        Some(ErrorCode::NotADatabase) => ErrorKind::Unreachable.because("the file is not a SQLite database"),
        Some(ErrorCode::ConstraintViolation) => ErrorKind::Failed.because(error),
        _ => match error {
            rusqlite::Error::SqlInputError { msg, .. } if msg.starts_with("no such column") => {
                ErrorKind::Failed.because(format!("{msg} (a text goes in single quotes)"))
            }
            rusqlite::Error::SqlInputError { msg, .. } => ErrorKind::Failed.because(msg),
            error => ErrorKind::BadValue.because(error),
        },
    })
}

/// Returns the error for a statement that did not stop when it was told to.
pub fn overran(job: &Job) -> Error {
    if job.access.writes() {
        ErrorKind::Lost.because("the write has not ended in time")
    } else {
        job.timed_out()
    }
}

/// Describes the error without the file's path, which rusqlite adds.
fn cause(error: &rusqlite::Error) -> String {
    error.sqlite_error().map_or_else(|| error.to_string(), ToString::to_string)
}

fn open(
    path: &Path,
    job: &Job,
    must_stop: impl FnMut() -> bool + Send + 'static,
) -> rusqlite::Result<Connection> {
    let writes = job.access.writes();
    let mode = if writes { OpenFlags::SQLITE_OPEN_READ_WRITE } else { OpenFlags::SQLITE_OPEN_READ_ONLY };
    let mut connection = Connection::open_with_flags(path, mode | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    // `VACUUM INTO` attaches its file too.
    connection.set_limit(Limit::SQLITE_LIMIT_ATTACHED, 0)?;
    connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)?;
    connection.busy_timeout(job.limits.time)?;
    connection.progress_handler(STEPS_BETWEEN_CHECKS, Some(must_stop))?;
    connection.authorizer(Some(move |context: AuthContext<'_>| match context.action {
        AuthAction::Pragma { pragma_name, .. } if CATALOGUE_PRAGMAS.contains(&pragma_name) => {
            Authorization::Allow
        }
        AuthAction::Pragma { .. } | AuthAction::Attach { .. } | AuthAction::Transaction { .. } => {
            Authorization::Deny
        }
        _ => Authorization::Allow,
    }))?;
    Ok(connection)
}

/// One statement is a transaction of its own, and rusqlite refuses to prepare several.
fn collect(connection: &Connection, job: &Job) -> rusqlite::Result<Rows> {
    let mut statement = connection.prepare(&job.labelled(&job.sql))?;
    if !job.access.writes() && !statement.readonly() {
        return Err(rusqlite::Error::InvalidQuery);
    }
    let mut found = Collector::new(job.limits);
    found.rows.columns = statement.column_names().map(Into::into).collect();
    let mut results = statement.query([])?;
    while let Some(row) = results.next()? {
        let cells = (0..found.rows.columns.len()).map(|index| row.get_ref(index).map(cell));
        if !found.push(cells.collect::<Result<_, _>>()?) && !job.access.writes() {
            break;
        }
    }
    found.rows.affected_rows = job.access.writes().then(|| connection.changes());
    Ok(found.rows)
}

fn cell(value: ValueRef) -> Value {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => rows::integer(&number.to_string()),
        ValueRef::Real(number) => rows::float(&number.to_string()),
        ValueRef::Text(bytes) => rows::text(bytes),
        ValueRef::Blob(bytes) => rows::bytes(bytes),
    }
}
