//! One reader's view of a chat: every event once and in order, or a snapshot.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{
    Closed, Entry,
    hub::{Mail, Mailbox, Pass},
};
use crate::{ChatKey, Core, Error, Result, model::Chat};

const RETRY_PAUSE: Duration = Duration::from_millis(300);

/// A place in the hub, given up when dropped.
struct Seat {
    core: Core,
    chat: ChatKey,
    mailbox: Arc<Mailbox>,
}

impl Seat {
    /// Listen first and read afterwards: an event published in between then arrives twice, which
    /// its `seq` reveals. In the other order it would not arrive at all.
    async fn take(core: &Core, chat: ChatKey, pass: Pass, wants_deltas: bool) -> Self {
        let seat = Self { core: core.clone(), chat, mailbox: core.hub.join(chat, pass, wants_deltas) };
        if let Some(fleet) = &core.fleet {
            fleet.subscriber.subscribe(chat).await;
        }
        seat
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.core.hub.leave(self.chat, &self.mailbox, || {
            if let Some(fleet) = &self.core.fleet {
                fleet.subscriber.unsubscribe(self.chat);
            }
        });
    }
}

pub struct Follower {
    seat: Seat,
    /// The last `seq` given out or put in `ready`.
    position: Option<u64>,
    ready: VecDeque<Entry>,
    is_behind: bool,
}

impl Follower {
    /// Starts after `after`, or with a snapshot.
    pub async fn start(core: &Core, chat: &Chat, pass: Pass, after: Option<u64>) -> Self {
        let seat = Seat::take(core, chat.key, pass, true).await;
        let mut follower = Self { seat, position: after, ready: VecDeque::new(), is_behind: true };
        // A failure leaves the follower behind, and `next` tries again.
        let _ = Box::pin(follower.read_log(Some(chat))).await;
        follower
    }

    /// Nothing is lost if this future is dropped.
    pub async fn next(&mut self) -> Result<Entry, Closed> {
        loop {
            if let Some(entry) = self.ready.pop_front() {
                return Ok(entry);
            }
            if self.is_behind {
                Box::pin(self.catch_up()).await?;
                continue;
            }
            let position = self.position.unwrap_or_default();
            match self.seat.mailbox.next().await? {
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

    /// The next event if it is here already, so that several can share one write.
    pub fn next_if_ready(&mut self) -> Option<Entry> {
        self.ready.pop_front().or_else(|| {
            let entry = self.seat.mailbox.take_event(self.position?.checked_add(1)?)?;
            self.position = Some(entry.seq);
            Some(entry)
        })
    }

    /// Ends when the reader is to be dropped. For use while a write to it is stuck.
    pub async fn closed(&self) -> Closed {
        self.seat.mailbox.closed().await
    }

    async fn catch_up(&mut self) -> Result<(), Closed> {
        match self.read_log(None).await {
            Ok(()) => Ok(()),
            Err(Error::NotFound(_)) => Err(Closed::ChatDeleted),
            Err(error) => {
                if !error.is_passing() {
                    tracing::error!(%error, chat = %self.seat.chat, "could not read a chat's events");
                }
                tokio::time::timeout(RETRY_PAUSE, self.closed()).await.map_or(Ok(()), Err)
            }
        }
    }

    async fn read_log(&mut self, chat: Option<&Chat>) -> Result<()> {
        let Seat { core, chat: key, .. } = &self.seat;
        let missed = match self.position {
            Some(position) => core.log.after(*key, position).await?,
            None => None,
        };
        self.is_behind = missed.as_ref().is_some_and(|entries| !entries.is_empty());
        self.ready = match missed {
            Some(entries) => entries.into(),
            None => {
                // Until the snapshot is in hand, so that a dropped future or an error tries again.
                self.is_behind = true;
                let snapshot = core.snapshot(*key, chat).await?;
                self.is_behind = false;
                [snapshot].into()
            }
        };
        self.position = self.ready.back().map(|entry| entry.seq).or(self.position);
        Ok(())
    }
}

/// Hears that a chat's messages or asks may have changed, and no more than that.
pub struct Watcher(Seat);

impl Watcher {
    pub async fn start(core: &Core, chat: ChatKey, pass: Pass) -> Self {
        Self(Seat::take(core, chat, pass, false).await)
    }

    pub async fn changed(&self) -> Result<(), Closed> {
        self.0.mailbox.next().await.map(drop)
    }
}
