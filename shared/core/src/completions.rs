//! Posts a [`Completion`]. From its commit on, it is an ask like any other.

use std::time::Duration;

use crate::{
    AskId, BatchId, ChatId, ChatKey, Core, Error, Plan, Result,
    model::{
        Ask, Chat, ChatKind, ChatSettings, Completion, File, Given, MAX_ATTACHED_BYTES, Message, Role,
        Tenant, check_messages, check_tool_rounds, now,
    },
};

/// No request waits this long for its answer.
const PASSING_LIFE: Duration = Duration::from_secs(3 * 3600);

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
    /// Reads `provider/model` if the tenant has such a provider, and otherwise takes it all for a model's id.
    pub async fn settings_for_model(&self, tenant: &Tenant, name: &str) -> Result<ChatSettings> {
        if let Some((provider, model)) = name.split_once('/') {
            match self.named_provider(tenant, provider).await {
                Err(Error::Invalid(_)) => {}
                found => {
                    return found.map(|_| ChatSettings {
                        provider: Some(provider.into()),
                        model: Some(model.into()),
                        assume_model_exists: Some(true),
                        ..ChatSettings::default()
                    });
                }
            }
        }
        Ok(ChatSettings { model: Some(name.into()), ..ChatSettings::default() })
    }

    pub async fn complete(
        &self,
        tenant: &Tenant,
        completion: Completion,
        venue: Venue<'_>,
    ) -> Result<(Chat, Ask)> {
        completion.check()?;
        self.check_budget(tenant).await?;
        let plan = self.plan(tenant, &completion.chat()).await?;
        let (spec, store) = (completion.chat(), self.store.tenant(tenant.id));
        let Completion { terms, schema, messages, .. } =
            self.store_files_of(tenant, &plan, completion, None).await?;
        let files: Vec<_> = messages.iter().flat_map(|given| given.files.clone()).collect();

        let posted = async {
            let (mut chat, mut messages_before) = match venue {
                Venue::New { kind, earlier } => (Chat::new(tenant.id, spec, kind), earlier),
                Venue::Existing(chat) => (chat.clone(), store.last_round(chat).await?),
            };
            let new: Vec<_> = messages.into_iter().map(|given| given.into_message(chat.key.chat)).collect();
            let all = || messages_before.iter().chain(&new);
            check_tool_rounds(all())?;
            if all().all(|message| message.role == Role::System) {
                return Err(Error::invalid("there is no message to answer"));
            }
            let is_new = chat.version == 0 && chat.kind != ChatKind::Listed;
            messages_before.retain(|_| is_new);
            let messages =
                messages_before.iter().map(|message| message.copy_for(chat.key.chat)).chain(new).collect();
            let asking = (plan.question(tenant), terms, schema);
            let (ask, committed);
            (chat, ask, committed) = store.post_completion(chat, is_new, messages, asking).await?;
            self.announce(committed).await;
            Ok((chat, ask))
        };
        let posted = posted.await;
        if posted.is_err() {
            let _or_else_retention = store.hide_unattached_inline_files(&files).await;
        }
        posted
    }

    /// Adds messages to a chat without asking anything, all or none.
    pub async fn import(&self, tenant: &Tenant, chat: ChatId, messages: Vec<Given>) -> Result<Vec<Message>> {
        check_messages(&messages)?;
        let messages = self.store_given_files(tenant, None, messages, None).await?;
        let messages = messages.into_iter().map(|given| given.into_message(chat)).collect();
        let (messages, committed) = self.store.tenant(tenant.id).import(chat, messages).await?;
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
        for chat in self.store.passing_chats(now() - PASSING_LIFE).await? {
            self.delete_chat(chat).await?;
        }
        Ok(())
    }

    /// Also refuses what the model of `plan` cannot do. The files last as long as `batch`, or else as their chat.
    pub(crate) async fn store_files_of(
        &self,
        tenant: &Tenant,
        plan: &Plan,
        Completion { user, terms, schema, messages }: Completion,
        batch: Option<BatchId>,
    ) -> Result<Completion<File>> {
        if let Some(param) = plan.endpoint.kind.lacks(&terms.settings.params) {
            let vendor = plan.endpoint.kind.vendor().name;
            return Err(Error::Invalid(format!("{param}: a provider of kind {vendor} has no such setting")));
        }
        Ok(Completion {
            user,
            terms,
            schema,
            messages: self.store_given_files(tenant, Some(plan), messages, batch).await?,
        })
    }

    async fn store_given_files(
        &self,
        tenant: &Tenant,
        plan: Option<&Plan>,
        messages: Vec<Given>,
        batch: Option<BatchId>,
    ) -> Result<Vec<Given<File>>> {
        let (mut stored, mut all_files) = (Vec::new(), Vec::<File>::new());
        let storing = async {
            for Given { role, content, files, tool_calls, tool_call_id } in messages {
                let first = all_files.len();
                for source in files {
                    let file = Box::pin(self.take_file(tenant, source, batch)).await?;
                    let file = &*all_files.push_mut(file);
                    plan.map(|plan| plan.check_takes(file)).transpose()?;
                    if all_files.iter().map(|file| file.size).sum::<u64>() > MAX_ATTACHED_BYTES {
                        let limit = MAX_ATTACHED_BYTES >> 20;
                        return Err(Error::Invalid(format!(
                            "together the files are past the limit of {limit} MiB"
                        )));
                    }
                }
                stored.push(Given {
                    role,
                    content,
                    files: all_files[first..].to_vec(),
                    tool_calls,
                    tool_call_id,
                });
            }
            Ok(())
        };
        if let Err(error) = storing.await {
            let _or_else_retention =
                self.store.tenant(tenant.id).hide_unattached_inline_files(&all_files).await;
            return Err(error);
        }
        Ok(stored)
    }
}
