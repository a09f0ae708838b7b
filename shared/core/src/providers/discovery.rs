//! Looks for a model that is newer than the registry in its provider's own list.

use std::{sync::Arc, time::Duration};

use askd_llm::{Connection, ModelFacts};
use moka::sync::Cache;
use tokio::{sync::OnceCell, time::timeout};

use super::{Provider, Providers, Route};
use crate::{
    Error, Result, TenantId,
    model::{ProviderRef, Tenant},
};

/// Someone is waiting for a reply to their request meanwhile.
const TIME_LIMIT: Duration = Duration::from_secs(5);
/// However many wrong ids a tenant sends, a provider is asked for its list only once in this time.
const KEPT_FOR: Duration = Duration::from_secs(10);
const MAX_LISTS: u64 = 100;

type List = Vec<(String, ModelFacts)>;

pub(crate) struct RecentLists(Cache<(TenantId, ProviderRef), Arc<OnceCell<List>>>);

impl Default for RecentLists {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(MAX_LISTS).time_to_live(KEPT_FOR).build())
    }
}

impl Providers {
    /// Adds `model` to the tenant's registry if the provider lists it, and says whether it does.
    pub(super) async fn discover(&self, tenant: &Tenant, provider: &Provider, model: &str) -> Result<bool> {
        let recent = self.recent_lists.0.get_with((tenant.id, provider.name.clone()), Arc::default);
        // A list that cannot be had is as good as one that lacks the model.
        let fetch = async || match timeout(TIME_LIMIT, self.fetch_list(tenant, provider)).await {
            Ok(Ok(list)) => list,
            _ => List::new(),
        };
        let Some(listed) = recent.get_or_init(fetch).await.iter().find(|(id, _)| id == model) else {
            return Ok(false);
        };
        self.add_models(tenant.id, provider, std::slice::from_ref(listed)).await?;
        Ok(true)
    }

    /// Fails with `Invalid` if the provider does.
    pub(super) async fn fetch_list(&self, tenant: &Tenant, provider: &Provider) -> Result<List> {
        let Route { endpoint, options, reach } = self.route(tenant, provider)?;
        let client = self.outbound.client_for(reach, &endpoint)?;
        let connection = Connection { client: &client, endpoint: &endpoint, options: &options };
        connection.list_models().await.map_err(|error| Error::Invalid(error.message))
    }
}
