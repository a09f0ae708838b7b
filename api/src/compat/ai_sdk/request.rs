//! Reads what `useChat` posts, and asks its question.

use askd_core::{
    Error, FileId,
    model::{Ask, Chat, FileSource, MAX_ATTACHMENTS, Message, Need, NewMessage, Pending},
    outbound::Reach,
    store::{FileAccess, Response},
};
use serde::Deserialize;
use serde_json::Value;

use super::target::Target;
use crate::{auth::Caller, compat::file_source, error::ApiResult, routes::tool_calls};

/// An app can add fields of its own to the body, so unknown ones are ignored.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ChatRequest {
    pub id: String,
    #[serde(default)]
    messages: Vec<Value>,
    /// The AI SDK's guide has apps send just the last message under this name.
    message: Option<Value>,
    trigger: Option<String>,
    message_id: Option<String>,
    #[serde(default)]
    pub reset_step: bool,
}

#[derive(Deserialize)]
pub struct UiMessage {
    pub id: String,
    pub role: String,
    pub parts: Vec<Value>,
}

impl ChatRequest {
    pub fn take_last_message(&mut self) -> Result<UiMessage, Error> {
        let last = self.messages.pop().or(self.message.take());
        self.messages = Vec::new();
        let last = last.ok_or_else(|| Error::invalid("messages must hold at least one"))?;
        serde_json::from_value(last)
            .map_err(|why| Error::Invalid(format!("messages: in the last one, {why}")))
    }

    /// Asks, edits or regenerates. Returns the ask whose answer the client is to see.
    pub async fn ask(&self, caller: &Caller, target: Target, given: UiMessage) -> ApiResult<(Chat, Ask)> {
        let Some(chat) = &target.chat else { return post_given(caller, target, given, None).await };
        caller.check_may_ask(&chat.spec).await?;
        let is_edit = self.message_id.as_ref() == Some(&given.id);
        match caller.store().question_known_as(chat, &given.id).await? {
            Some(stored) if self.trigger.as_deref() == Some("regenerate-message") => {
                let files = stored.details.attachments.iter().map(|file| file.id).collect();
                let again = NewMessage {
                    attachments: files,
                    ..replacing(Some(&stored), stored.content.clone(), given.id)
                };
                post(caller, target, again).await
            }
            Some(stored) if is_edit => post_given(caller, target, given, Some(&stored)).await,
            // The same question has come twice, and its answer is replayed.
            Some(Message { ask_id: Some(ask), .. }) => Ok((chat.clone(), caller.store().ask(ask).await?)),
            Some(_) => Err(Error::Conflict(
                "messages: the last one is stored already; regenerate to answer it".into(),
            )
            .into()),
            // A question whose first post failed is new here, whatever the client is doing with it.
            None => post_given(caller, target, given, None).await,
        }
    }
}

fn replacing(stored: Option<&Message>, content: String, client_id: String) -> NewMessage {
    NewMessage {
        replaces: stored.map(|stored| stored.id),
        client_id: Some(client_id),
        ..NewMessage::question(content)
    }
}

async fn post_given(
    caller: &Caller,
    target: Target,
    given: UiMessage,
    stored: Option<&Message>,
) -> ApiResult<(Chat, Ask)> {
    // A tenant may be trusted with private addresses, but its end users are not.
    let reach = if caller.is_owner() { Reach::of(&caller.tenant) } else { Reach::Public };
    let sources = given.files(caller).await?;
    if !sources.is_empty() {
        caller.refuse_visitor("attach files")?;
    }
    let files = caller.core.files.store_inline(&caller.tenant, reach, sources).await?;
    let attachments = files.iter().map(|file| file.id).collect();
    let posted =
        post(caller, target, NewMessage { attachments, ..replacing(stored, given.text(), given.id) }).await;
    if posted.is_err() {
        caller.core.files.remove_unused(caller.tenant.id, &files).await;
    }
    posted
}

/// The caller's right to the message's files has been checked.
async fn post(caller: &Caller, mut target: Target, new: NewMessage) -> ApiResult<(Chat, Ask)> {
    // Two posts of one question that arrive together are stored once.
    let key = new.client_id.as_ref().filter(|_| new.replaces.is_none()).map(|id| format!("ai-sdk:{id:.200}"));
    let asks = &caller.core.asks;
    let (chat, posted) = match target.chat.take() {
        Some(chat) => {
            let posted = asks.post(&caller.tenant, &chat, new, FileAccess::All, key.as_deref()).await?;
            (chat, posted)
        }
        None => {
            let chat = target.new_chat(caller, &new.content).await?;
            asks.post_first(&caller.tenant, chat, new, FileAccess::All, key.as_deref()).await?
        }
    };
    Ok((chat, posted.ask.ok_or(Error::NotFound("ask"))?))
}

impl UiMessage {
    fn parts_of_type(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.parts.iter().filter(move |part| part["type"] == kind)
    }

    fn text(&self) -> String {
        self.parts_of_type("text").filter_map(|part| part["text"].as_str()).collect::<Vec<_>>().join("\n")
    }

    async fn files(&self, caller: &Caller) -> ApiResult<Vec<FileSource>> {
        if self.parts_of_type("file").count() > MAX_ATTACHMENTS {
            return Err(
                Error::Invalid(format!("a message is past the limit of {MAX_ATTACHMENTS} files")).into()
            );
        }
        let mut files = Vec::new();
        for part in self.parts_of_type("file") {
            let url = part["url"].as_str().unwrap_or_default();
            let filename = part["filename"].as_str().unwrap_or("file").into();
            files.push(match stored_file(url) {
                Some(id) => FileSource::Stored(caller.file(id).await?.id),
                None => file_source(filename, url.into()).ok_or_else(|| {
                    Error::invalid("a file's url must be a data URL in base64, or start with http")
                })?,
            });
        }
        Ok(files)
    }

    pub fn tool_part(&self, call_id: &str) -> Option<&Value> {
        self.parts.iter().rfind(|part| part["toolCallId"] == call_id)
    }

    /// Returns what the client says to a pending call, if it says what the call needs.
    pub fn response_to(&self, caller: &Caller, call: &Pending) -> Option<Response> {
        let part = self.tool_part(&call.id)?;
        match (call.needs, part["state"].as_str()?) {
            (Need::Result, "output-available") => Some(tool_calls::result(&part["output"], false)),
            (Need::Result, "output-error") => Some(tool_calls::result(&part["errorText"], true)),
            (Need::Approval, "approval-responded") => {
                let reason = part["approval"]["reason"].as_str().map(String::from);
                Some(tool_calls::approval(caller, part["approval"]["approved"].as_bool()?, reason))
            }
            _ => None,
        }
    }
}

/// Reads the address under which askd itself serves a file.
fn stored_file(url: &str) -> Option<FileId> {
    url.strip_suffix("/content")?.rsplit_once("/v1/files/")?.1.parse().ok()
}
