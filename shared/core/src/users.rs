//! Erases a user. The request is stored first and every step can be repeated, so the sweeper can finish it.

use std::sync::Arc;

use crate::{
    Batches, ChatKey, Chats, Error, Files, Result, Store, TenantId,
    model::{check_label, now},
};

pub struct Users {
    pub(crate) store: Store,
    pub(crate) batches: Arc<Batches>,
    pub(crate) chats: Arc<Chats>,
    pub(crate) files: Arc<Files>,
}

impl Users {
    pub async fn erase(&self, tenant: TenantId, user: &str) -> Result<()> {
        check_label("user", Some(user), 500)?;
        self.store.tenant(tenant).begin_erasure(user).await?;
        self.remove_all(tenant, user).await
    }

    pub async fn finish_erasures(&self) -> Result<()> {
        for (tenant, user) in self.store.unfinished_erasures().await? {
            self.remove_all(tenant, &user).await?;
        }
        self.store.remove_past_erasures().await
    }

    async fn remove_all(&self, tenant: TenantId, user: &str) -> Result<()> {
        let began_at = now();
        let store = self.store.tenant(tenant);
        for batch in store.batches_of_user(user).await? {
            unless_gone(self.batches.delete(tenant, batch).await)?;
        }
        loop {
            let chats = store.chats_of_user(user).await?;
            if chats.is_empty() {
                break;
            }
            for chat in chats {
                unless_gone(self.chats.delete(ChatKey { tenant, chat }).await)?;
            }
        }
        let uploads = store.hide_files_of_user(user).await?;
        self.files.remove_hidden(tenant, &uploads).await;
        store.forget_user(user).await?;
        store.end_erasure(user, began_at).await
    }
}

/// Another process may be doing the same work.
fn unless_gone(deletion: Result<()>) -> Result<()> {
    match deletion {
        Err(Error::NotFound(_)) => Ok(()),
        other => other,
    }
}
