//! The wire format of Anthropic's Messages API.

use serde_json::{Value, json};

use super::{
    Decoder, alternating_turns, arguments_of, base64, claude_limits, count, schema, tools_or_stand_ins,
    unless_blank, unless_empty,
};
use crate::{Attachment, FinishReason, Media, Message, Reply, Request, Tool, ToolCall, ToolChoice, Usage};

pub(super) fn request(request: &Request) -> (String, Value) {
    let (max_tokens, thinking) = claude_limits(request);
    let tool = |tool: Tool| json!({"name": tool.name, "description": tool.description, "input_schema": tool.parameters});
    let tools = unless_empty(tools_or_stand_ins(request).into_iter().map(tool));
    let format = |wanted| json!({"format": {"type": "json_schema", "schema": schema::for_claude(wanted)}});
    // Claude refuses these two while it thinks.
    let temperature = if thinking.is_none() { request.params.temperature } else { None };
    let top_p = if thinking.is_none() { request.params.top_p } else { None };
    let body = json!({
        "model": request.model,
        "stream": request.streams,
        "max_tokens": max_tokens,
        "system": unless_empty(request.instructions.iter().map(|instruction| text(instruction))),
        "messages": alternating_turns(request, ("assistant", "content"), text, blocks),
        "temperature": temperature,
        "top_p": top_p,
        "stop_sequences": request.params.stop,
        "thinking": thinking,
        "tool_choice": (!tools.is_null()).then(|| tool_choice(request)),
        "tools": tools,
        "output_config": request.schema.as_ref().map(format),
    });
    ("/messages".into(), body)
}

fn tool_choice(request: &Request) -> Value {
    let mut choice = match &request.tool_use.choice {
        _ if request.tools.is_empty() => return json!({"type": "none"}),
        ToolChoice::Auto if !request.tool_use.is_single => return Value::Null,
        ToolChoice::Auto => json!({"type": "auto"}),
        ToolChoice::Required => json!({"type": "any"}),
        ToolChoice::Named(name) => json!({"type": "tool", "name": name}),
    };
    choice["disable_parallel_tool_use"] = request.tool_use.is_single.into();
    choice
}

fn text(text: &str) -> Value {
    json!({"type": "text", "text": text})
}

fn blocks(message: &Message) -> Vec<Value> {
    let message_text = unless_blank(message.text()).map(text);
    match message {
        Message::User { attachments, .. } => attachments.iter().map(file).chain(message_text).collect(),
        Message::Assistant { tool_calls, echo, .. } => {
            let call = |call: &ToolCall| json!({"type": "tool_use", "id": call.id, "name": call.name, "input": arguments_of(call)});
            echo.iter().cloned().chain(message_text).chain(tool_calls.iter().map(call)).collect()
        }
        Message::Tool { call_id, text, is_error, .. } => {
            vec![
                json!({"type": "tool_result", "tool_use_id": call_id, "content": text, "is_error": is_error}),
            ]
        }
    }
}

fn file(file: &Attachment) -> Value {
    let kind = if file.media == Media::Image { "image" } else { "document" };
    json!({"type": kind, "source": {"type": "base64", "media_type": file.media_type, "data": base64(file)}})
}

pub(super) fn read(decoder: &mut Decoder, event: &Value, reply: &mut Reply) {
    let index = event["index"].as_u64().unwrap_or(0);
    let delta = &event["delta"];
    match event["type"].as_str().unwrap_or_default() {
        "message_start" => read_summary(decoder, &event["message"], &event["message"]["usage"], reply),
        "content_block_start" => read_block(decoder, index, &event["content_block"], reply),
        "content_block_delta" => {
            reply.text.extend(delta["text"].as_str());
            read_thought(decoder, index, delta, reply);
            if let Some(more) = delta["partial_json"].as_str()
                && decoder.calls.contains_key(&index)
            {
                decoder.extend_call(index, None, None, more);
            }
        }
        "message_delta" => read_summary(decoder, delta, &event["usage"], reply),
        "message_stop" => {
            decoder.is_whole = true;
            decoder.is_over = true;
        }
        // A reply that is not streamed arrives as one event of this type.
        "message" => {
            let blocks = event["content"].as_array().into_iter().flatten();
            for (index, block) in (0..).zip(blocks) {
                read_block(decoder, index, block, reply);
            }
            read_summary(decoder, event, &event["usage"], reply);
            decoder.is_whole = true;
        }
        _ => {}
    }
}

fn read_block(decoder: &mut Decoder, index: u64, block: &Value, reply: &mut Reply) {
    match block["type"].as_str().unwrap_or_default() {
        "text" => reply.text.extend(block["text"].as_str()),
        "thinking" => read_thought(decoder, index, block, reply),
        "redacted_thinking" => decoder.keep_block(index, block.clone()),
        "tool_use" => {
            // In a stream the input here is an empty placeholder.
            let has_input = block["input"].as_object().is_some_and(|input| !input.is_empty());
            let input = if has_input { block["input"].to_string() } else { String::new() };
            decoder.extend_call(index, block["id"].as_str(), block["name"].as_str(), &input);
        }
        _ => {}
    }
}

fn read_thought(decoder: &mut Decoder, index: u64, piece: &Value, reply: &mut Reply) {
    reply.reasoning.extend(piece["thinking"].as_str());
    for path in ["/thinking", "/signature"] {
        if let Some(more) = piece.pointer(path).and_then(Value::as_str) {
            decoder.extend_block(
                index,
                || json!({"type": "thinking", "thinking": "", "signature": ""}),
                path,
                more,
            );
        }
    }
}

fn read_summary(decoder: &mut Decoder, message: &Value, counts: &Value, reply: &mut Reply) {
    reply.name_model(message["model"].as_str());
    reply.finish_reason = message["stop_reason"].as_str().map(finish_reason).or(reply.finish_reason);
    // The counts are running totals, and each event may carry only some of them.
    let mut latest = |name: &str| {
        if counts[name].is_u64() {
            decoder.counts[name] = counts[name].clone();
        }
        count(&decoder.counts[name]).unwrap_or(0)
    };
    let [fresh, read, written, output] =
        ["input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens", "output_tokens"]
            .map(&mut latest);
    if counts.is_object() {
        let reasoning_tokens = count(&counts["output_tokens_details"]["thinking_tokens"]).unwrap_or(0);
        reply.usage = Some(Usage { reasoning_tokens, ..Usage::adding_cache(fresh, read, written, output) });
    }
}

/// Bedrock's stop reasons are these and a few more.
pub(super) fn finish_reason(stop_reason: &str) -> FinishReason {
    match stop_reason {
        "max_tokens" | "model_context_window_exceeded" => FinishReason::Length,
        "refusal" | "guardrail_intervened" | "content_filtered" => FinishReason::ContentFilter,
        _ => FinishReason::Stop,
    }
}
