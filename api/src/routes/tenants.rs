//! Tenants.

use askd_core::{
    KeyId, TenantId,
    model::{Page, Tenant, TenantSpec},
};
use axum::{Json, extract::State, http::StatusCode};
use secrecy::ExposeSecret;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::{Admin, Owner},
    error::ApiResult,
    extract::{Body, Paging, Patch, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(get_own_tenant))
        .routes(routes!(create_tenant, list_tenants))
        .routes(routes!(get_tenant, update_tenant, delete_tenant))
}

#[derive(Serialize, ToSchema)]
struct CreatedTenant {
    #[serde(flatten)]
    tenant: Tenant,
    /// Shown only here.
    api_key: String,
    key_id: KeyId,
}

/// Create a tenant, with its first key.
#[utoipa::path(
    post, path = "/v1/tenants", tag = "tenants", security(("admin" = [])),
    request_body = TenantSpec, responses((status = 201, body = CreatedTenant)),
)]
async fn create_tenant(
    _: Admin,
    State(api): State<Api>,
    Body(spec): Body<TenantSpec>,
) -> ApiResult<(StatusCode, Json<CreatedTenant>)> {
    let (tenant, new) = api.core.tenants.create(spec).await?;
    let created = CreatedTenant { tenant, api_key: new.secret.expose_secret().into(), key_id: new.key.id };
    Ok((StatusCode::CREATED, Json(created)))
}

/// List tenants, oldest first.
#[utoipa::path(
    get, path = "/v1/tenants", tag = "tenants", security(("admin" = [])),
    params(Paging), responses((status = 200, body = Page<Tenant>)),
)]
async fn list_tenants(
    _: Admin,
    State(api): State<Api>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Tenant>>> {
    Ok(Json(api.core.store.tenants(paging.request()?).await?))
}

/// Read a tenant.
#[utoipa::path(
    get, path = "/v1/tenants/{id}", tag = "tenants", security(("admin" = [])),
    responses((status = 200, body = Tenant)),
)]
async fn get_tenant(_: Admin, State(api): State<Api>, Path(id): Path<TenantId>) -> ApiResult<Json<Tenant>> {
    Ok(Json(api.core.store.find_tenant(id).await?))
}

/// Change a tenant.
///
/// Takes any of the fields that creation does. New limits apply to asks that are already waiting.
#[utoipa::path(
    patch, path = "/v1/tenants/{id}", tag = "tenants", security(("admin" = [])),
    request_body = Object, responses((status = 200, body = Tenant)),
)]
async fn update_tenant(
    _: Admin,
    State(api): State<Api>,
    Path(id): Path<TenantId>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<Tenant>> {
    Ok(Json(api.core.tenants.update(id, |spec| patch.apply(&spec)).await?))
}

/// Delete a tenant and everything that it has.
#[utoipa::path(delete, path = "/v1/tenants/{id}", tag = "tenants", security(("admin" = [])), responses((status = 204)))]
async fn delete_tenant(_: Admin, State(api): State<Api>, Path(id): Path<TenantId>) -> ApiResult<StatusCode> {
    api.core.tenants.delete(id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Read the tenant whose key this is, with its id and its limits.
#[utoipa::path(get, path = "/v1/tenant", tag = "tenants", security(("key" = [])), responses((status = 200, body = Tenant)))]
async fn get_own_tenant(Owner(caller): Owner) -> Json<Tenant> {
    Json(Tenant::clone(&caller.tenant))
}
