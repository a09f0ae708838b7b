//! The overview, for one tenant and for the whole deployment.

use askd_core::Overview;
use axum::{Json, extract::State};
use chrono::TimeDelta;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::{Admin, Owner},
    error::{ApiError, ApiResult},
    extract::Query,
};

const MAX_HOURS: u32 = 24;

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(get_overview)).routes(routes!(get_deployment_overview))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Window {
    /// How far to look back.
    #[param(minimum = 1, maximum = 24, default = 1)]
    hours: Option<u32>,
}

impl Window {
    fn length(&self) -> ApiResult<TimeDelta> {
        match self.hours.unwrap_or(1) {
            hours @ 1..=MAX_HOURS => Ok(TimeDelta::hours(hours.into())),
            _ => Err(ApiError::Malformed(format!("hours must be from 1 to {MAX_HOURS}"))),
        }
    }
}

/// Read the tenant's recent asks, failures and times, and what holds it back now.
#[utoipa::path(
    get, path = "/v1/overview", tag = "operations", security(("key" = [])),
    params(Window), responses((status = 200, body = Overview)),
)]
async fn get_overview(Owner(caller): Owner, Query(window): Query<Window>) -> ApiResult<Json<Overview>> {
    Ok(Json(caller.core.inspector.overview(Some(caller.tenant.id), window.length()?).await?))
}

/// Read the same for all tenants together.
#[utoipa::path(
    get, path = "/v1/deployment/overview", tag = "operations", security(("admin" = [])),
    params(Window), responses((status = 200, body = Overview)),
)]
async fn get_deployment_overview(
    _: Admin,
    State(api): State<Api>,
    Query(window): Query<Window>,
) -> ApiResult<Json<Overview>> {
    Ok(Json(api.core.inspector.overview(None, window.length()?).await?))
}
