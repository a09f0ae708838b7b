//! The model registry.

use askd_core::{Model, Refreshed, model::Page};
use askd_llm::Capability;
use axum::Json;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Owner,
    error::ApiResult,
    extract::{Body, Paging, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(list_models)).routes(routes!(refresh_models))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ModelQuery {
    /// The name of a provider, or of a vendor.
    provider: Option<String>,
    capability: Option<Capability>,
    /// True for only the models that the tenant has a provider for.
    available: Option<bool>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List models, by provider and id.
#[utoipa::path(
    get, path = "/v1/models", tag = "models", security(("key" = [])),
    params(ModelQuery), responses((status = 200, body = Page<Model>)),
)]
async fn list_models(Owner(caller): Owner, Query(query): Query<ModelQuery>) -> ApiResult<Json<Page<Model>>> {
    let page = Paging { limit: query.limit, cursor: query.cursor }.request::<u32>()?;
    let models =
        caller.core.providers.models(&caller.tenant, &caller.core.planner).await?.into_iter().filter(
            |model| {
                query
                    .provider
                    .as_ref()
                    .is_none_or(|name| *name == model.provider || name == model.kind.vendor().name)
                    && query.capability.is_none_or(|wanted| {
                        model.facts.capabilities.iter().flatten().any(|&has| has == wanted)
                    })
                    && query.available.is_none_or(|wanted| wanted == model.available)
            },
        );
    let offset = page.after.unwrap_or(0) as usize;
    let models = models.skip(offset).take(page.limit + 1).collect();
    Ok(Json(page.page_by_offset(models)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RefreshRequest {
    /// All the tenant's providers if absent.
    provider: Option<String>,
}

/// Add the models that providers list themselves. A provider that fails is reported, and stops no other.
#[utoipa::path(
    post, path = "/v1/models/refresh", tag = "models", security(("key" = [])),
    request_body = RefreshRequest, responses((status = 200, body = Page<Refreshed>)),
)]
async fn refresh_models(
    Owner(caller): Owner,
    Body(request): Body<RefreshRequest>,
) -> ApiResult<Json<Page<Refreshed>>> {
    let data = caller.core.providers.refresh_models(&caller.tenant, request.provider.as_deref()).await?;
    Ok(Json(Page { data, next_cursor: None }))
}
