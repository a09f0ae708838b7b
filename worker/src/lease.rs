//! Keeps what this worker runs and what the database says it owns the same.

use std::{sync::Arc, time::Duration};

use askd_core::{Notice, Result, model::now};
use tokio::{
    sync::broadcast::error::RecvError,
    time::{Instant, sleep},
};

use crate::{Duty, Worker, patiently, running::Order};

const REDIS_CHECK_INTERVAL: Duration = Duration::from_millis(400);

impl Worker {
    pub(crate) async fn renew_lease(&self) -> Result<()> {
        let is_sole = self.settings.duty == Duty::Sole;
        let expires_at = now() + self.settings.lease;
        self.lease_store.renew_lease(self.core.worker_id, is_sole, expires_at).await?;
        *self.lease_expires_at.lock() = expires_at;
        Ok(())
    }

    pub(crate) fn has_lease(&self) -> bool {
        now() < *self.lease_expires_at.lock()
    }

    pub(crate) async fn keep_lease(self: Arc<Self>) {
        loop {
            sleep(self.settings.lease / 4).await;
            if let Err(error) = patiently(|| self.renew_lease()).await {
                tracing::error!(%error, "could not renew the lease");
            }
        }
    }

    /// Catches what notices cannot tell, or failed to.
    pub(crate) async fn check_claims(self: Arc<Self>) {
        let mut check_at = Instant::now();
        loop {
            sleep(REDIS_CHECK_INTERVAL).await;
            // While no notice can arrive, this is the only way to hear of a cancel.
            if Instant::now() < check_at && self.core.ping_redis().await.is_none_or(|ping| ping.is_ok()) {
                continue;
            }
            check_at = Instant::now() + self.settings.lease / 5;
            if let Err(error) = patiently(|| self.compare_claims()).await {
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
                self.running.order(owned.claim.id, Order::Cancel);
            }
        }
        for claim in lost {
            self.running.order(claim, Order::Abandon);
        }
        Ok(())
    }

    pub(crate) async fn follow_notices(self: Arc<Self>) {
        let mut notices = self.core.notices();
        loop {
            match notices.recv().await {
                Ok(Notice::CancelRequested(claim)) => self.running.order(claim, Order::Cancel),
                Ok(Notice::ChatDeleted(deleted)) => {
                    self.running.order_where(Order::Abandon, |chat| chat == deleted)
                }
                Ok(Notice::TenantDeleted(tenant)) => {
                    self.running.order_where(Order::Abandon, |chat| chat.tenant == tenant)
                }
                Ok(Notice::TasksDeleted(chats)) => {
                    let chats: std::collections::HashSet<_> = chats.into_iter().collect();
                    self.running.order_where(Order::Abandon, |key| chats.contains(&key.chat));
                }
                Ok(Notice::BatchStarted) => {
                    self.batch_moved.notify_one();
                    // A guest has only now become the one to see to what that batch left in the queue.
                    if matches!(self.settings.duty, Duty::Guest(_)) {
                        self.queue_in_doubt.notify_one();
                    }
                }
                Ok(Notice::IndexRequested) => self.index_requested.notify_one(),
                Ok(_) | Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }
}
