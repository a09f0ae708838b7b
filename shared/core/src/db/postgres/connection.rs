//! One connection to PostgreSQL, on which every wait has a timeout.

use std::time::Duration;

use sqlx::{AssertSqlSafe, ConnectOptions, PgConnection, postgres::PgConnectOptions};
use tokio::time::timeout;

use crate::db::{Arg, Row, Sql};
use crate::{Error, Result, counters};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(30);

pub(in crate::db) struct Connection(pub PgConnection);

pub(in crate::db) fn options(url: &str) -> Result<PgConnectOptions> {
    let options: PgConnectOptions = url.parse().map_err(|error| Error::Invalid(format!("{error}")))?;
    Ok(options.application_name("askd").disable_statement_logging())
}

impl Connection {
    pub async fn open(options: &PgConnectOptions) -> Result<Self> {
        let mut connection = Self(timeout(CONNECT_TIMEOUT, options.connect()).await.map_err(no_answer)??);
        // A process paused inside a transaction would otherwise keep its chat locked for ever.
        connection.command("SET idle_in_transaction_session_timeout = '5s'").await?;
        // Every statement has an index to use. A plan made while a table was nearly empty would scan it for ever after.
        connection.command("SET enable_seqscan = off; SET jit = off").await?;
        Ok(connection)
    }

    pub async fn fetch(&mut self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        counters::statement();
        let text = [&*statement.text, if statement.locks_rows { " FOR NO KEY UPDATE" } else { "" }].concat();
        let query = statement.args.iter().fold(sqlx::query(AssertSqlSafe(text)), |query, arg| match arg {
            Arg::Bool(value) => query.bind(value),
            Arg::Int(value) => query.bind(value),
            Arg::Text(value) => query.bind(value.as_deref()),
            Arg::Bytes(value) => query.bind(value.as_deref()),
            Arg::Uuid(value) => query.bind(value),
            Arg::Time(value) => query.bind(value),
        });
        let rows = timeout(STATEMENT_TIMEOUT, query.fetch_all(&mut self.0)).await.map_err(no_answer)??;
        Ok(rows.into_iter().map(Row::Postgres).collect())
    }

    /// Runs a statement that has no parameters and gives no rows.
    pub async fn command(&mut self, text: &'static str) -> Result<()> {
        counters::statement();
        timeout(STATEMENT_TIMEOUT, sqlx::raw_sql(text).execute(&mut self.0)).await.map_err(no_answer)??;
        Ok(())
    }

    pub async fn is_alive(&mut self) -> bool {
        matches!(timeout(CONNECT_TIMEOUT, sqlx::Connection::ping(&mut self.0)).await, Ok(Ok(())))
    }
}

fn no_answer(_: tokio::time::error::Elapsed) -> Error {
    Error::database_unavailable("it did not answer in time")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let is_transient = match &error {
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::Protocol(_) => true,
            // These codes mean a lost connection, a demoted primary, a deadlock, no resources, or a shutdown.
            sqlx::Error::Database(refusal) => {
                let code = refusal.code().unwrap_or_default();
                ["08", "25006", "25P03", "40", "53", "57"].iter().any(|class| code.starts_with(class))
            }
            _ => false,
        };
        if is_transient { Self::database_unavailable(error) } else { Self::internal(error) }
    }
}
