//! Fits the roles of a conversation to a model whose chat template is strict about them.

use super::Fitted;
use crate::{
    Feature, Message,
    dialect::{Format, OPENING},
    profile::Quirk,
};

impl Fitted {
    pub(super) fn fit_turns(&mut self) {
        // Only chat completions can be made of instructions alone.
        let needs_user = self.request.messages.is_empty() && self.format != Format::Chat;
        if (needs_user || !self.profile.takes(Feature::SystemRole)) && !self.request.instructions.is_empty() {
            let instructions = std::mem::take(&mut self.request.instructions).join("\n\n");
            match self.request.messages.first_mut() {
                Some(Message::User { text, .. }) => *text = format!("{instructions}\n\n{text}"),
                _ => self.request.messages.insert(0, Message::user(instructions)),
            }
        }
        let must_alternate = !self.profile.takes(Feature::RepeatedRoles);
        if must_alternate {
            self.request.messages = alternating(std::mem::take(&mut self.request.messages));
        }
        if must_alternate || self.profile.has(Quirk::NeedsAnswerAfterTools) {
            self.request.messages = with_rounds_closed(std::mem::take(&mut self.request.messages));
        }
    }
}

/// Joins neighbours of one role, and has the user speak first.
fn alternating(messages: Vec<Message>) -> Vec<Message> {
    let mut joined = Vec::with_capacity(messages.len());
    for mut next in messages {
        match (joined.last_mut(), &mut next) {
            (None, Message::Assistant { .. }) => joined.push(Message::user(OPENING.into())),
            (
                Some(Message::User { text, attachments }),
                Message::User { text: more, attachments: more_files },
            ) => {
                *text += "\n\n";
                *text += more;
                attachments.append(more_files);
                continue;
            }
            (Some(Message::Assistant { text: earlier, .. }), Message::Assistant { text, .. }) => {
                *earlier += "\n\n";
                *earlier += text;
                *text = std::mem::take(earlier);
                joined.pop();
            }
            _ => {}
        }
        joined.push(next);
    }
    joined
}

/// A tool round that was interrupted has no answer, so it is given one before the next question.
fn with_rounds_closed(messages: Vec<Message>) -> Vec<Message> {
    let mut closed = Vec::with_capacity(messages.len());
    for next in messages {
        if matches!((closed.last(), &next), (Some(Message::Tool { .. }), Message::User { .. })) {
            closed.push(Message::assistant("(Interrupted.)".into()));
        }
        closed.push(next);
    }
    closed
}
