//! The parts of an answer that are the same in a stream and in a stored `UIMessage`.

use askd_core::model::{Approver, Message, Need, Pending, Role, ToolResult};
use askd_llm::ToolCall;
use serde_json::{Value, json};

/// Where a tool call stands, in the AI SDK's terms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CallState {
    /// askd runs it, or waits for someone other than this client.
    Running,
    /// The client is to run it.
    ForClient,
    AwaitsApproval,
    Succeeded,
    Failed,
    Denied,
}

/// A token speaks only for its user.
pub fn is_approval_for(is_owner: bool, call: &Pending) -> bool {
    call.needs == Need::Approval && (is_owner || call.approver != Some(Approver::Tenant))
}

/// `later` has the messages after the one that made the call. Returns the state, and the result's text if it has one.
/// A call that is not to be shown yet has no state.
pub fn call_state<'a>(
    call: &ToolCall,
    later: &'a [Message],
    pending: &[Pending],
    is_owner: bool,
) -> Option<(CallState, &'a str)> {
    let mut results = later.iter().take_while(|message| message.role == Role::Tool);
    if let Some(result) = results.find(|result| result.details.tool_call_id.as_ref() == Some(&call.id)) {
        let state = match result.details.is_error {
            Some(true) if ToolResult::is_denial(&result.content) => CallState::Denied,
            Some(true) => CallState::Failed,
            _ => CallState::Succeeded,
        };
        return Some((state, &result.content));
    }
    // A client that has run its tools posts again and again while an approval beside them is open, so they wait.
    let awaits_approval = pending.iter().any(|pending| is_approval_for(is_owner, pending));
    let state = match pending.iter().find(|pending| pending.id == call.id) {
        Some(pending) if pending.needs == Need::Result && awaits_approval => return None,
        Some(pending) if pending.needs == Need::Result => CallState::ForClient,
        Some(pending) if is_approval_for(is_owner, pending) => CallState::AwaitsApproval,
        _ => CallState::Running,
    };
    Some((state, ""))
}

/// A result is stored as text. An object or a list is given out as one, which is what an app's code expects.
pub fn output(text: &str) -> Value {
    let structured =
        askd_llm::text::parse_json(text).ok().filter(|value| value.is_object() || value.is_array());
    structured.unwrap_or_else(|| text.into())
}

/// Yields the message's sources, each once, and the query that it rests on.
pub fn attributions(message: &Message) -> impl Iterator<Item = Value> {
    let all = &message.details.sources;
    let distinct = all.iter().enumerate().filter(|(place, source)| {
        !all[..*place].iter().any(|earlier| (&earlier.url, &earlier.title) == (&source.url, &source.title))
    });
    let sources = distinct.map(|(place, source)| {
        let id = format!("{}_{place}", message.id);
        match (&source.url, &source.title) {
            (Some(url), Some(title)) => {
                json!({"type": "source-url", "sourceId": id, "url": url, "title": title})
            }
            (Some(url), None) => json!({"type": "source-url", "sourceId": id, "url": url}),
            (None, title) => {
                json!({"type": "source-document", "sourceId": id, "mediaType": "text/plain", "title": title})
            }
        }
    });
    let query = message
        .details
        .query
        .iter()
        .map(|query| json!({"type": "data-query", "id": message.id, "data": query}));
    sources.chain(query)
}

/// Returns an answer's `metadata`. `last` is its last message from the model, once that is whole.
pub fn metadata(chat: askd_core::ChatId, last: Option<&Message>) -> Value {
    let mut metadata = json!({"chatId": chat});
    if let Some(details) = last.map(|last| &last.details) {
        metadata["finishReason"] = json!(details.finish_reason);
        metadata["warnings"] = json!(details.warnings);
    }
    metadata
}
