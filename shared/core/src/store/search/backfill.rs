//! Indexes what 0.1.0 has written, whether before an upgrade or beside this version during one.

use std::collections::HashMap;

use super::{entry, is_searchable};
use crate::{
    ChatId, MessageId, Result, Store,
    db::{Sql, sql},
    model::{Chat, Message},
};

/// A message can have a mebibyte, and a step's are all in memory at once.
const ROWS_PER_STEP: i64 = 200;
const LAST_CHAT: &str = "indexed_chats_until";
const LAST_MESSAGE: &str = "indexed_messages_until";

impl Store {
    /// Looks at the next few chats and messages in order of age, and indexes those that are not in the index.
    /// Says whether more are left. Workers that do this at once only repeat each other.
    pub async fn index_older_text(&self) -> Result<bool> {
        Ok(self.index_older_titles().await? | self.index_older_messages().await?)
    }

    async fn index_older_titles(&self) -> Result<bool> {
        let after = self.meta(LAST_CHAT).await?.map_or(Ok(ChatId::MIN), |id| id.parse())?;
        let next =
            sql("SELECT id FROM chats WHERE id > $1 ORDER BY id LIMIT $2").bind(after).bind(ROWS_PER_STEP);
        let next: Vec<(ChatId,)> = next.all(&self.db).await?;
        let Some(&(last,)) = next.last() else { return Ok(false) };
        let missing = sql("SELECT * FROM chats c WHERE id > $1 AND id <= $2 AND kind = 'listed' AND title IS NOT NULL
                           AND NOT EXISTS (SELECT 1 FROM search_entries e WHERE e.chat_id = c.id AND e.id = c.id)");
        let missing: Vec<Chat> = missing.bind(after).bind(last).all(&self.db).await?;
        let title = |chat: &Chat| {
            entry(&self.db, chat, chat.key.chat, chat.spec.title.as_deref().unwrap_or_default())
        };
        self.write_entries(missing.iter().map(title).collect(), LAST_CHAT, last.to_string()).await?;
        Ok(next.len() as i64 == ROWS_PER_STEP)
    }

    async fn index_older_messages(&self) -> Result<bool> {
        let after = self.meta(LAST_MESSAGE).await?.map_or(Ok(MessageId::MIN), |id| id.parse())?;
        let next =
            sql("SELECT id FROM messages WHERE id > $1 ORDER BY id LIMIT $2").bind(after).bind(ROWS_PER_STEP);
        let next: Vec<(MessageId,)> = next.all(&self.db).await?;
        let Some(&(last,)) = next.last() else { return Ok(false) };
        let missing = sql("SELECT m.* FROM messages m JOIN chats c ON c.id = m.chat_id
                           WHERE m.id > $1 AND m.id <= $2 AND c.kind = 'listed' AND m.role IN ('user', 'assistant')
                           AND NOT EXISTS (SELECT 1 FROM search_entries e WHERE e.chat_id = m.chat_id AND e.id = m.id)");
        let missing: Vec<Message> = missing.bind(after).bind(last).bulky().all(&self.db).await?;
        let ids: Vec<_> = missing.iter().map(|message| message.chat_id).collect();
        let chats: Vec<Chat> = sql("SELECT * FROM chats WHERE id IN").all_in(&ids, &self.db).await?;
        let chats: HashMap<_, _> = chats.iter().map(|chat| (chat.key.chat, chat)).collect();
        let entries = missing.iter().filter_map(|message| {
            let chat = chats.get(&message.chat_id).filter(|chat| is_searchable(chat, message))?;
            Some(entry(&self.db, chat, message.id, &message.content))
        });
        self.write_entries(entries.collect(), LAST_MESSAGE, last.to_string()).await?;
        Ok(next.len() as i64 == ROWS_PER_STEP)
    }

    /// If a chat is deleted meanwhile this fails, and the step is taken again without it.
    async fn write_entries(&self, entries: Vec<Sql<'_>>, cursor: &str, last: String) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let save =
            sql("INSERT INTO meta (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2");
        for write in [save.bind(cursor).bind(last)].into_iter().chain(entries) {
            write.run(&mut tx).await?;
        }
        tx.commit().await
    }
}
