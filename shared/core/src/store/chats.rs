//! Chats.

use super::{Store, TenantStore, chat_tx::ChatTx, tenants::CHATS_PER_DELETE};
use crate::{
    ChatId, ChatKey, Error, Result,
    db::{FromRow, Json, Row, Sql, Tx, sql},
    model::{Chat, ChatHead, ChatKind, ChatSpec, MAX_MESSAGE_BYTES, Timestamp, check_label},
    secrets,
};

impl FromRow for Chat {
    fn from_row(row: &Row) -> Result<Self> {
        Self::from_columns(row, ["id", "version", "revision", "created_at"])
    }
}

impl Chat {
    /// An ask has four columns of the same names as a chat's, so a join must call the chat's something else.
    pub(super) fn from_columns(row: &Row, [id, version, revision, created_at]: [&str; 4]) -> Result<Self> {
        Ok(Self {
            key: ChatKey { tenant: row.get("tenant_id")?, chat: row.get(id)? },
            spec: ChatSpec {
                user: row.get("end_user")?,
                title: row.get("title")?,
                metadata: row.get::<Json<_>>("metadata")?.0,
                assistant: row.get("assistant")?,
                settings: row.get::<Json<_>>("settings")?.0,
            },
            version: row.get(version)?,
            revision: row.get(revision)?,
            turns: row.get("turns")?,
            last_position: row.get("last_position")?,
            open_asks: row.get("open_asks")?,
            text_bytes: row.get("text_bytes")?,

            draft: row.get("draft_id")?,
            kind: row.get("kind")?,
            created_at: row.get(created_at)?,
            updated_at: row.get("updated_at")?,
        })
    }
}

impl FromRow for (ChatHead, Option<String>) {
    fn from_row(row: &Row) -> Result<Self> {
        let head = ChatHead {
            key: ChatKey { tenant: row.get("tenant_id")?, chat: row.get("id")? },
            revision: row.get("revision")?,
            draft: row.get("draft_id")?,
            has_open_ask: row.get::<i64>("open_asks")? > 0,
        };
        Ok((head, row.get("end_user")?))
    }
}

pub(super) fn select_chat(key: ChatKey) -> Sql<'static> {
    sql("SELECT * FROM chats WHERE tenant_id = $1 AND id = $2").bind(key.tenant).bind(key.chat)
}

pub(super) fn insert_chat(chat: &Chat) -> Sql<'static> {
    sql("INSERT INTO chats (tenant_id, id, end_user, title, metadata, assistant, settings, kind, created_at, updated_at,
                            version, revision, turns, last_position, open_asks, text_bytes)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16) RETURNING 1")
    .bind(chat.key.tenant)
    .bind(chat.key.chat)
    .bind(chat.spec.user.clone())
    .bind(chat.spec.title.clone())
    .bind(Json(&chat.spec.metadata))
    .bind(chat.spec.assistant.clone())
    .bind(Json(&chat.spec.settings))
    .bind(chat.kind)
    .bind(chat.created_at)
    .bind(chat.updated_at)
    .bind(chat.version)
    .bind(chat.revision)
    .bind(chat.turns)
    .bind(chat.last_position)
    .bind(chat.open_asks)
    .bind(chat.text_bytes)
}

/// A chat that is yet to be made.
#[derive(Default)]
pub struct NewChat {
    pub spec: ChatSpec,
    pub instructions: Option<String>,
    /// A name by which [`TenantStore::chat_known_as`] will find it. It must say whose name it is, if that matters.
    pub alias: Option<String>,
}

impl TenantStore<'_> {
    pub async fn create_chat(&self, spec: ChatSpec, instructions: Option<String>) -> Result<Chat> {
        let tx = self.begin_chat(NewChat { spec, instructions, alias: None }, None)?;
        Ok(tx.commit().await?.0)
    }

    /// Begins the commit that makes a listed chat. It fails if the chat's alias is taken.
    pub(super) fn begin_chat(
        &self,
        NewChat { spec, instructions, alias }: NewChat,
        lock: Option<Tx>,
    ) -> Result<ChatTx<'_>> {
        spec.check()?;
        check_label("instructions", instructions.as_deref(), MAX_MESSAGE_BYTES)?;
        let mut tx = ChatTx::create(*self, lock, Chat::new(self.tenant, spec, ChatKind::Listed));
        if let Some(instructions) = instructions {
            tx.add_instructions(instructions)?;
        }
        if tx.chat.spec.title.is_some() {
            tx.index_title();
        }
        if let Some(alias) = alias {
            let insert =
                sql("INSERT INTO chat_aliases (tenant_id, alias, chat_id) SELECT $1, $2, $3 WHERE TRUE");
            tx.write(
                insert.bind(self.tenant).bind(&secrets::hash(alias.as_bytes())[..]).bind(tx.chat.key.chat),
            );
        }
        Ok(tx)
    }

    pub async fn chat_known_as(&self, alias: &str) -> Result<Option<Chat>> {
        self.select_by_alias(alias).optional(self.db).await
    }

    /// This is for after a conflict on the alias. On SQLite only a transaction sees a commit that is not yet durable.
    pub(crate) async fn chat_that_took(&self, alias: &str) -> Result<Option<Chat>> {
        let mut tx = self.db.begin().await?;
        let chat = self.select_by_alias(alias).optional(&mut tx).await?;
        tx.commit().await?;
        Ok(chat)
    }

    fn select_by_alias(&self, alias: &str) -> Sql<'static> {
        let select = sql(
            "SELECT c.* FROM chat_aliases a JOIN chats c ON c.id = a.chat_id WHERE a.tenant_id = $1 AND alias = $2",
        );
        select.bind(self.tenant).bind(&secrets::hash(alias.as_bytes())[..]).into_owned()
    }

    pub async fn chat(&self, id: ChatId) -> Result<Chat> {
        select_chat(self.key(id)).optional(self.db).await?.ok_or(Error::NotFound("chat"))
    }

    /// `instructions`, when given, replaces all the chat's system messages.
    pub(crate) async fn update_chat(
        &self,
        id: ChatId,
        change: impl FnOnce(ChatSpec) -> Result<ChatSpec>,
        instructions: Option<Option<String>>,
    ) -> Result<Chat> {
        let mut tx = ChatTx::lock(*self, id).await?;
        let before = tx.chat.spec.clone();
        tx.chat.spec = change(before.clone())?;
        tx.chat.spec.check()?;
        if (&tx.chat.spec.title, &tx.chat.spec.user) != (&before.title, &before.user) {
            tx.index_title();
        }
        if tx.chat.spec.user != before.user {
            tx.index_all_messages().await?;
        }
        tx.has_new_spec = true;
        if let Some(instructions) = instructions {
            check_label("instructions", instructions.as_deref(), MAX_MESSAGE_BYTES)?;
            tx.clear_instructions().await?;
            if let Some(instructions) = instructions {
                tx.add_instructions(instructions)?;
            }
        }
        Ok(tx.commit().await?.0)
    }

    pub(crate) async fn delete_chat(&self, id: ChatId) -> Result<()> {
        let delete = sql("DELETE FROM chats WHERE tenant_id = $1 AND id = $2 RETURNING id").bulky();
        self.db.write(delete.bind(self.tenant).bind(id)).await?.pop().ok_or(Error::NotFound("chat"))
    }

    /// Deletes chats that no reader and no worker has a part in any more.
    pub(crate) async fn delete_spent_chats(&self, ids: &[ChatId]) -> Result<()> {
        for delete in
            sql("DELETE FROM chats WHERE tenant_id = $1 AND id IN").bind(self.tenant).for_each_list(ids)
        {
            self.db.execute(delete).await?;
        }
        Ok(())
    }

    /// Deletes some of the chats that have been idle since `cutoff`, and names them.
    pub(crate) async fn delete_idle_chats(&self, cutoff: Timestamp) -> Result<Vec<ChatKey>> {
        // The id bounds the scan: an index on `updated_at` would slow every message. The conditions
        // stand outside too, because only those are checked again after waiting for a chat's lock.
        let delete = sql("DELETE FROM chats WHERE updated_at < $2 AND open_asks = 0 AND id IN (
                              SELECT id FROM chats
                              WHERE tenant_id = $1 AND id < $3 AND updated_at < $2 AND open_asks = 0 AND kind <> 'task'
                              LIMIT $4)
                          RETURNING id")
        .bind(self.tenant)
        .bind(cutoff)
        .bind(ChatId::first_at(cutoff))
        .bind(CHATS_PER_DELETE)
        .bulky();
        Ok(self.db.write(delete).await?.into_iter().map(|(id,)| self.key(id)).collect())
    }
}

impl Store {
    /// Returns each chat's head with its user, and leaves out the chats that are gone.
    pub(crate) async fn chat_heads(&self, ids: &[ChatId]) -> Result<Vec<(ChatHead, Option<String>)>> {
        sql("SELECT tenant_id, id, revision, draft_id, open_asks, end_user FROM chats WHERE id IN")
            .all_in(ids, &self.db)
            .await
    }
}
