//! One reader's view of a chat: every event once and in order, or a snapshot.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use futures_util::future::BoxFuture;

use super::{
    Closed, Entry, Events,
    hub::ReaderAuth,
    mailbox::{Mail, Mailbox},
};
use crate::{ChatKey, Error, Result, model::Chat};

const RETRY_PAUSE: Duration = Duration::from_millis(300);

impl Events {
    /// Starts a reader after the event `after`, or with a snapshot.
    pub async fn follow(self: &Arc<Self>, chat: &Chat, auth: ReaderAuth, after: Option<u64>) -> Follower {
        let subscription = self.subscribe(chat.key, auth, true);
        let mut follower =
            Follower { subscription, position: after, ready: VecDeque::new(), is_behind: true };
        // A failure leaves the follower behind, and `next` tries again.
        let _ = follower.read_log(Some(chat)).await;
        follower
    }

    /// Returns the `seq` that a chat's oldest event follows, if its log has any and is within reach.
    pub async fn log_start(&self, chat: ChatKey) -> Option<u64> {
        self.log.start(chat).await.ok().flatten()
    }

    pub async fn watch(self: &Arc<Self>, chat: ChatKey, auth: ReaderAuth) -> Watcher {
        let subscription = self.subscribe(chat, auth, false);
        self.log.listen(chat).await;
        Watcher(subscription)
    }

    /// Listen first and read afterwards: an event published in between then arrives twice, which
    /// its `seq` reveals. In the other order it would not arrive at all. A read of the log has it
    /// send that chat's events to this process from then on.
    fn subscribe(self: &Arc<Self>, chat: ChatKey, auth: ReaderAuth, wants_deltas: bool) -> Subscription {
        Subscription { events: self.clone(), chat, mailbox: self.hub.join(chat, auth, wants_deltas) }
    }
}

/// A reader's place in the hub. Dropping it gives the place up.
struct Subscription {
    events: Arc<Events>,
    chat: ChatKey,
    mailbox: Arc<Mailbox>,
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if self.events.hub.leave(self.chat, &self.mailbox) {
            self.events.log.stop_listening(self.chat);
        }
    }
}

pub struct Follower {
    subscription: Subscription,
    /// The last `seq` given out or put in `ready`.
    position: Option<u64>,
    ready: VecDeque<Entry>,
    is_behind: bool,
}

impl Follower {
    /// Nothing is lost if this future is dropped.
    pub async fn next(&mut self) -> Result<Entry, Closed> {
        loop {
            if let Some(entry) = self.ready.pop_front() {
                return Ok(entry);
            }
            if self.is_behind {
                self.catch_up().await?;
                continue;
            }
            let position = self.position.unwrap_or_default();
            match self.subscription.mailbox.next().await? {
                Mail::Event(entry) if entry.seq == position + 1 => {
                    self.position = Some(entry.seq);
                    return Ok(entry);
                }
                Mail::Event(Entry { seq, .. }) | Mail::LookAgain(Some(seq)) => {
                    self.is_behind = seq > position
                }
                Mail::LookAgain(None) => self.is_behind = true,
            }
        }
    }

    /// Returns the next event if it is here already, so that several can share one write.
    pub fn next_if_ready(&mut self) -> Option<Entry> {
        self.ready.pop_front().or_else(|| {
            let entry = self.subscription.mailbox.take_event(self.position?.checked_add(1)?)?;
            self.position = Some(entry.seq);
            Some(entry)
        })
    }

    /// Ends when the reader is to be dropped. Use it while a write to the reader is stuck.
    pub async fn closed(&self) -> Closed {
        self.subscription.mailbox.closed().await
    }

    async fn catch_up(&mut self) -> Result<(), Closed> {
        match self.read_log(None).await {
            Ok(()) => Ok(()),
            Err(Error::NotFound(_)) => Err(Closed::ChatDeleted),
            Err(error) => {
                if !error.is_transient() {
                    tracing::error!(%error, chat = %self.subscription.chat, "could not read a chat's events");
                }
                tokio::time::timeout(RETRY_PAUSE, self.closed()).await.map_or(Ok(()), Err)
            }
        }
    }

    fn read_log<'a>(&'a mut self, chat: Option<&'a Chat>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Subscription { events, chat: key, .. } = &self.subscription;
            let missed = match self.position {
                Some(position) => events.log.after(*key, position).await?,
                None => None,
            };
            self.is_behind = missed.as_ref().is_some_and(|entries| !entries.is_empty());
            self.ready = match missed {
                Some(entries) => entries.into(),
                None => {
                    // It stays behind until the snapshot is in hand, so that a dropped future or an error tries again.
                    self.is_behind = true;
                    let snapshot = events.snapshot(*key, chat).await?;
                    self.is_behind = false;
                    [snapshot].into()
                }
            };
            self.position = self.ready.back().map(|entry| entry.seq).or(self.position);
            Ok(())
        })
    }
}

/// Hears that a chat's messages or asks may have changed, and no more than that.
pub struct Watcher(Subscription);

impl Watcher {
    pub async fn changed(&self) -> Result<(), Closed> {
        self.0.mailbox.next().await.map(drop)
    }
}
