//! Batches. Their rows are stored once ([`intake`]), handed out a window at a time as ordinary asks
//! and gathered in again ([`advance`]), and read back in their first order ([`export`]).

mod advance;
mod export;
mod intake;
mod preview;
mod requests;
mod rows;
mod sheet;
mod survey;
mod template;

use std::{collections::HashSet, sync::Arc, time::Duration};

pub use advance::Advanced;
pub use export::{ResultFormat, RowResult};
use futures_util::future::BoxFuture;
use moka::sync::Cache;
use parking_lot::Mutex;
pub use preview::{BatchEstimate, BatchPreview};
pub use requests::{Line, Settled};
use tokio::time::Instant;

use crate::{
    Asks, BatchId, Directory, Files, Notice, Notices, Planner, Result, Store, TenantId, UPLOAD_TIME,
    model::{Batch, BatchReport, BatchStatus, now},
    queue::Queue,
    store::UsageSum,
};

pub struct Batches {
    pub(crate) store: Store,
    pub(crate) directory: Directory,
    pub(crate) planner: Arc<Planner>,
    pub(crate) asks: Arc<Asks>,
    pub(crate) files: Arc<Files>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) notices: Arc<Notices>,
    pub(crate) is_in_fleet: bool,
    pub(crate) local: LocalState,
}

/// What this process remembers of batches.
pub(crate) struct LocalState {
    /// The batches that were made or retried through this process, while they run.
    started_here: Mutex<HashSet<BatchId>>,
    /// Running batches' usage, each with the time until which it will do.
    usage: Cache<BatchId, (UsageSum, Instant)>,
}

impl Default for LocalState {
    fn default() -> Self {
        Self { started_here: Mutex::default(), usage: Cache::new(10_000) }
    }
}

impl Batches {
    pub fn report(&self, batch: Batch) -> BoxFuture<'_, Result<BatchReport>> {
        Box::pin(async move {
            let Batch { id, status, .. } = batch;
            let usage = match self.local.usage.get(&id) {
                Some((usage, until)) if status == BatchStatus::Running && Instant::now() < until => usage,
                _ => {
                    // The sum takes longer as the batch grows, so it is made less often, however fast a progress bar asks.
                    let started = Instant::now();
                    let usage = self.store.tenant(batch.tenant).batch_usage(id).await?;
                    self.local.usage.insert(id, (usage.clone(), Instant::now() + started.elapsed() * 50));
                    usage
                }
            };
            Ok(BatchReport::of(batch, usage))
        })
    }

    /// Keeps what is done, and stops the calls under way.
    pub async fn cancel(&self, tenant: TenantId, id: BatchId) -> Result<Batch> {
        self.store.tenant(tenant).stop_batch(id).await?;
        loop {
            let batch = self.advance(tenant, id).await?.batch;
            if batch.status != BatchStatus::Cancelled || batch.open_tasks == 0 {
                return Ok(batch);
            }
        }
    }

    /// Runs every row and prompt that has no answer.
    pub async fn retry(&self, tenant: TenantId, id: BatchId) -> Result<Batch> {
        // Failures from before are gathered in first, or they would pause the batch again.
        while self.advance(tenant, id).await?.has_more {}
        self.store.tenant(tenant).restart_batch(id).await?;
        self.batch_started(id).await;
        self.store.tenant(tenant).batch(id).await
    }

    pub async fn delete(&self, tenant: TenantId, id: BatchId) -> Result<()> {
        self.cancel(tenant, id).await?;
        self.store.tenant(tenant).delete_batch(id).await
    }

    pub async fn remove_leftovers(&self) -> Result<()> {
        for (tenant, id) in self.store.hidden_batches(now() - UPLOAD_TIME).await? {
            self.store.tenant(tenant).delete_batch(id).await?;
        }
        self.store.delete_stray_tasks(now() - Duration::from_secs(3600)).await
    }

    /// A server that runs only its own work asks this.
    pub fn was_started_here(&self, id: BatchId) -> bool {
        self.local.started_here.lock().contains(&id)
    }

    async fn batch_started(&self, id: BatchId) {
        // A fleet's API process advances no batch, so it would never forget one.
        if !self.is_in_fleet {
            self.local.started_here.lock().insert(id);
        }
        self.notices.send(Notice::BatchStarted).await;
    }
}
