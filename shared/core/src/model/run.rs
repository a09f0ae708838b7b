//! Runs: each is one attempt to run SQL on a datasource, and its row in the audit.

use askd_sql::{ErrorKind, MAX_SQL_BYTES, Rows};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Timestamp, now};
use crate::{AskId, ChatId, KeyId, MessageId, RunId, store::Claimed};

const PREVIEW_ROWS: usize = 20;
const PREVIEW_BYTES: usize = 8 << 10;
const PREVIEW_CELL_CHARS: usize = 200;
const MAX_QUESTION_CHARS: usize = 4000;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Run {
    pub run_id: RunId,
    pub datasource: String,
    pub origin: Origin,
    /// The API key that sent the SQL, where no model wrote it.
    pub key_id: Option<KeyId>,
    /// Whom `:user` stood for.
    pub user: Option<String>,
    pub chat_id: Option<ChatId>,
    pub ask_id: Option<AskId>,
    /// The message whose SQL this is a later version of.
    pub message_id: Option<MessageId>,
    pub question: Option<String>,
    pub sql: String,
    /// What the guard made of it, with filters put in and hidden columns left out.
    pub executed_sql: Option<String>,
    pub writes: bool,
    pub outcome: RunOutcome,
    pub error: Option<String>,
    /// The rows that a read gave, or that a write changed.
    pub row_count: Option<i64>,
    pub duration_ms: Option<i64>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}

/// Who wrote a run's SQL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Model,
    Grammar,
    /// It was not run: an earlier result was used again.
    Cache,
    Api,
    Rerun,
    Edit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RunOutcome {
    /// It waits for a worker, the judge or an approval.
    Pending,
    Running,
    Ok,
    /// By the guard.
    Refused,
    Failed,
    TimedOut,
    /// Its approval was refused.
    Denied,
    /// Its ask ended before it began.
    Cancelled,
    /// It was cut short. A write may or may not have taken effect.
    Interrupted,
}

impl Run {
    pub fn new(datasource: &str, origin: Origin, sql: &str) -> Self {
        Self {
            run_id: RunId::generate(),
            datasource: datasource.into(),
            origin,
            key_id: None,
            user: None,
            chat_id: None,
            ask_id: None,
            message_id: None,
            question: None,
            // The SQL is cut, but enough stays for the guard to find it too long.
            sql: sql[..sql.floor_char_boundary(MAX_SQL_BYTES + 4)].into(),
            executed_sql: None,
            writes: false,
            outcome: RunOutcome::Pending,
            error: None,
            row_count: None,
            duration_ms: None,
            created_at: now(),
        }
    }

    pub fn of_ask(claimed: &Claimed, datasource: &str, origin: Origin, sql: &str, question: &str) -> Self {
        Self {
            user: claimed.chat.spec.user.clone(),
            chat_id: Some(claimed.chat.key.chat),
            ask_id: Some(claimed.ask().id),
            question: Some(format!("{question:.MAX_QUESTION_CHARS$}")),
            ..Self::new(datasource, origin, sql)
        }
    }

    pub(crate) fn note(&mut self, result: &askd_sql::Result<Rows>) {
        self.error = result.as_ref().err().map(ToString::to_string);
        self.row_count =
            result.as_ref().ok().map(|rows| rows.affected_rows.unwrap_or(rows.rows.len() as u64) as i64);
        self.outcome = match result.as_ref().map_err(|error| error.kind) {
            Ok(_) => RunOutcome::Ok,
            Err(ErrorKind::Unsafe | ErrorKind::UnknownTable) => RunOutcome::Refused,
            Err(ErrorKind::Timeout) => RunOutcome::TimedOut,
            Err(ErrorKind::Lost) => RunOutcome::Interrupted,
            Err(_) => RunOutcome::Failed,
        };
    }
}

/// A query and the start of its result. The whole is at `/v1/runs/{run_id}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct QueryPreview {
    pub run_id: RunId,
    pub datasource: String,
    pub sql: String,
    pub columns: Vec<String>,
    /// The first rows, with long values cut.
    pub preview: Vec<Vec<Value>>,
    /// How many rows are kept.
    pub row_count: usize,
    /// The query had more rows than are kept.
    pub truncated: bool,
    pub affected_rows: Option<u64>,
}

impl QueryPreview {
    pub fn of(run: &Run, rows: &Rows) -> Self {
        let shorten = |cell: &Value| match cell.as_str() {
            Some(text) if text.chars().nth(PREVIEW_CELL_CHARS).is_some() => {
                format!("{text:.PREVIEW_CELL_CHARS$}…").into()
            }
            _ => cell.clone(),
        };
        let mut preview = Vec::new();
        let mut bytes = 0;
        for row in rows.rows.iter().take(PREVIEW_ROWS) {
            let row: Vec<_> = row.iter().map(shorten).collect();
            bytes += crate::to_json(&row).len();
            if bytes > PREVIEW_BYTES {
                break;
            }
            preview.push(row);
        }
        Self {
            run_id: run.run_id,
            datasource: run.datasource.clone(),
            sql: run.sql.clone(),
            columns: rows.columns.clone(),
            preview,
            row_count: rows.rows.len(),
            truncated: rows.truncated,
            affected_rows: rows.affected_rows,
        }
    }
}
