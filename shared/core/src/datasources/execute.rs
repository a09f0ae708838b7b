//! The one way in which SQL reaches a datasource: on the record, and through the guard.

use std::time::Duration;

use askd_sql::{Access, Asker, Checked, Dialect, ErrorKind, Rows};
use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use super::{Datasources, Source};
use crate::{
    Error, Result,
    model::{Run, RunOutcome, Tenant, now},
    store::Start,
    traces::{self, Span, SpanKind},
};

/// How long a finished query waits for askd's own database, rather than lose its outcome.
const STORE_TIMEOUT: Duration = Duration::from_secs(20);
const RETRY_PAUSE: Duration = Duration::from_millis(300);

impl Datasources {
    /// Runs SQL that no model wrote. It may write only in the mode `full`, since nobody would approve it.
    pub async fn query(&self, tenant: &Tenant, run: &mut Run) -> Result<Rows> {
        let source = self.get(tenant, &run.datasource).await?;
        self.store.tenant(tenant.id).add_run(run).await?;
        self.execute(tenant, &source, run, source.spec.mode == crate::model::Mode::Full).await
    }

    /// Takes a stored run to its end. It is safe to repeat: a run that has been sent gives what came of that.
    pub fn execute<'a>(
        &'a self,
        tenant: &'a Tenant,
        source: &'a Source,
        run: &'a mut Run,
        may_write: bool,
    ) -> BoxFuture<'a, Result<Rows>> {
        Box::pin(async move {
            if run.outcome != RunOutcome::Pending && (run.outcome != RunOutcome::Running || run.writes) {
                return self.earlier_result(source, run).await;
            }
            let asker = Asker { user: run.user.as_deref(), may_write };
            let result = match self.check_afresh(tenant, source, &run.sql, asker).await {
                Ok(checked) => self.send(source, run, &checked).await,
                Err(error) => Err(error),
            };
            let result = match result {
                Ok(rows) => Ok(rows),
                Err(Error::Sql(error)) => Err(error),
                Err(Error::Invalid(why)) => Err(ErrorKind::Misconfigured.because(why)),
                Err(error) => return Err(error),
            };
            run.note(&result);
            metrics::counter!("askd_queries_total", "outcome" => crate::wire_name(&run.outcome)).increment(1);
            let store = self.store.tenant(source.tenant);
            let since = Instant::now();
            while let Err(error) = store.finish_run(run, result.as_ref().ok()).await {
                if !error.is_transient() || since.elapsed() > STORE_TIMEOUT {
                    return Err(error);
                }
                sleep(RETRY_PAUSE).await;
            }
            Ok(result?)
        })
    }

    /// Puts `sql` through the guard, with a fresh schema if the tables that it reads have changed.
    /// A new column or a replaced view could otherwise show what should be hidden.
    async fn check_afresh(
        &self,
        tenant: &Tenant,
        source: &Source,
        sql: &str,
        asker: Asker<'_>,
    ) -> Result<Checked> {
        let checked = source.check(sql, asker).await?;
        if !source.schema().await?.is_outdated_for(&checked, source.reader(), source.spec.limits()).await? {
            return Ok(checked);
        }
        let fresh = self.refresh(tenant, &source.name).await?;
        if fresh.edition.saved_at != source.edition.saved_at {
            return Err(ErrorKind::Failed.because("the datasource has just been changed; try again").into());
        }
        Ok(fresh.check(sql, asker).await?)
    }

    async fn send(&self, source: &Source, run: &mut Run, checked: &Checked) -> Result<Rows> {
        let store = self.store.tenant(source.tenant);
        run.executed_sql = Some(checked.sql.clone());
        run.writes = checked.access.writes();
        let database = if run.writes { source.writer().await? } else { source.reader() };
        let dialect = source.schema().await?.dialect;
        match store.start_run(run).await? {
            Start::Now => {}
            Start::Never => return Err(Error::ClaimLost),
            Start::Repeats(earlier) => {
                let why = format!(
                    "this very write has already been sent for this question, as {earlier}, and is not sent twice"
                );
                return Err(ErrorKind::Unsafe.because(why).into());
            }
        }
        let span = query_span(source, run, dialect);
        let began = Instant::now();
        let rows = checked.run(database, &format!("run_id={}", run.run_id), source.spec.limits()).await;
        run.duration_ms = Some(began.elapsed().as_millis() as i64);
        if let Some(span) = span {
            match &rows {
                Ok(rows) => span.set("db.response.returned_rows", rows.rows.len() as i64),
                Err(error) => span.fail(format!("{:?}", error.kind)),
            }
        }
        if run.writes {
            // If this fails, the cached answers expire by themselves.
            let _ = store.forget_answers(&source.name).await;
        }
        if checked.access == Access::Define {
            // If this fails, the schema is read again when its owner asks for that.
            let _ = store.mark_datasource_refreshed(&source.name).await;
        }
        Ok(rows?)
    }

    /// Returns what came of a run that has been sent before.
    async fn earlier_result(&self, source: &Source, run: &Run) -> Result<Rows> {
        let why = match (run.outcome, self.store.tenant(source.tenant).rows(run.run_id).await?) {
            (_, Some(rows)) => return Ok(rows),
            (RunOutcome::Running | RunOutcome::Interrupted, _) => {
                "the statement was interrupted, and may or may not have taken effect; it is not sent twice"
            }
            _ => run.error.as_deref().unwrap_or("the statement was not run"),
        };
        Err(ErrorKind::Lost.because(why).into())
    }
}

fn query_span(source: &Source, run: &Run, dialect: Dialect) -> Option<Span> {
    let span = Span::start(SpanKind::Client, None, now(), || format!("query {}", source.name))?;
    span.set("db.system.name", dialect.product().to_lowercase());
    span.set("askd.datasource", source.name.clone());
    span.set("askd.run.id", run.run_id.to_string());
    // A query has values from the question in it.
    span.set_if("db.query.text", run.executed_sql.clone().filter(|_| traces::hold_text()));
    Some(span)
}
