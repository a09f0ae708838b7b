//! Files' rows, and on PostgreSQL their content.

use super::{Store, TenantStore, chat_tx::ChatTx};
use crate::{
    ChatId, Error, FileId, Result, TenantId,
    db::{FromRow, Row, sql},
    model::{File, Timestamp, now},
};

/// Whose files a caller may read.
#[derive(Clone, Copy)]
pub enum FileAccess<'a> {
    All,
    /// Those attached in this chat.
    Chat(ChatId),
    /// Those that this user uploaded, and those attached in the user's chats.
    User(&'a str),
}

impl FromRow for File {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            filename: row.get("filename")?,
            content_type: row.get("content_type")?,
            size: row.get::<i64>("size")?.unsigned_abs(),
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
    pub(crate) async fn begin_file(&self, id: FileId, user: Option<&str>) -> Result<()> {
        let insert = sql(
            "INSERT INTO files (id, tenant_id, end_user, filename, content_type, created_at) VALUES ($1, $2, $3, '', '', $4)",
        );
        self.db.execute(insert.bind(id).bind(self.tenant).bind(user).bind(now())).await
    }

    pub(crate) async fn finish_file(&self, file: &File) -> Result<()> {
        let update =
            sql("UPDATE files SET filename = $2, content_type = $3, size = $4 WHERE id = $1 RETURNING 1");
        let update =
            update.bind(file.id).bind(&file.filename).bind(&file.content_type).bind(file.size as i64);
        self.db.write(update).await?.pop().ok_or(Error::NotFound("file"))
    }

    /// Hides the file. If the process dies before its content is gone, the sweeper takes it for an unfinished upload.
    pub(crate) async fn hide_file(&self, id: FileId) -> Result<()> {
        let hide = sql(
            "UPDATE files SET size = NULL WHERE tenant_id = $1 AND id = $2 AND size IS NOT NULL RETURNING 1",
        );
        self.db.write(hide.bind(self.tenant).bind(id)).await?.pop().ok_or(Error::NotFound("file"))
    }

    pub(crate) async fn delete_file_row(&self, id: FileId) -> Result<()> {
        self.db
            .execute(sql("DELETE FROM files WHERE tenant_id = $1 AND id = $2").bind(self.tenant).bind(id))
            .await
    }

    /// Some of the files from before `cutoff` that no chat has attached.
    pub(crate) async fn loose_files(&self, cutoff: Timestamp) -> Result<Vec<FileId>> {
        let loose =
            sql("SELECT id FROM files f WHERE tenant_id = $1 AND created_at < $2 AND size IS NOT NULL
                         AND NOT EXISTS (SELECT 1 FROM chat_files WHERE file_id = f.id) LIMIT 1000");
        Ok(loose
            .bind(self.tenant)
            .bind(cutoff)
            .bulky()
            .all(self.db)
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }

    pub(crate) async fn add_chunk(&self, id: FileId, number: u32, bytes: &[u8]) -> Result<()> {
        self.db
            .execute(
                sql("INSERT INTO file_chunks (file_id, number, bytes) VALUES ($1, $2, $3)")
                    .bind(id)
                    .bind(number)
                    .bind(bytes),
            )
            .await
    }

    pub(crate) async fn chunk(&self, id: FileId, number: u32) -> Result<Vec<u8>> {
        let chunk = sql(
            "SELECT bytes FROM file_chunks JOIN files ON id = file_id WHERE tenant_id = $1 AND id = $2 AND number = $3",
        );
        let (bytes,) = chunk
            .bind(self.tenant)
            .bind(id)
            .bind(number)
            .optional(self.db)
            .await?
            .ok_or(Error::NotFound("file"))?;
        Ok(bytes)
    }
}

impl Store {
    pub(crate) async fn unfinished_files(&self, cutoff: Timestamp) -> Result<Vec<(TenantId, FileId)>> {
        sql("SELECT tenant_id, id FROM files WHERE size IS NULL AND created_at < $1 LIMIT 1000")
            .bind(cutoff)
            .all(&self.db)
            .await
    }
}

impl ChatTx<'_> {
    pub fn attach(&mut self, file: FileId) {
        let insert =
            sql("INSERT INTO chat_files (chat_id, file_id) SELECT $1, $2 WHERE TRUE ON CONFLICT DO NOTHING");
        self.write(insert.bind(self.chat.key.chat).bind(file));
    }
}
