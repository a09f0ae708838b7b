//! Puts one stored turn in the form that a model reads, with its files and its tool rounds.

use std::{
    collections::HashSet,
    hash::{DefaultHasher, Hash, Hasher},
};

use askd_core::{
    Attached, Core, Error, Plan, Result,
    model::{File, MAX_ATTACHED_BYTES, Message, Role},
    store::Claimed,
};
use askd_llm::{Kind, Message as ModelMessage, Warning, WarningCode};

use super::turn::Turn;

pub struct TurnRenderer<'a> {
    core: &'a Core,
    plan: &'a Plan,
    claimed: &'a Claimed,
    keeps_ids: bool,
    /// The bytes that may still be attached.
    room: u64,
    /// What the turns so far went without.
    pub warnings: Vec<Warning>,
}

impl<'a> TurnRenderer<'a> {
    pub fn new(core: &'a Core, plan: &'a Plan, claimed: &'a Claimed, history: &[Message]) -> Self {
        let keeps_ids = claimed.policy().keeps_tool_call_ids && has_portable_ids(history, plan);
        Self { core, plan, claimed, keeps_ids, room: MAX_ATTACHED_BYTES, warnings: Vec::new() }
    }

    pub async fn render(&mut self, turn: &Turn) -> Result<Vec<ModelMessage>> {
        turn.warnings.iter().for_each(|warning| warning.clone().add_to(&mut self.warnings));
        let mut rendered = Vec::with_capacity(turn.messages.len());
        for (place, message) in turn.messages.iter().enumerate() {
            match message.role {
                Role::User => rendered.push(self.with_files(message.content.clone(), message, turn).await?),
                // Providers refuse an empty message.
                Role::Assistant
                    if message.content.trim().is_empty() && message.details.tool_calls.is_empty() => {}
                Role::Assistant => {
                    rendered.extend(round(message, &turn.messages[place + 1..], self.plan, self.keeps_ids))
                }
                // A result goes with its call, and providers refuse one that has none. Few take a file in it, so
                // its files follow the round as the user's.
                Role::Tool if !message.details.attachments.is_empty() => {
                    let call = message.details.tool_call_id.as_deref().unwrap_or_default();
                    let text = format!("The result of the tool call {call} has these files.");
                    rendered.push(self.with_files(text, message, turn).await?);
                }
                Role::Tool | Role::System => {}
            }
        }
        Ok(rendered)
    }

    async fn with_files(&mut self, mut text: String, message: &Message, turn: &Turn) -> Result<ModelMessage> {
        let mut attachments = Vec::new();
        for file in &message.details.attachments {
            let name = &file.filename;
            match self.read(file, turn).await? {
                Ok(Attached::Media(attachment)) => attachments.push(attachment),
                Ok(Attached::Text { text: content, notes }) => {
                    text += &format!("\n\n<file name={name:?}>\n{content}\n</file>");
                    for note in notes {
                        let message = format!("In the file {name:?}, {note}. Save it as UTF-8 to be sure.");
                        Warning::new(WarningCode::FileEncoding, message).add_to(&mut self.warnings);
                    }
                }
                Err(why) => {
                    text += &format!("\n\n[The attached file {name:?} is not available here.]");
                    let message = format!("The file {name:?} was left out: {why}.");
                    Warning::new(WarningCode::FileLeftOut, message).add_to(&mut self.warnings);
                }
            }
        }
        Ok(ModelMessage::User { text, attachments })
    }

    /// The inner error says why the file cannot be sent.
    async fn read(&mut self, file: &File, turn: &Turn) -> Result<Result<Attached, String>> {
        const NO_ROOM: &str = "newer files have taken all the room for files";
        if turn.refused_files.contains(&file.id) {
            return Ok(Err("the provider refused the request while it was there".into()));
        }
        if !self.plan.takes(file) {
            return Ok(Err("the model cannot take its type".into()));
        }
        if file.size > self.room {
            return Ok(Err(NO_ROOM.into()));
        }
        let attached = match self.core.files.attached(self.claimed.chat.key.tenant, file, self.plan).await {
            Ok(attached) => attached,
            Err(Error::NotFound(_) | Error::FileLost(_)) => return Ok(Err("it no longer exists".into())),
            Err(Error::Invalid(why) | Error::TooLarge(why)) => return Ok(Err(why)),
            Err(error) => return Err(error),
        };
        // A document's text may be many times the size of its file.
        let size = match &attached {
            Attached::Text { text, .. } if file.is_document() => file.size.max(text.len() as u64),
            _ => file.size,
        };
        let Some(room) = self.room.checked_sub(size) else { return Ok(Err(NO_ROOM.into())) };
        self.room = room;
        Ok(Ok(attached))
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
