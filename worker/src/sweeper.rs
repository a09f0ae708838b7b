//! Clears up after whatever has died. Every worker sweeps, and each step is harmless when repeated.

use std::{sync::Arc, time::Duration};

use askd_core::{
    AskId, BatchId, ChatKey, Error, Result,
    model::{AskError, AskErrorCode, Timestamp, now},
    store::{Outcome, RunningAsk},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep, timeout};

use crate::{Duty, Worker, patiently};

const TICK: Duration = Duration::from_millis(500);
/// Time enough for living workers to renew, if the database came back just before this one started.
const GRACE_AT_START: Duration = Duration::from_secs(2);
/// An ask still queued after this long is enqueued once more, in case its poster died first.
const ENQUEUE_DOUBT: Duration = Duration::from_secs(2);
const MIN_FULL_PASS_INTERVAL: Duration = Duration::from_secs(30);
const RESCUES_AT_ONCE: usize = 16;

impl Worker {
    pub(crate) async fn sweep(self: Arc<Self>) {
        tokio::join!(
            self.watch_leases(),
            self.refill_queue(),
            self.expire_waiting_asks(),
            self.remove_old_data()
        );
    }

    async fn watch_leases(&self) {
        let lease = self.settings.lease;
        // After an outage every lease looks expired, so living workers get one lease to show themselves.
        let mut trust_leases_at = Instant::now() + GRACE_AT_START.min(lease);
        let mut rescue_at = Instant::now();
        loop {
            let started = Instant::now();
            let outcome = match started >= trust_leases_at {
                true => self.lease_store.end_expired_leases(self.core.worker_id).await,
                false => self.lease_store.ping().await.map(|()| false),
            };
            if outcome.is_err() || started.elapsed() > lease / 2 {
                trust_leases_at = Instant::now() + lease;
            }
            if matches!(outcome, Ok(true)) {
                // The dead worker may have taken jobs from the queue that it never claimed.
                self.queue_in_doubt.notify_one();
                rescue_at = started;
            }
            if rescue_at <= started && report(self.rescue_orphans().await).is_some() {
                rescue_at = Instant::now() + lease;
            }
            sleep(TICK).await;
        }
    }

    async fn rescue_orphans(&self) -> Result<()> {
        let orphans = self.core.store.orphaned_asks().await?;
        let ours = stream::iter(orphans)
            .filter(|orphan| std::future::ready(self.sees_to(Some(orphan.claim.chat), orphan.batch)));
        ours.map(Ok).try_for_each_concurrent(RESCUES_AT_ONCE, |orphan| self.rescue(orphan)).await
    }

    /// Takes back an ask that no task is running.
    pub(crate) async fn rescue(&self, RunningAsk { claim, cancel_requested, .. }: RunningAsk) -> Result<()> {
        let error = AskError::new(AskErrorCode::WorkerLost, "the worker that was answering stopped");
        let retry = Outcome::Retry { error, at: now(), max_attempts: self.settings.max_attempts };
        if self
            .core
            .take_back(claim, if cancel_requested { Outcome::Cancelled } else { retry })
            .await?
            .is_some()
        {
            tracing::warn!(tenant = %claim.chat.tenant, ask = %claim.ask, "took an ask back");
        }
        Ok(())
    }

    async fn refill_queue(&self) {
        let (mut full_pass_at, mut checked_until) = (Instant::now(), now() - ENQUEUE_DOUBT);
        loop {
            if full_pass_at <= Instant::now() {
                let (started, far_ahead) = (Instant::now(), now() + Duration::from_secs(86_400));
                let count =
                    report(patiently(|| self.enqueue_between(Timestamp::UNIX_EPOCH, far_ahead)).await);
                if let Some(count @ 1..) = count {
                    tracing::info!(count, "enqueued the waiting asks again, in case the queue has lost any");
                }
                // A safety net, so however many asks wait it gets a small share of the time.
                full_pass_at =
                    Instant::now() + MIN_FULL_PASS_INTERVAL.max(started.elapsed().min(TICK * 4) * 200);
            }
            let until = now() - ENQUEUE_DOUBT;
            report(patiently(|| self.enqueue_between(checked_until, until)).await);
            checked_until = until;
            if timeout(TICK * 2, self.queue_in_doubt.notified()).await.is_ok() {
                full_pass_at = Instant::now();
            }
        }
    }

    async fn enqueue_between(&self, from: Timestamp, until: Timestamp) -> Result<usize> {
        let (mut after, mut count) = ((from, AskId::MIN), 0);
        loop {
            let mut asks = self.core.store.runnable_asks(after, until).await?;
            let Some(last) = asks.last() else { return Ok(count) };
            after = (last.run_at, last.ask);
            asks.retain(|ask| self.sees_to(Some(ask.chat), ask.batch));
            self.core.enqueue(&asks).await?;
            count += asks.len();
        }
    }

    async fn expire_waiting_asks(&self) {
        loop {
            sleep(TICK * 2).await;
            let expired = report(self.core.store.expired_asks().await).unwrap_or_default();
            for (chat, ask) in expired.into_iter().filter(|&(chat, _)| self.sees_to(Some(chat), None)) {
                if let Some(Some(committed)) = report(self.core.store.expire(chat, ask).await) {
                    self.core.announce(committed).await;
                }
            }
        }
    }

    async fn remove_old_data(&self) {
        if matches!(self.settings.duty, Duty::Guest(_)) {
            return;
        }
        loop {
            sleep(self.settings.lease).await;
            report(self.core.remove_unfinished_files().await);
            report(self.core.remove_batch_leftovers().await);
            report(self.core.remove_stray_completions().await);
            report(self.core.store.tidy_runs().await);
            report(self.core.store.remove_expired_answers().await);
            for tenant in report(self.core.store.closed_tenants().await).unwrap_or_default() {
                report(self.core.purge_tenant(tenant).await);
            }
            for tenant in report(self.core.store.tenants_with_retention().await).unwrap_or_default() {
                report(self.core.apply_retention(&tenant).await);
            }
        }
    }

    pub(crate) fn sees_to(&self, chat: Option<ChatKey>, batch: Option<BatchId>) -> bool {
        match self.settings.duty {
            Duty::Fleet | Duty::Sole => true,
            Duty::Guest(own) => {
                chat.is_some_and(|chat| own == Some(chat.chat))
                    || batch.is_some_and(|batch| self.core.was_started_here(batch))
            }
        }
    }
}

/// An outage is reported by `/readyz`, not twice a second here. What is not found, another sweeper got to first.
pub fn report<T>(outcome: Result<T>) -> Option<T> {
    match outcome {
        Err(error) if !error.is_passing() && !matches!(error, Error::NotFound(_)) => {
            tracing::error!(%error, "a background job failed")
        }
        outcome => return outcome.ok(),
    }
    None
}
