//! A response as a stream of events.
//!
//! A delta's `sequence_number` is the offset at which its text ends, plus [`TEXT_BEGINS`]. So a number
//! means the same place to every process, whether or not the log still has the deltas. Reasoning is numbered in
//! the same way, and moves all that follows it up by [`AFTER_REASONING`].

use askd_core::{
    AskId, ChatKey, Core, MessageId,
    model::{Ask, AskStatus},
};
use axum::response::Response;
use futures_util::stream;
use serde_json::{Value, json};

use super::object;
use crate::{
    auth::Caller,
    compat::openai::{
        answer::{AnswerUpdate, Following, Pending},
        error, items,
    },
    error::ApiError,
    routes::{HEARTBEAT, event_stream},
};

/// The number of the last event before the text: created, in progress, item added, part added.
const TEXT_BEGINS: u64 = 3;
/// No reasoning is long enough for its numbers to reach this.
const AFTER_REASONING: u64 = 10_000_000;

pub struct Events {
    following: Following,
    writer: Writer,
}

struct Writer {
    core: Core,
    chat: ChatKey,
    ask: AskId,
    /// Whether the output begins with reasoning. This is settled by whatever comes first.
    has_reasoning: Option<bool>,
    settings: Value,
    /// The number of the last event that the client has.
    position: Option<u64>,
    has_caught_up: bool,
    frames: String,
}

impl Events {
    pub async fn respond(caller: &Caller, pending: Pending, settings: Value, after: Option<u64>) -> Response {
        let has_schema = settings["text"]["format"]["type"] != "text";
        let mut writer = Writer {
            core: caller.core.clone(),
            chat: pending.chat.key,
            settings,
            ask: pending.ask.id,
            has_reasoning: after.is_some_and(|position| position >= AFTER_REASONING).then_some(true),
            position: after,
            has_caught_up: false,
            frames: String::new(),
        };
        writer.opening(&pending.ask);
        let events = Self { following: pending.follow(caller, has_schema).await, writer };
        event_stream(stream::unfold(Some(events), |events| async { Some(events?.next().await) }))
    }

    /// Returns the next frames, and the state to continue from unless the stream has ended.
    async fn next(mut self) -> (String, Option<Self>) {
        let writer = &mut self.writer;
        let mut goes_on = true;
        while writer.frames.is_empty() && goes_on {
            match self.following.next().await {
                Ok(AnswerUpdate::Heartbeat) => writer.frames += HEARTBEAT,
                Ok(AnswerUpdate::Grew { draft, text }) => {
                    writer.reasoning(draft.reasoning.as_deref(), !text.is_empty());
                    if !text.is_empty() {
                        writer.text(draft.id, text).await;
                    }
                }
                Ok(AnswerUpdate::Ended(ask)) => {
                    writer.ending(&ask).await;
                    goes_on = false;
                }
                Err(why) => {
                    writer.write_error(why.into());
                    goes_on = false;
                }
            }
        }
        (std::mem::take(&mut writer.frames), goes_on.then_some(self))
    }
}

impl Writer {
    /// Writes the event, unless the client already has it.
    fn event(&mut self, number: u64, kind: &str, fields: impl FnOnce() -> Value) {
        if self.position < Some(number) {
            self.position = Some(number);
            self.write(number, kind, fields());
        }
    }

    fn write(&mut self, number: u64, kind: &str, mut fields: Value) {
        fields["type"] = kind.into();
        fields["sequence_number"] = number.into();
        self.frames += &format!("event: {kind}\ndata: {fields}\n\n");
    }

    fn opening(&mut self, ask: &Ask) {
        let unanswered = Ask { attempt: 0, answer: None, ..ask.clone() };
        for (number, kind, status) in
            [(0, "response.created", AskStatus::Queued), (1, "response.in_progress", AskStatus::Running)]
        {
            let response = object::show(&Ask { status, ..unanswered.clone() }, &self.settings);
            self.event(number, kind, || json!({"response": response}));
        }
    }

    /// Returns what is added to the number of each event that follows the reasoning, and the index of the text's item.
    fn place_of_text(&self) -> (u64, usize) {
        if self.has_reasoning == Some(true) { (AFTER_REASONING, 1) } else { (0, 0) }
    }

    /// Writes the part of `text` that the client lacks, if `begins` is the number before its first byte.
    fn delta(&mut self, kind: &str, begins: u64, text: &str, mut fields: Value) {
        let sent = usize::try_from(self.position.unwrap_or(0).saturating_sub(begins)).unwrap_or(usize::MAX);
        self.event(begins + text.len() as u64, kind, || {
            fields["delta"] = text[text.floor_char_boundary(sent)..].into();
            fields
        });
    }

    fn reasoning(&mut self, text: Option<&str>, is_whole: bool) {
        let is_first = *self.has_reasoning.get_or_insert(text.is_some());
        let Some(text) = text.filter(|_| is_first && self.position < Some(AFTER_REASONING)) else { return };
        let item = items::reasoning_item(self.ask, json!([]));
        let in_summary = |mut fields: Value| {
            fields["item_id"] = item["id"].clone();
            fields["output_index"] = 0.into();
            fields["summary_index"] = 0.into();
            fields
        };
        self.event(2, "response.output_item.added", || json!({"output_index": 0, "item": item}));
        self.event(TEXT_BEGINS, "response.reasoning_summary_part.added", || {
            in_summary(json!({"part": items::summary_part("")}))
        });
        self.delta("response.reasoning_summary_text.delta", TEXT_BEGINS, text, in_summary(json!({})));
        if is_whole {
            let part = items::summary_part(text);
            let whole = items::reasoning_item(self.ask, json!([part]));
            self.event(AFTER_REASONING - 2, "response.reasoning_summary_text.done", || {
                in_summary(json!({"text": text}))
            });
            self.event(AFTER_REASONING - 1, "response.reasoning_summary_part.done", || {
                in_summary(json!({"part": part}))
            });
            self.event(
                AFTER_REASONING,
                "response.output_item.done",
                || json!({"output_index": 0, "item": whole}),
            );
        }
    }

    async fn text(&mut self, message: MessageId, text: &str) {
        let (shift, index) = self.place_of_text();
        self.event(shift + 2, "response.output_item.added", || {
            json!({"output_index": index, "item": items::assistant_item(message, "in_progress", json!([]))})
        });
        self.event(shift + TEXT_BEGINS, "response.content_part.added", || {
            in_part(message, index, json!({"part": items::text_part("")}))
        });
        // The SDKs' helper resumes by replaying from the start and dropping what it has seen, so the
        // deltas must end where they ended the first time.
        let mut ends = Vec::new();
        if !self.has_caught_up {
            self.has_caught_up = true;
            ends = self.core.events.delta_ends(self.chat, message, text).await.unwrap_or_default();
        }
        for end in ends.into_iter().filter(|&end| end < text.len()).chain([text.len()]) {
            let fields = in_part(message, index, json!({"logprobs": []}));
            self.delta(
                "response.output_text.delta",
                shift + TEXT_BEGINS,
                &text[..text.floor_char_boundary(end)],
                fields,
            );
        }
    }

    async fn ending(&mut self, ask: &Ask) {
        let mut ask = ask.clone();
        if let Some(answer) = &mut ask.answer {
            self.reasoning(answer.reasoning.as_deref(), true);
            // The output must have the items that were streamed, each at its index.
            answer.reasoning =
                (self.has_reasoning == Some(true)).then(|| answer.reasoning.take().unwrap_or_default());
        }
        let response = object::show(&ask, &self.settings);
        let (shift, first) = self.place_of_text();
        let mut number = shift + 1;
        for (index, item) in response["output"].as_array().into_iter().flatten().enumerate().skip(first) {
            let events = match ask.answer.as_ref().zip(item["content"][0]["text"].as_str()) {
                Some((answer, text)) => {
                    self.text(answer.id, text).await;
                    number = shift + TEXT_BEGINS + text.len() as u64;
                    let text_done = in_part(answer.id, index, json!({"text": text, "logprobs": []}));
                    let part_done = in_part(answer.id, index, json!({"part": item["content"][0]}));
                    vec![("response.output_text.done", text_done), ("response.content_part.done", part_done)]
                }
                None => call_events(item),
            };
            let item_done = ("response.output_item.done", json!({"item": item}));
            for (kind, mut fields) in events.into_iter().chain([item_done]) {
                fields["output_index"] = index.into();
                number += 1;
                self.event(number, kind, || fields);
            }
        }
        let kind = match response["status"].as_str() {
            Some("completed") => "response.completed",
            Some("failed") => "response.failed",
            _ => "response.incomplete",
        };
        // The client may hold text that the ask did not keep. The last event is numbered past that text, or
        // the client would never hear how the ask ended.
        if ask.status != AskStatus::Completed {
            number = number.max(self.position.unwrap_or(0)).min(u64::MAX - 1);
        }
        self.event(number + 1, kind, || json!({"response": response}));
    }

    /// Writes an error event. It takes no number of its own, so that a client can resume from the last one
    /// that it saw.
    fn write_error(&mut self, why: ApiError) {
        let (_, error) = error::translate(why.describe());
        let fields =
            json!({"code": error["code"], "message": error["message"], "param": null, "error": error});
        self.write(self.position.unwrap_or(0), "error", fields);
    }
}

fn in_part(message: MessageId, index: usize, mut fields: Value) -> Value {
    fields["item_id"] = json!(message);
    fields["output_index"] = index.into();
    fields["content_index"] = 0.into();
    fields
}

/// A call is known only once it is whole, so its arguments come in one delta.
fn call_events(call: &Value) -> Vec<(&'static str, Value)> {
    let mut begun = call.clone();
    begun["status"] = "in_progress".into();
    begun["arguments"] = "".into();
    vec![
        ("response.output_item.added", json!({"item": begun})),
        (
            "response.function_call_arguments.delta",
            json!({"item_id": call["id"], "delta": call["arguments"]}),
        ),
        (
            "response.function_call_arguments.done",
            json!({"item_id": call["id"], "name": call["name"], "arguments": call["arguments"]}),
        ),
    ]
}
