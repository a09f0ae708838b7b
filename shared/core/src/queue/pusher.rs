//! Gathers a process's pushes to the queue in Redis, and sends them together.
//!
//! The queue is the one thing that does not spread over a cluster's nodes. Most of what a push costs that
//! node is paid for the trip, and again for the worker's visit that follows, however many asks it carries.

use std::{collections::HashMap, time::Duration};

use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until},
};
use tokio_util::task::AbortOnDropHandle;

use super::{Gate, Job, redis::push};
use crate::{Error, Result, model::Timestamp, redis::Redis};

/// On a cluster, two trips are at least this far apart. A push after a quiet spell leaves at once.
const CLUSTER_INTERVAL: Duration = Duration::from_millis(50);
/// A trip takes no further push once it has this many jobs.
const FULL_TRIP: usize = 500;

pub(super) struct Pusher {
    pushes: mpsc::UnboundedSender<Push>,
    _sender: AbortOnDropHandle<()>,
}

struct Push {
    gates: Vec<Gate>,
    jobs: Vec<(Job, Timestamp)>,
    outcome: oneshot::Sender<Result<()>>,
}

#[derive(Default)]
struct Trip {
    /// The newest limits of each gate, by its name.
    gates: HashMap<String, Gate>,
    jobs: Vec<(Job, Timestamp)>,
    outcomes: Vec<oneshot::Sender<Result<()>>>,
}

impl Pusher {
    pub fn new(redis: Redis) -> Self {
        let (pushes, received) = mpsc::unbounded_channel();
        Self { pushes, _sender: AbortOnDropHandle::new(tokio::spawn(send_all(redis, received))) }
    }

    /// Each job comes with the time from which it may run.
    pub async fn push(&self, gates: Vec<Gate>, jobs: Vec<(Job, Timestamp)>) -> Result<()> {
        let (outcome, sent) = oneshot::channel();
        self.pushes.send(Push { gates, jobs, outcome }).map_err(Error::internal)?;
        sent.await.map_err(Error::internal)?
    }
}

impl Trip {
    fn add(&mut self, push: Push) {
        for gate in push.gates {
            if self.gates.get(&gate.name).is_none_or(|known| known.version < gate.version) {
                self.gates.insert(gate.name.clone(), gate);
            }
        }
        self.jobs.extend(push.jobs);
        self.outcomes.push(push.outcome);
    }
}

async fn send_all(redis: Redis, mut pushes: mpsc::UnboundedReceiver<Push>) {
    while let Some(first) = pushes.recv().await {
        let started = Instant::now();
        let mut trip = Trip::default();
        trip.add(first);
        while trip.jobs.len() < FULL_TRIP
            && let Ok(next) = pushes.try_recv()
        {
            trip.add(next);
        }
        let gates: Vec<_> = trip.gates.into_values().collect();
        let outcome = push(&redis, &gates, &trip.jobs).await;
        for caller in trip.outcomes {
            // A caller that has gone needs no answer.
            let _ = caller.send(outcome.clone());
        }
        if redis.is_cluster() && trip.jobs.len() < FULL_TRIP {
            sleep_until(started + CLUSTER_INTERVAL).await;
        }
    }
}
