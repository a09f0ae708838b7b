//! The grammar: a model fills the slots of an [`Intent`], and we write the SQL.

mod compile;
mod conditions;
mod entity;
mod indirect;
mod intent;
mod joins;
mod paths;
mod prompt;
mod time;

pub use compile::Compiled;
pub(crate) use conditions::literal;
pub(crate) use entity::Entity;
pub use intent::{Intent, Reading, Route};
pub use prompt::Candidates;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Why a question went to the agent instead.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Miss {
    pub reason: MissReason,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MissReason {
    /// The grammar cannot say what the question asks.
    Unmatched,
    MalformedJson,
    ModelError,
    LowConfidence,
    /// It is not among the candidates.
    UnknownEntity,
    /// Or an unknown association, scope or enum word.
    UnknownField,
    SqlError,
}

impl MissReason {
    pub fn because(self, detail: impl std::fmt::Display) -> Miss {
        Miss { reason: self, detail: format!("{:.300}", detail.to_string()) }
    }
}

type Result<T> = std::result::Result<T, Miss>;

fn unmatched<T>(detail: impl std::fmt::Display) -> Result<T> {
    Err(MissReason::Unmatched.because(detail))
}
