//! What to ask a model, in no provider's form.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

#[derive(Clone, Debug, Default)]
pub struct Request {
    /// Left out only for servers that hold a single model.
    pub model: Option<String>,
    pub instructions: Vec<String>,
    pub messages: Vec<Message>,
    pub params: Params,
}

impl Request {
    /// The bytes of text that the model will read.
    pub fn size(&self) -> usize {
        let instructions: usize = self.instructions.iter().map(String::len).sum();
        instructions + self.messages.iter().map(|message| message.text().len()).sum::<usize>()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    User { text: String },
    Assistant { text: String },
}

impl Message {
    pub fn text(&self) -> &str {
        match self {
            Self::User { text } | Self::Assistant { text } => text,
        }
    }
}

/// Sampling settings. What is left out is left to the provider.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Params {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub top_p: Option<f64>,
    /// The most tokens that the answer may take, reasoning included.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_tokens: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stop: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub presence_penalty: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequency_penalty: Option<f64>,
    /// How hard a reasoning model should think, such as `low`, `medium` or `high`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reasoning_effort: Option<String>,
    /// Fields of the provider's own, added to the request body. They replace nothing in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub extra: Option<Map<String, Value>>,
}

impl Params {
    /// These settings, with `base` filling in what they leave out.
    pub fn over(self, base: Self) -> Self {
        Self {
            temperature: self.temperature.or(base.temperature),
            top_p: self.top_p.or(base.top_p),
            max_tokens: self.max_tokens.or(base.max_tokens),
            stop: self.stop.or(base.stop),
            seed: self.seed.or(base.seed),
            presence_penalty: self.presence_penalty.or(base.presence_penalty),
            frequency_penalty: self.frequency_penalty.or(base.frequency_penalty),
            reasoning_effort: self.reasoning_effort.or(base.reasoning_effort),
            extra: self.extra.or(base.extra),
        }
    }
}
