//! The chat completion object.

use askd_core::{
    Error,
    model::{Answered, Ask, AskStatus, MessageDetails},
};
use askd_llm::{FinishReason, Usage};
use serde_json::{Value, json};

use crate::{
    compat::openai::{answer, content, notes},
    error::{ApiError, ApiResult},
};

pub fn answer_of(ask: Ask) -> ApiResult<Answered> {
    match (ask.status, ask.answer, ask.error) {
        (AskStatus::Completed, Some(answer), _) => {
            Ok(Answered { content: answer.content, reasoning: answer.reasoning, details: answer.details })
        }
        (AskStatus::Failed, _, Some(error)) => Err(ApiError::CallFailed(error)),
        _ => Err(Error::Conflict("the ask was cancelled".into()).into()),
    }
}

/// The fields that a whole completion and each of its chunks begin with.
pub struct Head {
    pub id: String,
    pub created: u64,
    pub model: String,
}

impl Head {
    pub fn whole(&self, Answered { content, reasoning, details }: &Answered) -> Value {
        let text = answer::text_of(content, details);
        let has_only_calls = text.is_empty() && !details.tool_calls.is_empty();
        let text = if has_only_calls { None } else { Some(text) };
        let mut message = json!({"role": "assistant", "content": text, "refusal": null, "annotations": notes::chat_annotations(details)});
        // OpenAI has no such field, but this is where other servers put it, and where libraries look.
        if let Some(reasoning) = reasoning {
            message["reasoning_content"] = json!(reasoning);
        }
        if !details.tool_calls.is_empty() {
            message["tool_calls"] = tool_calls(details).into();
        }
        let choice = json!({"index": 0, "message": message, "logprobs": null, "finish_reason": finish_reason(details)});
        notes::with_warnings(self.with("chat.completion", json!([choice]), usage(details)), details)
    }

    pub fn with(&self, object: &str, choices: Value, usage: Value) -> Value {
        json!({"id": self.id, "object": object, "created": self.created, "model": self.model, "choices": choices, "usage": usage})
    }
}

pub fn tool_calls(details: &MessageDetails) -> Vec<Value> {
    let shown = |call: &askd_llm::ToolCall| {
        let function = json!({"name": call.name, "arguments": content::arguments_text(call)});
        json!({"id": call.id, "type": "function", "function": function})
    };
    details.tool_calls.iter().map(shown).collect()
}

pub fn finish_reason(details: &MessageDetails) -> FinishReason {
    details.finish_reason.unwrap_or(FinishReason::Stop)
}

pub fn usage(details: &MessageDetails) -> Value {
    let usage: Usage = details.usage.unwrap_or_default();
    json!({
        "prompt_tokens": usage.input_tokens,
        "completion_tokens": usage.output_tokens,
        "total_tokens": usage.total(),
        "prompt_tokens_details": {"cached_tokens": usage.cached_tokens},
        "completion_tokens_details": {"reasoning_tokens": usage.reasoning_tokens},
    })
}
