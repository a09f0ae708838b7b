//! The wire format of OpenAI's chat completions, which many other servers imitate.

mod read;
mod think_tags;
mod usage;

pub(super) use read::read;
use serde_json::{Value, json};
pub(super) use think_tags::ThinkTags;
pub(crate) use think_tags::separate_unopened_reasoning;
pub(super) use usage::read_usage;

use super::{
    arguments_of, base64, claude, data_uri, description_of, responses, schema, unless_blank, unless_empty,
    without_nulls,
};
use crate::{
    Attachment, Feature, Media, Message, Request, Tool, ToolCall, ToolChoice,
    fit::Fitted,
    profile::{Caching, Profile, Quirk},
};

/// The type of the item in a message's `echo` that holds one tool call's `extra_content`.
const CALL_EXTRA: &str = "tool_call_extra";

pub(super) fn request(fitted: &Fitted) -> (String, Value) {
    let Fitted { request, profile, .. } = fitted;
    let params = &request.params;
    let seed = if profile.has(Quirk::MistralNames) { "random_seed" } else { "seed" };
    let counts_tokens = request.streams && profile.takes(Feature::StreamOptions);
    let tool = |tool| json!({"type": "function", "function": function(tool, request)});
    let choice = match &request.tool_use.choice {
        ToolChoice::Auto => Value::Null,
        ToolChoice::Required => "required".into(),
        ToolChoice::Named(name) => json!({"type": "function", "function": {"name": name}}),
    };
    let format = match &request.schema {
        Some(wanted) => Some(json!({"type": "json_schema", "json_schema": named_schema(wanted)})),
        None => fitted.uses_json_mode.then(|| json!({"type": "json_object"})),
    };
    let mut body = json!({
        "model": request.model,
        "stream": request.streams,
        "stream_options": counts_tokens.then(|| json!({"include_usage": true})),
        "temperature": params.temperature,
        "top_p": params.top_p,
        "stop": params.stop,
        seed: params.seed,
        "presence_penalty": params.presence_penalty,
        "frequency_penalty": params.frequency_penalty,
        "reasoning_effort": params.reasoning_effort,
        "verbosity": params.verbosity,
        max_tokens_name(profile): params.max_tokens,
        "tool_choice": choice,
        "parallel_tool_calls": parallel_tool_calls(fitted),
        "response_format": format,
        "prompt_cache_key": request.cache.key,
        "prompt_cache_options": cache_options(fitted),
    });
    // These two are large, and the macro would copy them.
    body["tools"] = unless_empty(request.tools.iter().map(tool));
    body["messages"] = messages(fitted).into();
    ("/chat/completions".into(), body)
}

fn max_tokens_name(profile: &Profile) -> &'static str {
    let wants_new_name = profile.has(Quirk::NewMaxTokensName) || !profile.takes(Feature::MaxTokens);
    if wants_new_name && profile.takes(Feature::MaxCompletionTokens) {
        "max_completion_tokens"
    } else {
        "max_tokens"
    }
}

pub(super) fn function(tool: &Tool, request: &Request) -> Value {
    let Tool { name, parameters, .. } = tool;
    let strict = (request.tool_use.strict.contains(name) && schema::is_strict(parameters)).then_some(true);
    without_nulls(
        json!({"name": name, "description": description_of(tool), "parameters": parameters, "strict": strict}),
    )
}

pub(super) fn named_schema(wanted: &Value) -> Value {
    json!({"name": "answer", "schema": wanted, "strict": schema::is_strict(wanted)})
}

pub(super) fn parallel_tool_calls(Fitted { request, profile, .. }: &Fitted) -> Option<bool> {
    (request.tool_use.is_single && profile.takes(Feature::SingleTool)).then_some(false)
}

/// Left to itself, such a model pays to cache every whole prompt. That is right only for a conversation.
pub(super) fn cache_options(Fitted { request, profile, .. }: &Fitted) -> Option<Value> {
    let would_be_wasted = profile.caching == Caching::KeyAndMarks && !request.cache.conversation;
    (would_be_wasted && request.is_cacheable()).then(|| json!({"mode": "explicit"}))
}

/// Returns the instructions as parts of the type `kind`, with a mark after those that will come again.
pub(super) fn marked_instructions(Fitted { request, profile, .. }: &Fitted, kind: &str) -> Option<Value> {
    let (repeated, others) = request.instructions.split_at(request.cache.instructions);
    if repeated.is_empty() {
        return None;
    }
    let mut first = json!({"type": kind, "text": repeated.join("\n\n")});
    match profile.caching {
        Caching::KeyAndMarks => first["prompt_cache_breakpoint"] = json!({"mode": "explicit"}),
        _ => first["cache_control"] = claude::cache_control(),
    }
    let rest = (!others.is_empty()).then(|| json!({"type": kind, "text": others.join("\n\n")}));
    Some([first].into_iter().chain(rest).collect())
}

fn messages(fitted: &Fitted) -> Vec<Value> {
    let Fitted { request, profile, .. } = fitted;
    let mut messages = Vec::with_capacity(request.messages.len() + 1);
    // Many chat templates take only one system message.
    if !request.instructions.is_empty() {
        let content =
            marked_instructions(fitted, "text").unwrap_or_else(|| request.instructions.join("\n\n").into());
        messages.push(json!({"role": "system", "content": content}));
    }
    messages.extend(request.messages.iter().map(|next| message(profile, next)));
    if profile.caching == Caching::Marks {
        request.cache.turns_to_mark(&mut messages).for_each(mark_for_cache);
    }
    messages
}

fn mark_for_cache(message: &mut Value) {
    let content = &mut message["content"];
    if content.as_str().and_then(unless_blank).is_some() {
        *content = json!([{"type": "text", "text": content}]);
    }
    if let Some(last) = content.as_array_mut().and_then(|parts| parts.last_mut()) {
        last["cache_control"] = claude::cache_control();
    }
}

fn message(profile: &Profile, message: &Message) -> Value {
    match message {
        Message::User { text, attachments } if attachments.is_empty() => {
            json!({"role": "user", "content": text})
        }
        Message::User { text, attachments } => {
            let text = unless_blank(text).map(|text| json!({"type": "text", "text": text}));
            let files = attachments.iter().map(|file| part(profile, file));
            json!({"role": "user", "content": text.into_iter().chain(files).collect::<Value>()})
        }
        Message::Assistant { text, tool_calls, .. } if tool_calls.is_empty() => {
            json!({"role": "assistant", "content": text})
        }
        Message::Assistant { text, reasoning, tool_calls, echo } => {
            // DeepSeek refuses a tool round without its reasoning, and the strict vendors refuse one with it.
            let wants_reasoning = profile.has(Quirk::NeedsPastReasoning)
                || (profile.has(Quirk::TakesPastReasoning) && !reasoning.is_empty());
            let details = echo.iter().filter(|item| item["type"] != CALL_EXTRA && !responses::is_item(item));
            without_nulls(json!({
                "role": "assistant",
                "content": text,
                "tool_calls": tool_calls.iter().enumerate().map(|(place, call)| tool_call(place, call, echo)).collect::<Value>(),
                "reasoning_content": wants_reasoning.then_some(reasoning),
                "reasoning": (wants_reasoning && profile.has(Quirk::TakesPastReasoningField)).then_some(reasoning),
                "reasoning_details": unless_empty(details.cloned()),
            }))
        }
        Message::Tool { call_id, text, .. } => {
            json!({"role": "tool", "tool_call_id": call_id, "content": text})
        }
    }
}

/// Gemini keeps its signature in `extra_content`, and refuses a round that comes back without it.
fn tool_call(place: usize, call: &ToolCall, echo: &[Value]) -> Value {
    let extra = echo.iter().find(|item| item["type"] == CALL_EXTRA && item["call"] == place);
    without_nulls(json!({
        "id": call.id,
        "type": "function",
        "function": {"name": call.name, "arguments": arguments_of(call).to_string()},
        "extra_content": extra.map(|item| &item["extra_content"]),
    }))
}

fn part(profile: &Profile, file: &Attachment) -> Value {
    match file.media {
        Media::Image => json!({"type": "image_url", "image_url": {"url": data_uri(file)}}),
        Media::Pdf if profile.has(Quirk::MistralNames) => {
            json!({"type": "document_url", "document_url": data_uri(file)})
        }
        Media::Pdf => {
            json!({"type": "file", "file": {"filename": file.filename, "file_data": data_uri(file)}})
        }
        Media::Audio => audio(file),
    }
}

pub(super) fn audio(file: &Attachment) -> Value {
    json!({"type": "input_audio", "input_audio": {"data": base64(file), "format": file.format()}})
}
