//! A stored chat as `UIMessage`s: one for each question, and one for all that followed it.

use askd_core::{
    Error,
    model::{Ask, AskStatus, Chat, File, Message, Order, PageRequest, Pending, Role},
};
use askd_llm::ToolCall;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::parts::{self, CallState};
use crate::{auth::Caller, error::ApiResult};

/// The latest files come as data URLs, because an `<img>` cannot send a token. The client posts them all back with
/// each question, so they must stay well below the limit on a request.
const MAX_INLINE_BYTES: u64 = 8 << 20;

/// An answer that is still being written is left out. Its stream replays it whole, and some versions of the client
/// would add that to what they have.
pub async fn of_chat(caller: &Caller, chat: &Chat, open: &[Ask]) -> ApiResult<Vec<Value>> {
    let all = PageRequest { after: None, limit: i32::MAX as usize };
    let messages = caller.store().messages(chat, false, Order::Asc, all).await?.data;
    let mut room = MAX_INLINE_BYTES;
    let mut shown = Vec::new();
    let groups: Vec<_> =
        messages.chunk_by(|a, b| a.turn == b.turn && a.role != Role::User && b.role != Role::User).collect();
    for group in groups.into_iter().rev() {
        match open.iter().find(|ask| group[0].ask_id == Some(ask.id)) {
            _ if group[0].role == Role::User => shown.push(question(caller, &group[0], &mut room).await?),
            Some(ask) if ask.status == AskStatus::Waiting => {
                shown.push(answer(group, &ask.pending, caller.is_owner()))
            }
            Some(_) => {}
            None => shown.push(answer(group, &[], caller.is_owner())),
        }
    }
    shown.reverse();
    Ok(shown)
}

async fn question(caller: &Caller, message: &Message, room: &mut u64) -> ApiResult<Value> {
    let mut parts = Vec::new();
    for file in &message.details.attachments {
        let url = url_of(caller, file, room).await?;
        parts.push(
            json!({"type": "file", "mediaType": file.content_type, "filename": file.filename, "url": url}),
        );
    }
    if !message.content.is_empty() {
        parts.push(json!({"type": "text", "text": message.content}));
    }
    let id = message.details.client_id.clone().unwrap_or_else(|| message.id.to_string());
    Ok(json!({"id": id, "role": "user", "parts": parts}))
}

async fn url_of(caller: &Caller, file: &File, room: &mut u64) -> ApiResult<String> {
    if let Some(left) = room.checked_sub(file.size) {
        *room = left;
        match caller.core.files.read(caller.tenant.id, file).await {
            Ok(bytes) => {
                let media_type = file.content_type.replace(' ', "");
                return Ok(format!("data:{media_type};base64,{}", BASE64_STANDARD.encode(bytes)));
            }
            Err(Error::NotFound(_) | Error::FileLost(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(format!("/v1/files/{}/content", file.id))
}

fn answer(messages: &[Message], pending: &[Pending], is_owner: bool) -> Value {
    let mut all = Vec::new();
    for (place, message) in messages.iter().enumerate().filter(|(_, message)| message.role == Role::Assistant)
    {
        all.push(json!({"type": "step-start"}));
        for (kind, text) in
            [("reasoning", message.reasoning.as_deref().unwrap_or_default()), ("text", &message.content)]
        {
            if !text.is_empty() {
                all.push(json!({"type": kind, "text": text, "state": "done"}));
            }
        }
        all.extend(parts::attributions(message));
        for call in &message.details.tool_calls {
            let state = parts::call_state(call, &messages[place + 1..], pending, is_owner);
            all.extend(state.map(|state| tool_part(call, state)));
        }
    }
    let first = &messages[0];
    let last = messages.iter().rfind(|message| message.role == Role::Assistant);
    let id = first.ask_id.map_or_else(|| first.id.to_string(), |ask| ask.to_string());
    json!({"id": id, "role": "assistant", "metadata": parts::metadata(first.chat_id, last), "parts": all})
}

fn tool_part(call: &ToolCall, (state, result): (CallState, &str)) -> Value {
    let mut part = match state {
        CallState::Running | CallState::ForClient => json!({"state": "input-available"}),
        CallState::AwaitsApproval => json!({"state": "approval-requested", "approval": {"id": call.id}}),
        CallState::Succeeded => json!({"state": "output-available", "output": parts::output(result)}),
        CallState::Failed => json!({"state": "output-error", "errorText": result}),
        CallState::Denied => {
            json!({"state": "output-denied", "approval": {"id": call.id, "approved": false}})
        }
    };
    part["type"] = format!("tool-{}", call.name).into();
    part["toolCallId"] = json!(call.id);
    part["input"] = call.arguments.clone();
    // Whoever ran a call that has its result, the client must not send that result again.
    part["providerExecuted"] = (state != CallState::ForClient).into();
    part
}
