//! Turns a commit's events into deliveries for the webhooks that want them.

use std::sync::{Arc, OnceLock};

use moka::sync::Cache;
use serde::Serialize;
use serde_json::json;

use super::{Store, TenantStore, chat_tx::ChatTx, deliveries, ledger::select_batch_usage};
use crate::{
    Result, TenantId,
    db::{Executor, Json, Sql, Tx, sql},
    model::{Batch, BatchReport, ChatKind, Event, WebhookEvent, WebhookSpec, now},
    tenants::FRESH_FOR,
};

const MAX_TENANTS: u64 = 100_000;

/// Each tenant's webhooks, remembered for a moment so that a commit costs no lookup. A notice makes every process
/// forget them at once.
#[derive(Clone)]
pub(crate) struct Subscriptions(Cache<TenantId, Arc<OnceLock<Vec<Subscription>>>>);

type Subscription = (String, Json<WebhookSpec>);

impl Default for Subscriptions {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(MAX_TENANTS).time_to_live(FRESH_FOR).build())
    }
}

impl Subscriptions {
    pub fn forget(&self, tenant: TenantId) {
        self.0.invalidate(&tenant);
    }
}

impl Store {
    pub(crate) fn subscriptions(&self) -> &Subscriptions {
        &self.subscriptions
    }
}

impl TenantStore<'_> {
    /// Says, without a lookup, whether a commit of a moment ago may have left a delivery.
    pub fn is_known_to_have_webhooks(&self) -> bool {
        let known = self.subscriptions.0.get(&self.tenant);
        known.is_some_and(|known| known.get().is_some_and(|webhooks| !webhooks.is_empty()))
    }

    /// Returns the names of the webhooks that want `event`.
    async fn subscribers(&self, event: WebhookEvent, executor: impl Executor) -> Result<Vec<String>> {
        // If the tenant is forgotten during the read, what was read goes into a cell that nobody uses any more.
        let cell = self.subscriptions.0.get_with(self.tenant, Arc::default);
        if cell.get().is_none() {
            let select =
                sql("SELECT name, body FROM definitions WHERE tenant_id = $1 AND collection = 'webhook'");
            let _ = cell.set(select.bind(self.tenant).all(executor).await?);
        }
        let wanting = cell.get().into_iter().flatten().filter(|(_, spec)| spec.0.events.contains(&event));
        Ok(wanting.map(|(name, _)| name.clone()).collect())
    }

    fn new_deliveries(
        &self,
        webhooks: Vec<String>,
        event: WebhookEvent,
        user: Option<&str>,
        data: &impl Serialize,
    ) -> Vec<Sql<'static>> {
        if webhooks.is_empty() {
            return Vec::new();
        }
        let body = json!({"type": event, "timestamp": now(), "data": data}).to_string();
        webhooks
            .iter()
            .map(|webhook| deliveries::insert(self.tenant, webhook, event, user, &body).into_owned())
            .collect()
    }

    /// Call this in the commit that gives `batch` a new status.
    pub(super) async fn add_batch_deliveries(&self, tx: &mut Tx, batch: &Batch) -> Result<()> {
        let Some(event) = WebhookEvent::of_batch(batch.status) else { return Ok(()) };
        let webhooks = self.subscribers(event, &mut *tx).await?;
        if webhooks.is_empty() {
            return Ok(());
        }
        let report = BatchReport::of(batch.clone(), select_batch_usage(batch.id).one(&mut *tx).await?);
        for insert in self.new_deliveries(webhooks, event, batch.spec.user.as_deref(), &report) {
            insert.run(&mut *tx).await?;
        }
        Ok(())
    }
}

impl ChatTx<'_> {
    pub(super) async fn add_deliveries(&mut self) -> Result<()> {
        // A task is reported by its batch, and a completion that is not stored must leave no copy behind.
        if matches!(self.chat.kind, ChatKind::Task | ChatKind::Ephemeral) {
            return Ok(());
        }
        let store = self.store;
        for place in 0..self.events.len() {
            let Event::AskUpdated { ask } = &self.events[place] else { continue };
            let Some(event) = WebhookEvent::of_ask(ask.status) else { continue };
            let webhooks = Box::pin(store.subscribers(event, &mut *self)).await?;
            let Event::AskUpdated { ask } = &self.events[place] else { continue };
            for insert in store.new_deliveries(webhooks, event, self.chat.spec.user.as_deref(), ask) {
                self.write(insert);
            }
        }
        Ok(())
    }
}
