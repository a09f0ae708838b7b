//! The counts behind the overview. Each is for one tenant or, without one, for the whole deployment.

use super::{
    Store,
    ask_search::{FoundAsk, read_asks},
    calls::error_of,
};
use crate::{
    AskId, ClaimId, Result, TenantId,
    db::{FromRow, Json, Row, sql},
    model::{CallError, CallTimes, Timestamp},
};

/// As an expression the tenant can use no index. Those by tenant have all its rows, and others only the few that are wanted.
const OF_TENANT: &str = "AND COALESCE(tenant_id, tenant_id) = ?";
/// Only this many of the latest failed calls are counted, and this many of the latest calls are timed.
const FAILURES_READ: i64 = 50_000;
const CALLS_TIMED: i64 = 2000;
const MAX_ROWS: i64 = 50;

/// The calls to one provider that failed in one way.
pub(crate) struct FailedCalls {
    pub tenant_name: Option<String>,
    pub provider: String,
    pub count: i64,
    pub last_at: Timestamp,
    /// This is the latest one's.
    pub error: Option<CallError>,
}

impl FromRow for FailedCalls {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            tenant_name: row.get("name")?,
            provider: row.get("provider")?,
            count: row.get("count")?,
            last_at: row.get("created_at")?,
            error: error_of(row.get("outcome")?, row.get("error")?),
        })
    }
}

impl Store {
    /// Counts the asks that were posted in a period, and those of them that have failed.
    pub(crate) async fn count_asks(
        &self,
        tenant: Option<TenantId>,
        from: Timestamp,
        until: Timestamp,
    ) -> Result<(i64, i64)> {
        let tenants = if tenant.is_some() { "= $3" } else { "IN (SELECT id FROM tenants)" };
        let asks = format!(
            "SELECT COUNT(*) FROM asks WHERE tenant_id {tenants} AND id >= $1 AND id < $2 AND task IS NULL"
        );
        let counts = sql(format!("SELECT ({asks}), ({asks} AND status = 'failed')"))
            .bind(AskId::first_at(from))
            .bind(AskId::first_at(until));
        counts.then_if("", tenant).bulky().one(&self.db).await
    }

    pub(crate) async fn failed_calls(
        &self,
        tenant: Option<TenantId>,
        since: Timestamp,
    ) -> Result<Vec<FailedCalls>> {
        let select = sql("SELECT t.name, l.* FROM tenants t JOIN (
                              SELECT l.*, COUNT(*) OVER (PARTITION BY tenant_id, provider, outcome) AS count,
                                     ROW_NUMBER() OVER (PARTITION BY tenant_id, provider, outcome ORDER BY id DESC) AS place
                              FROM (SELECT id, tenant_id, provider, outcome, error, created_at FROM ledger
                                    WHERE outcome NOT IN ('completed', 'cancelled', 'interrupted') AND id >= $1");
        let select = select
            .bind(ClaimId::first_at(since))
            .then_if(OF_TENANT, tenant)
            .then("ORDER BY id DESC LIMIT ?) l) l ON l.tenant_id = t.id WHERE place = 1", FAILURES_READ)
            .then("ORDER BY count DESC LIMIT ?", MAX_ROWS);
        select.bulky().all(&self.db).await
    }

    pub(crate) async fn latest_call_times(
        &self,
        tenant: Option<TenantId>,
        since: Timestamp,
    ) -> Result<Vec<(String, CallTimes)>> {
        let select = match tenant {
            Some(tenant) => sql("SELECT provider, times FROM ledger WHERE ask_id >= $1 AND tenant_id = $2 ORDER BY ask_id DESC")
                .bind(AskId::first_at(since))
                .bind(tenant),
            None => sql("SELECT provider, times FROM ledger WHERE id >= $1 ORDER BY id DESC").bind(ClaimId::first_at(since)),
        };
        let rows: Vec<(String, Option<Json<CallTimes>>)> =
            select.then("LIMIT ?", CALLS_TIMED).bulky().all(&self.db).await?;
        Ok(rows.into_iter().filter_map(|(provider, times)| Some((provider, times?.0))).collect())
    }

    /// Returns the running ask whose step began first.
    pub(crate) async fn oldest_running_ask(&self, tenant: Option<TenantId>) -> Result<Option<FoundAsk>> {
        let select =
            sql("SELECT id FROM asks WHERE worker_id IN (SELECT id FROM workers)").then_if(OF_TENANT, tenant);
        let id: Option<(AskId,)> = select.and("ORDER BY claim_id LIMIT 1").bulky().optional(&self.db).await?;
        Ok(read_asks(&self.db, &Vec::from_iter(id.map(|(id,)| id))).await?.pop())
    }

    /// Returns the longest lines in the queue: the first ask of each, and how many stand in it.
    pub(crate) async fn longest_lines(&self, tenant: Option<TenantId>) -> Result<Vec<(FoundAsk, i64)>> {
        let select = sql("SELECT id, count FROM (
                              SELECT id, COUNT(*) OVER (PARTITION BY tenant_id, provider, batch_id) AS count,
                                     ROW_NUMBER() OVER (PARTITION BY tenant_id, provider, batch_id ORDER BY run_at) AS place
                              FROM asks WHERE run_at >= $1");
        let select = select
            .bind(Timestamp::UNIX_EPOCH)
            .then_if(OF_TENANT, tenant)
            .then(") lines WHERE place = 1 ORDER BY count DESC LIMIT ?", MAX_ROWS);
        let lines: Vec<(AskId, i64)> = select.bulky().all(&self.db).await?;
        let firsts = read_asks(&self.db, &lines.iter().map(|&(id, _)| id).collect::<Vec<_>>()).await?;
        let count_of = |first: &FoundAsk| {
            lines.iter().find(|(id, _)| *id == first.ask.id).map_or(0, |&(_, count)| count)
        };
        Ok(firsts
            .into_iter()
            .map(|first| {
                let count = count_of(&first);
                (first, count)
            })
            .collect())
    }
}
