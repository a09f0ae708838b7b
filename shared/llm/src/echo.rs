//! The built-in provider, for trying askd with no model.

use serde_json::json;

use crate::{FinishReason, Message, Reply, Request, ToolCall};

/// Repeats the question. A question that is itself a query goes to a tool that takes `sql`, so that a
/// datasource can be tried too.
pub(crate) fn reply(request: &Request) -> Reply {
    let last = request.messages.last();
    let reply =
        Reply { finish_reason: Some(FinishReason::Stop), model: Some("echo".into()), ..Reply::default() };
    let text = last.map_or("", Message::text);
    let is_query = text
        .split_whitespace()
        .next()
        .is_some_and(|word| ["select", "with"].contains(&&*word.to_lowercase()));
    match (last, request.tools.iter().find(|tool| tool.parameters["required"] == json!(["sql"]))) {
        (Some(Message::Tool { is_error: false, .. }), Some(_)) => {
            Reply { text: "echo: here is what the query gave.".into(), ..reply }
        }
        (Some(Message::User { .. }), Some(tool)) if is_query => {
            let call =
                ToolCall { id: ToolCall::new_id(), name: tool.name.clone(), arguments: json!({"sql": text}) };
            Reply { tool_calls: vec![call], finish_reason: Some(FinishReason::ToolCalls), ..reply }
        }
        _ => Reply { text: format!("echo: {text}"), ..reply },
    }
}
