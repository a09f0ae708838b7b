//! Turns a chat's stored messages into a request for the model.

use askd_core::{
    Plan,
    model::{Message, Role},
};
use askd_llm::{Message as Turn, Request};

pub fn request(plan: &Plan, history: Vec<Message>) -> Request {
    let mut request = Request {
        model: plan.model.clone(),
        instructions: plan.instructions.iter().cloned().collect(),
        messages: Vec::new(),
        params: plan.params.clone(),
    };
    for Message { role, content: text, .. } in history {
        match role {
            Role::System => request.instructions.push(text),
            Role::User => request.messages.push(Turn::User { text }),
            Role::Assistant => request.messages.push(Turn::Assistant { text }),
            // An imported result has no call to answer, and providers refuse an unpaired one.
            Role::Tool => {}
        }
    }
    request
}
