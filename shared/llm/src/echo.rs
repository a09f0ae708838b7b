//! The built-in provider, for trying askd with no model.

use crate::{FinishReason, Reply, Request};

pub(crate) fn reply(request: &Request) -> Reply {
    let question = request.messages.last().map_or("", |message| message.text());
    Reply {
        text: format!("echo: {question}"),
        finish_reason: Some(FinishReason::Stop),
        model: Some("echo".into()),
        ..Reply::default()
    }
}
