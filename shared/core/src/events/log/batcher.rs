//! Gathers the deltas of all a worker's streams, and appends them together.
//!
//! Alone, a delta costs Redis six times what it does in a batch. Readers' sockets, too, are cheaper
//! to write in one burst than one at a time between other work.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout, timeout_at},
};

use super::{Backend, Outbox, outbox::PendingDelta};

/// Each delta in a batch puts off the next batch by this much. So below a thousand deltas a second
/// they leave at once, and above it the pause grows to its limit.
const PAUSE_PER_DELTA: Duration = Duration::from_millis(1);
const MAX_PAUSE_IN_MEMORY: Duration = Duration::from_millis(25);
/// The pause is shorter with Redis, because a burst must then pass through two more processes.
const MAX_PAUSE_IN_REDIS: Duration = Duration::from_millis(15);
/// On a cluster each batch costs two trips to every partition.
const MAX_PAUSE_IN_CLUSTER: Duration = Duration::from_millis(40);
/// The next batch waits this long at most for the last one, so that a slow node holds up only its own chats.
const MAX_WAIT_FOR_REDIS: Duration = Duration::from_millis(50);
const MAX_BATCH: usize = 2000;

pub(super) async fn run(backend: Arc<Backend>, mut queued: mpsc::UnboundedReceiver<Outbox>) {
    let max_pause = match &*backend {
        Backend::Memory(_) => MAX_PAUSE_IN_MEMORY,
        Backend::Redis(log) if log.redis.is_cluster() => MAX_PAUSE_IN_CLUSTER,
        Backend::Redis(_) => MAX_PAUSE_IN_REDIS,
    };
    let mut waiting = Vec::new();
    let mut pause = Duration::ZERO;
    while wait_for_work(&mut queued, &mut waiting).await {
        let started = Instant::now();
        // A delta that is nearly due goes now, and does not wait out another whole pause.
        let is_due = |outbox: &mut Outbox| outbox.due_at().is_none_or(|due_at| due_at <= started + pause / 2);
        let due = waiting.extract_if(.., is_due).filter_map(|outbox| outbox.take_delta(started));
        let batch: Vec<_> = due.take(MAX_BATCH).collect();
        let count = batch.len();
        append(&backend, batch).await;

        pause = Duration::ZERO;
        if (2..MAX_BATCH).contains(&count) {
            pause = max_pause.min(PAUSE_PER_DELTA * count as u32);
            sleep_until(started + pause).await;
        }
    }
}

/// Returns when an outbox has been added to `waiting`, or one in there is due. Says whether to go on.
async fn wait_for_work(queued: &mut mpsc::UnboundedReceiver<Outbox>, waiting: &mut Vec<Outbox>) -> bool {
    let first_due_at = waiting.iter().map(Outbox::due_at).min();
    let arrival = queued.recv_many(waiting, usize::MAX);
    match first_due_at {
        None => arrival.await > 0,
        Some(due_at) => timeout_at(due_at.unwrap_or_else(Instant::now), arrival).await != Ok(0),
    }
}

async fn append(backend: &Backend, batch: Vec<PendingDelta>) {
    match backend {
        _ if batch.is_empty() => {}
        Backend::Memory(log) => log.append_deltas(batch),
        Backend::Redis(log) => {
            let log = log.clone();
            let appending = tokio::spawn(async move { log.append_deltas(batch).await });
            // The outboxes are told the outcome.
            let _ = timeout(MAX_WAIT_FOR_REDIS, appending).await;
        }
    }
}
