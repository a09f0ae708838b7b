//! The protocol of Vercel's `useChat`, under `/ai-sdk/v1/{assistant}`.
//!
//! The client sends its whole history each time, but only its last message is read: a question, or the results
//! and approvals in an answer. Everything else comes from the database.

mod messages;
mod parts;
mod request;
mod stream;
mod target;

use askd_core::{
    Error,
    model::{Ask, AskStatus, Chat},
};
use axum::{
    Json, Router,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use request::{ChatRequest, UiMessage};
use serde_json::Value;
use stream::Shown;
use target::Target;

use crate::{
    Api,
    auth::Caller,
    error::ApiResult,
    extract::{Body, Path},
    routes::with_fallbacks,
};

/// A client that has `reset-step` says so with this header, or with `resetStep` in the body.
const RESET_STEP: &str = "x-askd-reset-step";

pub fn routes() -> Router<Api> {
    let routes = Router::new()
        .route("/{assistant}", post(send))
        .route("/{assistant}/{id}/stream", get(resume))
        .route("/{assistant}/{id}/messages", get(list_messages))
        .route("/{assistant}/{id}/stop", post(stop));
    Router::new().nest("/ai-sdk/v1", with_fallbacks(routes))
}

async fn send(
    caller: Caller,
    Path(assistant): Path<String>,
    headers: HeaderMap,
    Body(mut request): Body<ChatRequest, { super::MAX_BODY_BYTES }>,
) -> ApiResult<Response> {
    let target = Target::find(&caller, &headers, assistant, &request.id).await?;
    let may_reset = request.reset_step || has_reset_step(&headers);
    let last = request.take_last_message()?;
    let (chat, ask, shown) = match &*last.role {
        "user" => {
            let (chat, ask) = request.ask(&caller, target, last).await?;
            (chat, ask, Shown::default())
        }
        "assistant" => {
            let chat = target.chat.ok_or(Error::NotFound("chat"))?;
            let ask = go_on(&caller, &chat, &last).await?;
            (chat, ask, Shown::by_client(&last))
        }
        _ => return Err(Error::invalid("messages: the last must be the user's or the assistant's").into()),
    };
    Ok(stream::respond(&caller, &chat, ask, shown, may_reset).await)
}

/// Gives the ask's pending calls the results and the approvals that the client's copy of the answer has for them.
async fn go_on(caller: &Caller, chat: &Chat, answer: &UiMessage) -> ApiResult<Ask> {
    const UNKNOWN: &str = "messages: the last one is the assistant's, and is no answer in this chat";
    let found = match answer.id.parse() {
        Ok(id) => caller.store().ask(id).await,
        Err(_) => Err(Error::NotFound("ask")),
    };
    let mut ask = match found {
        Ok(ask) if ask.chat_id == chat.key.chat => ask,
        Ok(_) | Err(Error::NotFound(_)) => return Err(Error::invalid(UNKNOWN).into()),
        Err(error) => return Err(error.into()),
    };
    for call in ask.pending.clone() {
        let Some(response) = answer.response_to(caller, &call) else { continue };
        match caller.core.asks.respond(caller.tenant.id, &ask, &call.id, response).await {
            // Another tab has answered first.
            Err(Error::Conflict(_)) => ask = caller.store().ask(ask.id).await?,
            responded => ask = responded?,
        }
    }
    Ok(ask)
}

async fn resume(
    caller: Caller,
    Path((assistant, id)): Path<(String, String)>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let nothing = Ok(StatusCode::NO_CONTENT.into_response());
    let Some(chat) = Target::find(&caller, &headers, assistant, &id).await?.chat else { return nothing };
    let Some(ask) = caller.store().open_asks(&chat).await?.pop() else { return nothing };
    // The stored messages show an approval that is asked for. A client's tool runs only when it comes in a stream,
    // after the approvals.
    if ask.status == AskStatus::Waiting
        && ask.pending.iter().any(|call| parts::is_approval_for(caller.is_owner(), call))
    {
        return nothing;
    }
    Ok(stream::respond(&caller, &chat, ask, Shown::default(), has_reset_step(&headers)).await)
}

/// A chat that has not begun has no messages, so that a page can load a new one like any other.
async fn list_messages(
    caller: Caller,
    Path((assistant, id)): Path<(String, String)>,
    headers: HeaderMap,
) -> ApiResult<Json<Vec<Value>>> {
    let Some(chat) = Target::find(&caller, &headers, assistant, &id).await?.chat else {
        return Ok(Json(Vec::new()));
    };
    let open = caller.store().open_asks(&chat).await?;
    Ok(Json(messages::of_chat(&caller, &chat, &open).await?))
}

async fn stop(
    caller: Caller,
    Path((assistant, id)): Path<(String, String)>,
    headers: HeaderMap,
) -> ApiResult<StatusCode> {
    if let Some(chat) = Target::find(&caller, &headers, assistant, &id).await?.chat {
        // The last goes first, or ending one would let the next begin.
        for ask in caller.store().open_asks(&chat).await?.iter().rev() {
            caller.core.asks.cancel(chat.key, ask.id, caller.reader_auth()).await?;
        }
    }
    Ok(StatusCode::NO_CONTENT)
}

fn has_reset_step(headers: &HeaderMap) -> bool {
    headers.get(RESET_STEP).is_some_and(|value| value == "true")
}
