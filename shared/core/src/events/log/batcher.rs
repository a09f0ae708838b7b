//! Gathers the deltas of all a worker's streams, and appends them together.
//!
//! Alone, a delta costs Redis six times what it does in a batch. Readers' sockets, too, are cheaper
//! to write in one burst than one at a time between other work.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use super::{Backend, Receipt};
use crate::{ChatKey, events::Entry};

/// Each delta in a batch puts off the next batch by this much. So below a thousand deltas a second
/// they leave at once, and above it the pause grows to its limit.
const PAUSE_PER_DELTA: Duration = Duration::from_millis(1);
const MAX_PAUSE_IN_MEMORY: Duration = Duration::from_millis(25);
/// The pause is shorter with Redis, because a burst must then pass through two more processes.
const MAX_PAUSE_IN_REDIS: Duration = Duration::from_millis(10);
/// The next batch waits this long at most for the last one, so that a slow node holds up only its own chats.
const MAX_WAIT_FOR_REDIS: Duration = Duration::from_millis(50);
const MAX_BATCH: usize = 2000;

pub(super) struct PendingDelta {
    pub chat: ChatKey,
    pub delta: Entry,
    pub receipt: Receipt,
}

pub(super) async fn run(backend: Arc<Backend>, mut pending: mpsc::UnboundedReceiver<PendingDelta>) {
    let mut batch = Vec::new();
    while let count @ 1.. = pending.recv_many(&mut batch, MAX_BATCH).await {
        let started = Instant::now();
        let max_pause = match &*backend {
            Backend::Memory(log) => {
                log.append_deltas(batch.drain(..));
                MAX_PAUSE_IN_MEMORY
            }
            Backend::Redis(log) => {
                let log = log.clone();
                let batch = std::mem::take(&mut batch);
                let appending = tokio::spawn(async move { log.append_deltas(batch).await });
                // The receipts tell the outcome.
                let _ = timeout(MAX_WAIT_FOR_REDIS, appending).await;
                MAX_PAUSE_IN_REDIS
            }
        };
        if (2..MAX_BATCH).contains(&count) {
            sleep_until(started + max_pause.min(PAUSE_PER_DELTA * count as u32)).await;
        }
    }
}
