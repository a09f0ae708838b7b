//! Tokens and cost.

use askd_core::{
    model::{Page, now},
    store::{UsageFilter, UsageRow, UsageSum},
};
use axum::Json;
use chrono::{Days, NaiveDate};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Owner,
    error::ApiResult,
    extract::{Paging, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(read_usage))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct UsageQuery {
    /// The first day, in UTC. By default 30 days before `to`.
    from: Option<NaiveDate>,
    /// The last day. By default today.
    to: Option<NaiveDate>,
    user: Option<String>,
    model: Option<String>,
    /// All the calls that one ask made.
    ask_id: Option<askd_core::AskId>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct UsageReport {
    #[serde(flatten)]
    rows: Page<UsageRow>,
    /// Over all pages.
    total: UsageSum,
}

/// Sum the calls to providers, by day, provider, model and user. Failed and cancelled calls count too.
#[utoipa::path(
    get, path = "/v1/usage", tag = "models", security(("key" = [])),
    params(UsageQuery), responses((status = 200, body = UsageReport)),
)]
async fn read_usage(Owner(caller): Owner, Query(query): Query<UsageQuery>) -> ApiResult<Json<UsageReport>> {
    let page = Paging { limit: query.limit, cursor: query.cursor }.request::<u32>()?;
    let to = query.to.unwrap_or(now().date_naive());
    let from = query.from.or(to.checked_sub_days(Days::new(30))).unwrap_or(to);
    let filter = UsageFilter {
        from,
        to,
        user: query.user.as_deref(),
        model: query.model.as_deref(),
        ask: query.ask_id,
    };
    let offset = page.after.unwrap_or(0);
    let (total, rows) = caller.store().usage(&filter, offset.into(), page.limit as i64 + 1).await?;
    Ok(Json(UsageReport { rows: page.page_by_offset(rows), total }))
}
