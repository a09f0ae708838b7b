//! A transaction that moves one batch on. It holds the batch's lock, so any worker may try at any time.

use std::{collections::HashSet, ops::Range};

use super::{
    BatchResult, BatchRow, Runnable, TaskInput, TaskSetting, TenantStore,
    batches::{VISIBLE, rows_in},
    tasks::insert_tasks,
};
use crate::{
    BatchId, ChatId, Error, Result,
    db::{Bind, FromRow, Json, Row, Tx, insert_rows, sql},
    model::{Answered, AskError, Batch, BatchStatus, Task},
};

pub(crate) struct BatchTx<'a> {
    store: TenantStore<'a>,
    tx: Tx,
    status_at_start: BatchStatus,
    pub batch: Batch,
}

pub(crate) struct EndedTask {
    pub chat: ChatId,
    pub task: Task,
    /// This is `None` if the task was cancelled.
    pub outcome: Option<Result<Answered, AskError>>,
}

impl FromRow for EndedTask {
    fn from_row(row: &Row) -> Result<Self> {
        let error = row.get::<Option<Json<_>>>("error")?.map(|error| Err(error.0));
        let answer = row.get::<Option<String>>("content")?.zip(row.get("details")?);
        let outcome = error
            .or(answer.map(|(content, Json(details))| Ok(Answered { content, reasoning: None, details })));
        Ok(Self { chat: row.get("chat_id")?, task: row.get::<Json<_>>("task")?.0, outcome })
    }
}

impl<'a> TenantStore<'a> {
    pub(crate) async fn lock_batch(&self, id: BatchId) -> Result<BatchTx<'a>> {
        let mut tx = self.db.begin().await?;
        let batch = sql(VISIBLE).bind(self.tenant).then("AND id = ?", id).locking().optional(&mut tx).await?;
        let batch: Batch = batch.ok_or(Error::NotFound("batch"))?;
        Ok(BatchTx { store: *self, tx, status_at_start: batch.status, batch })
    }
}

impl BatchTx<'_> {
    pub async fn ended_tasks(&mut self, limit: i64) -> Result<Vec<EndedTask>> {
        sql("SELECT a.chat_id, a.task, a.error, m.content, m.details
             FROM asks a LEFT JOIN messages m ON m.id = a.answer_id AND a.status = 'completed'
             WHERE a.batch_id = $1 AND a.finished_at IS NOT NULL LIMIT $2")
        .bind(self.batch.id)
        .bind(limit)
        .all(&mut self.tx)
        .await
    }

    /// Returns the chats of the tasks that have not ended, each with whether a worker has begun it.
    pub async fn unended_tasks(&mut self) -> Result<Vec<(ChatId, bool)>> {
        let tasks =
            sql("SELECT chat_id, status <> 'queued' FROM asks WHERE batch_id = $1 AND finished_at IS NULL");
        tasks.bind(self.batch.id).all(&mut self.tx).await
    }

    pub async fn delete_tasks(&mut self, chats: &[ChatId]) -> Result<()> {
        for delete in sql("DELETE FROM chats WHERE id IN").for_each_list(chats) {
            delete.run(&mut self.tx).await?;
        }
        self.batch.open_tasks -= chats.len() as i64;
        Ok(())
    }

    pub async fn add_tasks(
        &mut self,
        setting: &TaskSetting<'_>,
        tasks: &[(Task, TaskInput)],
    ) -> Result<Vec<Runnable>> {
        self.batch.open_tasks += tasks.len() as i64;
        insert_tasks(&mut self.tx, setting, tasks).await
    }

    /// Stores the results, and counts the rows that now have a result for every prompt.
    pub async fn add_results(&mut self, results: &[BatchResult]) -> Result<()> {
        let id = self.batch.id;
        let prompts = self.batch.spec.prompts.len() as i64;
        let values = results.iter().map(|BatchResult { number, prompt, outcome, warnings }| {
            vec![
                id.into_arg(),
                number.into_arg(),
                prompt.into_arg(),
                outcome.as_ref().ok().into_arg(),
                outcome.as_ref().err().map(Json).into_arg(),
                (!warnings.is_empty()).then_some(Json(warnings)).into_arg(),
            ]
        });
        insert_rows(
            &mut self.tx,
            "batch_results (batch_id, number, prompt, content, error, warnings)",
            values.collect(),
        )
        .await?;

        let rows: Vec<_> =
            results.iter().map(|result| result.number).collect::<HashSet<_>>().into_iter().collect();
        // While its statistics are young, PostgreSQL would read all the batch's results to find those in the list.
        let counts = sql(
            r#"SELECT COUNT(error), COUNT(CASE WHEN warnings LIKE '%"code":"cut_off"%' THEN 1 END)
                            FROM batch_results WHERE batch_id = $1 AND number BETWEEN $2 AND $3 AND number IN"#,
        );
        let (Some(&first), Some(&last)) = (rows.iter().min(), rows.iter().max()) else { return Ok(()) };
        for list in counts.bind(id).bind(first).bind(last).for_each_list(&rows) {
            let settled: Vec<(i64, i64)> =
                list.then("GROUP BY number HAVING COUNT(*) = ?", prompts).all(&mut self.tx).await?;
            for (errors, cut_off) in settled {
                if errors == 0 {
                    self.batch.completed += 1;
                    self.batch.cut_off += i64::from(cut_off > 0);
                } else {
                    self.batch.failed += 1;
                }
            }
        }
        Ok(())
    }

    pub async fn rows(&mut self, numbers: Range<i64>) -> Result<Vec<BatchRow>> {
        rows_in(&mut self.tx, self.batch.id, numbers).await
    }

    /// Returns each row and prompt in `numbers` that has a result.
    pub async fn settled(&mut self, numbers: Range<i64>) -> Result<Vec<(i64, u32)>> {
        let settled = sql(
            "SELECT number, prompt FROM batch_results WHERE batch_id = $1 AND number >= $2 AND number < $3",
        );
        settled.bind(self.batch.id).bind(numbers.start).bind(numbers.end).all(&mut self.tx).await
    }

    /// Returns each row and prompt that has a task.
    pub async fn handed_out(&mut self) -> Result<Vec<(i64, u32)>> {
        let tasks: Vec<(Json<Task>,)> =
            sql("SELECT task FROM asks WHERE batch_id = $1").bind(self.batch.id).all(&mut self.tx).await?;
        Ok(tasks
            .into_iter()
            .flat_map(|(Json(Task { rows, prompt, .. }),)| rows.into_iter().map(move |row| (row, prompt)))
            .collect())
    }

    pub async fn commit(mut self) -> Result<Batch> {
        let batch = &self.batch;
        sql("UPDATE batches SET status = $2, error = $3, completed = $4, failed = $5, next_row = $6, open_tasks = $7,
                                finished_at = $8, cut_off = $9
             WHERE id = $1")
        .bind(batch.id)
        .bind(batch.status)
        .bind(batch.error.as_ref().map(Json))
        .bind(batch.completed)
        .bind(batch.failed)
        .bind(batch.next_row)
        .bind(batch.open_tasks)
        .bind(batch.finished_at)
        .bind(batch.cut_off)
        .run(&mut self.tx).await?;
        if batch.status != self.status_at_start {
            self.store.add_batch_deliveries(&mut self.tx, batch).await?;
        }
        self.tx.commit().await?;
        Ok(self.batch)
    }

    /// Ends a transaction that only read.
    pub async fn release(self) -> Result<Batch> {
        self.tx.commit().await?;
        Ok(self.batch)
    }
}
