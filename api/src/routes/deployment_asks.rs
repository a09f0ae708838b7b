//! Every tenant's asks, for the admin key. No route here shows what was said.

use askd_core::{
    AskId, AskReport, ChatKey, Error, KeyId, ReaderAuth,
    model::{Ask, Call, Page},
};
use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::asks::AskQuery;
use crate::{
    Api,
    auth::Admin,
    error::ApiResult,
    extract::{Paging, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_all_asks))
        .routes(routes!(get_any_ask))
        .routes(routes!(list_any_calls))
        .routes(routes!(cancel_any_ask))
        .routes(routes!(retry_any_ask))
}

fn without_text(report: AskReport) -> AskReport {
    AskReport { ask: report.ask.without_text(), ..report }
}

/// List the asks of all tenants, newest first.
#[utoipa::path(
    get, path = "/v1/deployment/asks", tag = "operations", security(("admin" = [])),
    params(AskQuery), responses((status = 200, body = Page<AskReport>)),
)]
async fn list_all_asks(
    _: Admin,
    State(api): State<Api>,
    Query(query): Query<AskQuery>,
) -> ApiResult<Json<Page<AskReport>>> {
    Ok(Json(api.core.inspector.find(&query.search(query.tenant_id), query.page()?).await?.map(without_text)))
}

#[derive(serde::Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct DetailsQuery {
    /// Taken as `/v1/asks/{id}` takes it. The admin key gets the details in any case.
    #[serde(rename = "details")]
    _details: Option<bool>,
}

/// Read any tenant's ask.
#[utoipa::path(
    get, path = "/v1/deployment/asks/{id}", tag = "operations", security(("admin" = [])),
    params(DetailsQuery), responses((status = 200, body = AskReport)),
)]
async fn get_any_ask(
    _: Admin,
    State(api): State<Api>,
    Path(id): Path<AskId>,
    _: Query<DetailsQuery>,
) -> ApiResult<Json<AskReport>> {
    Ok(Json(without_text(api.core.inspector.report(None, id).await?)))
}

/// List the calls of any tenant's ask.
#[utoipa::path(
    get, path = "/v1/deployment/asks/{id}/calls", tag = "operations", security(("admin" = [])),
    params(Paging), responses((status = 200, body = Page<Call>)),
)]
async fn list_any_calls(
    _: Admin,
    State(api): State<Api>,
    Path(id): Path<AskId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Call>>> {
    let page = paging.request()?;
    Ok(Json(page.page_of_all(api.core.inspector.calls(None, id).await?).map(Call::without_text)))
}

/// Stop any tenant's ask.
#[utoipa::path(
    post, path = "/v1/deployment/asks/{id}/cancel", tag = "operations", security(("admin" = [])),
    responses((status = 200, body = Ask)),
)]
async fn cancel_any_ask(_: Admin, State(api): State<Api>, Path(id): Path<AskId>) -> ApiResult<Json<Ask>> {
    // The admin key has no id. At worst that ends the wait for the worker early, and the ask is then taken from it.
    let auth = ReaderAuth { key: KeyId::MIN, user: None };
    Ok(Json(api.core.asks.cancel(chat_of(&api, id).await?, id, auth).await?.without_text()))
}

/// Run any tenant's ask again.
#[utoipa::path(
    post, path = "/v1/deployment/asks/{id}/retry", tag = "operations", security(("admin" = [])),
    responses((status = 202, body = Ask)),
)]
async fn retry_any_ask(
    _: Admin,
    State(api): State<Api>,
    Path(id): Path<AskId>,
) -> ApiResult<(StatusCode, Json<Ask>)> {
    let key = chat_of(&api, id).await?;
    let tenant = api.core.directory.tenant(key.tenant).await?;
    let chat = api.core.store.tenant(key.tenant).chat(key.chat).await?;
    Ok((StatusCode::ACCEPTED, Json(api.core.asks.retry(&tenant, &chat, id).await?.without_text())))
}

async fn chat_of(api: &Api, id: AskId) -> ApiResult<ChatKey> {
    let AskReport { ask, details, .. } = api.core.inspector.report(None, id).await?;
    Ok(ChatKey { tenant: details.ok_or(Error::NotFound("ask"))?.tenant_id, chat: ask.chat_id })
}
