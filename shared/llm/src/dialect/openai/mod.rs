//! The wire format of OpenAI's chat completions, which many other servers imitate.

mod read;
mod think_tags;

pub(super) use read::read;
use serde_json::{Value, json};
pub(super) use think_tags::ThinkTags;

use super::{arguments_of, base64, schema, unless_blank, unless_empty, without_nulls};
use crate::{Attachment, Kind, Media, Message, Params, Request, Tool, ToolCall, ToolChoice};

pub(super) fn request(kind: Kind, request: &Request) -> (String, Value) {
    let mut instructions = request.instructions.clone();
    let mut body = json!(Params { max_tokens: None, extra: None, ..request.params.clone() });
    body["model"] = request.model.clone().into();
    body["stream"] = request.streams.into();
    // Mistral counts tokens unasked, and refuses fields that it does not know.
    if request.streams && kind != Kind::Mistral {
        body["stream_options"] = json!({"include_usage": true});
    }
    // OpenAI's reasoning models refuse the name that everyone else uses.
    body[if kind == Kind::Openai { "max_completion_tokens" } else { "max_tokens" }] =
        request.params.max_tokens.into();
    body["tools"] = unless_empty(request.tools.iter().map(|declared| tool(declared, request)));
    body["tool_choice"] = match &request.tool_use.choice {
        ToolChoice::Auto => Value::Null,
        ToolChoice::Required => "required".into(),
        ToolChoice::Named(name) => json!({"type": "function", "function": {"name": name}}),
    };
    body["parallel_tool_calls"] = request.tool_use.is_single.then_some(false).into();
    body["response_format"] = match &request.schema {
        None => Value::Null,
        Some(wanted) if kind == Kind::Deepseek => {
            instructions.push(schema::instruction(wanted));
            json!({"type": "json_object"})
        }
        Some(wanted) => {
            json!({"type": "json_schema", "json_schema": {"name": "answer", "schema": wanted, "strict": schema::is_strict(wanted)}})
        }
    };

    let mut messages: Vec<_> =
        instructions.iter().map(|text| json!({"role": "system", "content": text})).collect();
    for next in &request.messages {
        // A tool round that was interrupted has no answer, and Mistral refuses a question right after it.
        if kind == Kind::Mistral
            && matches!(next, Message::User { .. })
            && messages.last().is_some_and(|last| last["role"] == "tool")
        {
            messages.push(json!({"role": "assistant", "content": "(Interrupted.)"}));
        }
        messages.push(message(kind, next));
    }
    body["messages"] = messages.into();
    ("/chat/completions".into(), body)
}

fn tool(Tool { name, description, parameters }: &Tool, request: &Request) -> Value {
    let strict = (request.tool_use.strict.contains(name) && schema::is_strict(parameters)).then_some(true);
    let function =
        json!({"name": name, "description": description, "parameters": parameters, "strict": strict});
    json!({"type": "function", "function": without_nulls(function)})
}

fn message(kind: Kind, message: &Message) -> Value {
    match message {
        Message::User { text, attachments } if attachments.is_empty() => {
            json!({"role": "user", "content": text})
        }
        Message::User { text, attachments } => {
            let text = unless_blank(text).map(|text| json!({"type": "text", "text": text}));
            json!({"role": "user", "content": text.into_iter().chain(attachments.iter().map(|file| part(kind, file))).collect::<Value>()})
        }
        Message::Assistant { text, tool_calls, .. } if tool_calls.is_empty() => {
            json!({"role": "assistant", "content": text})
        }
        Message::Assistant { text, reasoning, tool_calls, echo } => {
            let call = |call: &ToolCall| json!({"id": call.id, "type": "function", "function": {"name": call.name, "arguments": arguments_of(call).to_string()}});
            // DeepSeek refuses a tool round without its reasoning, and the strict vendors refuse one with it.
            let wants_reasoning =
                kind == Kind::Deepseek || (kind.accepts_any_model() && !reasoning.is_empty());
            without_nulls(json!({
                "role": "assistant",
                "content": text,
                "tool_calls": tool_calls.iter().map(call).collect::<Value>(),
                "reasoning_content": wants_reasoning.then_some(reasoning),
                "reasoning": (wants_reasoning && kind == Kind::Ollama).then_some(reasoning),
                "reasoning_details": unless_empty(echo.iter().cloned()),
            }))
        }
        Message::Tool { call_id, text, .. } => {
            json!({"role": "tool", "tool_call_id": call_id, "content": text})
        }
    }
}

fn part(kind: Kind, file: &Attachment) -> Value {
    let uri = || format!("data:{};base64,{}", file.media_type, base64(file));
    match file.media {
        Media::Image => json!({"type": "image_url", "image_url": {"url": uri()}}),
        Media::Pdf if kind == Kind::Mistral => json!({"type": "document_url", "document_url": uri()}),
        Media::Pdf => json!({"type": "file", "file": {"filename": file.filename, "file_data": uri()}}),
        Media::Audio => {
            json!({"type": "input_audio", "input_audio": {"data": base64(file), "format": file.format()}})
        }
    }
}
