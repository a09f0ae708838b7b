//! A tenant's webhooks, and their deliveries.

use askd_core::{
    DeliveryId, Error,
    model::{Delivery, DeliveryStatus, Named, Page, WebhookSpec},
    outbound::Reach,
};
use axum::{Json, http::StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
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
        .routes(routes!(list_webhooks))
        .routes(routes!(put_webhook, get_webhook, update_webhook, delete_webhook))
        .routes(routes!(list_deliveries))
        .routes(routes!(get_delivery))
        .routes(routes!(retry_delivery))
}

#[derive(Serialize, ToSchema)]
struct SavedWebhook {
    #[serde(flatten)]
    webhook: Named<WebhookSpec>,
    /// There only if askd has just made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

/// Create or replace a webhook.
#[utoipa::path(
    put, path = "/v1/webhooks/{name}", tag = "webhooks", security(("key" = [])),
    request_body = WebhookSpec, responses((status = 200, body = SavedWebhook)),
)]
async fn put_webhook(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(mut spec): Body<WebhookSpec>,
) -> ApiResult<Json<SavedWebhook>> {
    let secret = complete(&caller, &mut spec)?;
    Ok(Json(SavedWebhook { webhook: caller.core.webhooks.put(caller.tenant.id, &name, spec).await?, secret }))
}

/// Change a webhook.
///
/// Takes any of the fields that `PUT` does. A new `url` takes `secret` again; null makes a new one. Pending
/// deliveries go to the new `url`.
#[utoipa::path(
    patch, path = "/v1/webhooks/{name}", tag = "webhooks", security(("key" = [])),
    request_body = Object, responses((status = 200, body = SavedWebhook)),
)]
async fn update_webhook(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<SavedWebhook>> {
    let mut secret = None;
    let change = |spec| {
        let mut spec = collections::patched(spec, &patch)?;
        secret = complete(&caller, &mut spec)?;
        Ok(spec)
    };
    let webhook = caller.core.webhooks.update(caller.tenant.id, &name, change).await?;
    Ok(Json(SavedWebhook { webhook, secret }))
}

/// List the tenant's webhooks, by name.
#[utoipa::path(
    get, path = "/v1/webhooks", tag = "webhooks", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Named<WebhookSpec>>)),
)]
async fn list_webhooks(
    Owner(caller): Owner,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Named<WebhookSpec>>>> {
    Ok(Json(caller.store().definitions(paging.request()?).await?))
}

/// Read a webhook, without its secret.
#[utoipa::path(
    get, path = "/v1/webhooks/{name}", tag = "webhooks", security(("key" = [])),
    responses((status = 200, body = Named<WebhookSpec>)),
)]
async fn get_webhook(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<Named<WebhookSpec>>> {
    collections::get(&caller, &name).await.map(Json)
}

/// Delete a webhook, with its deliveries.
#[utoipa::path(delete, path = "/v1/webhooks/{name}", tag = "webhooks", security(("key" = [])), responses((status = 204)))]
async fn delete_webhook(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<StatusCode> {
    caller.core.webhooks.delete(caller.tenant.id, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct DeliveryQuery {
    status: Option<DeliveryStatus>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List a webhook's recent deliveries, newest first.
#[utoipa::path(
    get, path = "/v1/webhooks/{name}/deliveries", tag = "webhooks", security(("key" = [])),
    params(DeliveryQuery), responses((status = 200, body = Page<Delivery>)),
)]
async fn list_deliveries(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Query(DeliveryQuery { status, limit, cursor }): Query<DeliveryQuery>,
) -> ApiResult<Json<Page<Delivery>>> {
    collections::get::<WebhookSpec>(&caller, &name).await?;
    Ok(Json(caller.store().deliveries(&name, status, Paging { limit, cursor }.request()?).await?))
}

/// Read a delivery, with its body.
#[utoipa::path(
    get, path = "/v1/webhooks/{name}/deliveries/{id}", tag = "webhooks", security(("key" = [])),
    responses((status = 200, body = Delivery)),
)]
async fn get_delivery(
    Owner(caller): Owner,
    Path((name, id)): Path<(String, DeliveryId)>,
) -> ApiResult<Json<Delivery>> {
    Ok(Json(caller.store().delivery(&name, id).await?))
}

/// Send a delivery again, with the same id and body.
#[utoipa::path(
    post, path = "/v1/webhooks/{name}/deliveries/{id}/retry", tag = "webhooks", security(("key" = [])),
    responses((status = 202, body = Delivery)),
)]
async fn retry_delivery(
    Owner(caller): Owner,
    Path((name, id)): Path<(String, DeliveryId)>,
) -> ApiResult<(StatusCode, Json<Delivery>)> {
    Ok((StatusCode::ACCEPTED, Json(caller.store().deliver_again(&name, id).await?)))
}

/// Checks the URL, and returns the secret if one had to be made.
fn complete(caller: &Caller, spec: &mut WebhookSpec) -> Result<Option<String>, Error> {
    caller.core.outbound.check(Reach::of(&caller.tenant), "url", &spec.url)?;
    Ok(spec.make_secret())
}
