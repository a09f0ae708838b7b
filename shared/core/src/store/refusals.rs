//! What providers have refused a tenant.

use askd_llm::Refusal;
use chrono::TimeDelta;

use super::TenantStore;
use crate::{
    Result,
    db::{Json, sql},
    model::now,
};

/// Providers learn new things, so each refusal is put to the test again after this long.
const KEPT_FOR: TimeDelta = TimeDelta::days(7);
/// Beyond this many, the oldest are forgotten.
const MAX_PER_TENANT: i64 = 500;

impl TenantStore<'_> {
    /// Returns each refusal with its target.
    pub(crate) async fn refusals(&self) -> Result<Vec<(String, Refusal)>> {
        let rows = sql("SELECT target, refusal FROM refusals WHERE tenant_id = $1 AND expires_at > $2");
        let rows: Vec<(String, String)> = rows.bind(self.tenant).bind(now()).all(self.db).await?;
        // A later version may have written one that this version does not know.
        let read = |(target, refusal): (String, String)| Some((target, serde_json::from_str(&refusal).ok()?));
        Ok(rows.into_iter().filter_map(read).collect())
    }

    pub(crate) async fn add_refusal(&self, target: &str, refusal: &Refusal) -> Result<()> {
        let upsert =
            sql("INSERT INTO refusals (tenant_id, target, refusal, expires_at) VALUES ($1, $2, $3, $4)
                          ON CONFLICT (tenant_id, target, refusal) DO UPDATE SET expires_at = $4");
        self.db
            .execute(upsert.bind(self.tenant).bind(target).bind(Json(refusal)).bind(now() + KEPT_FOR))
            .await?;
        let oldest = sql("DELETE FROM refusals WHERE tenant_id = $1 AND expires_at <=
                              (SELECT expires_at FROM refusals WHERE tenant_id = $1
                               ORDER BY expires_at DESC LIMIT 1 OFFSET $2)");
        self.db.execute(oldest.bind(self.tenant).bind(MAX_PER_TENANT)).await
    }

    pub(crate) async fn forget_refusals(&self) -> Result<()> {
        self.db.execute(sql("DELETE FROM refusals WHERE tenant_id = $1").bind(self.tenant)).await
    }
}
