//! The wire format of Gemini's generateContent API.

use serde_json::{Value, json};

use super::{
    Decoder, alternating_turns, arguments_of, base64, count, schema, thinking_budget, unless_blank,
    unless_empty, without_nulls,
};
use crate::{Attachment, Error, FinishReason, Message, Reply, Request, Tool, ToolChoice, Usage, http};

/// The base64 of `skip_thought_signature_validator`, which Gemini takes for a call that another model made.
const UNSIGNED: &str = "c2tpcF90aG91Z2h0X3NpZ25hdHVyZV92YWxpZGF0b3I=";

pub(super) fn request(request: &Request) -> (String, Value) {
    let model = request.model.as_deref().unwrap_or_default().trim_start_matches("models/");
    let params = &request.params;
    let is_before_3 = model.starts_with("gemini-1") || model.starts_with("gemini-2");
    // Models before Gemini 3 cannot combine a schema with tools, so they get the schema as an instruction.
    let has_native_mode = request.tools.is_empty() || !is_before_3;
    let native_schema = if has_native_mode { request.schema.as_ref() } else { None };
    let schema_in_words =
        if has_native_mode { None } else { request.schema.as_ref().map(schema::instruction) };
    let instructions = unless_empty(
        request.instructions.iter().chain(&schema_in_words).map(|instruction| text(instruction)),
    );
    let tool = |tool: &Tool| json!({"name": tool.name, "description": tool.description, "parametersJsonSchema": tool.parameters});
    let tools = unless_empty(request.tools.iter().map(tool));
    let thinking =
        |effort| json!({"includeThoughts": effort != "none", "thinkingBudget": thinking_budget(effort)});
    let calling = match &request.tool_use.choice {
        ToolChoice::Auto => None,
        ToolChoice::Required => Some(json!({"mode": "ANY"})),
        ToolChoice::Named(name) => Some(json!({"mode": "ANY", "allowedFunctionNames": [name]})),
    };
    let body = json!({
        "systemInstruction": (!instructions.is_null()).then(|| json!({"parts": instructions})),
        "contents": alternating_turns(request, ("model", "parts"), text, parts),
        "tools": (!tools.is_null()).then(|| json!([{"functionDeclarations": tools}])),
        "toolConfig": calling.map(|calling| json!({"functionCallingConfig": calling})),
        "generationConfig": without_nulls(json!({
            "temperature": params.temperature,
            "topP": params.top_p,
            "maxOutputTokens": params.max_tokens,
            "stopSequences": params.stop,
            "seed": params.seed,
            "presencePenalty": params.presence_penalty,
            "frequencyPenalty": params.frequency_penalty,
            "thinkingConfig": params.reasoning_effort.as_deref().map(thinking),
            "responseMimeType": native_schema.map(|_| "application/json"),
            "responseJsonSchema": native_schema,
        })),
    });
    let method = if request.streams { "streamGenerateContent?alt=sse" } else { "generateContent" };
    (format!("/models/{}:{method}", http::escaped(model)), body)
}

fn text(text: &str) -> Value {
    json!({"text": text})
}

fn parts(message: &Message) -> Vec<Value> {
    let message_text = unless_blank(message.text());
    match message {
        Message::User { attachments, .. } => {
            let file = |file: &Attachment| json!({"inlineData": {"mimeType": file.media_type, "data": base64(file)}});
            attachments.iter().map(file).chain(message_text.map(text)).collect()
        }
        Message::Assistant { tool_calls, echo, .. } => {
            let signature = |call: Option<usize>| {
                echo.iter()
                    .find(|kept| kept["call"] == json!(call))
                    .and_then(|kept| kept["signature"].as_str())
            };
            let message_text = message_text
                .or(signature(None).map(|_| ""))
                .map(|text| json!({"text": text, "thoughtSignature": signature(None)}));
            let calls = tool_calls.iter().enumerate().map(|(index, call)| {
                let signature = signature(Some(index)).or((index == 0).then_some(UNSIGNED));
                json!({"functionCall": {"id": call.id, "name": call.name, "args": arguments_of(call)}, "thoughtSignature": signature})
            });
            message_text.into_iter().chain(calls).map(without_nulls).collect()
        }
        Message::Tool { call_id, name, text, is_error } => {
            let field = if *is_error { "error" } else { "output" };
            vec![json!({"functionResponse": {"id": call_id, "name": name, "response": {field: text}}})]
        }
    }
}

pub(super) fn read(decoder: &mut Decoder, chunk: &Value, reply: &mut Reply) -> Result<(), Error> {
    let candidate = &chunk["candidates"][0];
    reply.name_model(chunk["modelVersion"].as_str());
    reply.usage = usage(&chunk["usageMetadata"]).or(reply.usage);
    for part in candidate["content"]["parts"].as_array().into_iter().flatten() {
        let call = &part["functionCall"];
        let index = decoder.calls.len() as u64;
        if call.is_object() {
            decoder.extend_call(index, call["id"].as_str(), call["name"].as_str(), &call["args"].to_string());
        }
        let target = if part["thought"] == true { &mut reply.reasoning } else { &mut reply.text };
        target.extend(part["text"].as_str());
        if let Some(signature) = part["thoughtSignature"].as_str() {
            let call = call.is_object().then_some(index);
            decoder.keep_block(call.unwrap_or(u64::MAX), json!({"call": call, "signature": signature}));
        }
    }

    let feedback = &chunk["promptFeedback"];
    if let Some(reason) = feedback["blockReason"].as_str() {
        reply.refusal =
            format!("{reason} {}", feedback["blockReasonMessage"].as_str().unwrap_or_default()).trim().into();
        reply.finish_reason = Some(FinishReason::ContentFilter);
    }
    reply.finish_reason = match candidate["finishReason"].as_str() {
        None | Some("" | "FINISH_REASON_UNSPECIFIED") => reply.finish_reason,
        Some("MAX_TOKENS") => Some(FinishReason::Length),
        Some(reason)
            if ["SAFETY", "RECITATION", "PROHIBITED", "BLOCKLIST", "SPII", "ARMOR"]
                .iter()
                .any(|word| reason.contains(word)) =>
        {
            Some(FinishReason::ContentFilter)
        }
        Some(reason) if reason.starts_with("MALFORMED") || reason == "MISSING_THOUGHT_SIGNATURE" => {
            return Err(Error::in_stream(format!("the answer ended with {reason}").as_bytes()));
        }
        Some(_) => Some(FinishReason::Stop),
    };
    decoder.is_whole = reply.finish_reason.is_some();
    Ok(())
}

fn usage(counts: &Value) -> Option<Usage> {
    let counted = |name: &str| count(&counts[name]).unwrap_or(0);
    Some(Usage {
        input_tokens: count(&counts["promptTokenCount"])?,
        output_tokens: counted("candidatesTokenCount").saturating_add(counted("thoughtsTokenCount")),
        cached_tokens: counted("cachedContentTokenCount"),
        reasoning_tokens: counted("thoughtsTokenCount"),
        ..Usage::default()
    })
}
