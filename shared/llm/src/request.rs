//! What to ask a model, in no provider's form.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{CachePlan, Refusal, ToolCall};

#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The model is left out only for servers that hold a single one.
    pub model: Option<String>,
    pub streams: bool,
    /// The model's own limit, if it is known.
    pub max_output_tokens: Option<u32>,
    pub instructions: Vec<String>,
    pub messages: Vec<Message>,
    pub params: Params,
    pub tools: Vec<Tool>,
    pub tool_use: ToolUse,
    /// A JSON schema for the answer.
    pub schema: Option<Value>,
    /// The vendor's model behind `model`, if that is the name of a deployment.
    pub base_model: Option<String>,
    pub context_window: Option<u32>,
    pub cache: CachePlan,
    /// What this provider has refused before, and must not be sent again.
    pub refusals: Vec<Refusal>,
}

impl Request {
    /// Moves the schema into the instructions, for a model that has no native mode for schemas.
    pub fn with_schema_in_words(mut self) -> Self {
        self.instructions.extend(self.schema.take().as_ref().map(crate::dialect::schema::instruction));
        self
    }

    /// Returns the id that says which model this is.
    pub(crate) fn model_behind(&self) -> &str {
        self.base_model.as_deref().or(self.model.as_deref()).unwrap_or_default()
    }
    /// Counts the bytes of text that the model will read.
    pub fn size(&self) -> usize {
        let instructions: usize = self.instructions.iter().map(String::len).sum();
        let messages: usize = self.messages.iter().map(|message| message.text().len()).sum();
        instructions + messages + self.tools_size()
    }

    pub(crate) fn tools_size(&self) -> usize {
        self.tools.iter().map(|tool| tool.description.len() + tool.parameters.to_string().len()).sum()
    }
}

/// Each tool call must be followed by its result.
#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Message {
    User {
        text: String,
        attachments: Vec<Attachment>,
    },
    /// `reasoning` and `echo` are given only to the model that wrote them.
    Assistant {
        text: String,
        reasoning: String,
        tool_calls: Vec<ToolCall>,
        echo: Vec<Value>,
    },
    Tool {
        call_id: String,
        name: String,
        text: String,
        is_error: bool,
    },
}

impl Message {
    pub fn user(text: String) -> Self {
        Self::User { text, attachments: Vec::new() }
    }

    pub fn assistant(text: String) -> Self {
        Self::Assistant { text, reasoning: String::new(), tool_calls: Vec::new(), echo: Vec::new() }
    }

    pub fn text(&self) -> &str {
        match self {
            Self::User { text, .. } | Self::Assistant { text, .. } | Self::Tool { text, .. } => text,
        }
    }
}

/// How the model may use its tools.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ToolUse {
    pub choice: ToolChoice,
    /// Whether a reply may have at most one call. Not every provider can be told so.
    pub is_single: bool,
    /// The tools whose arguments must match their schema.
    pub strict: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ToolChoice {
    #[default]
    Auto,
    Required,
    Named(String),
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Tool {
    pub name: String,
    pub description: String,
    pub parameters: Value,
}

/// A file that is not text. A text file goes into the message's text.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Attachment {
    pub filename: String,
    pub media: Media,
    pub media_type: String,
    pub bytes: Bytes,
}

impl Attachment {
    /// Returns the short name of the file's type, such as `png`.
    pub(crate) fn format(&self) -> &str {
        match self.media_type.rsplit('/').next().unwrap_or_default() {
            "mpeg" => "mp3",
            other => other,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Media {
    Image,
    Pdf,
    Audio,
}

impl Media {
    /// Returns `None` for a media type that models do not take.
    pub fn of(media_type: &str) -> Option<Self> {
        match media_type {
            "image/png" | "image/jpeg" | "image/gif" | "image/webp" => Some(Self::Image),
            "application/pdf" => Some(Self::Pdf),
            "audio/wav" | "audio/mpeg" | "audio/ogg" | "audio/flac" | "audio/aac" | "audio/mp4" => {
                Some(Self::Audio)
            }
            _ => None,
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
    /// How long an answer to write, for the models that take it: `low`, `medium` or `high`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verbosity: Option<String>,
    /// How much of its reasoning a model should show, over the Responses API: `auto`, `concise` or `detailed`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reasoning_summary: Option<String>,
    /// False keeps askd from asking the provider to cache the prompt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prompt_cache: Option<bool>,
    /// Fields of the provider's own, added to the request body. They replace nothing in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub extra: Option<Map<String, Value>>,
}

impl Params {
    /// Returns these settings, with `base` filling in what they leave out.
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
            verbosity: self.verbosity.or(base.verbosity),
            reasoning_summary: self.reasoning_summary.or(base.reasoning_summary),
            prompt_cache: self.prompt_cache.or(base.prompt_cache),
            extra: self.extra.or(base.extra),
        }
    }
}
