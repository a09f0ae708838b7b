//! The queue inside one process. `queue.lua` does the same in Redis.

mod gate;
mod schedule;

use std::{collections::HashMap, time::Duration};

use gate::{Admission, GateState};
use parking_lot::Mutex;
use schedule::Schedule;
use tokio::time::Instant;

use super::{Finished, Gate, Job, Limit, Obstacle, QUEUES, Taken, Wanted, queue_of, source_of_limits};
use crate::{AskId, ChatKey};

pub(super) struct MemoryQueue {
    started: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Whose turn is next in each queue, and from when.
    turns: [Schedule<Turn>; 2],
    lanes: HashMap<String, Schedule<(ChatKey, AskId, u32)>>,
    gates: HashMap<String, GateState>,
    /// The time in microseconds since the start. It advances with each turn, so that no two turns tie.
    now: i64,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Turn {
    /// A lane gets a turn of its own for a job that was not due yet.
    Lane(String),
    /// A gate takes a turn on behalf of the lanes that are parked at it.
    Gate(String),
}

impl Default for MemoryQueue {
    fn default() -> Self {
        Self { started: Instant::now(), state: Mutex::default() }
    }
}

impl MemoryQueue {
    pub fn push(&self, gates: &[Gate], jobs: impl Iterator<Item = (Job, i64)>) {
        let state = &mut *self.state_now();
        for gate in gates {
            if state.gates.entry(gate.name.clone()).or_default().update(gate) {
                state.reopen(&gate.name);
            }
        }
        for (job, delay) in jobs {
            let ready_at = state.now + delay;
            if delay <= 0 {
                state.line_up(job.lane.clone());
            } else {
                state.turns[queue_of(&job.lane)].no_later_than(Turn::Lane(job.lane.clone()), ready_at);
            }
            let lane = state.lanes.entry(job.lane).or_default();
            lane.set((job.chat, job.ask, job.estimated_tokens), ready_at);
        }
    }

    pub fn exchange(&self, finished: &[Finished], wanted: Wanted) -> Taken {
        let mut state = self.state_now();
        for finished in finished {
            state.release(finished);
        }
        let mut jobs = Vec::new();
        for queue in QUEUES {
            let most = wanted.in_all.min(jobs.len() + wanted.of(queue));
            while jobs.len() < most && state.turns[queue].first_time().is_some_and(|time| time <= state.now) {
                state.now += 1;
                match state.turns[queue].pop() {
                    Some(Turn::Lane(lane)) => state.line_up(lane),
                    Some(Turn::Gate(gate)) => {
                        jobs.extend(state.unpark(queue, &gate).and_then(|lane| state.serve(lane)))
                    }
                    None => {}
                }
            }
        }
        let next_in = QUEUES.map(|queue| {
            state.turns[queue]
                .first_time()
                .map(|time| Duration::from_micros((time - state.now).max(0) as u64))
        });
        Taken { jobs, next_in, was_interrupted: false }
    }

    pub fn obstacle(&self, job: &Job) -> Option<Obstacle> {
        let mut state = self.state_now();
        job.gates().find_map(|gate| {
            let admission = state.gates.contains_key(gate).then(|| state.admission(gate))?;
            match admission {
                Admission::Open => None,
                Admission::Full => Some(job.obstacle(gate, Limit::Concurrency, 0)),
                Admission::ShutUntil(time, limit) => Some(job.obstacle(gate, limit, time - state.now)),
            }
        })
    }

    /// Drops a gate, those inside it, and the lanes that lead through it.
    pub fn forget(&self, gate: &str) {
        let mut state = self.state.lock();
        state.lanes.retain(|lane, _| !lane.contains(gate));
        state.gates.retain(|name, _| !name.starts_with(gate));
    }

    fn state_now(&self) -> parking_lot::MutexGuard<'_, State> {
        let mut state = self.state.lock();
        state.now = state.now.max(self.started.elapsed().as_micros() as i64);
        state
    }
}

impl State {
    /// Takes the lane's first job, or arranges for the lane to be looked at when that can be done.
    fn serve(&mut self, lane: String) -> Option<Job> {
        let queue = queue_of(&lane);
        let ready_at = self.lanes.get(&lane)?.first_time()?;
        if ready_at > self.now {
            self.turns[queue].no_later_than(Turn::Lane(lane), ready_at);
            return None;
        }
        for name in lane.split(' ') {
            match self.admission(name) {
                Admission::Open => continue,
                Admission::Full => {}
                Admission::ShutUntil(time, _) => {
                    self.turns[queue].no_later_than(Turn::Gate(name.into()), time)
                }
            }
            self.gates.get_mut(name)?.parked[queue].no_later_than(lane.clone(), self.now);
            return None;
        }
        let waiting = self.lanes.get_mut(&lane)?;
        let (chat, ask, estimated_tokens) = waiting.pop()?;
        if waiting.first_time().is_some() {
            self.line_up(lane.clone());
        } else {
            self.lanes.remove(&lane);
        }
        for name in lane.split(' ') {
            self.gates.get_mut(name)?.enter(estimated_tokens, self.now);
        }
        Some(Job { chat, ask, lane, estimated_tokens })
    }

    /// Parks the lane at its tenant's gate, and gives that a turn if it has none.
    fn line_up(&mut self, lane: String) {
        let queue = queue_of(&lane);
        let tenant = lane.split(' ').next().unwrap_or_default().to_owned();
        self.gates.entry(tenant.clone()).or_default().parked[queue].no_later_than(lane, self.now);
        self.turns[queue].no_later_than(Turn::Gate(tenant), self.now);
    }

    /// Takes the lane that has waited longest at the gate, if the gate is open.
    fn unpark(&mut self, queue: usize, name: &str) -> Option<String> {
        match self.admission(name) {
            Admission::Full => None,
            Admission::ShutUntil(time, _) => {
                self.turns[queue].no_later_than(Turn::Gate(name.into()), time);
                None
            }
            Admission::Open => {
                let lane = self.gates.get_mut(name)?.parked[queue].pop();
                self.reopen(name);
                self.drop_if_idle(name);
                let lane = lane?;
                // A gate inside a tenant gives no turn of its own.
                if !name.contains('/') {
                    return Some(lane);
                }
                self.line_up(lane);
                None
            }
        }
    }

    fn release(&mut self, finished: &Finished) {
        let provider = finished.job.gates().last();
        for name in finished.job.gates() {
            let Some(gate) = self.gates.get_mut(name) else { continue };
            gate.leave(finished.tokens.is_some(), finished.token_correction(), self.now);
            if Some(name) == provider {
                gate.cool(self.now + finished.cool_for.as_micros() as i64);
            }
            self.reopen(name);
            self.drop_if_idle(name);
        }
    }

    fn admission(&mut self, name: &str) -> Admission {
        let shared =
            source_of_limits(name).and_then(|source| self.gates.get(source)).map(|source| source.limits);
        let gate = self.gates.entry(name.into()).or_default();
        gate.limits = shared.unwrap_or(gate.limits);
        gate.admission(self.now)
    }

    /// There is a gate for every user who has ever asked, unless they are dropped.
    fn drop_if_idle(&mut self, name: &str) {
        if source_of_limits(name).is_some() && self.gates.get(name).is_some_and(GateState::is_idle) {
            self.gates.remove(name);
        }
    }

    fn reopen(&mut self, name: &str) {
        for queue in QUEUES {
            if self.gates.get(name).is_some_and(|gate| gate.parked[queue].first_time().is_some()) {
                self.turns[queue].no_later_than(Turn::Gate(name.into()), self.now);
            }
        }
    }
}
