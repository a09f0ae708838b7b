//! A tenant's own providers.

use askd_core::{
    Error, ProviderStatus, ProviderTest, ProviderUses,
    model::{Definition, Named, Page, ProviderSpec},
    outbound::Reach,
};
use axum::{Json, http::StatusCode};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::collections;
use crate::{
    Api,
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Body, Paging, Patch, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_providers))
        .routes(routes!(put_provider, get_provider, update_provider, delete_provider))
        .routes(routes!(list_provider_statuses))
        .routes(routes!(test_provider))
        .routes(routes!(get_provider_uses))
}

/// Create or replace a provider.
#[utoipa::path(
    put, path = "/v1/providers/{name}", tag = "providers", security(("key" = [])),
    request_body = ProviderSpec, responses((status = 200, body = Named<ProviderSpec>)),
)]
async fn put_provider(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(spec): Body<ProviderSpec>,
) -> ApiResult<Json<Named<ProviderSpec>>> {
    let spec = within_reach(&caller, spec)?;
    let provider = caller.store().put_definition(&name, spec).await?;
    caller.core.providers.apply_limits(caller.tenant.id, &provider).await;
    Ok(Json(provider))
}

/// Change a provider.
///
/// Takes any of the fields that `PUT` does. A new `base_url` takes `api_key` again.
#[utoipa::path(
    patch, path = "/v1/providers/{name}", tag = "providers", security(("key" = [])),
    request_body = Object, responses((status = 200, body = Named<ProviderSpec>)),
)]
async fn update_provider(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<Named<ProviderSpec>>> {
    let change = |spec| within_reach(&caller, collections::patched(spec, &patch)?);
    let provider = caller.store().update_definition(&name, change).await?;
    caller.core.providers.apply_limits(caller.tenant.id, &provider).await;
    Ok(Json(provider))
}

/// List the tenant's providers, by name.
#[utoipa::path(
    get, path = "/v1/providers", tag = "providers", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Named<ProviderSpec>>)),
)]
async fn list_providers(
    Owner(caller): Owner,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Named<ProviderSpec>>>> {
    Ok(Json(caller.store().definitions(paging.request()?).await?))
}

/// Read a provider, without its key.
#[utoipa::path(
    get, path = "/v1/providers/{name}", tag = "providers", security(("key" = [])),
    responses((status = 200, body = Named<ProviderSpec>)),
)]
async fn get_provider(
    Owner(caller): Owner,
    Path(name): Path<String>,
) -> ApiResult<Json<Named<ProviderSpec>>> {
    collections::get(&caller, &name).await.map(Json)
}

/// Delete a provider. Chats that name it can be read, but not asked.
#[utoipa::path(delete, path = "/v1/providers/{name}", tag = "providers", security(("key" = [])), responses((status = 204)))]
async fn delete_provider(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<StatusCode> {
    caller.core.providers.delete(caller.tenant.id, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List every provider that the tenant can use, the server's too, with the default and each one's last error.
#[utoipa::path(
    get, path = "/v1/provider_statuses", tag = "providers", security(("key" = [])),
    responses((status = 200, body = Page<ProviderStatus>)),
)]
async fn list_provider_statuses(Owner(caller): Owner) -> ApiResult<Json<Page<ProviderStatus>>> {
    Ok(Json(Page { data: caller.core.providers.statuses(&caller.tenant).await?, next_cursor: None }))
}

/// Try a provider with a call of a few tokens. One with no default model is asked for its list of models.
#[utoipa::path(
    post, path = "/v1/providers/{name}/test", tag = "providers", security(("key" = [])),
    responses((status = 200, body = ProviderTest)),
)]
async fn test_provider(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<ProviderTest>> {
    Ok(Json(caller.core.providers.test(&caller.tenant, &caller.core.planner, &name).await?))
}

/// See what uses a provider, before deleting it.
#[utoipa::path(
    get, path = "/v1/providers/{name}/uses", tag = "providers", security(("key" = [])),
    responses((status = 200, body = ProviderUses)),
)]
async fn get_provider_uses(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<ProviderUses>> {
    Ok(Json(caller.core.providers.uses(&caller.tenant, &name).await?))
}

fn within_reach(caller: &Caller, spec: ProviderSpec) -> Result<ProviderSpec, Error> {
    if let Some(url) = spec.destination() {
        caller.core.outbound.check(Reach::of(&caller.tenant), "base_url", &url)?;
    }
    if let Some(url) = spec.service_account()?.as_ref().and_then(|account| account.token_url()) {
        caller.core.outbound.check(Reach::of(&caller.tenant), "credentials.token_uri", url)?;
    }
    Ok(spec)
}
