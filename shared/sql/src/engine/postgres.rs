//! PostgreSQL.

use std::net::IpAddr;

use futures_util::TryStreamExt;
use serde_json::Value;
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection, Either, Executor, PgConnection, Row, SqlSafeStr,
    Statement, ValueRef,
    postgres::{PgConnectOptions, PgDatabaseError, PgErrorPosition, PgRow, PgSslMode},
};

use super::{Access, Job, pool::Session};
use crate::{
    Dialect, Error, ErrorKind, Result, Rows,
    rows::{self, Collector},
    target::{Server, Tls},
};

impl Session for PgConnection {
    async fn open(server: &Server, address: Option<IpAddr>) -> Result<Self, String> {
        // Each of these is set, or sqlx would take it from askd's own environment.
        let mut options = PgConnectOptions::new_without_pgpass()
            .host(&server.host)
            .port(server.port)
            .username(&server.user)
            .password(&server.password)
            .database(&server.database)
            .application_name("askd")
            // PgBouncer refuses this and the search path at the start of a session, so each transaction sets them.
            .extra_float_digits(None)
            .ssl_mode(match server.tls {
                Tls::Never => PgSslMode::Disable,
                Tls::IfOffered => PgSslMode::Prefer,
                Tls::Always => PgSslMode::Require,
                Tls::VerifyIssuer => PgSslMode::VerifyCa,
                Tls::VerifyName => PgSslMode::VerifyFull,
            })
            .statement_cache_capacity(0)
            .disable_statement_logging();
        if let Some(address) = address {
            options = options.hostaddr(address);
        }

        if let Some(socket) = &server.files.socket {
            options = options.socket(socket);
        }
        if let Some(certificate) = &server.files.root_certificate {
            options = options.ssl_root_cert(certificate);
        }
        if let Some((certificate, key)) = server.files.certificate.as_ref().zip(server.files.key.as_ref()) {
            options = options.ssl_client_cert(certificate).ssl_client_key(key);
        }
        // A server's error displays the line of the server's own source that raised it.
        let cause = |error: sqlx::Error| {
            error.as_database_error().map_or_else(|| error.to_string(), |reported| reported.message().into())
        };
        options.connect().await.map_err(cause)
    }

    async fn start(&mut self, server: &Server, job: &Job) -> Result<u64> {
        let mode = if job.access.writes() { "READ WRITE" } else { "READ ONLY" };
        let milliseconds = job.limits.time.as_millis().max(1);
        let search_path = server.search_path.as_ref().map(|schemas| {
            format!(
                ", pg_catalog.set_config('search_path', E{}, true)",
                Dialect::Postgres.literal(&schemas.replace('\\', "\\\\"))
            )
        });
        let search_path = search_path.unwrap_or_default();
        // The guard reads backslashes as the standard does. A cursor is planned as a plain query would be.
        let begin = format!(
            "BEGIN {mode}; SET LOCAL statement_timeout = {milliseconds}; SET LOCAL lock_timeout = {milliseconds};
             SET LOCAL standard_conforming_strings = on; SET LOCAL bytea_output = hex;
             SET LOCAL extra_float_digits = 2; SET LOCAL cursor_tuple_fraction = 1;
             SELECT pg_catalog.pg_backend_pid(){search_path}"
        );
        let rows = self.fetch_all(AssertSqlSafe(begin)).await.map_err(|error| failure(error, job))?;
        Ok(rows.first().and_then(|row| cell(row, 0).as_u64()).unwrap_or(0))
    }

    async fn rows(&mut self, job: &Job) -> Result<Rows> {
        run(self, job).await.map_err(|error| failure(error, job))
    }

    async fn commit(&mut self, job: &Job) -> Result<()> {
        // Behind a pooler, the next statement may reach another session than the one that prepared the write.
        self.execute("DEALLOCATE ALL; COMMIT").await.map(drop).map_err(|error| failure(error, job))
    }

    async fn reset(&mut self) -> bool {
        self.execute("ROLLBACK; SELECT pg_catalog.pg_advisory_unlock_all(); DEALLOCATE ALL").await.is_ok()
    }

    async fn kill_session(&mut self, session: u64) {
        let _ =
            self.execute(AssertSqlSafe(format!("SELECT pg_catalog.pg_terminate_backend({session})"))).await;
    }

    async fn disconnect(self) {
        let _ = self.close().await;
    }
}

/// Runs the statement. Values are read as the server's text, because sqlx's decoders refuse or round many of them.
async fn run(connection: &mut PgConnection, job: &Job) -> sqlx::Result<Rows> {
    // Both branches prepare the text, so it cannot be several statements. A cursor also refuses `INTO` and a
    // writing CTE.
    let statement = if job.access == Access::Read {
        let declare = job.labelled(&format!("DECLARE askd NO SCROLL CURSOR FOR {}", job.sql));
        sqlx::query(AssertSqlSafe(declare)).persistent(false).execute(&mut *connection).await?;
        job.labelled(&format!("FETCH {} FROM askd", job.limits.rows + 1))
    } else {
        connection.prepare(AssertSqlSafe(job.labelled(&job.sql)).into_sql_str()).await?;
        job.labelled(&job.sql)
    };
    let mut found = Collector::new(job.limits);
    let mut replies = connection.fetch_many(AssertSqlSafe(statement.clone()));
    while let Some(reply) = replies.try_next().await? {
        match reply {
            Either::Left(done) => {
                found.rows.affected_rows = job.access.writes().then(|| done.rows_affected())
            }
            Either::Right(row) => {
                if found.rows.columns.is_empty() {
                    found.rows.columns = row.columns().iter().map(|column| column.name().into()).collect();
                }
                if !found.push((0..row.len()).map(|index| cell(&row, index)).collect())
                    && !job.access.writes()
                {
                    break;
                }
            }
        }
    }
    drop(replies);
    // sqlx tells a result's columns only with its rows.
    if found.rows.columns.is_empty()
        && !job.access.writes()
        && let Ok(described) = connection.prepare(AssertSqlSafe(statement).into_sql_str()).await
    {
        found.rows.columns = described.columns().iter().map(|column| column.name().into()).collect();
    }
    Ok(found.rows)
}

fn cell(row: &PgRow, index: usize) -> Value {
    const BOOL: u32 = 16;
    const BYTEA: u32 = 17;
    const INTEGERS: [u32; 3] = [20, 21, 23];
    const FLOATS: [u32; 2] = [700, 701];

    let Some(value) = row.try_get_raw(index).ok().filter(|value| !value.is_null()) else {
        return Value::Null;
    };
    let text = String::from_utf8_lossy(value.as_bytes().unwrap_or_default());
    match value.type_info().oid().map_or(0, |oid| oid.0) {
        BOOL => (text == "t").into(),
        BYTEA => row.try_get_unchecked::<Vec<u8>, _>(index).map_or(Value::Null, |bytes| rows::bytes(&bytes)),
        oid if INTEGERS.contains(&oid) => rows::integer(&text),
        oid if FLOATS.contains(&oid) => rows::float(&text),
        _ => text.into(),
    }
}

/// An error's detail is left out: it can hold a whole row, hidden columns and all.
fn failure(error: sqlx::Error, job: &Job) -> Error {
    let sqlx::Error::Database(error) = error else { return ErrorKind::Lost.because(error) };
    // An error found while parsing the statement has a position in it, and no row has been touched by then.
    let position = error.try_downcast_ref::<PgDatabaseError>().and_then(PgDatabaseError::position);
    let is_in_the_text = matches!(position, Some(PgErrorPosition::Original(_)));
    match &*error.code().unwrap_or_default() {
        "57014" | "55P03" => job.timed_out(),
        code if code.starts_with("57") || code.starts_with("08") => ErrorKind::Lost.because(error.message()),
        code if code.starts_with("23") || is_in_the_text => ErrorKind::Failed.because(error.message()),
        _ => ErrorKind::BadValue.because(error.message()),
    }
}
