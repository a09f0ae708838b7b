//! Takes jobs from the queue, one for each free slot, and gives their slots back.
//!
//! One tokio task does both, so the queue hears of a worker's slots in the order that they were used.

use std::{
    collections::VecDeque,
    sync::{Arc, Weak},
    time::Duration,
};

use askd_core::queue::{Finished, Job, Taken, Taker, Wanted};
use tokio::{
    sync::mpsc,
    task::JoinHandle,
    time::{Instant, sleep, timeout_at},
};
use tokio_util::sync::CancellationToken;

use crate::{Settings, Worker, running::Signal};

/// The most jobs that are taken and not yet claimed. More would only wait for the database, ahead of others' requests.
const MAX_UNCLAIMED: usize = 64;
/// The batch queue gets only part of that, so that a chat's claim is never far back in the line.
const MAX_UNCLAIMED_FOR_BATCHES: usize = 24;
/// With a claim this late nothing is taken. Jobs would pile up past their gates, and start all at once.
const CLAIM_OVERDUE: Duration = Duration::from_secs(1);
const MIN_PAUSE: Duration = Duration::from_millis(2);
/// The longest pause between two visits to the queue, in case a call to work was lost.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
const MAX_RETURNED_AT_ONCE: usize = 1000;
/// A job's slots may wait to be given back for this share of the time that it held them. So many go back in one
/// visit, and a tenant at its limit loses at most this share of its pace.
const RETURN_DELAY_SHARE: f64 = 0.01;
const MAX_RETURN_DELAY: Duration = Duration::from_millis(100);

/// The right to run one job. However the job ends, dropping this gives its slots back.
pub struct JobPermit {
    pub job: Job,
    /// The tokens that the call took, once one has been made.
    pub tokens: Option<u32>,
    /// How long the provider's credential should rest.
    pub cool_for: Duration,
    /// The dispatcher counts the job as unclaimed for as long as this is held.
    unclaimed: Option<Arc<()>>,
    taken_at: Instant,
    returns: mpsc::UnboundedSender<Returned>,
}

struct Returned {
    finished: Finished,
    /// When the queue must hear of it.
    due_at: Instant,
}

impl JobPermit {
    pub fn mark_claimed(&mut self) {
        self.unclaimed = None;
    }
}

impl Drop for JobPermit {
    fn drop(&mut self) {
        let finished = Finished { job: self.job.clone(), tokens: self.tokens, cool_for: self.cool_for };
        // Every worker must hear at once that a provider needs a rest.
        let longest_delay = if self.cool_for.is_zero() { MAX_RETURN_DELAY } else { Duration::ZERO };
        let delay = self.taken_at.elapsed().mul_f64(RETURN_DELAY_SHARE).min(longest_delay);
        let _ = self.returns.send(Returned { finished, due_at: Instant::now() + delay });
    }
}

/// The dispatcher takes nothing after `stop`, and ends when it has given the last slot back.
pub fn spawn(
    worker: Arc<Worker>,
    jobs: mpsc::UnboundedSender<JobPermit>,
    stop: CancellationToken,
) -> JoinHandle<()> {
    let (returns, returned) = mpsc::unbounded_channel();
    let dispatcher = Dispatcher {
        taker: worker.core.taker(worker.lease_store.clone()),
        worker,
        jobs: Some(jobs),
        returns,
        open: 0,
        open_for_batches: 0,
        unclaimed: VecDeque::new(),
        visited_at: Instant::now(),
    };
    tokio::spawn(dispatcher.run(returned, stop))
}

struct Dispatcher {
    worker: Arc<Worker>,
    taker: Taker,
    /// The way to the runtime. It is dropped on a stop, which tells the runtime that no more jobs will come.
    jobs: Option<mpsc::UnboundedSender<JobPermit>>,
    returns: mpsc::UnboundedSender<Returned>,
    /// How many permits are out, in all and for the batch queue.
    open: usize,
    open_for_batches: usize,
    /// When each job that is not yet claimed was taken, oldest first.
    unclaimed: VecDeque<(Instant, Weak<()>)>,
    visited_at: Instant,
}

/// How many more jobs the worker has slots for, from each queue.
#[derive(Clone, Copy, Default)]
struct Room {
    chat: usize,
    batch: usize,
}

impl Dispatcher {
    async fn run(mut self, mut returned: mpsc::UnboundedReceiver<Returned>, stop: CancellationToken) {
        let mut finished = Vec::new();
        loop {
            // Silence lets the other workers free this one's slots, as they are taking its asks.
            while !self.worker.has_lease() {
                sleep(RETRY_PAUSE).await;
            }
            let is_stopping = stop.is_cancelled();
            if is_stopping {
                self.jobs = None;
            }
            let pause = self.visit_queue(&finished).await;
            finished.clear();
            metrics::gauge!("askd_open_streams").set(self.open as f64);
            if is_stopping && self.open == 0 {
                return;
            }
            tokio::select! {
                () = gather(&mut returned, &mut finished, pause) => {}
                () = self.taker.work_waiting() => {}
                () = stop.cancelled(), if !is_stopping => {}
            }
        }
    }

    /// Gives back the slots of `finished`, starts what there is room for, and returns the time until the next visit.
    async fn visit_queue(&mut self, finished: &[Finished]) -> Duration {
        self.open -= finished.len();
        self.open_for_batches -= finished.iter().filter(|finished| finished.job.is_of_batch()).count();
        self.unclaimed.retain(|(_, unclaimed)| unclaimed.strong_count() > 0);
        let is_overdue =
            self.unclaimed.front().is_some_and(|(taken_at, _)| taken_at.elapsed() > CLAIM_OVERDUE);
        let room = if is_overdue || self.jobs.is_none() { Room::default() } else { self.room() };
        let wanted = Wanted {
            chat: room.chat,
            batch: room.batch.min(MAX_UNCLAIMED_FOR_BATCHES.saturating_sub(self.unclaimed.len())),
            in_all: room.chat.max(room.batch).min(MAX_UNCLAIMED - self.unclaimed.len()),
        };
        // While its claims are behind the worker could take nothing, so it spares the queue the visit.
        if self.unclaimed.len() == MAX_UNCLAIMED
            && finished.is_empty()
            && self.visited_at.elapsed() < POLL_INTERVAL
        {
            return MIN_PAUSE;
        }
        self.visited_at = Instant::now();
        let Ok(taken) = self.taker.exchange(finished, wanted).await else { return RETRY_PAUSE };
        if taken.was_interrupted {
            self.worker.queue_in_doubt.notify_one();
            self.worker.running.signal_all(Signal::CheckLog);
        }
        let pause = self.pause_after(&taken, room, if is_overdue { RETRY_PAUSE } else { POLL_INTERVAL });
        for job in taken.jobs {
            self.start(job);
        }
        pause
    }

    fn free_slots(&self) -> usize {
        self.worker.settings.concurrency - self.open
    }

    fn room(&self) -> Room {
        let settings = &self.worker.settings;
        Room {
            chat: if settings.takes_chats { self.free_slots() } else { 0 },
            batch: self.free_slots().min(slots_for_batches(settings) - self.open_for_batches),
        }
    }

    /// A queue says when it may have more. That is worth waking for only if there will be room to take it.
    fn pause_after(&self, taken: &Taken, room: Room, longest: Duration) -> Duration {
        let [next_chat_in, next_batch_in] = taken.next_in;
        let of_batches = taken.jobs.iter().filter(|job| job.is_of_batch()).count();
        let mut pause = longest;
        if let Some(next_in) = next_chat_in
            && taken.jobs.len() < room.chat
        {
            pause = next_in.clamp(MIN_PAUSE, pause);
        }
        if let Some(next_in) = next_batch_in
            && of_batches < room.batch
            && taken.jobs.len() < self.free_slots()
        {
            pause = next_in.clamp(MIN_PAUSE, pause);
        }
        pause
    }

    fn start(&mut self, job: Job) {
        self.open += 1;
        self.open_for_batches += usize::from(job.is_of_batch());
        let unclaimed = Arc::new(());
        self.unclaimed.push_back((Instant::now(), Arc::downgrade(&unclaimed)));
        let permit = JobPermit {
            job,
            tokens: None,
            cool_for: Duration::ZERO,
            unclaimed: Some(unclaimed),
            taken_at: Instant::now(),
            returns: self.returns.clone(),
        };
        // A permit that cannot be sent is dropped, and so comes back like any other.
        if let Some(jobs) = &self.jobs {
            let _ = jobs.send(permit);
        }
    }
}

/// Adds the jobs that end to `finished`, until one of them is due or `pause` is over.
async fn gather(
    returned: &mut mpsc::UnboundedReceiver<Returned>,
    finished: &mut Vec<Finished>,
    pause: Duration,
) {
    let mut until = Instant::now() + pause;
    while finished.len() < MAX_RETURNED_AT_ONCE {
        // Timers are too coarse for a shorter wait, which would slow down a batch of quick answers.
        let is_due = !finished.is_empty() && until < Instant::now() + MIN_PAUSE;
        let next = if is_due {
            returned.try_recv().ok()
        } else {
            timeout_at(until, returned.recv()).await.ok().flatten()
        };
        let Some(next) = next else { return };
        finished.push(next.finished);
        until = until.min(next.due_at);
    }
}

/// A worker that takes from both queues keeps a fifth of its slots for chats, and at least one if it has two.
fn slots_for_batches(settings: &Settings) -> usize {
    match *settings {
        Settings { takes_batches: false, .. } => 0,
        Settings { takes_chats: true, concurrency, .. } => (concurrency - concurrency.div_ceil(5)).max(1),
        Settings { concurrency, .. } => concurrency,
    }
}
