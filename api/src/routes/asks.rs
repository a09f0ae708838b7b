//! Asks: reading, waiting, cancelling and retrying.

use std::time::Duration;

use askd_core::{
    AskId, ChatId, ChatKey,
    model::{Ask, AskStatus, Page},
    store::AskFilter,
};
use axum::{Json, http::StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Caller,
    error::{ApiError, ApiResult},
    extract::{Paging, Path, Query},
    token::Scope,
};

const MAX_WAIT_SECONDS: f64 = 600.0;

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_asks))
        .routes(routes!(get_ask))
        .routes(routes!(cancel_ask))
        .routes(routes!(retry_ask))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AskQuery {
    status: Option<AskStatus>,
    chat_id: Option<ChatId>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List asks, newest first. A token gets those of its own chats.
#[utoipa::path(
    get, path = "/v1/asks", tag = "asks", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(AskQuery), responses((status = 200, body = Page<Ask>)),
)]
async fn list_asks(
    caller: Caller,
    Query(AskQuery { status, chat_id, limit, cursor }): Query<AskQuery>,
) -> ApiResult<Json<Page<Ask>>> {
    if let Some(chat) = chat_id {
        caller.chat(chat).await?;
    }
    let filter = match caller.scope() {
        None => AskFilter { status, chat: chat_id, user: None },
        Some(Scope::Chat(own)) => AskFilter { status, chat: Some(*own), user: None },
        Some(Scope::User { name, .. }) => AskFilter { status, chat: chat_id, user: Some(name) },
    };
    let page = Paging { limit, cursor }.request()?;
    Ok(Json(caller.store().asks(filter, page).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Hold the reply for up to this many seconds, until the work has ended or needs something.
    #[param(minimum = 0, maximum = 600)]
    wait: Option<f64>,
}

impl Wait {
    pub fn timeout(&self) -> ApiResult<Duration> {
        match self.wait.unwrap_or(0.0) {
            seconds @ 0.0..=MAX_WAIT_SECONDS => Ok(Duration::from_secs_f64(seconds.abs())),
            _ => Err(ApiError::Malformed(format!("wait must be from 0 to {MAX_WAIT_SECONDS} seconds"))),
        }
    }
}

/// Read an ask, or wait for its answer.
#[utoipa::path(
    get, path = "/v1/asks/{id}", tag = "asks", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(Wait), responses((status = 200, body = Ask)),
)]
async fn get_ask(caller: Caller, Path(id): Path<AskId>, Query(wait): Query<Wait>) -> ApiResult<Json<Ask>> {
    let timeout = wait.timeout()?;
    let ask = caller.ask(id).await?;
    if timeout.is_zero() || ask.status.has_ended() {
        return Ok(Json(ask));
    }
    // The wait must not outlast the caller's token.
    let timeout = timeout.min(caller.expires_in().unwrap_or(timeout));
    Ok(Json(caller.core.asks.wait(chat_of(&caller, &ask), id, caller.reader_auth(), timeout).await?))
}

/// Stop an ask, keeping the text so far. One that has ended is left as it is.
#[utoipa::path(
    post, path = "/v1/asks/{id}/cancel", tag = "asks", security(("key" = []), ("user_token" = [])),
    responses((status = 200, body = Ask)),
)]
async fn cancel_ask(caller: Caller, Path(id): Path<AskId>) -> ApiResult<Json<Ask>> {
    let ask = caller.ask(id).await?;
    Ok(Json(caller.core.asks.cancel(chat_of(&caller, &ask), id, caller.reader_auth()).await?))
}

/// Answer a chat's latest question again.
///
/// The ask must have ended. Its answer is deleted, and it runs again under the same id.
#[utoipa::path(
    post, path = "/v1/asks/{id}/retry", tag = "asks", security(("key" = []), ("user_token" = [])),
    responses((status = 202, body = Ask)),
)]
async fn retry_ask(caller: Caller, Path(id): Path<AskId>) -> ApiResult<(StatusCode, Json<Ask>)> {
    let chat_id = caller.ask(id).await?.chat_id;
    let chat = caller.chat(chat_id).await?;
    caller.check_may_ask(&chat.spec).await?;
    let ask = caller.core.asks.retry(&caller.tenant, &chat, id).await?;
    Ok((StatusCode::ACCEPTED, Json(ask)))
}

fn chat_of(caller: &Caller, ask: &Ask) -> ChatKey {
    ChatKey { tenant: caller.tenant.id, chat: ask.chat_id }
}
