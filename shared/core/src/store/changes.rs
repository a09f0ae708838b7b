//! What the event log needs from the database: a chat as it stands, or what has changed in it.

use super::{
    Committed, TenantStore,
    asks::{AskRow, with_answers},
    chat_tx::ChatTx,
};
use crate::{
    ChatId, Result,
    db::sql,
    model::{Ask, Chat, Event, Message, MessageStatus, Order, Page, PageRequest, Role},
};

const SNAPSHOT_MESSAGES: usize = 100;
/// Past this many changed rows, a snapshot is the cheaper way to catch up.
const MAX_CHANGES: i64 = 100;

pub(crate) struct ChatState {
    /// The latest messages, newest first.
    pub messages: Page<Message>,
    pub asks: Vec<Ask>,
}

impl TenantStore<'_> {
    /// This is not one consistent read, so the caller checks afterwards that the revision has not moved.
    pub(crate) async fn chat_state(&self, chat: &Chat) -> Result<ChatState> {
        let page = PageRequest { after: None, limit: SNAPSHOT_MESSAGES };
        let messages = self.messages(chat, false, Order::Desc, page).await?;
        let first_turn = messages.data.last().map_or(0, |message| message.turn);
        // An edit leaves asks whose question is gone.
        let asks = sql("SELECT * FROM asks a
                        WHERE chat_id = $1
                          AND (finished_at IS NULL OR turn = (SELECT MAX(turn) FROM asks WHERE chat_id = $1)
                               OR (turn >= $2 AND status <> 'completed'
                                   AND EXISTS (SELECT 1 FROM messages WHERE chat_id = $1 AND turn = a.turn)))
                        ORDER BY turn");
        let asks =
            with_answers(self.db, asks.bind(chat.key.chat).bind(first_turn).all(self.db).await?).await?;
        Ok(ChatState { messages, asks })
    }

    pub(crate) async fn has_deletions_since(&self, chat: ChatId, revision: i64) -> Result<bool> {
        let any = sql("SELECT 1 FROM deleted_messages WHERE chat_id = $1 AND revision > $2 LIMIT 1");
        Ok(any.bind(chat).bind(revision).optional::<()>(self.db).await?.is_some())
    }

    /// Makes the events that take a reader from revision `base` to the present, or `None` if there are too many.
    pub(crate) async fn changes_since(&self, chat: ChatId, base: i64) -> Result<Option<Committed>> {
        let mut tx = ChatTx::lock(*self, chat).await?;
        let changed = |text| sql(text).bind(chat).bind(base).bind(MAX_CHANGES);
        let deleted =
            changed("SELECT id FROM deleted_messages WHERE chat_id = $1 AND revision > $2 LIMIT $3");
        let deleted: Vec<(_,)> = deleted.all(&mut tx).await?;
        let messages = changed(
            "SELECT * FROM messages WHERE chat_id = $1 AND revision > $2 AND role <> 'system'
             ORDER BY turn, position LIMIT $3",
        );
        let messages: Vec<Message> = messages.all(&mut tx).await?;
        let asks = changed("SELECT * FROM asks WHERE chat_id = $1 AND revision > $2 ORDER BY turn LIMIT $3");
        let asks: Vec<AskRow> = asks.all(&mut tx).await?;
        let head = tx.chat.head();
        tx.release().await?;
        if deleted.len() + messages.len() + asks.len() >= MAX_CHANGES as usize {
            return Ok(None);
        }

        let mut events: Vec<_> =
            deleted.into_iter().map(|(message_id,)| Event::MessageDeleted { message_id }).collect();
        for message in &messages {
            events.push(Event::created(message));
            if message.role == Role::Assistant && message.status != MessageStatus::Streaming {
                events.push(Event::completed(message));
            }
        }
        for AskRow { ask, answer_id, .. } in asks {
            // An answer is always written in the same commit as the ask that points to it.
            let answer = messages.iter().find(|message| Some(message.id) == answer_id).cloned();
            events.push(Event::updated(&Ask { answer, ..ask }));
        }
        Ok(Some(Committed { base, head, made_at: None, events, has_readers: true, runnable: None }))
    }
}
