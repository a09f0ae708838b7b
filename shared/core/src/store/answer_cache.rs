//! Recent answers from datasources. They are in the database so that every worker shares them.

use super::{Store, TenantStore};
use crate::{
    ChatId, Result,
    db::{Json, sql},
    model::{CachedAnswer, Timestamp, now},
};

impl TenantStore<'_> {
    pub async fn cached_answer(&self, datasource: &str, key: &str) -> Result<Option<CachedAnswer>> {
        let found = sql(
            "SELECT body FROM cached_answers WHERE tenant_id = $1 AND datasource = $2 AND key = $3 AND expires_at > $4",
        );
        let found = found.bind(self.tenant).bind(datasource).bind(key).bind(now()).optional(self.db).await?;
        Ok(found.map(|(Json(answer),)| answer))
    }

    /// Caches an answer. The entry is deleted with `chat`, as the rows of its query are.
    pub async fn cache_answer(
        &self,
        datasource: &str,
        key: &str,
        chat: ChatId,
        answer: &CachedAnswer,
        until: Timestamp,
    ) -> Result<()> {
        let upsert = sql("INSERT INTO cached_answers (tenant_id, datasource, key, chat_id, body, expires_at)
                          SELECT $1, $2, $3, id, $5, $6 FROM chats WHERE id = $4
                          ON CONFLICT (tenant_id, datasource, key) DO UPDATE SET chat_id = $4, body = $5, expires_at = $6");
        let upsert =
            upsert.bind(self.tenant).bind(datasource).bind(key).bind(chat).bind(Json(answer)).bind(until);
        self.db.execute(upsert).await
    }

    pub(crate) async fn forget_answers(&self, datasource: &str) -> Result<()> {
        let delete = sql("DELETE FROM cached_answers WHERE tenant_id = $1 AND datasource = $2");
        self.db.execute(delete.bind(self.tenant).bind(datasource)).await
    }
}

impl Store {
    pub async fn remove_expired_answers(&self) -> Result<()> {
        self.db.execute(sql("DELETE FROM cached_answers WHERE expires_at < $1").bind(now()).bulky()).await
    }
}
