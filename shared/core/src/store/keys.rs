//! API keys. Only their hashes are stored.

use secrecy::{ExposeSecret, SecretString};

use super::{Store, TenantStore};
use crate::{
    Error, KeyId, Result, TenantId,
    db::{FromRow, Row, Tx, sql},
    model::{ApiKey, Page, PageRequest, check_label, now},
    secrets,
};

/// A key at the only moment when its secret is known.
pub struct NewKey {
    pub key: ApiKey,
    pub secret: SecretString,
}

impl FromRow for ApiKey {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            tenant_id: row.get("tenant_id")?,
            name: row.get("name")?,
            created_at: row.get("created_at")?,
        })
    }
}

pub(super) async fn insert_key(tx: &mut Tx, tenant: TenantId, name: Option<&str>) -> Result<NewKey> {
    let secret = secrets::generate_key("askd");
    let key = sql("INSERT INTO api_keys (id, tenant_id, hash, name, created_at)
                   SELECT $1, id, $3, $4, $5 FROM tenants WHERE id = $2 AND name IS NOT NULL RETURNING *")
    .bind(KeyId::generate())
    .bind(tenant)
    .bind(&secrets::hash(secret.expose_secret().as_bytes())[..])
    .bind(name)
    .bind(now())
    .optional(tx)
    .await?;
    Ok(NewKey { key: key.ok_or(Error::NotFound("tenant"))?, secret })
}

impl Store {
    pub(crate) async fn key_by_hash(&self, hash: &[u8]) -> Result<Option<ApiKey>> {
        sql("SELECT * FROM api_keys WHERE hash = $1").bind(hash).optional(&self.db).await
    }

    pub(crate) async fn keys_by_id(&self, ids: &[KeyId]) -> Result<Vec<ApiKey>> {
        sql("SELECT * FROM api_keys WHERE id IN").all_in(ids, &self.db).await
    }
}

impl TenantStore<'_> {
    pub async fn create_key(&self, name: Option<&str>) -> Result<NewKey> {
        check_label("name", name, 200)?;
        let mut tx = self.db.begin().await?;
        let key = insert_key(&mut tx, self.tenant, name).await?;
        tx.commit().await?;
        Ok(key)
    }

    pub async fn keys(&self, page: PageRequest<KeyId>) -> Result<Page<ApiKey>> {
        let rows = sql("SELECT * FROM api_keys WHERE tenant_id = $1 AND id > $2 ORDER BY id LIMIT $3")
            .bind(self.tenant)
            .bind(page.after.unwrap_or(KeyId::MIN))
            .bind(page.rows_to_fetch());
        Ok(page.page(rows.all(self.db).await?, |key: &ApiKey| key.id))
    }

    pub(crate) async fn delete_key(&self, id: KeyId) -> Result<()> {
        let delete = sql("DELETE FROM api_keys WHERE tenant_id = $1 AND id = $2 RETURNING id");
        self.db.write(delete.bind(self.tenant).bind(id)).await?.pop().ok_or(Error::NotFound("key"))
    }
}
