//! Messages, and the instructions that are stored among them.

use serde_json::Value;

use super::{Idempotency, TenantStore, chat_tx::ChatTx};
use crate::{
    ChatId, Error, MessageId, Result,
    db::{FromRow, Json, Row, Sql, sql},
    model::{
        Ask, Chat, Event, MAX_MESSAGE_BYTES, Message, MessageCursor, MessageDetails, Order, Page,
        PageRequest, Role, check_label,
    },
};

/// All of a chat may have to be in memory at once, for a call or a page.
pub const MAX_CHAT_BYTES: i64 = 32 << 20;
/// Even an empty message takes room.
const MAX_CHAT_MESSAGES: i64 = 250_000;

impl Chat {
    /// Fails unless the chat can grow by `bytes`.
    pub fn check_has_room(&self, bytes: usize) -> Result<()> {
        if self.turns + self.last_position > MAX_CHAT_MESSAGES {
            return Err(Error::Invalid(format!(
                "this chat has reached the limit of {MAX_CHAT_MESSAGES} messages; start another"
            )));
        }
        if self.text_bytes + bytes as i64 <= MAX_CHAT_BYTES {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "this chat has reached the limit of {} MiB; start another",
            MAX_CHAT_BYTES >> 20
        )))
    }

    fn count_in(&mut self, message: &Message) {
        self.text_bytes += message.size();
    }

    fn count_out(&mut self, message: &Message) {
        // 0.1.0 counted less of a message.
        self.text_bytes = (self.text_bytes - message.size()).max(0);
    }
}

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
            echo: row.get::<Option<Json<_>>>("echo")?.map(|echo| echo.0),
            created_at: row.get("created_at")?,
        })
    }
}

/// Serialises the details without their empty fields. Most are empty in most messages, and are not worth a
/// million copies.
pub(super) fn stored_details(details: &MessageDetails) -> String {
    let mut json = serde_json::json!(details);
    if let Value::Object(fields) = &mut json {
        fields.retain(|name, value| {
            !value.is_null() && (name == "output" || value.as_array().is_none_or(|list| !list.is_empty()))
        });
    }
    json.to_string()
}

pub(super) fn select_history(ask: &Ask) -> Sql<'static> {
    sql("SELECT * FROM messages
         WHERE chat_id = $1 AND turn <= $2 AND (turn < $2 OR ask_id = $3) AND status <> 'streaming'")
    .bind(ask.chat_id)
    .bind(ask.turn)
    .bind(ask.id)
}

pub(super) fn in_order(mut messages: Vec<Message>) -> Vec<Message> {
    messages.sort_by_key(|message| (message.turn, message.position));
    messages
}

impl TenantStore<'_> {
    /// Lists a chat's messages in conversation order, or its reverse.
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

    pub async fn message(&self, id: MessageId) -> Result<Message> {
        let found = sql(
            "SELECT m.* FROM messages m JOIN chats c ON c.id = m.chat_id WHERE c.tenant_id = $1 AND m.id = $2",
        );
        found.bind(self.tenant).bind(id).optional(self.db).await?.ok_or(Error::NotFound("message"))
    }

    /// Returns what the model is to read for `ask`: the turns before it, its question and its own work so far.
    pub async fn history(&self, ask: &Ask) -> Result<Vec<Message>> {
        select_history(ask).all(self.db).await.map(in_order)
    }

    /// Returns the messages of one turn, in order.
    pub async fn turn(&self, chat: &Chat, turn: i64) -> Result<Vec<Message>> {
        let select = sql("SELECT * FROM messages WHERE chat_id = $1 AND turn = $2 ORDER BY position");
        select.bind(chat.key.chat).bind(turn).all(self.db).await
    }

    /// Finds the question that a client knows by this id, which is its `client_id` or else askd's own.
    pub async fn question_known_as(&self, chat: &Chat, id: &str) -> Result<Option<Message>> {
        let field = format!("\"client_id\":{}", crate::to_json(&id));
        // A text that `replace` changes has the field in it. Unlike LIKE, that needs no escapes.
        let select = sql("SELECT * FROM messages WHERE chat_id = $1 AND role = 'user'
                          AND (id = $2 OR replace(details, $3, '') <> details) ORDER BY turn DESC LIMIT 1");
        select
            .bind(chat.key.chat)
            .bind(id.parse::<MessageId>().ok())
            .bind(field)
            .bulky()
            .optional(self.db)
            .await
    }

    /// Adds a system message, after removing the others if `replace` is set.
    pub async fn instruct(&self, chat: ChatId, content: String, replace: bool) -> Result<Message> {
        check_label("content", Some(&content), MAX_MESSAGE_BYTES)?;
        let mut tx = ChatTx::lock(*self, chat).await?;
        if replace {
            tx.clear_instructions().await?;
        }
        let message = tx.add_instructions(content)?;
        // System messages make no events, so the commit has nothing to publish.
        let _ = tx.commit().await?;
        Ok(message)
    }
}

impl ChatTx<'_> {
    /// Refuses a client's message that the chat has no room for.
    pub fn check_size(&self, content: &str) -> Result<()> {
        self.chat.check_has_room(content.len())
    }

    /// Stores `message` at the end of its turn.
    pub fn append(&mut self, message: &mut Message, idempotency: Option<&Idempotency>) {
        if message.role != Role::User {
            self.chat.last_position += 1;
            message.position = self.chat.last_position;
        }
        let insert = sql(
            "INSERT INTO messages (id, chat_id, ask_id, turn, position, role, status, content, reasoning,
                                                details, idempotency_key, request_hash, revision, created_at, echo)
                          SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15 WHERE TRUE",
        )
        .bind(message.id)
        .bind(message.chat_id)
        .bind(message.ask_id)
        .bind(message.turn)
        .bind(message.position)
        .bind(message.role)
        .bind(message.status)
        .bind(&message.content)
        .bind(message.reasoning.as_deref())
        .bind(stored_details(&message.details))
        .bind(idempotency.map(|given| &given.key))
        .bind(idempotency.map(|given| &given.request_hash[..]))
        .bind(self.revision())
        .bind(message.created_at)
        .bind(message.echo.as_ref().map(Json));
        self.write(insert);
        self.chat.count_in(message);
        self.index_message(message);
        if message.role != Role::System {
            self.events.push(Event::created(message));
        }
    }

    /// Stores the content, status and details of `answer`, which was `before`.
    pub fn update_message(&mut self, before: &Message, answer: &Message) {
        self.chat.count_out(before);
        let update =
            sql("UPDATE messages SET status = $2, content = $3, reasoning = $4, details = $5, revision = $6,
                                              echo = $7
                          WHERE id = $1")
            .bind(answer.id)
            .bind(answer.status)
            .bind(&answer.content)
            .bind(answer.reasoning.as_deref())
            .bind(stored_details(&answer.details))
            .bind(self.revision())
            .bind(answer.echo.as_ref().map(Json));
        self.write(update);
        self.chat.count_in(answer);
        self.index_message(answer);
    }

    pub fn delete_message(&mut self, message: &Message) {
        self.write(sql("DELETE FROM messages WHERE id = $1").bind(message.id));
        let tombstone =
            sql("INSERT INTO deleted_messages (chat_id, revision, id) SELECT $1, $2, $3 WHERE TRUE");
        self.write(tombstone.bind(message.chat_id).bind(self.revision()).bind(message.id));
        self.unindex_message(message);
        self.chat.count_out(message);
        self.events.push(Event::MessageDeleted { message_id: message.id });
    }

    pub fn add_instructions(&mut self, content: String) -> Result<Message> {
        self.check_size(&content)?;
        let mut message = Message::new(self.chat.key.chat, Role::System, content);
        self.append(&mut message, None);
        Ok(message)
    }

    pub async fn clear_instructions(&mut self) -> Result<()> {
        const INSTRUCTION_ROWS: &str = "FROM messages WHERE chat_id = $1 AND turn = 0 AND role = 'system'";
        let chat = self.chat.key.chat;
        let removed: Vec<Message> =
            sql(format!("SELECT * {INSTRUCTION_ROWS}")).bind(chat).all(&mut *self).await?;
        removed.iter().for_each(|message| self.chat.count_out(message));
        self.write(sql(format!("DELETE {INSTRUCTION_ROWS}")).bind(chat));
        Ok(())
    }
}
