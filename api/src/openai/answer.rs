//! Waits for a completion's answer, or follows its text as it grows.

use std::time::Duration;

use askd_core::{
    AskId, ChatKey, Closed, Error, Result, Venue,
    model::{Ask, AskStatus, Chat, ChatKind, Completion, Event, Message, MessageStatus},
};

use crate::{
    Api,
    auth::Caller,
    error::{ApiError, ApiResult},
    routes::{Feed, Item},
    server::HungUp,
};

/// Longer than the SDKs wait.
const PATIENCE: Duration = Duration::from_secs(3600);
pub const HEARTBEAT: &str = ": heartbeat\n\n";

/// A completion that has been posted. An ephemeral chat is deleted with it, which also stops its call.
pub struct Pending {
    api: Api,
    pub chat: Chat,
    pub ask: Ask,
}

impl Drop for Pending {
    fn drop(&mut self) {
        if self.chat.kind == ChatKind::Ephemeral {
            let (core, chat) = (self.api.core.clone(), self.chat.key);
            self.api.tasks.spawn(async move { core.delete_chat(chat).await });
        }
    }
}

impl Pending {
    pub async fn post(
        api: Api,
        caller: &Caller,
        model: &str,
        mut completion: Completion,
        venue: Venue<'_>,
    ) -> Result<Self> {
        completion.terms.use_model(caller.core.settings_for_model(&caller.tenant, model).await?);
        let (chat, ask) = Box::pin(caller.core.complete(&caller.tenant, completion, venue)).await?;
        Ok(Self::of(api, chat, ask))
    }

    pub fn of(api: Api, chat: Chat, ask: Ask) -> Self {
        Self { api, chat, ask }
    }

    /// The ask once it has ended, unless it has failed.
    pub async fn wait(self, caller: &Caller, HungUp(hung_up): HungUp) -> ApiResult<Ask> {
        let waiting = caller.core.wait_for_ask(self.chat.key, self.ask.id, caller.pass(), PATIENCE);
        match hung_up.run_until_cancelled(waiting).await {
            Some(Ok(Ask { status: AskStatus::Failed, error: Some(error), .. })) => {
                Err(ApiError::CallFailed(error))
            }
            Some(Ok(ask)) if ask.status.has_ended() => Ok(ask),
            _ if self.chat.kind == ChatKind::Ephemeral => Err(interrupted().into()),
            // The SDKs would repeat the request after a 503, and it would be stored and paid for twice.
            _ => Err(Error::Conflict(format!(
                "the wait was interrupted; retrieve {} later",
                response_id(self.ask.id)
            ))
            .into()),
        }
    }

    pub async fn follow(self, caller: &Caller, has_schema: bool) -> Following {
        Following { feed: Feed::open(caller, &self.chat, None).await, pending: self, has_schema, draft: None }
    }
}

pub struct Following {
    pending: Pending,
    feed: Feed,
    has_schema: bool,
    draft: Option<Box<Message>>,
}

pub enum Step<'a> {
    /// The streaming message, with all its text so far.
    Grew(&'a Message),
    Ended(Box<Ask>),
    Heartbeat,
}

impl Following {
    pub async fn next(&mut self) -> Result<Step<'_>> {
        let (ChatKey { tenant, .. }, id) = (self.pending.chat.key, self.pending.ask.id);
        let store = self.pending.api.core.store.tenant(tenant);
        loop {
            let event = match self.feed.next().await {
                Item::Event(entry) => serde_json::from_slice(&entry.json).map_err(Error::internal)?,
                // While Redis is away, only the database can tell of the end.
                Item::Heartbeat => {
                    return Ok(match store.ask(id).await {
                        Ok(ask) if ask.status.has_ended() => Step::Ended(ask.into()),
                        _ => Step::Heartbeat,
                    });
                }
                Item::Closed(Closed::ChatDeleted) => return Err(Error::NotFound("response")),
                Item::Expired | Item::Closed(_) => return Err(interrupted()),
            };
            match event {
                Event::AskUpdated { ask } if ask.id == id && ask.status.has_ended() => {
                    return Ok(Step::Ended(ask));
                }
                Event::Snapshot { asks, .. }
                    if !asks.iter().any(|ask| ask.id == id && !ask.status.has_ended()) =>
                {
                    return Ok(Step::Ended(store.ask(id).await?.into()));
                }
                Event::Snapshot { messages, .. } => {
                    self.draft = messages.into_iter().find(|message| is_draft_of(id, message)).map(Box::new)
                }
                Event::MessageCreated { message } if is_draft_of(id, &message) => {
                    // A catch-up may tell of it a second time.
                    self.draft = self.draft.take().filter(|known| known.id == message.id).or(Some(message))
                }
                Event::MessageDelta { message_id, text: Some(more), .. } => self
                    .draft
                    .iter_mut()
                    .filter(|draft| draft.id == message_id)
                    .for_each(|draft| draft.content += &more),
                _ => continue,
            }
            // What may turn out to be JSON in a Markdown fence is held back, to be sent without the fence.
            let is_held = |text: &str| text.is_empty() || (self.has_schema && may_be_fenced(text));
            if self.draft.as_ref().is_some_and(|draft| !is_held(&draft.content)) {
                return self.draft.as_deref().map(Step::Grew).ok_or_else(interrupted);
            }
        }
    }
}

fn is_draft_of(ask: AskId, message: &Message) -> bool {
    message.ask_id == Some(ask) && message.status == MessageStatus::Streaming
}

fn may_be_fenced(text: &str) -> bool {
    text.trim_start().chars().next().is_none_or(|first| first == '`')
}

/// An answer's text as the SDKs can parse it.
pub fn text_of(content: &str, details: &askd_core::model::MessageDetails) -> String {
    details
        .output
        .as_ref()
        .filter(|_| may_be_fenced(content))
        .map_or_else(|| content.into(), ToString::to_string)
}

pub fn response_id(ask: AskId) -> String {
    ask.to_string().replace("ask_", "resp_")
}

fn interrupted() -> Error {
    Error::Unavailable {
        service: "this connection",
        cause: "it was closed before the answer was whole".into(),
    }
}
