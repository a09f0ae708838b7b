//! Notes on an answer about what was left out of its request or its reply.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const MAX_WARNINGS: usize = 40;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Warning {
    pub code: WarningCode,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WarningCode {
    /// The model does not take a parameter, so it was not sent.
    ParameterLeftOut,
    /// The model does not take a parameter's value, so the nearest was sent.
    ParameterChanged,
    FileLeftOut,
    /// The provider refused a part of the earlier turns.
    HistoryLeftOut,
    /// A tool's result was shortened to fit the context window.
    ResultCut,
    /// The reply had a part that a message has no place for, such as an image.
    OutputLeftOut,
    /// The provider ended the answer for a reason that askd does not know, so it may not be whole.
    UnknownFinish,
    /// An MCP server could not be reached, or some of its tools could not be offered.
    ToolsLeftOut,
    /// A batch's answer stops early, at the limit on its tokens or at the provider's content filter.
    CutOff,
    /// A text file's encoding was guessed, or some of its characters could not be read.
    FileEncoding,
    /// A code from a later version of askd.
    #[serde(other)]
    Other,
}

impl Warning {
    pub fn new(code: WarningCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    /// Adds this to `warnings`, unless it is there already. A long list takes only codes that it lacks.
    pub fn add_to(self, warnings: &mut Vec<Self>) {
        let is_full = warnings.len() >= MAX_WARNINGS;
        let repeats = |known: &Self| known.code == self.code && (is_full || known.message == self.message);
        if !warnings.iter().any(repeats) {
            warnings.push(self);
        }
    }
}
