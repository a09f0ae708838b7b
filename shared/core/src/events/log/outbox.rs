//! The text of one streaming message that is on its way to the log.
//!
//! The writer adds text and goes on. The batcher takes all that has gathered as one delta, so chunks are
//! merged while they wait anyway. The writer is woken only by a refusal, or if it waits for the end.

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Poll, Waker},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{sync::mpsc, time::Instant};

use super::{Position, deltas::Destination};
use crate::{
    ChatKey, MessageId,
    events::{Entry, entry::Part},
};

/// A socket write costs more than everything else done to a chunk, so a message gets about 25 deltas a second at most.
const DELTA_INTERVAL: Duration = Duration::from_millis(40);

#[derive(Clone)]
pub(crate) struct Outbox(Arc<Shared>);

struct Shared {
    chat: ChatKey,
    message: MessageId,
    epoch: u64,
    batcher: mpsc::UnboundedSender<Outbox>,
    state: Mutex<State>,
}

struct State {
    phase: Phase,
    /// The `seq` that the next delta follows.
    seq: u64,
    /// The text that no delta has taken yet, by part.
    unsent: [String; 2],
    destination: Option<Destination>,
    /// When the next delta may leave.
    due_at: Instant,
    /// The writer has no more text, and waits for the rest to arrive.
    is_ending: bool,
    waker: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Empty,
    Queued,
    /// Only one delta is ever on its way: the next would get in even if that one were refused.
    Sending,
    /// Nothing more is sent. The writer must find its place again, and use a new outbox.
    Refused,
}

/// A delta that has left its outbox.
pub(super) struct PendingDelta {
    pub chat: ChatKey,
    pub epoch: u64,
    pub delta: Entry,
    /// This is absent for a first delta, and for a log in memory.
    pub destination: Option<Destination>,
    pub outbox: Outbox,
}

impl Outbox {
    pub(super) fn new(
        chat: ChatKey,
        message: MessageId,
        Position { seq, epoch, .. }: Position,
        batcher: mpsc::UnboundedSender<Self>,
    ) -> Self {
        let state = State {
            phase: Phase::Empty,
            seq,
            unsent: Default::default(),
            due_at: Instant::now() + DELTA_INTERVAL,
            destination: None,
            is_ending: false,
            waker: None,
        };
        Self(Arc::new(Shared { chat, message, epoch, batcher, state: Mutex::new(state) }))
    }

    pub fn add(&self, part: Part, text: &str) {
        let mut state = self.0.state.lock();
        state.unsent[part as usize].push_str(text);
        if state.phase == Phase::Empty {
            self.queue(&mut state);
        }
    }

    pub fn was_refused(&self) -> bool {
        self.0.state.lock().phase == Phase::Refused
    }

    /// Ends if the log refuses a delta.
    pub async fn refused(&self) {
        self.until(|phase| phase == Phase::Refused).await;
    }

    /// Sends the rest without merging any more. Ends when the log has all of it, or has refused some.
    pub async fn flush(&self) {
        {
            let mut state = self.0.state.lock();
            state.is_ending = true;
            if state.phase == Phase::Queued {
                // The batcher may be asleep until this is due.
                self.queue(&mut state);
            }
        }
        self.until(|phase| matches!(phase, Phase::Empty | Phase::Refused)).await;
    }

    /// Returns when the next delta may leave, or `None` if there is no reason to wait.
    pub(super) fn due_at(&self) -> Option<Instant> {
        let state = self.0.state.lock();
        (state.phase == Phase::Queued && !state.is_ending).then_some(state.due_at)
    }

    pub(super) fn take_delta(self, now: Instant) -> Option<PendingDelta> {
        let mut state = self.0.state.lock();
        if state.phase != Phase::Queued {
            return None;
        }
        let part = Part::IN_ORDER.into_iter().find(|&part| !state.unsent[part as usize].is_empty())?;
        state.phase = Phase::Sending;
        state.seq += 1;
        state.due_at = now + DELTA_INTERVAL;
        let delta = Entry::delta(state.seq, self.0.message, part, &state.unsent[part as usize]);
        state.unsent[part as usize].clear();
        let destination = state.destination.take();
        drop(state);
        Some(PendingDelta { chat: self.0.chat, epoch: self.0.epoch, delta, destination, outbox: self })
    }

    /// Takes the log's answer to the delta that was on its way.
    pub(super) fn settle(&self, was_taken: bool, destination: Option<Destination>) {
        let mut state = self.0.state.lock();
        state.destination = destination;
        if was_taken && state.unsent.iter().any(|text| !text.is_empty()) {
            return self.queue(&mut state);
        }
        state.phase = if was_taken { Phase::Empty } else { Phase::Refused };
        if let Some(waker) = &state.waker
            && (!was_taken || state.is_ending)
        {
            waker.wake_by_ref();
        }
    }

    fn queue(&self, state: &mut State) {
        state.phase = Phase::Queued;
        // This fails only while the process is ending.
        let _ = self.0.batcher.send(self.clone());
    }

    async fn until(&self, is_reached: fn(Phase) -> bool) {
        poll_fn(|context| {
            let mut state = self.0.state.lock();
            if is_reached(state.phase) {
                return Poll::Ready(());
            }
            state.waker.get_or_insert_with(|| context.waker().clone()).clone_from(context.waker());
            Poll::Pending
        })
        .await;
    }
}
