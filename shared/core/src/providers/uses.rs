//! What would lose its provider if that were deleted.

use serde::Serialize;
use utoipa::ToSchema;

use super::Providers;
use crate::{
    Error, Result,
    model::{Assistant, BatchStatus, DatasourceSpec, Fallback, Named, PageRequest, Tenant},
};

/// This many of each kind are looked at.
const MAX_SEARCHED: usize = 1000;

#[derive(Default, Serialize, ToSchema)]
pub struct ProviderUses {
    /// The assistants that it answers, or that fall back on it.
    pub assistants: Vec<String>,
    pub datasources: Vec<String>,
    /// The batches that are running or paused, by the name of their file, or else by their id.
    pub batches: Vec<String>,
    /// How many chats name it themselves.
    pub chats: i64,
}

impl Providers {
    pub async fn uses(&self, tenant: &Tenant, name: &str) -> Result<ProviderUses> {
        self.own_provider(tenant.id, name).await?.ok_or(Error::NotFound("provider"))?;
        let store = self.store.tenant(tenant.id);
        let by_name = || PageRequest { after: None, limit: MAX_SEARCHED };
        let mut uses = ProviderUses::default();

        for Named { name: assistant, spec, .. } in store.definitions::<Assistant>(by_name()).await?.data {
            if self.is_among(tenant, name, spec.settings().choices().collect()).await? {
                uses.assistants.push(assistant);
            }
        }
        for Named { name: datasource, spec, .. } in store.definitions::<DatasourceSpec>(by_name()).await?.data
        {
            let choices = spec.models.all().map(|(_, choice)| choice.clone()).collect();
            if self.is_among(tenant, name, choices).await? {
                uses.datasources.push(datasource);
            }
        }
        for batch in store.batches(None, PageRequest { after: None, limit: MAX_SEARCHED }).await?.data {
            let is_open = matches!(batch.status, BatchStatus::Running | BatchStatus::Paused);
            if is_open && batch.spec.provider.as_deref() == Some(name) {
                uses.batches.push(batch.spec.filename.unwrap_or_else(|| batch.id.to_string()));
            }
        }
        let chats = store.chats_by_settings().await?.into_iter();
        uses.chats = chats
            .filter(|(_, settings, _)| settings.provider.as_deref() == Some(name))
            .map(|found| found.2)
            .sum();
        Ok(uses)
    }

    /// A choice may lead to the provider without naming it: through its model, or by default.
    async fn is_among(&self, tenant: &Tenant, name: &str, choices: Vec<Fallback>) -> Result<bool> {
        for choice in choices {
            let leads_to = match choice.provider {
                Some(named) => named,
                None => match self.choose(tenant, &choice, false).await {
                    Err(Error::Invalid(_)) => continue,
                    chosen => chosen?.provider.name.name().into(),
                },
            };
            if leads_to == name {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
