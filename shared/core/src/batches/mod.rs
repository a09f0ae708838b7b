//! Batches. Their rows are stored once ([`intake`]), handed out a window at a time as ordinary asks
//! and gathered in again ([`tending`]), and read back in their first order ([`export`]).

mod export;
mod intake;
mod requests;
mod rows;
mod table;
mod template;
mod tending;

use std::{collections::HashSet, time::Duration};

pub use export::{ResultFormat, RowResult};
use moka::sync::Cache;
use parking_lot::Mutex;
pub use requests::{Line, Settled};
use tokio::time::Instant;

use crate::{
    BatchId, Core, Notice, Result, TenantId, UPLOAD_TIME,
    model::{Batch, BatchReport, BatchStatus, Counts, now},
    store::UsageSum,
};

pub(crate) struct Batches {
    /// Those that were made or retried through this process, while they run.
    started_here: Mutex<HashSet<BatchId>>,
    /// Running batches' usage, each with the time until which it will do.
    usage: Cache<BatchId, (UsageSum, Instant)>,
}

impl Default for Batches {
    fn default() -> Self {
        Self { started_here: Mutex::default(), usage: Cache::new(10_000) }
    }
}

impl Core {
    pub async fn batch_report(&self, batch: Batch) -> Result<BatchReport> {
        let Batch { id, status, total, completed, failed, .. } = batch;
        let usage = match self.batches.usage.get(&id) {
            Some((usage, until)) if status == BatchStatus::Running && Instant::now() < until => usage,
            _ => {
                // The sum takes longer as the batch grows, so it is made less often, however fast a progress bar asks.
                let (started, usage) =
                    (Instant::now(), self.store.tenant(batch.tenant).batch_usage(id).await?);
                self.batches.usage.insert(id, (usage.clone(), Instant::now() + started.elapsed() * 50));
                usage
            }
        };
        let cancelled = if status == BatchStatus::Cancelled { total - completed - failed } else { 0 };
        let (counts, Batch { error, created_at, finished_at, .. }) =
            (Counts { total, completed, failed, cancelled }, &batch);
        Ok(BatchReport {
            id,
            kind: batch.spec.kind,
            status,
            error: error.clone(),
            counts,
            usage,
            created_at: *created_at,
            finished_at: *finished_at,
        })
    }

    /// Keeps what is done, and stops the calls under way.
    pub async fn cancel_batch(&self, tenant: TenantId, id: BatchId) -> Result<Batch> {
        self.store.tenant(tenant).stop_batch(id).await?;
        loop {
            let batch = self.tend_batch(tenant, id).await?.0;
            if batch.status != BatchStatus::Cancelled || batch.open_tasks == 0 {
                return Ok(batch);
            }
        }
    }

    /// Runs every row and prompt that has no answer.
    pub async fn retry_batch(&self, tenant: TenantId, id: BatchId) -> Result<Batch> {
        // Failures from before are gathered in first, or they would pause the batch again.
        while self.tend_batch(tenant, id).await?.1 {}
        self.store.tenant(tenant).restart_batch(id).await?;
        self.batch_started(id).await;
        self.store.tenant(tenant).batch(id).await
    }

    pub async fn delete_batch(&self, tenant: TenantId, id: BatchId) -> Result<()> {
        self.cancel_batch(tenant, id).await?;
        self.store.tenant(tenant).delete_batch(id).await
    }

    pub async fn remove_batch_leftovers(&self) -> Result<()> {
        for (tenant, id) in self.store.hidden_batches(now() - UPLOAD_TIME).await? {
            self.store.tenant(tenant).delete_batch(id).await?;
        }
        self.store.delete_stray_tasks(now() - Duration::from_secs(3600)).await
    }

    /// For a server that runs only its own work.
    pub fn was_started_here(&self, id: BatchId) -> bool {
        self.batches.started_here.lock().contains(&id)
    }

    async fn batch_started(&self, id: BatchId) {
        // A fleet's API process tends no batch, so it would never forget one.
        if self.fleet.is_none() {
            self.batches.started_here.lock().insert(id);
        }
        self.notify(Notice::BatchStarted).await;
    }
}
