//! Looks after readers whose chat has gone quiet.
//!
//! Pub/sub loses messages, publishers die after their commit, and notices go astray. So the chats
//! that are being read here are compared with the database and the log, many at a time.

use std::{cmp::Ordering, collections::HashMap, time::Duration};

use super::{Closed, Events, KeptOpen, hub::Closing};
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

    /// Closes every reader, now and from now on.
    pub fn close_readers(&self) {
        self.hub.close_from_now_on(Closing::All);
    }

    /// Does the same to all but those of a chat that is kept open, so that clients resume on another process.
    pub fn close_resumable_readers(&self) {
        self.hub.close_from_now_on(Closing::Resumable);
    }

    /// Marks a chat as having a reader here who could not resume elsewhere.
    pub fn keep_open(&self, chat: ChatKey) -> KeptOpen {
        self.hub.keep_open(chat)
    }

    /// The chat is read again, because a log is usually ahead only of a reading that has gone stale. If it is ahead
    /// of this one too, the database has lost commits in a failover or a restore.
    async fn drop_log_if_ahead(&self, chat: ChatKey, reached: i64) -> Result<()> {
        if self.store.tenant(chat.tenant).chat(chat.chat).await?.revision < reached {
            self.log.remove(chat).await?;
            self.hub.ask_to_look_again(chat);
        }
        Ok(())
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
            let outcome = match position.revision.cmp(&head.revision) {
                Ordering::Less => self.catch_up(head.key, position.revision).await,
                Ordering::Equal => Ok(()),
                Ordering::Greater => self.drop_log_if_ahead(head.key, position.revision).await,
            };
            match outcome {
                Err(crate::Error::NotFound(_)) => self.hub.close_chat(head.key),
                outcome => outcome?,
            }
        }
        Ok(())
    }
}
