//! Asks: reading them, and the steps that every change to one is made of.

use std::collections::HashMap;

use serde_json::Value;

use super::{AskSearch, TenantStore, ask_search::find_asks, chat_tx::ChatTx};
use crate::{
    AskId, BatchId, ChatId, ChatKey, ClaimId, Error, MessageId, Result, TenantId, WorkerId,
    db::{Db, FromRow, Json, Row, sql},
    model::{
        Ask, AskOverrides, AskPolicy, AskStatus, Chat, Event, Message, Page, PageRequest, Progress,
        ProviderRef, Task, Timestamp, now,
    },
};

/// An ask with the columns that the API does not show. Its `answer` is not loaded.
#[derive(Clone)]
pub(super) struct AskRow {
    pub ask: Ask,
    pub tenant: TenantId,
    pub answer_id: Option<MessageId>,
    pub provider: ProviderRef,
    pub estimated_tokens: u32,
    pub run_at: Option<Timestamp>,
    pub claim: Option<(ClaimId, WorkerId)>,
    pub cancel_requested: bool,
    pub schema: Option<Value>,
    pub progress: Progress,
    pub task: Option<Task>,
    pub overrides: Option<Box<AskOverrides>>,
}

/// An ask that is ready for a worker: all that the queue needs to know of it.
#[derive(Clone, Debug)]
pub struct Runnable {
    pub chat: ChatKey,
    pub ask: AskId,
    pub provider: ProviderRef,
    pub batch: Option<BatchId>,
    pub estimated_tokens: u32,
    pub run_at: Timestamp,
    /// This sets its place in the queue, so that an ask which has begun goes ahead of later questions.
    pub asked_at: Timestamp,
    /// The user whose own limit it waits for. This is filled in as it is enqueued.
    pub limited_user: Option<String>,
}

pub struct AskFilter<'a> {
    pub status: Option<AskStatus>,
    pub chat: Option<ChatId>,
    pub user: Option<&'a str>,
}

impl FromRow for AskRow {
    fn from_row(row: &Row) -> Result<Self> {
        let mut read = Self {
            ask: Ask {
                id: row.get("id")?,
                chat_id: row.get("chat_id")?,
                turn: row.get("turn")?,
                version: row.get("version")?,
                status: row.get("status")?,
                step: None,
                attempt: row.get("attempt")?,
                error: row.get::<Option<Json<_>>>("error")?.map(|error| error.0),
                pending: Vec::new(),
                answer: None,
                created_at: row.get("created_at")?,
                finished_at: row.get("finished_at")?,
            },
            tenant: row.get("tenant_id")?,
            answer_id: row.get("answer_id")?,
            provider: ProviderRef::parse(&row.get::<String>("provider")?),
            estimated_tokens: row.get("estimated_tokens")?,
            run_at: row.get("run_at")?,
            claim: row.get::<Option<_>>("claim_id")?.zip(row.get("worker_id")?),
            cancel_requested: row.get("cancel_requested")?,
            schema: row.get::<Option<Json<_>>>("answer_schema")?.map(|schema| schema.0),
            progress: row.get::<Json<_>>("progress")?.0,
            task: row.get::<Option<Json<_>>>("task")?.map(|task| task.0),
            overrides: row.get::<Option<Json<_>>>("terms")?.map(|overrides| overrides.0),
        };
        read.show_progress();
        Ok(read)
    }
}

impl AskRow {
    pub fn chat(&self) -> ChatKey {
        ChatKey { tenant: self.tenant, chat: self.ask.chat_id }
    }

    pub fn policy(&self, chat: &Chat) -> AskPolicy {
        AskPolicy::of(chat.kind, self.overrides.as_deref())
    }

    /// Sets the fields of the ask that follow from its progress.
    fn show_progress(&mut self) {
        self.ask.step = (self.ask.status == AskStatus::Running).then(|| self.progress.shown_step());
        self.ask.pending = self.progress.open_calls.iter().filter_map(|call| call.pending()).collect();
    }

    pub fn runnable(&self) -> Option<Runnable> {
        let runs_tools = self.progress.has_ready_calls();
        Some(Runnable {
            run_at: self.run_at?,
            asked_at: self.ask.created_at,
            limited_user: None,
            chat: self.chat(),
            ask: self.ask.id,
            batch: self.task.as_ref().and_then(|task| task.batch),
            provider: if runs_tools { ProviderRef::NONE } else { self.provider.clone() },
            estimated_tokens: if runs_tools { 0 } else { self.estimated_tokens },
        })
    }
}

pub(super) async fn with_answers(db: &Db, rows: Vec<AskRow>) -> Result<Vec<Ask>> {
    let ids: Vec<_> = rows.iter().filter_map(|row| row.answer_id).collect();
    let answers: Vec<Message> = sql("SELECT * FROM messages WHERE id IN").all_in(&ids, db).await?;
    let mut answers: HashMap<_, _> = answers.into_iter().map(|answer| (answer.id, answer)).collect();
    let attach = |row: AskRow| Ask { answer: row.answer_id.and_then(|id| answers.remove(&id)), ..row.ask };
    Ok(rows.into_iter().map(attach).collect())
}

impl TenantStore<'_> {
    pub async fn ask(&self, id: AskId) -> Result<Ask> {
        let rows = sql("SELECT * FROM asks WHERE tenant_id = $1 AND id = $2").bind(self.tenant).bind(id);
        with_answers(self.db, rows.all(self.db).await?).await?.pop().ok_or(Error::NotFound("ask"))
    }

    /// Returns the chat's asks that have not ended, in their order.
    pub async fn open_asks(&self, chat: &Chat) -> Result<Vec<Ask>> {
        let open = sql("SELECT * FROM asks WHERE chat_id = $1 AND finished_at IS NULL ORDER BY turn");
        let rows: Vec<AskRow> = open.bind(chat.key.chat).all(self.db).await?;
        Ok(rows.into_iter().map(|row| row.ask).collect())
    }

    /// Lists asks, newest first.
    pub async fn asks(&self, filter: AskFilter<'_>, page: PageRequest<AskId>) -> Result<Page<Ask>> {
        let AskFilter { status, chat, user } = filter;
        let search = AskSearch {
            tenant: Some(self.tenant),
            status,
            chat,
            user,
            is_for_token: true,
            ..AskSearch::default()
        };
        Ok(find_asks(self.db, &search, page).await?.map(|found| found.ask))
    }
}

impl ChatTx<'_> {
    pub async fn ask(&mut self, id: AskId) -> Result<AskRow> {
        let row = sql("SELECT * FROM asks WHERE id = $1 AND chat_id = $2").bind(id).bind(self.chat.key.chat);
        row.optional(self).await?.ok_or(Error::NotFound("ask"))
    }

    pub fn insert_ask(&mut self, row: &AskRow) {
        let insert = sql("INSERT INTO asks (id, tenant_id, chat_id, turn, version, status, attempt, provider, estimated_tokens,
                               run_at, cancel_requested, revision, created_at, answer_schema, progress, terms)
             SELECT $1, $2, $3, $4, $5, $6, 0, $7, $8, $9, FALSE, $10, $11, $12, $13, $14 WHERE TRUE")
        .bind(row.ask.id)
        .bind(row.tenant)
        .bind(row.ask.chat_id)
        .bind(row.ask.turn)
        .bind(row.ask.version)
        .bind(row.ask.status)
        .bind(row.provider.to_string())
        .bind(row.estimated_tokens)
        .bind(row.run_at)
        .bind(self.revision())
        .bind(row.ask.created_at)
        .bind(row.schema.as_ref().map(Json))
        .bind(Json(&row.progress))
        .bind(row.overrides.as_ref().map(Json));
        self.write(insert);
        self.changed(row);
    }

    /// Stores `row` as its next version.
    pub fn save_ask(&mut self, row: &mut AskRow) {
        row.ask.version += 1;
        row.show_progress();
        let expires_at = match row.ask.status {
            AskStatus::Waiting => row.ask.pending.iter().map(|call| call.expires_at).min(),
            _ => None,
        };
        row.answer_id = row.ask.answer.as_ref().map(|answer| answer.id);
        let update = sql("UPDATE asks SET version = $2, status = $3, attempt = $4, error = $5, answer_id = $6, provider = $7,
                             run_at = $8, claim_id = $9, worker_id = $10, cancel_requested = $11, revision = $12,
                             finished_at = $13, progress = $14, expires_at = $15
             WHERE id = $1")
        .bind(row.ask.id)
        .bind(row.ask.version)
        .bind(row.ask.status)
        .bind(row.ask.attempt)
        .bind(row.ask.error.as_ref().map(Json))
        .bind(row.answer_id)
        .bind(row.provider.to_string())
        .bind(row.run_at)
        .bind(row.claim.map(|(claim, _)| claim))
        .bind(row.claim.map(|(_, worker)| worker))
        .bind(row.cancel_requested)
        .bind(self.revision())
        .bind(row.ask.finished_at)
        .bind(Json(&row.progress))
        .bind(expires_at);
        self.write(update);
        self.changed(row);
    }

    /// Ends an ask and, if it was first in the chat, lets the next one run.
    pub async fn end_ask(&mut self, row: &mut AskRow, status: AskStatus) -> Result<()> {
        self.close_all_calls(row);
        row.progress = Progress::default();
        let was_first = row.run_at.take().is_some() || row.ask.status != AskStatus::Queued;
        row.ask.status = status;
        row.ask.finished_at = Some(now());
        row.claim = None;
        self.save_ask(row);
        self.chat.open_asks -= 1;
        if was_first && self.chat.open_asks > 0 {
            let next = sql(
                "SELECT * FROM asks WHERE chat_id = $1 AND turn > $2 AND status = 'queued' ORDER BY turn LIMIT 1",
            );
            let next = AskRow {
                run_at: Some(now()),
                ..next.bind(row.ask.chat_id).bind(row.ask.turn).one(&mut *self).await?
            };
            self.write(sql("UPDATE asks SET run_at = $2 WHERE id = $1").bind(next.ask.id).bind(next.run_at));
            self.runnable = next.runnable();
        }
        Ok(())
    }

    fn changed(&mut self, row: &AskRow) {
        self.events.push(Event::updated(&row.ask));
        self.runnable = row.runnable().or(self.runnable.take());
    }
}
