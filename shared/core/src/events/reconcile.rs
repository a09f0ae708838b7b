//! Looks after readers whose chat has gone quiet.
//!
//! Pub/sub loses messages, publishers die after their commit, and notices go astray. So the chats
//! that are being read here are compared with the database and the log, many at a time.

use std::{collections::HashMap, time::Duration};

use super::{Closed, Events};
use crate::{ChatKey, Result};

const ROUND: Duration = Duration::from_secs(1);
/// How many quiet rounds pass between two looks at a chat that may have an open ask.
const ROUNDS_WHEN_OPEN: u32 = 2;
const ROUNDS_AT_REST: u32 = 10;
const CHATS_AT_ONCE: usize = 500;

impl Events {
    /// Runs for as long as the process serves readers.
    pub async fn reconcile_readers(&self) {
        loop {
            tokio::time::sleep(ROUND).await;
            if let Err(error) = self.reconcile().await
                && !error.is_transient()
            {
                tracing::error!(%error, "could not check on readers");
            }
        }
    }

    /// Closes every reader, now and from now on, so that clients resume on another process.
    pub fn close_readers(&self) {
        self.hub.shut_down();
    }

    async fn reconcile(&self) -> Result<()> {
        let (due, mut keys) = self.hub.begin_check(|quiet_rounds, is_at_rest| {
            quiet_rounds % if is_at_rest { ROUNDS_AT_REST } else { ROUNDS_WHEN_OPEN } == 0
        });
        for key in self.store.keys_by_id(&keys.iter().copied().collect::<Vec<_>>()).await? {
            keys.remove(&key.id);
        }
        if !keys.is_empty() {
            self.hub.close_where(Closed::KeyRevoked, |_, key| keys.contains(&key));
        }
        for chats in due.chunks(CHATS_AT_ONCE) {
            self.reconcile_chats(chats).await?;
        }
        Ok(())
    }

    async fn reconcile_chats(&self, chats: &[ChatKey]) -> Result<()> {
        let mut deleted: HashMap<_, _> = chats.iter().map(|key| (key.chat, *key)).collect();
        let mut heads = Vec::new();
        for (head, user) in self.store.chat_heads(&deleted.keys().copied().collect::<Vec<_>>()).await? {
            deleted.remove(&head.key.chat);
            self.hub.close_for_other_users(head.key, user.as_deref());
            heads.push(head);
        }
        for chat in deleted.into_values() {
            self.hub.close_chat(chat);
        }

        // A chat whose log is out of reach is left out, and the others are looked after all the same.
        for (head, position) in self.log.positions(&heads).await {
            self.hub.checked(head.key, position.seq, head.has_open_ask);
            if position.revision < head.revision {
                match self.catch_up(head.key, position.revision).await {
                    Err(crate::Error::NotFound(_)) => self.hub.close_chat(head.key),
                    outcome => outcome?,
                }
            }
        }
        Ok(())
    }
}
