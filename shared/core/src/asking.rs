//! The life of an ask outside its worker: post, enqueue, wait, cancel, retry and take back.
//!
//! Each step commits first, and announces second. If the announcement fails or never happens, the
//! sweeper enqueues the ask and the audit of readers publishes its events.

use std::{collections::HashSet, time::Duration};

use tokio::time::{Instant, timeout, timeout_at};

use crate::{
    AskId, ChatKey, Core, Error, Notice, Pass, Result, TenantId, Watcher,
    events::Closed,
    model::{Ask, AskStatus, Chat, Event, Inquiry, NewMessage, Tenant, ToolResult, check_attached_size},
    queue::Gate,
    store::{
        Cancellation, Checked, Claim, Claimed, Committed, Ending, FileAccess, Idempotency, LedgerEntry,
        Outcome, Posted, Response, Runnable,
    },
};

/// How long a cancel waits for the worker, which has the newest text, before it goes on without it.
const CANCEL_PATIENCE: Duration = Duration::from_secs(2);
/// How often a waiting caller reads the ask although no event has come: Redis may be down.
const WAIT_POLL: Duration = Duration::from_secs(2);

impl Core {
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
        let (checked, gates) = match Box::pin(self.check_message(tenant, chat, &new, access)).await {
            Ok((checked, gates)) => (Ok(checked), gates),
            Err(error) => (Err(error), None),
        };
        let (posted, committed) =
            self.store.tenant(tenant.id).post(chat, &new, &checked, idempotency.as_ref()).await?;
        if let Some(committed) = committed {
            // The gates are this question's, and the ask that has become runnable may be an earlier one.
            let is_ours = |ask: &Runnable| Some(ask.ask) == posted.message.ask_id;
            let gates = gates.filter(|_| committed.runnable.as_ref().is_some_and(is_ours));
            self.announce_with(committed, gates).await;
        }
        Ok(posted)
    }

    async fn check_message(
        &self,
        tenant: &Tenant,
        chat: &Chat,
        new: &NewMessage,
        access: FileAccess<'_>,
    ) -> Result<(Checked, Option<[Gate; 2]>)> {
        let mut files = Vec::new();
        for &id in &new.attachments {
            files.push(
                self.store
                    .tenant(tenant.id)
                    .file(id, access)
                    .await
                    .map_err(|error| error.in_field("attachments", id))?,
            );
        }
        check_attached_size(&files)?;
        if !new.ask {
            return Ok((Checked { files, question: None }, None));
        }
        self.check_budget(tenant).await?;
        let plan = self.plan(tenant, &chat.spec).await?;
        files.iter().try_for_each(|file| plan.check_takes(file))?;
        Ok((Checked { files, question: Some(plan.question(tenant)) }, Some(plan.gates)))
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

    /// Stores the result of a call that the worker ran.
    pub async fn add_result(&self, claimed: &mut Claimed, call_id: &str, result: &ToolResult) -> Result<()> {
        self.announce(self.store.add_result(claimed, call_id, result).await?).await;
        Ok(())
    }

    /// Publishes the step that a question to a datasource has reached within its claim.
    pub async fn save_inquiry(&self, claimed: &mut Claimed, inquiry: &Inquiry) -> Result<()> {
        self.announce(self.store.save_inquiry(claimed, inquiry).await?).await;
        Ok(())
    }

    pub async fn retry(&self, tenant: &Tenant, chat: &Chat, id: AskId) -> Result<Ask> {
        self.check_budget(tenant).await?;
        let plan = self.plan(tenant, &chat.spec).await?;
        let (ask, committed) =
            self.store.tenant(tenant.id).retry(chat.key.chat, id, plan.question(tenant)).await?;
        self.announce_with(committed, Some(plan.gates)).await;
        Ok(ask)
    }

    /// Returns once the ask has ended, unless both its worker and Redis are away.
    pub async fn cancel(&self, chat: ChatKey, id: AskId, pass: Pass) -> Result<Ask> {
        let store = self.store.tenant(chat.tenant);
        match store.cancel(chat.chat, id).await? {
            Cancellation::AlreadyEnded => {}
            Cancellation::Done(ask, committed) => {
                self.announce(committed).await;
                return Ok(*ask);
            }
            Cancellation::Requested(claim) => {
                self.notify(Notice::CancelRequested(claim.id)).await;
                let ask = self.wait_for_ask(chat, id, pass, CANCEL_PATIENCE).await?;
                if ask.status.has_ended() {
                    return Ok(ask);
                }
                // Without Redis the text is out of reach here, so the ask is left to its worker.
                if self.ping_redis().await.is_none_or(|ping| ping.is_ok()) {
                    self.take_back(claim, Outcome::Cancelled).await?;
                }
            }
        }
        store.ask(id).await
    }

    /// The ask, once it has ended or is waiting, or as it stands after `patience`.
    pub async fn wait_for_ask(
        &self,
        chat: ChatKey,
        id: AskId,
        pass: Pass,
        patience: Duration,
    ) -> Result<Ask> {
        let deadline = Instant::now() + patience;
        let watcher = timeout(patience, Watcher::start(self, chat, pass)).await.ok();
        let mut is_closing = false;
        loop {
            let ask = self.store.tenant(chat.tenant).ask(id).await?;
            let is_over =
                ask.status.has_ended() || ask.status == AskStatus::Waiting || Instant::now() >= deadline;
            let Some(watcher) = watcher.as_ref().filter(|_| !is_over && !is_closing) else { return Ok(ask) };
            match timeout_at(deadline.min(Instant::now() + WAIT_POLL), watcher.changed()).await {
                Ok(Err(Closed::KeyRevoked)) => return Ok(ask),
                changed => is_closing = matches!(changed, Ok(Err(_))),
            }
        }
    }

    /// Ends an attempt on behalf of a worker that cannot. A cancelled one keeps the text in the log.
    /// `None` means that the attempt had ended already.
    pub async fn take_back(&self, claim: Claim, outcome: Outcome) -> Result<Option<Ask>> {
        let ended = async {
            let (claimed, mut ending) = (self.store.claimed(claim).await?, Ending::from(outcome));
            if matches!(ending.outcome, Outcome::Cancelled) {
                ending.text = self.draft_text(claimed.chat.head()).await.unwrap_or_default().text;
            }
            ending.call = self.price(&claimed, claimed.lost_call(&ending.text)).await;
            self.end_attempt(&claimed, &ending).await
        };
        match ended.await {
            Err(Error::NotFound(_)) => Ok(None),
            ended => ended.map(Some),
        }
    }

    /// Adds the model and the cost to a lost call, if the chat's settings still tell them.
    async fn price(&self, claimed: &Claimed, call: Option<LedgerEntry>) -> Option<LedgerEntry> {
        let plan =
            async { self.plan_claim(&*self.directory.tenant(claimed.chat.key.tenant).await?, claimed).await };
        let call = call?;
        Some(match plan.await {
            Ok(plan) => LedgerEntry { cost_usd: plan.cost(&call.usage), model: plan.model, ..call },
            Err(_) => call,
        })
    }

    /// Fails with `NotFound`, and writes nothing, if the claim is lost.
    pub async fn end_attempt(&self, claimed: &Claimed, ending: &Ending) -> Result<Ask> {
        let (ask, committed) = self.store.end_attempt(claimed, ending).await?;
        self.announce(committed).await;
        Ok(ask)
    }

    /// Publishes a commit's events, and enqueues the ask that it made runnable.
    pub async fn announce(&self, committed: Committed) {
        self.announce_with(committed, None).await;
    }

    async fn announce_with(&self, committed: Committed, gates: Option<[Gate; 2]>) {
        let published = self.publish(&committed).await;
        let enqueued = match (committed.runnable, gates) {
            (None, _) => Ok(()),
            (Some(runnable), Some(gates)) => self.queue.push(&gates, &[runnable]).await,
            (Some(runnable), None) => Box::pin(self.enqueue(&[runnable])).await,
        };
        if let Err(error @ Error::Internal(_)) = published.and(enqueued) {
            tracing::error!(%error, chat = %committed.head.key, "could not announce a change");
        }
        count_ended_asks(&committed.events);
    }

    /// Harmless for asks that are in the queue already.
    pub async fn enqueue(&self, asks: &[Runnable]) -> Result<()> {
        let mut gates = Vec::new();
        let lanes: HashSet<_> = asks.iter().map(|ask| (ask.chat.tenant, &ask.provider)).collect();
        for (tenant, provider) in lanes {
            match self.gates(tenant, provider).await {
                Err(Error::NotFound(_)) => {}
                found => gates.extend(found?),
            }
        }
        for (tenant, id) in
            asks.iter().filter_map(|ask| Some((ask.chat.tenant, ask.batch?))).collect::<HashSet<_>>()
        {
            match self.store.tenant(tenant).batch(id).await {
                Err(Error::NotFound(_)) => {}
                batch => gates.push(Gate::of_batch(&batch?)),
            }
        }
        self.queue.push(&gates, asks).await
    }
}

fn count_ended_asks(events: &[Event]) {
    for event in events {
        if let Event::AskUpdated { ask } = event
            && ask.status.has_ended()
        {
            metrics::counter!("askd_asks_total", "outcome" => crate::word(&ask.status)).increment(1);
        }
    }
}
