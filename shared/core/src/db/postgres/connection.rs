//! One connection to PostgreSQL or to a pooler in front of it, on which every wait has a timeout.

use std::time::Duration;

use sqlx::{
    AssertSqlSafe, ConnectOptions, PgConnection,
    postgres::{PgConnectOptions, PgDatabaseError},
};
use tokio::time::timeout;

use super::literals::with_literals;
use crate::db::{Arg, Row, Sql};
use crate::{Error, Result, counters};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The server ends a statement after 30 seconds. This is only for a server that has gone silent.
const REPLY_TIMEOUT: Duration = Duration::from_secs(35);

/// Writes askd's settings as commands that start with `$set`.
macro_rules! settings {
    ($set:literal) => {
        concat!(
            // A process paused inside a transaction would otherwise keep its chat locked for ever.
            concat!($set, " idle_in_transaction_session_timeout = '5s';"),
            // A statement that only the client gave up on would go on holding its connection on the server.
            concat!($set, " statement_timeout = '30s';"),
            // Every statement has an index to use. A plan made while a table was nearly empty would scan it for ever after.
            concat!($set, " enable_seqscan = off;"),
            concat!($set, " jit = off;"),
        )
    };
}

/// sqlx sends three settings when it connects. They have the source `client` only if PostgreSQL itself got that
/// message, because a pooler passes them on with `SET`.
const GREETING: &str = "SELECT current_setting('transaction_read_only') = 'on' AS is_read_only, COUNT(*) < 3 AS is_pooled
                        FROM pg_settings WHERE name IN ('application_name', 'DateStyle', 'TimeZone') AND source = 'client'";

pub(in crate::db) struct Connection {
    inner: PgConnection,
    /// Each transaction may meet another session, so nothing can be prepared or set beyond one.
    is_pooled: bool,
    in_transaction: bool,
    /// A statement has been sent, and its reply has not been read.
    awaits_reply: bool,
}

pub(in crate::db) fn options(url: &str) -> Result<PgConnectOptions> {
    let options: PgConnectOptions = url.parse().map_err(|error| Error::Invalid(format!("{error}")))?;
    // PgBouncer refuses a client that sends `extra_float_digits`, and no column of ours holds a float.
    Ok(options.application_name("askd").extra_float_digits(None).disable_statement_logging())
}

pub(in crate::db) fn read_only() -> Error {
    Error::database_unavailable("it is read-only, as a standby is; name the primary")
}

impl Connection {
    /// Refuses a standby, so that the next try looks the name up again and finds the new primary.
    pub async fn open(options: &PgConnectOptions) -> Result<Self> {
        let inner = timeout(CONNECT_TIMEOUT, options.connect()).await.map_err(no_answer)??;
        let mut connection = Self { inner, is_pooled: false, in_transaction: false, awaits_reply: false };
        let greeting = connection.send(GREETING.into()).await?.pop();
        let greeting = greeting.ok_or_else(|| Error::internal("a statement gave no row"))?;
        if greeting.get("is_read_only")? {
            return Err(read_only());
        }
        connection.is_pooled = greeting.get("is_pooled")?;
        if !connection.is_pooled {
            connection.send(settings!("SET").into()).await?;
        }
        Ok(connection)
    }

    pub fn is_pooled(&self) -> bool {
        self.is_pooled
    }

    pub async fn fetch(&mut self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        let text = [&*statement.text, if statement.locks_rows { " FOR NO KEY UPDATE" } else { "" }].concat();
        if self.is_pooled {
            // The statements of one message are one transaction, so they all reach the same session.
            let settings = if self.in_transaction { "" } else { settings!("SET LOCAL") };
            return self.send([settings, &with_literals(&text, &statement.args)].concat()).await;
        }
        let query = statement.args.iter().fold(sqlx::query(AssertSqlSafe(text)), bind);
        receive(&mut self.awaits_reply, query.fetch_all(&mut self.inner)).await
    }

    pub async fn begin(&mut self) -> Result<()> {
        // The flag is set first, so that a caller dropped while it waits for `BEGIN` still rolls back.
        self.in_transaction = true;
        let text = if self.is_pooled { concat!("BEGIN;", settings!("SET LOCAL")) } else { "BEGIN" };
        self.send(text.into()).await.map(drop)
    }

    pub async fn commit(&mut self) -> Result<()> {
        self.send("COMMIT".into()).await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Runs statements in the open transaction for as long as they take, as a migration may need to.
    pub async fn run_without_timeout(&mut self, statements: &str) -> Result<()> {
        let text = format!(
            "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '60s';
             SET LOCAL enable_seqscan = on; {statements}"
        );
        sqlx::raw_sql(AssertSqlSafe(text)).execute(&mut self.inner).await?;
        Ok(())
    }

    pub async fn is_alive(&mut self) -> bool {
        matches!(timeout(CONNECT_TIMEOUT, sqlx::Connection::ping(&mut self.inner)).await, Ok(Ok(())))
    }

    /// Says whether its last user left nothing behind.
    pub fn is_clean(&self) -> bool {
        !self.in_transaction && !self.awaits_reply
    }

    /// Waits for the end of a statement that nobody wants any more, and rolls back any transaction.
    pub async fn clean_up(&mut self) -> Result<()> {
        if self.awaits_reply {
            // That statement's own error comes out here. A broken connection fails again below.
            let _ =
                timeout(REPLY_TIMEOUT, sqlx::Connection::ping(&mut self.inner)).await.map_err(no_answer)?;
        }
        self.send(if self.in_transaction { "ROLLBACK" } else { "SELECT 1" }.into()).await?;
        self.in_transaction = false;
        Ok(())
    }

    pub async fn close(self) -> Result<()> {
        Ok(sqlx::Connection::close(self.inner).await?)
    }

    /// Sends text that has no parameters, in one trip.
    async fn send(&mut self, text: String) -> Result<Vec<Row>> {
        receive(&mut self.awaits_reply, sqlx::raw_sql(AssertSqlSafe(text)).fetch_all(&mut self.inner)).await
    }
}

type Query<'a> = sqlx::query::Query<'a, sqlx::Postgres, sqlx::postgres::PgArguments>;

fn bind<'a>(query: Query<'a>, arg: &'a Arg) -> Query<'a> {
    match arg {
        Arg::Bool(value) => query.bind(value),
        Arg::Int(value) => query.bind(value),
        Arg::Text(value) => query.bind(value.as_deref()),
        Arg::Bytes(value) => query.bind(value.as_deref()),
        Arg::Uuid(value) => query.bind(value),
        Arg::Time(value) => query.bind(value),
        Arg::List(list) => bind_list(query, list),
    }
}

fn bind_list<'a>(query: Query<'a>, list: &'a [Arg]) -> Query<'a> {
    macro_rules! as_array {
        ($kind:ident, $borrow:ident) => {{
            let values =
                list.iter().map(|arg| if let Arg::$kind(value) = arg { value.$borrow() } else { None });
            query.bind(values.collect::<Vec<_>>())
        }};
    }
    match list.first() {
        Some(Arg::Bool(_)) => as_array!(Bool, as_ref),
        Some(Arg::Int(_)) => as_array!(Int, as_ref),
        Some(Arg::Bytes(_)) => as_array!(Bytes, as_deref),
        Some(Arg::Uuid(_)) => as_array!(Uuid, as_ref),
        Some(Arg::Time(_)) => as_array!(Time, as_ref),
        _ => as_array!(Text, as_deref),
    }
}

async fn receive(
    awaits_reply: &mut bool,
    reply: impl Future<Output = sqlx::Result<Vec<sqlx::postgres::PgRow>>>,
) -> Result<Vec<Row>> {
    counters::statement();
    *awaits_reply = true;
    let rows = timeout(REPLY_TIMEOUT, reply).await.map_err(no_answer)?;
    *awaits_reply = false;
    Ok(rows?.into_iter().map(Row::Postgres).collect())
}

fn no_answer(_: tokio::time::error::Elapsed) -> Error {
    Error::database_unavailable("it did not answer in time")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let is_transient = match &error {
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::Protocol(_) => true,
            // These codes mean a lost connection, a demoted primary, a deadlock, no resources, a lock, or a shutdown.
            sqlx::Error::Database(refusal) => {
                let code = refusal.code().unwrap_or_default();
                let is_outage = ["08", "25006", "25P03", "40", "53", "55P03", "57"]
                    .iter()
                    .any(|class| code.starts_with(class));
                // A newer release has added a column, and the statement must be prepared again on a new connection.
                let routine =
                    refusal.try_downcast_ref::<PgDatabaseError>().and_then(PgDatabaseError::routine);
                is_outage || routine == Some("RevalidateCachedQuery")
            }
            _ => false,
        };
        if is_transient { Self::database_unavailable(error) } else { Self::internal(error) }
    }
}
