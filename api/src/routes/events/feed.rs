//! Decides what one reader is sent next, whether over WebSocket or server-sent events.

use std::{pin::Pin, time::Duration};

use askd_core::{
    Closed, Entry, Follower,
    model::{Ask, Chat},
};
use tokio::time::{Instant, Sleep, sleep_until};

use crate::{auth::Caller, telemetry::OpenSocket};

/// Heartbeats are frequent enough that no proxy takes the connection for idle.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(15);

pub struct Feed {
    pub follower: Follower,
    is_for_token: bool,
    expires_at: Option<Instant>,
    /// This timer fires at the next heartbeat or when the token expires, whichever is first.
    timer: Pin<Box<Sleep>>,
    _open_socket: OpenSocket,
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
            follower: caller.core.events.follow(chat, caller.reader_auth(), after).await,
            is_for_token: !caller.sees_full_errors(),
            expires_at,
            timer: Box::pin(sleep_until(next_deadline(expires_at))),
            _open_socket: OpenSocket::count(),
        }
    }

    /// Waits for the next item. It is cancel-safe: nothing is lost if the future is dropped.
    pub async fn next(&mut self) -> Item {
        tokio::select! {
            biased;
            () = &mut self.timer => {
                self.timer.as_mut().reset(next_deadline(self.expires_at));
                let has_expired = self.expires_at.is_some_and(|end| end <= Instant::now());
                if has_expired { Item::Expired } else { Item::Heartbeat }
            }
            entry = self.follower.next() => entry.map_or_else(Item::Closed, |entry| Item::Event(self.shown(entry))),
        }
    }

    pub fn next_if_ready(&mut self) -> Option<Entry> {
        self.follower.next_if_ready().map(|entry| self.shown(entry))
    }

    /// Returns an ask that was read from the database as this reader may see it.
    pub fn shown_ask(&self, ask: Ask) -> Ask {
        if self.is_for_token { ask.for_token() } else { ask }
    }

    fn shown(&self, entry: Entry) -> Entry {
        if self.is_for_token { entry.for_token() } else { entry }
    }
}

fn next_deadline(expires_at: Option<Instant>) -> Instant {
    let heartbeat = Instant::now() + HEARTBEAT_INTERVAL;
    expires_at.map_or(heartbeat, |end| end.min(heartbeat))
}
