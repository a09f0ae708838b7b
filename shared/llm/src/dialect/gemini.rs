//! The wire format of Gemini's generateContent API.

use serde_json::{Value, json};

use super::{
    Decoder, alternating_turns, arguments_of, base64, count, decoder::add_source, description_of, items,
    thinking_budget, unless_blank, unless_empty, without_nulls,
};
use crate::{
    Attachment, Error, Feature, FinishReason, Message, Reply, Tool, ToolChoice, Usage, fit::Fitted, http,
    profile::Thinking,
};

/// The base64 of `skip_thought_signature_validator`, which Gemini takes for a call that another model made.
const UNSIGNED: &str = "c2tpcF90aG91Z2h0X3NpZ25hdHVyZV92YWxpZGF0b3I=";

pub(super) fn request(fitted: &Fitted) -> (String, Value) {
    let request = &fitted.request;
    let model = request.model.as_deref().unwrap_or_default().trim_start_matches("models/");
    let params = &request.params;
    let instructions = unless_empty(request.instructions.iter().map(|instruction| text(instruction)));
    let tool = |tool: &Tool| {
        without_nulls(
            json!({"name": tool.name, "description": description_of(tool), "parametersJsonSchema": tool.parameters}),
        )
    };
    let tools = unless_empty(request.tools.iter().map(tool));
    let thinking = |effort: &str| {
        let shows_thoughts = effort != "none" && fitted.profile.takes(Feature::ReasoningSummary);
        match fitted.profile.thinking {
            Thinking::Budget => {
                json!({"includeThoughts": shows_thoughts, "thinkingBudget": thinking_budget(effort)})
            }
            Thinking::Effort => {
                json!({"includeThoughts": shows_thoughts, "thinkingLevel": effort.to_uppercase()})
            }
        }
    };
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

            "thinkingConfig": params.reasoning_effort.as_deref().map(thinking),
            "responseMimeType": (request.schema.is_some() || fitted.uses_json_mode).then_some("application/json"),
            "responseJsonSchema": request.schema,
        })),
    });
    let method = if request.streams { "streamGenerateContent?alt=sse" } else { "generateContent" };
    (format!("/models/{}:{method}", http::escaped(model)), body)
}

/// Vertex has the model under its publisher, and refuses the ids of tool calls.
pub(super) fn request_on_vertex(fitted: &Fitted) -> (String, Value) {
    let (route, mut body) = request(fitted);
    let turns = body["contents"].as_array_mut().into_iter().flatten();
    for part in turns.filter_map(|turn| turn["parts"].as_array_mut()).flatten() {
        for field in ["functionCall", "functionResponse"] {
            if let Some(Value::Object(call)) = part.get_mut(field) {
                call.shift_remove("id");
            }
        }
    }
    (format!("/publishers/google{route}"), body)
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
    let lists = [
        "/groundingMetadata/groundingChunks",
        "/citationMetadata/citationSources",
        "/citationMetadata/citations",
    ];
    for cited in lists.into_iter().filter_map(|list| candidate.pointer(list)).flat_map(items) {
        add_source(reply, cited);
    }
    for part in items(&candidate["content"]["parts"]) {
        let others = ["inlineData", "fileData", "executableCode", "codeExecutionResult"];
        others.into_iter().filter(|kind| part.get(kind).is_some()).for_each(|kind| reply.leave_out(kind));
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
    reply.finish_with(candidate["finishReason"].as_str())?;
    decoder.is_whole = reply.finish_reason.is_some();
    Ok(())
}

fn usage(counts: &Value) -> Option<Usage> {
    let counted = |name: &str| count(&counts[name]).unwrap_or(0);
    Some(Usage {
        input_tokens: count(&counts["promptTokenCount"])?.saturating_add(counted("toolUsePromptTokenCount")),
        output_tokens: counted("candidatesTokenCount").saturating_add(counted("thoughtsTokenCount")),
        cached_tokens: counted("cachedContentTokenCount"),
        reasoning_tokens: counted("thoughtsTokenCount"),
        ..Usage::default()
    })
}
