//! Messages, and the instructions that are stored among them.

use serde_json::Value;

use super::{Idempotency, TenantStore, chat_tx::ChatTx};
use crate::{
    ChatId, MessageId, Result,
    db::{FromRow, Json, Row, sql},
    model::{
        Ask, Chat, Event, MAX_MESSAGE_BYTES, Message, MessageCursor, MessageDetails, Order, Page,
        PageRequest, Role, check_label,
    },
};

impl FromRow for Message {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            chat_id: row.get("chat_id")?,
            ask_id: row.get("ask_id")?,
            turn: row.get("turn")?,
            position: row.get("position")?,
            role: row.get("role")?,
            content: row.get("content")?,
            reasoning: row.get("reasoning")?,
            status: row.get("status")?,
            details: row.get::<Json<_>>("details")?.0,
            created_at: row.get("created_at")?,
        })
    }
}

/// Most details of most messages are empty, and are not worth a million copies.
fn stored_details(details: &MessageDetails) -> String {
    let mut json = serde_json::json!(details);
    if let Value::Object(fields) = &mut json {
        fields.retain(|_, value| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty()));
    }
    json.to_string()
}

impl TenantStore<'_> {
    /// In conversation order, or its reverse.
    pub async fn messages(
        &self,
        chat: &Chat,
        with_instructions: bool,
        order: Order,
        page: PageRequest<MessageCursor>,
    ) -> Result<Page<Message>> {
        let (beyond, direction, start) = match order {
            Order::Asc => (">", "ASC", -1),
            Order::Desc => ("<", "DESC", i64::MAX),
        };
        let after = page.after.unwrap_or(MessageCursor { turn: start, position: start });
        let rows = sql(format!(
            "SELECT * FROM messages
             WHERE chat_id = $1 AND (turn, position) {beyond} ($2, $3) AND ($4 OR role <> 'system')
             ORDER BY turn {direction}, position {direction} LIMIT $5"
        ))
        .bind(chat.key.chat)
        .bind(after.turn)
        .bind(after.position)
        .bind(with_instructions)
        .bind(page.rows_to_fetch());
        Ok(page.page(rows.all(self.db).await?, Message::cursor))
    }

    /// What the model is to read for `ask`: the turns before it, its question and its own work so far.
    pub async fn history(&self, ask: &Ask) -> Result<Vec<Message>> {
        sql("SELECT * FROM messages
             WHERE chat_id = $1 AND turn <= $2 AND (turn < $2 OR ask_id = $3) AND status <> 'streaming'
             ORDER BY turn, position")
        .bind(ask.chat_id)
        .bind(ask.turn)
        .bind(ask.id)
        .all(self.db)
        .await
    }

    /// Adds a system message, after removing the others if `replace` is set.
    pub async fn instruct(&self, chat: ChatId, content: String, replace: bool) -> Result<Message> {
        check_label("content", Some(&content), MAX_MESSAGE_BYTES)?;
        let mut tx = ChatTx::lock(self.db, self.key(chat)).await?;
        if replace {
            tx.clear_instructions().await?;
        }
        let message = tx.add_instructions(content).await?;
        let _no_events = tx.commit().await?;
        Ok(message)
    }
}

impl ChatTx {
    /// Stores `message` at the end of its turn.
    pub async fn append(&mut self, message: &mut Message, idempotency: Option<&Idempotency>) -> Result<()> {
        (message.position,) = sql(
            "INSERT INTO messages (id, chat_id, ask_id, turn, position, role, status, content, reasoning, details,
                                   idempotency_key, request_hash, revision, created_at)
             VALUES ($1, $2, $3, $4,
                     (SELECT COALESCE(MAX(position) + 1, 0) FROM messages WHERE chat_id = $2 AND turn = $4),
                     $5, $6, $7, $8, $9, $10, $11, $12, $13)
             RETURNING position",
        )
        .bind(message.id)
        .bind(message.chat_id)
        .bind(message.ask_id)
        .bind(message.turn)
        .bind(message.role)
        .bind(message.status)
        .bind(&message.content)
        .bind(message.reasoning.as_deref())
        .bind(stored_details(&message.details))
        .bind(idempotency.map(|given| &given.key))
        .bind(idempotency.map(|given| &given.request_hash[..]))
        .bind(self.revision())
        .bind(message.created_at)
        .one(&mut self.sql)
        .await?;
        self.chat.text_bytes += message.content.len() as i64;
        if message.role != Role::System {
            self.events.push(Event::created(message));
        }
        Ok(())
    }

    /// Gives the streaming message `id` the content, status and details of `answer`.
    pub async fn complete_draft(&mut self, id: MessageId, answer: &Message) -> Result<Message> {
        let message =
            sql("UPDATE messages SET status = $2, content = $3, reasoning = $4, details = $5, revision = $6
                           WHERE id = $1 RETURNING position, created_at")
            .bind(id)
            .bind(answer.status)
            .bind(&answer.content)
            .bind(answer.reasoning.as_deref())
            .bind(stored_details(&answer.details))
            .bind(self.revision());
        let (position, created_at) = message.one(&mut self.sql).await?;
        self.chat.text_bytes += answer.content.len() as i64;
        Ok(Message { id, position, created_at, ..answer.clone() })
    }

    pub async fn delete_message(&mut self, id: MessageId) -> Result<()> {
        let (content,): (String,) =
            sql("DELETE FROM messages WHERE id = $1 RETURNING content").bind(id).one(&mut self.sql).await?;
        self.chat.text_bytes -= content.len() as i64;
        sql("INSERT INTO deleted_messages (chat_id, revision, id) VALUES ($1, $2, $3)")
            .bind(self.chat.key.chat)
            .bind(self.revision())
            .bind(id)
            .run(&mut self.sql)
            .await?;
        self.events.push(Event::MessageDeleted { message_id: id });
        Ok(())
    }

    pub async fn add_instructions(&mut self, content: String) -> Result<Message> {
        let mut message = Message::new(self.chat.key.chat, Role::System, content);
        self.append(&mut message, None).await?;
        Ok(message)
    }

    pub async fn clear_instructions(&mut self) -> Result<()> {
        let removed: Vec<(String,)> =
            sql("DELETE FROM messages WHERE chat_id = $1 AND turn = 0 AND role = 'system' RETURNING content")
                .bind(self.chat.key.chat)
                .all(&mut self.sql)
                .await?;
        self.chat.text_bytes -= removed.iter().map(|(content,)| content.len() as i64).sum::<i64>();
        Ok(())
    }
}
