//! Puts one stored turn in the form that a model reads, with its files and its tool rounds.

use std::{
    collections::HashSet,
    hash::{DefaultHasher, Hash, Hasher},
};

use askd_core::{
    Core, Error, Plan, Result, decode_text,
    model::{MAX_ATTACHED_BYTES, Message, Role},
    store::Claimed,
};
use askd_llm::{Attachment, Kind, Message as Said};

pub struct Wording<'a> {
    core: &'a Core,
    plan: &'a Plan,
    claimed: &'a Claimed,
    keeps_ids: bool,
    /// The bytes that may still be attached.
    room: u64,
}

impl<'a> Wording<'a> {
    pub fn new(core: &'a Core, plan: &'a Plan, claimed: &'a Claimed, history: &[Message]) -> Self {
        let keeps_ids = claimed.terms().is_some() && has_portable_ids(history, plan);
        Self { core, plan, claimed, keeps_ids, room: MAX_ATTACHED_BYTES }
    }

    /// Unless `in_full`, without its files and tool rounds.
    pub async fn turn(&mut self, turn: &[Message], in_full: bool) -> Result<Vec<Said>> {
        let mut said = Vec::with_capacity(turn.len());
        for (place, message) in turn.iter().enumerate() {
            match message.role {
                Role::User => said.push(self.question(message, in_full).await?),
                // Providers refuse an empty message.
                Role::Assistant
                    if message.content.trim().is_empty() && message.details.tool_calls.is_empty() => {}
                Role::Assistant if in_full || message.details.tool_calls.is_empty() => {
                    said.extend(round(message, &turn[place + 1..], self.plan, self.keeps_ids))
                }
                // A result goes with its call, and providers refuse one that has none.
                Role::Assistant | Role::Tool | Role::System => {}
            }
        }
        Ok(said)
    }

    async fn question(&mut self, message: &Message, with_files: bool) -> Result<Said> {
        let (mut text, mut attachments) = (message.content.clone(), Vec::new());
        for file in &message.details.attachments {
            let bytes = match with_files && self.plan.takes(file) && file.size <= self.room {
                true => self.core.read_file(self.claimed.chat.key.tenant, file).await,
                false => Err(Error::NotFound("file")),
            };
            match (bytes, file.media()) {
                (Err(Error::NotFound(_) | Error::FileLost(_)), _) => {
                    text += &format!("\n\n[The attached file {:?} is not available here.]", file.filename)
                }
                (bytes, media) => {
                    self.room -= file.size;
                    match (bytes?, media) {
                        (bytes, None) => {
                            text += &format!(
                                "\n\n<file name={:?}>\n{}\n</file>",
                                file.filename,
                                decode_text(&bytes)
                            )
                        }
                        (bytes, Some(media)) => {
                            let (filename, media_type) = (file.filename.clone(), file.content_type.clone());
                            attachments.push(Attachment { filename, media, media_type, bytes: bytes.into() });
                        }
                    }
                }
            }
        }
        Ok(Said::User { text, attachments })
    }
}

/// An assistant message, and then a result for each of its calls, in their order.
fn round(message: &Message, later: &[Message], plan: &Plan, keeps_ids: bool) -> Vec<Said> {
    let own = message
        .echo
        .as_ref()
        .filter(|echo| echo.provider == plan.provider.name() && echo.model == plan.model);
    let results: Vec<_> = later.iter().take_while(|message| message.role == Role::Tool).collect();
    let (mut tool_calls, mut said) = (message.details.tool_calls.clone(), Vec::new());
    for (place, call) in tool_calls.iter_mut().enumerate() {
        let result = results.iter().find(|result| result.details.tool_call_id.as_ref() == Some(&call.id));
        if own.is_none() && !keeps_ids {
            call.id = portable_id(message, place);
        }
        // A model can make up a name that no provider would take back.
        call.name =
            format!("{:_<1.64}", call.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_"));
        said.push(Said::Tool {
            call_id: call.id.clone(),
            name: call.name.clone(),
            text: result.map_or("Error: The call was not run.", |result| &result.content).into(),
            is_error: result.is_none_or(|result| result.details.is_error == Some(true)),
        });
    }
    let reasoning = message.reasoning.clone().filter(|_| own.is_some()).unwrap_or_default();
    let echo = own.map(|own| own.items.clone()).unwrap_or_default();
    said.insert(0, Said::Assistant { text: message.content.clone(), reasoning, tool_calls, echo });
    said
}

/// Whether the provider will take the ids of the tool calls as they are.
fn has_portable_ids(history: &[Message], plan: &Plan) -> bool {
    let is_plain =
        |id: &str| id.len() <= 40 && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    let (mut calls, mut seen) =
        (history.iter().flat_map(|message| &message.details.tool_calls), HashSet::new());
    plan.endpoint.kind != Kind::Mistral && calls.all(|call| is_plain(&call.id) && seen.insert(&call.id))
}

/// Nine letters and digits, which is all that the strictest provider takes, and the same each time.
fn portable_id(message: &Message, place: usize) -> String {
    let mut hasher = DefaultHasher::new();
    (message.id, place).hash(&mut hasher);
    format!("{:09x}", hasher.finish() >> 28)
}
