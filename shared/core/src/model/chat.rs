//! Chats, and the assistants that hold saved settings for them.

use askd_llm::Params;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::{Definition, MAX_MESSAGE_BYTES, Timestamp, check_label};
use crate::{ChatKey, Error, MessageId, Result};

const MAX_METADATA_BYTES: usize = 16 << 10;

#[derive(Clone, Debug)]
pub struct Chat {
    pub key: ChatKey,
    pub spec: ChatSpec,
    pub(crate) version: i64,
    pub revision: i64,
    pub turns: i64,
    pub(crate) last_position: i64,
    pub open_asks: i64,
    pub text_bytes: i64,
    pub draft: Option<MessageId>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

/// The part of a chat that its owner chooses.
#[derive(Clone, Debug, Default)]
pub struct ChatSpec {
    pub user: Option<String>,
    pub title: Option<String>,
    pub metadata: Map<String, Value>,
    pub assistant: Option<String>,
    pub settings: ChatSettings,
}

/// How questions are answered. A chat's own settings lie over its assistant's.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct ChatSettings {
    pub provider: Option<String>,
    pub model: Option<String>,
    #[serde(default)]
    pub params: Params,
}

/// Saved chat settings. A change applies to the next ask of every chat that refers to them.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Assistant {
    pub provider: Option<String>,
    pub model: Option<String>,
    /// Sent ahead of the chat's own instructions.
    pub instructions: Option<String>,
    #[serde(default)]
    pub params: Params,
}

/// How far a chat has got in the database: what its event log must agree with.
#[derive(Clone, Copy, Debug)]
pub struct ChatHead {
    pub key: ChatKey,
    pub revision: i64,
    pub draft: Option<MessageId>,
    pub has_open_ask: bool,
}

impl Chat {
    pub fn head(&self) -> ChatHead {
        ChatHead {
            key: self.key,
            revision: self.revision,
            draft: self.draft,
            has_open_ask: self.open_asks > 0,
        }
    }
}

impl ChatSpec {
    pub(crate) fn check(&self) -> Result<()> {
        check_label("user", self.user.as_deref(), 500)?;
        check_label("title", self.title.as_deref(), 1000)?;
        if Value::from(self.metadata.clone()).to_string().len() > MAX_METADATA_BYTES {
            return Err(Error::Invalid(format!("metadata is past the limit of {MAX_METADATA_BYTES} bytes")));
        }
        self.settings.check()
    }
}

impl ChatSettings {
    fn check(&self) -> Result<()> {
        check_label("provider", self.provider.as_deref(), 200)?;
        check_label("model", self.model.as_deref(), 500)
    }

    pub(crate) fn over(self, base: Self) -> Self {
        // A model belongs to its provider, so it is not inherited by a chat that names another.
        let same_provider = self.provider.is_none() || self.provider == base.provider;
        Self {
            provider: self.provider.or(base.provider),
            model: self.model.or(base.model.filter(|_| same_provider)),
            params: self.params.over(base.params),
        }
    }
}

impl Assistant {
    pub fn settings(&self) -> ChatSettings {
        ChatSettings {
            provider: self.provider.clone(),
            model: self.model.clone(),
            params: self.params.clone(),
        }
    }
}

impl Definition for Assistant {
    const NOUN: &'static str = "assistant";

    fn check(&self) -> Result<()> {
        check_label("instructions", self.instructions.as_deref(), MAX_MESSAGE_BYTES)?;
        self.settings().check()
    }
}
