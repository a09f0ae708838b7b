//! What one step of an ask hands to the next.
//!
//! A worker takes one [`super::Step`] for each claim, and stores the ask's progress when it ends the claim.
//! Then the ask goes through the queue again, so every call is counted against the limits.

use askd_llm::Refusal;
use serde::{Deserialize, Serialize};

use super::{OpenCall, SqlAskState};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub open_calls: Vec<OpenCall>,
    #[serde(skip_serializing_if = "is_default")]
    pub tool_rounds: u32,
    /// The ask is queued through no failure, so its next claim is not a new attempt.
    #[serde(skip_serializing_if = "is_default")]
    pub resumes: bool,
    /// The current claim is for tools, and makes no call to a model.
    #[serde(skip_serializing_if = "is_default")]
    pub runs_tools: bool,
    /// The setting of the budget that the ask last found reserved by other calls.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub awaited_budget: Option<String>,
    /// The span of the request that posted the ask, if traces are on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace_parent: Option<Box<crate::traces::Parent>>,
    /// Only a question to a datasource has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inquiry: Option<Box<SqlAskState>>,
    #[serde(flatten)]
    pub approach: RetryAdjustments,
}

/// How the next call differs from the first, after what earlier ones ran into.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RetryAdjustments {
    /// This is 0 for the chat's own provider and model, 1 for its first fallback, and so on.
    #[serde(skip_serializing_if = "is_default")]
    pub choice: usize,
    /// The attempts that were spent on earlier choices.
    #[serde(skip_serializing_if = "is_default")]
    pub earlier_attempts: i64,
    /// The most earlier turns to send, since the provider found more too long.
    #[serde(skip_serializing_if = "is_default")]
    pub max_turns: Option<usize>,
    /// The provider found a prompt of this many tokens too long, by askd's own estimate.
    #[serde(skip_serializing_if = "is_default")]
    pub too_many_tokens: Option<usize>,
    /// The most bytes of any one of this turn's tool results, for the same reason.
    #[serde(skip_serializing_if = "is_default")]
    pub max_result_bytes: Option<usize>,
    /// What the provider has refused by name.
    #[serde(skip_serializing_if = "is_default")]
    pub refusals: Vec<Refusal>,
    /// Which guess is being tried at what it refused without naming it. They are counted from 1.
    #[serde(skip_serializing_if = "is_default")]
    pub guess: usize,
    /// Leave out whatever a provider might have refused that the question can do without. Only 0.1.0 sets this.
    #[serde(skip_serializing_if = "is_default")]
    pub is_cautious: bool,
    /// An answer that did not match the schema, and why.
    #[serde(skip_serializing_if = "is_default")]
    pub correction: Option<(String, String)>,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Progress {
    /// Returns the calls that a worker can run now.
    pub fn ready_calls(&self) -> impl Iterator<Item = &OpenCall> {
        self.open_calls.iter().filter(|call| call.is_ready())
    }

    /// Notes that a worker is about to run the calls that are ready.
    pub(crate) fn count_tool_runs(&mut self) {
        for call in self.open_calls.iter_mut().filter(|call| call.is_ready()) {
            call.runs += 1;
        }
    }

    pub(crate) fn has_ready_calls(&self) -> bool {
        self.ready_calls().next().is_some()
    }

    pub fn call_to_judge(&self) -> Option<&OpenCall> {
        self.open_calls.iter().find(|call| call.awaits_judge())
    }
}
