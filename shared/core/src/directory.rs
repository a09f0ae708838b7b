//! Tenants and their keys, remembered for a moment so that a request costs no lookup.

use std::{collections::HashSet, sync::Arc, time::Duration};

use moka::sync::Cache;

use crate::{KeyId, Result, Store, TenantId, model::Tenant, secrets};

/// The longest that a change goes unseen when its notice is lost.
const FRESH_FOR: Duration = Duration::from_secs(2);
const CAPACITY: u64 = 100_000;

#[derive(Clone)]
pub struct Directory {
    store: Store,
    tenants: Cache<TenantId, Arc<Tenant>>,
    keys: Cache<KeyLookup, (KeyId, TenantId)>,
    origins: Cache<(), Arc<HashSet<String>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum KeyLookup {
    Hash([u8; 32]),
    Id(KeyId),
}

impl KeyLookup {
    pub fn secret(secret: &str) -> Self {
        Self::Hash(secrets::hash(secret.as_bytes()))
    }
}

impl Directory {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            tenants: Cache::builder().max_capacity(CAPACITY).time_to_live(FRESH_FOR).build(),
            keys: Cache::builder().max_capacity(CAPACITY).time_to_live(FRESH_FOR).build(),
            origins: Cache::builder().time_to_live(FRESH_FOR).build(),
        }
    }

    pub async fn tenant(&self, id: TenantId) -> Result<Arc<Tenant>> {
        if let Some(tenant) = self.tenants.get(&id) {
            return Ok(tenant);
        }
        let tenant = Arc::new(Box::pin(self.store.find_tenant(id)).await?);
        self.tenants.insert(id, tenant.clone());
        Ok(tenant)
    }

    /// `None` for a key that is unknown or revoked.
    pub async fn key(&self, lookup: KeyLookup) -> Result<Option<(KeyId, TenantId)>> {
        if let Some(found) = self.keys.get(&lookup) {
            return Ok(Some(found));
        }
        let key = match lookup {
            KeyLookup::Hash(hash) => Box::pin(self.store.key_by_hash(&hash)).await?,
            KeyLookup::Id(id) => Box::pin(self.store.keys_by_id(&[id])).await?.pop(),
        };
        Ok(key.map(|key| (key.id, key.tenant_id)).inspect(|&found| self.keys.insert(lookup, found)))
    }

    /// Whether any tenant allows `origin`. A preflight request does not say whose it is.
    pub async fn knows_origin(&self, origin: &str) -> Result<bool> {
        let origins = match self.origins.get(&()) {
            Some(origins) => origins,
            None => {
                let tenants = self.store.tenants_with_origins().await?;
                let origins = tenants.into_iter().flat_map(|tenant| tenant.spec.allowed_origins);
                let origins: Arc<HashSet<_>> = Arc::new(origins.collect());
                self.origins.insert((), origins.clone());
                origins
            }
        };
        Ok(origins.contains(origin) || origins.contains("*"))
    }

    pub(crate) fn forget_tenant(&self, id: TenantId) {
        self.tenants.invalidate(&id);
        self.origins.invalidate(&());
    }

    pub(crate) fn forget_keys(&self) {
        self.keys.invalidate_all();
    }
}
