//! Takes jobs from the queue, one for each free permit, and gives their slots back.
//!
//! One task does both, so the queue hears of a worker's slots in the order that they were used.

use std::{
    collections::VecDeque,
    sync::{Arc, Weak},
    time::Duration,
};

use askd_core::queue::{Finished, Job, Wanted};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

use crate::{Settings, Worker, running::Order};

/// Jobs that are taken and not yet claimed. More would only wait for the database, ahead of others' requests.
const MAX_UNCLAIMED: usize = 64;
/// With a claim this late nothing is taken. Jobs would pile up past their gates, and start all at once.
const CLAIM_OVERDUE: Duration = Duration::from_secs(1);
/// A batch gets only part of that, so that a chat's claim is never far back in the line.
const MAX_UNCLAIMED_FOR_BATCHES: usize = 24;
const CLAIM_PAUSE: Duration = Duration::from_millis(2);
/// The longest pause between two visits to the queue, in case a call to work was lost.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// The right to run one job. However its task ends, dropping this gives the slots back.
pub struct Ticket {
    pub job: Job,
    /// The tokens that the call took, once one has been made.
    pub tokens: Option<u32>,
    pub cool_for: Duration,
    /// Dropped once the ask is claimed.
    pub unclaimed: Option<Arc<()>>,
    permit: Option<OwnedSemaphorePermit>,
    returns: mpsc::UnboundedSender<(Finished, Option<OwnedSemaphorePermit>)>,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let finished = Finished { job: self.job.clone(), tokens: self.tokens, cool_for: self.cool_for };
        let _ = self.returns.send((finished, self.permit.take()));
    }
}

impl Worker {
    /// A worker that takes both keeps a fifth of its slots for chats, and at least one if it has two.
    fn slots_for_batches(&self) -> usize {
        match self.settings {
            Settings { takes_batches: false, .. } => 0,
            Settings { takes_chats: true, concurrency, .. } => (concurrency - concurrency.div_ceil(5)).max(1),
            Settings { concurrency, .. } => concurrency,
        }
    }
    /// Takes nothing after `stop`, and returns when the last ticket has come back.
    pub(crate) async fn dispatch(
        self: Arc<Self>,
        tickets: mpsc::UnboundedSender<Ticket>,
        stop: CancellationToken,
    ) {
        let mut taker = self.core.taker(self.lease_store.clone());
        let permits = Arc::new(Semaphore::new(self.settings.concurrency));
        let (returns, mut returned) = mpsc::unbounded_channel();
        let mut batch_jobs = 0;
        let (mut came_back, mut unclaimed) = (Vec::new(), VecDeque::<(Instant, Weak<()>)>::new());
        loop {
            // Silence lets the other workers free this one's slots, as they are taking its asks.
            while !self.has_lease() {
                sleep(RETRY_PAUSE).await;
            }
            let finished: Vec<Finished> = came_back.drain(..).map(|(finished, _permit)| finished).collect();
            batch_jobs -= finished.iter().filter(|finished| finished.job.is_of_batch()).count();
            unclaimed.retain(|(_, claim)| claim.strong_count() > 0);
            let is_overdue =
                unclaimed.front().is_some_and(|(taken_at, _)| taken_at.elapsed() > CLAIM_OVERDUE);
            let is_stopping = stop.is_cancelled();
            let room = if is_stopping || is_overdue { 0 } else { permits.available_permits() };
            let room = [
                if self.settings.takes_chats { room } else { 0 },
                room.min(self.slots_for_batches() - batch_jobs),
            ];
            let wanted = Wanted {
                chat: room[0],
                batch: room[1].min(MAX_UNCLAIMED_FOR_BATCHES.saturating_sub(unclaimed.len())),
                in_all: room[0].max(room[1]).min(MAX_UNCLAIMED - unclaimed.len()),
            };
            let mut pause = if is_overdue { RETRY_PAUSE } else { POLL_INTERVAL };
            match taker.exchange(&finished, wanted).await {
                Err(_) => pause = RETRY_PAUSE,
                Ok(taken) => {
                    if taken.was_interrupted {
                        self.queue_in_doubt.notify_one();
                        self.running.order_all(Order::CheckLog);
                    }
                    let of_batches = taken.jobs.iter().filter(|job| job.is_of_batch()).count();
                    batch_jobs += of_batches;
                    let has_room = [
                        taken.jobs.len() < room[0],
                        of_batches < room[1] && taken.jobs.len() < permits.available_permits(),
                    ];
                    for (next_in, _) in
                        taken.next_in.into_iter().zip(has_room).filter(|&(_, has_room)| has_room)
                    {
                        pause = next_in.map_or(pause, |next_in| next_in.clamp(CLAIM_PAUSE, pause));
                    }
                    for job in taken.jobs {
                        let (permit, claim) = (permits.clone().try_acquire_owned().ok(), Arc::new(()));
                        unclaimed.push_back((Instant::now(), Arc::downgrade(&claim)));
                        let (unclaimed, returns) = (Some(claim), returns.clone());
                        let _ = tickets.send(Ticket {
                            job,
                            tokens: None,
                            cool_for: Duration::ZERO,
                            unclaimed,
                            permit,
                            returns,
                        });
                    }
                }
            }
            let open = self.settings.concurrency - permits.available_permits();
            metrics::gauge!("askd_open_streams").set(open as f64);
            if is_stopping && open == 0 {
                return;
            }
            tokio::select! {
                _ = returned.recv_many(&mut came_back, 1000) => {}
                () = taker.work_waiting() => {}
                () = stop.cancelled(), if !is_stopping => {}
                () = sleep(pause) => {}
            }
        }
    }
}
