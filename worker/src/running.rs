//! The claims that this worker is running, and the signals that reach them.

use std::{
    collections::{HashMap, HashSet},
    future::poll_fn,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    task::Poll,
};

use askd_core::{
    ChatKey, ClaimId, Error, Result,
    store::{Claim, Ending, Outcome},
};
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// Stop, and keep the text so far.
    Cancel,
    /// Stop, and let another worker answer.
    HandBack,
    /// Stop, and write nothing: the ask is gone, or is another worker's.
    Abandon,
    /// Go on, but the event log may have lost the text so far.
    CheckLog,
}

impl Signal {
    /// Returns how a step ends if this signal stops it before it has called a provider.
    pub fn before_call(self) -> Result<Ending> {
        if self == Self::Abandon { Err(Error::ClaimLost) } else { Ok(self.during_call().into()) }
    }

    /// Returns how a step ends if this signal stops its call. An abandoned step has an outcome too, because its
    /// call must reach the ledger. The store refuses the outcome, and then only the call is recorded.
    pub fn during_call(self) -> Outcome {
        if self == Self::Cancel { Outcome::Cancelled } else { Outcome::HandedBack(None) }
    }
}

#[derive(Default)]
pub struct Running(Mutex<HashMap<ClaimId, Entry>>);

struct Entry {
    chat: ChatKey,
    inbox: Arc<Inbox>,
    is_claimed: bool,
}

/// A step looks here for every chunk. A channel would cost it several cache misses each time, and this costs one.
#[derive(Default)]
struct Inbox {
    /// The first signal to stop is the one that counts.
    stop: OnceLock<Signal>,
    should_check_log: AtomicBool,
    waker: AtomicWaker,
}

impl Inbox {
    fn put(&self, signal: Signal) {
        if signal == Signal::CheckLog {
            self.should_check_log.store(true, Ordering::Release);
        } else {
            self.stop.get_or_init(|| signal);
        }
        self.waker.wake();
    }

    /// `CheckLog` comes first, so that a step which is then cancelled still sends the log the text that it lost.
    fn take(&self) -> Option<Signal> {
        if self.should_check_log.swap(false, Ordering::Acquire) {
            return Some(Signal::CheckLog);
        }
        self.stop.get().copied()
    }
}

/// A claim's place among the running ones. Dropping it gives the place up.
pub struct Registration {
    running: Arc<Running>,
    pub claim: Claim,
}

/// The end at which a step hears its signals.
pub struct StopSignals(Arc<Inbox>);

impl Running {
    /// Call this before the claim is written, so that a claim in the database with no entry here is a leftover.
    pub fn register(self: &Arc<Self>, claim: Claim) -> (Registration, StopSignals) {
        let inbox = Arc::new(Inbox::default());
        self.0.lock().insert(claim.id, Entry { chat: claim.chat, inbox: inbox.clone(), is_claimed: false });
        (Registration { running: self.clone(), claim }, StopSignals(inbox))
    }

    pub fn mark_claimed(&self, claim: ClaimId) {
        if let Some(entry) = self.0.lock().get_mut(&claim) {
            entry.is_claimed = true;
        }
    }

    pub fn oldest(&self) -> Option<ClaimId> {
        self.0.lock().keys().min().copied()
    }

    pub fn contains(&self, claim: ClaimId) -> bool {
        self.0.lock().contains_key(&claim)
    }

    pub fn signal(&self, claim: ClaimId, signal: Signal) {
        if let Some(entry) = self.0.lock().get(&claim) {
            entry.inbox.put(signal);
        }
    }

    pub fn signal_all(&self, signal: Signal) {
        self.signal_where(signal, |_| true);
    }

    pub fn signal_where(&self, signal: Signal, matches: impl Fn(ChatKey) -> bool) {
        for entry in self.0.lock().values().filter(|entry| matches(entry.chat)) {
            entry.inbox.put(signal);
        }
    }

    /// Returns the claims that have been written to the database.
    pub fn claimed(&self) -> HashSet<ClaimId> {
        self.0.lock().iter().filter(|(_, entry)| entry.is_claimed).map(|(&claim, _)| claim).collect()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.running.0.lock().remove(&self.claim.id);
    }
}

impl StopSignals {
    pub async fn next(&mut self) -> Signal {
        poll_fn(|context| {
            // The waker is registered before the look, so that a signal in between still wakes the step.
            self.0.waker.register(context.waker());
            self.0.take().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Waits for the next signal to stop.
    pub async fn stop(&mut self) -> Signal {
        loop {
            match self.next().await {
                Signal::CheckLog => {}
                signal => return signal,
            }
        }
    }
}
