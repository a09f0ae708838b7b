//! Waits for a completion's answer, or follows its text as it grows.

use std::time::Duration;

use askd_core::{
    AskId, Error, KeptOpen, Result, TargetChat,
    model::{Ask, AskStatus, Chat, ChatKind, Completion, Message},
    schema::starts_as_json,
};
use futures_util::FutureExt;

use crate::{
    Api,
    auth::Caller,
    compat::turn::{LiveTurn, Update, interrupted},
    error::{ApiError, ApiResult},
    server::Disconnected,
};

/// This is longer than the SDKs wait, so the client gives up first.
const WAIT_TIMEOUT: Duration = Duration::from_secs(3600);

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
        let turn = LiveTurn::follow(caller, &self.chat, self.ask.clone()).await;
        Following { pending: self, turn, has_schema }
    }
}

pub struct Following {
    pending: Pending,
    turn: LiveTurn,
    has_schema: bool,
}

pub enum AnswerUpdate<'a> {
    /// The streaming message has grown. `text` is as much of its text so far as may be sent.
    Grew {
        draft: &'a Message,
        text: &'a str,
    },
    Ended(Box<Ask>),
    Heartbeat,
}

impl Following {
    pub async fn next(&mut self) -> Result<AnswerUpdate<'_>> {
        loop {
            match self.turn.next().await {
                Ok(Update::Heartbeat) => return Ok(AnswerUpdate::Heartbeat),
                Ok(Update::Changed) => {}
                Err(Error::NotFound(_)) => return Err(Error::NotFound("response")),
                Err(error) => return Err(error),
            }
            if self.turn.ask.status.has_ended() {
                self.pending.has_ended = true;
                return Ok(AnswerUpdate::Ended(self.turn.ask.clone().into()));
            }
            if self
                .turn
                .draft()
                .is_some_and(|draft| draft.reasoning.is_some() || !self.sendable(draft).is_empty())
            {
                let draft = self.turn.draft().ok_or_else(interrupted)?;
                return Ok(AnswerUpdate::Grew { draft, text: self.sendable(draft) });
            }
        }
    }

    /// JSON that has a Markdown fence or reasoning before it is held back, to be sent without that.
    fn sendable<'a>(&self, draft: &'a Message) -> &'a str {
        if self.has_schema && !starts_as_json(&draft.content) { "" } else { &draft.content }
    }
}

/// Returns an answer's text in a form that the SDKs can parse: structured output loses its Markdown fence.
pub fn text_of(content: &str, details: &askd_core::model::MessageDetails) -> String {
    match &details.output {
        Some(output) if !starts_as_json(content) => output.to_string(),
        _ => content.into(),
    }
}

pub fn response_id(ask: AskId) -> String {
    ask.to_string().replace("ask_", "resp_")
}
