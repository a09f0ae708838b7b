//! Health, readiness and metrics.

use std::time::Duration;

use askd_core::Error;
use axum::{Json, extract::State, http::header, response::IntoResponse};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{Api, auth::Admin, error::ApiResult};

const READY_TIMEOUT: Duration = Duration::from_secs(3);

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(health)).routes(routes!(readiness)).routes(routes!(read_metrics))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

/// Whether the process is alive.
#[utoipa::path(get, path = "/healthz", tag = "operations", responses((status = 200, body = Health)))]
async fn health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Whether the database and Redis answer, and the process is not stopping.
///
/// If not, the reply is a 503 that names the cause.
#[utoipa::path(get, path = "/readyz", tag = "operations", responses((status = 200, body = Health)))]
async fn readiness(State(api): State<Api>) -> ApiResult<Json<Health>> {
    let unavailable = |service, cause: &str| Error::Unavailable { service, cause: cause.into() };
    if api.stopping.is_cancelled() {
        // A client is told the service and not the cause, so here the name says both.
        return Err(unavailable("this process, which is stopping,", "it was told to stop").into());
    }
    timeout(READY_TIMEOUT, api.core.store.ping())
        .await
        .map_err(|_| unavailable("the database", "no answer"))??;
    api.core.ping_redis().await.transpose()?;
    Ok(Json(Health { status: "ready" }))
}

/// Metrics, in Prometheus's text format.
#[utoipa::path(
    get, path = "/metrics", tag = "operations", security(("admin" = [])),
    responses((status = 200, body = String, content_type = "text/plain")),
)]
async fn read_metrics(_: Admin, State(api): State<Api>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], api.metrics.render(&api.core).await)
}
