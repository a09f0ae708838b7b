//! The list of models that a tenant sees, and refreshing it from the providers' own lists.

use std::collections::HashMap;

use askd_llm::{Kind, ModelFacts};
use futures_util::{StreamExt, TryStreamExt, future::BoxFuture, stream};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Provider, Providers};
use crate::{
    Error, Planner, Result,
    model::{ChatSpec, Tenant},
};

/// Chats are counted for this many different choices of provider and model.
const MAX_COUNTED_CHOICES: usize = 500;

#[derive(Debug, Serialize, ToSchema)]
pub struct Model {
    pub id: String,
    pub provider: String,
    pub kind: Kind,
    #[serde(flatten)]
    pub facts: ModelFacts,
    /// False for a vendor's model if the tenant has no provider of that vendor.
    pub available: bool,
    /// How many of the tenant's chats use it.
    pub chats: i64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Refreshed {
    pub provider: String,
    /// How many models it listed.
    pub models: usize,
    pub error: Option<String>,
}

impl Providers {
    /// Lists every model of the tenant's providers, and of the vendors that it has none of, by provider and id.
    /// `planner` tells which model each chat comes to, so that they can be counted.
    pub fn models<'a>(
        &'a self,
        tenant: &'a Tenant,
        planner: &'a Planner,
    ) -> BoxFuture<'a, Result<Vec<Model>>> {
        Box::pin(async move {
            let providers = self.usable_providers(tenant).await?;
            let mut chats = self.chats_by_model(tenant, planner).await?;
            let mut lists = Vec::new();
            for provider in &providers {
                let mut list = self.all_models(tenant.id, provider).await?;
                // A server that accepts any id lists none, so the ids that chats use are added.
                for (_, id) in chats.keys().filter(|(name, _)| name == provider.name.name()) {
                    list.entry(id.clone()).or_default();
                }
                lists.push((provider.name.name(), provider.spec.kind, true, list));
            }
            for kind in Kind::hosted() {
                let name = kind.vendor().name;
                if !providers
                    .iter()
                    .any(|provider| provider.spec.kind == kind || provider.name.name() == name)
                {
                    lists.push((name, kind, false, askd_llm::vendor_models(kind).clone()));
                }
            }
            let mut models = Vec::new();
            for (provider, kind, available, list) in lists {
                for (id, facts) in list {
                    let chats = chats.remove(&(provider.into(), id.clone())).unwrap_or(0);
                    models.push(Model { id, provider: provider.into(), kind, facts, available, chats });
                }
            }
            models.sort_by(|a, b| (&a.provider, &a.id).cmp(&(&b.provider, &b.id)));
            Ok(models)
        })
    }

    /// Asks one provider, or all, for their own lists.
    pub fn refresh_models<'a>(
        &'a self,
        tenant: &'a Tenant,
        only: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Vec<Refreshed>>> {
        Box::pin(async move {
            let providers = match only {
                Some(name) => vec![self.named(tenant, name).await?],
                None => self.usable_providers(tenant).await?,
            };
            let refresh = |provider: Provider| async move {
                let listed = async {
                    let models = self.fetch_list(tenant, &provider).await?;
                    self.add_models(tenant.id, &provider, &models).await?;
                    Ok(models.len())
                };
                let provider = provider.name.name().into();
                match listed.await {
                    Ok(models) => Ok(Refreshed { provider, models, error: None }),
                    Err(Error::Invalid(why)) => Ok(Refreshed { provider, models: 0, error: Some(why) }),
                    Err(error) => Err(error),
                }
            };
            stream::iter(providers).map(refresh).buffered(4).try_collect().await
        })
    }

    async fn chats_by_model(
        &self,
        tenant: &Tenant,
        planner: &Planner,
    ) -> Result<HashMap<(String, String), i64>> {
        let mut choices = HashMap::<_, i64>::new();
        for (assistant, settings, count) in self.store.tenant(tenant.id).chats_by_settings().await? {
            *choices.entry((assistant, settings.provider, settings.model)).or_default() += count;
        }
        let mut choices: Vec<_> = choices.into_iter().collect();
        choices.sort_by_key(|&(_, count)| -count);
        let mut counts = HashMap::new();
        for ((assistant, provider, model), count) in choices.into_iter().take(MAX_COUNTED_CHOICES) {
            let mut chat = ChatSpec { assistant, ..ChatSpec::default() };
            chat.settings.provider = provider;
            chat.settings.model = model;
            match planner.plan(tenant, &chat).await.map(|plan| (plan.provider, plan.model)) {
                Ok((provider, Some(model))) => {
                    *counts.entry((provider.name().into(), model)).or_default() += count
                }
                Ok(_) | Err(Error::Invalid(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(counts)
    }
}
