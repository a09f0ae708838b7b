//! Hints between processes. Each only speeds up what a periodic look at the database would find.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;

use crate::{
    ChatId, ChatKey, ClaimId, Directory, KeyId, TenantId,
    events::{Closed, Hub},
    providers::{ProviderCache, RefusalCache, Registry},
    redis::Redis,
    store::Subscriptions,
};

pub(crate) const CHANNEL: &str = "notices";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Notice {
    BatchStarted,
    CancelRequested(ClaimId),
    ChatDeleted(ChatKey),
    /// The chat now belongs to this user.
    ChatReassigned(ChatKey, Option<String>),
    IndexRequested,
    KeyRevoked(KeyId),
    ModelsChanged,
    /// These chats, which held a batch's tasks, have been deleted.
    TasksDeleted(Vec<ChatId>),
    /// The tenant's settings, its webhooks, one of its providers, or what those are known to refuse.
    TenantChanged(TenantId),
    TenantDeleted(TenantId),
}

/// Sends notices to every process, and lets this one's worker hear them.
pub struct Notices {
    pub(crate) listeners: Listeners,
    pub(crate) redis: Option<Redis>,
}

impl Notices {
    pub fn subscribe(&self) -> broadcast::Receiver<Notice> {
        self.listeners.worker.subscribe()
    }

    /// Says whether other processes' notices are known to reach this one.
    pub fn are_arriving(&self) -> bool {
        self.redis.as_ref().is_none_or(Redis::hears_notices)
    }

    pub(crate) async fn send(&self, notice: Notice) {
        self.listeners.hear(notice.clone());
        if let Some(redis) = &self.redis {
            // A notice is only a hint, so losing one costs time and nothing else.
            let _ = redis.publish_notice(&crate::to_json(&notice)).await;
        }
    }
}

/// Everything in this process that acts on notices.
#[derive(Clone)]
pub(crate) struct Listeners {
    pub hub: Arc<Hub>,
    pub directory: Directory,
    pub registry: Arc<Registry>,
    pub providers: ProviderCache,
    pub refusals: RefusalCache,
    pub subscriptions: Subscriptions,
    pub worker: broadcast::Sender<Notice>,
}

impl Listeners {
    pub fn hear(&self, notice: Notice) {
        match notice {
            Notice::BatchStarted
            | Notice::IndexRequested
            | Notice::CancelRequested(_)
            | Notice::TasksDeleted(_) => {}
            Notice::ChatDeleted(chat) => self.hub.close_chat(chat),
            Notice::ChatReassigned(chat, ref user) => self.hub.close_for_other_users(chat, user.as_deref()),
            Notice::KeyRevoked(key) => {
                self.directory.forget_keys();
                self.hub.close_where(Closed::KeyRevoked, |_, reader_key| reader_key == key);
            }
            Notice::ModelsChanged => self.registry.forget_tenants(),
            Notice::TenantChanged(tenant) => {
                self.directory.forget_tenant(tenant);
                self.providers.forget(tenant);
                self.refusals.forget(tenant);
                self.subscriptions.forget(tenant);
            }
            Notice::TenantDeleted(tenant) => {
                self.directory.forget_tenant(tenant);
                self.hub.close_where(Closed::KeyRevoked, |chat, _| chat.tenant == tenant);
            }
        }
        let _ = self.worker.send(notice);
    }
}
