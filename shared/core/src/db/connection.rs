//! One connection to either database.

use std::{sync::Arc, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, PgConnection, SqliteConnection,
    postgres::PgConnectOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tokio::time::timeout;

use super::{Arg, Database, Row, Sql};
use crate::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) enum Target {
    Postgres(Arc<PgConnectOptions>),
    Sqlite(Arc<SqliteConnectOptions>),
}

impl Target {
    pub fn new(database: &Database) -> Result<Self> {
        Ok(match database {
            Database::Postgres(url) => {
                let options: PgConnectOptions =
                    url.parse().map_err(|error| Error::Invalid(format!("DATABASE_URL: {error}")))?;
                Self::Postgres(Arc::new(options.application_name("askd").disable_statement_logging()))
            }
            Database::Sqlite(path) => Self::Sqlite(Arc::new(
                SqliteConnectOptions::new()
                    .filename(path)
                    .create_if_missing(true)
                    .journal_mode(SqliteJournalMode::Wal)
                    .synchronous(SqliteSynchronous::Full)
                    .disable_statement_logging(),
            )),
        })
    }

    pub async fn connect(&self) -> Result<Connection> {
        match self {
            Self::Postgres(options) => {
                let connection = timeout(CONNECT_TIMEOUT, options.connect()).await.map_err(no_answer)??;
                let mut connection = Connection::Postgres(connection);
                // A process paused inside a transaction would otherwise keep its chat locked for ever.
                connection.command("SET idle_in_transaction_session_timeout = '5s'").await?;
                Ok(connection)
            }
            Self::Sqlite(options) => Ok(Connection::Sqlite(options.connect().await?)),
        }
    }
}

pub(super) enum Connection {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

macro_rules! query {
    ($text:expr, $args:expr) => {
        $args.iter().fold(sqlx::query(AssertSqlSafe($text)), |query, arg| match arg {
            Arg::Bool(value) => query.bind(value),
            Arg::Int(value) => query.bind(value),
            Arg::Text(value) => query.bind(value.as_deref()),
            Arg::Bytes(value) => query.bind(value.as_deref()),
            Arg::Uuid(value) => query.bind(value),
            Arg::Time(value) => query.bind(value),
        })
    };
}

impl Connection {
    pub async fn fetch(&mut self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        let Sql { text, args, locks_rows } = statement;
        Ok(match self {
            Self::Postgres(connection) => {
                let text = if *locks_rows { format!("{text} FOR NO KEY UPDATE") } else { text.to_string() };
                let rows = Box::pin(timeout(STATEMENT_TIMEOUT, query!(text, args).fetch_all(connection)));
                rows.await.map_err(no_answer)??.into_iter().map(Row::Postgres).collect()
            }
            Self::Sqlite(connection) => {
                let rows = Box::pin(query!(text.to_string(), args).fetch_all(connection));
                rows.await?.into_iter().map(Row::Sqlite).collect()
            }
        })
    }

    /// Runs a statement that has no parameters and gives no rows.
    pub async fn command(&mut self, text: &str) -> Result<()> {
        let statement = sqlx::raw_sql(AssertSqlSafe(text));
        match self {
            Self::Postgres(connection) => {
                Box::pin(timeout(STATEMENT_TIMEOUT, statement.execute(connection)))
                    .await
                    .map_err(no_answer)??;
            }
            Self::Sqlite(connection) => {
                Box::pin(statement.execute(connection)).await?;
            }
        }
        Ok(())
    }

    pub async fn is_alive(&mut self) -> bool {
        match self {
            Self::Postgres(connection) => {
                matches!(timeout(CONNECT_TIMEOUT, sqlx::Connection::ping(connection)).await, Ok(Ok(())))
            }
            Self::Sqlite(_) => true,
        }
    }
}

fn no_answer(_: tokio::time::error::Elapsed) -> Error {
    Error::database_unavailable("it did not answer in time")
}
