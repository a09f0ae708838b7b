//! Keeps every batch moving. Each worker of the batch queue does this, and a batch's lock keeps them apart.

use std::{sync::Arc, time::Duration};

use askd_core::model::BatchStatus;
use tokio::time::{sleep, timeout};

use crate::{Worker, sweeper::report};

/// Between two steps, so that each gathers in many tasks at once.
const PAUSE: Duration = Duration::from_millis(40);
const IDLE_PAUSE: Duration = Duration::from_millis(500);

impl Worker {
    pub(crate) async fn feed_batches(self: Arc<Self>) {
        loop {
            let mut has_more = false;
            for (tenant, id) in report(self.core.store.active_batches().await).unwrap_or_default() {
                if !self.sees_to(None, Some(id)) {
                    continue;
                }
                let stepped = self.core.tend_batch(tenant, id).await;
                has_more |= report(stepped).is_some_and(|(batch, has_more)| {
                    has_more || (batch.status == BatchStatus::Running && batch.has_room())
                });
            }
            sleep(if has_more { PAUSE / 8 } else { PAUSE }).await;
            if !has_more {
                let _ = timeout(IDLE_PAUSE, self.batch_moved.notified()).await;
            }
        }
    }
}
