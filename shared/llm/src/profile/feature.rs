//! The parts of a request that some models refuse, and that a call can do without.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Feature {
    Temperature,
    TopP,
    Stop,
    Seed,
    PresencePenalty,
    FrequencyPenalty,
    ReasoningEffort,
    /// Asking for a summary of the reasoning.
    ReasoningSummary,
    /// Asking for the reasoning in a form that can be sent back.
    EncryptedReasoning,
    /// Sending the model's earlier reasoning back to it.
    PastReasoning,
    /// The limit on the answer's length, under its usual name.
    MaxTokens,
    /// The same limit under OpenAI's newer name.
    MaxCompletionTokens,
    /// A limit on the answer's length that is above the refusal's own `limit`.
    LongOutput,
    /// Making the model call a tool.
    ForcedTool,
    /// Keeping the model to one tool call in a reply.
    SingleTool,
    StrictTools,
    /// A native mode for JSON schemas.
    Schema,
    /// A native mode for JSON of any shape.
    JsonMode,
    Streaming,
    /// Asking for token counts at the end of a stream.
    StreamOptions,
    /// Telling the provider not to keep the response.
    Store,
    PromptCache,
    SystemRole,
    /// Two messages of one role in a row, or a conversation that the model begins.
    RepeatedRoles,
    ChatApi,
    ResponsesApi,
    Verbosity,
}

/// A set of features.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features(u32);

impl Features {
    pub fn add(&mut self, feature: Feature) {
        self.0 |= 1 << feature as u32;
    }

    pub fn remove(&mut self, feature: Feature) {
        self.0 &= !(1 << feature as u32);
    }

    pub fn has(self, feature: Feature) -> bool {
        self.0 & (1 << feature as u32) != 0
    }
}
