//! Works out what a queued ask waits for. Nothing stores that, so it is as of the moment of asking.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Inspector;
use crate::{
    Result,
    model::{AskStatus, Timestamp, now},
    queue::{Holder, Limit, Obstacle},
    store::FoundAsk,
    wire_name,
};

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct WaitingFor {
    pub reason: WaitReason,
    /// With the reason `limit`: whose and which, such as `tenant.concurrency` or `provider.tokens_per_minute`.
    pub limit: Option<String>,
    /// When that ends, if time ends it.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub until: Option<Timestamp>,
    /// The same in words, which follow "waiting for".
    pub message: String,
}

/// More may be added.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WaitReason {
    EarlierAsk,
    Limit,
    Cooling,
    Retry,
    Worker,
    /// The queue cannot be reached.
    Redis,
}

impl WaitingFor {
    fn new(reason: WaitReason, message: impl Into<String>) -> Self {
        Self { reason, limit: None, until: None, message: message.into() }
    }

    fn obstacle(Obstacle { holder, limit, opens_in }: Obstacle) -> Self {
        let until = opens_in.map(|time| now() + time);
        if limit == Limit::Cooling {
            return Self { until, ..Self::new(WaitReason::Cooling, "the provider to cool down after a 429") };
        }
        let (whose, name) = match holder {
            Holder::Tenant => ("tenant", wire_name(&limit)),
            Holder::User => ("tenant", "user_concurrency".into()),
            Holder::Batch => ("batch", wire_name(&limit)),
            Holder::Provider => ("provider", wire_name(&limit)),
        };
        let message = format!("room within the {whose}'s {name} limit");
        Self { limit: Some(format!("{whose}.{name}")), until, ..Self::new(WaitReason::Limit, message) }
    }

    fn budget(setting: &str) -> Self {
        let limit =
            setting.strip_prefix("limits.").map_or_else(|| setting.into(), |name| format!("tenant.{name}"));
        let message = format!("other calls to settle what they have reserved of {setting}");
        Self { limit: Some(limit), ..Self::new(WaitReason::Limit, message) }
    }
}

impl Inspector {
    pub(super) async fn waits_of(&self, asks: &[FoundAsk]) -> Result<Vec<Option<WaitingFor>>> {
        let mut in_queue: Vec<_> = asks.iter().filter_map(|found| found.runnable.clone()).collect();
        let has_workers = in_queue.is_empty() || !self.store.leased_workers().await?.is_empty();
        self.asks.gates_of(&mut in_queue).await?;
        let mut obstacles = self.asks.queue.obstacles(&in_queue).await.ok().map(Vec::into_iter);
        let wait_of = |found: &FoundAsk| {
            let Some(runnable) = &found.runnable else {
                let is_queued = found.ask.status == AskStatus::Queued;
                return is_queued
                    .then(|| WaitingFor::new(WaitReason::EarlierAsk, "an earlier ask in its chat"));
            };
            let Some(obstacles) = &mut obstacles else {
                return Some(WaitingFor::new(WaitReason::Redis, "Redis, which cannot be reached"));
            };
            Some(match (obstacles.next().flatten(), &found.awaited_budget) {
                _ if !has_workers => WaitingFor::new(WaitReason::Worker, "a worker, and none is running"),
                (_, Some(setting)) => WaitingFor::budget(setting),
                _ if runnable.run_at > now() => WaitingFor {
                    until: Some(runnable.run_at),
                    ..WaitingFor::new(WaitReason::Retry, "the time of its retry")
                },
                (Some(obstacle), _) => WaitingFor::obstacle(obstacle),
                (None, _) => WaitingFor::new(WaitReason::Worker, "a free worker"),
            })
        };
        Ok(asks.iter().map(wait_of).collect())
    }
}
