//! The wire format of Amazon Bedrock's Converse API.

use serde_json::{Value, json};

use super::{
    Decoder, alternating_turns, arguments_of, base64, claude, count, decoder::add_source, description_of,
    items, schema, tools_or_stand_ins, unless_blank, unless_empty, without_nulls,
};
use crate::{Attachment, Error, Media, Message, Reply, Tool, ToolCall, ToolChoice, Usage, fit::Fitted, http};

pub(super) fn request(fitted: &Fitted) -> (String, Value) {
    let request = &fitted.request;
    let model = request.model.as_deref().unwrap_or_default();
    let params = &request.params;
    let tool = |tool: Tool| {
        let spec = json!({"name": tool.name, "description": description_of(&tool), "inputSchema": {"json": tool.parameters}});
        json!({"toolSpec": without_nulls(spec)})
    };
    let tools = unless_empty(tools_or_stand_ins(request).into_iter().map(tool));
    let format = |wanted| {
        let structure =
            json!({"jsonSchema": {"name": "answer", "schema": schema::for_claude(wanted).to_string()}});
        json!({"textFormat": {"type": "json_schema", "structure": structure}})
    };
    let choice = match &request.tool_use.choice {
        ToolChoice::Auto => None,
        ToolChoice::Required => Some(json!({"any": {}})),
        ToolChoice::Named(name) => Some(json!({"tool": {"name": name}})),
    };
    let mut system: Vec<_> = request.instructions.iter().map(|instruction| text(instruction)).collect();
    if request.cache.instructions > 0 {
        system.insert(request.cache.instructions, cache_point());
    }
    let mut files = 0;
    let mut messages =
        alternating_turns(request, ("assistant", "content"), text, |message| blocks(message, &mut files));
    for content in
        request.cache.turns_to_mark(&mut messages).filter_map(|turn| turn["content"].as_array_mut())
    {
        content.push(cache_point());
    }
    let claudes_own = |thinking| {
        let output = claude::effort(fitted).map(|effort| json!({"effort": effort}));
        without_nulls(json!({"thinking": thinking, "output_config": output}))
    };
    let body = json!({
        "system": unless_empty(system),
        "messages": messages,
        "inferenceConfig": without_nulls(json!({
            "maxTokens": params.max_tokens,
            "temperature": params.temperature,
            "topP": params.top_p,
            "stopSequences": params.stop,
        })),
        "toolConfig": (!tools.is_null()).then(|| without_nulls(json!({"tools": tools, "toolChoice": choice}))),
        "outputConfig": request.schema.as_ref().map(format),
        "additionalModelRequestFields": claude::thinking(fitted).map(claudes_own),
    });
    let method = if request.streams { "converse-stream" } else { "converse" };
    (format!("/model/{}/{method}", http::escaped(model)), body)
}

fn cache_point() -> Value {
    json!({"cachePoint": {"type": "default"}})
}

fn text(text: &str) -> Value {
    json!({"text": text})
}

fn blocks(message: &Message, files: &mut usize) -> Vec<Value> {
    let message_text = unless_blank(message.text());
    match message {
        // A document needs a text beside it.
        Message::User { attachments, .. } => attachments
            .iter()
            .map(|attachment| file(attachment, files))
            .chain([text(message_text.unwrap_or("See the attachment."))])
            .collect(),
        Message::Assistant { tool_calls, echo, .. } => {
            let call = |call: &ToolCall| json!({"toolUse": {"toolUseId": call.id, "name": call.name, "input": arguments_of(call)}});
            let thoughts = echo.iter().map(|thought| {
                let mut thought = thought.clone();
                // Models other than Claude sign nothing, and refuse the field.
                if let Some(Value::Object(fields)) = thought.get_mut("reasoningText") {
                    fields.retain(|name, value| name != "signature" || value != "");
                }
                json!({"reasoningContent": thought})
            });
            thoughts.chain(message_text.map(text)).chain(tool_calls.iter().map(call)).collect()
        }
        Message::Tool { call_id, text: output, is_error, .. } => {
            let result = json!({"toolUseId": call_id, "content": [text(unless_blank(output).unwrap_or("(No output.)"))], "status": is_error.then_some("error")});
            vec![json!({"toolResult": without_nulls(result)})]
        }
    }
}

fn file(file: &Attachment, files: &mut usize) -> Value {
    let mut block = json!({"format": file.format(), "source": {"bytes": base64(file)}});
    *files += 1;
    match file.media {
        Media::Image => json!({"image": block}),
        Media::Audio => json!({"audio": block}),
        Media::Pdf => {
            // A name may hold only letters, digits and single spaces, and no two in a request may be alike.
            let words =
                file.filename.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
            block["name"] = format!("{:.150} ({files})", words.collect::<Vec<_>>().join("-")).trim().into();
            json!({"document": block})
        }
    }
}

pub(super) fn read(decoder: &mut Decoder, name: &str, event: &Value, reply: &mut Reply) -> Result<(), Error> {
    let index = event["contentBlockIndex"].as_u64().unwrap_or(0);
    match name {
        "contentBlockStart" => read_block(decoder, index, &event["start"], reply),
        "contentBlockDelta" => read_block(decoder, index, &event["delta"], reply),
        // A reply that is not streamed has no event name.
        "" => {
            for (index, block) in (0..).zip(items(&event["output"]["message"]["content"])) {
                read_block(decoder, index, block, reply);
            }
        }
        _ => {}
    }
    reply.finish_with(event["stopReason"].as_str())?;
    decoder.is_whole = reply.finish_reason.is_some();
    if event["usage"].is_object() {
        let counted = |name: &str| count(&event["usage"][name]).unwrap_or(0);
        let [fresh, read, written, output] =
            ["inputTokens", "cacheReadInputTokens", "cacheWriteInputTokens", "outputTokens"].map(counted);
        reply.usage = Some(Usage::adding_cache(fresh, read, written, output));
        decoder.is_over = decoder.is_whole;
    }
    Ok(())
}

/// Reads a whole content block, or a streamed piece of one.
fn read_block(decoder: &mut Decoder, index: u64, block: &Value, reply: &mut Reply) {
    reply.text.extend(block["text"].as_str());
    let cited = &block["citationsContent"];
    reply.text.extend(items(&cited["content"]).filter_map(|part| part["text"].as_str()));
    items(&cited["citations"]).chain([&block["citation"]]).for_each(|cited| add_source(reply, cited));
    for part in ["image", "video", "audio"].into_iter().filter(|part| block.get(part).is_some()) {
        reply.leave_out(part);
    }
    let call = &block["toolUse"];
    if call.is_object() {
        let input = if call["input"].is_object() {
            call["input"].to_string()
        } else {
            call["input"].as_str().unwrap_or_default().into()
        };
        decoder.extend_call(index, call["toolUseId"].as_str(), call["name"].as_str(), &input);
    }
    let thought = &block["reasoningContent"];
    if let Some(more) = thought["redactedContent"].as_str() {
        decoder.extend_block(index, || json!({"redactedContent": ""}), "/redactedContent", more);
    }
    let thought = thought.get("reasoningText").unwrap_or(thought);
    reply.reasoning.extend(thought["text"].as_str());
    for (field, path) in [("text", "/reasoningText/text"), ("signature", "/reasoningText/signature")] {
        if let Some(more) = thought[field].as_str() {
            decoder.extend_block(
                index,
                || json!({"reasoningText": {"text": "", "signature": ""}}),
                path,
                more,
            );
        }
    }
}
