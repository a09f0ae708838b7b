//! How far a question to a datasource has got. It is the part of an ask's progress that only such questions have.

use serde::{Deserialize, Serialize};

use super::{Purpose, ToolResult};

/// A failed query goes back to the model for correction, until this many have failed.
pub const MAX_QUERY_TRIES: u32 = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Inquiry {
    pub stage: Stage,
    pub failed_queries: u32,
}

/// What the next call to a model is for. An ask shows it as its `step`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    #[default]
    WritingSql,
    Answering,
}

impl Inquiry {
    pub fn purpose(&self) -> Purpose {
        match self.stage {
            Stage::WritingSql => Purpose::Sql,
            Stage::Answering => Purpose::Answer,
        }
    }

    pub fn has_tries_left(&self) -> bool {
        self.failed_queries < MAX_QUERY_TRIES
    }

    /// Takes in the result of a query.
    pub(crate) fn hear(&mut self, result: &ToolResult) {
        self.failed_queries += u32::from(result.is_error);
        self.stage =
            if result.is_error && self.has_tries_left() { Stage::WritingSql } else { Stage::Answering };
    }
}
