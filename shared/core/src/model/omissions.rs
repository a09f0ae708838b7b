//! What a chat's requests leave out of its history.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Timestamp, now, progress::is_default};
use crate::FileId;

/// A server can gain vision or a larger window, so what it refused is offered again after this long.
const REFUSAL_HOLDS_FOR: TimeDelta = TimeDelta::days(1);

/// This is kept with each answer, so that the next request to the same model starts as the last one did. Then a
/// refusal is not met again at every turn, and a prompt cache still matches.
///
/// Turns are counted from the chat's first, which still holds in a copy of the chat.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Omissions {
    /// This many turns were trimmed to make the rest fit.
    #[serde(skip_serializing_if = "is_default")]
    pub trimmed_turns: usize,
    /// The provider found a prompt of this many tokens too long, by askd's own estimate.
    #[serde(skip_serializing_if = "is_default")]
    pub too_many_tokens: Option<usize>,
    #[serde(skip_serializing_if = "is_default")]
    pub files: Vec<FileId>,
    /// This many turns go without their files, and likewise for the next four.
    #[serde(skip_serializing_if = "is_default")]
    pub files_before: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub tool_rounds_before: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub reasoning_before: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub unanswered_before: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub turns_before: usize,
    /// When the provider last refused something.
    #[serde(skip_serializing_if = "is_default")]
    pub refused_at: Option<Timestamp>,
}

impl Omissions {
    /// Returns those that still hold.
    pub fn current(&self) -> Self {
        match self.refused_at {
            Some(at) if now() - at > REFUSAL_HOLDS_FOR => {
                Self { trimmed_turns: self.trimmed_turns, ..Self::default() }
            }
            _ => self.clone(),
        }
    }
}
