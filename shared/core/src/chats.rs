//! Changes to a chat that ask nothing, and that its readers or its worker must hear of.

use std::sync::Arc;

use futures_util::future::join_all;

use crate::{
    Asks, ChatId, ChatKey, Events, Files, Notice, Notices, Result, Store, TenantId,
    model::{Chat, ChatSpec, Given, Message, Tenant, Timestamp, check_messages},
};

pub struct Chats {
    pub(crate) store: Store,
    pub(crate) asks: Arc<Asks>,
    pub(crate) files: Arc<Files>,
    pub(crate) events: Arc<Events>,
    pub(crate) notices: Arc<Notices>,
}

impl Chats {
    /// `instructions`, when given, replaces all the chat's system messages.
    pub async fn update(
        &self,
        chat: &Chat,
        change: impl FnOnce(ChatSpec) -> Result<ChatSpec>,
        instructions: Option<Option<String>>,
    ) -> Result<Chat> {
        let store = self.store.tenant(chat.key.tenant);
        let changed = store.update_chat(chat.key.chat, change, instructions).await?;
        if changed.spec.user != chat.spec.user {
            self.notices.send(Notice::ChatReassigned(chat.key, changed.spec.user.clone())).await;
        }
        Ok(changed)
    }

    /// Adds messages to a chat without asking anything, all or none.
    pub async fn import(&self, tenant: &Tenant, chat: ChatId, messages: Vec<Given>) -> Result<Vec<Message>> {
        check_messages(&messages)?;
        let (messages, files) = self.files.store_given(tenant, None, messages, None).await?;
        let messages = messages.into_iter().map(|given| given.into_message(chat)).collect();
        let imported = self.store.tenant(tenant.id).import(chat, messages).await;
        if imported.is_err() {
            self.files.remove_unused(tenant.id, &files).await;
        }
        let (messages, committed) = imported?;
        self.asks.announce(committed).await;
        Ok(messages)
    }

    /// Takes one tool call out of a message or, without `call_id`, its text. A message that is left empty is deleted.
    pub async fn remove_from_message(
        &self,
        chat: ChatKey,
        message: &Message,
        call_id: Option<&str>,
    ) -> Result<()> {
        let committed = self.store.tenant(chat.tenant).remove_from_message(message, call_id).await?;
        self.asks.announce(committed).await;
        Ok(())
    }

    /// The files that only this chat used go with it.
    pub async fn delete(&self, chat: ChatKey) -> Result<()> {
        let files = self.store.tenant(chat.tenant).delete_chat_and_hide_files(chat.chat).await?;
        self.announce_deletion(chat).await;
        self.files.remove_hidden(chat.tenant, &files).await;
        Ok(())
    }

    /// Deletes chats that have no reader, no open ask and no files.
    pub(crate) async fn delete_spent(&self, tenant: TenantId, chats: &[ChatId]) -> Result<()> {
        self.store.tenant(tenant).delete_spent_chats(chats).await?;
        // If this fails, a log expires by itself.
        join_all(chats.iter().map(|&chat| self.events.log.remove(ChatKey { tenant, chat }))).await;
        Ok(())
    }

    /// Deletes the tenant's chats that have not changed since `cutoff`.
    pub(crate) async fn delete_idle(&self, tenant: TenantId, cutoff: Timestamp) -> Result<()> {
        loop {
            let deleted = self.store.tenant(tenant).delete_idle_chats(cutoff).await?;
            if deleted.is_empty() {
                return Ok(());
            }
            join_all(deleted.into_iter().map(|chat| self.announce_deletion(chat))).await;
        }
    }

    async fn announce_deletion(&self, chat: ChatKey) {
        self.notices.send(Notice::ChatDeleted(chat)).await;
        // If this fails, the log expires by itself.
        let _ = self.events.log.remove(chat).await;
    }
}
