//! MySQL and MariaDB.

use std::net::IpAddr;

use futures_util::TryStreamExt;
use serde_json::Value;
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection, Either, Executor, MySqlConnection, Row, SqlSafeStr,
    Statement, TypeInfo,
    mysql::{MySqlConnectOptions, MySqlDatabaseError, MySqlRow, MySqlSslMode},
};

use super::{Job, pool::Session};
use crate::{
    Error, ErrorKind, Result, Rows,
    rows::{self, Collector},
    target::{Server, Tls},
};

/// The mode leaves out `ANSI_QUOTES`, `NO_BACKSLASH_ESCAPES` and `ORACLE`, so that the server reads quotes as
/// the guard does.
const SQL_MODE: &str = "STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION";

impl Session for MySqlConnection {
    async fn open(server: &Server, address: Option<IpAddr>) -> Result<Self, String> {
        let mut options = MySqlConnectOptions::new()
            .host(&server.host)
            .port(server.port)
            .username(&server.user)
            .ssl_mode(match server.tls {
                Tls::Never => MySqlSslMode::Disabled,
                Tls::IfOffered => MySqlSslMode::Preferred,
                Tls::Always => MySqlSslMode::Required,
                Tls::VerifyIssuer => MySqlSslMode::VerifyCa,
                Tls::VerifyName => MySqlSslMode::VerifyIdentity,
            })
            .statement_cache_capacity(0)
            .disable_statement_logging();
        if let Some(address) = address {
            options = options.host(&address.to_string()).tls_sni_servername(&server.host);
        }
        if !server.password.is_empty() {
            options = options.password(&server.password);
        }
        if !server.database.is_empty() {
            options = options.database(&server.database);
        }
        if let Some(socket) = &server.files.socket {
            options = options.socket(socket);
        }
        if let Some(certificate) = &server.files.root_certificate {
            options = options.ssl_ca(certificate);
        }
        if let Some((certificate, key)) = server.files.certificate.as_ref().zip(server.files.key.as_ref()) {
            options = options.ssl_client_cert(certificate).ssl_client_key(key);
        }
        options.connect().await.map_err(|error| error.to_string())
    }

    async fn start(&mut self, _: &Server, job: &Job) -> Result<u64> {
        let failed = |error| failure(error, job);
        let server =
            self.fetch_one("SELECT CONNECTION_ID(), VERSION() LIKE '%MariaDB%'").await.map_err(failed)?;
        let is_mariadb = cell(&server, 1) == 1;
        let time = if is_mariadb {
            format!("max_statement_time = {:.3}", job.limits.time.as_secs_f64())
        } else {
            format!("max_execution_time = {}", job.limits.time.as_millis())
        };
        let mode = if job.access.writes() { "READ WRITE" } else { "READ ONLY" };
        let rows = if job.access.writes() { "DEFAULT".into() } else { (job.limits.rows + 1).to_string() };
        let lock_seconds = job.limits.time.as_secs() + 1;
        // It is the session's mode, and not the transaction's, that stops DROP and TRUNCATE.
        let begin = format!(
            "SET SESSION sql_mode = '{SQL_MODE}', {time}, lock_wait_timeout = {lock_seconds}, sql_select_limit = {rows};
             SET SESSION TRANSACTION {mode}; START TRANSACTION {mode}"
        );
        self.execute(AssertSqlSafe(begin)).await.map_err(failed)?;
        Ok(cell(&server, 0).as_u64().unwrap_or(0))
    }

    async fn rows(&mut self, job: &Job) -> Result<Rows> {
        let failed = |error| failure(error, job);
        let sql = job.labelled(&job.sql);
        // The server refuses to prepare several statements. A statement with no columns is not a read, whatever
        // setting it turns off.
        let prepared = self.prepare(AssertSqlSafe(sql.clone()).into_sql_str()).await.map_err(failed)?;
        if job.access == super::Access::Read && prepared.columns().is_empty() {
            return Err(ErrorKind::Failed.because("the statement gives no rows, so it is not a read"));
        }
        let mut found = Collector::new(job.limits);
        found.rows.columns = prepared.columns().iter().map(|column| column.name().into()).collect();
        // The statement is sent as text so that values come back as text: sqlx's decoders refuse or round many of them.
        let mut replies = self.fetch_many(AssertSqlSafe(sql));
        let mut returned = 0;
        while let Some(reply) = replies.try_next().await.map_err(failed)? {
            match reply {
                Either::Left(done) => {
                    // With RETURNING, the server reports no affected rows, so the returned ones are counted.
                    found.rows.affected_rows = job.access.writes().then(|| done.rows_affected().max(returned))
                }
                Either::Right(row) => {
                    returned += 1;
                    if found.rows.rows.is_empty() {
                        found.rows.columns =
                            row.columns().iter().map(|column| column.name().into()).collect();
                    }
                    if !found.push((0..row.len()).map(|index| cell(&row, index)).collect())
                        && !job.access.writes()
                    {
                        break;
                    }
                }
            }
        }
        Ok(found.rows)
    }

    async fn commit(&mut self, job: &Job) -> Result<()> {
        self.execute("COMMIT").await.map(drop).map_err(|error| failure(error, job))
    }

    async fn reset(&mut self) -> bool {
        self.execute("ROLLBACK; DO RELEASE_ALL_LOCKS()").await.is_ok()
    }

    async fn kill_session(&mut self, session: u64) {
        let _ = self.execute(AssertSqlSafe(format!("KILL {session}"))).await;
    }

    async fn disconnect(self) {
        let _ = self.close().await;
    }
}

fn cell(row: &MySqlRow, index: usize) -> Value {
    let Ok(Some(bytes)) = row.try_get_unchecked::<Option<&[u8]>, _>(index) else { return Value::Null };
    let digits = || String::from_utf8_lossy(bytes);
    let kind = row.column(index).type_info();
    match kind.name() {
        // Text with a `_bin` collation, which MariaDB's JSON is, has the name of a binary type.
        _ if <str as sqlx::Type<sqlx::MySql>>::compatible(kind) => rows::text(bytes),
        // BOOLEAN is sqlx's name for TINYINT(1), which holds up to 127.
        name if name.contains("INT") || name == "BOOLEAN" || name == "YEAR" => rows::integer(&digits()),
        "FLOAT" | "DOUBLE" => rows::float(&digits()),
        "BIT" => {
            rows::integer(&bytes.iter().fold(0u64, |bits, &byte| bits << 8 | u64::from(byte)).to_string())
        }
        name if name.ends_with("BLOB") || name.ends_with("BINARY") || name == "GEOMETRY" => {
            rows::bytes(bytes)
        }
        _ => rows::text(bytes),
    }
}

fn failure(error: sqlx::Error, job: &Job) -> Error {
    const DUPLICATE_ENTRY: u16 = 1062;
    /// These are MariaDB's statement timeout, MySQL's, and the timeout of a wait for a lock.
    const TIMEOUTS: [u16; 3] = [1969, 3024, 1205];

    let refusal = error.as_database_error().and_then(|error| error.try_downcast_ref::<MySqlDatabaseError>());
    let Some(refusal) = refusal else { return ErrorKind::Lost.because(error) };
    match refusal.number() {
        number if TIMEOUTS.contains(&number) => job.timed_out(),
        // The duplicate value is left out of the message, because it may span a hidden column.
        DUPLICATE_ENTRY => {
            let key = refusal.message().rsplit_once(" for key ").map_or("", |(_, key)| key);
            ErrorKind::Failed.because(format!("Duplicate entry for key {key}"))
        }
        _ if refusal.code().is_some_and(|state| state.starts_with("42S") || state.starts_with("23")) => {
            ErrorKind::Failed.because(refusal.message())
        }
        _ => ErrorKind::BadValue.because(refusal.message()),
    }
}
