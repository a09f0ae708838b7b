//! A chat's messages and instructions.

use askd_core::{
    ChatId,
    model::{Message, NewMessage, Order, Page, Role},
    store::Posted,
};
use axum::{
    Json,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{Feed, events};
use crate::{
    Api,
    auth::{Caller, Owner},
    error::{ApiError, ApiResult},
    extract::{Body, Paging, Path, Query, idempotency_key},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(post_message, list_messages))
        .routes(routes!(add_instructions, replace_instructions))
}

/// Post a question.
///
/// 202 means that the message and its ask are stored. The answer comes as events, or from
/// `GET /v1/asks/{id}?wait=`. With `ask: false` the message is only stored, and the status is 201.
/// With `stream: true` the reply is a 200 with the chat's events as SSE, until the ask has ended or is `waiting`. Hanging up cancels nothing.
#[utoipa::path(
    post, path = "/v1/chats/{id}/messages", tag = "messages", security(("key" = []), ("user_token" = [])),
    params(("Idempotency-Key" = Option<String>, Header, description = "A repeat in the same chat gives the first result")),
    request_body = NewMessage,
    responses((status = 202, body = Posted), (status = 201, body = Posted)),
)]
async fn post_message(
    caller: Caller,
    Path(id): Path<ChatId>,
    headers: HeaderMap,
    Body(new): Body<NewMessage>,
) -> ApiResult<Response> {
    let chat = caller.chat(id).await?;
    check_role(&caller, &new)?;
    caller.check_may_ask(&chat.spec).await?;
    let key = idempotency_key(&headers)?;
    // The feed opens first, so that it misses nothing of an answer that comes at once.
    let feed = if new.stream { Some(Feed::open(&caller, &chat, None).await) } else { None };
    let posted = caller.core.asks.post(&caller.tenant, &chat, new, caller.file_access(), key).await?;
    if let Some((feed, ask)) = feed.zip(posted.ask.as_ref()) {
        return Ok(events::until_answered(&caller, feed, ask));
    }
    let status = if posted.ask.is_some() { StatusCode::ACCEPTED } else { StatusCode::CREATED };
    Ok((status, Json(posted)).into_response())
}

pub(super) fn check_role(caller: &Caller, message: &NewMessage) -> ApiResult<()> {
    if !caller.is_owner() && message.role != Role::User {
        return Err(ApiError::forbidden("role: a token may post only user messages"));
    }
    if !message.ask {
        caller.refuse_visitor("post a message that asks nothing")?;
    }
    Ok(())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct MessageQuery {
    order: Option<Order>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List a chat's messages in conversation order.
///
/// A streaming message is listed with empty `content`: its text so far is in the events. A token
/// sees no system messages.
#[utoipa::path(
    get, path = "/v1/chats/{id}/messages", tag = "messages",
    security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(MessageQuery), responses((status = 200, body = Page<Message>)),
)]
async fn list_messages(
    caller: Caller,
    Path(id): Path<ChatId>,
    Query(MessageQuery { order, limit, cursor }): Query<MessageQuery>,
) -> ApiResult<Json<Page<Message>>> {
    let chat = caller.chat(id).await?;
    let page = Paging { limit, cursor }.request()?;
    Ok(Json(caller.store().messages(&chat, caller.is_owner(), order.unwrap_or_default(), page).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Instructions {
    content: String,
}

/// Add a system message.
#[utoipa::path(
    post, path = "/v1/chats/{id}/instructions", tag = "messages", security(("key" = [])),
    request_body = Instructions, responses((status = 201, body = Message)),
)]
async fn add_instructions(
    Owner(caller): Owner,
    Path(id): Path<ChatId>,
    Body(given): Body<Instructions>,
) -> ApiResult<(StatusCode, Json<Message>)> {
    Ok((StatusCode::CREATED, Json(caller.store().instruct(id, given.content, false).await?)))
}

/// Replace all system messages with one.
#[utoipa::path(
    put, path = "/v1/chats/{id}/instructions", tag = "messages", security(("key" = [])),
    request_body = Instructions, responses((status = 200, body = Message)),
)]
async fn replace_instructions(
    Owner(caller): Owner,
    Path(id): Path<ChatId>,
    Body(given): Body<Instructions>,
) -> ApiResult<Json<Message>> {
    Ok(Json(caller.store().instruct(id, given.content, true).await?))
}
