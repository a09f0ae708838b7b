//! SQLite: readers, and a single writer with group commit.
//!
//! A statement runs on the calling thread, because nearly all take microseconds and handing one to
//! another thread costs several times that. Commits, and statements marked `bulky`, run elsewhere.
//!
//! Transactions that queue up run one after another inside one real transaction, each behind a
//! savepoint, and share one sync to disk. None of them is told that it has committed before that.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use rusqlite::{
    Connection, ErrorCode,
    types::{ToSqlOutput, Value, ValueRef},
};
use tokio::{
    sync::{Mutex, OwnedMutexGuard, oneshot},
    time::{Instant, sleep},
};

use super::{Arg, Row, Sql};
use crate::{Error, Result};

/// While transactions overlap, a group stays open this long for more. One by itself never waits.
/// Three commits lie before a first chunk, so each millisecond here costs that three.
const LINGER: Duration = Duration::from_millis(2);
/// How long another process, such as `askd tenant create`, may keep the file's write lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const BUSY_PAUSE: Duration = Duration::from_millis(2);

#[derive(Clone)]
pub(super) struct Sqlite {
    pub path: Arc<PathBuf>,
    readers: Arc<parking_lot::Mutex<Vec<Connection>>>,
    writer: Arc<Mutex<Writer>>,
}

struct Writer {
    connection: Connection,
    /// The transactions whose work waits in the open real transaction, to be told of its commit.
    group: Vec<oneshot::Sender<Result<()>>>,
    last_group_was_shared: bool,
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let connection = connect(path)?;
        // The writer waits for the lock without blocking its thread.
        connection.busy_timeout(Duration::ZERO)?;
        let writer = Writer { connection, group: Vec::new(), last_group_was_shared: false };
        Ok(Self {
            path: Arc::new(path.into()),
            readers: Arc::default(),
            writer: Arc::new(Mutex::new(writer)),
        })
    }

    /// There are never more readers than threads that read at once.
    pub fn read(&self, statement: &Sql) -> Result<Vec<Row>> {
        let idle = self.readers.lock().pop();
        let mut connection = idle.map_or_else(|| connect(&self.path), Ok)?;
        let rows = fetch(&mut connection, statement);
        self.readers.lock().push(connection);
        rows
    }

    pub async fn begin(&self) -> Result<SqliteTx> {
        let deadline = Instant::now() + BUSY_TIMEOUT;
        let writer = self.writer.clone().lock_owned().await;
        let start = if writer.group.is_empty() { "BEGIN IMMEDIATE" } else { "SAVEPOINT member" };
        loop {
            match command(&writer.connection, start) {
                Ok(()) => return Ok(SqliteTx(Some(writer))),
                Err(error)
                    if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                        && Instant::now() < deadline => {}
                Err(error) => return Err(error.into()),
            }
            sleep(BUSY_PAUSE).await;
        }
    }
}

impl Writer {
    fn end_group(&mut self, outcome: Result<()>) {
        if outcome.is_err() {
            // This fails only if SQLite has already rolled back by itself.
            let _ = command(&self.connection, "ROLLBACK");
        }
        self.last_group_was_shared = self.group.len() > 1;
        for member in self.group.drain(..) {
            // A member that has stopped waiting does not need the outcome.
            let _ = member.send(outcome.clone());
        }
    }
}

pub(crate) struct SqliteTx(Option<OwnedMutexGuard<Writer>>);

impl SqliteTx {
    pub(super) fn fetch(&mut self, statement: &Sql) -> Result<Vec<Row>> {
        fetch(&mut self.0.as_mut().expect("held until commit or drop").connection, statement)
    }

    pub(super) async fn commit(mut self) -> Result<()> {
        let mut writer = self.0.take().expect("held until commit or drop");
        if !writer.group.is_empty() {
            // A failure does not matter: a savepoint that stays open is released by the commit, and only costs time
            // until then.
            let _ = command(&writer.connection, "RELEASE member");
        }
        let (member, committed) = oneshot::channel();
        writer.group.push(member);
        if writer.group.len() == 1 {
            tokio::spawn(commit_group(OwnedMutexGuard::mutex(&writer).clone(), writer.last_group_was_shared));
        }
        drop(writer);
        committed.await.map_err(Error::database_unavailable)?
    }
}

async fn commit_group(writer: Arc<Mutex<Writer>>, lingers: bool) {
    if lingers {
        sleep(LINGER).await;
    }
    // The lock is fair, so all who wait for it now join the group first.
    let mut writer = writer.lock_owned().await;
    if !writer.group.is_empty() {
        tokio::task::spawn_blocking(move || {
            let outcome = command(&writer.connection, "COMMIT");
            writer.end_group(outcome.map_err(Error::from));
        });
    }
}

impl Drop for SqliteTx {
    fn drop(&mut self) {
        let Some(mut writer) = self.0.take() else { return };
        let undo = if writer.group.is_empty() { "ROLLBACK" } else { "ROLLBACK TO member; RELEASE member" };
        if let Err(error) = writer.connection.execute_batch(undo) {
            writer.end_group(Err(Error::database_unavailable(error)));
        }
    }
}

fn connect(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.set_prepared_statement_cache_capacity(200);
    // SQLite would otherwise compile a statement anew at every run if a parameter might change its plan, as one
    // does beside a partial index or in a LIMIT. So a query must name a partial index's condition as a literal.
    connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection
        .execute_batch("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA temp_store = MEMORY")?;
    Ok(connection)
}

fn command(connection: &Connection, text: &str) -> rusqlite::Result<()> {
    connection.prepare_cached(text)?.execute([]).map(drop)
}

pub(super) fn fetch(connection: &mut Connection, statement: &Sql) -> Result<Vec<Row>> {
    crate::counters::statement();
    let run = || {
        let mut prepared = connection.prepare_cached(&statement.text.replace('$', "?"))?;
        for (index, arg) in (1..).zip(&statement.args) {
            prepared.raw_bind_parameter(index, parameter(arg))?;
        }
        let names: Arc<str> = prepared.column_names().collect::<Vec<_>>().join(" ").into();
        let columns = prepared.column_count();
        let mut found = prepared.raw_query();
        let mut rows = Vec::new();
        while let Some(row) = found.next()? {
            let values = (0..columns).map(|column| row.get(column)).collect::<Result<_, _>>()?;
            rows.push(Row::Sqlite(names.clone(), values));
        }
        Ok(rows)
    };
    if statement.is_bulky { tokio::task::block_in_place(run) } else { run() }
}

fn parameter<'a>(arg: &'a Arg) -> ToSqlOutput<'a> {
    let value = match arg {
        Arg::Bool(value) => value.map(|value| ValueRef::Integer(value.into())),
        Arg::Int(value) => value.map(ValueRef::Integer),
        Arg::Text(value) => value.as_ref().map(|text| ValueRef::Text(text.as_bytes())),
        Arg::Bytes(value) => value.as_deref().map(ValueRef::Blob),
        Arg::Uuid(value) => value.as_ref().map(|id| ValueRef::Blob(id.as_bytes())),
        Arg::Time(value) => value.map(|time| ValueRef::Integer(time.timestamp_micros())),
        Arg::List(_) => None,
    };
    value.map_or(ToSqlOutput::Owned(Value::Null), ToSqlOutput::Borrowed)
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::{DatabaseBusy, DatabaseLocked, DiskFull, ReadOnly, SystemIoFailure};
        match error.sqlite_error_code() {
            Some(DatabaseBusy | DatabaseLocked | DiskFull | ReadOnly | SystemIoFailure) => {
                Self::database_unavailable(error)
            }
            _ => Self::internal(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_is_compiled_once_whatever_its_parameters() {
        let connection = connect(Path::new(":memory:")).unwrap();
        connection
            .execute_batch("CREATE TABLE t (id, kind); CREATE INDEX i ON t (id) WHERE kind = 'a'")
            .unwrap();
        let mut select = connection.prepare("SELECT id FROM t WHERE id = 1 AND kind = ?1 LIMIT ?2").unwrap();
        for parameters in [("a", 1), ("b", 2)] {
            assert!(!select.exists(parameters).unwrap());
        }
        assert_eq!(select.get_status(rusqlite::StatementStatus::RePrepare), 0);
    }
}
