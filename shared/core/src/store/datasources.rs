//! What processes share about a datasource, beside its definition: when it was refreshed, and the job that indexes it.

use askd_sql::{Baseline, SourceKind};

use super::{Store, TenantStore};
use crate::{
    ClaimId, Result, TenantId,
    db::{FromRow, Json, Row, Sql, sql},
    model::{IndexReport, IndexState, Timestamp, now},
};

/// A worker's claim on a request to index.
#[derive(Clone, Debug)]
pub struct IndexJob {
    pub tenant: TenantId,
    pub datasource: String,
    pub sources: Vec<SourceKind>,
    pub report: IndexReport,
    id: ClaimId,
    requested_at: Timestamp,
}

impl FromRow for IndexJob {
    fn from_row(row: &Row) -> Result<Self> {
        let mut sources = Vec::new();
        for (column, source) in [
            ("wants_schema", SourceKind::Schema),
            ("wants_context", SourceKind::Context),
            ("wants_code", SourceKind::Code),
        ] {
            if row.get::<bool>(column)? {
                sources.push(source);
            }
        }
        Ok(Self {
            tenant: row.get("tenant_id")?,
            datasource: row.get("datasource")?,
            sources,
            report: row.get::<Json<_>>("report")?.0,
            id: row.get("job_id")?,
            requested_at: row.get("requested_at")?,
        })
    }
}

impl TenantStore<'_> {
    pub(crate) async fn datasource_refreshed_at(&self, name: &str) -> Result<Option<Timestamp>> {
        let found =
            sql("SELECT refreshed_at FROM datasource_states WHERE tenant_id = $1 AND datasource = $2");
        Ok(found.bind(self.tenant).bind(name).optional(self.db).await?.and_then(|(time,)| time))
    }

    /// Makes every process read the schema and the index again.
    pub(crate) async fn mark_datasource_refreshed(&self, name: &str) -> Result<()> {
        self.db.execute(self.refresh_mark(name)).await
    }

    pub(super) fn refresh_mark<'a>(&self, name: &'a str) -> Sql<'a> {
        let upsert =
            sql("INSERT INTO datasource_states (tenant_id, datasource, refreshed_at) VALUES ($1, $2, $3)
                          ON CONFLICT (tenant_id, datasource) DO UPDATE SET refreshed_at = $3");
        upsert.bind(self.tenant).bind(name).bind(now())
    }

    pub(crate) async fn schema_baseline(&self, name: &str) -> Result<Baseline> {
        let found = sql("SELECT body FROM schema_baselines WHERE tenant_id = $1 AND datasource = $2");
        let found: Option<(Json<Baseline>,)> =
            found.bind(self.tenant).bind(name).bulky().optional(self.db).await?;
        Ok(found.map(|(Json(baseline),)| baseline).unwrap_or_default())
    }

    /// Does nothing if the datasource has been deleted meanwhile.
    pub(crate) async fn save_schema_baseline(&self, name: &str, baseline: &Baseline) -> Result<()> {
        let upsert = sql("INSERT INTO schema_baselines (tenant_id, datasource, body)
                          SELECT tenant_id, datasource, $3 FROM datasource_states WHERE tenant_id = $1 AND datasource = $2
                          ON CONFLICT (tenant_id, datasource) DO UPDATE SET body = $3");
        self.db.execute(upsert.bind(self.tenant).bind(name).bind(Json(baseline)).bulky()).await
    }

    /// Deletes the datasource's state, and with it the stored code, vectors, examples and baseline.
    pub(crate) async fn delete_datasource_state(&self, name: &str) -> Result<()> {
        let delete = sql("DELETE FROM datasource_states WHERE tenant_id = $1 AND datasource = $2");
        self.db.execute(delete.bind(self.tenant).bind(name).bulky()).await
    }

    pub(crate) async fn request_index(&self, name: &str, sources: &[SourceKind]) -> Result<()> {
        let upsert = sql("INSERT INTO datasource_states AS s (tenant_id, datasource, requested_at, wants_schema, wants_context, wants_code)
                          VALUES ($1, $2, $3, $4, $5, $6)
                          ON CONFLICT (tenant_id, datasource) DO UPDATE SET requested_at = $3, wants_schema = s.wants_schema OR $4,
                              wants_context = s.wants_context OR $5, wants_code = s.wants_code OR $6");
        let [schema, context, code] = [SourceKind::Schema, SourceKind::Context, SourceKind::Code]
            .map(|source| sources.contains(&source));
        self.db
            .execute(upsert.bind(self.tenant).bind(name).bind(now()).bind(schema).bind(context).bind(code))
            .await
    }

    pub async fn index_report(&self, name: &str) -> Result<IndexReport> {
        let found = sql(
            "SELECT report, requested_at, leased_until FROM datasource_states WHERE tenant_id = $1 AND datasource = $2",
        );
        let found: Option<(Json<IndexReport>, Option<Timestamp>, Option<Timestamp>)> =
            found.bind(self.tenant).bind(name).optional(self.db).await?;
        Ok(match found {
            None => IndexReport::default(),
            Some((Json(report), None, _)) => report,
            Some((Json(report), _, Some(until))) if until > now() => {
                IndexReport { state: IndexState::Running, ..report }
            }
            Some((Json(report), ..)) => IndexReport { state: IndexState::Queued, ..report },
        })
    }
}

impl Store {
    /// Takes the oldest request that no living worker has.
    pub async fn claim_index_job(&self, until: Timestamp) -> Result<Option<IndexJob>> {
        const IS_FREE: &str = "requested_at IS NOT NULL AND (leased_until IS NULL OR leased_until < $1)";
        let oldest = sql(format!(
            "SELECT tenant_id, datasource FROM datasource_states WHERE {IS_FREE} ORDER BY requested_at LIMIT 1"
        ));
        let Some((tenant, name)) = oldest.bind(now()).optional::<(TenantId, String)>(&self.db).await? else {
            return Ok(None);
        };
        let claim = sql(format!(
            "UPDATE datasource_states SET job_id = $2, leased_until = $3 WHERE tenant_id = $4 AND datasource = $5 AND {IS_FREE} RETURNING *"
        ));
        let claim = claim.bind(now()).bind(ClaimId::generate()).bind(until).bind(tenant).bind(name);
        Ok(self.db.write(claim).await?.pop())
    }

    /// Extends the job's lease. Returns false if the job has passed to another worker, or its datasource is gone.
    pub async fn renew_index_job(
        &self,
        job: &IndexJob,
        report: &IndexReport,
        until: Timestamp,
    ) -> Result<bool> {
        let update = sql(
            "UPDATE datasource_states SET leased_until = $4, report = $5 WHERE tenant_id = $1 AND datasource = $2 AND job_id = $3 RETURNING 1",
        );
        let update =
            update.bind(job.tenant).bind(&job.datasource).bind(job.id).bind(until).bind(Json(report));
        Ok(!self.db.write::<()>(update).await?.is_empty())
    }

    /// Ends the job. A request to index that came in the meantime stays pending.
    pub async fn finish_index_job(&self, job: &IndexJob, report: &IndexReport) -> Result<()> {
        let update = sql("UPDATE datasource_states SET job_id = NULL, leased_until = NULL, report = $5, requested_at = NULLIF(requested_at, $4),
                              wants_schema = wants_schema AND requested_at <> $4, wants_context = wants_context AND requested_at <> $4,
                              wants_code = wants_code AND requested_at <> $4
                          WHERE tenant_id = $1 AND datasource = $2 AND job_id = $3");
        let update = update
            .bind(job.tenant)
            .bind(&job.datasource)
            .bind(job.id)
            .bind(job.requested_at)
            .bind(Json(report));
        self.db.execute(update).await
    }
}
