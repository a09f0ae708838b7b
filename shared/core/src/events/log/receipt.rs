//! Tells a writer whether the log accepted its delta.

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Poll, Waker},
};

use parking_lot::Mutex;

/// The outcome of a writer's latest delta. Unlike a channel, it wakes the writer for a success only if the
/// writer is waiting for one, which saves a stream one wake-up for every chunk.
#[derive(Clone, Default)]
pub(crate) struct Receipt(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_pending: bool,
    was_refused: bool,
    waker: Option<Waker>,
    wakes_on_success: bool,
}

impl Receipt {
    pub(super) fn expect(&self) {
        self.0.lock().is_pending = true;
    }

    pub(super) fn settle(&self, was_taken: bool) {
        let mut state = self.0.lock();
        state.is_pending = false;
        state.was_refused = !was_taken;
        if let Some(waker) = &state.waker
            && (!was_taken || state.wakes_on_success)
        {
            waker.wake_by_ref();
        }
    }

    /// Waits for the delta that is on its way, if there is one. A refusal is reported only once.
    pub async fn was_taken(&self) -> bool {
        self.outcome(true).await
    }

    pub async fn refused(&self) {
        self.outcome(false).await;
    }

    async fn outcome(&self, wakes_on_success: bool) -> bool {
        poll_fn(|context| {
            let mut state = self.0.lock();
            let was_refused = std::mem::take(&mut state.was_refused);
            if was_refused || (wakes_on_success && !state.is_pending) {
                state.wakes_on_success = false;
                return Poll::Ready(!was_refused);
            }
            state.wakes_on_success = wakes_on_success;
            state.waker.get_or_insert_with(|| context.waker().clone()).clone_from(context.waker());
            Poll::Pending
        })
        .await
    }
}
