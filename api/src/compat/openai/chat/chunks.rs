//! A chat completion as a stream of chunks.

use std::{pin::Pin, time::Duration};

use askd_core::model::Answered;
use askd_llm::FinishReason;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use super::object::{Head, answer_of, finish_reason, tool_calls, usage};
use crate::{
    compat::openai::{
        answer::{self, AnswerUpdate, Following},
        error, notes,
    },
    error::ApiResult,
    routes::{HEARTBEAT, event_stream},
};

/// The HTTP status is held back this long for the first text, so that a provider's refusal can still set it.
const FIRST_TEXT_TIMEOUT: Duration = Duration::from_secs(2);

struct Chunks {
    head: Head,
    text_frame: TextFrame,
    shows_usage: bool,
    sent_bytes: usize,
    sent_reasoning: usize,
    following: Following,
}

/// A stream's chunks of text differ only in the text, so what stands around it is written once.
struct TextFrame {
    before: String,
    after: String,
}

impl TextFrame {
    fn new(head: &Head) -> Self {
        const EMPTY: &str = r#""content":"""#;
        let mut before = chunk(head, json!({"content": ""}), None);
        // Quotes inside the model's name are escaped, so this can only be the delta's own field.
        let end = before.rfind(EMPTY).map_or(before.len(), |start| start + EMPTY.len());
        let after = before.split_off(end);
        before.truncate(end - r#""""#.len());
        Self { before, after }
    }

    fn with(&self, text: &str) -> String {
        [&*self.before, &Value::from(text).to_string(), &self.after].concat()
    }
}

pub async fn respond(head: Head, shows_usage: bool, following: Following) -> ApiResult<Response> {
    let role = chunk(&head, json!({"role": "assistant", "content": ""}), None);
    let chunks = Some(Chunks {
        text_frame: TextFrame::new(&head),
        head,
        shows_usage,
        sent_bytes: 0,
        sent_reasoning: 0,
        following,
    });
    let mut frames = stream::try_unfold(chunks, async |chunks| match chunks {
        Some(chunks) => chunks.next().await.map(Some),
        None => Ok(None),
    })
    .boxed()
    .peekable();
    let early_error = Pin::new(&mut frames).next_if(Result::is_err);
    if let Ok(Some(Err(refusal))) = tokio::time::timeout(FIRST_TEXT_TIMEOUT, early_error).await {
        return Err(refusal);
    }
    let frames = frames.map(|frames| {
        frames.unwrap_or_else(|why| frame(&json!({"error": error::translate(why.describe()).1})))
    });
    Ok(event_stream(stream::iter([role]).chain(frames)))
}

impl Chunks {
    /// Returns the next frames, and the state to continue from unless the stream has ended.
    async fn next(mut self) -> ApiResult<(String, Option<Self>)> {
        let head = &self.head;
        let sent = self.sent_bytes;
        let more = |text: &str| {
            let more = text.get(sent..).filter(|more| !more.is_empty());
            more.map(|more| self.text_frame.with(more)).unwrap_or_default()
        };
        let mut more_reasoning = |reasoning: Option<&str>| {
            let more =
                reasoning.and_then(|all| all.get(self.sent_reasoning..)).filter(|more| !more.is_empty());
            self.sent_reasoning += more.map_or(0, str::len);
            more.map(|more| chunk(head, json!({"reasoning_content": more}), None)).unwrap_or_default()
        };
        let Answered { content, reasoning, details } = match self.following.next().await? {
            AnswerUpdate::Heartbeat => return Ok((HEARTBEAT.into(), Some(self))),
            AnswerUpdate::Grew { draft, text } => {
                self.sent_bytes = sent.max(text.len());
                return Ok((more_reasoning(draft.reasoning.as_deref()) + &more(text), Some(self)));
            }
            AnswerUpdate::Ended(ask) => answer_of(*ask)?,
        };
        let mut frames = more_reasoning(reasoning.as_deref()) + &more(&answer::text_of(&content, &details));
        for (index, mut call) in tool_calls(&details).into_iter().enumerate() {
            call["index"] = index.into();
            frames += &chunk(head, json!({"tool_calls": [call]}), None);
        }
        let annotations = notes::chat_annotations(&details);
        if !annotations.is_empty() {
            frames += &chunk(head, json!({"annotations": annotations}), None);
        }
        frames += &frame(&notes::with_warnings(
            chunk_object(head, json!({}), Some(finish_reason(&details))),
            &details,
        ));
        if self.shows_usage {
            frames += &frame(&head.with("chat.completion.chunk", json!([]), usage(&details)));
        }
        Ok((frames + "data: [DONE]\n\n", None))
    }
}

fn chunk(head: &Head, delta: Value, finish_reason: Option<FinishReason>) -> String {
    frame(&chunk_object(head, delta, finish_reason))
}

fn chunk_object(head: &Head, delta: Value, finish_reason: Option<FinishReason>) -> Value {
    let choice = json!({"index": 0, "delta": delta, "logprobs": null, "finish_reason": finish_reason});
    head.with("chat.completion.chunk", json!([choice]), Value::Null)
}

fn frame(data: &Value) -> String {
    format!("data: {data}\n\n")
}
