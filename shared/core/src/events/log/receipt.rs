//! How a writer hears what became of a delta.

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Poll, Waker},
};

use parking_lot::Mutex;

/// Unlike a channel it wakes nobody for good news that nobody is waiting for, which saves a stream
/// one wake-up for every chunk.
#[derive(Clone, Default)]
pub(crate) struct Receipt(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_pending: bool,
    was_refused: bool,
    waker: Option<Waker>,
    wants_good_news: bool,
}

impl Receipt {
    pub(super) fn expect(&self) {
        self.0.lock().is_pending = true;
    }

    pub(super) fn settle(&self, was_taken: bool) {
        let mut state = self.0.lock();
        (state.is_pending, state.was_refused) = (false, !was_taken);
        if let Some(waker) = state.waker.as_ref().filter(|_| !was_taken || state.wants_good_news) {
            waker.wake_by_ref();
        }
    }

    /// Waits for the delta that is on its way, if there is one. A refusal is told once.
    pub async fn was_taken(&self) -> bool {
        self.outcome(true).await
    }

    pub async fn refused(&self) {
        self.outcome(false).await;
    }

    async fn outcome(&self, wants_good_news: bool) -> bool {
        poll_fn(|context| {
            let mut state = self.0.lock();
            let is_news = std::mem::take(&mut state.was_refused);
            if is_news || (wants_good_news && !state.is_pending) {
                state.wants_good_news = false;
                return Poll::Ready(!is_news);
            }
            state.wants_good_news = wants_good_news;
            state.waker.get_or_insert_with(|| context.waker().clone()).clone_from(context.waker());
            Poll::Pending
        })
        .await
    }
}
