//! A transaction on one chat.
//!
//! Every change to a chat's messages and asks happens under the lock of the chat's row, so changes
//! to a chat have one order, and the revision numbers that order for the event log.

use super::{Runnable, chats::select_chat};
use crate::{
    ChatKey, Error, Result,
    db::{Db, Tx, sql},
    model::{Chat, ChatHead, Event, now},
};

pub(super) struct ChatTx {
    pub sql: Tx,
    pub chat: Chat,
    pub events: Vec<Event>,
    pub runnable: Option<Runnable>,
}

/// What a commit leaves to be done: events to publish, and perhaps an ask to enqueue.
#[must_use = "pass it to Core::announce"]
pub struct Committed {
    /// The revision that `events` follow.
    pub(crate) base: i64,
    pub(crate) head: ChatHead,
    pub(crate) events: Vec<Event>,
    pub(crate) runnable: Option<Runnable>,
}

impl ChatTx {
    pub async fn lock(db: &Db, key: ChatKey) -> Result<Self> {
        let mut tx = db.begin().await?;
        let chat = select_chat(key).locking().optional(&mut tx).await?.ok_or(Error::NotFound("chat"))?;
        Ok(Self::holding(tx, chat))
    }

    pub fn holding(sql: Tx, chat: Chat) -> Self {
        Self { sql, chat, events: Vec::new(), runnable: None }
    }

    /// The revision that marks the rows which this transaction changes.
    pub fn revision(&self) -> i64 {
        self.chat.revision + 1
    }

    pub async fn commit(mut self) -> Result<(Chat, Committed)> {
        let base = self.chat.revision;
        let chat = &mut self.chat;
        chat.revision += i64::from(!self.events.is_empty());
        chat.updated_at = now();
        sql("UPDATE chats SET revision = $2, turns = $3, open_asks = $4, text_bytes = $5, draft_id = $6,
                              updated_at = $7
             WHERE id = $1")
        .bind(chat.key.chat)
        .bind(chat.revision)
        .bind(chat.turns)
        .bind(chat.open_asks)
        .bind(chat.text_bytes)
        .bind(chat.draft)
        .bind(chat.updated_at)
        .run(&mut self.sql)
        .await?;
        self.sql.commit().await?;
        let committed = Committed { base, head: chat.head(), events: self.events, runnable: self.runnable };
        Ok((self.chat, committed))
    }

    /// Ends a transaction that only read.
    pub async fn release(self) -> Result<()> {
        self.sql.commit().await
    }
}
