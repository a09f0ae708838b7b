//! What one reader is to be sent next, whatever carries it.

use std::{pin::Pin, time::Duration};

use askd_core::{Closed, Entry, Follower, model::Chat};
use tokio::time::{Instant, Sleep, sleep_until};

use crate::{auth::Caller, telemetry::OpenSocket};

/// Often enough that no proxy takes the connection for idle.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(15);

pub struct Feed {
    pub follower: Follower,
    expires_at: Option<Instant>,
    /// Rings for the next heartbeat or for the token's end, whichever is first.
    alarm: Pin<Box<Sleep>>,
    _counted: OpenSocket,
}

pub enum Item {
    Event(Entry),
    Heartbeat,
    Expired,
    Closed(Closed),
}

impl Feed {
    pub async fn open(caller: &Caller, chat: &Chat, after: Option<u64>) -> Self {
        let expires_at = caller.expires_in().map(|left| Instant::now() + left);
        Self {
            follower: Follower::start(&caller.core, chat, caller.pass(), after).await,
            expires_at,
            alarm: Box::pin(sleep_until(next_alarm(expires_at))),
            _counted: OpenSocket::count(),
        }
    }

    /// Nothing is lost if this future is dropped.
    pub async fn next(&mut self) -> Item {
        tokio::select! {
            biased;
            () = &mut self.alarm => {
                self.alarm.as_mut().reset(next_alarm(self.expires_at));
                if self.expires_at.is_some_and(|end| end <= Instant::now()) { Item::Expired } else { Item::Heartbeat }
            }
            entry = self.follower.next() => entry.map_or_else(Item::Closed, Item::Event),
        }
    }
}

fn next_alarm(expires_at: Option<Instant>) -> Instant {
    let heartbeat = Instant::now() + HEARTBEAT_INTERVAL;
    expires_at.map_or(heartbeat, |end| end.min(heartbeat))
}
