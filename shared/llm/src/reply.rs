//! What a model has answered so far.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{Warning, WarningCode};

/// The most text and reasoning that one reply may hold.
pub const MAX_REPLY_BYTES: usize = 2 << 20;

/// `text` and `reasoning` only ever grow, so a reader can follow them by offset.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply {
    pub text: String,
    pub reasoning: String,
    /// The model's own words for why it will not answer.
    pub refusal: String,
    /// This is set from the first piece of a tool call. `tool_calls` is filled only when the reply is whole.
    pub is_calling_tools: bool,
    pub tool_calls: Vec<ToolCall>,
    /// What the same model wants back with this message, such as signatures, in its dialect's form.
    pub echo: Vec<Value>,
    pub finish_reason: Option<FinishReason>,
    /// The model that answered, as the provider names it.
    pub model: Option<String>,
    pub usage: Option<Usage>,
    /// The cost in dollars, if the provider states it.
    pub cost_usd: Option<f64>,
    pub sources: Vec<Citation>,
    /// These are about the reply. Those about the request are in [`crate::Sent`].
    pub warnings: Vec<Warning>,
}

/// A page or a document that the model says its answer rests on.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Citation {
    /// As the provider gave it. Check its scheme before you make it a link.
    pub url: Option<String>,
    pub title: Option<String>,
    /// The characters of `content` that rest on it, if the provider says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_index: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_index: Option<u32>,
}

impl Reply {
    pub fn has_output(&self) -> bool {
        !self.text.is_empty() || !self.reasoning.is_empty() || self.is_calling_tools
    }

    pub(crate) fn name_model(&mut self, model: Option<&str>) {
        if self.model.is_none() {
            self.model = model.filter(|model| (1..=500).contains(&model.len())).map(Into::into);
        }
    }

    /// Notes that the reply had a part of this type, for which a message has no place.
    pub(crate) fn leave_out(&mut self, part: &str) {
        let message = format!("The reply had a part of the type `{part:.60}`, which askd does not keep.");
        Warning::new(WarningCode::OutputLeftOut, message).add_to(&mut self.warnings);
    }

    pub(crate) fn size(&self) -> usize {
        self.text.len() + self.reasoning.len() + self.refusal.len()
    }
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ToolCall {
    pub id: String,
    pub name: String,
    /// An object, or the model's text if that is not JSON.
    pub arguments: Value,
}

impl ToolCall {
    pub fn new_id() -> String {
        format!("call_{:016x}", rand::random::<u64>())
    }
}

/// Why an assistant message ends where it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FinishReason {
    Stop,
    Length,
    ToolCalls,
    ContentFilter,
    Cancelled,
}

/// Token counts, with the same meaning for every provider.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Usage {
    /// Includes `cached_tokens` and `cache_write_tokens`.
    pub input_tokens: u32,
    /// Includes `reasoning_tokens`.
    pub output_tokens: u32,
    pub cached_tokens: u32,
    pub cache_write_tokens: u32,
    pub reasoning_tokens: u32,
    /// True when the provider gave no counts and these were worked out from the text's length.
    pub estimated: bool,
}

impl Usage {
    /// Estimates the counts at four bytes a token, for when the provider has not counted.
    pub fn estimate(input_bytes: usize, output_bytes: usize) -> Self {
        let tokens = |bytes: usize| u32::try_from(bytes.div_ceil(4)).unwrap_or(u32::MAX);
        Self {
            input_tokens: tokens(input_bytes),
            output_tokens: tokens(output_bytes),
            estimated: true,
            ..Self::default()
        }
    }

    /// Builds the counts for a provider whose input count leaves out the cached tokens.
    pub(crate) fn adding_cache(
        fresh: u32,
        cached_tokens: u32,
        cache_write_tokens: u32,
        output_tokens: u32,
    ) -> Self {
        let input_tokens = fresh.saturating_add(cached_tokens).saturating_add(cache_write_tokens);
        Self { input_tokens, output_tokens, cached_tokens, cache_write_tokens, ..Self::default() }
    }

    pub fn total(&self) -> u32 {
        self.input_tokens.saturating_add(self.output_tokens)
    }
}
