//! Takes jobs from the queue, one for each free permit, and gives their slots back.
//!
//! One task does both, so the queue hears of a worker's slots in the order that they were used.

use std::{sync::Arc, time::Duration};

use askd_core::queue::{Finished, Job};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::sleep,
};
use tokio_util::sync::CancellationToken;

use crate::{Worker, running::Order};

const MAX_JOBS_AT_ONCE: usize = 100;
/// The longest pause between two visits to the queue, in case a call to work was lost.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// The right to run one job. However its task ends, dropping this gives the slots back.
pub struct Ticket {
    pub job: Job,
    /// The tokens that the call took, once one has been made.
    pub tokens: Option<u32>,
    pub cool_for: Duration,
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
    /// Takes nothing after `stop`, and returns when the last ticket has come back.
    pub(crate) async fn dispatch(
        self: Arc<Self>,
        tickets: mpsc::UnboundedSender<Ticket>,
        stop: CancellationToken,
    ) {
        let mut taker = self.core.taker(self.lease_store.clone());
        let permits = Arc::new(Semaphore::new(self.settings.concurrency));
        let (returns, mut returned) = mpsc::unbounded_channel();
        let mut came_back = Vec::new();
        loop {
            let finished: Vec<_> = came_back.drain(..).map(|(finished, _permit)| finished).collect();
            let is_stopping = stop.is_cancelled();
            let wanted = if is_stopping { 0 } else { permits.available_permits().min(MAX_JOBS_AT_ONCE) };
            let mut pause = RETRY_PAUSE;
            if let Ok(taken) = taker.exchange(&finished, wanted).await {
                if taken.was_interrupted {
                    self.queue_in_doubt.notify_one();
                    self.running.order_all(Order::CheckLog);
                }
                for job in taken.jobs {
                    let (permit, returns) = (permits.clone().try_acquire_owned().ok(), returns.clone());
                    let _ =
                        tickets.send(Ticket { job, tokens: None, cool_for: Duration::ZERO, permit, returns });
                }
                let has_room = !is_stopping && permits.available_permits() > 0;
                pause = taken.next_in.filter(|_| has_room).unwrap_or(POLL_INTERVAL).min(POLL_INTERVAL);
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
