//! Batches, their rows and their results.

use serde_json::{Map, Value};

use super::{Idempotency, Store, TenantStore};
use crate::{
    BatchId, Error, Result, TenantId,
    db::{Bind, Executor, FromRow, Json, Row, insert_rows, sql},
    model::{AskError, Batch, BatchSpec, BatchStatus, Page, PageRequest, ResultFiles, Timestamp, now},
};

pub(super) const VISIBLE: &str = "SELECT * FROM batches WHERE tenant_id = $1 AND status IS NOT NULL";
const ROWS_PER_DELETE: i64 = 2000;

pub(crate) struct BatchRow {
    pub number: i64,
    pub custom_id: Option<String>,
    pub input: Map<String, Value>,
}

/// What became of one prompt for one row.
pub(crate) struct BatchResult {
    pub number: i64,
    pub prompt: u32,
    pub outcome: Result<String, AskError>,
    pub warnings: Vec<askd_llm::Warning>,
}

impl FromRow for Batch {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            tenant: row.get("tenant_id")?,
            status: row.get("status")?,
            error: row.get::<Option<Json<_>>>("error")?.map(|error| error.0),
            spec: row.get::<Json<_>>("spec")?.0,
            total: row.get("total")?,
            completed: row.get("completed")?,
            failed: row.get("failed")?,
            cut_off: row.get("cut_off")?,
            next_row: row.get("next_row")?,
            open_tasks: row.get("open_tasks")?,
            is_rerun: row.get("is_rerun")?,
            result_files: row.get::<Option<Json<_>>>("result_files")?.map(|files| files.0),
            created_at: row.get("created_at")?,
            finished_at: row.get("finished_at")?,
        })
    }
}

impl FromRow for BatchRow {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            number: row.get("number")?,
            custom_id: row.get("custom_id")?,
            input: row.get::<Json<_>>("input")?.0,
        })
    }
}

impl FromRow for BatchResult {
    fn from_row(row: &Row) -> Result<Self> {
        let outcome = match row.get("error")? {
            Some(Json(error)) => Err(error),
            None => Ok(row.get("content")?),
        };
        let warnings = row.get::<Option<Json<_>>>("warnings")?.map(|warnings| warnings.0).unwrap_or_default();
        Ok(Self { number: row.get("number")?, prompt: row.get("prompt")?, outcome, warnings })
    }
}

pub(super) async fn rows_in(
    executor: impl Executor,
    batch: BatchId,
    numbers: std::ops::Range<i64>,
) -> Result<Vec<BatchRow>> {
    let rows =
        sql("SELECT * FROM batch_rows WHERE batch_id = $1 AND number >= $2 AND number < $3 ORDER BY number");
    rows.bind(batch).bind(numbers.start).bind(numbers.end).all(executor).await
}

impl TenantStore<'_> {
    /// Inserts a batch, which stays hidden until [`TenantStore::start_batch`].
    pub(crate) async fn begin_batch(&self, id: BatchId, spec: &BatchSpec, total: i64) -> Result<()> {
        let insert =
            sql("INSERT INTO batches (id, tenant_id, spec, total, created_at) VALUES ($1, $2, $3, $4, $5)");
        self.db.execute(insert.bind(id).bind(self.tenant).bind(Json(spec)).bind(total).bind(now())).await
    }

    pub(crate) async fn add_batch_rows(&self, id: BatchId, rows: &[BatchRow]) -> Result<()> {
        let values = |row: &BatchRow| {
            vec![
                id.into_arg(),
                row.number.into_arg(),
                row.custom_id.clone().into_arg(),
                Json(&row.input).into_arg(),
            ]
        };
        let rows = rows.iter().map(values).collect();
        let mut tx = self.db.begin().await?;
        insert_rows(&mut tx, "batch_rows (batch_id, number, custom_id, input)", rows).await?;
        tx.commit().await
    }

    /// Starts the batch. Returns false if another batch has taken the idempotency key in the meantime.
    pub(crate) async fn start_batch(&self, id: BatchId, idempotency: Option<&Idempotency>) -> Result<bool> {
        let mut tx = self.db.begin().await?;
        sql("SELECT 1 FROM tenants WHERE id = $1").bind(self.tenant).locking().run(&mut tx).await?;
        let start = sql("UPDATE batches SET status = 'running', idempotency_key = $3, request_hash = $4 WHERE id = $2
                         AND NOT EXISTS (SELECT 1 FROM batches WHERE tenant_id = $1 AND idempotency_key = $3) RETURNING 1");
        let start = start
            .bind(self.tenant)
            .bind(id)
            .bind(idempotency.map(|given| &given.key))
            .bind(idempotency.map(|given| &given.request_hash[..]));
        let has_started = start.optional::<()>(&mut tx).await?.is_some();
        tx.commit().await?;
        Ok(has_started)
    }

    pub(crate) async fn first_batch(&self, idempotency: &Idempotency) -> Result<Option<Batch>> {
        let earlier =
            sql("SELECT id, request_hash FROM batches WHERE tenant_id = $1 AND idempotency_key = $2");
        match earlier.bind(self.tenant).bind(&idempotency.key).optional::<(_, Vec<u8>)>(self.db).await? {
            None => Ok(None),
            Some((id, request_hash)) => idempotency.check(&request_hash).and(self.batch(id).await.map(Some)),
        }
    }

    pub async fn batch(&self, id: BatchId) -> Result<Batch> {
        sql(VISIBLE)
            .bind(self.tenant)
            .then("AND id = ?", id)
            .optional(self.db)
            .await?
            .ok_or(Error::NotFound("batch"))
    }

    /// Lists the tenant's batches, newest first.
    pub async fn batches(
        &self,
        idempotency_key: Option<&str>,
        page: PageRequest<BatchId>,
    ) -> Result<Page<Batch>> {
        let rows = sql(VISIBLE)
            .bind(self.tenant)
            .then("AND id < ?", page.after.unwrap_or(BatchId::MAX))
            .then_if("AND idempotency_key = ?", idempotency_key)
            .then("ORDER BY id DESC LIMIT ?", page.rows_to_fetch());
        Ok(page.page(rows.all(self.db).await?, |batch: &Batch| batch.id))
    }

    /// Returns the rows in `numbers`, and the results that they have so far.
    pub(crate) async fn batch_rows(
        &self,
        batch: &Batch,
        numbers: std::ops::Range<i64>,
    ) -> Result<(Vec<BatchRow>, Vec<BatchResult>)> {
        let results = sql(
            "SELECT * FROM batch_results WHERE batch_id = $1 AND number >= $2 AND number < $3 ORDER BY number, prompt",
        );
        let results = results.bind(batch.id).bind(numbers.start).bind(numbers.end).all(self.db).await?;
        Ok((rows_in(self.db, batch.id, numbers).await?, results))
    }

    /// Records the batch's result files. Returns false if it has some already, or has been retried in the meantime.
    pub async fn set_result_files(&self, id: BatchId, files: ResultFiles) -> Result<bool> {
        let set = sql("UPDATE batches SET result_files = $3
                       WHERE tenant_id = $1 AND id = $2 AND result_files IS NULL AND status <> 'running' RETURNING 1");
        Ok(!self.db.write::<()>(set.bind(self.tenant).bind(id).bind(Json(files))).await?.is_empty())
    }

    /// Cancels the batch, unless it has ended.
    pub(crate) async fn stop_batch(&self, id: BatchId) -> Result<()> {
        let stop = sql("UPDATE batches SET status = $3, error = NULL, finished_at = $4
                        WHERE tenant_id = $1 AND id = $2 AND status IN ('running', 'paused')");
        self.db.execute(stop.bind(self.tenant).bind(id).bind(BatchStatus::Cancelled).bind(now())).await
    }

    /// Forgets the failures, and goes through the rows again.
    pub(crate) async fn restart_batch(&self, id: BatchId) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let restart = sql("UPDATE batches SET status = 'running', error = NULL, finished_at = NULL, failed = 0,
                                              next_row = 0, is_rerun = TRUE, result_files = NULL
                           WHERE tenant_id = $1 AND id = $2 AND status IS NOT NULL AND completed < total RETURNING 1");
        if restart.bind(self.tenant).bind(id).optional::<()>(&mut tx).await?.is_some() {
            sql("DELETE FROM batch_results WHERE batch_id = $1 AND error IS NOT NULL")
                .bind(id)
                .bulky()
                .run(&mut tx)
                .await?;
        }
        tx.commit().await
    }

    /// Hides the batch first, so that the sweeper finishes this if the process dies in it.
    pub(crate) async fn delete_batch(&self, id: BatchId) -> Result<()> {
        let hide = sql(
            "UPDATE batches SET status = NULL, idempotency_key = NULL, open_tasks = 0 WHERE tenant_id = $1 AND id = $2 RETURNING total",
        );
        let Some((total,)): Option<(i64,)> = self.db.write(hide.bind(self.tenant).bind(id)).await?.pop()
        else {
            return Ok(());
        };
        let delete_tasks =
            sql("DELETE FROM chats WHERE id IN (SELECT chat_id FROM asks WHERE batch_id = $1)");
        self.db.execute(delete_tasks.bind(id).bulky()).await?;
        self.db.execute(sql("UPDATE files SET size = NULL WHERE batch_id = $1").bind(id).bulky()).await?;
        for end in (ROWS_PER_DELETE..total + ROWS_PER_DELETE).step_by(ROWS_PER_DELETE as usize) {
            for table in ["batch_results", "batch_rows"] {
                let delete =
                    sql(format!("DELETE FROM {table} WHERE batch_id = $1 AND number >= $2 AND number < $3"));
                self.db.execute(delete.bind(id).bind(end - ROWS_PER_DELETE).bind(end).bulky()).await?;
            }
        }
        self.db.execute(sql("DELETE FROM batches WHERE id = $1").bind(id)).await
    }

    /// Returns the ids of all the tenant's batches, or only of those that ended before `ended_before`.
    pub(crate) async fn batch_ids(&self, ended_before: Option<Timestamp>) -> Result<Vec<BatchId>> {
        let ids = sql("SELECT id FROM batches WHERE tenant_id = $1")
            .bind(self.tenant)
            .then_if("AND finished_at < ?", ended_before);
        Ok(ids.all(self.db).await?.into_iter().map(|(id,)| id).collect())
    }
}

impl Store {
    /// Returns the batches that have rows to hand out, or tasks to collect.
    pub async fn active_batches(&self) -> Result<Vec<(TenantId, BatchId)>> {
        sql("SELECT tenant_id, id FROM batches WHERE status = 'running' OR open_tasks > 0")
            .all(&self.db)
            .await
    }

    pub(crate) async fn hidden_batches(&self, before: Timestamp) -> Result<Vec<(TenantId, BatchId)>> {
        sql("SELECT tenant_id, id FROM batches WHERE status IS NULL AND created_at < $1")
            .bind(before)
            .all(&self.db)
            .await
    }
}
