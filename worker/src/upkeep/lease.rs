//! Keeps what this worker runs and what the database says it owns the same.

use std::{sync::Arc, time::Duration};

use askd_core::{Notice, Result, model::now};
use tokio::{
    sync::broadcast::error::RecvError,
    time::{Instant, sleep},
};

use crate::{Worker, WorkerScope, features, retry::retry_transient, running::Signal};

const REDIS_CHECK_INTERVAL: Duration = Duration::from_millis(400);

impl Worker {
    pub(crate) async fn renew_lease(&self) -> Result<()> {
        let is_sole = self.settings.duty == WorkerScope::Sole;
        let expires_at = now() + self.settings.lease;
        let slots = self.settings.concurrency.try_into().ok();
        self.lease_store.renew_lease_with_slots(self.core.worker_id, is_sole, expires_at, slots).await?;
        *self.lease_expires_at.lock() = expires_at;
        Ok(())
    }

    pub(crate) fn has_lease(&self) -> bool {
        now() < *self.lease_expires_at.lock()
    }

    pub(crate) async fn keep_lease(self: Arc<Self>) {
        loop {
            sleep(self.settings.lease / 4).await;
            if let Err(error) = retry_transient(|| self.renew_lease()).await {
                tracing::error!(%error, "could not renew the lease");
            }
        }
    }

    /// Compares this worker's claims with the database now and then, for what notices cannot tell or failed to.
    pub(crate) async fn check_claims(self: Arc<Self>) {
        let mut check_at = Instant::now();
        loop {
            sleep(REDIS_CHECK_INTERVAL).await;
            let age = self.running.oldest().map_or(0.0, |claim| (now() - claim.time()).as_seconds_f64());
            metrics::gauge!("askd_oldest_call_seconds").set(age);
            // While no notice can arrive, this is the only way to hear of a cancel.
            if Instant::now() < check_at && self.core.notices.are_arriving() {
                continue;
            }
            check_at = Instant::now() + self.settings.lease / 5;
            if let Err(error) = retry_transient(|| self.compare_claims()).await {
                tracing::error!(%error, "could not check this worker's asks");
            }
        }
    }

    async fn compare_claims(&self) -> Result<()> {
        let mut lost = self.running.claimed();
        for owned in self.core.store.asks_of_worker(self.core.worker_id).await? {
            if !lost.remove(&owned.claim.id) && !self.running.contains(owned.claim.id) {
                self.rescue(owned).await?;
            } else if owned.cancel_requested {
                self.running.signal(owned.claim.id, Signal::Cancel);
            }
        }
        for claim in lost {
            self.running.signal(claim, Signal::Abandon);
        }
        Ok(())
    }

    pub(crate) async fn follow_notices(self: Arc<Self>) {
        let mut notices = self.core.notices.subscribe();
        loop {
            match notices.recv().await {
                Ok(Notice::CancelRequested(claim)) => self.running.signal(claim, Signal::Cancel),
                Ok(Notice::ChatDeleted(deleted)) => {
                    self.running.signal_where(Signal::Abandon, |chat| chat == deleted)
                }
                Ok(Notice::TenantDeleted(tenant)) => {
                    self.running.signal_where(Signal::Abandon, |chat| chat.tenant == tenant)
                }
                Ok(notice) => features::hear(&self, notice),
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }
}
