//! The model registry: which provider has a model, and what is known of it.
//!
//! Facts come in three layers: the vendor's, then what a refresh found, then the provider's own `models`.

use std::{sync::Arc, time::Duration};

use askd_llm::{Kind, ModelFacts, vendor_model, vendor_models};
use futures_util::future::{BoxFuture, try_join_all};
use moka::sync::Cache;

use super::{Provider, Providers};
use crate::{
    Error, Notice, Result, TenantId,
    model::{Fallback, Tenant},
    store::Models,
};

/// This ends every error about a model that nobody knows, so that a client with another remedy can give that instead.
pub const ASSUME_HINT: &str = "To use it anyway, set assume_model_exists.";
const FRESH_FOR: Duration = Duration::from_secs(30);
const NEAR_MATCHES: usize = 3;
/// A model that names no provider is looked for in the lists of this many.
const MAX_ASKED: usize = 12;

pub(crate) struct Registry {
    tenants: Cache<(TenantId, String), Arc<Models>>,
}

impl Default for Registry {
    fn default() -> Self {
        let by_size = |_: &_, models: &Arc<Models>| models.len() as u32 + 1;
        Self {
            tenants: Cache::builder().weigher(by_size).max_capacity(200_000).time_to_live(FRESH_FOR).build(),
        }
    }
}

impl Registry {
    pub fn forget_tenants(&self) {
        self.tenants.invalidate_all();
    }
}

pub(crate) struct Choice {
    pub provider: Provider,
    /// The id to send.
    pub model: Option<String>,
    pub facts: ModelFacts,
}

impl Providers {
    /// With `assume`, a model that nobody knows is added for the tenant instead of being refused.
    pub(crate) fn choose<'a>(
        &'a self,
        tenant: &'a Tenant,
        wanted: &'a Fallback,
        assume: bool,
    ) -> BoxFuture<'a, Result<Choice>> {
        Box::pin(async move {
            let provider = match (&wanted.provider, &wanted.model) {
                (Some(name), _) => self.named(tenant, name).await?,
                (None, None) => self.default_provider(tenant).await?,
                (None, Some(model)) => self.provider_of(tenant, model, assume).await?,
            };
            let Some(model) = wanted.model.as_deref().or(provider.spec.model()).map(String::from) else {
                return Ok(Choice { provider, model: None, facts: ModelFacts::default() });
            };
            let mut found = self.look_up(tenant.id, &provider, &model).await?;
            // The snapshot lacks most models for embeddings.
            let assume = assume || model.contains("embed");
            if found.is_none()
                && !provider.spec.kind.accepts_any_model()
                && provider.spec.model() != Some(&model)
            {
                // Another process may have added it a moment ago.
                self.registry.tenants.invalidate(&(tenant.id, provider.name.name().into()));
                found = self.look_up(tenant.id, &provider, &model).await?;
                if found.is_none() && !assume && self.discover(tenant, &provider, &model).await? {
                    found = self.look_up(tenant.id, &provider, &model).await?;
                }
                match (&found, assume) {
                    (Some(_), _) => {}
                    (None, true) => {
                        self.add_models(tenant.id, &provider, &[(model.clone(), ModelFacts::default())])
                            .await?
                    }
                    (None, false) => return Err(self.unknown_model(tenant.id, &[provider], &model).await?),
                }
            }
            let (model, facts) = found.unwrap_or((model, ModelFacts::default()));
            Ok(Choice { provider, model: Some(model), facts })
        })
    }

    /// Finds a provider that knows the model, or else the default one.
    async fn provider_of(&self, tenant: &Tenant, model: &str, assume: bool) -> Result<Provider> {
        let mut providers = self.usable_providers(tenant).await?;
        // A model's maker comes before those who only host it.
        providers.sort_by_key(|provider| {
            matches!(provider.spec.kind, Kind::Openrouter | Kind::Bedrock | Kind::Azure | Kind::Vertex)
        });
        for provider in &providers {
            if provider.spec.model() == Some(model)
                || self.look_up(tenant.id, provider, model).await?.is_some()
            {
                return Ok(provider.clone());
            }
        }
        let takes_it = |provider: &Provider| {
            provider.spec.kind != Kind::Echo && (assume || provider.spec.kind.accepts_any_model())
        };
        let takers: Vec<_> = providers.iter().filter(|provider| takes_it(provider)).collect();
        match (self.default_provider(tenant).await, &takers[..]) {
            (Ok(default), _) if takes_it(&default) => Ok(default),
            (_, [only]) => Ok((*only).clone()),
            (Err(error), _) if providers.is_empty() || !takers.is_empty() => Err(error),
            _ => self.provider_that_lists(tenant, &providers, model).await,
        }
    }

    async fn provider_that_lists(
        &self,
        tenant: &Tenant,
        providers: &[Provider],
        model: &str,
    ) -> Result<Provider> {
        let asked = || providers.iter().filter(|provider| provider.spec.kind.is_hosted()).take(MAX_ASKED);
        let answers = try_join_all(asked().map(|provider| self.discover(tenant, provider, model))).await?;
        match asked().zip(answers).find(|&(_, lists_it)| lists_it) {
            Some((provider, _)) => Ok(provider.clone()),
            None => Err(self.unknown_model(tenant.id, providers, model).await?),
        }
    }

    async fn look_up(
        &self,
        tenant: TenantId,
        provider: &Provider,
        model: &str,
    ) -> Result<Option<(String, ModelFacts)>> {
        let spec = &provider.spec;
        let vendors = vendor_models(spec.kind);
        let (id, base) = match vendors.get(model) {
            Some(facts) => (model.into(), Some(facts)),
            None => askd_llm::hosted_id(spec.kind, spec.region(), model, vendors)
                .map_or((model.into(), None), |(id, facts)| (id, Some(facts))),
        };
        let found = self.tenant_models(tenant, provider).await?;
        // An id that the provider itself lists, or that its owner wrote down, is sent as it is.
        let id = if found.contains_key(model) || spec.models.contains_key(model) { model.into() } else { id };
        let layers = [spec.models.get(&id), found.get(&id), base].into_iter().flatten().cloned();
        Ok(layers.reduce(ModelFacts::over).map(|facts| (id, over_base_model(spec.kind, facts))))
    }

    async fn unknown_model(&self, tenant: TenantId, providers: &[Provider], model: &str) -> Result<Error> {
        for kind in Kind::hosted().filter(|&kind| providers.iter().all(|provider| provider.spec.kind != kind))
        {
            if vendor_models(kind).contains_key(model) {
                let vendor = kind.vendor().name;
                return Ok(Error::Invalid(format!(
                    "model: `{model}` needs a provider of kind {vendor}. {ASSUME_HINT}"
                )));
            }
        }
        let mut known = Vec::new();
        for provider in providers {
            known.extend(
                self.all_models(tenant, provider)
                    .await?
                    .into_keys()
                    .map(|id| (strsim::normalized_damerau_levenshtein(&id, model), id)),
            );
        }
        known.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut near: Vec<_> = known.into_iter().map(|(_, id)| id).collect();
        near.dedup();
        near.truncate(NEAR_MATCHES);
        let near =
            if near.is_empty() { String::new() } else { format!(" The nearest are {}.", near.join(", ")) };
        Ok(Error::Invalid(format!("model: `{model}` is not in the registry.{near} {ASSUME_HINT}")))
    }

    pub(super) async fn all_models(&self, tenant: TenantId, provider: &Provider) -> Result<Models> {
        let mut all = vendor_models(provider.spec.kind).clone();
        for (id, facts) in self.tenant_models(tenant, provider).await?.iter().chain(&provider.spec.models) {
            let base = all.remove(id).unwrap_or_default();
            all.insert(id.clone(), over_base_model(provider.spec.kind, facts.clone().over(base)));
        }
        if let Some(default) = provider.spec.model() {
            all.entry(default.into()).or_default();
        }
        Ok(all)
    }

    pub(super) async fn add_models(
        &self,
        tenant: TenantId,
        provider: &Provider,
        models: &[(String, ModelFacts)],
    ) -> Result<()> {
        self.store.tenant(tenant).add_models(provider.name.name(), models).await?;
        self.notices.send(Notice::ModelsChanged).await;
        Ok(())
    }

    async fn tenant_models(&self, tenant: TenantId, provider: &Provider) -> Result<Arc<Models>> {
        let key = (tenant, provider.name.name().into());
        if let Some(models) = self.registry.tenants.get(&key) {
            return Ok(models);
        }
        let models = Arc::new(self.store.tenant(tenant).models(&key.1).await?);
        self.registry.tenants.insert(key, models.clone());
        Ok(models)
    }
}

/// Fills in the facts of a deployment from the vendor's model that its owner says is behind it.
fn over_base_model(kind: Kind, facts: ModelFacts) -> ModelFacts {
    let base = facts.base_model.as_deref().and_then(|id| {
        let mut vendors = [kind].into_iter().chain(Kind::hosted());
        vendors.find_map(|vendor| vendor_model(vendor, id))
    });
    facts.over(base.cloned().unwrap_or_default())
}
