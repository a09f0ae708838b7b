//! Keeps every batch moving. Each worker of the batch queue does this, and a batch's lock keeps them apart.

use std::{collections::HashSet, sync::Arc, time::Duration};

use askd_core::{
    Advanced, BatchId, ChatId, TenantId,
    model::{Ask, BatchStatus},
};
use tokio::time::{sleep, timeout};

use crate::{Worker, running::Signal, upkeep::log_failure};

/// The pause between two rounds lets each gather in many tasks at once.
const PAUSE: Duration = Duration::from_millis(40);
const IDLE_PAUSE: Duration = Duration::from_millis(500);

pub async fn feed(worker: Arc<Worker>) {
    loop {
        if advance_all(&worker).await {
            sleep(PAUSE / 8).await;
        } else {
            sleep(PAUSE).await;
            let _ = timeout(IDLE_PAUSE, worker.wakeups.batch_moved.notified()).await;
        }
    }
}

/// Advances each batch once, and says whether any has more to do at once.
async fn advance_all(worker: &Worker) -> bool {
    let mut is_busy = false;
    for (tenant, id) in log_failure(worker.core.store.active_batches().await).unwrap_or_default() {
        if !worker.looks_after(None, Some(id)) {
            continue;
        }
        if let Some(Advanced { batch, has_more }) = log_failure(worker.core.batches.advance(tenant, id).await)
        {
            is_busy |= has_more || (batch.status == BatchStatus::Running && batch.has_room());
        }
    }
    is_busy
}

pub fn started(worker: &Worker) {
    worker.wakeups.batch_moved.notify_one();
    // A guest has only now become the one to look after what that batch left in the queue.
    if worker.is_guest() {
        worker.queue_in_doubt.notify_one();
    }
}

/// One of the batch's tasks has taken a step, which has left it as `ask`.
pub async fn task_moved(worker: &Worker, tenant: TenantId, batch: BatchId, ask: &Ask) {
    worker.wakeups.batch_moved.notify_one();
    let would_fail_every_row = ask.error.as_ref().is_some_and(|error| error.code.would_fail_every_ask());
    // The batch is paused before this task's slot is given back, so that a dead key is not tried for every row.
    if ask.status.has_ended() && would_fail_every_row {
        while worker.core.batches.advance(tenant, batch).await.is_ok_and(|advanced| advanced.has_more) {}
    }
}

/// Stops the calls of a cancelled batch's tasks, which were in `chats`.
pub fn abandon_tasks(worker: &Worker, chats: Vec<ChatId>) {
    let chats: HashSet<_> = chats.into_iter().collect();
    worker.running.signal_where(Signal::Abandon, |key| chats.contains(&key.chat));
}
