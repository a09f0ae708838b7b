//! Tenants' own providers, remembered for a moment so that an ask costs no lookup and no decryption.
//!
//! As with keys, a notice makes every process forget them at once.

use std::{collections::HashMap, sync::Arc};

use moka::sync::Cache;
use parking_lot::Mutex;

use super::Provider;
use crate::{Result, Store, TenantId, model::PageRequest, tenants::FRESH_FOR};

const MAX_TENANTS: u64 = 10_000;
/// A caller can make up any number of names, of any length. Those beyond these limits are read each time.
const MAX_LOOKUPS_PER_TENANT: usize = 100;
const MAX_NAME_BYTES: usize = 100;

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Lookup {
    Named(String),
    /// This many, in order of name.
    First(usize),
}

type Found = Arc<Mutex<HashMap<Lookup, Arc<[Provider]>>>>;

#[derive(Clone)]
pub(crate) struct ProviderCache {
    store: Store,
    tenants: Cache<TenantId, Found>,
}

impl ProviderCache {
    pub fn new(store: Store) -> Self {
        Self { store, tenants: Cache::builder().max_capacity(MAX_TENANTS).time_to_live(FRESH_FOR).build() }
    }

    pub fn forget(&self, tenant: TenantId) {
        self.tenants.invalidate(&tenant);
    }

    pub(super) async fn get(&self, tenant: TenantId, lookup: Lookup) -> Result<Arc<[Provider]>> {
        // If the tenant is forgotten during the read, what was read goes into a map that nobody uses any more.
        let found = self.tenants.get_with(tenant, Found::default);
        if let Some(providers) = found.lock().get(&lookup) {
            return Ok(providers.clone());
        }
        let store = self.store.tenant(tenant);
        let rows = match &lookup {
            Lookup::Named(name) => store.definition(name).await?.into_iter().collect(),
            Lookup::First(limit) => store.definitions(PageRequest { after: None, limit: *limit }).await?.data,
        };
        let providers: Arc<[Provider]> = rows.into_iter().map(Provider::from).collect();
        let is_long = matches!(&lookup, Lookup::Named(name) if name.len() > MAX_NAME_BYTES);
        let mut found = found.lock();
        if !is_long && found.len() < MAX_LOOKUPS_PER_TENANT {
            found.insert(lookup, providers.clone());
        }
        Ok(providers)
    }
}
