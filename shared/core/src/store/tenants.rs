//! Tenants.

use super::{NewKey, Store, keys::insert_key};
use crate::{
    Error, Result, TenantId,
    db::{FromRow, Json, Row, sql},
    model::{Page, PageRequest, Tenant, TenantSpec, now},
};

const BY_ID: &str = "SELECT * FROM tenants WHERE id = $1 AND name IS NOT NULL";
/// Chats are deleted a few at a time, so that other writers get their turn.
pub(super) const CHATS_PER_DELETE: i64 = 100;

impl FromRow for Tenant {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            spec: row.get::<Json<_>>("settings")?.0,
            created_at: row.get("created_at")?,
            updated_at: row.get("updated_at")?,
        })
    }
}

impl Store {
    pub async fn create_tenant(&self, spec: TenantSpec) -> Result<(Tenant, NewKey)> {
        spec.check()?;
        let mut tx = self.db.begin().await?;
        let tenant: Tenant = sql("INSERT INTO tenants (id, name, settings, created_at, updated_at)
                                  VALUES ($1, $2, $3, $4, $4) ON CONFLICT (name) DO NOTHING RETURNING *")
        .bind(TenantId::generate())
        .bind(&spec.name)
        .bind(Json(&spec))
        .bind(now())
        .optional(&mut tx)
        .await?
        .ok_or_else(|| name_taken(&spec))?;
        let key = insert_key(&mut tx, tenant.id, None).await?;
        tx.commit().await?;
        Ok((tenant, key))
    }

    pub async fn find_tenant(&self, id: TenantId) -> Result<Tenant> {
        sql(BY_ID).bind(id).optional(&self.db).await?.ok_or(Error::NotFound("tenant"))
    }

    pub async fn tenants(&self, page: PageRequest<TenantId>) -> Result<Page<Tenant>> {
        let rows = sql("SELECT * FROM tenants WHERE id > $1 AND name IS NOT NULL ORDER BY id LIMIT $2")
            .bind(page.after.unwrap_or(TenantId::MIN))
            .bind(page.rows_to_fetch());
        Ok(page.page(rows.all(&self.db).await?, |tenant: &Tenant| tenant.id))
    }

    pub(crate) async fn tenants_with_origins(&self) -> Result<Vec<Tenant>> {
        sql(r#"SELECT * FROM tenants WHERE name IS NOT NULL AND settings NOT LIKE '%"allowed_origins":[]%'"#)
            .bulky()
            .all(&self.db)
            .await
    }

    pub(crate) async fn tenants_with_budgets(&self) -> Result<Vec<Tenant>> {
        sql(r#"SELECT * FROM tenants WHERE name IS NOT NULL AND settings LIKE '%"monthly_budget_usd":%'"#)
            .bulky()
            .all(&self.db)
            .await
    }

    pub async fn tenants_with_retention(&self) -> Result<Vec<Tenant>> {
        sql(r#"SELECT * FROM tenants WHERE name IS NOT NULL AND settings NOT LIKE '%"retention_days":null%'"#)
            .bulky()
            .all(&self.db)
            .await
    }

    pub(crate) async fn update_tenant(
        &self,
        id: TenantId,
        change: impl FnOnce(TenantSpec) -> Result<TenantSpec>,
    ) -> Result<Tenant> {
        let mut tx = self.db.begin().await?;
        let tenant: Tenant =
            sql(BY_ID).bind(id).locking().optional(&mut tx).await?.ok_or(Error::NotFound("tenant"))?;
        let spec = change(tenant.spec)?;
        spec.check()?;
        let tenant = sql("UPDATE tenants SET name = $2, settings = $3, updated_at = $4
                          WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM tenants WHERE name = $2 AND id <> $1)
                          RETURNING *")
        .bind(id)
        .bind(&spec.name)
        .bind(Json(&spec))
        .bind(now())
        .optional(&mut tx)
        .await?
        .ok_or_else(|| name_taken(&spec))?;
        tx.commit().await?;
        Ok(tenant)
    }

    /// Shuts the tenant out at once. [`Store::purge_tenant`] then removes its data.
    pub(crate) async fn close_tenant(&self, id: TenantId) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let close = sql("UPDATE tenants SET name = NULL WHERE id = $1 AND name IS NOT NULL RETURNING id");
        close.bind(id).optional::<()>(&mut tx).await?.ok_or(Error::NotFound("tenant"))?;
        sql("DELETE FROM api_keys WHERE tenant_id = $1").bind(id).run(&mut tx).await?;
        tx.commit().await
    }

    /// Returns the tenants whose deletion has begun and not ended.
    pub async fn closed_tenants(&self) -> Result<Vec<TenantId>> {
        let rows = sql("SELECT id FROM tenants WHERE name IS NULL").all(&self.db).await?;
        Ok(rows.into_iter().map(|(id,)| id).collect())
    }

    pub(crate) async fn purge_chats_and_ledger(&self, id: TenantId) -> Result<()> {
        let some_chats = sql(
            "DELETE FROM chats WHERE id IN (SELECT id FROM chats WHERE tenant_id = $1 LIMIT $2) RETURNING id",
        )
        .bind(id)
        .bind(CHATS_PER_DELETE)
        .bulky();
        while !self.db.write::<()>(some_chats.clone()).await?.is_empty() {}
        let some_calls = sql(
            "DELETE FROM ledger WHERE id IN (SELECT id FROM ledger WHERE tenant_id = $1 LIMIT 5000) RETURNING 1",
        );
        while !self.db.write::<()>(some_calls.clone().bind(id).bulky()).await?.is_empty() {}
        Ok(())
    }

    /// Removes what is left of a tenant once its chats and its files' content are gone.
    pub(crate) async fn purge_tenant(&self, id: TenantId) -> Result<()> {
        let some_files = sql(
            "DELETE FROM files WHERE id IN (SELECT id FROM files WHERE tenant_id = $1 LIMIT 20) RETURNING 1",
        );
        while !self.db.write::<()>(some_files.clone().bind(id)).await?.is_empty() {}
        for table in ["spending", "user_spending", "deliveries", "models", "refusals"] {
            self.db.execute(sql(format!("DELETE FROM {table} WHERE tenant_id = $1")).bind(id)).await?;
        }
        self.db.execute(sql("DELETE FROM tenants WHERE id = $1").bind(id)).await
    }
}

fn name_taken(spec: &TenantSpec) -> Error {
    Error::Conflict(format!("name: a tenant called `{}` already exists", spec.name))
}
