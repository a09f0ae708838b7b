//! The figures that show trouble at a glance.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::Serialize;
use utoipa::ToSchema;

use super::{AskReport, Inspector, WaitReason, WaitingFor};
use crate::{
    Error, Result, TenantId,
    model::{Call, CallError, CallTimes, Timestamp, now},
};

const PERIODS: i32 = 24;

#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// The asks of chats and of stored responses, in 24 periods, oldest first.
    pub asks: Vec<AskCount>,
    /// For each provider, over the latest 2,000 calls.
    pub first_chunk: Vec<FirstChunkTimes>,
    /// The most common first, over the latest 50,000 failed calls.
    pub failures: Vec<FailureCount>,
    pub oldest_running: Option<OldestRunning>,
    /// The longest lines in the queue. One whose first ask has only just come is left out.
    pub held_back: Vec<HeldBack>,
    /// The tenants that have spent their monthly budget.
    pub spent_budgets: Vec<SpentBudget>,
}

#[derive(Serialize, ToSchema)]
pub struct AskCount {
    #[schema(value_type = String, format = DateTime)]
    from: Timestamp,
    posted: i64,
    failed: i64,
}

#[derive(Serialize, ToSchema)]
pub struct FirstChunkTimes {
    provider: String,
    calls: usize,
    median_seconds: f64,
    p95_seconds: f64,
}

#[derive(Serialize, ToSchema)]
pub struct FailureCount {
    tenant_name: Option<String>,
    provider: String,
    calls: i64,
    #[schema(value_type = String, format = DateTime)]
    last_at: Timestamp,
    /// The latest one's.
    error: Option<CallError>,
}

#[derive(Serialize, ToSchema)]
pub struct OldestRunning {
    /// Without its text.
    ask: AskReport,
    /// When its current step began.
    #[schema(value_type = String, format = DateTime)]
    since: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub struct HeldBack {
    tenant_name: Option<String>,
    provider: String,
    asks: i64,
    /// What the first of them waits for, and from when it could have run.
    waiting_for: WaitingFor,
    #[schema(value_type = String, format = DateTime)]
    since: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub struct SpentBudget {
    tenant_name: String,
    message: String,
}

impl Inspector {
    /// Without `tenant` it is for the whole deployment, and so quotes no message.
    pub async fn overview(&self, tenant: Option<TenantId>, window: TimeDelta) -> Result<Overview> {
        let since = now() - window;
        let period = window / PERIODS;
        let mut asks = Vec::new();
        for from in (0..PERIODS).map(|place| since + period * place) {
            let (posted, failed) = self.store.count_asks(tenant, from, from + period).await?;
            asks.push(AskCount { from, posted, failed });
        }
        let failures = self.store.failed_calls(tenant, since).await?.into_iter().map(|failed| {
            let call =
                Call { error: failed.error, ..Call::new(None, None, CallTimes::starting_at(failed.last_at)) };
            let error = if tenant.is_some() { call } else { call.without_text() }.error;
            FailureCount {
                tenant_name: failed.tenant_name,
                provider: failed.provider,
                calls: failed.count,
                last_at: failed.last_at,
                error,
            }
        });
        Ok(Overview {
            asks,
            failures: failures.collect(),
            first_chunk: first_chunk_times(self.store.latest_call_times(tenant, since).await?),
            oldest_running: self.oldest_running(tenant).await?,
            held_back: self.held_back(tenant).await?,
            spent_budgets: self.spent_budgets(tenant).await?,
        })
    }

    async fn oldest_running(&self, tenant: Option<TenantId>) -> Result<Option<OldestRunning>> {
        let Some(found) = self.store.oldest_running_ask(tenant).await? else { return Ok(None) };
        let since = found.claim.map(|(claim, _)| claim.id.time());
        let ask = self
            .reports(vec![found])
            .await?
            .pop()
            .map(|report| AskReport { ask: report.ask.without_text(), ..report });
        Ok(ask.zip(since).map(|(ask, since)| OldestRunning { ask, since }))
    }

    async fn held_back(&self, tenant: Option<TenantId>) -> Result<Vec<HeldBack>> {
        let (firsts, counts): (Vec<_>, Vec<_>) = self.store.longest_lines(tenant).await?.into_iter().unzip();
        let waits = self.waits_of(&firsts).await?;
        let lines = firsts.into_iter().zip(waits).zip(counts).filter_map(|((first, waiting_for), asks)| {
            let since = first.runnable?.run_at.min(now());
            Some(HeldBack {
                tenant_name: first.tenant_name,
                provider: first.provider,
                asks,
                waiting_for: waiting_for?,
                since,
            })
        });
        let is_passing_through = |line: &HeldBack| {
            line.waiting_for.reason == WaitReason::Worker && now() - line.since < TimeDelta::seconds(1)
        };
        Ok(lines.filter(|line| !is_passing_through(line)).collect())
    }

    async fn spent_budgets(&self, only: Option<TenantId>) -> Result<Vec<SpentBudget>> {
        let tenants = match only {
            Some(id) => vec![self.store.find_tenant(id).await?],
            None => self.store.tenants_with_budgets().await?,
        };
        let mut spent = Vec::new();
        for tenant in tenants {
            match self.asks.planner.check_budget(&tenant).await {
                Err(error @ Error::BudgetSpent(_)) => {
                    spent.push(SpentBudget { tenant_name: tenant.spec.name, message: error.to_string() })
                }
                other => other?,
            }
        }
        Ok(spent)
    }
}

fn first_chunk_times(calls: Vec<(String, CallTimes)>) -> Vec<FirstChunkTimes> {
    let mut by_provider = BTreeMap::<_, Vec<f64>>::new();
    for (provider, times) in calls {
        if let Some(seconds) = times.seconds_to_first_chunk() {
            by_provider.entry(provider).or_default().push(seconds);
        }
    }
    let summary = |(provider, mut seconds): (String, Vec<f64>)| {
        seconds.sort_by(f64::total_cmp);
        let calls = seconds.len();
        FirstChunkTimes {
            provider,
            calls,
            median_seconds: seconds[calls / 2],
            p95_seconds: seconds[calls * 95 / 100],
        }
    };
    by_provider.into_iter().map(summary).collect()
}
