//! Keeps Redis told which chats are read in this process, so that it sends each event only where it is wanted.
//!
//! Any read of a chat's log adds its route while the chat has a reader here. `reconcile.rs` reads the logs of
//! quiet chats, so a route that Redis has lost comes back by itself.

use std::time::Duration;

use tokio::{sync::mpsc, time::sleep};
use tokio_util::task::AbortOnDropHandle;

use super::redis::RedisLog;
use crate::ChatKey;

/// A route that stays too long costs little, so routes are removed many at a time.
const REMOVAL_DELAY: Duration = Duration::from_secs(1);
const REMOVALS_AT_ONCE: usize = 1000;

pub(super) struct Routes {
    log: RedisLog,
    unread: mpsc::UnboundedSender<ChatKey>,
    _remover: AbortOnDropHandle<()>,
}

impl Routes {
    pub fn new(log: RedisLog) -> Self {
        let (unread, received) = mpsc::unbounded_channel();
        let remover = tokio::spawn(remove_routes(log.clone(), received));
        Self { log, unread, _remover: AbortOnDropHandle::new(remover) }
    }

    pub async fn add(&self, chat: ChatKey) {
        self.log.update_routes("listen", [chat]).await;
    }

    pub fn remove(&self, chat: ChatKey) {
        // This fails only while the process is ending.
        let _ = self.unread.send(chat);
    }
}

async fn remove_routes(log: RedisLog, mut unread: mpsc::UnboundedReceiver<ChatKey>) {
    let mut chats = Vec::new();
    while let count @ 1.. = unread.recv_many(&mut chats, REMOVALS_AT_ONCE).await {
        chats.retain(|&chat| !log.hub.has_readers(chat));
        log.update_routes("stop_listening", chats.iter().copied()).await;

        // A reader who came meanwhile may have added the route just before it was removed.
        chats.retain(|&chat| log.hub.has_readers(chat));
        log.update_routes("listen", chats.iter().copied()).await;
        for chat in chats.drain(..) {
            log.hub.ask_to_look_again(chat);
        }
        if count < REMOVALS_AT_ONCE {
            sleep(REMOVAL_DELAY).await;
        }
    }
}
