//! Sends webhooks' deliveries. Every worker does, beside its asks and in none of their slots.

use std::{collections::HashMap, sync::Arc, time::Duration};

use askd_core::{
    Core, Error, Result, TenantId,
    model::{Timestamp, WebhookSpec, now},
    outbound::Reach,
    store::DueDelivery,
};
use rand::seq::SliceRandom;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use crate::{Worker, signed_post, upkeep::log_failure};

const REPLY_TIME: Duration = Duration::from_secs(10);
/// A delivery whose worker has said nothing for this long is sent again.
const ATTEMPT_TIME: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// One worker has at most this many posts under way to one webhook, and in all. So it takes over a hundred
/// hanging receivers to hold up another.
const POSTS_PER_WEBHOOK: usize = 16;
const POSTS_IN_ALL: usize = 2048;
/// After a failure a webhook is left alone for this long, so that a dead one's backlog costs little.
const REST: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(20);
const IDLE_PAUSE: Duration = Duration::from_millis(500);

type WebhookKey = (TenantId, String);

#[derive(Default)]
struct Sender {
    /// Each gives its webhook, and whether it was delivered.
    posts: JoinSet<(WebhookKey, bool)>,
    under_way: HashMap<WebhookKey, usize>,
    resting: HashMap<WebhookKey, Instant>,
}

pub async fn deliver_all(worker: Arc<Worker>) {
    let mut sender = Sender::default();
    loop {
        sender.gather_ended();
        let mut due = log_failure(worker.core.store.webhooks_with_due_deliveries().await).unwrap_or_default();
        due.retain(|webhook| !sender.resting.contains_key(webhook));
        due.shuffle(&mut rand::rng());
        let mut started = 0;
        for webhook in due {
            started += log_failure(sender.start_posts(&worker.core, webhook).await).unwrap_or(0);
        }
        sleep(PAUSE).await;
        if started == 0 {
            tokio::select! {
                _ = timeout(IDLE_PAUSE, worker.wakeups.delivery_added.notified()) => {}
                Some(Ok(ended)) = sender.posts.join_next() => sender.post_ended(ended),
            }
        }
    }
}

impl Sender {
    fn gather_ended(&mut self) {
        while let Some(Ok(ended)) = self.posts.try_join_next() {
            self.post_ended(ended);
        }
        self.under_way.retain(|_, posts| *posts > 0);
        self.resting.retain(|_, until| Instant::now() < *until);
    }

    fn post_ended(&mut self, (webhook, is_delivered): (WebhookKey, bool)) {
        self.under_way.entry(webhook.clone()).and_modify(|posts| *posts -= 1);
        if !is_delivered {
            self.resting.entry(webhook).or_insert_with(|| Instant::now() + REST);
        }
    }

    /// Returns how many it has started.
    async fn start_posts(&mut self, core: &Core, webhook: WebhookKey) -> Result<usize> {
        let under_way = self.under_way.entry(webhook.clone()).or_default();
        let room = (POSTS_PER_WEBHOOK - *under_way).min(POSTS_IN_ALL - self.posts.len());
        if room == 0 {
            return Ok(0);
        }
        let (tenant, name) = &webhook;
        let reach = Reach::of(&*core.directory.tenant(*tenant).await?);
        let store = core.store.tenant(*tenant);
        let spec = store.definition::<WebhookSpec>(name).await?.ok_or(Error::NotFound("webhook"))?.spec;
        let due = store.take_due_deliveries(name, room, now() + ATTEMPT_TIME).await?;
        let started = due.len();
        *under_way += started;
        for delivery in due {
            let (core, webhook, spec) = (core.clone(), webhook.clone(), spec.clone());
            self.posts.spawn(async move {
                let is_delivered = attempt(&core, webhook.0, reach, &spec, &delivery).await;
                (webhook, is_delivered)
            });
        }
        Ok(started)
    }
}

async fn attempt(
    core: &Core,
    tenant: TenantId,
    reach: Reach,
    spec: &WebhookSpec,
    delivery: &DueDelivery,
) -> bool {
    let (status, error) = match post(core, reach, spec, delivery).await {
        Ok(status) if status.is_success() => (Some(status), None),
        Ok(status) => (Some(status), Some(format!("the receiver answered {status}"))),
        Err(why) => (None, Some(why)),
    };
    let next_attempt_at = error.as_ref().and_then(|_| next_attempt(delivery));
    let outcome = match (&error, next_attempt_at) {
        (None, _) => "delivered",
        (Some(_), Some(_)) => "retried",
        (Some(_), None) => "failed",
    };
    metrics::counter!("askd_webhook_attempts_total", "outcome" => outcome).increment(1);
    let status = status.map(|status| status.as_u16());
    log_failure(
        core.store.tenant(tenant).end_attempt(delivery, status, error.as_deref(), next_attempt_at).await,
    );
    error.is_none()
}

async fn post(
    core: &Core,
    reach: Reach,
    spec: &WebhookSpec,
    delivery: &DueDelivery,
) -> Result<reqwest::StatusCode, String> {
    let client = core.outbound.client(reach, &spec.url, REPLY_TIME).map_err(Error::for_tenant)?;
    let key = spec.signing_key().map_err(Error::for_tenant)?;
    let id = delivery.id.to_string();
    let reply =
        timeout(REPLY_TIME, signed_post::post(&client, &spec.url, &key, &id, delivery.body.clone())).await;
    let reply = reply.map_err(|_| format!("there was no reply in {} seconds", REPLY_TIME.as_secs()))?;
    let reply = reply.map_err(|error| {
        format!("the receiver could not be reached: {}", askd_llm::root_cause(&error.without_url()))
    })?;
    Ok(reply.status())
}

/// Each pause is about three times the one before. The last attempt is made when the time is up.
fn next_attempt(delivery: &DueDelivery) -> Option<Timestamp> {
    let pause = if delivery.attempts == 1 {
        FIRST_RETRY
    } else {
        (delivery.age() * 2).clamp(FIRST_RETRY, LONGEST_RETRY)
    };
    let next = now() + pause.mul_f64(rand::random_range(0.8..1.0));
    (now() < delivery.give_up_at).then_some(next.min(delivery.give_up_at))
}

/// Keeps each webhook's backlog and history within their bounds.
pub async fn trim_all(core: &Core) -> Result<()> {
    for (tenant, webhook) in core.store.webhooks_with_deliveries().await? {
        let dropped = core.store.tenant(tenant).trim_deliveries(&webhook).await?;
        if dropped > 0 {
            tracing::warn!(%tenant, webhook, dropped, "a webhook's backlog is full, so its oldest deliveries were given up");
        }
    }
    Ok(())
}
