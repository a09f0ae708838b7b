//! The response object.

use askd_core::model::{Ask, AskError, AskStatus};
use askd_llm::FinishReason;
use serde_json::{Value, json};

use crate::compat::openai::{answer, error, items, notes};

pub fn show(ask: &Ask, settings: &Value) -> Value {
    let details = ask.answer.as_ref().map(|answer| &answer.details);
    let cut_short = match details.and_then(|details| details.finish_reason) {
        Some(FinishReason::Length) => Some("max_output_tokens"),
        Some(FinishReason::ContentFilter) => Some("content_filter"),
        _ => None,
    };
    let status = match ask.status {
        AskStatus::Queued if ask.attempt == 0 && settings["background"] == true => "queued",
        AskStatus::Queued | AskStatus::Running | AskStatus::Waiting => "in_progress",
        AskStatus::Completed if cut_short.is_some() => "incomplete",
        AskStatus::Completed => "completed",
        AskStatus::Failed => "failed",
        AskStatus::Cancelled => "cancelled",
    };
    let error = if status == "failed" { ask.error.as_ref().map(show_error) } else { None };
    let completed_at = if status == "completed" { ask.finished_at } else { None };
    let usage = details.and_then(|details| details.usage).map(|usage| {
        json!({
            "input_tokens": usage.input_tokens,
            "output_tokens": usage.output_tokens,
            "total_tokens": usage.total(),
            "input_tokens_details": {"cached_tokens": usage.cached_tokens, "cache_write_tokens": usage.cache_write_tokens},
            "output_tokens_details": {"reasoning_tokens": usage.reasoning_tokens},
        })
    });
    let reasoning = ask.answer.as_ref().and_then(|answer| answer.reasoning.as_deref());
    let reasoning = reasoning.map(|text| items::reasoning_item(ask.id, json!([items::summary_part(text)])));
    let mut response = json!({
        "id": answer::response_id(ask.id),
        "object": "response",
        "created_at": ask.created_at.timestamp(),
        "completed_at": completed_at.map(|time| time.timestamp()),
        "status": status,
        "incomplete_details": cut_short.map(|reason| json!({"reason": reason})),
        "error": error,
        "output": reasoning.into_iter().chain(ask.answer.iter().flat_map(items::of_message)).collect::<Value>(),
        "usage": usage,
    });
    for (name, value) in settings.as_object().into_iter().flatten() {
        response[name] = value.clone();
    }
    match details {
        Some(details) => notes::with_warnings(response, details),
        None => response,
    }
}

fn show_error(why: &AskError) -> Value {
    let (status, error) = error::of_call(why);
    // The SDKs know only a few codes here.
    let code = match status.as_u16() {
        400 => "invalid_prompt",
        429 => "rate_limit_exceeded",
        _ => "server_error",
    };
    json!({"code": code, "message": error["message"]})
}
