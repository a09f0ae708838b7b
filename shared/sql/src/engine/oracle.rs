//! Oracle, through its own blocking driver. This has never run against a server.

use std::{net::IpAddr, sync::Arc};

use oracledb::{OracleIntervalDS, OracleIntervalYM, OracleTimestamp, Row};
use serde_json::Value;

use super::{Job, pool::Session};
use crate::{
    Error, ErrorKind, Result, Rows,
    rows::{self, Collector},
    target::{Server, Tls},
};

pub struct Connection(Arc<oracledb::Connection>);

impl Connection {
    async fn call<T: Send + 'static>(
        &self,
        job: &Job,
        call: impl FnOnce(&oracledb::Connection, &Job) -> Result<T, oracledb::Error> + Send + 'static,
    ) -> Result<T> {
        let connection = self.0.clone();
        let job = job.clone();
        let called = tokio::task::spawn_blocking(move || {
            call(&connection, &job).map_err(|error| failure(&error, &job))
        });
        called.await.unwrap_or_else(|error| Err(ErrorKind::Lost.because(error)))
    }
}

fn config(server: &Server) -> Result<oracledb::Config, oracledb::Error> {
    let protocol = if matches!(server.tls, Tls::Never | Tls::IfOffered) { "tcp" } else { "tcps" };
    let host = if server.host.contains(':') { format!("[{}]", server.host) } else { server.host.clone() };
    let address = format!("{protocol}://{host}:{}/{}", server.port, server.database);
    oracledb::Config::default().set_credentials(&server.user, &server.password).set_connect_string(&address)
}

impl Session for Connection {
    /// Only trusted tenants can use Oracle, so there is never a checked address to connect to.
    async fn open(server: &Server, _: Option<IpAddr>) -> Result<Self, String> {
        let config = config(server).map_err(|error| error.to_string())?;
        let connect = move || oracledb::connect(config).map_err(|error| error.to_string());
        let connection = tokio::task::spawn_blocking(connect).await.map_err(|error| error.to_string())??;
        Ok(Self(connection.into()))
    }

    async fn start(&mut self, _: &Server, job: &Job) -> Result<u64> {
        self.call(job, |connection, job| {
            connection.set_call_timeout(Some(job.limits.time))?;
            if !job.access.writes() {
                connection.execute("SET TRANSACTION READ ONLY", &[])?;
            }
            Ok(connection.session_id()? as u64)
        })
        .await
    }

    async fn rows(&mut self, job: &Job) -> Result<Rows> {
        let found = self.call(job, |connection, job| {
            let mut found = Collector::new(job.limits);
            let mut statement =
                connection.statement(&job.labelled(&job.sql))?.exclude_from_cache().build()?;
            if !statement.is_query() {
                // DDL would commit, and so end the read-only transaction.
                if !job.access.writes() {
                    return Ok(None);
                }
                found.rows.affected_rows = Some(statement.execute(&[])?.rows_affected());
                return Ok(Some(found.rows));
            }
            let cursor = statement.query(&[])?;
            found.rows.columns = cursor.columns().iter().map(|column| column.name().into()).collect();
            for row in cursor {
                let row = row?;
                let cells = (0..row.columns().len()).map(|index| cell(&row, index));
                if !found.push(cells.collect::<Result<_, _>>()?) {
                    break;
                }
            }
            Ok(Some(found.rows))
        });
        found.await?.ok_or_else(|| ErrorKind::Failed.because("the statement is not a query"))
    }

    async fn commit(&mut self, job: &Job) -> Result<()> {
        self.call(job, |connection, _| connection.commit()).await
    }

    async fn reset(&mut self) -> bool {
        let connection = self.0.clone();
        tokio::task::spawn_blocking(move || connection.rollback().is_ok()).await.unwrap_or(false)
    }

    /// Killing a session takes a privilege that a reader should not have, so the call's timeout ends it instead.
    async fn kill_session(&mut self, _: u64) {}

    async fn disconnect(self) {
        let _ = tokio::task::spawn_blocking(move || drop(self)).await;
    }
}

fn cell(row: &Row, index: usize) -> Result<Value, oracledb::Error> {
    let kind = row.columns()[index].db_type();
    let is = |kinds: &[&oracledb::DbType]| kinds.iter().any(|known| known.num() == kind.num());
    let value = if is(&[oracledb::DB_TYPE_NUMBER]) {
        row.get::<Option<String>>(index)?.map(|digits| rows::integer(&digits))
    } else if is(&[oracledb::DB_TYPE_BINARY_DOUBLE]) {
        row.get::<Option<f64>>(index)?.map(|number| rows::float(&number.to_string()))
    } else if is(&[oracledb::DB_TYPE_BINARY_FLOAT]) {
        row.get::<Option<f32>>(index)?.map(|number| rows::float(&number.to_string()))
    } else if is(&[oracledb::DB_TYPE_BOOLEAN]) {
        row.get::<Option<bool>>(index)?.map(Value::from)
    } else if is(&[oracledb::DB_TYPE_INTERVAL_DS]) {
        row.get::<Option<OracleIntervalDS>>(index)?.map(|span| span.to_string().into())
    } else if is(&[oracledb::DB_TYPE_INTERVAL_YM]) {
        row.get::<Option<OracleIntervalYM>>(index)?.map(|span| span.to_string().into())
    } else if kind.is_date_type() {
        row.get::<Option<OracleTimestamp>>(index)?.map(|time| time.to_string().into())
    } else if kind.is_binary_type() {
        row.get::<Option<Vec<u8>>>(index)?.map(|bytes| rows::bytes(&bytes))
    } else {
        row.get::<Option<String>>(index)?.map(Value::from)
    };
    Ok(value.unwrap_or_default())
}

fn failure(error: &oracledb::Error, job: &Job) -> Error {
    match error.kind() {
        oracledb::ErrorKind::CallTimeoutExceeded => job.timed_out(),
        oracledb::ErrorKind::DbError(refusal) => ErrorKind::BadValue.because(refusal.message()),
        _ => ErrorKind::Lost.because(error),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crate::{Access, Database, ErrorKind, Job, Limits, Target};

    #[tokio::test]
    async fn a_listener_that_hangs_up_gives_an_error_without_the_password() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("oracle://scott:hunter2@{}/shop", listener.local_addr().unwrap());
        let hang_up = tokio::spawn(async move { listener.accept().await.map(drop) });
        let limits = Limits { rows: 1, bytes: 100, time: Duration::from_secs(5) };
        let job =
            Job { sql: "SELECT 1 FROM dual".into(), access: Access::Read, label: "test".into(), limits };

        let error = Database::new(Target::parse(&url).unwrap(), None).run(job).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Unreachable);
        assert!(!error.message.contains("hunter2"), "{error}");
        assert!(hang_up.is_finished(), "the driver never connected: {error}");
    }
}
