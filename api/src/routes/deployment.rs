//! The state of the whole deployment.

use askd_core::store::LiveWorker;
use axum::{Json, extract::State};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{Api, auth::Admin, error::ApiResult};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(get_deployment))
}

#[derive(Serialize, ToSchema)]
struct Deployment {
    /// Asks that could run now and have no worker.
    queue_depth: i64,
    /// How long the oldest of those has waited.
    queue_age_seconds: f64,
    workers: Vec<LiveWorker>,
}

/// Read the queue's depth, and which workers there are.
#[utoipa::path(
    get, path = "/v1/deployment", tag = "operations", security(("admin" = [])),
    responses((status = 200, body = Deployment)),
)]
async fn get_deployment(_: Admin, State(api): State<Api>) -> ApiResult<Json<Deployment>> {
    let backlog = api.core.store.backlog().await?;
    let workers = api.core.store.live_workers().await?;
    Ok(Json(Deployment { queue_depth: backlog.depth, queue_age_seconds: backlog.age_seconds(), workers }))
}
