//! Messages.

use std::{fmt, str::FromStr};

use askd_llm::{Citation, FinishReason, ToolCall, Usage, Warning};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{
    Ask, File, MAX_ATTACHMENTS, Omissions, QueryPreview, Timestamp, Trace, check_label, now,
    progress::is_default,
};
use crate::{AskId, ChatId, Error, FileId, MessageId, Result, schema};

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
    #[serde(skip)]
    pub echo: Option<ProviderState>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}

/// What only some messages have.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct MessageDetails {
    pub finish_reason: Option<FinishReason>,
    pub attachments: Vec<File>,
    pub tool_calls: Vec<ToolCall>,
    pub tool_call_id: Option<String>,
    /// On a tool's result: whether the call failed.
    pub is_error: Option<bool>,
    /// The parsed answer, if a schema was given.
    pub output: Option<Value>,
    pub provider: Option<String>,
    pub model: Option<String>,
    pub usage: Option<Usage>,
    /// Null if the model's price is not known.
    pub cost_usd: Option<f64>,
    /// How many of the earliest turns were left out, because the history was too long for the model.
    pub trimmed_turns: Option<usize>,
    /// On a question: the id that its client gave it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    /// What was left out of the request or the reply, or changed, because of what the model takes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
    /// What the model says its answer rests on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<Citation>,
    /// On a query's result, and on an answer that rests on one: the last query that ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub query: Option<Box<QueryPreview>>,
    /// On an answer in a chat that has a datasource.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Box<Trace>>,
}

/// Who wrote a message, and what that model wants back with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProviderState {
    pub provider: String,
    pub model: Option<String>,
    pub items: Vec<Value>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub omissions: Omissions,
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
    /// Makes a complete message that has yet to be given its place in the chat.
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
            echo: None,
            created_at: now(),
        }
    }

    /// Copies the message for another chat.
    pub(crate) fn copy_for(&self, chat_id: ChatId) -> Self {
        Self { id: MessageId::generate(), chat_id, ask_id: None, turn: 0, position: 0, ..self.clone() }
    }

    /// Returns the ask that this message began, as it stood then.
    pub(crate) fn accepted_ask(&self) -> Option<Ask> {
        self.ask_id.map(|id| Ask::accepted(id, self.chat_id, self.turn, self.created_at))
    }

    /// Returns how many bytes it adds to its chat.
    pub(crate) fn size(&self) -> i64 {
        let calls: usize = self.details.tool_calls.iter().map(|call| crate::to_json(call).len()).sum();
        let reasoning = self.reasoning.as_ref().map_or(0, String::len) + json_size(&self.echo);
        let sources: usize = self.details.sources.iter().map(|source| crate::to_json(source).len()).sum();
        (self.content.len() + calls + reasoning + sources + json_size(&self.details.query)) as i64
    }

    pub(crate) fn cursor(&self) -> MessageCursor {
        MessageCursor { turn: self.turn, position: self.position }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMessage {
    /// May be empty beside `attachments` or `tool_calls`.
    #[serde(default)]
    pub content: String,
    #[serde(default)]
    pub attachments: Vec<FileId>,
    /// A JSON schema that this one answer must match.
    #[schema(value_type = Option<Object>)]
    pub schema: Option<Value>,
    /// False only stores the message, for importing history.
    #[serde(default = "asks_by_default")]
    pub ask: bool,
    /// Anything but `user` needs `ask: false`.
    #[serde(default)]
    pub role: Role,
    /// For an imported message with the role `assistant`.
    #[serde(default)]
    pub tool_calls: Vec<ToolCall>,
    /// For the role `tool`: the call that this answers.
    pub tool_call_id: Option<String>,
    /// Makes this an edit. That user message and all after it are deleted in the same commit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replaces: Option<MessageId>,
    /// Your own id for the message, which is kept with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    /// Reply with the chat's events, until the ask has ended or is `waiting`.
    #[serde(default, skip_serializing_if = "super::write_only::always")]
    pub stream: bool,
}

fn asks_by_default() -> bool {
    true
}

impl NewMessage {
    pub fn question(content: String) -> Self {
        Self {
            content,
            attachments: Vec::new(),
            schema: None,
            ask: true,
            role: Role::User,
            tool_calls: Vec::new(),
            tool_call_id: None,
            replaces: None,
            client_id: None,
            stream: false,
        }
    }
    pub fn check(&self) -> Result<()> {
        if self.attachments.is_empty() && self.tool_calls.is_empty() {
            check_label("content", Some(&self.content), MAX_MESSAGE_BYTES)?;
        }
        if self.attachments.len() > MAX_ATTACHMENTS {
            return Err(Error::Invalid(format!("attachments is past the limit of {MAX_ATTACHMENTS} files")));
        }
        if let Some(wanted) = &self.schema {
            schema::check("schema", wanted)?;
        }
        check_label("tool_call_id", self.tool_call_id.as_deref(), 200)?;
        check_label("client_id", self.client_id.as_deref(), 200)?;
        if self.ask && self.role != Role::User {
            return Err(Error::invalid("role: only a user message can ask; add \"ask\": false to store it"));
        }
        let misplaced = [
            ("schema", self.schema.is_some() && !self.ask, "that asks"),
            ("replaces", self.replaces.is_some() && !self.ask, "that asks"),
            ("stream", self.stream && !self.ask, "that asks"),
            ("attachments", !self.attachments.is_empty() && self.role != Role::User, "with the role user"),
            (
                "tool_calls",
                !self.tool_calls.is_empty() && self.role != Role::Assistant,
                "with the role assistant",
            ),
            ("tool_call_id", self.tool_call_id.is_some() && self.role != Role::Tool, "with the role tool"),
        ];
        match misplaced.into_iter().find(|&(_, is_misplaced, _)| is_misplaced) {
            Some((field, _, place)) => {
                Err(Error::Invalid(format!("{field} belongs only on a message {place}")))
            }
            None => Ok(()),
        }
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

fn json_size(value: &Option<impl Serialize>) -> usize {
    value.as_ref().map_or(0, |value| crate::to_json(value).len())
}
