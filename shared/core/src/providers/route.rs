//! The way to a provider: its address, its credentials, and how far that address may lead.

use std::time::Duration;

use askd_llm::{Endpoint, EndpointOptions, Identity};
use moka::sync::Cache;
use secrecy::ExposeSecret;

use super::{Provider, Providers};
use crate::{
    Result,
    model::{ProviderRef, ProviderSpec, Tenant},
    outbound::Reach,
    secrets,
};

const MAX_ACCOUNTS: u64 = 10_000;
/// A token lasts this long, so an account that has been idle for longer has nothing to keep.
const TOKEN_LIFE: Duration = Duration::from_secs(3600);

pub(crate) struct Route {
    pub endpoint: Endpoint,
    pub options: EndpointOptions,
    pub reach: Reach,
}

/// Tenants' service accounts with their tokens, by the hash of each key file.
pub(crate) struct ServiceAccounts(Cache<Vec<u8>, Identity>);

impl Default for ServiceAccounts {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(MAX_ACCOUNTS).time_to_idle(TOKEN_LIFE).build())
    }
}

impl ServiceAccounts {
    fn of(&self, spec: &ProviderSpec) -> Result<Option<Identity>> {
        let Some(json) = &spec.credentials else { return Ok(None) };
        let key = secrets::hash(json.expose_secret().as_bytes()).to_vec();
        if let Some(known) = self.0.get(&key) {
            return Ok(Some(known));
        }
        Ok(spec.service_account()?.map(|identity| self.0.get_with(key, || identity)))
    }
}

impl Providers {
    pub(crate) fn route(&self, tenant: &Tenant, provider: &Provider) -> Result<Route> {
        let reach =
            if matches!(provider.name, ProviderRef::Server(_)) { Reach::Server } else { Reach::of(tenant) };
        let mut options = provider.spec.options()?;
        if let Some(account) = self.service_accounts.of(&provider.spec)? {
            // The key file says where its tokens come from, and the tenant wrote the key file.
            self.outbound.check(reach, "credentials.token_uri", account.token_url().unwrap_or_default())?;
            options.identity = Some(account);
        }
        Ok(Route { endpoint: provider.spec.endpoint(), options, reach })
    }
}
