//! The providers that a tenant can use: its own, and perhaps the server's.

mod cache;
mod discovery;
mod listing;
mod refusals;
mod registry;
mod route;
mod status;
mod uses;

use std::sync::Arc;

use askd_llm::Kind;
use cache::Lookup;
pub(crate) use cache::ProviderCache;
pub(crate) use discovery::RecentLists;
pub use listing::{Model, Refreshed};
pub(crate) use refusals::RefusalCache;
pub use registry::ASSUME_HINT;
pub(crate) use registry::{Choice, Registry};
pub(crate) use route::{Route, ServiceAccounts};
pub use status::{ProviderError, ProviderStatus, ProviderTest};
pub use uses::ProviderUses;

use crate::{
    Error, Notice, Notices, Result, Store, TenantId,
    model::{CallLimits, Named, ProviderRef, ProviderSpec, Tenant, Timestamp, now},
    outbound::Outbound,
    queue::{Gate, Queue},
};

/// A model id finds its provider among this many of a tenant's own.
const MAX_SEARCHED: usize = 100;

/// The providers that come from the server's environment. The first is the default.
#[derive(Clone)]
pub struct ServerProviders(Arc<[Provider]>);

impl ServerProviders {
    pub fn new(providers: Vec<(String, ProviderSpec)>) -> Self {
        Self(
            providers
                .into_iter()
                .map(|(name, spec)| Provider {
                    name: ProviderRef::Server(name),
                    spec,
                    created_at: now(),
                    set_at: now(),
                })
                .collect(),
        )
    }

    pub fn default_provider(&self) -> Option<(&str, &ProviderSpec)> {
        self.all().next()
    }

    /// Returns each provider's name and settings, the default first.
    pub fn all(&self) -> impl Iterator<Item = (&str, &ProviderSpec)> {
        self.0.iter().map(|provider| (provider.name.name(), &provider.spec))
    }

    fn open_to(&self, tenant: &Tenant) -> &[Provider] {
        if tenant.spec.server_providers { &self.0 } else { &[] }
    }
}

#[derive(Clone)]
pub(crate) struct Provider {
    pub name: ProviderRef,
    pub spec: ProviderSpec,
    created_at: Timestamp,
    set_at: Timestamp,
}

impl From<Named<ProviderSpec>> for Provider {
    fn from(own: Named<ProviderSpec>) -> Self {
        Self {
            name: ProviderRef::Own(own.name),
            spec: own.spec,
            created_at: own.created_at,
            set_at: own.updated_at,
        }
    }
}

impl Provider {
    pub fn gate(&self, tenant: TenantId) -> Gate {
        Gate::of_provider(tenant, &self.name, self.spec.limits, self.set_at)
    }
}

pub struct Providers {
    pub(crate) store: Store,
    pub(crate) outbound: Arc<Outbound>,
    pub(crate) notices: Arc<Notices>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) server_providers: ServerProviders,
    pub(crate) registry: Arc<Registry>,
    pub(crate) cache: ProviderCache,
    pub(crate) refusals: RefusalCache,
    pub(crate) recent_lists: RecentLists,
    pub(crate) service_accounts: ServiceAccounts,
}

impl Providers {
    /// Call this after saving a provider. It puts the change into effect in every process, and applies the new
    /// limits to the asks that are already waiting.
    pub async fn apply_limits(&self, tenant: TenantId, provider: &Named<ProviderSpec>) {
        // Saving a provider is how a tenant has askd try everything again. If this fails, the refusals still expire.
        let _ = self.store.tenant(tenant).forget_refusals().await;
        self.notices.send(Notice::TenantChanged(tenant)).await;
        let name = ProviderRef::Own(provider.name.clone());
        self.queue
            .update_gate(Gate::of_provider(tenant, &name, provider.spec.limits, provider.updated_at))
            .await;
    }

    /// Deletes a provider. Its waiting asks are let through, to fail and free their chats.
    pub async fn delete(&self, tenant: TenantId, name: &str) -> Result<()> {
        self.store.tenant(tenant).delete_definition::<ProviderSpec>(name).await?;
        self.notices.send(Notice::TenantChanged(tenant)).await;
        self.store.tenant(tenant).forget_models(name).await?;
        self.store.tenant(tenant).forget_provider_test(name).await?;
        self.notices.send(Notice::ModelsChanged).await;
        let no_limits =
            Gate::of_provider(tenant, &ProviderRef::Own(name.into()), CallLimits::default(), now());
        self.queue.update_gate(no_limits).await;
        Ok(())
    }

    /// A tenant's own provider hides one of the server's that has the same name.
    pub(crate) async fn named(&self, tenant: &Tenant, name: &str) -> Result<Provider> {
        let own = self.own_provider(tenant.id, name).await?;
        let servers = || {
            self.server_providers
                .open_to(tenant)
                .iter()
                .find(|provider| provider.name.name() == name)
                .cloned()
        };
        own.or_else(servers).ok_or_else(|| {
            Error::Invalid(format!(
                "provider: there is none called `{name}`; add it with PUT /v1/providers/{name}"
            ))
        })
    }

    /// Returns the server's default if the tenant may use it, or else the tenant's only provider. `echo` is chosen
    /// only where there is no real one.
    pub(crate) async fn default_provider(&self, tenant: &Tenant) -> Result<Provider> {
        let is_real = |provider: &&Provider| provider.spec.kind != Kind::Echo;
        let servers = self.server_providers.open_to(tenant);
        if let Some(provider) = servers.iter().find(is_real) {
            return Ok(provider.clone());
        }
        let own = self.cache.get(tenant.id, Lookup::First(MAX_SEARCHED)).await?;
        let mut candidates: Vec<_> = own.iter().filter(is_real).collect();
        if candidates.is_empty() {
            candidates = servers.first().map_or_else(|| own.iter().collect(), |echo| vec![echo]);
        }
        // Where the server had a default, a second provider must not take it away from the chats that rely on it.
        if candidates.len() > 1 && servers.is_empty() {
            return Err(Error::invalid("provider: this tenant has several, so the chat must name one"));
        }
        let oldest = candidates.into_iter().min_by_key(|provider| provider.created_at).cloned();
        oldest.ok_or_else(|| {
            Error::invalid("provider: this tenant has none; add one with PUT /v1/providers/{name}")
        })
    }

    /// Returns the tenant's own providers, by name, and then those of the server's that they do not hide.
    pub(crate) async fn usable_providers(&self, tenant: &Tenant) -> Result<Vec<Provider>> {
        let own = self.cache.get(tenant.id, Lookup::First(MAX_SEARCHED)).await?;
        let is_hidden = |servers: &Provider| own.iter().any(|own| own.name.name() == servers.name.name());
        let servers = self.server_providers.open_to(tenant).iter().filter(|servers| !is_hidden(servers));
        Ok(own.iter().chain(servers).cloned().collect())
    }

    /// Returns a provider's limits. One that has been deleted has none.
    pub(crate) async fn gate(&self, tenant: TenantId, provider: &ProviderRef) -> Result<Gate> {
        let found = match provider {
            ProviderRef::Own(name) => self.own_provider(tenant, name).await?,
            ProviderRef::Server(_) => {
                self.server_providers.0.iter().find(|known| known.name == *provider).cloned()
            }
        };
        let gone = || Gate::of_provider(tenant, provider, CallLimits::default(), Timestamp::UNIX_EPOCH);
        Ok(found.map_or_else(gone, |found| found.gate(tenant)))
    }

    async fn own_provider(&self, tenant: TenantId, name: &str) -> Result<Option<Provider>> {
        Ok(self.cache.get(tenant, Lookup::Named(name.into())).await?.first().cloned())
    }
}
