//! The domain types. Most are also the API's request and reply bodies.

mod ask;
mod chat;
mod definition;
mod event;
mod message;
mod page;
mod provider;
mod tenant;

pub use ask::{Ask, AskError, AskErrorCode, AskStatus};
pub use chat::{Assistant, Chat, ChatHead, ChatSettings, ChatSpec};
use chrono::{SubsecRound, Utc};
pub use definition::{Definition, Named};
pub use event::Event;
pub use message::{
    MAX_MESSAGE_BYTES, Message, MessageCursor, MessageDetails, MessageStatus, NewMessage, Role,
};
pub use page::{Order, Page, PageRequest};
pub use provider::{CallLimits, ProviderRef, ProviderSpec};
pub use tenant::{ApiKey, Tenant, TenantLimits, TenantSpec};

use crate::{Error, Result};

pub type Timestamp = chrono::DateTime<Utc>;

/// The time, at the precision that both databases keep.
pub fn now() -> Timestamp {
    Utc::now().trunc_subsecs(6)
}

/// Refuses a short text, such as a name, that is blank or too long.
pub fn check_label(field: &str, text: Option<&str>, max_bytes: usize) -> Result<()> {
    match text {
        Some(text) if text.trim().is_empty() => Err(Error::Invalid(format!("{field} must not be empty"))),
        Some(text) if text.len() > max_bytes => {
            Err(Error::Invalid(format!("{field} is past the limit of {max_bytes} bytes")))
        }
        _ => Ok(()),
    }
}
