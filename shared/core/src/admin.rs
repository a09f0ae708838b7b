//! Changes to tenants, keys, providers and chats that every process must hear of.

use std::time::Duration;

use crate::{
    ChatKey, Core, KeyId, Notice, Result, TenantId,
    model::{CallLimits, Chat, ChatSpec, Named, ProviderRef, ProviderSpec, Tenant, TenantSpec, now},
    queue::Gate,
    store::NewKey,
};

impl Core {
    pub async fn create_tenant(&self, spec: TenantSpec) -> Result<(Tenant, NewKey)> {
        let (tenant, key) = self.store.create_tenant(spec).await?;
        self.notify(Notice::TenantChanged(tenant.id)).await;
        Ok((tenant, key))
    }

    pub async fn update_tenant(
        &self,
        id: TenantId,
        change: impl FnOnce(TenantSpec) -> Result<TenantSpec>,
    ) -> Result<Tenant> {
        let tenant = self.store.update_tenant(id, change).await?;
        self.notify(Notice::TenantChanged(id)).await;
        self.set_gate(Gate::of_tenant(&tenant)).await;
        Ok(tenant)
    }

    /// Applies a provider's new limits to the asks that are already waiting for it.
    pub async fn provider_changed(&self, tenant: TenantId, provider: &Named<ProviderSpec>) {
        let name = ProviderRef::Own(provider.name.clone());
        self.set_gate(Gate::of_provider(tenant, &name, provider.spec.limits, provider.updated_at)).await;
    }

    /// Its waiting asks are let through, to fail and free their chats.
    pub async fn delete_provider(&self, tenant: TenantId, name: &str) -> Result<()> {
        self.store.tenant(tenant).delete_definition::<ProviderSpec>(name).await?;
        self.store.tenant(tenant).forget_models(name).await?;
        self.notify(Notice::ModelsChanged).await;
        self.set_gate(Gate::of_provider(
            tenant,
            &ProviderRef::Own(name.into()),
            CallLimits::default(),
            now(),
        ))
        .await;
        Ok(())
    }

    pub async fn revoke_key(&self, tenant: TenantId, key: KeyId) -> Result<()> {
        self.store.tenant(tenant).delete_key(key).await?;
        self.notify(Notice::KeyRevoked(key)).await;
        Ok(())
    }

    pub async fn delete_tenant(&self, id: TenantId) -> Result<()> {
        self.store.close_tenant(id).await?;
        self.purge_tenant(id).await
    }

    /// Removes all that a closed tenant has. The sweeper finishes this if the process dies in it.
    pub async fn purge_tenant(&self, id: TenantId) -> Result<()> {
        self.notify(Notice::TenantDeleted(id)).await;
        self.remove_files_of(id).await?;
        for batch in self.store.tenant(id).batch_ids(None).await? {
            self.store.tenant(id).delete_batch(batch).await?;
        }
        self.store.purge_tenant(id).await?;
        self.forget_logs_and_queue(id).await;
        // A step that was committed just before may still publish or enqueue, and so bring some back.
        let core = self.clone();
        tokio::spawn(async move {
            for seconds in [2, 30] {
                tokio::time::sleep(Duration::from_secs(seconds)).await;
                core.forget_logs_and_queue(id).await;
            }
        });
        Ok(())
    }

    async fn forget_logs_and_queue(&self, id: TenantId) {
        self.log.forget_tenant(id);
        self.queue.forget_tenant(id);
        if let Some(fleet) = &self.fleet {
            // If Redis is down, the keys with text in them expire by themselves.
            let _ = fleet.redis.forget_tenant(id).await;
        }
    }

    /// `instructions`, when given, replaces all the chat's system messages.
    pub async fn update_chat(
        &self,
        chat: &Chat,
        change: impl FnOnce(ChatSpec) -> Result<ChatSpec>,
        instructions: Option<Option<String>>,
    ) -> Result<Chat> {
        let changed =
            self.store.tenant(chat.key.tenant).update_chat(chat.key.chat, change, instructions).await?;
        if changed.spec.user != chat.spec.user {
            self.notify(Notice::ChatReassigned(chat.key, changed.spec.user.clone())).await;
        }
        Ok(changed)
    }

    pub async fn delete_chat(&self, chat: ChatKey) -> Result<()> {
        let store = self.store.tenant(chat.tenant);
        let files = store.inline_files_of(chat.chat).await?;
        store.delete_chat(chat.chat).await?;
        self.chat_deleted(chat).await;
        self.remove_spent_files(chat.tenant, &files).await;
        Ok(())
    }

    /// Deletes the tenant's chats that have been idle for longer than its retention period, its ended batches, and its files of
    /// that age that no chat has attached.
    pub async fn apply_retention(&self, tenant: &Tenant) -> Result<()> {
        let Some(days) = tenant.spec.retention_days else { return Ok(()) };
        let cutoff = now() - std::time::Duration::from_secs_f64(days * 86_400.0);
        loop {
            let deleted = self.store.tenant(tenant.id).delete_idle_chats(cutoff).await?;
            if deleted.is_empty() {
                break;
            }
            futures_util::future::join_all(deleted.into_iter().map(|chat| self.chat_deleted(chat))).await;
        }
        for batch in self.store.tenant(tenant.id).batch_ids(Some(cutoff)).await? {
            self.store.tenant(tenant.id).delete_batch(batch).await?;
        }
        for file in self.store.tenant(tenant.id).loose_files(cutoff).await? {
            self.delete_file(tenant.id, file).await?;
        }
        Ok(())
    }

    async fn chat_deleted(&self, chat: ChatKey) {
        self.notify(Notice::ChatDeleted(chat)).await;
        let _expires_by_itself = self.log.remove(chat).await;
    }

    async fn set_gate(&self, gate: Gate) {
        // If Redis is down, the limits reach it when the waiting asks are enqueued again.
        let _ = self.queue.push(&[gate], &[]).await;
    }
}
