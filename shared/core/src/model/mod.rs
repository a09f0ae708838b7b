//! The domain types. Most are also the API's request and reply bodies.

mod ask;
mod batch;
mod budget;
mod call;
mod chat;
mod completion;
mod datasource;
mod definition;
mod disclosure;
mod event;
mod example;
mod file;
mod mcp;
mod message;
mod omissions;
mod page;
mod policy;
mod progress;
mod provider;
mod provider_secrets;
mod run;
mod settings;
mod signing;
mod sql_ask;
mod step;
mod tenant;
mod tool;
mod visitor;
mod webhook;
mod write_only;

pub use ask::{Ask, AskError, AskErrorCode, AskStatus};

pub use batch::{
    Batch, BatchKind, BatchReport, BatchSpec, BatchStatus, Counts, MAX_BATCH_ROWS, NewBatch, Prompt,
    ResultFiles, Task,
};
pub use budget::{Budget, Period, Spender};
pub use call::{Call, CallError, CallTimes};
pub use chat::{Chat, ChatHead, ChatKind, ChatSpec};
use chrono::{SubsecRound, Utc};
pub use completion::{Answered, AskOverrides, Completion, FileSource, Given, MAX_MESSAGES, Request};
pub(crate) use completion::{check_messages, check_tool_rounds};
pub use datasource::{DatasourceModels, DatasourceSpec, Grammar, IndexReport, IndexState, Mode, Purpose};
pub use definition::{Definition, Named};
pub use event::Event;
pub use example::CheckedExample;
pub(crate) use file::DOCUMENT_TYPES;
pub(crate) use file::check_attached_size;
pub use file::{File, FileOrigin, MAX_ATTACHED_BYTES, MAX_ATTACHMENTS, MAX_FILE_BYTES};
pub use mcp::{McpCall, McpServerSpec, McpTool};
pub use message::{
    MAX_MESSAGE_BYTES, Message, MessageCursor, MessageDetails, MessageStatus, NewMessage, ProviderState, Role,
};
pub use omissions::Omissions;
pub use page::{Order, Page, PageRequest};
pub use policy::{AskPolicy, EndsWith};
pub use progress::{Progress, RetryAdjustments};
pub use provider::{CallLimits, ProviderRef, ProviderSpec};
pub use run::{Origin, QueryPreview, Run, RunOutcome};
pub use settings::{Assistant, ChatSettings, Fallback, MAX_TOOLS};
pub use sql_ask::{AnswerPath, CachedAnswer, MAX_QUERY_TRIES, SqlAskState, Stage, Trace, UsedSource};
pub use step::Step;
pub use tenant::{ApiKey, Tenant, TenantLimits, TenantSpec};
pub use tool::{
    APPROVAL_SECONDS, Approver, MAX_TOOL_OUTPUT_BYTES, Need, OpenCall, Pending, QueryCall, ToolResult,
    ToolSpec,
};

pub use visitor::{PublicAccess, Visitor};
pub use webhook::{Delivery, DeliveryStatus, WebhookEvent, WebhookSpec};

pub use crate::deprecated::model::*;
use crate::{Error, Result};

pub type Timestamp = chrono::DateTime<Utc>;

/// Returns the time, at the precision that both databases keep.
pub fn now() -> Timestamp {
    Utc::now().trunc_subsecs(6)
}

/// Returns how far this machine's clock is surely ahead of another, which was asked at `asked_at` and has just
/// answered `theirs`. It is negative if this one is behind.
pub(crate) fn clock_lead(asked_at: Timestamp, theirs: Timestamp) -> chrono::TimeDelta {
    theirs.max(asked_at).min(now()) - theirs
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
