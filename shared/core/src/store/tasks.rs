//! Tasks: asks that no reader follows, each in a chat of its own that no list shows. They take the same path
//! through the queue and the worker as any other ask.

use serde_json::Value;

use super::{NewAsk, Runnable, Store, TenantStore, messages::stored_details};
use crate::{
    AskId, ChatId, Result, TenantId,
    db::{Arg, Bind, Json, Tx, insert_rows, sql},
    model::{ChatKind, ChatSpec, Completion, File, Given, Message, Role, Task, Timestamp, now},
};

/// What the tasks of one batch, or of one request, have in common.
pub(crate) struct TaskSetting<'a> {
    pub tenant: TenantId,
    pub chat: &'a ChatSpec,
    pub instructions: Option<&'a str>,
    pub schema: Option<&'a Value>,
    pub new_ask: &'a NewAsk,
}

pub(crate) enum TaskInput {
    Text(String),
    /// A completion takes the place of the instructions and the schema that tasks otherwise share.
    Completion(Box<Completion<File>>),
}

impl TaskInput {
    fn messages(&self, chat: ChatId, instructions: Option<&str>) -> Vec<Message> {
        let given = match self {
            Self::Completion(completion) => completion.messages.clone(),
            Self::Text(text) => {
                let said =
                    instructions.map(|text| (Role::System, text)).into_iter().chain([(Role::User, &**text)]);
                said.map(|(role, text)| Given::text(role, text.into())).collect()
            }
        };
        given.into_iter().map(|given| given.into_message(chat)).collect()
    }
}

/// Stores each task with its question.
pub(super) async fn insert_tasks(
    tx: &mut Tx,
    setting: &TaskSetting<'_>,
    tasks: &[(Task, TaskInput)],
) -> Result<Vec<Runnable>> {
    let TaskSetting { tenant, chat: spec, instructions, schema, new_ask } = *setting;
    let created_at = now();
    let settings = crate::to_json(&spec.settings);
    let progress = crate::to_json(&new_ask.progress);
    let mut chats = Vec::new();
    let mut messages = Vec::new();
    let mut asks = Vec::new();
    let mut runnable = Vec::new();
    macro_rules! row {
        ($($value:expr),*) => { Vec::<Arg>::from([$($value.into_arg()),*]) };
    }
    for (task, input) in tasks {
        let chat = ChatId::generate();
        let ask = AskId::generate();
        let (user, schema, overrides) = match input {
            TaskInput::Text(_) => (spec.user.as_deref(), schema.or(new_ask.schema.as_ref()), None),
            TaskInput::Completion(own) => (own.user.as_deref(), own.schema.as_ref(), Some(Json(&own.terms))),
        };
        let said = input.messages(chat, instructions);
        let estimated_tokens = new_ask.estimate(said.iter().map(|message| message.content.len()).sum());
        let last_position = said.len() as i64;
        chats.push(row![
            chat,
            tenant,
            user,
            "{}",
            spec.assistant.as_deref(),
            &settings,
            1u32,
            last_position,
            1u32,
            ChatKind::Task,
            created_at,
            created_at
        ]);
        // However many questions it holds, a task is one turn.
        for (position, Message { id, role, content, details, .. }) in (0i64..).zip(said) {
            let ask = (role != Role::System).then_some(ask);
            let turn = u32::from(ask.is_some());
            let details = stored_details(&details);
            messages.push(row![
                id, chat, ask, turn, position, role, "complete", content, details, 0u32, created_at
            ]);
        }
        let provider = new_ask.provider.to_string();
        asks.push(row![
            ask,
            tenant,
            chat,
            1u32,
            1u32,
            "queued",
            0u32,
            provider,
            estimated_tokens,
            created_at,
            false,
            0u32,
            created_at,
            schema.map(Json),
            Json(task),
            task.batch,
            &progress,
            overrides
        ]);
        let chat = crate::ChatKey { tenant, chat };
        runnable.push(Runnable {
            chat,
            ask,
            provider: new_ask.provider.clone(),
            batch: task.batch,
            estimated_tokens,
            run_at: created_at,
            asked_at: created_at,
            limited_user: None,
        });
    }
    insert_rows(tx, "chats (id, tenant_id, end_user, metadata, assistant, settings, turns, last_position, open_asks, kind, created_at, updated_at)", chats).await?;
    insert_rows(tx, "messages (id, chat_id, ask_id, turn, position, role, status, content, details, revision, created_at)", messages).await?;
    let columns =
        "asks (id, tenant_id, chat_id, turn, version, status, attempt, provider, estimated_tokens, run_at,
                         cancel_requested, revision, created_at, answer_schema, task, batch_id, progress, terms)";
    insert_rows(tx, columns, asks).await?;
    Ok(runnable)
}

impl TenantStore<'_> {
    pub(crate) async fn create_tasks(
        &self,
        setting: &TaskSetting<'_>,
        tasks: &[(Task, TaskInput)],
    ) -> Result<Vec<Runnable>> {
        let mut tx = self.db.begin().await?;
        let runnable = insert_tasks(&mut tx, setting, tasks).await?;
        tx.commit().await?;
        Ok(runnable)
    }
}

impl Store {
    /// Removes the tasks of requests that ended without doing so themselves.
    pub async fn delete_stray_tasks(&self, before: Timestamp) -> Result<()> {
        let delete = sql("DELETE FROM chats WHERE kind = 'task' AND id < $1
                          AND NOT EXISTS (SELECT 1 FROM asks WHERE chat_id = chats.id AND batch_id IS NOT NULL)");
        self.db.execute(delete.bind(ChatId::first_at(before)).bulky()).await
    }
}
