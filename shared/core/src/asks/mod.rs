//! The life of an ask. This file has what a client does to one: post, respond, retry, cancel and wait.
//!
//! - [`plan`] works out which provider and model answer it, [`tool_names`] which tools it may list, and
//!   [`budgets`] what it may spend.
//! - [`claims`] has what a worker does to it.
//! - [`announce`] publishes a commit's events and enqueues the ask, under the limits that [`gates`] finds.
//!
//! Each change commits first and announces second. If the announcement fails or never happens, the
//! sweeper enqueues the ask, and `events/reconcile.rs` publishes its events.

mod announce;
mod budgets;
mod claims;
mod gates;
mod plan;
mod tool_names;

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
pub use plan::{Plan, Planner};
use tokio::time::{Instant, timeout, timeout_at};
pub use tool_names::BUILT_IN_TOOLS;

use crate::{
    AskId, ChatKey, Closed, Directory, Error, Events, Notice, Notices, Providers, ReaderAuth, Result, Store,
    TenantId,
    model::{Ask, AskStatus, Chat, ChatSpec, NewMessage, Tenant, Visitor, check_attached_size},
    queue::{Gate, Queue},
    store::{
        Cancellation, CheckedMessage, FileAccess, Idempotency, NewChat, Outcome, Posted, Response, Stored,
    },
};

/// How long a cancel waits for the worker, which has the newest text, before it goes on without it.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(2);
/// How often a waiting caller reads the ask although no event has come, because Redis may be down.
const WAIT_POLL: Duration = Duration::from_secs(2);

pub struct Asks {
    pub(crate) store: Store,
    pub(crate) directory: Directory,
    pub(crate) planner: Arc<Planner>,
    pub(crate) providers: Arc<Providers>,
    pub(crate) files: Arc<crate::Files>,
    pub(crate) events: Arc<Events>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) notices: Arc<Notices>,
}

impl Asks {
    /// Stores a message and, if it is a question, its ask. Both are durable when this returns.
    pub async fn post(
        &self,
        tenant: &Tenant,
        chat: &Chat,
        new: NewMessage,
        access: FileAccess<'_>,
        idempotency_key: Option<&str>,
    ) -> Result<Posted> {
        new.check()?;
        let idempotency = Idempotency::of(idempotency_key, &new)?;
        // A refusal is held back, because a repeated request gets its first result even if it would now be refused.
        let (checked, gates) = match self.check_message(tenant, &chat.spec, &new, access).await {
            Ok((checked, gates)) => (Ok(checked), gates),
            Err(error) => (Err(error), None),
        };
        let store = self.store.tenant(tenant.id);
        let (posted, stored) = store.post(chat, &new, &checked, idempotency.as_ref()).await?;
        if let Some(Stored { committed, cancelled }) = stored {
            for claim in cancelled {
                self.notices.send(Notice::CancelRequested(claim)).await;
            }
            // The gates are this question's, and the ask that has become runnable may be an earlier one.
            let is_ours =
                committed.runnable.as_ref().is_some_and(|ask| Some(ask.ask) == posted.message.ask_id);
            self.announce_with(committed, if is_ours { gates } else { None }).await;
        }
        Ok(posted)
    }

    /// Makes a chat and posts its first message, or does neither. If the chat's alias is taken, the message is
    /// posted to the chat that has it.
    pub async fn post_first(
        &self,
        tenant: &Tenant,
        chat: NewChat,
        new: NewMessage,
        access: FileAccess<'_>,
        idempotency_key: Option<&str>,
    ) -> Result<(Chat, Posted)> {
        new.check()?;
        if new.replaces.is_some() {
            return Err(Error::invalid("replaces: a new chat has no message to replace"));
        }
        let store = self.store.tenant(tenant.id);
        let alias = chat.alias.clone();
        let first = async {
            let idempotency = Idempotency::of(idempotency_key, &new)?;
            let (checked, gates) = self.check_message(tenant, &chat.spec, &new, access).await?;
            let (chat, posted, committed) =
                store.post_first(chat, &new, &checked, idempotency.as_ref()).await?;
            self.announce_with(committed, gates).await;
            Ok((chat, posted))
        };
        match (first.await, alias) {
            (Err(error), Some(alias)) => {
                let chat = store.chat_that_took(&alias).await?.ok_or(error)?;
                let posted = self.post(tenant, &chat, new, access, idempotency_key).await?;
                Ok((chat, posted))
            }
            (outcome, _) => outcome,
        }
    }

    /// Looks up what a message refers to. For a question, it also returns the gates that its ask must pass.
    fn check_message<'a>(
        &'a self,
        tenant: &'a Tenant,
        chat: &'a ChatSpec,
        new: &'a NewMessage,
        access: FileAccess<'a>,
    ) -> BoxFuture<'a, Result<(CheckedMessage, Option<[Gate; 2]>)>> {
        Box::pin(async move {
            Visitor::of(chat.user.as_deref())
                .map_or(Ok(()), |visitor| visitor.check_question(&new.content))?;
            let mut files = Vec::new();
            for &id in &new.attachments {
                let file = self.store.tenant(tenant.id).file(id, access).await;
                files.push(file.map_err(|error| error.in_field("attachments", id))?);
            }
            check_attached_size(&files)?;
            if !new.ask {
                return Ok((CheckedMessage { files, ask: None }, None));
            }
            self.planner.check_budgets(tenant, chat.user.as_deref()).await?;
            let plan = self.planner.plan(tenant, chat).await?;
            for file in &files {
                self.files.check_attachable(tenant.id, file, &plan).await?;
            }
            Ok((CheckedMessage { files, ask: Some(plan.new_ask(tenant)) }, plan.gates))
        })
    }

    /// Gives a waiting tool call its result or its approval.
    pub async fn respond(
        &self,
        tenant: TenantId,
        ask: &Ask,
        call_id: &str,
        response: Response,
    ) -> Result<Ask> {
        let (ask, committed) = self.store.tenant(tenant).respond(ask, call_id, response).await?;
        self.announce(committed).await;
        Ok(ask)
    }

    /// Deletes the answer of a chat's latest ask, and runs the ask again.
    pub async fn retry(&self, tenant: &Tenant, chat: &Chat, id: AskId) -> Result<Ask> {
        self.planner.check_budgets(tenant, chat.spec.user.as_deref()).await?;
        let plan = self.planner.plan(tenant, &chat.spec).await?;
        let (ask, committed) =
            self.store.tenant(tenant.id).retry(chat.key.chat, id, plan.new_ask(tenant)).await?;
        self.announce_with(committed, plan.gates).await;
        Ok(ask)
    }

    /// Returns once the ask has ended, unless both its worker and Redis are away.
    pub async fn cancel(&self, chat: ChatKey, id: AskId, auth: ReaderAuth) -> Result<Ask> {
        let store = self.store.tenant(chat.tenant);
        match store.cancel(chat.chat, id).await? {
            Cancellation::AlreadyEnded => {}
            Cancellation::Done(ask, committed) => {
                self.announce(*committed).await;
                return Ok(*ask);
            }
            Cancellation::Requested(claim) => {
                self.notices.send(Notice::CancelRequested(claim.id)).await;
                let ask = self.wait(chat, id, auth, CANCEL_TIMEOUT).await?;
                if ask.status.has_ended() {
                    return Ok(ask);
                }
                // Without Redis the text is out of reach here, so the ask is left to its worker.
                if self.events.can_reach_log(chat).await {
                    self.take_back(claim, Outcome::Cancelled).await?;
                }
            }
        }
        store.ask(id).await
    }

    /// Returns the ask once it has ended or is waiting for someone, or as it stands after `max_wait`.
    pub async fn wait(&self, chat: ChatKey, id: AskId, auth: ReaderAuth, max_wait: Duration) -> Result<Ask> {
        let deadline = Instant::now() + max_wait;
        let watcher = timeout(max_wait, self.events.watch(chat, auth)).await.ok();
        let mut is_closing = false;
        loop {
            let ask = self.store.tenant(chat.tenant).ask(id).await?;
            let has_stopped = ask.status.has_ended() || ask.status == AskStatus::Waiting;
            if has_stopped || is_closing || Instant::now() >= deadline {
                return Ok(ask);
            }
            let Some(watcher) = &watcher else { return Ok(ask) };
            match timeout_at(deadline.min(Instant::now() + WAIT_POLL), watcher.changed()).await {
                Ok(Err(Closed::KeyRevoked)) => return Ok(ask),
                changed => is_closing = matches!(changed, Ok(Err(_))),
            }
        }
    }
}
