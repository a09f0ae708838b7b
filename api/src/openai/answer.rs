//! Waits for a completion's answer, or follows its text as it grows.

use std::time::Duration;

use askd_core::{
    AskId, Closed, Error, KeptOpen, Result, TargetChat,
    model::{Ask, AskStatus, Chat, ChatKind, Completion, Event, Message, MessageStatus},
};
use futures_util::FutureExt;

use crate::{
    Api,
    auth::Caller,
    error::{ApiError, ApiResult},
    routes::{Feed, Item},
    server::Disconnected,
};

/// This is longer than the SDKs wait, so the client gives up first.
const WAIT_TIMEOUT: Duration = Duration::from_secs(3600);
pub const HEARTBEAT: &str = ": heartbeat\n\n";

/// A completion that has been posted. Dropping it deletes an ephemeral chat, which also stops the provider
/// call.
pub struct Pending {
    api: Api,
    pub chat: Chat,
    pub ask: Ask,
    /// The chat may have files, which must be removed with it.
    may_have_files: bool,
    has_ended: bool,
    /// OpenAI's clients cannot resume, so a stopping process finishes this reply.
    _kept_open: KeptOpen,
}

impl Drop for Pending {
    fn drop(&mut self) {
        if self.chat.kind == ChatKind::Ephemeral {
            let core = self.api.core.clone();
            let chat = self.chat.key;
            if self.has_ended && !self.may_have_files {
                self.api.tasks.spawn(async move { core.completions.discard(chat).await });
            } else {
                self.api.tasks.spawn(async move { core.chats.delete(chat).await });
            }
        }
    }
}

impl Pending {
    pub async fn post(
        api: Api,
        caller: &Caller,
        model: &str,
        mut completion: Completion,
        target: TargetChat<'_>,
    ) -> Result<Self> {
        completion.terms.use_model(caller.core.planner.settings_for_model(&caller.tenant, model).await?);
        let has_earlier = !matches!(&target, TargetChat::New { earlier, .. } if earlier.is_empty());
        let may_have_files =
            has_earlier || completion.messages.iter().any(|message| !message.files.is_empty());
        let (chat, ask) = caller.core.completions.post(&caller.tenant, completion, target).boxed().await?;
        let mut pending = Self::of(api, chat, ask);
        pending.may_have_files = may_have_files;
        Ok(pending)
    }

    pub fn of(api: Api, chat: Chat, ask: Ask) -> Self {
        let kept_open = api.core.events.keep_open(chat.key);
        Self { api, chat, ask, may_have_files: true, has_ended: false, _kept_open: kept_open }
    }

    /// Returns the ask once it has ended, or its error if it has failed.
    pub async fn wait(mut self, caller: &Caller, Disconnected(disconnected): Disconnected) -> ApiResult<Ask> {
        let waiting = caller.core.asks.wait(self.chat.key, self.ask.id, caller.reader_auth(), WAIT_TIMEOUT);
        let outcome = disconnected.run_until_cancelled(waiting).await;
        self.has_ended = matches!(&outcome, Some(Ok(ask)) if ask.status.has_ended());
        match outcome {
            Some(Ok(Ask { status: AskStatus::Failed, error: Some(error), .. })) => {
                Err(ApiError::CallFailed(error))
            }
            Some(Ok(ask)) if ask.status.has_ended() => Ok(ask),
            _ if self.chat.kind == ChatKind::Ephemeral => Err(interrupted().into()),
            // The SDKs would repeat the request after a 503, and it would be stored and paid for twice.
            _ => {
                let id = response_id(self.ask.id);
                Err(Error::Conflict(format!("the wait was interrupted; retrieve {id} later")).into())
            }
        }
    }

    pub async fn follow(self, caller: &Caller, has_schema: bool) -> Following {
        // An ephemeral chat's log holds nothing but this ask, and is cheaper to read than a snapshot.
        let after = match self.chat.kind {
            ChatKind::Ephemeral => caller.core.events.log_start(self.chat.key).await,
            _ => None,
        };
        let feed = Feed::open(caller, &self.chat, after).await;
        Following { pending: self, feed, has_schema, draft: None }
    }
}

pub struct Following {
    pending: Pending,
    feed: Feed,
    has_schema: bool,
    draft: Option<Box<Message>>,
}

pub enum AnswerUpdate<'a> {
    /// The streaming message has grown. It holds all its text so far.
    Grew(&'a Message),
    Ended(Box<Ask>),
    Heartbeat,
}

impl Following {
    pub async fn next(&mut self) -> Result<AnswerUpdate<'_>> {
        let tenant = self.pending.chat.key.tenant;
        let id = self.pending.ask.id;
        let store = self.pending.api.core.store.tenant(tenant);
        loop {
            let event = match self.feed.next().await {
                Item::Event(entry) => entry.event()?,
                // While Redis is down, only the database can tell that the ask has ended.
                Item::Heartbeat => {
                    return Ok(match store.ask(id).await {
                        Ok(ask) if ask.status.has_ended() => AnswerUpdate::Ended(ask.into()),
                        _ => AnswerUpdate::Heartbeat,
                    });
                }
                Item::Closed(Closed::ChatDeleted) => return Err(Error::NotFound("response")),
                Item::Expired | Item::Closed(_) => return Err(interrupted()),
            };
            match event {
                Event::AskUpdated { ask } if ask.id == id && ask.status.has_ended() => {
                    self.pending.has_ended = true;
                    return Ok(AnswerUpdate::Ended(ask));
                }
                Event::Snapshot { asks, .. }
                    if !asks.iter().any(|ask| ask.id == id && !ask.status.has_ended()) =>
                {
                    return Ok(AnswerUpdate::Ended(store.ask(id).await?.into()));
                }
                Event::Snapshot { messages, .. } => {
                    self.draft = messages.into_iter().find(|message| is_draft_of(id, message)).map(Box::new)
                }
                Event::MessageCreated { message } if is_draft_of(id, &message) => {
                    // A catch-up may repeat this event, which must not reset the text so far.
                    let is_known = self.draft.as_ref().is_some_and(|draft| draft.id == message.id);
                    if !is_known {
                        self.draft = Some(message);
                    }
                }
                Event::MessageDelta { message_id, text: Some(more), .. } => {
                    if let Some(draft) = &mut self.draft
                        && draft.id == message_id
                    {
                        draft.content += &more;
                    }
                }
                _ => continue,
            }
            // What may turn out to be JSON in a Markdown fence is held back, to be sent without the fence.
            let is_held = |text: &str| text.is_empty() || (self.has_schema && may_be_fenced(text));
            if self.draft.as_ref().is_some_and(|draft| !is_held(&draft.content)) {
                return self.draft.as_deref().map(AnswerUpdate::Grew).ok_or_else(interrupted);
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

/// Returns an answer's text in a form that the SDKs can parse: structured output loses its Markdown fence.
pub fn text_of(content: &str, details: &askd_core::model::MessageDetails) -> String {
    match &details.output {
        Some(output) if may_be_fenced(content) => output.to_string(),
        _ => content.into(),
    }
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
