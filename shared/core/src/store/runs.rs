//! The audit of SQL, and the rows that queries gave. A run only ever moves on, from pending to its end.

use std::time::Duration;

use askd_sql::Rows;

use super::{Store, TenantStore, chat_tx::ChatTx};
use crate::{
    Error, MessageId, Result, RunId, TenantId,
    db::{FromRow, Json, Row, Sql, sql},
    model::{Page, PageRequest, Run, RunOutcome, now},
};

/// How long a result is kept if it has no chat to be deleted with.
const RESULTS_KEPT: Duration = Duration::from_secs(7 * 86_400);
/// This is well past the longest that a statement may take.
const SURELY_OVER: Duration = Duration::from_secs(3600);

pub struct RunFilter<'a> {
    pub outcome: Option<RunOutcome>,
    pub user: Option<&'a str>,
}

/// Whether a run may begin.
pub(crate) enum Start {
    Now,
    /// The run has begun before, or ended without beginning.
    Never,
    /// The run's ask has already made this very write, in the given run.
    Repeats(RunId),
}

impl FromRow for Run {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            run_id: row.get("id")?,
            datasource: row.get("datasource")?,
            origin: row.get("origin")?,
            key_id: row.get("key_id")?,
            user: row.get("end_user")?,
            chat_id: row.get("chat_id")?,
            ask_id: row.get("ask_id")?,
            message_id: row.get("message_id")?,
            question: row.get("question")?,
            sql: row.get("statement")?,
            executed_sql: row.get("executed")?,
            writes: row.get("writes")?,
            outcome: row.get("outcome")?,
            error: row.get("error")?,
            row_count: row.get("row_count")?,
            duration_ms: row.get("duration_ms")?,
            created_at: row.get("created_at")?,
        })
    }
}

fn insert(tenant: TenantId, run: &Run) -> Sql<'_> {
    sql("INSERT INTO runs (id, tenant_id, datasource, origin, key_id, end_user, chat_id, ask_id, message_id, question,
                           statement, outcome, created_at)
         SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13 WHERE TRUE")
    .bind(run.run_id)
    .bind(tenant)
    .bind(&run.datasource)
    .bind(run.origin)
    .bind(run.key_id)
    .bind(run.user.as_deref())
    .bind(run.chat_id)
    .bind(run.ask_id)
    .bind(run.message_id)
    .bind(run.question.as_deref())
    .bind(&run.sql)
    .bind(run.outcome)
    .bind(run.created_at)
}

impl ChatTx<'_> {
    pub fn add_run(&mut self, run: &Run) {
        self.write(insert(self.chat.key.tenant, run));
    }

    /// Ends a run that has not ended by itself: as `outcome` if it never began, and otherwise as interrupted.
    pub fn abandon_run(&mut self, id: RunId, outcome: RunOutcome) {
        let update =
            sql("UPDATE runs SET outcome = CASE outcome WHEN 'pending' THEN $2 ELSE 'interrupted' END
                          WHERE id = $1 AND outcome IN ('pending', 'running')");
        self.write(update.bind(id).bind(outcome));
    }
}

impl TenantStore<'_> {
    pub(crate) async fn add_run(&self, run: &Run) -> Result<()> {
        self.db.execute(insert(self.tenant, run)).await
    }

    /// A read may begin again after a crash. A write is marked before it is sent, and never begins twice.
    pub(crate) async fn start_run(&self, run: &Run) -> Result<Start> {
        let mut tx = self.db.begin().await?;
        let earlier = sql("SELECT id FROM runs WHERE writes AND ask_id = $1 AND id <> $2 AND executed = $3
                           AND outcome IN ('running', 'ok', 'interrupted') LIMIT 1");
        let earlier = earlier.bind(run.ask_id).bind(run.run_id).bind(run.executed_sql.as_deref());
        let mark = sql("UPDATE runs SET outcome = 'running', executed = $2, writes = $3
                        WHERE id = $1 AND (outcome = 'pending' OR outcome = 'running' AND NOT writes) RETURNING 1");
        let mark = mark.bind(run.run_id).bind(run.executed_sql.as_deref()).bind(run.writes);
        let repeated = if run.writes { earlier.optional(&mut tx).await? } else { None };
        let start = match repeated {
            Some((earlier,)) => Start::Repeats(earlier),
            None => {
                let is_marked = mark.optional::<()>(&mut tx).await?.is_some();
                if is_marked { Start::Now } else { Start::Never }
            }
        };
        tx.commit().await?;
        Ok(start)
    }

    /// A run that was given up as interrupted still gets its true outcome.
    pub(crate) async fn finish_run(&self, run: &Run, rows: Option<&Rows>) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let update = sql("UPDATE runs SET outcome = $2, error = $3, row_count = $4, duration_ms = $5
                          WHERE id = $1 AND outcome IN ('pending', 'running', 'interrupted') RETURNING 1");
        let update = update
            .bind(run.run_id)
            .bind(run.outcome)
            .bind(run.error.as_deref())
            .bind(run.row_count)
            .bind(run.duration_ms);
        let is_updated = update.optional::<()>(&mut tx).await?.is_some();
        if is_updated && let Some(rows) = rows {
            let insert = sql("INSERT INTO run_results (run_id, chat_id, body, created_at)
                              VALUES ($1, (SELECT id FROM chats WHERE id = $2 AND kind <> 'task'), $3, $4)");
            insert
                .bind(run.run_id)
                .bind(run.chat_id)
                .bind(Json(rows))
                .bind(now())
                .bulky()
                .run(&mut tx)
                .await?;
        }
        tx.commit().await
    }

    /// Stores `run` as ended, with the rows of an earlier run. Returns false if those rows are gone.
    pub async fn copy_run(&self, earlier: RunId, run: &Run) -> Result<bool> {
        let Some(rows) = self.rows(earlier).await? else { return Ok(false) };
        self.add_run(run).await?;
        let run = Run { outcome: RunOutcome::Ok, row_count: Some(rows.rows.len() as i64), ..run.clone() };
        self.finish_run(&run, Some(&rows)).await?;
        Ok(true)
    }

    pub async fn run(&self, id: RunId) -> Result<Run> {
        let run = sql("SELECT * FROM runs WHERE tenant_id = $1 AND id = $2").bind(self.tenant).bind(id);
        run.optional(self.db).await?.ok_or(Error::NotFound("run"))
    }

    pub async fn rows(&self, id: RunId) -> Result<Option<Rows>> {
        let body =
            sql("SELECT body FROM run_results JOIN runs ON id = run_id WHERE tenant_id = $1 AND id = $2");
        let body = body.bind(self.tenant).bind(id).bulky();
        Ok(body.optional(self.db).await?.map(|(Json(rows),)| rows))
    }

    /// Lists a datasource's runs, newest first.
    pub async fn runs(
        &self,
        datasource: &str,
        filter: RunFilter<'_>,
        page: PageRequest<RunId>,
    ) -> Result<Page<Run>> {
        let rows = sql("SELECT * FROM runs WHERE tenant_id = $1 AND datasource = $2 AND id < $3")
            .bind(self.tenant)
            .bind(datasource)
            .bind(page.after.unwrap_or(RunId::MAX))
            .then_if("AND outcome = ?", filter.outcome)
            .then_if("AND end_user = ?", filter.user)
            .then("ORDER BY id DESC LIMIT ?", page.rows_to_fetch());
        Ok(page.page(rows.bulky().all(self.db).await?, |run: &Run| run.run_id))
    }

    /// Returns a message's own run and then the later ones, oldest first.
    pub async fn versions(&self, message: MessageId, first: RunId) -> Result<Vec<Run>> {
        let later = sql("SELECT * FROM runs WHERE tenant_id = $1 AND message_id = $2 ORDER BY id");
        let mut versions = later.bind(self.tenant).bind(message).all(self.db).await?;
        versions.insert(0, self.run(first).await?);
        Ok(versions)
    }
}

impl Store {
    /// Removes old results, and ends the runs of processes that died and of chats that were deleted.
    pub async fn tidy_runs(&self) -> Result<()> {
        let old = sql("DELETE FROM run_results WHERE chat_id IS NULL AND created_at < $1");
        self.db.execute(old.bind(now() - RESULTS_KEPT).bulky()).await?;
        let left = sql(
            "UPDATE runs SET outcome = CASE outcome WHEN 'pending' THEN 'cancelled' ELSE 'interrupted' END
                        WHERE outcome IN ('pending', 'running') AND created_at < $1
                          AND NOT EXISTS (SELECT 1 FROM asks WHERE asks.id = runs.ask_id)",
        );
        self.db.execute(left.bind(now() - SURELY_OVER)).await
    }
}
