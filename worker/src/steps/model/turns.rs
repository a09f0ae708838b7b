//! Puts one stored turn in the form that a model reads, with its files and its tool rounds.

use std::{
    collections::HashSet,
    hash::{DefaultHasher, Hash, Hasher},
};

use askd_core::{
    Core, Error, Plan, Result,
    model::{File, MAX_ATTACHED_BYTES, Message, Role},
    store::Claimed,
};
use askd_llm::{Attachment, Kind, Message as ModelMessage};
use askd_tabular::decode_text;

pub struct TurnRenderer<'a> {
    core: &'a Core,
    plan: &'a Plan,
    claimed: &'a Claimed,
    keeps_ids: bool,
    /// The bytes that may still be attached.
    room: u64,
}

impl<'a> TurnRenderer<'a> {
    pub fn new(core: &'a Core, plan: &'a Plan, claimed: &'a Claimed, history: &[Message]) -> Self {
        let keeps_ids = claimed.policy().keeps_tool_call_ids && has_portable_ids(history, plan);
        Self { core, plan, claimed, keeps_ids, room: MAX_ATTACHED_BYTES }
    }

    /// Unless `in_full`, the turn goes without its files and tool rounds.
    pub async fn render(&mut self, turn: &[Message], in_full: bool) -> Result<Vec<ModelMessage>> {
        let mut rendered = Vec::with_capacity(turn.len());
        for (place, message) in turn.iter().enumerate() {
            match message.role {
                Role::User => rendered.push(self.question(message, in_full).await?),
                // Providers refuse an empty message.
                Role::Assistant
                    if message.content.trim().is_empty() && message.details.tool_calls.is_empty() => {}
                Role::Assistant if in_full || message.details.tool_calls.is_empty() => {
                    rendered.extend(round(message, &turn[place + 1..], self.plan, self.keeps_ids))
                }
                // A result goes with its call, and providers refuse one that has none.
                Role::Assistant | Role::Tool | Role::System => {}
            }
        }
        Ok(rendered)
    }

    async fn question(&mut self, message: &Message, with_files: bool) -> Result<ModelMessage> {
        let mut text = message.content.clone();
        let mut attachments = Vec::new();
        for file in &message.details.attachments {
            let content = if with_files { self.read(file).await? } else { None };
            let Some(bytes) = content else {
                text += &format!("\n\n[The attached file {:?} is not available here.]", file.filename);
                continue;
            };
            match file.media() {
                None => {
                    text += &format!("\n\n<file name={:?}>\n{}\n</file>", file.filename, decode_text(&bytes))
                }
                Some(media) => attachments.push(Attachment {
                    filename: file.filename.clone(),
                    media,
                    media_type: file.content_type.clone(),
                    bytes: bytes.into(),
                }),
            }
        }
        Ok(ModelMessage::User { text, attachments })
    }

    /// Returns `None` for a file that the model cannot take, that there is no room for, or that is gone.
    async fn read(&mut self, file: &File) -> Result<Option<Vec<u8>>> {
        if !self.plan.takes(file) || file.size > self.room {
            return Ok(None);
        }
        match self.core.files.read(self.claimed.chat.key.tenant, file).await {
            Ok(bytes) => {
                self.room -= file.size;
                Ok(Some(bytes))
            }
            Err(Error::NotFound(_) | Error::FileLost(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// Renders an assistant message, and then a result for each of its calls, in their order.
fn round(message: &Message, later: &[Message], plan: &Plan, keeps_ids: bool) -> Vec<ModelMessage> {
    // A provider's state and reasoning go back only to the model that wrote them.
    let own = message
        .echo
        .as_ref()
        .filter(|echo| echo.provider == plan.provider.name() && echo.model == plan.model);
    let results: Vec<_> = later.iter().take_while(|message| message.role == Role::Tool).collect();
    let mut tool_calls = message.details.tool_calls.clone();
    let mut rendered = Vec::new();
    for (place, call) in tool_calls.iter_mut().enumerate() {
        let result = results.iter().find(|result| result.details.tool_call_id.as_ref() == Some(&call.id));
        if own.is_none() && !keeps_ids {
            call.id = portable_id(message, place);
        }
        // A model can make up a name that no provider would take back.
        call.name =
            format!("{:_<1.64}", call.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_"));
        rendered.push(ModelMessage::Tool {
            call_id: call.id.clone(),
            name: call.name.clone(),
            text: result.map_or("Error: The call was not run.", |result| &result.content).into(),
            is_error: result.is_none_or(|result| result.details.is_error == Some(true)),
        });
    }
    let reasoning = own.and_then(|_| message.reasoning.clone()).unwrap_or_default();
    let echo = own.map(|own| own.items.clone()).unwrap_or_default();
    rendered
        .insert(0, ModelMessage::Assistant { text: message.content.clone(), reasoning, tool_calls, echo });
    rendered
}

/// Says whether the provider will take the ids of the tool calls as they are.
fn has_portable_ids(history: &[Message], plan: &Plan) -> bool {
    let is_plain =
        |id: &str| id.len() <= 40 && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    let mut calls = history.iter().flat_map(|message| &message.details.tool_calls);
    let mut seen = HashSet::new();
    plan.endpoint.kind != Kind::Mistral && calls.all(|call| is_plain(&call.id) && seen.insert(&call.id))
}

/// Makes an id of nine letters and digits, which is all that the strictest provider takes. It is the same each time.
fn portable_id(message: &Message, place: usize) -> String {
    let mut hasher = DefaultHasher::new();
    (message.id, place).hash(&mut hasher);
    format!("{:09x}", hasher.finish() >> 28)
}
