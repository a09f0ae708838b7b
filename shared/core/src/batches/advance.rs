//! Moves a batch on: gathers in the tasks that have ended, and hands out more rows.
//!
//! Only a window of a batch is in the queue at a time, so memory does not grow with its size.

use std::collections::HashSet;

use askd_llm::{FinishReason, Warning, WarningCode};
use futures_util::future::BoxFuture;
use serde_json::value::RawValue;

use super::Batches;
use crate::{
    BatchId, ChatId, Error, Notice, Plan, Result, TenantId,
    model::{
        AskError, AskErrorCode, Batch, BatchKind, BatchStatus, MAX_MESSAGE_BYTES, MessageDetails, Task,
        Tenant, now,
    },
    store::{BatchResult, BatchTx, EndedTask, Runnable, TaskInput, TaskSetting},
};

/// The most results, and the most questions, that one transaction handles: on SQLite every other
/// write waits for it.
const STEP: i64 = 256;

pub struct Advanced {
    pub batch: Batch,
    /// More tasks had ended than one step gathers in, so the next step should follow at once.
    pub has_more: bool,
}

impl Batches {
    /// Takes one step.
    pub fn advance(&self, tenant: TenantId, id: BatchId) -> BoxFuture<'_, Result<Advanced>> {
        Box::pin(async move {
            // These are read before the lock is taken, so that no second connection is needed while it is held.
            let owner = self.directory.tenant(tenant).await?;
            let seen = self.store.tenant(tenant).batch(id).await?;
            let plan = match self.plan_batch(&owner, &seen).await {
                Err(Error::Invalid(why)) => Err(AskError::new(AskErrorCode::Misconfigured, why)),
                plan => Ok(plan?),
            };

            let mut tx = self.store.tenant(tenant).lock_batch(id).await?;
            let before = (tx.batch.status, tx.batch.next_row);
            let most = if tx.batch.spec.kind == BatchKind::Embed { 4 } else { STEP };
            let ended = tx.ended_tasks(most).await?;
            let gathered = ended.len() as i64;
            let mut questions = gather(&mut tx, ended).await?;
            let mut runnable = Vec::new();
            let mut stopped = Vec::new();
            match plan {
                Err(why) => pause(&mut tx.batch, why),
                Ok((plan, rows_per_task)) if tx.batch.status == BatchStatus::Running => {
                    questions.extend(next_questions(&mut tx, rows_per_task, &questions).await?);
                    runnable = hand_out(&mut tx, &owner, &plan, &questions).await?;
                }
                Ok(_) => {}
            }
            if tx.batch.status != BatchStatus::Running && tx.batch.open_tasks > 0 {
                stopped = withdraw(&mut tx).await?;
            }
            if tx.batch.status == BatchStatus::Running
                && tx.batch.open_tasks == 0
                && tx.batch.next_row >= tx.batch.total
            {
                tx.batch.status = BatchStatus::Completed;
                tx.batch.finished_at = Some(now());
            }
            let has_changed =
                gathered > 0 || !stopped.is_empty() || before != (tx.batch.status, tx.batch.next_row);
            let batch = if has_changed { tx.commit().await? } else { tx.release().await? };

            if !runnable.is_empty() {
                // If this fails, the sweeper enqueues them.
                let _ = self.asks.enqueue(&runnable).await;
            }
            if batch.status == BatchStatus::Cancelled && !stopped.is_empty() {
                self.notices.send(Notice::TasksDeleted(stopped)).await;
            }
            if batch.has_settled() {
                self.local.started_here.lock().remove(&id);
                self.queue.forget_batch(tenant, id);
            }
            Ok(Advanced { batch, has_more: gathered == most })
        })
    }

    /// Also returns how many rows one task takes.
    async fn plan_batch(&self, tenant: &Tenant, batch: &Batch) -> Result<(Plan, usize)> {
        let plan = self.planner.plan(tenant, &batch.spec.chat()).await?;
        let rows_per_task = if batch.spec.kind == BatchKind::Embed && batch.spec.requests_memo.is_none() {
            plan.texts_per_call()?
        } else {
            1
        };
        Ok((plan, rows_per_task))
    }
}

fn pause(batch: &mut Batch, why: AskError) {
    if batch.status == BatchStatus::Running {
        batch.status = BatchStatus::Paused;
        batch.error = Some(why);
    }
}

/// Turns ended tasks into results. Returns the questions that must be asked again by themselves.
async fn gather(tx: &mut BatchTx<'_>, ended: Vec<EndedTask>) -> Result<Vec<(Task, TaskInput)>> {
    let chats: Vec<_> = ended.iter().map(|ended| ended.chat).collect();
    let mut results = Vec::new();
    let mut again = Vec::new();
    for EndedTask { task, outcome, .. } in ended {
        let answer = outcome.as_ref().and_then(|outcome| outcome.as_ref().ok());
        let warnings = answer.map(|answer| warnings_of(&answer.details)).unwrap_or_default();
        let result = |number, outcome| BatchResult {
            number,
            prompt: task.prompt,
            outcome,
            warnings: warnings.clone(),
        };
        match outcome {
            Some(Ok(answer)) if tx.batch.spec.requests_memo.is_some() => {
                results.push(result(task.rows[0], Ok(crate::to_json(&answer))))
            }
            Some(Ok(answer)) if task.embeds => {
                let vectors: Vec<&RawValue> =
                    serde_json::from_str(&answer.content).map_err(Error::internal)?;
                results.extend(
                    task.rows.iter().zip(vectors).map(|(&row, vector)| result(row, Ok(vector.get().into()))),
                );
            }
            // Where each row names its own user, one user's budget stops only that user's rows.
            Some(Err(error))
                if error.code.would_fail_every_ask()
                    && (tx.batch.spec.user.is_some() || !error.is_one_users()) =>
            {
                pause(&mut tx.batch, error)
            }
            // One bad text must not fail the others that shared its call.
            Some(Err(error))
                if task.rows.len() > 1
                    && matches!(
                        error.code,
                        AskErrorCode::ProviderRejected | AskErrorCode::ContextTooLong
                    ) =>
            {
                for &number in &task.rows {
                    let rows = tx.rows(number..number + 1).await?;
                    let text: Vec<_> =
                        rows.iter().map(|row| tx.batch.spec.prompts[0].fill(&row.input)).collect();
                    again.push((
                        Task { rows: vec![number], ..task.clone() },
                        TaskInput::Text(crate::to_json(&text)),
                    ));
                }
            }
            Some(outcome) => {
                let outcome = outcome.map(|answer| answer.content);
                results.extend(task.rows.iter().map(|&row| result(row, outcome.clone())))
            }
            None => {
                pause(&mut tx.batch, AskError::new(AskErrorCode::Internal, "one of its asks was cancelled"))
            }
        }
    }
    tx.add_results(&results).await?;
    tx.delete_tasks(&chats).await?;
    Ok(again)
}

/// A row has no finish reason, so an answer that stopped early says that in a warning.
fn warnings_of(details: &MessageDetails) -> Vec<Warning> {
    let cut_off = match details.finish_reason {
        Some(FinishReason::Length) => Some("the answer stops at the limit on its tokens"),
        Some(FinishReason::ContentFilter) => Some("the provider's content filter stopped the answer"),
        _ => None,
    };
    let cut_off = cut_off.map(|why| Warning::new(WarningCode::CutOff, why));
    details.warnings.iter().cloned().chain(cut_off).collect()
}

/// Returns the next rows' questions, as far as the window has room. `pending` are about to be handed out too.
async fn next_questions(
    tx: &mut BatchTx<'_>,
    rows_per_task: usize,
    pending: &[(Task, TaskInput)],
) -> Result<Vec<(Task, TaskInput)>> {
    let Batch { id, total, next_row, open_tasks, .. } = tx.batch;
    let spec = tx.batch.spec.clone();
    let prompts = spec.prompts.len() as i64;
    let embeds = spec.kind == BatchKind::Embed;

    let tasks = tx.batch.room().min((STEP / rows_per_task as i64).max(1));
    let numbers = next_row..total.min(next_row + (tasks + prompts - 1) / prompts * rows_per_task as i64);
    if tasks <= 0 || numbers.is_empty() {
        return Ok(Vec::new());
    }
    let mut taken: HashSet<_> = tx.settled(numbers.clone()).await?.into_iter().collect();
    if tx.batch.is_rerun && open_tasks + pending.len() as i64 > 0 {
        taken.extend(tx.handed_out().await?);
        taken.extend(pending.iter().map(|(task, _)| (task.rows[0], task.prompt)));
    }
    let rows = tx.rows(numbers.clone()).await?;
    tx.batch.next_row = numbers.end;
    if spec.requests_memo.is_some() {
        let open = rows.iter().filter(|row| !taken.contains(&(row.number, 0)));
        return open.map(|row| super::requests::task_for(id, row)).collect();
    }

    let mut groups: Vec<(Task, Vec<String>)> = Vec::new();
    let mut unasked = Vec::new();
    for (row, (index, prompt)) in
        rows.iter().flat_map(|row| (0..).zip(&spec.prompts).map(move |prompt| (row, prompt)))
    {
        if taken.contains(&(row.number, index)) {
            continue;
        }
        if let Some(why) = prompt.lack(&row.input) {
            let outcome = Err(AskError::new(AskErrorCode::NoQuestion, why));
            unasked.push(BatchResult { number: row.number, prompt: index, outcome, warnings: Vec::new() });
            continue;
        }
        let text = prompt.fill(&row.input);
        let has_room = |texts: &[String]| {
            texts.len() < rows_per_task
                && texts.iter().chain([&text]).map(String::len).sum::<usize>() <= MAX_MESSAGE_BYTES
        };
        if !groups.last().is_some_and(|(_, texts)| has_room(texts)) {
            groups.push((
                Task {
                    batch: Some(id),
                    rows: Vec::new(),
                    prompt: index,
                    embeds,
                    dimensions: spec.dimensions,
                    shares_instructions: total * prompts > 1,
                },
                Vec::new(),
            ));
        }
        if let Some((task, texts)) = groups.last_mut() {
            task.rows.push(row.number);
            texts.push(text);
        }
    }
    tx.add_results(&unasked).await?;
    Ok(groups
        .into_iter()
        .map(|(task, texts)| {
            (task, TaskInput::Text(if embeds { crate::to_json(&texts) } else { texts.concat() }))
        })
        .collect())
}

async fn hand_out(
    tx: &mut BatchTx<'_>,
    tenant: &Tenant,
    plan: &Plan,
    questions: &[(Task, TaskInput)],
) -> Result<Vec<Runnable>> {
    let spec = tx.batch.spec.clone();
    let setting = TaskSetting {
        tenant: tenant.id,
        chat: &spec.chat(),
        instructions: spec.instructions.as_deref(),
        schema: spec.schema.as_ref(),
        new_ask: &plan.new_ask(tenant),
    };
    tx.add_tasks(&setting, questions).await
}

/// Takes a stopped batch's tasks back. A pause lets those that have begun finish, since they are paid for.
async fn withdraw(tx: &mut BatchTx<'_>) -> Result<Vec<ChatId>> {
    let is_cancelled = tx.batch.status == BatchStatus::Cancelled;
    let tasks = tx.unended_tasks().await?.into_iter().filter(|&(_, has_begun)| is_cancelled || !has_begun);
    let chats: Vec<_> = tasks.map(|(chat, _)| chat).collect();
    tx.delete_tasks(&chats).await?;
    Ok(chats)
}
