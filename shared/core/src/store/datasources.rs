//! What processes share about a datasource, beside its definition.

use super::TenantStore;
use crate::{
    Result,
    db::sql,
    model::{Timestamp, now},
};

impl TenantStore<'_> {
    pub(crate) async fn datasource_refreshed_at(&self, name: &str) -> Result<Option<Timestamp>> {
        let found =
            sql("SELECT refreshed_at FROM datasource_states WHERE tenant_id = $1 AND datasource = $2");
        Ok(found.bind(self.tenant).bind(name).optional(self.db).await?.map(|(time,)| time))
    }

    /// Makes every process read the schema again.
    pub(crate) async fn mark_datasource_refreshed(&self, name: &str) -> Result<()> {
        let upsert =
            sql("INSERT INTO datasource_states (tenant_id, datasource, refreshed_at) VALUES ($1, $2, $3)
                          ON CONFLICT (tenant_id, datasource) DO UPDATE SET refreshed_at = $3");
        self.db.execute(upsert.bind(self.tenant).bind(name).bind(now())).await
    }

    pub(crate) async fn delete_datasource_state(&self, name: &str) -> Result<()> {
        let delete = sql("DELETE FROM datasource_states WHERE tenant_id = $1 AND datasource = $2");
        self.db.execute(delete.bind(self.tenant).bind(name)).await
    }
}
