//! The usage ledger: one row for each call to a provider.

use askd_llm::Usage;
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{TenantStore, budgets, chat_tx::ChatTx};
use crate::{
    AskId, BatchId, ClaimId, Result, TenantId, WorkerId,
    db::{FromRow, Json, Row, Sql, sql},
    model::{CallTimes, now},
};

const UNITS_PER_DOLLAR: f64 = 1e9;
/// One call's cost is capped at a thousand dollars, because token counts may come from a tenant's own server
/// and must not overflow the sums.
const MAX_COST: i64 = 1_000_000_000_000;

#[derive(Clone, Debug)]
pub struct LedgerEntry {
    pub id: ClaimId,
    pub ask: Option<AskId>,
    pub batch: Option<BatchId>,
    pub user: Option<String>,
    pub provider: String,
    pub model: Option<String>,
    /// The outcome is `completed`, `cancelled`, or the code of an error.
    pub outcome: String,
    pub usage: Usage,
    pub cost_usd: Option<f64>,
    pub cache_savings_usd: Option<f64>,
    pub attempt: i64,
    pub worker: Option<WorkerId>,
    pub times: CallTimes,
    /// What the provider said, if the call failed.
    pub error: Option<String>,
}

/// The sums for some calls.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct UsageSum {
    pub calls: i64,
    pub input_tokens: i64,
    pub output_tokens: i64,
    pub cached_tokens: i64,
    pub reasoning_tokens: i64,
    /// The cost of the calls whose price is known. Null if there are none.
    pub cost_usd: Option<f64>,
    #[serde(default)]
    pub cache_write_tokens: i64,
    /// What the providers' prompt caches saved, less what writing to them cost.
    #[serde(default)]
    pub cache_savings_usd: f64,
    /// Calls whose tokens the provider did not count.
    pub estimated_calls: i64,
    /// Calls whose price is not known.
    pub unpriced_calls: i64,
    /// Calls that ended in an error. One that was cancelled is not among them.
    #[serde(default)]
    pub failed_calls: i64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct UsageRow {
    /// In UTC.
    pub day: String,
    pub provider: String,
    pub model: Option<String>,
    pub user: Option<String>,
    #[serde(flatten)]
    pub sum: UsageSum,
}

pub struct UsageFilter<'a> {
    pub from: NaiveDate,
    pub to: NaiveDate,
    pub user: Option<&'a str>,
    pub model: Option<&'a str>,
    pub ask: Option<AskId>,
}

// The casts are needed because PostgreSQL sums integers as decimals.
const SUMS: &str = "COUNT(*) AS calls,
    CAST(COALESCE(SUM(input_tokens), 0) AS BIGINT) AS input_tokens,
    CAST(COALESCE(SUM(output_tokens), 0) AS BIGINT) AS output_tokens,
    CAST(COALESCE(SUM(cached_tokens), 0) AS BIGINT) AS cached_tokens,
    CAST(COALESCE(SUM(reasoning_tokens), 0) AS BIGINT) AS reasoning_tokens,
    CAST(SUM(cost) AS BIGINT) AS cost,
    CAST(COALESCE(SUM(cache_write_tokens), 0) AS BIGINT) AS cache_write_tokens,
    CAST(COALESCE(SUM(cache_savings), 0) AS BIGINT) AS cache_savings,
    COUNT(*) FILTER (WHERE estimated) AS estimated_calls,
    COUNT(*) FILTER (WHERE outcome NOT IN ('completed', 'cancelled', 'interrupted')) AS failed_calls,
    COUNT(*) - COUNT(cost) AS unpriced_calls";

impl FromRow for UsageSum {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            calls: row.get("calls")?,
            input_tokens: row.get("input_tokens")?,
            output_tokens: row.get("output_tokens")?,
            cached_tokens: row.get("cached_tokens")?,
            reasoning_tokens: row.get("reasoning_tokens")?,
            cost_usd: row.get::<Option<i64>>("cost")?.map(dollars),
            cache_write_tokens: row.get("cache_write_tokens")?,
            cache_savings_usd: dollars(row.get("cache_savings")?),
            estimated_calls: row.get("estimated_calls")?,
            unpriced_calls: row.get("unpriced_calls")?,
            failed_calls: row.get("failed_calls")?,
        })
    }
}

impl FromRow for UsageRow {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            day: row.get("day")?,
            provider: row.get("provider")?,
            model: row.get("model")?,
            user: row.get("end_user")?,
            sum: UsageSum::from_row(row)?,
        })
    }
}

pub(super) fn dollars(units: i64) -> f64 {
    units as f64 / UNITS_PER_DOLLAR
}

pub(super) fn units(dollars: f64) -> i64 {
    ((dollars * UNITS_PER_DOLLAR).round() as i64).clamp(-MAX_COST, MAX_COST)
}

pub(super) fn select_batch_usage(batch: BatchId) -> Sql<'static> {
    sql(format!("SELECT {SUMS} FROM ledger WHERE batch_id = $1")).bind(batch).bulky()
}

impl LedgerEntry {
    /// Builds the entry's `INSERT`. `ending` is the SQL that follows its `WHERE`.
    fn insert(&self, tenant: TenantId, ending: &str) -> Sql<'_> {
        sql(format!(
            "INSERT INTO ledger (id, tenant_id, ask_id, end_user, provider, model, outcome, input_tokens, output_tokens,
                                 cached_tokens, reasoning_tokens, estimated, cost, day, created_at, batch_id,
                                 cache_write_tokens, cache_savings, attempt, worker_id, times, error)
             SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22
             WHERE {ending}"
        ))
        .bind(self.id)
        .bind(tenant)
        .bind(self.ask)
        .bind(self.user.as_deref())
        .bind(&self.provider)
        .bind(self.model.as_deref())
        .bind(&self.outcome)
        .bind(self.usage.input_tokens)
        .bind(self.usage.output_tokens)
        .bind(self.usage.cached_tokens)
        .bind(self.usage.reasoning_tokens)
        .bind(self.usage.estimated)
        .bind(self.cost_usd.map(units))
        .bind(now().date_naive().to_string())
        .bind(now())
        .bind(self.batch)
        .bind(self.usage.cache_write_tokens)
        .bind(self.cache_savings_usd.map(units))
        .bind(self.attempt)
        .bind(self.worker)
        .bind(Json(&self.times))
        .bind(self.error.as_deref())
    }
}

impl ChatTx<'_> {
    /// Records a call in the commit that ends the call's claim, which happens only once.
    pub fn record(&mut self, entry: &LedgerEntry) {
        let tenant = self.chat.key.tenant;
        self.write(entry.insert(tenant, "TRUE ON CONFLICT DO NOTHING"));
        for upsert in entry.add_to_spending(tenant) {
            self.write(upsert);
        }
    }
}

impl TenantStore<'_> {
    /// Records a call that has no commit of its own. It does nothing if the call is already recorded, or the
    /// tenant is gone.
    pub async fn record(&self, entry: &LedgerEntry) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let mut entry = entry.clone();
        // Erasing a user stops their calls, which then end up here.
        if let Some(user) = &entry.user
            && self.was_erased_during(entry.id, user, &mut tx).await?
        {
            entry.user = None;
            entry.error = None;
        }
        let ending = "EXISTS (SELECT 1 FROM tenants WHERE id = $2 AND name IS NOT NULL) ON CONFLICT DO NOTHING RETURNING 1";
        let is_new = entry.insert(self.tenant, ending).optional::<()>(&mut tx).await?.is_some();
        if is_new {
            for upsert in entry.add_to_spending(self.tenant) {
                upsert.run(&mut tx).await?;
            }
        }
        budgets::release(entry.id).run(&mut tx).await?;
        tx.commit().await
    }

    pub(crate) async fn batch_usage(&self, batch: BatchId) -> Result<UsageSum> {
        select_batch_usage(batch).one(self.db).await
    }

    /// Returns the total, and `limit` rows from `offset` on, grouped by day, provider, model and user.
    pub async fn usage(
        &self,
        filter: &UsageFilter<'_>,
        offset: i64,
        limit: i64,
    ) -> Result<(UsageSum, Vec<UsageRow>)> {
        let select = |columns: &str| {
            sql(format!(
                "SELECT {columns}{SUMS} FROM ledger WHERE tenant_id = $1 AND day >= $2 AND day <= $3"
            ))
            .bind(self.tenant)
            .bind(filter.from.to_string())
            .bind(filter.to.to_string())
            .then_if("AND end_user = ?", filter.user)
            .then_if("AND model = ?", filter.model)
            .then_if("AND ask_id = ?", filter.ask)
            .bulky()
        };
        let rows = select("day, provider, model, end_user, ")
            .then("GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3 NULLS FIRST, 4 NULLS FIRST LIMIT ?", limit)
            .then("OFFSET ?", offset);
        let total = select("").one(self.db).await?;
        let rows = rows.all(self.db).await?;
        Ok((total, rows))
    }
}
