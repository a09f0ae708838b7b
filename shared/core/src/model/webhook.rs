//! Webhooks, and their deliveries.

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{AskStatus, BatchStatus, Definition, Timestamp, signing, write_only};
use crate::{DeliveryId, Error, Result, outbound};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WebhookSpec {
    pub url: String,
    pub events: Vec<WebhookEvent>,
    /// Signs the posts. If absent, one is made and shown once.
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only)]
    pub secret: Option<SecretString>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum WebhookEvent {
    #[serde(rename = "ask.completed")]
    AskCompleted,
    #[serde(rename = "ask.failed")]
    AskFailed,
    #[serde(rename = "ask.cancelled")]
    AskCancelled,
    #[serde(rename = "ask.waiting")]
    AskWaiting,
    #[serde(rename = "batch.completed")]
    BatchCompleted,
    #[serde(rename = "batch.paused")]
    BatchPaused,
}

/// One event for one webhook.
#[derive(Debug, Serialize, ToSchema)]
pub struct Delivery {
    /// The `webhook-id` of every attempt.
    pub id: DeliveryId,
    pub event: WebhookEvent,
    pub status: DeliveryStatus,
    pub attempts: i64,
    /// The HTTP status of the last attempt, if a reply came.
    pub response_status: Option<u32>,
    /// Why the last attempt failed.
    pub error: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub last_attempt_at: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub next_attempt_at: Option<Timestamp>,
    /// What is posted. A list leaves it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub body: Option<serde_json::Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DeliveryStatus {
    Pending,
    Delivered,
    Failed,
}

impl WebhookEvent {
    pub(crate) fn of_ask(status: AskStatus) -> Option<Self> {
        match status {
            AskStatus::Completed => Some(Self::AskCompleted),
            AskStatus::Failed => Some(Self::AskFailed),
            AskStatus::Cancelled => Some(Self::AskCancelled),
            AskStatus::Waiting => Some(Self::AskWaiting),
            AskStatus::Queued | AskStatus::Running => None,
        }
    }

    pub(crate) fn of_batch(status: BatchStatus) -> Option<Self> {
        match status {
            BatchStatus::Completed => Some(Self::BatchCompleted),
            BatchStatus::Paused => Some(Self::BatchPaused),
            BatchStatus::Running | BatchStatus::Cancelled => None,
        }
    }
}

impl WebhookSpec {
    /// Makes a secret if the webhook has none, and returns it.
    pub fn make_secret(&mut self) -> Option<String> {
        signing::fill(&mut self.secret)
    }

    pub fn signing_key(&self) -> Result<Vec<u8>> {
        signing::key(self.secret.as_ref())
    }
}

impl Definition for WebhookSpec {
    const NOUN: &'static str = "webhook";

    fn check(&self) -> Result<()> {
        const MAX_EVENTS: usize = 32;
        outbound::parse_url("url", &self.url)?;
        self.signing_key()?;
        if !(1..=MAX_EVENTS).contains(&self.events.len()) {
            return Err(Error::Invalid(format!("events must have from 1 to {MAX_EVENTS} entries")));
        }
        Ok(())
    }

    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        vec![("secret", &mut self.secret)]
    }

    fn destination(&self) -> Option<String> {
        Some(self.url.clone())
    }
}
