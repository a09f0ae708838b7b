//! Posts a [`Completion`]. From its commit on, it is an ask like any other.

use std::time::Duration;

use crate::{
    AskId, ChatId, ChatKey, Core, Error, Result,
    model::{
        Ask, Chat, ChatKind, Completion, Given, Message, Role, Tenant, check_messages, check_tool_rounds, now,
    },
};

/// No request waits this long for its answer.
const EPHEMERAL_LIFE: Duration = Duration::from_secs(3 * 3600);

/// The chat that a completion goes into.
pub enum Venue<'a> {
    /// One of its own, which begins with copies of `earlier`.
    New {
        kind: ChatKind,
        earlier: Vec<Message>,
    },
    Existing(&'a Chat),
}

impl Core {
    pub async fn complete(
        &self,
        tenant: &Tenant,
        completion: Completion,
        venue: Venue<'_>,
    ) -> Result<(Chat, Ask)> {
        completion.check()?;
        self.check_budget(tenant).await?;
        let plan = self.plan(tenant, &completion.chat()).await?;
        plan.check_honours(&completion.terms.settings.params)?;
        let (spec, store) = (completion.chat(), self.store.tenant(tenant.id));
        let Completion { terms, schema, messages, .. } = completion;
        let (messages, files) = self.store_given_files(tenant, Some(&plan), messages, None).await?;

        let is_new = matches!(venue, Venue::New { .. });
        let posted = async {
            let (chat, mut messages_before) = match venue {
                Venue::New { kind, earlier } => (Chat::new(tenant.id, spec, kind), earlier),
                Venue::Existing(chat) => (chat.clone(), store.last_round(chat).await?),
            };
            let new: Vec<_> = messages.into_iter().map(|given| given.into_message(chat.key.chat)).collect();
            let all = || messages_before.iter().chain(&new);
            check_tool_rounds(all())?;
            if all().all(|message| message.role == Role::System) {
                return Err(Error::invalid("there is no message to answer"));
            }

            // An existing chat has its last round already.
            messages_before.retain(|_| is_new);
            let messages =
                messages_before.iter().map(|message| message.copy_for(chat.key.chat)).chain(new).collect();
            let asking = (plan.question(tenant), terms, schema);
            let (chat, ask, committed) = store.post_completion(chat, is_new, messages, asking).await?;
            self.announce(committed).await;
            Ok((chat, ask))
        };
        let posted = posted.await;
        if posted.is_err() {
            self.remove_spent_files(tenant.id, &files).await;
        }
        posted
    }

    /// Adds messages to a chat without asking anything, all or none.
    pub async fn import(&self, tenant: &Tenant, chat: ChatId, messages: Vec<Given>) -> Result<Vec<Message>> {
        check_messages(&messages)?;
        let (messages, files) = self.store_given_files(tenant, None, messages, None).await?;
        let messages = messages.into_iter().map(|given| given.into_message(chat)).collect();
        let imported = self.store.tenant(tenant.id).import(chat, messages).await;
        if imported.is_err() {
            self.remove_spent_files(tenant.id, &files).await;
        }
        let (messages, committed) = imported?;
        self.announce(committed).await;
        Ok(messages)
    }

    /// Takes one tool call out of a message or, without `call_id`, its text. One that is left empty is deleted.
    pub async fn remove_from_message(
        &self,
        chat: ChatKey,
        message: &Message,
        call_id: Option<&str>,
    ) -> Result<()> {
        let committed = self.store.tenant(chat.tenant).remove_from_message(message, call_id).await?;
        self.announce(committed).await;
        Ok(())
    }

    /// Call before sending an ask's text to a reader who cannot take it back.
    pub async fn mark_streamed(&self, chat: ChatKey, ask: AskId) -> Result<()> {
        self.store.tenant(chat.tenant).change_terms(chat.chat, ask, |terms| terms.is_streamed = true).await
    }

    /// Removes the chats of requests whose process died before it could.
    pub async fn remove_stray_completions(&self) -> Result<()> {
        for chat in self.store.ephemeral_chats(now() - EPHEMERAL_LIFE).await? {
            self.delete_chat(chat).await?;
        }
        Ok(())
    }
}
