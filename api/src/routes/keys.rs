//! A tenant's API keys. To rotate one, create another, switch to it, and revoke the first.

use askd_core::{
    KeyId, TenantId,
    model::{ApiKey, Page},
};
use axum::{Json, extract::State, http::StatusCode};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Admin,
    error::ApiResult,
    extract::{Body, Paging, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(create_key, list_keys)).routes(routes!(revoke_key))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyRequest {
    /// A note for yourself.
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct CreatedKey {
    #[serde(flatten)]
    key: ApiKey,
    /// Shown only here.
    api_key: String,
}

/// Create another key for a tenant.
#[utoipa::path(
    post, path = "/v1/tenants/{id}/keys", tag = "tenants", security(("admin" = [])),
    request_body = KeyRequest, responses((status = 201, body = CreatedKey)),
)]
async fn create_key(
    _: Admin,
    State(api): State<Api>,
    Path(id): Path<TenantId>,
    Body(request): Body<KeyRequest>,
) -> ApiResult<(StatusCode, Json<CreatedKey>)> {
    let new = api.core.store.tenant(id).create_key(request.name.as_deref()).await?;
    Ok((StatusCode::CREATED, Json(CreatedKey { key: new.key, api_key: new.secret.expose_secret().into() })))
}

/// List a tenant's keys, oldest first.
#[utoipa::path(
    get, path = "/v1/tenants/{id}/keys", tag = "tenants", security(("admin" = [])),
    params(Paging), responses((status = 200, body = Page<ApiKey>)),
)]
async fn list_keys(
    _: Admin,
    State(api): State<Api>,
    Path(id): Path<TenantId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<ApiKey>>> {
    let tenant = api.core.store.find_tenant(id).await?;
    Ok(Json(api.core.store.tenant(tenant.id).keys(paging.request()?).await?))
}

/// Revoke a key, with the tokens that it made and the sockets that either has open.
#[utoipa::path(
    delete, path = "/v1/tenants/{id}/keys/{key_id}", tag = "tenants", security(("admin" = [])),
    responses((status = 204)),
)]
async fn revoke_key(
    _: Admin,
    State(api): State<Api>,
    Path((id, key_id)): Path<(TenantId, KeyId)>,
) -> ApiResult<StatusCode> {
    api.core.tenants.revoke_key(id, key_id).await?;
    Ok(StatusCode::NO_CONTENT)
}
