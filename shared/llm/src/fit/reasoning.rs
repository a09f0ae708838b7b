//! Decides which of a model's earlier reasoning goes back to it.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde_json::{Value, json};

use super::Fitted;
use crate::{
    Feature, Message, WarningCode,
    dialect::Format,
    profile::{Quirk, Thinking},
};

const MARK: &str = "askd_prefix";

/// Returns the item that is kept beside signed reasoning, to say which prompt it followed.
pub(crate) fn prefix_mark(prefix: u64) -> Value {
    json!({MARK: format!("{prefix:x}")})
}

impl Fitted {
    pub(super) fn fit_past_reasoning(&mut self) {
        let is_refused = !self.profile.takes(Feature::PastReasoning);
        let is_bound = self.profile.has(Quirk::BindsReasoning) && self.format != Format::Chat;
        let mut prefix = is_bound.then(DefaultHasher::new);
        if let Some(prefix) = &mut prefix {
            (&self.request.instructions, &self.request.tools).hash(prefix);
        }
        let mut is_any_dropped = false;
        for message in &mut self.request.messages {
            if let Message::Assistant { reasoning, echo, .. } = message {
                let mark = echo.pop_if(|item| item.get(MARK).is_some());
                let is_stale =
                    mark.zip(prefix.as_ref()).is_some_and(|(mark, now)| mark != prefix_mark(now.finish()));
                if is_refused || is_stale {
                    is_any_dropped |= !echo.is_empty();
                    echo.clear();
                    reasoning.clear();
                }
            }
            if let Some(prefix) = &mut prefix {
                message.hash(prefix);
            }
        }
        self.prefix = prefix.map(|prefix| prefix.finish());
        if is_any_dropped {
            let message =
                "The model's earlier reasoning was left out, because the model would refuse it now.";
            self.warn(WarningCode::HistoryLeftOut, message.into());
        }
        self.stop_thinking_in_an_unsigned_round();
    }

    /// With a budget, Claude goes on with a tool round only from a signed thought. Another model's round has none.
    fn stop_thinking_in_an_unsigned_round(&mut self) {
        let is_claudes = matches!(self.format, Format::Anthropic | Format::Bedrock);
        let this_turn =
            self.request.messages.iter().rev().take_while(|message| !matches!(message, Message::User { .. }));
        let opening = this_turn.filter(|message| matches!(message, Message::Assistant { .. })).last();
        let is_unsigned = matches!(opening, Some(Message::Assistant { echo, .. }) if echo.is_empty());
        if is_claudes && is_unsigned && self.profile.thinking == Thinking::Budget && self.is_reasoning() {
            self.stop_reasoning("cannot start to think in the middle of a tool round");
        }
    }
}
