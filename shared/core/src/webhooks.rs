//! Changes to a tenant's webhooks, which every process must hear of. The worker sends their deliveries.

use std::sync::Arc;

use crate::{
    Error, Notice, Notices, Result, Store, TenantId,
    model::{Named, PageRequest, WebhookSpec},
};

/// Each adds a row to the commits that it wants to hear of.
const MAX_WEBHOOKS: usize = 10;

pub struct Webhooks {
    pub(crate) store: Store,
    pub(crate) notices: Arc<Notices>,
}

impl Webhooks {
    pub async fn put(&self, tenant: TenantId, name: &str, spec: WebhookSpec) -> Result<Named<WebhookSpec>> {
        let store = self.store.tenant(tenant);
        let saved =
            store.definitions::<WebhookSpec>(PageRequest { after: None, limit: MAX_WEBHOOKS }).await?.data;
        if saved.iter().filter(|other| other.name != name).count() >= MAX_WEBHOOKS {
            return Err(Error::Invalid(format!("this tenant is at the limit of {MAX_WEBHOOKS} webhooks")));
        }
        let webhook = store.put_definition(name, spec).await?;
        self.notices.send(Notice::TenantChanged(tenant)).await;
        Ok(webhook)
    }

    pub async fn update(
        &self,
        tenant: TenantId,
        name: &str,
        change: impl FnOnce(WebhookSpec) -> Result<WebhookSpec>,
    ) -> Result<Named<WebhookSpec>> {
        let webhook = self.store.tenant(tenant).update_definition(name, change).await?;
        self.notices.send(Notice::TenantChanged(tenant)).await;
        Ok(webhook)
    }

    /// Its deliveries go too. That is done even if the webhook is gone, so that a deletion can be repeated.
    pub async fn delete(&self, tenant: TenantId, name: &str) -> Result<()> {
        let store = self.store.tenant(tenant);
        let deleted = store.delete_definition::<WebhookSpec>(name).await;
        self.notices.send(Notice::TenantChanged(tenant)).await;
        store.delete_deliveries(name).await?;
        deleted
    }
}
