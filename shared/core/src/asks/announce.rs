//! What follows every commit to a chat: its events go to the log, and a runnable ask goes to the queue.

use futures_util::future::BoxFuture;

use super::Asks;
use crate::{
    Error, Result,
    model::Event,
    queue::Gate,
    store::{Committed, Runnable},
    wire_name,
};

impl Asks {
    /// Publishes a commit's events, and enqueues the ask that it made runnable.
    pub async fn announce(&self, committed: Committed) {
        self.announce_with(committed, None).await;
    }

    /// A caller that has the runnable ask's `gates` at hand passes them, which saves looking them up.
    pub(super) fn announce_with(&self, committed: Committed, gates: Option<[Gate; 2]>) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let published = self.events.publish(&committed).await;
            let enqueued = match (committed.runnable, gates) {
                (None, _) => Ok(()),
                (Some(runnable), Some(gates)) => self.queue.push(&gates, &[runnable]).await,
                (Some(runnable), None) => self.enqueue(&[runnable]).await,
            };
            if let Err(error @ Error::Internal(_)) = published.and(enqueued) {
                tracing::error!(%error, chat = %committed.head.key, "could not announce a change");
            }
            count_ended_asks(&committed.events);
        })
    }

    /// Adds asks to the queue. It does no harm to those that are there already.
    pub fn enqueue<'a>(&'a self, asks: &'a [Runnable]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let mut asks = asks.to_vec();
            let gates = self.gates_of(&mut asks).await?;
            self.queue.push(&gates, &asks).await
        })
    }
}

fn count_ended_asks(events: &[Event]) {
    for event in events {
        if let Event::AskUpdated { ask } = event
            && ask.status.has_ended()
        {
            metrics::counter!("askd_asks_total", "outcome" => wire_name(&ask.status)).increment(1);
        }
    }
}
