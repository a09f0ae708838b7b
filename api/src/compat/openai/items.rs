//! Items, as Responses and Conversations have them. One of askd's messages is an item for its text, and
//! one for each of its tool calls.

use askd_core::{
    AskId, Error, MessageId, Result,
    model::{Chat, File, Given, MAX_MESSAGES, Message, MessageStatus, Order, PageRequest, Role},
    store::MAX_CHAT_BYTES,
};
use askd_llm::{FinishReason, Media, ToolCall};
use serde_json::{Value, json};

use super::{answer, content, fields::Fields};
use crate::auth::Caller;

/// Reads a list of items, or a text that stands for one message.
pub async fn read(caller: &Caller, body: &mut Fields, name: &str) -> Result<Vec<Given>> {
    if body.peek(name).is_string() {
        return Ok(vec![Given::text(Role::User, body.require(name)?)]);
    }
    let mut messages: Vec<Given> = Vec::new();
    let mut referred_bytes = 0;
    for mut item in body.objects(name, MAX_MESSAGES)? {
        // Only the model that wrote some reasoning could read it, and an item holds just its summary.
        if item.peek("id").as_str().is_some_and(|id| id.starts_with("rs_"))
            || item.peek("type") == "reasoning"
        {
            continue;
        }
        let is_reference = item.peek("type") == "item_reference"
            || (item.peek("type").is_null() && item.peek("role").is_null());
        if is_reference && let Some(id) = item.take::<String>("id")? {
            let found = match find(caller, &id).await {
                Err(Error::NotFound(_)) => return Err(item.error("id", "there is no such item")),
                found => found?.1,
            };
            referred_bytes += found.to_string().len() as i64;
            if referred_bytes > MAX_CHAT_BYTES {
                return Err(item.error(
                    "id",
                    format!("the items referred to are past the limit of {} MiB", MAX_CHAT_BYTES >> 20),
                ));
            }
            for (name, value) in found.as_object().into_iter().flatten() {
                item.set(name, value.clone());
            }
        }
        match item.take::<String>("type")?.as_deref() {
            None | Some("message") => {
                let role = content::role(&mut item)?;
                if role == Role::Tool {
                    return Err(item.error("role", "give a tool's result as a function_call_output"));
                }
                messages.push(content::read(&mut item, "content", role)?);
            }
            Some("function_call") => {
                let call = content::tool_call(item.require("call_id")?, &mut item)?;
                match messages.last_mut().filter(|last| last.role == Role::Assistant) {
                    Some(last) => last.tool_calls.push(call),
                    None => messages.push(Given {
                        tool_calls: vec![call],
                        ..Given::text(Role::Assistant, String::new())
                    }),
                }
            }
            Some("function_call_output") => {
                let output = content::read(&mut item, "output", Role::Tool)?;
                messages.push(Given { tool_call_id: Some(item.require("call_id")?), ..output });
            }

            Some(other) => return Err(item.error("type", format!("askd does not support `{other:.50}`"))),
        }
        item.ignore(&["id", "status", "phase"]);
        item.finish()?;
    }
    Ok(messages)
}

/// Finds an item, and returns it with the message that it is a part of.
pub async fn find(caller: &Caller, id: &str) -> Result<(Message, Value)> {
    const MISSING: Error = Error::NotFound("item");
    let message: MessageId =
        format!("msg_{}", id.split('_').nth(1).unwrap_or_default()).parse().map_err(|_| MISSING)?;
    let message = caller
        .store()
        .message(message)
        .await
        .map_err(|error| if error.is_transient() { error } else { MISSING })?;
    let item = of_message(&message).into_iter().find(|item| item["id"] == id).ok_or(MISSING)?;
    Ok((message, item))
}

pub async fn of_chat(caller: &Caller, chat: &Chat) -> Result<Vec<Value>> {
    let all = PageRequest { after: None, limit: i32::MAX as usize };
    let messages = caller.store().messages(chat, true, Order::Asc, all).await?.data;
    Ok(messages
        .iter()
        .filter(|message| message.status != MessageStatus::Streaming)
        .flat_map(of_message)
        .collect())
}

pub fn of_message(message: &Message) -> Vec<Value> {
    let Message { id, role, content, details, .. } = message;
    match role {
        Role::Tool => {
            let output = if details.attachments.is_empty() { json!(content) } else { input_parts(message) };
            vec![
                json!({"type": "function_call_output", "id": id, "status": "completed", "call_id": details.tool_call_id, "output": output}),
            ]
        }
        Role::User | Role::System => {
            vec![
                json!({"type": "message", "id": id, "status": "completed", "role": role, "content": input_parts(message)}),
            ]
        }
        Role::Assistant => {
            let is_whole =
                matches!(details.finish_reason, None | Some(FinishReason::Stop | FinishReason::ToolCalls));
            let said = (!content.is_empty() || details.tool_calls.is_empty()).then(|| {
                let mut part = text_part(&answer::text_of(content, details));
                part["annotations"] = super::notes::annotations(details).into();
                assistant_item(*id, if is_whole { "completed" } else { "incomplete" }, json!([part]))
            });
            said.into_iter().chain(details.tool_calls.iter().map(|call| call_item(*id, call))).collect()
        }
    }
}

fn input_parts(Message { content, details, .. }: &Message) -> Value {
    let text = (!content.is_empty()).then(|| json!({"type": "input_text", "text": content}));
    text.into_iter().chain(details.attachments.iter().map(file_part)).collect()
}

/// The id is made from the ask's, so that it stays the same if an attempt fails while the model is thinking.
pub fn reasoning_item(ask: AskId, summary: Value) -> Value {
    json!({"type": "reasoning", "id": ask.to_string().replace("ask_", "rs_"), "summary": summary})
}

pub fn summary_part(text: &str) -> Value {
    json!({"type": "summary_text", "text": text})
}

pub fn assistant_item(id: MessageId, status: &str, parts: Value) -> Value {
    json!({"type": "message", "id": id, "status": status, "role": "assistant", "content": parts})
}

pub fn text_part(text: &str) -> Value {
    json!({"type": "output_text", "text": text, "annotations": [], "logprobs": []})
}

fn call_item(message: MessageId, call: &ToolCall) -> Value {
    json!({
        "type": "function_call",
        "id": format!("{}_{}", message.to_string().replace("msg_", "fc_"), call.id),
        "status": "completed",
        "call_id": call.id,
        "name": call.name,
        "arguments": content::arguments_text(call),
    })
}

fn file_part(file: &File) -> Value {
    match file.media() {
        Some(Media::Image) => {
            json!({"type": "input_image", "file_id": file.id, "image_url": null, "detail": "auto"})
        }
        _ => json!({"type": "input_file", "file_id": file.id, "filename": file.filename}),
    }
}
