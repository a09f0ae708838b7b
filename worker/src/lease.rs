//! Keeps what this worker runs and what the database says it owns the same.

use std::sync::Arc;

use askd_core::{Notice, Result, model::now};
use tokio::{sync::broadcast::error::RecvError, time::sleep};

use crate::{Duty, Worker, patiently, running::Order};

impl Worker {
    pub(crate) async fn renew_lease(&self) -> Result<()> {
        let is_sole = self.settings.duty == Duty::Sole;
        self.lease_store.renew_lease(self.core.worker_id, is_sole, now() + self.settings.lease).await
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
        loop {
            let redis_is_down = matches!(self.core.ping_redis().await, Some(Err(_)));
            // While no notice can arrive, this is the only way to hear of a cancel.
            sleep(if redis_is_down { crate::DATABASE_RETRY_PAUSE } else { self.settings.lease / 5 }).await;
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
                Ok(_) | Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }
}
