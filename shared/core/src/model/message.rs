//! Messages.

use std::{fmt, str::FromStr};

use askd_llm::{FinishReason, Usage};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Timestamp, check_label, now};
use crate::{AskId, ChatId, Error, MessageId, Result};

pub const MAX_MESSAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Message {
    pub id: MessageId,
    pub chat_id: ChatId,
    pub ask_id: Option<AskId>,
    /// Counts the chat's questions from 1. System messages have turn 0.
    pub turn: i64,
    /// Conversation order is by `turn`, then `position`.
    pub position: i64,
    pub role: Role,
    pub content: String,
    pub reasoning: Option<String>,
    pub status: MessageStatus,
    #[serde(flatten)]
    pub details: MessageDetails,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}

/// What only some messages have.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct MessageDetails {
    pub finish_reason: Option<FinishReason>,
    pub attachments: Vec<Value>,
    pub tool_calls: Vec<Value>,
    pub tool_call_id: Option<String>,
    pub output: Option<Value>,
    pub provider: Option<String>,
    pub model: Option<String>,
    pub usage: Option<Usage>,
    pub cost_usd: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    System,
    #[default]
    User,
    Assistant,
    Tool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MessageStatus {
    Streaming,
    Complete,
    Cancelled,
}

impl Message {
    /// A complete message that has yet to be given its place in the chat.
    pub(crate) fn new(chat_id: ChatId, role: Role, content: String) -> Self {
        Self {
            id: MessageId::generate(),
            chat_id,
            ask_id: None,
            turn: 0,
            position: 0,
            role,
            content,
            reasoning: None,
            status: MessageStatus::Complete,
            details: MessageDetails::default(),
            created_at: now(),
        }
    }

    pub(crate) fn cursor(&self) -> MessageCursor {
        MessageCursor { turn: self.turn, position: self.position }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMessage {
    pub content: String,
    /// False only stores the message, for importing history.
    #[serde(default = "asks_by_default")]
    pub ask: bool,
    /// Anything but `user` needs `ask: false`.
    #[serde(default)]
    pub role: Role,
    /// For the role `tool`: the call that this answers.
    pub tool_call_id: Option<String>,
}

fn asks_by_default() -> bool {
    true
}

impl NewMessage {
    pub fn check(&self) -> Result<()> {
        check_label("content", Some(&self.content), MAX_MESSAGE_BYTES)?;
        check_label("tool_call_id", self.tool_call_id.as_deref(), 200)?;
        if self.ask && self.role != Role::User {
            return Err(Error::invalid("role: only a user message can ask; add \"ask\": false to store it"));
        }
        if self.tool_call_id.is_some() && self.role != Role::Tool {
            return Err(Error::invalid("tool_call_id belongs only on a message with the role tool"));
        }
        Ok(())
    }
}

/// A place in conversation order.
#[derive(Clone, Copy, Debug)]
pub struct MessageCursor {
    pub turn: i64,
    pub position: i64,
}

impl fmt::Display for MessageCursor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}", self.turn, self.position)
    }
}

impl FromStr for MessageCursor {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (turn, position) = text.split_once('.').unwrap_or((text, ""));
        Ok(Self { turn: turn.parse()?, position: position.parse()? })
    }
}
