//! Asks: reading, waiting, cancelling and retrying.

use std::time::Duration;

use askd_core::{
    AskId, AskReport, ChatId, ChatKey, Error, TenantId,
    model::{Ask, AskErrorCode, AskStatus, Call, Page, PageRequest},
    store::AskSearch,
};
use axum::{Json, http::StatusCode};
use chrono::{DateTime, Utc};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::{Caller, Owner},
    error::{ApiError, ApiResult},
    extract::{Paging, Path, Query},
    token::Scope,
};

const MAX_WAIT_SECONDS: f64 = 600.0;

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_asks))
        .routes(routes!(get_ask))
        .routes(routes!(list_calls))
        .routes(routes!(cancel_ask))
        .routes(routes!(retry_ask))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct AskQuery {
    status: Option<AskStatus>,
    chat_id: Option<ChatId>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
    user: Option<String>,
    /// Those that have failed in this way, or whose last attempt has.
    error: Option<AskErrorCode>,
    /// Those that called this provider last, or are to call it next. Not for a token.
    provider: Option<String>,
    /// Those posted from this time on.
    since: Option<DateTime<Utc>>,
    /// Those posted before this time.
    until: Option<DateTime<Utc>>,
    /// Adds each ask's user, provider and worker. Not for a token.
    details: Option<bool>,
    /// For the admin key.
    pub tenant_id: Option<TenantId>,
}

impl AskQuery {
    pub fn search(&self, tenant: Option<TenantId>) -> AskSearch<'_> {
        let Self { status, error, since, until, .. } = *self;
        let (user, provider) = (self.user.as_deref(), self.provider.as_deref());
        AskSearch {
            tenant,
            status,
            chat: self.chat_id,
            user,
            error,
            provider,
            since,
            until,
            is_for_token: false,
        }
    }

    pub fn page(&self) -> ApiResult<PageRequest<AskId>> {
        Paging { limit: self.limit, cursor: self.cursor.clone() }.request()
    }
}

/// List asks, newest first. A token gets those of its own chats.
#[utoipa::path(
    get, path = "/v1/asks", tag = "asks", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(AskQuery), responses((status = 200, body = Page<AskReport>)),
)]
async fn list_asks(caller: Caller, Query(query): Query<AskQuery>) -> ApiResult<Json<Page<AskReport>>> {
    if let Some(chat) = query.chat_id {
        caller.chat(chat).await?;
    }
    if query.tenant_id.is_some_and(|tenant| tenant != caller.tenant.id) {
        return Err(Error::NotFound("tenant").into());
    }
    let search = query.search(Some(caller.tenant.id));
    let search = match caller.scope() {
        None => search,
        Some(_) if search.provider.is_some() => {
            return Err(ApiError::forbidden("provider: a token may not see a chat's settings"));
        }
        Some(Scope::Chat(own)) if search.user.is_none() => AskSearch { chat: Some(*own), ..search },
        Some(Scope::User { name, .. }) if search.user.is_none_or(|user| user == name) => {
            AskSearch { user: Some(name), is_for_token: true, ..search }
        }
        Some(_) => return Err(ApiError::forbidden("user: a token may list only its own asks")),
    };
    let reports = caller.core.inspector.find(&search, query.page()?).await?;
    Ok(Json(reports.map(|report| shown(&caller, report, query.details))))
}

fn shown(
    caller: &Caller,
    AskReport { ask, waiting_for, details }: AskReport,
    wants_details: Option<bool>,
) -> AskReport {
    AskReport {
        ask: caller.shown(ask),
        waiting_for,
        details: details.filter(|_| wants_details == Some(true) && caller.is_owner()),
    }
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

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ReadQuery {
    /// Hold the reply for up to this many seconds, until the work has ended or needs something.
    #[param(minimum = 0, maximum = 600)]
    wait: Option<f64>,
    /// Adds the ask's user, provider and worker. Not for a token.
    details: Option<bool>,
}

/// Read an ask, or wait for its answer.
#[utoipa::path(
    get, path = "/v1/asks/{id}", tag = "asks", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(ReadQuery), responses((status = 200, body = AskReport)),
)]
async fn get_ask(
    caller: Caller,
    Path(id): Path<AskId>,
    Query(ReadQuery { wait, details }): Query<ReadQuery>,
) -> ApiResult<Json<AskReport>> {
    let timeout = Wait { wait }.timeout()?;
    let mut ask = caller.ask(id).await?;
    if !timeout.is_zero() && !ask.status.has_ended() {
        // The wait must not outlast the caller's token.
        let timeout = timeout.min(caller.expires_in().unwrap_or(timeout));
        ask = caller.core.asks.wait(chat_of(&caller, &ask), id, caller.reader_auth(), timeout).await?;
    }
    let report = if ask.status.has_ended() && details.is_none() {
        AskReport { ask, waiting_for: None, details: None }
    } else {
        caller.core.inspector.report(Some(caller.tenant.id), id).await?
    };
    Ok(Json(shown(&caller, report, details)))
}

/// List an ask's calls to models and tools, oldest first. One that is under way has no `finished_at`.
#[utoipa::path(
    get, path = "/v1/asks/{id}/calls", tag = "asks", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Call>)),
)]
async fn list_calls(
    Owner(caller): Owner,
    Path(id): Path<AskId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Call>>> {
    let page = paging.request()?;
    Ok(Json(page.page_of_all(caller.core.inspector.calls(Some(caller.tenant.id), id).await?)))
}

/// Stop an ask, keeping the text so far. One that has ended is left as it is.
#[utoipa::path(
    post, path = "/v1/asks/{id}/cancel", tag = "asks", security(("key" = []), ("user_token" = [])),
    responses((status = 200, body = Ask)),
)]
async fn cancel_ask(caller: Caller, Path(id): Path<AskId>) -> ApiResult<Json<Ask>> {
    let ask = caller.ask(id).await?;
    Ok(Json(caller.shown(caller.core.asks.cancel(chat_of(&caller, &ask), id, caller.reader_auth()).await?)))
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
