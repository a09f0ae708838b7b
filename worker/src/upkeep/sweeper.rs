//! Clears up after whatever has died. Every worker sweeps, and each step is harmless when repeated.

use std::{sync::Arc, time::Duration};

use askd_core::{
    AskId, Result,
    model::{AskError, AskErrorCode, Timestamp, now},
    store::{Outcome, RunningAsk},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep, timeout};

use super::log_failure;
use crate::{Worker, features, retry::retry_transient};

const TICK: Duration = Duration::from_millis(500);
/// This is time enough for living workers to renew, if the database came back just before this one started.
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
        let mut was_down = false;
        loop {
            let started = Instant::now();
            let outcome = if started >= trust_leases_at {
                self.lease_store.end_expired_leases(self.core.worker_id).await
            } else {
                // No lease is ended yet, but an outage must still be noticed.
                self.lease_store.ping().await.and(Ok(false))
            };
            if outcome.is_err() || started.elapsed() > lease / 2 {
                trust_leases_at = Instant::now() + lease;
            }
            if outcome.is_ok() && was_down {
                // A database that comes back without its last commits has asks waiting that had left the queue.
                self.queue_in_doubt.notify_one();
            }
            was_down = outcome.is_err();
            if matches!(outcome, Ok(true)) {
                // The dead worker may have taken jobs from the queue that it never claimed.
                self.queue_in_doubt.notify_one();
                rescue_at = started;
            }
            if rescue_at <= started && log_failure(self.rescue_orphans().await).is_some() {
                rescue_at = Instant::now() + lease;
            }
            sleep(TICK).await;
        }
    }

    async fn rescue_orphans(&self) -> Result<()> {
        let orphans = self.core.store.orphaned_asks().await?;
        let ours = stream::iter(orphans)
            .filter(|orphan| std::future::ready(self.looks_after(Some(orphan.claim.chat), orphan.batch)));
        ours.map(Ok).try_for_each_concurrent(RESCUES_AT_ONCE, |orphan| self.rescue(orphan)).await
    }

    /// Takes back an ask that no worker is running.
    pub(crate) async fn rescue(&self, RunningAsk { claim, cancel_requested, .. }: RunningAsk) -> Result<()> {
        let error = AskError::new(AskErrorCode::WorkerLost, "the worker that was answering stopped");
        let retry = Outcome::Retry { error, at: now(), max_attempts: self.settings.max_attempts };
        let outcome = if cancel_requested { Outcome::Cancelled } else { retry };
        if self.core.asks.take_back(claim, outcome).await?.is_some() {
            metrics::counter!("askd_asks_taken_back_total").increment(1);
            tracing::warn!(tenant = %claim.chat.tenant, chat = %claim.chat.chat, ask = %claim.ask, "took an ask back");
        }
        Ok(())
    }

    async fn refill_queue(&self) {
        let mut full_pass_at = Instant::now();
        let mut checked_until = now() - ENQUEUE_DOUBT;
        loop {
            if full_pass_at <= Instant::now() {
                let started = Instant::now();
                let far_ahead = now() + Duration::from_secs(86_400);
                let count = log_failure(
                    retry_transient(|| self.enqueue_between(Timestamp::UNIX_EPOCH, far_ahead)).await,
                );
                if let Some(count @ 1..) = count {
                    tracing::info!(count, "enqueued the waiting asks again, in case the queue has lost any");
                }
                // The full pass is only a safety net, so however many asks wait it gets a small share of the time.
                full_pass_at =
                    Instant::now() + MIN_FULL_PASS_INTERVAL.max(started.elapsed().min(TICK * 4) * 200);
            }
            let until = now() - ENQUEUE_DOUBT;
            log_failure(retry_transient(|| self.enqueue_between(checked_until, until)).await);
            checked_until = until;
            if timeout(TICK * 2, self.queue_in_doubt.notified()).await.is_ok() {
                full_pass_at = Instant::now();
            }
        }
    }

    async fn enqueue_between(&self, from: Timestamp, until: Timestamp) -> Result<usize> {
        let mut after = (from, AskId::MIN);
        let mut count = 0;
        loop {
            let mut asks = self.core.store.runnable_asks(after, until).await?;
            let Some(last) = asks.last() else { return Ok(count) };
            after = (last.run_at, last.ask);
            asks.retain(|ask| self.looks_after(Some(ask.chat), ask.batch));
            self.core.asks.enqueue(&asks).await?;
            count += asks.len();
        }
    }

    async fn expire_waiting_asks(&self) {
        loop {
            sleep(TICK * 2).await;
            let expired = log_failure(self.core.store.expired_asks().await).unwrap_or_default();
            for (chat, ask) in expired.into_iter().filter(|&(chat, _)| self.looks_after(Some(chat), None)) {
                if let Some(Some(committed)) = log_failure(self.core.store.expire(chat, ask).await) {
                    self.core.asks.announce(committed).await;
                }
            }
        }
    }

    async fn remove_old_data(&self) {
        if self.is_guest() {
            return;
        }
        loop {
            sleep(self.settings.lease).await;
            features::remove_old_data(&self.core).await;
            for tenant in log_failure(self.core.store.closed_tenants().await).unwrap_or_default() {
                log_failure(self.core.tenants.purge(tenant).await);
            }
            for tenant in log_failure(self.core.store.tenants_with_retention().await).unwrap_or_default() {
                log_failure(self.core.tenants.apply_retention(&tenant).await);
            }
        }
    }
}
