//! The record of one call to a model or a tool.

use askd_llm::Usage;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Timestamp;
use crate::WorkerId;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Call {
    /// Null for a call that 0.1.0 made, and so is `worker`.
    pub attempt: Option<i64>,
    /// A call to a model has a `provider`, and any other a `tool`.
    pub provider: Option<String>,
    pub model: Option<String>,
    pub tool: Option<String>,
    /// Null for a tool that the client ran.
    pub worker: Option<WorkerId>,
    #[serde(flatten)]
    pub times: CallTimes,
    pub usage: Option<Usage>,
    pub cost_usd: Option<f64>,
    pub error: Option<CallError>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct CallTimes {
    #[schema(value_type = String, format = DateTime)]
    pub started_at: Timestamp,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub first_chunk_at: Option<Timestamp>,
    /// Null while the call is under way.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub finished_at: Option<Timestamp>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CallError {
    /// One of an ask's codes, or `cancelled`, `interrupted` or `tool_error`.
    pub code: String,
    pub message: String,
}

impl CallTimes {
    pub fn starting_at(started_at: Timestamp) -> Self {
        Self { started_at, first_chunk_at: None, finished_at: None }
    }

    pub fn finished(self) -> Self {
        Self { finished_at: Some(super::now()), ..self }
    }

    pub fn seconds_to_first_chunk(&self) -> Option<f64> {
        Some((self.first_chunk_at? - self.started_at).as_seconds_f64())
    }
}

impl Call {
    pub(crate) fn new(attempt: Option<i64>, worker: Option<WorkerId>, times: CallTimes) -> Self {
        Self {
            attempt,
            provider: None,
            model: None,
            tool: None,
            worker,
            times,
            usage: None,
            cost_usd: None,
            error: None,
        }
    }

    /// Takes out whatever may quote a message.
    pub fn without_text(mut self) -> Self {
        if let Some(CallError { code, message }) = &mut self.error {
            match serde_json::from_value::<super::AskErrorCode>(code.as_str().into()) {
                Ok(code) if code.may_quote_messages() => *message = code.plain_words().into(),
                Err(_) if code == "tool_error" => *message = "The tool failed.".into(),
                _ => {}
            }
        }
        self
    }
}
