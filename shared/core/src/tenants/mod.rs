//! Changes to tenants and their keys, which every process must hear of. [`Directory`] looks them up.

mod directory;

use std::{sync::Arc, time::Duration};

pub(crate) use directory::FRESH_FOR;
pub use directory::{Directory, KeyLookup};

use crate::{
    Chats, Events, Files, KeyId, Notice, Notices, Result, Store, TenantId,
    model::{Tenant, TenantSpec, now},
    queue::{Gate, Queue},
    redis::Redis,
    store::NewKey,
};

pub struct Tenants {
    pub(crate) store: Store,
    pub(crate) chats: Arc<Chats>,
    pub(crate) files: Arc<Files>,
    pub(crate) events: Arc<Events>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) notices: Arc<Notices>,
    pub(crate) redis: Option<Redis>,
}

impl Tenants {
    pub async fn create(&self, spec: TenantSpec) -> Result<(Tenant, NewKey)> {
        let (tenant, key) = self.store.create_tenant(spec).await?;
        self.notices.send(Notice::TenantChanged(tenant.id)).await;
        Ok((tenant, key))
    }

    pub async fn update(
        &self,
        id: TenantId,
        change: impl FnOnce(TenantSpec) -> Result<TenantSpec>,
    ) -> Result<Tenant> {
        let tenant = self.store.update_tenant(id, change).await?;
        self.notices.send(Notice::TenantChanged(id)).await;
        self.queue.update_gate(Gate::of_tenant(&tenant)).await;
        self.queue.update_gate(Gate::of_each_user(&tenant)).await;
        Ok(tenant)
    }

    pub async fn revoke_key(&self, tenant: TenantId, key: KeyId) -> Result<()> {
        self.store.tenant(tenant).delete_key(key).await?;
        self.notices.send(Notice::KeyRevoked(key)).await;
        Ok(())
    }

    pub async fn delete(self: &Arc<Self>, id: TenantId) -> Result<()> {
        self.store.close_tenant(id).await?;
        self.purge(id).await
    }

    /// Removes all that a closed tenant has. The sweeper finishes this if the process dies in it.
    pub async fn purge(self: &Arc<Self>, id: TenantId) -> Result<()> {
        self.notices.send(Notice::TenantDeleted(id)).await;
        for batch in self.store.tenant(id).batch_ids(None).await? {
            self.store.tenant(id).delete_batch(batch).await?;
        }
        self.store.purge_chats_and_ledger(id).await?;
        // The files come late, so that a bucket which is down keeps nothing else from being erased.
        self.files.remove_all_of(id).await?;
        self.store.purge_tenant(id).await?;
        self.forget_logs_and_queue(id).await;
        // A step that was committed just before may still publish or enqueue, and so bring some back.
        let tenants = self.clone();
        tokio::spawn(async move {
            for seconds in [2, 30] {
                tokio::time::sleep(Duration::from_secs(seconds)).await;
                tenants.forget_logs_and_queue(id).await;
            }
        });
        Ok(())
    }

    async fn forget_logs_and_queue(&self, id: TenantId) {
        self.events.log.forget_tenant(id);
        self.queue.forget_tenant(id);
        if let Some(redis) = &self.redis {
            // If Redis is down, the keys with text in them expire by themselves.
            let _ = redis.forget_tenant(id).await;
        }
    }

    /// Deletes what is older than the tenant's retention period: idle chats, ended batches, and files that no
    /// chat has attached.
    pub async fn apply_retention(&self, tenant: &Tenant) -> Result<()> {
        let Some(days) = tenant.spec.retention_days else { return Ok(()) };
        let cutoff = now() - Duration::from_secs_f64(days * 86_400.0);
        let store = self.store.tenant(tenant.id);
        self.chats.delete_idle(tenant.id, cutoff).await?;
        for batch in store.batch_ids(Some(cutoff)).await? {
            store.delete_batch(batch).await?;
        }
        for file in store.loose_files(cutoff).await? {
            self.files.delete(tenant.id, file).await?;
        }
        Ok(())
    }
}
