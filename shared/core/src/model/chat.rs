//! Chats.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{ChatSettings, Timestamp, check_label, now};
use crate::{ChatId, ChatKey, Error, MessageId, Result, TenantId};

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
    pub kind: ChatKind,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChatKind {
    Listed,
    /// The chat holds a completion that is kept.
    Unlisted,
    /// The chat holds a completion, and is deleted once the request for it has its answer.
    Ephemeral,
    /// The chat holds a task, and nobody reads it.
    Task,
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

/// How far a chat has got in the database: what its event log must agree with.
#[derive(Clone, Copy, Debug)]
pub struct ChatHead {
    pub key: ChatKey,
    pub revision: i64,
    pub draft: Option<MessageId>,
    pub has_open_ask: bool,
}

impl Chat {
    /// Creates a chat that is yet to be stored.
    pub(crate) fn new(tenant: TenantId, spec: ChatSpec, kind: ChatKind) -> Self {
        let created_at = now();
        Self {
            key: ChatKey { tenant, chat: ChatId::generate() },
            spec,
            kind,
            version: 0,
            revision: 0,
            turns: 0,
            last_position: 0,
            open_asks: 0,
            text_bytes: 0,

            draft: None,
            created_at,
            updated_at: created_at,
        }
    }

    pub(crate) fn is_unchanged_since(&self, seen: &Self) -> bool {
        (self.version, self.updated_at) == (seen.version, seen.updated_at)
    }

    pub fn holds_task(&self) -> bool {
        self.kind == ChatKind::Task
    }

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
