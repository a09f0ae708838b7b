//! What differs between kinds of ask.
//!
//! The code that claims, runs and ends an ask consults an [`AskPolicy`], and never asks where the ask came
//! from. To add a kind of ask, mark it with a field of [`AskOverrides`], which is stored as JSON, and read
//! that in [`AskPolicy::of`].

use super::{AskOverrides, ChatKind};

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct AskPolicy {
    /// Without readers, the ask has no streaming message and publishes no events.
    pub has_readers: bool,
    /// Whether a tool call may wait for a person's approval, or for a client to run it.
    pub tools_may_wait: bool,
    /// Whether readers can be told to drop text. If not, an attempt that fails after its first text is the last.
    pub may_take_text_back: bool,
    /// Whether early turns may be left out to make the rest fit.
    pub may_trim_history: bool,
    /// Whether the ids of earlier tool calls are sent as they are, wherever the provider takes them.
    pub keeps_tool_call_ids: bool,
    /// Whether many asks with the same instructions may start at once, so that one should warm the cache first.
    pub shares_prefix: bool,
    pub ends_with: EndsWith,
    /// Why the ask cannot be retried once it has ended, if it cannot.
    pub retry_refusal: Option<&'static str>,
}

/// What ends an ask, if it is not cancelled and does not fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndsWith {
    /// It ends with a usable answer. Until then askd runs the chat's tools and calls the model again.
    Answer,
    /// It ends with the model's first reply, even one that is empty, is cut short or only calls tools. The
    /// caller declares the tools and runs them, and decides for itself what the reply is worth.
    FirstReply,
}

impl AskPolicy {
    /// The policy of a question that was posted to a chat.
    const CHAT: Self = Self {
        has_readers: true,
        tools_may_wait: true,
        may_take_text_back: true,
        may_trim_history: true,
        keeps_tool_call_ids: false,
        shares_prefix: false,
        ends_with: EndsWith::Answer,
        retry_refusal: None,
    };

    pub(crate) fn of(chat: ChatKind, overrides: Option<&AskOverrides>) -> Self {
        let mut policy = Self::CHAT;
        // A task, such as a batch's row, has nobody at the other end.
        if chat == ChatKind::Task {
            policy.has_readers = false;
            policy.tools_may_wait = false;
            policy.shares_prefix = true;
        }
        // A completion's caller has chosen the messages, and keeps a copy of its own.
        if let Some(overrides) = overrides {
            policy.may_take_text_back = !overrides.is_streamed;
            policy.may_trim_history = overrides.may_trim;
            policy.keeps_tool_call_ids = true;
            policy.ends_with = EndsWith::FirstReply;
            policy.retry_refusal = Some("this ask came through /openai/v1; make that request again instead");
        }
        policy
    }
}
