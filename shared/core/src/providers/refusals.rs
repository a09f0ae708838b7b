//! Remembers what providers have refused, so that only the first call pays for finding out.
//!
//! Each tenant learns for itself, also on the server's providers, so that none can change another's requests.

use std::sync::Arc;

use askd_llm::{Refusal, Scope};
use base64::{Engine, prelude::BASE64_STANDARD};
use moka::sync::Cache;

use super::Providers;
use crate::{Notice, Plan, Result, TenantId, secrets, tenants::FRESH_FOR};

const MAX_CACHED: u64 = 200_000;

type Known = Arc<Vec<(String, Refusal)>>;

#[derive(Clone)]
pub(crate) struct RefusalCache(Cache<TenantId, Known>);

impl Default for RefusalCache {
    fn default() -> Self {
        let by_size = |_: &_, known: &Known| known.len() as u32 + 1;
        Self(Cache::builder().weigher(by_size).max_capacity(MAX_CACHED).time_to_live(FRESH_FOR).build())
    }
}

impl RefusalCache {
    pub fn forget(&self, tenant: TenantId) {
        self.0.invalidate(&tenant);
    }
}

impl Providers {
    /// Returns what the plan's model is known to refuse.
    pub async fn refusals(&self, tenant: TenantId, plan: &Plan) -> Result<Vec<Refusal>> {
        let known = match self.refusals.0.get(&tenant) {
            Some(known) => known,
            None => {
                let known = Arc::new(self.store.tenant(tenant).refusals().await?);
                self.refusals.0.insert(tenant, known.clone());
                known
            }
        };
        if known.is_empty() {
            return Ok(Vec::new());
        }
        let target = target_of(plan);
        Ok(known.iter().filter(|(of, _)| *of == target).map(|(_, refusal)| *refusal).collect())
    }

    /// Call this once a request without the refused features has been answered, which proves that they were the
    /// cause. A failure here costs only one more refusal, so it is logged and not returned.
    pub async fn remember_refusals(&self, tenant: TenantId, plan: &Plan, refusals: &[Refusal]) {
        for refusal in refusals.iter().filter(|refusal| refusal.scope != Scope::Conversation) {
            if let Err(error) = self.remember(tenant, plan, refusal).await {
                tracing::warn!("could not store what the provider {} refuses: {error}", plan.provider.name());
            }
        }
    }

    async fn remember(&self, tenant: TenantId, plan: &Plan, refusal: &Refusal) -> Result<()> {
        if !self.refusals(tenant, plan).await?.contains(refusal) {
            self.store.tenant(tenant).add_refusal(&target_of(plan), refusal).await?;
            self.notices.send(Notice::TenantChanged(tenant)).await;
        }
        Ok(())
    }
}

fn target_of(plan: &Plan) -> String {
    let target = (plan.provider.to_string(), &plan.endpoint.base_url, &plan.model);
    BASE64_STANDARD.encode(secrets::hash(crate::to_json(&target).as_bytes()))
}
