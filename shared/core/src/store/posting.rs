//! What a client does to a chat: post, cancel and retry.

use std::num::NonZeroU32;

use askd_llm::Usage;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{Claim, Committed, Idempotency, NewChat, TenantStore, asks::AskRow, chat_tx::ChatTx, hooks};
use crate::{
    AskId, ChatId, ClaimId, Error, MessageId, Result,
    db::sql,
    model::{
        Ask, AskOverrides, AskStatus, Chat, File, Message, NewMessage, Progress, ProviderRef, Role, now,
    },
};

/// What an answer is taken to cost until the provider has counted it, when no `max_tokens` is lower.
const ASSUMED_OUTPUT_TOKENS: u32 = 256;

/// No user's own line may take more than this share of `max_queued`.
const USERS_TO_FILL_QUEUE: u32 = 4;

/// What a new ask takes from its plan. Most of it is what the queue must know of the call in advance.
pub struct NewAsk {
    pub provider: ProviderRef,
    pub instruction_bytes: usize,
    pub context_window: Option<u32>,
    pub max_tokens: Option<u32>,
    pub max_queued: Option<NonZeroU32>,
    /// Whether a user's asks can pile up behind a limit of their own.
    pub limits_users: bool,
    pub progress: Progress,
    /// This is for an ask that brings none of its own.
    pub schema: Option<Value>,
}

impl NewAsk {
    /// Estimates the tokens of a call whose messages have `bytes` of text.
    pub fn estimate(&self, bytes: usize) -> u32 {
        let input = Usage::estimate(self.instruction_bytes + bytes, 0)
            .total()
            .min(self.context_window.unwrap_or(u32::MAX));
        input.saturating_add(self.max_tokens.unwrap_or(u32::MAX).min(ASSUMED_OUTPUT_TOKENS))
    }
}

/// What a message refers to, looked up.
pub struct CheckedMessage {
    pub files: Vec<File>,
    /// This is there if the message is a question.
    pub ask: Option<NewAsk>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Posted {
    pub message: Message,
    /// Null with `ask: false`.
    pub ask: Option<Ask>,
}

/// What a post leaves to be announced.
pub(crate) struct Stored {
    pub committed: Committed,
    /// These are the claims on the asks that an edit has cancelled.
    pub cancelled: Vec<ClaimId>,
}

pub(crate) enum Cancellation {
    Done(Box<Ask>, Box<Committed>),
    /// The ask is running, and its worker holds the text so far.
    Requested(Claim),
    AlreadyEnded,
}

impl TenantStore<'_> {
    /// Stores a message and, if it asks, its ask. A repeat commits nothing, and returns the
    /// first result even if the message would be refused by now.
    pub(crate) async fn post(
        &self,
        chat: &Chat,
        new: &NewMessage,
        checked: &Result<CheckedMessage>,
        idempotency: Option<&Idempotency>,
    ) -> Result<(Posted, Option<Stored>)> {
        ChatTx::run(*self, chat, |mut tx| async move {
            if let Some(idempotency) = idempotency
                && let Some(first) = tx.first_result(idempotency).await?
            {
                tx.release().await?;
                return Ok((first, None));
            }
            let checked = checked.as_ref().map_err(Error::clone)?;
            let cancelled = match new.replaces {
                Some(question) => tx.cut_off_at(question).await?,
                None => Vec::new(),
            };
            let posted = tx.add_posted(new, checked, idempotency).await?;
            Ok((posted, Some(Stored { committed: tx.commit().await?.1, cancelled })))
        })
        .await
    }

    /// Makes a chat and stores its first message, in one commit.
    pub(crate) async fn post_first(
        &self,
        chat: NewChat,
        new: &NewMessage,
        checked: &CheckedMessage,
        idempotency: Option<&Idempotency>,
    ) -> Result<(Chat, Posted, Committed)> {
        // The count of queued asks is checked under the tenant's lock.
        let is_counted = checked.ask.as_ref().is_some_and(|ask| ask.max_queued.is_some());
        let lock = if is_counted { Some(self.db.begin().await?) } else { None };
        let mut tx = self.begin_chat(chat, lock)?;
        let posted = tx.add_posted(new, checked, idempotency).await?;
        let (chat, committed) = tx.commit().await?;
        Ok((chat, posted, committed))
    }

    pub(crate) async fn cancel(&self, chat: ChatId, id: AskId) -> Result<Cancellation> {
        let mut tx = ChatTx::lock(*self, chat).await?;
        let mut row = tx.ask(id).await?;
        if row.ask.status.has_ended() {
            tx.release().await?;
            return Ok(Cancellation::AlreadyEnded);
        }
        if let Some((claim, _)) = row.claim {
            tx.write(sql("UPDATE asks SET cancel_requested = TRUE WHERE id = $1").bind(id));
            // This commit has no events to announce.
            let _ = tx.commit().await?;
            return Ok(Cancellation::Requested(Claim { chat: row.chat(), ask: id, id: claim }));
        }
        row.ask.error = None;
        tx.end_ask(&mut row, AskStatus::Cancelled).await?;
        Ok(Cancellation::Done(Box::new(row.ask), Box::new(tx.commit().await?.1)))
    }

    pub(crate) async fn retry(&self, chat: ChatId, id: AskId, new_ask: NewAsk) -> Result<(Ask, Committed)> {
        let mut tx = ChatTx::lock(*self, chat).await?;
        let mut row = tx.ask(id).await?;
        if !row.ask.status.has_ended() {
            return Err(Error::Conflict("this ask has not ended; cancel it first".into()));
        }
        if let Some(refusal) = row.policy(&tx.chat).retry_refusal {
            return Err(Error::Conflict(refusal.into()));
        }
        let later =
            sql("SELECT 1 FROM asks WHERE chat_id = $1 AND turn > $2 LIMIT 1").bind(chat).bind(row.ask.turn);
        if later.optional::<()>(&mut tx).await?.is_some() {
            return Err(Error::Conflict("only a chat's latest ask can be retried".into()));
        }
        tx.check_room(&new_ask).await?;
        if let Some(answer) =
            sql("SELECT * FROM messages WHERE id = $1").bind(row.answer_id).optional(&mut tx).await?
        {
            tx.delete_message(&answer);
        }
        tx.chat.open_asks += 1;
        row.ask = Ask { status: AskStatus::Queued, attempt: 0, error: None, finished_at: None, ..row.ask };
        row.run_at = (tx.chat.open_asks == 1).then(now);
        row.provider = new_ask.provider;
        row.cancel_requested = false;
        row.progress = new_ask.progress;
        hooks::ask_retried(&mut row.progress);
        tx.save_ask(&mut row);
        Ok((row.ask, tx.commit().await?.1))
    }
}

impl ChatTx<'_> {
    async fn add_posted(
        &mut self,
        new: &NewMessage,
        checked: &CheckedMessage,
        idempotency: Option<&Idempotency>,
    ) -> Result<Posted> {
        let mut message = Message::new(self.chat.key.chat, new.role, new.content.clone());
        message.details.tool_call_id.clone_from(&new.tool_call_id);
        message.details.tool_calls.clone_from(&new.tool_calls);
        message.details.attachments.clone_from(&checked.files);
        message.details.client_id.clone_from(&new.client_id);
        message.ask_id = checked.ask.is_some().then(AskId::generate);
        self.add_given(&mut message, idempotency).await?;

        let ask = message.accepted_ask();
        if let Some((ask, new_ask)) = ask.as_ref().zip(checked.ask.as_ref()) {
            self.open_ask(ask.clone(), new_ask, new.schema.clone(), None).await?;
        }
        Ok(Posted { message, ask })
    }

    /// Stores a client's message. A user's begins a turn.
    pub async fn add_given(
        &mut self,
        message: &mut Message,
        idempotency: Option<&Idempotency>,
    ) -> Result<()> {
        if matches!(message.role, Role::Assistant | Role::Tool) && self.chat.open_asks > 0 {
            return Err(Error::Conflict(
                "role: this chat has an open ask, which will write the next answer".into(),
            ));
        }
        self.check_size(&message.content)?;
        if message.role == Role::User {
            self.cancel_waiting_ask().await?;
            self.chat.turns += 1;
        }
        for file in &message.details.attachments {
            self.attach(file.id);
        }
        message.turn = if message.role == Role::System { 0 } else { self.chat.turns };
        self.append(message, idempotency);
        Ok(())
    }

    /// Whoever writes again has moved on from the tool call that was waiting for them.
    async fn cancel_waiting_ask(&mut self) -> Result<()> {
        let waiting = sql("SELECT * FROM asks WHERE chat_id = $1 AND status = 'waiting'");
        // A change does not read its own writes, so a second message would not see that the first has cancelled it.
        let is_first_message = self.events.is_empty();
        if self.chat.open_asks > 0
            && is_first_message
            && let Some(mut row) = waiting.bind(self.chat.key.chat).optional::<AskRow>(&mut *self).await?
        {
            self.end_ask(&mut row, AskStatus::Cancelled).await?;
        }
        Ok(())
    }

    pub async fn open_ask(
        &mut self,
        ask: Ask,
        new_ask: &NewAsk,
        schema: Option<Value>,
        overrides: Option<AskOverrides>,
    ) -> Result<()> {
        self.check_room(new_ask).await?;
        self.chat.open_asks += 1;
        self.insert_ask(&AskRow {
            run_at: (self.chat.open_asks == 1).then_some(ask.created_at),
            ask,
            tenant: self.chat.key.tenant,
            answer_id: None,
            provider: new_ask.provider.clone(),
            estimated_tokens: new_ask.estimate(usize::try_from(self.chat.text_bytes).unwrap_or(0)),
            claim: None,
            cancel_requested: false,
            schema: schema.or_else(|| new_ask.schema.clone()),
            progress: new_ask.progress.clone(),
            task: None,
            overrides: overrides.map(Box::new),
        });
        Ok(())
    }

    async fn first_result(&mut self, idempotency: &Idempotency) -> Result<Option<Posted>> {
        let earlier: Option<(MessageId, Vec<u8>)> =
            sql("SELECT id, request_hash FROM messages WHERE chat_id = $1 AND idempotency_key = $2")
                .bind(self.chat.key.chat)
                .bind(&idempotency.key)
                .optional(&mut *self)
                .await?;
        let Some((id, request_hash)) = earlier else { return Ok(None) };
        idempotency.check(&request_hash)?;
        let message: Message = sql("SELECT * FROM messages WHERE id = $1").bind(id).one(&mut *self).await?;
        Ok(Some(Posted { ask: message.accepted_ask(), message }))
    }

    async fn check_room(&mut self, new_ask: &NewAsk) -> Result<()> {
        let Some(max_queued) = new_ask.max_queued.map(NonZeroU32::get) else { return Ok(()) };
        self.require_lock()?;
        let tenant = self.chat.key.tenant;
        // Without this lock, posts to different chats would all see the same last free place.
        sql("SELECT 1 FROM tenants WHERE id = $1").bind(tenant).locking().run(&mut *self).await?;
        let last_place = sql(
            "SELECT 1 FROM asks WHERE tenant_id = $1 AND status = 'queued' AND task IS NULL LIMIT 1 OFFSET $2",
        );
        match last_place.bind(tenant).bind(max_queued - 1).optional(&mut *self).await? {
            Some(()) => Err(Error::QueueFull(max_queued)),
            None if new_ask.limits_users => {
                self.check_users_share(max_queued.div_ceil(USERS_TO_FILL_QUEUE)).await
            }
            None => Ok(()),
        }
    }

    async fn check_users_share(&mut self, share: u32) -> Result<()> {
        let Some(user) = self.chat.spec.user.clone() else { return Ok(()) };
        let last_place = sql("SELECT 1 FROM asks a CROSS JOIN chats c WHERE a.tenant_id = $1 AND a.status = 'queued' AND a.task IS NULL
                          AND c.id = a.chat_id AND c.end_user = $2 LIMIT 1 OFFSET $3");
        match last_place.bind(self.chat.key.tenant).bind(user).bind(share - 1).optional(&mut *self).await? {
            Some(()) => Err(Error::UserQueueFull(share)),
            None => Ok(()),
        }
    }
}
