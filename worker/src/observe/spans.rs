//! The spans of an ask's steps, named as OpenTelemetry's conventions for generative AI have it.
//!
//! A model's span is made when its call has ended, so an open stream carries none.

use askd_core::{
    Plan,
    model::{OpenCall, Timestamp, ToolResult, now},
    store::{Claimed, LedgerEntry},
    traces::{self, Span, SpanKind},
    wire_name,
};
use askd_llm::{Kind, Message, Reply, Request, ToolCall};
use serde_json::{Value, json};

/// A collector refuses large requests, so only so much of what was said is sent.
const MAX_MESSAGES: usize = 50;
const MAX_TEXT_CHARS: usize = 4000;

fn start(claimed: &Claimed, kind: SpanKind, at: Timestamp, name: impl FnOnce() -> String) -> Option<Span> {
    let span = Span::start(kind, claimed.progress().trace_parent.as_deref(), at, name)?;
    span.set("gen_ai.conversation.id", claimed.chat.key.chat.to_string());
    span.set("askd.tenant.id", claimed.chat.key.tenant.to_string());
    span.set("askd.ask.id", claimed.claim.ask.to_string());
    span.set("askd.ask.attempt", claimed.ask().attempt);
    span.set_if("user.id", claimed.chat.spec.user.clone());
    Some(span)
}

/// Records the time that the ask spent in the queue before this claim.
pub fn left_queue(claimed: &Claimed) {
    if let Some(since) = claimed.ready_since {
        start(claimed, SpanKind::Consumer, since, || "queue".into());
    }
}

/// Returns the request's messages for its span, if the operator wants those.
pub fn input_of(request: &Request) -> Option<String> {
    if !traces::hold_text() {
        return None;
    }
    let instructions =
        request.instructions.iter().map(|text| json!({"role": "system", "parts": [text_part(text)]}));
    let latest = &request.messages[request.messages.len().saturating_sub(MAX_MESSAGES)..];
    let messages = latest.iter().map(|message| match message {
        Message::User { text, .. } => json!({"role": "user", "parts": [text_part(text)]}),
        Message::Assistant { text, tool_calls, .. } => said_by_model(text, tool_calls),
        Message::Tool { call_id, text, .. } => {
            json!({"role": "tool", "parts": [{"type": "tool_call_response", "id": call_id, "response": shortened(text)}]})
        }
    });
    Some(instructions.take(MAX_MESSAGES).chain(messages).collect::<Value>().to_string())
}

pub fn model_call(
    claimed: &Claimed,
    plan: &Plan,
    operation: &'static str,
    input: Option<String>,
    reply: &Reply,
    call: &LedgerEntry,
) {
    let name = || plan.model.as_ref().map_or(operation.into(), |model| format!("{operation} {model}"));
    let Some(span) = start(claimed, SpanKind::Client, call.times.started_at, name) else { return };
    span.set("gen_ai.operation.name", operation);
    span.set("gen_ai.provider.name", provider_name(plan.endpoint.kind));
    span.set("askd.provider", call.provider.clone());
    span.set_if("gen_ai.request.model", plan.model.clone());
    span.set_if("gen_ai.response.model", reply.model.clone());
    span.set_if("gen_ai.response.time_to_first_chunk", call.times.seconds_to_first_chunk());
    span.set("gen_ai.usage.input_tokens", i64::from(call.usage.input_tokens));
    span.set("gen_ai.usage.output_tokens", i64::from(call.usage.output_tokens));
    span.set("gen_ai.usage.cache_read.input_tokens", i64::from(call.usage.cached_tokens));
    span.set("gen_ai.usage.cache_creation.input_tokens", i64::from(call.usage.cache_write_tokens));
    span.set_if("askd.cost_usd", call.cost_usd);
    let finish_reason = reply.finish_reason.as_ref().map(wire_name);
    if let Some(reason) = &finish_reason {
        span.set_list("gen_ai.response.finish_reasons", vec![reason.clone()]);
    }
    if let Some(input) = input {
        let mut output = said_by_model(&reply.text, &reply.tool_calls);
        output["finish_reason"] = finish_reason.unwrap_or_else(|| "error".into()).into();
        span.set("gen_ai.input.messages", input);
        span.set("gen_ai.output.messages", json!([output]).to_string());
    }
    if call.error.is_some() {
        span.fail(call.outcome.clone());
    }
}

pub fn tool_started(claimed: &Claimed, open: &OpenCall) -> Option<Span> {
    let span = start(claimed, SpanKind::Internal, now(), || format!("execute_tool {}", open.call.name))?;
    span.set("gen_ai.operation.name", "execute_tool");
    span.set("gen_ai.tool.name", open.call.name.clone());
    span.set("gen_ai.tool.call.id", open.call.id.clone());
    span.set_if(
        "gen_ai.tool.call.arguments",
        traces::hold_text().then(|| shortened(&open.call.arguments.to_string())),
    );
    Some(span)
}

pub fn tool_ended(span: Option<Span>, result: &ToolResult) {
    let Some(span) = span else { return };
    span.set_if("gen_ai.tool.call.result", traces::hold_text().then(|| shortened(&result.content)));
    if result.is_error {
        span.fail("tool_error");
    }
}

fn said_by_model(text: &str, calls: &[ToolCall]) -> Value {
    let text = (!text.is_empty()).then(|| text_part(text));
    let call = |call: &ToolCall| json!({"type": "tool_call", "id": call.id, "name": call.name, "arguments": shortened(&call.arguments.to_string())});
    json!({"role": "assistant", "parts": text.into_iter().chain(calls.iter().map(call)).collect::<Value>()})
}

fn text_part(text: &str) -> Value {
    json!({"type": "text", "content": shortened(text)})
}

fn shortened(text: &str) -> String {
    format!("{text:.MAX_TEXT_CHARS$}")
}

/// The conventions have names of their own for some vendors.
fn provider_name(kind: Kind) -> String {
    match kind {
        Kind::Azure => "azure.ai.openai".into(),
        Kind::Bedrock => "aws.bedrock".into(),
        Kind::Gemini => "gcp.gemini".into(),
        Kind::Mistral => "mistral_ai".into(),
        Kind::Vertex => "gcp.vertex_ai".into(),
        Kind::Xai => "x_ai".into(),
        other => wire_name(&other),
    }
}
