//! The wire format of Anthropic's Messages API.

use serde_json::{Value, json};

use super::{
    Decoder, alternating_turns, arguments_of, base64, claude, count, decoder::add_source, description_of,
    items, schema, tools_or_stand_ins, unless_blank, unless_empty, without_nulls,
};
use crate::{
    Attachment, Error, Feature, Media, Message, Reply, Tool, ToolCall, ToolChoice, Usage, fit::Fitted, http,
};

const VERTEX_VERSION: &str = "vertex-2023-10-16";

pub(super) fn request(fitted: &Fitted) -> (String, Value) {
    let request = &fitted.request;
    let tool = |tool: Tool| {
        without_nulls(
            json!({"name": tool.name, "description": description_of(&tool), "input_schema": tool.parameters}),
        )
    };
    let tools = unless_empty(tools_or_stand_ins(request).into_iter().map(tool));
    let format = |wanted| json!({"type": "json_schema", "schema": schema::for_claude(wanted)});
    let output = without_nulls(
        json!({"format": request.schema.as_ref().map(format), "effort": claude::effort(fitted)}),
    );
    let mut system: Vec<_> = request.instructions.iter().map(|instruction| text(instruction)).collect();
    let mut messages = alternating_turns(request, ("assistant", "content"), text, blocks);
    let turn_ends = request
        .cache
        .turns_to_mark(&mut messages)
        .filter_map(|turn| turn["content"].as_array_mut()?.last_mut());
    for block in system[..request.cache.instructions].last_mut().into_iter().chain(turn_ends) {
        block["cache_control"] = claude::cache_control();
    }
    let body = json!({
        "model": request.model,
        "stream": request.streams,
        "max_tokens": request.params.max_tokens,
        "system": unless_empty(system),
        "messages": messages,
        "temperature": request.params.temperature,
        "top_p": request.params.top_p,
        "stop_sequences": request.params.stop,
        "thinking": claude::thinking(fitted),
        "tool_choice": (!tools.is_null()).then(|| tool_choice(fitted)),
        "tools": tools,
        "output_config": (output != json!({})).then_some(output),
    });
    ("/messages".into(), body)
}

/// Vertex has the model in the route, and the version in the body.
pub(super) fn request_on_vertex(fitted: &Fitted) -> (String, Value) {
    let (_, mut body) = request(fitted);
    body["model"] = Value::Null;
    body["anthropic_version"] = VERTEX_VERSION.into();
    let model = http::escaped(fitted.request.model.as_deref().unwrap_or_default()).replace("%40", "@");
    let method = if fitted.request.streams { "streamRawPredict" } else { "rawPredict" };
    (format!("/publishers/anthropic/models/{model}:{method}"), body)
}

fn tool_choice(Fitted { request, profile, .. }: &Fitted) -> Value {
    let is_single = request.tool_use.is_single && profile.takes(Feature::SingleTool);
    let mut choice = match &request.tool_use.choice {
        _ if request.tools.is_empty() => return json!({"type": "none"}),
        ToolChoice::Auto if !is_single => return Value::Null,
        ToolChoice::Auto => json!({"type": "auto"}),
        ToolChoice::Required => json!({"type": "any"}),
        ToolChoice::Named(name) => json!({"type": "tool", "name": name}),
    };
    if is_single {
        choice["disable_parallel_tool_use"] = true.into();
    }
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

pub(super) fn read(decoder: &mut Decoder, event: &Value, reply: &mut Reply) -> Result<(), Error> {
    let index = event["index"].as_u64().unwrap_or(0);
    let delta = &event["delta"];
    match event["type"].as_str().unwrap_or_default() {
        "message_start" => read_summary(decoder, &event["message"], &event["message"]["usage"], reply)?,
        "content_block_start" => read_block(decoder, index, &event["content_block"], reply),
        "content_block_delta" => {
            reply.text.extend(delta["text"].as_str());
            add_source(reply, &delta["citation"]);
            // A tool that Anthropic runs itself streams its input too.
            decoder.signs_of_work += usize::from(delta["partial_json"].is_string());
            read_thought(decoder, index, delta, reply);
            if let Some(more) = delta["partial_json"].as_str()
                && decoder.calls.contains_key(&index)
            {
                decoder.extend_call(index, None, None, more);
            }
        }
        "message_delta" => read_summary(decoder, delta, &event["usage"], reply)?,
        "message_stop" => {
            decoder.is_whole = true;
            decoder.is_over = true;
        }
        // A reply that is not streamed arrives as one event of this type.
        "message" => {
            for (index, block) in (0..).zip(items(&event["content"])) {
                read_block(decoder, index, block, reply);
            }
            read_summary(decoder, event, &event["usage"], reply)?;
            decoder.is_whole = true;
        }
        _ => {}
    }
    Ok(())
}

fn read_block(decoder: &mut Decoder, index: u64, block: &Value, reply: &mut Reply) {
    match block["type"].as_str().unwrap_or_default() {
        "text" => {
            reply.text.extend(block["text"].as_str());
            items(&block["citations"]).for_each(|cited| add_source(reply, cited));
        }
        "thinking" => read_thought(decoder, index, block, reply),
        "redacted_thinking" => decoder.keep_block(index, block.clone()),
        "tool_use" => {
            // In a stream the input here is an empty placeholder.
            let has_input = block["input"].as_object().is_some_and(|input| !input.is_empty());
            let input = if has_input { block["input"].to_string() } else { String::new() };
            decoder.extend_call(index, block["id"].as_str(), block["name"].as_str(), &input);
        }
        "" => {}
        other => reply.leave_out(other),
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

fn read_summary(
    decoder: &mut Decoder,
    message: &Value,
    counts: &Value,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.name_model(message["model"].as_str());

    // The counts are running totals, and each event may carry only some of them, or zeros for the others.
    let mut latest = |name: &str| {
        if count(&counts[name]).is_some_and(|tokens| tokens > 0) {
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
    reply.finish_with(message["stop_reason"].as_str())
}
