//! The attempts that this worker is running, and the way to reach them.

use std::collections::{HashMap, HashSet};

use askd_core::{
    ChatKey, ClaimId,
    store::{Claim, Outcome},
};
use parking_lot::Mutex;
use tokio::sync::mpsc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Stop, and keep the text so far.
    Cancel,
    /// Stop, and let another worker answer.
    HandBack,
    /// Stop, and write nothing: the ask is gone, or is another worker's.
    Abandon,
    /// Go on, but the event log may have lost the text so far.
    CheckLog,
}

impl Order {
    /// How the attempt ends, or `None` if that is not this worker's to say.
    pub fn outcome(self) -> Option<Outcome> {
        match self {
            Self::Cancel => Some(Outcome::Cancelled),
            Self::HandBack => Some(Outcome::HandedBack(None)),
            Self::Abandon | Self::CheckLog => None,
        }
    }
}

#[derive(Default)]
pub struct Running(Mutex<HashMap<ClaimId, Attempt>>);

struct Attempt {
    chat: ChatKey,
    orders: mpsc::UnboundedSender<Order>,
    is_claimed: bool,
}

/// An attempt's place in the list, given up when dropped.
pub struct Orders<'a> {
    running: &'a Running,
    claim: ClaimId,
    received: mpsc::UnboundedReceiver<Order>,
}

impl Running {
    /// Call before the claim is written, so that a claim in the database with no task here is a leftover.
    pub fn enter(&self, claim: Claim) -> Orders<'_> {
        let (orders, received) = mpsc::unbounded_channel();
        self.0.lock().insert(claim.id, Attempt { chat: claim.chat, orders, is_claimed: false });
        Orders { running: self, claim: claim.id, received }
    }

    pub fn contains(&self, claim: ClaimId) -> bool {
        self.0.lock().contains_key(&claim)
    }

    pub fn order(&self, claim: ClaimId, order: Order) {
        if let Some(attempt) = self.0.lock().get(&claim) {
            let _ = attempt.orders.send(order);
        }
    }

    pub fn order_all(&self, order: Order) {
        self.order_where(order, |_| true);
    }

    pub fn order_where(&self, order: Order, matches: impl Fn(ChatKey) -> bool) {
        for attempt in self.0.lock().values().filter(|attempt| matches(attempt.chat)) {
            let _ = attempt.orders.send(order);
        }
    }

    pub fn claimed(&self) -> HashSet<ClaimId> {
        self.0.lock().iter().filter(|(_, attempt)| attempt.is_claimed).map(|(&claim, _)| claim).collect()
    }
}

impl Orders<'_> {
    pub fn mark_claimed(&self) {
        self.running.0.lock().entry(self.claim).and_modify(|attempt| attempt.is_claimed = true);
    }

    pub async fn next(&mut self) -> Order {
        self.received.recv().await.unwrap_or(Order::Abandon)
    }

    /// The next order to stop.
    pub async fn stop(&mut self) -> Order {
        loop {
            match self.next().await {
                Order::CheckLog => {}
                order => return order,
            }
        }
    }
}

impl Drop for Orders<'_> {
    fn drop(&mut self) {
        self.running.0.lock().remove(&self.claim);
    }
}
