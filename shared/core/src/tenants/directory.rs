//! Tenants and their keys, remembered for a moment so that a request costs no lookup.

use std::{collections::HashSet, sync::Arc, time::Duration};

use futures_util::{FutureExt, future::BoxFuture};
use moka::sync::Cache;
use parking_lot::Mutex;

use crate::{KeyId, Result, Store, TenantId, model::Tenant, secrets};

/// The longest that a change goes unseen when its notice is lost.
pub(crate) const FRESH_FOR: Duration = Duration::from_secs(2);
const CAPACITY: u64 = 100_000;

#[derive(Clone)]
pub struct Directory {
    store: Store,
    tenants: Cache<TenantId, Arc<Tenant>>,
    keys: Cache<KeyLookup, (KeyId, TenantId)>,
    origins: Cache<(), Arc<HashSet<String>>>,
    /// This counts how often anything has been forgotten.
    changes: Arc<Mutex<u64>>,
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
            changes: Arc::default(),
        }
    }

    /// Has `keep` remember what `read` gives, unless it may be from before a change that was made meanwhile.
    async fn load<T>(&self, read: impl Future<Output = Result<T>>, keep: impl FnOnce(&T)) -> Result<T> {
        let before = *self.changes.lock();
        let found = read.await?;
        let changes = self.changes.lock();
        if *changes == before {
            keep(&found);
        }
        Ok(found)
    }

    pub fn tenant(&self, id: TenantId) -> BoxFuture<'_, Result<Arc<Tenant>>> {
        Box::pin(async move {
            if let Some(tenant) = self.tenants.get(&id) {
                return Ok(tenant);
            }
            let read = async { self.store.find_tenant(id).await.map(Arc::new) }.boxed();
            self.load(read, |tenant| self.tenants.insert(id, tenant.clone())).await
        })
    }

    /// Returns `None` for a key that is unknown or revoked.
    pub fn key(&self, lookup: KeyLookup) -> BoxFuture<'_, Result<Option<(KeyId, TenantId)>>> {
        Box::pin(async move {
            if let Some(found) = self.keys.get(&lookup) {
                return Ok(Some(found));
            }
            let read = async {
                let key = match lookup {
                    KeyLookup::Hash(hash) => self.store.key_by_hash(&hash).await?,
                    KeyLookup::Id(id) => self.store.keys_by_id(&[id]).await?.pop(),
                };
                Ok(key.map(|key| (key.id, key.tenant_id)))
            }
            .boxed();
            let keep = |found: &Option<_>| {
                if let Some(found) = *found {
                    self.keys.insert(lookup, found);
                }
            };
            self.load(read, keep).await
        })
    }

    /// Says whether any tenant allows `origin`. A preflight request does not say whose it is.
    pub fn knows_origin<'a>(&'a self, origin: &'a str) -> BoxFuture<'a, Result<bool>> {
        Box::pin(async move {
            let origins = match self.origins.get(&()) {
                Some(origins) => origins,
                None => {
                    let read = async {
                        let tenants = self.store.tenants_with_origins().await?.into_iter();
                        Ok(Arc::new(
                            tenants.flat_map(|tenant| tenant.spec.allowed_origins).collect::<HashSet<_>>(),
                        ))
                    }
                    .boxed();
                    self.load(read, |origins| self.origins.insert((), origins.clone())).await?
                }
            };
            Ok(origins.contains(origin) || origins.contains("*"))
        })
    }

    pub(crate) fn forget_tenant(&self, id: TenantId) {
        *self.changes.lock() += 1;
        self.tenants.invalidate(&id);
        self.origins.invalidate(&());
    }

    pub(crate) fn forget_keys(&self) {
        *self.changes.lock() += 1;
        self.keys.invalidate_all();
    }
}
