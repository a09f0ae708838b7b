//! Posts a [`Completion`]. From its commit on, it is an ask like any other.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;

use crate::{
    AskId, Asks, ChatId, ChatKey, Chats, Error, Files, Plan, Planner, Result, Store, TenantId,
    model::{Ask, Chat, ChatKind, ChatSpec, Completion, File, Message, Tenant, check_tool_rounds, now},
};

/// The chats of ended requests are gathered for this long, and deleted in one commit.
const DISCARD_DELAY: Duration = Duration::from_millis(250);
/// No request waits this long for its answer.
const EPHEMERAL_LIFE: Duration = Duration::from_secs(3 * 3600);

/// The chat that a completion goes into.
pub enum TargetChat<'a> {
    /// The completion gets a chat of its own, which begins with copies of `earlier`.
    New {
        kind: ChatKind,
        earlier: Vec<Message>,
    },
    Existing(&'a Chat),
}

pub struct Completions {
    pub(crate) store: Store,
    pub(crate) planner: Arc<Planner>,
    pub(crate) asks: Arc<Asks>,
    pub(crate) chats: Arc<Chats>,
    pub(crate) files: Arc<Files>,
    /// The chats that wait to be deleted, by tenant.
    pub(crate) spent: Mutex<HashMap<TenantId, Vec<ChatId>>>,
}

impl Completions {
    pub async fn post(
        &self,
        tenant: &Tenant,
        completion: Completion,
        target: TargetChat<'_>,
    ) -> Result<(Chat, Ask)> {
        completion.check()?;
        // A conversation begins as nobody's. Its first user's budgets and erasure must cover it.
        let adopted;
        let target = match target {
            TargetChat::Existing(chat) if chat.spec.user.is_none() && completion.user.is_some() => {
                let adopt =
                    |spec: ChatSpec| Ok(ChatSpec { user: spec.user.or(completion.user.clone()), ..spec });
                adopted = self.chats.update(chat, adopt, None).await?;
                TargetChat::Existing(&adopted)
            }
            other => other,
        };
        let user = match target {
            TargetChat::New { .. } => &completion.user,
            TargetChat::Existing(chat) => &chat.spec.user,
        };
        self.planner.check_budgets(tenant, user.as_deref()).await?;
        let plan = self.planner.plan(tenant, &completion.chat()).await?;

        let Completion { user, terms, schema, messages } = completion;
        let (messages, files) = self.files.store_given(tenant, Some(&plan), messages, None).await?;
        let posted = self.commit(tenant, &plan, Completion { user, terms, schema, messages }, target).await;
        if posted.is_err() {
            self.files.remove_unused(tenant.id, &files).await;
        }
        posted
    }

    async fn commit(
        &self,
        tenant: &Tenant,
        plan: &Plan,
        completion: Completion<File>,
        target: TargetChat<'_>,
    ) -> Result<(Chat, Ask)> {
        let store = self.store.tenant(tenant.id);
        let is_new = matches!(target, TargetChat::New { .. });
        let (chat, earlier) = match target {
            TargetChat::New { kind, earlier } => (Chat::new(tenant.id, completion.chat(), kind), earlier),
            TargetChat::Existing(chat) => (chat.clone(), store.last_round(chat).await?),
        };
        let Completion { terms: overrides, schema, messages, .. } = completion;
        let given: Vec<_> = messages.into_iter().map(|given| given.into_message(chat.key.chat)).collect();
        check_tool_rounds(earlier.iter().chain(&given))?;
        if earlier.is_empty() && given.is_empty() && overrides.instructions.is_none() {
            return Err(Error::invalid("there is no message to answer"));
        }

        let mut messages = Vec::new();
        // An existing chat has its earlier messages already.
        if is_new {
            messages.extend(earlier.iter().map(|message| message.copy_for(chat.key.chat)));
        }
        messages.extend(given);
        let new_ask = plan.new_ask(tenant);
        let (chat, ask, committed) =
            store.post_completion(chat, is_new, messages, &new_ask, overrides, schema).await?;
        self.asks.announce(committed).await;
        Ok((chat, ask))
    }

    /// Call this before sending an ask's text to a reader who cannot take it back.
    pub async fn mark_streamed(&self, chat: ChatKey, ask: AskId) -> Result<()> {
        let store = self.store.tenant(chat.tenant);
        store.change_overrides(chat.chat, ask, |overrides| overrides.is_streamed = true).await
    }

    /// Deletes an ephemeral chat whose ask has ended and that has no files. Nobody needs to hear of that, so
    /// the tenant's first caller waits a moment and deletes the later ones' too.
    pub async fn discard(&self, ChatKey { tenant, chat }: ChatKey) -> Result<()> {
        let is_first = {
            let mut spent = self.spent.lock();
            let chats = spent.entry(tenant).or_default();
            chats.push(chat);
            chats.len() == 1
        };
        if !is_first {
            return Ok(());
        }
        tokio::time::sleep(DISCARD_DELAY).await;
        let chats = self.spent.lock().remove(&tenant).unwrap_or_default();
        self.chats.delete_spent(tenant, &chats).await
    }

    /// Removes the chats of requests whose process died before it could.
    pub async fn remove_strays(&self) -> Result<()> {
        for chat in self.store.ephemeral_chats(now() - EPHEMERAL_LIFE).await? {
            self.chats.delete(chat).await?;
        }
        Ok(())
    }
}
