//! The queue inside one process. `queue.lua` does the same in Redis.

mod gate;
mod schedule;

use std::{collections::HashMap, time::Duration};

use gate::{GateState, Passage};
use parking_lot::Mutex;
use schedule::Schedule;
use tokio::time::Instant;

use super::{Finished, Gate, Job, Taken};
use crate::{AskId, ChatKey, TenantId};

pub(super) struct MemoryQueue {
    started: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Whose turn is next, and from when.
    turns: Schedule<Turn>,
    lanes: HashMap<String, Schedule<(ChatKey, AskId, u32)>>,
    gates: HashMap<String, GateState>,
    /// Microseconds since the start. It advances with each turn, so that no two tie.
    now: i64,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Turn {
    /// For a job whose time had not come.
    Lane(String),
    /// On behalf of the lanes that are parked at it.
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
            match delay {
                ..=0 => state.line_up(job.lane.clone()),
                _ => state.turns.no_later_than(Turn::Lane(job.lane.clone()), state.now + delay),
            }
            state
                .lanes
                .entry(job.lane)
                .or_default()
                .set((job.chat, job.ask, job.estimated_tokens), state.now + delay);
        }
    }

    pub fn exchange(&self, finished: &[Finished], wanted: usize) -> Taken {
        let mut state = self.state_now();
        finished.iter().for_each(|finished| state.release(finished));
        let mut jobs = Vec::new();
        while jobs.len() < wanted && state.turns.first_time().is_some_and(|time| time <= state.now) {
            state.now += 1;
            let lane = match state.turns.pop() {
                Some(Turn::Lane(lane)) => {
                    state.line_up(lane);
                    None
                }
                Some(Turn::Gate(gate)) => state.unpark(&gate),
                None => None,
            };
            jobs.extend(lane.and_then(|lane| state.serve(lane)));
        }
        let next_in =
            state.turns.first_time().map(|time| Duration::from_micros((time - state.now).max(0) as u64));
        Taken { jobs, next_in, was_interrupted: false }
    }

    pub fn forget_tenant(&self, tenant: TenantId) {
        let (mut state, tenant) = (self.state.lock(), tenant.to_string());
        state.lanes.retain(|lane, _| !lane.starts_with(&tenant));
        state.gates.retain(|gate, _| !gate.starts_with(&tenant));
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
        let waiting = self.lanes.get_mut(&lane)?;
        let ready_at = waiting.first_time()?;
        if ready_at > self.now {
            self.turns.no_later_than(Turn::Lane(lane), ready_at);
            return None;
        }
        for name in lane.split(' ') {
            let gate = self.gates.entry(name.into()).or_default();
            match gate.passage(self.now) {
                Passage::Open => continue,
                Passage::Full => {}
                Passage::ShutUntil(time) => self.turns.no_later_than(Turn::Gate(name.into()), time),
            }
            gate.parked.no_later_than(lane.clone(), self.now);
            return None;
        }
        let (chat, ask, estimated_tokens) = waiting.pop()?;
        match waiting.first_time() {
            Some(_) => self.line_up(lane.clone()),
            None => drop(self.lanes.remove(&lane)),
        }
        for name in lane.split(' ') {
            self.gates.get_mut(name)?.enter(estimated_tokens, self.now);
        }
        Some(Job { chat, ask, lane, estimated_tokens })
    }

    /// Parks the lane at its tenant's gate, and gives that a turn if it has none.
    fn line_up(&mut self, lane: String) {
        let tenant = lane.split(' ').next().unwrap_or_default().to_owned();
        self.gates.entry(tenant.clone()).or_default().parked.no_later_than(lane, self.now);
        self.turns.no_later_than(Turn::Gate(tenant), self.now);
    }

    /// The lane that has waited longest at the gate, if the gate is open.
    fn unpark(&mut self, name: &str) -> Option<String> {
        let gate = self.gates.get_mut(name)?;
        match gate.passage(self.now) {
            Passage::Full => None,
            Passage::ShutUntil(time) => {
                self.turns.no_later_than(Turn::Gate(name.into()), time);
                None
            }
            Passage::Open => {
                let lane = gate.parked.pop()?;
                self.reopen(name);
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
        }
    }

    fn reopen(&mut self, name: &str) {
        if self.gates.get(name).is_some_and(|gate| gate.parked.first_time().is_some()) {
            self.turns.no_later_than(Turn::Gate(name.into()), self.now);
        }
    }
}
