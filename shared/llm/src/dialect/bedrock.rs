//! The wire format of Amazon Bedrock's Converse API.

use serde_json::{Value, json};

use super::{
    Decoder, alternating_turns, anthropic::finish_reason, arguments_of, base64, claude_limits, count, schema,
    tools_or_stand_ins, unless_blank, unless_empty, without_nulls,
};
use crate::{Attachment, Error, Media, Message, Reply, Request, Tool, ToolCall, ToolChoice, Usage, http};

pub(super) fn request(request: &Request) -> (String, Value) {
    let model = request.model.as_deref().unwrap_or_default();
    let params = &request.params;
    let (claude_max_tokens, thinking) = claude_limits(request);
    let thinking = if model.contains("anthropic.") { thinking } else { None };
    // Claude refuses these two while it thinks.
    let temperature = if thinking.is_none() { params.temperature } else { None };
    let top_p = if thinking.is_none() { params.top_p } else { None };
    let tool = |tool: Tool| json!({"toolSpec": {"name": tool.name, "description": tool.description, "inputSchema": {"json": tool.parameters}}});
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
    let mut files = 0;
    let body = json!({
        "system": unless_empty(request.instructions.iter().map(|instruction| text(instruction))),
        "messages": alternating_turns(request, ("assistant", "content"), text, |message| blocks(message, &mut files)),
        "inferenceConfig": without_nulls(json!({
            "maxTokens": params.max_tokens.or(thinking.as_ref().map(|_| claude_max_tokens)),
            "temperature": temperature,
            "topP": top_p,
            "stopSequences": params.stop,
        })),
        "toolConfig": (!tools.is_null()).then(|| without_nulls(json!({"tools": tools, "toolChoice": choice}))),
        "outputConfig": request.schema.as_ref().map(format),
        "additionalModelRequestFields": thinking.map(|thinking| json!({"thinking": thinking})),
    });
    let method = if request.streams { "converse-stream" } else { "converse" };
    (format!("/model/{}/{method}", http::escaped(model)), body)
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
            let result = json!({"toolUseId": call_id, "content": [text(output)], "status": is_error.then_some("error")});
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
            let blocks = event["output"]["message"]["content"].as_array().into_iter().flatten();
            for (index, block) in (0..).zip(blocks) {
                read_block(decoder, index, block, reply);
            }
        }
        _ => {}
    }
    if let Some(reason) = event["stopReason"].as_str() {
        if reason.starts_with("malformed") {
            return Err(Error::in_stream(format!("the answer ended with {reason}").as_bytes()));
        }
        reply.finish_reason = Some(finish_reason(reason));
        decoder.is_whole = true;
    }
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
