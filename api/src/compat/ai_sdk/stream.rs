//! An answer as a UI message stream. After each change to the turn, it writes whatever the client lacks.

use std::collections::HashMap;

use askd_core::{
    KeptOpen, MessageId,
    model::{Ask, AskStatus, Chat, Message, MessageStatus, Need, Role},
};
use askd_llm::{FinishReason, ToolCall};
use axum::{http::HeaderValue, response::Response};
use futures_util::stream;
use serde_json::{Value, json};

use super::{
    parts::{self, CallState},
    request::UiMessage,
};
use crate::{
    auth::Caller,
    compat::turn::{LiveTurn, Update},
    error::ApiError,
    routes::{HEARTBEAT, event_stream},
};

/// The manual shows how an app mends this, by its words.
const RESTARTED: &str = "The answer has started again. Resume the stream to see it.";

/// What the client has of the answer.
#[derive(Default)]
pub struct Shown {
    /// How many of the model's messages it has whole. Each is a step.
    steps: usize,
    calls: HashMap<String, CallState>,
    /// The step that it has a part of.
    partial: Option<Step>,
    /// Whether a `start-step` has been sent that no `finish-step` has followed.
    is_in_step: bool,
    /// Whether that step has a whole message in it.
    is_step_used: bool,
}

struct Step {
    message: MessageId,
    reasoning_bytes: usize,
    text: String,
    /// The type of the part that is open, `text` or `reasoning`.
    open_part: Option<&'static str>,
}

impl Shown {
    /// Reads the client's own copy of an answer that is to go on.
    pub fn by_client(answer: &UiMessage) -> Self {
        let is_start = |part: &Value| part["type"] == "step-start";
        let call = |part: &Value| {
            let state = match part["state"].as_str()? {
                "output-available" => CallState::Succeeded,
                "output-error" => CallState::Failed,
                "output-denied" => CallState::Denied,
                "approval-requested" => CallState::AwaitsApproval,
                "input-available" if part["providerExecuted"] != true => CallState::ForClient,
                _ => CallState::Running,
            };
            Some((part["toolCallId"].as_str()?.to_owned(), state))
        };
        Self {
            steps: answer.parts.windows(2).filter(|pair| is_start(&pair[0]) && !is_start(&pair[1])).count(),
            calls: answer.parts.iter().filter_map(call).collect(),
            ..Self::default()
        }
    }
}

struct Writer {
    shown: Shown,
    /// Whether the client takes `reset-step`.
    may_reset: bool,
    is_owner: bool,
    frames: String,
    has_ended: bool,
    /// `useChat` does not reconnect by itself, so a stopping process finishes this reply.
    _kept_open: KeptOpen,
}

pub async fn respond(caller: &Caller, chat: &Chat, ask: Ask, shown: Shown, may_reset: bool) -> Response {
    let _kept_open = caller.core.events.keep_open(chat.key);
    let mut writer = Writer {
        shown,
        may_reset,
        is_owner: caller.is_owner(),
        frames: String::new(),
        has_ended: false,
        _kept_open,
    };
    writer.write(
        json!({"type": "start", "messageId": ask.id, "messageMetadata": parts::metadata(ask.chat_id, None)}),
    );
    let turn = LiveTurn::follow(caller, chat, ask).await;
    let frames = stream::unfold((writer, turn), async |(mut writer, mut turn)| {
        while writer.frames.is_empty() && !writer.has_ended {
            match turn.next().await {
                Ok(Update::Changed) => writer.catch_up(&turn),
                Ok(Update::Heartbeat) => writer.frames += HEARTBEAT,
                Err(error) => writer.fail(&ApiError::from(error).describe().message),
            }
        }
        let frames = std::mem::take(&mut writer.frames);
        (!frames.is_empty()).then_some((frames, (writer, turn)))
    });
    let mut response = event_stream(frames);
    response.headers_mut().insert("x-vercel-ai-ui-message-stream", HeaderValue::from_static("v1"));
    response
}

impl Writer {
    fn write(&mut self, chunk: Value) {
        self.frames += &format!("data: {chunk}\n\n");
    }

    fn end_with(&mut self, chunk: Value) {
        self.write(chunk);
        self.frames += "data: [DONE]\n\n";
        self.has_ended = true;
    }

    /// A stream that only stops counts as a success, so every failure must be said.
    fn fail(&mut self, why: &str) {
        self.close_part();
        self.end_with(json!({"type": "error", "errorText": why}));
    }

    fn catch_up(&mut self, turn: &LiveTurn) {
        let steps = turn.messages.iter().enumerate().filter(|(_, message)| message.role == Role::Assistant);
        let steps: Vec<_> = steps.collect();
        let current = steps.get(self.shown.steps).map(|&(_, message)| message);
        if !self.take_back_unless(current) {
            return match turn.ask.status {
                AskStatus::Failed | AskStatus::Cancelled => self.end_if_stopped(&turn.ask, None),
                _ => self.fail(RESTARTED),
            };
        }
        // Calls of the step before this one may have got their results since.
        for (number, &(place, message)) in steps.iter().enumerate().skip(self.shown.steps.saturating_sub(1)) {
            if number == self.shown.steps {
                self.write_step(message);
            }
            for call in &message.details.tool_calls {
                let later = &turn.messages[place + 1..];
                if let Some(state) = parts::call_state(call, later, &turn.ask.pending, self.is_owner) {
                    self.write_call(call, state);
                }
            }
        }
        self.end_if_stopped(&turn.ask, steps.last().map(|&(_, message)| message));
        // An approval that is someone else's can take long, and the wait for it must not look like silence.
        if self.frames.is_empty() && turn.ask.status == AskStatus::Waiting {
            self.frames += HEARTBEAT;
        }
    }

    /// Takes back the step that the client has a part of, unless `current` goes on from it. Returns false if that
    /// cannot be done. To write more would then double the text.
    fn take_back_unless(&mut self, current: Option<&Message>) -> bool {
        let goes_on = |step: &Step, message: &Message| {
            message.id == step.message
                && (message.status == MessageStatus::Streaming || message.content.starts_with(&step.text))
        };
        let Some(step) = &self.shown.partial else { return true };
        if current.is_some_and(|message| goes_on(step, message)) {
            return true;
        }
        if step.open_part.is_some() {
            if !self.may_reset {
                return false;
            }
            self.write(json!({"type": "reset-step"}));
        }
        self.shown.partial = None;
        true
    }

    fn write_step(&mut self, message: &Message) {
        if self.shown.partial.is_none() {
            self.start_step();
            self.shown.partial =
                Some(Step { message: message.id, reasoning_bytes: 0, text: String::new(), open_part: None });
        }
        let Some(step) = &mut self.shown.partial else { return };
        let reasoning =
            message.reasoning.as_deref().and_then(|all| all.get(step.reasoning_bytes..)).unwrap_or_default();
        let text = message.content.get(step.text.len()..).unwrap_or_default();
        step.reasoning_bytes += reasoning.len();
        step.text += text;
        self.write_delta("reasoning", reasoning);
        self.write_delta("text", text);
        if message.status != MessageStatus::Streaming {
            self.close_part();
            parts::attributions(message).for_each(|part| self.write(part));
            self.shown.partial = None;
            self.shown.steps += 1;
            self.shown.is_step_used = true;
        }
    }

    /// A step that was taken back has left its start behind, and the next attempt uses that.
    fn start_step(&mut self) {
        if std::mem::take(&mut self.shown.is_step_used) || !self.shown.is_in_step {
            self.finish_step();
            self.write(json!({"type": "start-step"}));
        }
        self.shown.is_in_step = true;
    }

    fn finish_step(&mut self) {
        if std::mem::take(&mut self.shown.is_in_step) {
            self.write(json!({"type": "finish-step"}));
        }
    }

    fn write_delta(&mut self, kind: &'static str, delta: &str) {
        let Some(step) = self.shown.partial.as_ref().filter(|_| !delta.is_empty()) else { return };
        let id = step.message;
        if step.open_part != Some(kind) {
            self.close_part();
            self.write(json!({"type": format!("{kind}-start"), "id": id}));
            self.shown.partial.iter_mut().for_each(|step| step.open_part = Some(kind));
        }
        self.write(json!({"type": format!("{kind}-delta"), "id": id, "delta": delta}));
    }

    fn close_part(&mut self) {
        let open = self.shown.partial.as_mut().and_then(|step| Some((step.open_part.take()?, step.message)));
        if let Some((kind, id)) = open {
            self.write(json!({"type": format!("{kind}-end"), "id": id}));
        }
    }

    fn write_call(&mut self, call: &ToolCall, (state, result): (CallState, &str)) {
        let before = self.shown.calls.insert(call.id.clone(), state);
        if before == Some(state) {
            return;
        }
        let id = &call.id;
        // A call that the client is to run only after an approval is announced again, so that `onToolCall` fires.
        if before.is_none() || state == CallState::ForClient {
            let is_ours = state != CallState::ForClient;
            self.write(json!({
                "type": "tool-input-available", "toolCallId": id, "toolName": call.name, "input": call.arguments, "providerExecuted": is_ours,
            }));
        }
        let approval = json!({"type": "tool-approval-request", "approvalId": id, "toolCallId": id});
        match state {
            CallState::Running | CallState::ForClient => {}
            CallState::AwaitsApproval => self.write(approval),
            CallState::Succeeded => self.write(
                json!({"type": "tool-output-available", "toolCallId": id, "output": parts::output(result)}),
            ),
            CallState::Failed => {
                self.write(json!({"type": "tool-output-error", "toolCallId": id, "errorText": result}))
            }
            CallState::Denied => self.write(json!({"type": "tool-output-denied", "toolCallId": id})),
        }
    }

    fn end_if_stopped(&mut self, ask: &Ask, last: Option<&Message>) {
        let is_clients_move = ask
            .pending
            .iter()
            .any(|call| call.needs == Need::Result || parts::is_approval_for(self.is_owner, call));
        let reason = match (ask.status, last.and_then(|last| last.details.finish_reason)) {
            (AskStatus::Failed, _) => {
                return self.fail(ask.error.as_ref().map_or("the answer failed", |error| &error.message));
            }
            (AskStatus::Waiting, _) if is_clients_move => "tool-calls",
            (AskStatus::Queued | AskStatus::Running | AskStatus::Waiting, _) => return,
            (AskStatus::Cancelled, _) => "other",
            (_, Some(FinishReason::Length)) => "length",
            (_, Some(FinishReason::ContentFilter)) => "content-filter",
            _ => "stop",
        };
        self.close_part();
        // A client sends a last step of answered calls again by itself, and would do so for ever.
        if ask.status.has_ended() && last.is_some_and(|last| !last.details.tool_calls.is_empty()) {
            self.shown.is_step_used = true;
            self.start_step();
        }
        self.finish_step();
        self.end_with(json!({"type": "finish", "finishReason": reason, "messageMetadata": parts::metadata(ask.chat_id, last)}));
    }
}
