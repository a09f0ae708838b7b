//! Files' rows, and on PostgreSQL their content.

use super::{Store, TenantStore, chat_tx::ChatTx};
use crate::{
    ChatId, Error, FileId, Result, TenantId,
    db::{FromRow, Row, sql},
    model::{ChatKind, File, FileOrigin, Order, Page, PageRequest, Timestamp, now},
};

/// Whose files a caller may read.
#[derive(Clone, Copy)]
pub enum FileAccess<'a> {
    All,
    /// The caller may read the files attached in this chat.
    Chat(ChatId),
    /// The caller may read the files that this user uploaded, and those attached in the user's chats.
    User(&'a str),
}

impl FromRow for File {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            filename: row.get("filename")?,
            content_type: row.get("content_type")?,
            size: row.get::<i64>("size")?.unsigned_abs(),
            purpose: row.get("purpose")?,
        })
    }
}

impl TenantStore<'_> {
    pub async fn file(&self, id: FileId, access: FileAccess<'_>) -> Result<File> {
        let file = sql("SELECT * FROM files f WHERE tenant_id = $1 AND id = $2 AND size IS NOT NULL")
            .bind(self.tenant)
            .bind(id);
        let file = match access {
            FileAccess::All => file,
            FileAccess::Chat(chat) => file.then("AND EXISTS (SELECT 1 FROM chat_files WHERE file_id = f.id AND chat_id = ?)", chat),
            FileAccess::User(user) => file.then(
                "AND (end_user = ? OR EXISTS (SELECT 1 FROM chat_files JOIN chats c ON c.id = chat_id WHERE file_id = f.id AND c.end_user = ?))",
                user,
            ),
        };
        file.optional(self.db).await?.ok_or(Error::NotFound("file"))
    }

    /// The row comes before the content, so that the sweeper can find an upload that never ends.
    pub(crate) async fn begin_file(
        &self,
        id: FileId,
        origin: FileOrigin<'_>,
        location: Option<&str>,
    ) -> Result<()> {
        let (user, batch) = match origin {
            FileOrigin::Upload(user) => (user, None),
            FileOrigin::Inline(batch) => (None, batch),
            FileOrigin::BatchOutput => (None, None),
        };
        let insert = sql("INSERT INTO files (id, tenant_id, end_user, batch_id, purpose, filename, content_type, created_at, location)
                          VALUES ($1, $2, $3, $4, $5, '', '', $6, $7)");
        let insert =
            insert.bind(id).bind(self.tenant).bind(user).bind(batch).bind(origin.purpose()).bind(now());
        self.db.execute(insert.bind(location)).await
    }

    /// Returns the URL of the bucket that has the file's content, if one has.
    pub(crate) async fn file_location(&self, id: FileId) -> Result<Option<String>> {
        let select = sql("SELECT location FROM files WHERE tenant_id = $1 AND id = $2");
        let (location,) =
            select.bind(self.tenant).bind(id).optional(self.db).await?.ok_or(Error::NotFound("file"))?;
        Ok(location)
    }

    /// Returns some of the files whose content is in a bucket.
    pub(crate) async fn files_in_buckets(&self) -> Result<Vec<FileId>> {
        let select = sql("SELECT id FROM files WHERE tenant_id = $1 AND location IS NOT NULL LIMIT 1000");
        Ok(select.bind(self.tenant).bulky().all(self.db).await?.into_iter().map(|(id,)| id).collect())
    }

    pub async fn set_purpose(&self, id: FileId, purpose: &str) -> Result<()> {
        let set = sql("UPDATE files SET purpose = $3 WHERE tenant_id = $1 AND id = $2");
        self.db.execute(set.bind(self.tenant).bind(id).bind(purpose)).await
    }

    /// Lists the files by age, without those that came inside a message.
    pub async fn files(
        &self,
        purpose: Option<&str>,
        order: Order,
        page: PageRequest<FileId>,
    ) -> Result<Page<File>> {
        let (beyond, direction, start) = match order {
            Order::Asc => (">", "ASC", FileId::MIN),
            Order::Desc => ("<", "DESC", FileId::MAX),
        };
        let files = sql(format!(
            "SELECT * FROM files WHERE tenant_id = $1 AND id {beyond} $2 AND size IS NOT NULL
             AND COALESCE(purpose, '') <> 'inline' AND ($3 = '' OR purpose = $3) ORDER BY id {direction} LIMIT $4"
        ));
        let files =
            files.bind(self.tenant).bind(page.after.unwrap_or(start)).bind(purpose.unwrap_or_default());
        Ok(page.page(files.bind(page.rows_to_fetch()).all(self.db).await?, |file: &File| file.id))
    }

    /// Lists the files, newest first, without those that came inside a message.
    pub async fn files_of(&self, user: Option<&str>, page: PageRequest<FileId>) -> Result<Page<File>> {
        let files = sql("SELECT * FROM files WHERE tenant_id = $1 AND id < $2 AND size IS NOT NULL AND COALESCE(purpose, '') <> 'inline'")
            .bind(self.tenant)
            .bind(page.after.unwrap_or(FileId::MAX))
            .then_if("AND end_user = ?", user)
            .then("ORDER BY id DESC LIMIT ?", page.rows_to_fetch());
        Ok(page.page(files.all(self.db).await?, |file: &File| file.id))
    }

    /// Deletes a chat and, in the same commit, hides the files that only it used. Returns those.
    pub(crate) async fn delete_chat_and_hide_files(&self, chat: ChatId) -> Result<Vec<FileId>> {
        let mut tx = self.db.begin().await?;
        let kind = sql("SELECT kind FROM chats WHERE tenant_id = $1 AND id = $2")
            .bind(self.tenant)
            .bind(chat)
            .locking();
        let (kind,): (ChatKind,) = kind.optional(&mut tx).await?.ok_or(Error::NotFound("chat"))?;
        // Without these locks, two chats that go together would each leave their shared file to the other.
        let attached = sql("SELECT id, purpose FROM files WHERE size IS NOT NULL AND batch_id IS NULL
                            AND id IN (SELECT file_id FROM chat_files WHERE chat_id = $1) ORDER BY id");
        let attached: Vec<(FileId, Option<String>)> = attached.bind(chat).locking().all(&mut tx).await?;
        sql("DELETE FROM chats WHERE id = $1").bind(chat).bulky().run(&mut tx).await?;

        let mut hidden = Vec::new();
        for (id, purpose) in attached {
            // OpenAI's clients expect a file to outlast the requests that name it.
            let goes_with_chat = purpose.map_or(kind == ChatKind::Listed, |purpose| purpose == "inline");
            let hide = sql("UPDATE files SET size = NULL WHERE id = $2 AND NOT EXISTS (SELECT 1 FROM chat_files WHERE file_id = $2)
                            AND NOT EXISTS (SELECT 1 FROM definitions WHERE tenant_id = $1 AND collection = 'datasource' AND body LIKE $3)
                            RETURNING 1");
            let hide = hide.bind(self.tenant).bind(id).bind(format!("%{id}%"));
            if goes_with_chat && hide.optional::<()>(&mut tx).await?.is_some() {
                hidden.push(id);
            }
        }
        tx.commit().await?;
        Ok(hidden)
    }

    /// This also hides an upload that is still under way, which then cannot be finished.
    pub(crate) async fn hide_files_of_user(&self, user: &str) -> Result<Vec<FileId>> {
        let hide = sql(
            "UPDATE files SET size = NULL, end_user = NULL, filename = 'erased' WHERE tenant_id = $1 AND end_user = $2 RETURNING id",
        );
        Ok(self
            .db
            .write(hide.bind(self.tenant).bind(user).bulky())
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }

    /// Hides an inline file that nothing uses. Returns false if it is not inline, or a chat or a batch still has it.
    pub(crate) async fn hide_if_spent(&self, id: FileId) -> Result<bool> {
        let hide = sql("UPDATE files SET size = NULL WHERE tenant_id = $1 AND id = $2 AND purpose = 'inline' AND batch_id IS NULL
                        AND NOT EXISTS (SELECT 1 FROM chat_files WHERE file_id = $2) RETURNING 1");
        Ok(!self.db.write::<()>(hide.bind(self.tenant).bind(id)).await?.is_empty())
    }

    pub(crate) async fn finish_file(&self, file: &File) -> Result<()> {
        let update = sql(
            "UPDATE files SET filename = $2, content_type = $3, size = $4 WHERE id = $1 AND filename = '' RETURNING 1",
        );
        let update =
            update.bind(file.id).bind(&file.filename).bind(&file.content_type).bind(file.size as i64);
        self.db.write(update).await?.pop().ok_or(Error::NotFound("file"))
    }

    /// Hides the file. One that is hidden already is found too, so that a deletion which failed can be repeated.
    pub(crate) async fn hide_file(&self, id: FileId) -> Result<()> {
        let hide = sql(
            "UPDATE files SET size = NULL WHERE tenant_id = $1 AND id = $2 AND filename <> '' RETURNING 1",
        );
        self.db.write(hide.bind(self.tenant).bind(id)).await?.pop().ok_or(Error::NotFound("file"))
    }

    pub(crate) async fn delete_file_row(&self, id: FileId) -> Result<()> {
        self.db
            .execute(sql("DELETE FROM files WHERE tenant_id = $1 AND id = $2").bind(self.tenant).bind(id))
            .await
    }

    /// Returns some of the files from before `cutoff` that no chat has attached.
    pub(crate) async fn loose_files(&self, cutoff: Timestamp) -> Result<Vec<FileId>> {
        let loose =
            sql("SELECT id FROM files f WHERE tenant_id = $1 AND created_at < $2 AND size IS NOT NULL AND batch_id IS NULL
                         AND NOT EXISTS (SELECT 1 FROM chat_files WHERE file_id = f.id) LIMIT 1000");
        let rows = loose.bind(self.tenant).bind(cutoff).bulky().all(self.db).await?;
        Ok(rows.into_iter().map(|(id,)| id).collect())
    }

    pub(crate) async fn add_chunk(&self, id: FileId, number: u32, bytes: &[u8]) -> Result<()> {
        let insert = sql("INSERT INTO file_chunks (file_id, number, bytes) VALUES ($1, $2, $3)");
        self.db.execute(insert.bind(id).bind(number).bind(bytes)).await
    }

    pub(crate) async fn chunk(&self, id: FileId, number: u32) -> Result<Vec<u8>> {
        let chunk = sql(
            "SELECT bytes FROM file_chunks JOIN files ON id = file_id WHERE tenant_id = $1 AND id = $2 AND number = $3",
        );
        let found = chunk.bind(self.tenant).bind(id).bind(number).optional(self.db).await?;
        let (bytes,) = found.ok_or(Error::NotFound("file"))?;
        Ok(bytes)
    }
}

impl Store {
    /// Returns uploads that began before `cutoff` and never ended, and hidden files. Only a whole file has a name.
    pub(crate) async fn unfinished_files(
        &self,
        cutoff: Timestamp,
    ) -> Result<Vec<(TenantId, FileId, Option<String>)>> {
        sql("SELECT tenant_id, id, location FROM files WHERE size IS NULL AND (created_at < $1 OR filename <> '') LIMIT 1000")
            .bind(cutoff)
            .all(&self.db)
            .await
    }
}

impl ChatTx<'_> {
    pub fn attach(&mut self, file: FileId) {
        // A copied message may name a file that has been deleted since.
        let insert = sql(
            "INSERT INTO chat_files (chat_id, file_id) SELECT $1, id FROM files WHERE id = $2 ON CONFLICT DO NOTHING",
        );
        self.write(insert.bind(self.chat.key.chat).bind(file));
    }
}
