//! How each of a tenant's providers did in its latest test.

use super::TenantStore;
use crate::{
    Result,
    db::sql,
    model::{Timestamp, now},
};

impl TenantStore<'_> {
    pub(crate) async fn save_provider_test(&self, provider: &str, error: Option<&str>) -> Result<()> {
        let upsert =
            sql("INSERT INTO provider_tests (tenant_id, provider, error, tested_at) VALUES ($1, $2, $3, $4)
                          ON CONFLICT (tenant_id, provider) DO UPDATE SET error = $3, tested_at = $4");
        self.db.execute(upsert.bind(self.tenant).bind(provider).bind(error).bind(now())).await
    }

    /// Returns each provider's name, its error, and the time of its test.
    pub(crate) async fn provider_tests(&self) -> Result<Vec<(String, Option<String>, Timestamp)>> {
        let select = sql("SELECT provider, error, tested_at FROM provider_tests WHERE tenant_id = $1");
        select.bind(self.tenant).all(self.db).await
    }

    pub(crate) async fn forget_provider_test(&self, provider: &str) -> Result<()> {
        let delete = sql("DELETE FROM provider_tests WHERE tenant_id = $1 AND provider = $2");
        self.db.execute(delete.bind(self.tenant).bind(provider)).await
    }
}
