//! The events that a chat's readers get.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Ask, Message};
use crate::MessageId;

/// On the wire each event also has an integer `seq`, one more than that of the event before it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type")]
pub enum Event {
    /// Replace all you hold. Its `seq` sets your position.
    #[serde(rename = "snapshot")]
    Snapshot {
        /// The latest page, with the text streamed so far.
        messages: Vec<Message>,
        /// Gives the messages before these, with `order=desc`.
        earlier_cursor: Option<String>,
        /// Those not ended, the last, and those of these messages that failed or were cancelled.
        asks: Vec<Ask>,
    },
    /// Add the message, unless it is there.
    #[serde(rename = "message.created")]
    MessageCreated { message: Box<Message> },
    /// Append, if that message is streaming.
    #[serde(rename = "message.delta")]
    MessageDelta {
        message_id: MessageId,
        #[serde(skip_serializing_if = "Option::is_none")]
        text: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        reasoning: Option<String>,
    },
    /// Replace the message.
    #[serde(rename = "message.completed")]
    MessageCompleted { message: Box<Message> },
    /// Remove the message.
    #[serde(rename = "message.deleted")]
    MessageDeleted { message_id: MessageId },
    /// Replace the ask, unless you hold a higher `version`.
    #[serde(rename = "ask.updated")]
    AskUpdated { ask: Box<Ask> },
}

impl Event {
    pub(crate) fn created(message: &Message) -> Self {
        Self::MessageCreated { message: Box::new(message.clone()) }
    }

    pub(crate) fn completed(message: &Message) -> Self {
        Self::MessageCompleted { message: Box::new(message.clone()) }
    }

    pub(crate) fn updated(ask: &Ask) -> Self {
        Self::AskUpdated { ask: Box::new(ask.clone()) }
    }
}
