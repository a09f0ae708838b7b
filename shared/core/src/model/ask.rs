//! Asks: the work of answering one question.

use askd_llm::ErrorKind;
use serde::{Deserialize, Serialize};

use utoipa::ToSchema;

use super::{Message, Pending, Timestamp};
use crate::{AskId, ChatId};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Ask {
    pub id: AskId,
    pub chat_id: ChatId,
    pub turn: i64,
    /// Grows with each change.
    pub version: i64,
    pub status: AskStatus,
    /// What a running ask is doing: `answering` or `tools`, and with a datasource `routing`,
    /// `retrieving`, `writing_sql`, `judging` or `running_sql`.
    pub step: Option<String>,
    /// How many attempts have begun.
    pub attempt: i64,
    /// Why it failed or, while it is queued again, why its last attempt did.
    pub error: Option<AskError>,
    /// The tool calls that wait for an approval, or for the client to run them.
    pub pending: Vec<Pending>,
    pub answer: Option<Message>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub finished_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AskStatus {
    Queued,
    Running,
    Waiting,
    Completed,
    Failed,
    Cancelled,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AskError {
    pub code: AskErrorCode,
    pub message: String,
}

/// More codes may be added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AskErrorCode {
    ProviderAuth,
    ProviderQuota,
    ProviderRateLimited,
    ProviderUnavailable,
    ProviderRejected,
    ProviderTimeout,
    StreamCut,
    ContextTooLong,
    EmptyAnswer,
    Refused,
    Truncated,
    SchemaMismatch,
    ToolLimit,
    Expired,
    BudgetSpent,
    AnswerTooLarge,
    /// The chat's provider or assistant was removed or closed to it after the question was posted.
    Misconfigured,
    WorkerLost,
    /// The datasource cannot be reached, or its schema cannot be read.
    DatasourceUnavailable,
    /// The model's SQL kept failing.
    QueryFailed,
    /// A batch's row has nothing to ask.
    NoQuestion,
    Internal,
}

impl Ask {
    /// Makes an ask as it stands at the moment when its question is accepted.
    pub(crate) fn accepted(id: AskId, chat_id: ChatId, turn: i64, created_at: Timestamp) -> Self {
        Self {
            id,
            chat_id,
            turn,
            version: 1,
            status: AskStatus::Queued,
            step: None,
            attempt: 0,
            error: None,
            pending: Vec::new(),
            answer: None,
            created_at,
            finished_at: None,
        }
    }
}

impl AskStatus {
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Completed | Self::Failed | Self::Cancelled)
    }
}

impl AskErrorCode {
    /// Says whether the fault is in the key or the set-up, and not in the question.
    pub fn would_fail_every_ask(self) -> bool {
        matches!(
            self,
            Self::ProviderAuth
                | Self::ProviderQuota
                | Self::BudgetSpent
                | Self::Misconfigured
                | Self::DatasourceUnavailable
        )
    }
}

impl AskError {
    pub fn new(code: AskErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub fn schema_mismatch(problem: &str) -> Self {
        Self::new(AskErrorCode::SchemaMismatch, format!("the answer does not match the schema: {problem}"))
    }
}

impl From<askd_llm::Error> for AskError {
    fn from(error: askd_llm::Error) -> Self {
        let code = match error.kind {
            ErrorKind::Auth => AskErrorCode::ProviderAuth,
            ErrorKind::Quota => AskErrorCode::ProviderQuota,
            ErrorKind::RateLimited => AskErrorCode::ProviderRateLimited,
            ErrorKind::Unavailable => AskErrorCode::ProviderUnavailable,
            ErrorKind::Rejected => AskErrorCode::ProviderRejected,
            ErrorKind::Timeout => AskErrorCode::ProviderTimeout,
            ErrorKind::StreamCut => AskErrorCode::StreamCut,
            ErrorKind::ContextTooLong => AskErrorCode::ContextTooLong,
            ErrorKind::TooLarge => AskErrorCode::AnswerTooLarge,
        };
        Self::new(code, error.message)
    }
}
