//! A chat's events, over WebSocket or server-sent events.

mod feed;
mod one_ask;
mod sse;
mod websocket;

pub use feed::{Feed, Item};
pub use one_ask::{from_the_start, until_answered};
pub use sse::{HEARTBEAT, event_stream};

use askd_core::{ChatId, model::Event};
use axum::{
    extract::{State, WebSocketUpgrade, ws::rejection::WebSocketUpgradeRejection},
    http::HeaderMap,
    response::Response,
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Reader,
    error::{ApiError, ApiResult},
    extract::{Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(open_socket)).routes(routes!(stream_events))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Resume {
    /// The `seq` of the last event that you applied. Without it, the first event is a snapshot.
    after: Option<u64>,
    /// A browser token, in place of the `Authorization` header.
    #[serde(rename = "token")]
    _token: Option<String>,
}

impl Resume {
    /// Returns the `seq` to resume after. The header wins over the query, because an `EventSource` that
    /// reconnects sends it along with its first, stale URL.
    fn position(&self, headers: &HeaderMap) -> ApiResult<Option<u64>> {
        let Some(header) = headers.get("last-event-id").filter(|header| !header.is_empty()) else {
            return Ok(self.after);
        };
        let seq = header.to_str().ok().and_then(|seq| seq.parse().ok());
        seq.map(Some).ok_or_else(|| ApiError::Malformed("Last-Event-ID must be the seq of an event".into()))
    }
}

/// Follow a chat over WebSocket.
///
/// Each text frame is one event. The socket closes with 4401 when its token expires or its key is
/// revoked, and 4404 when the chat is deleted. After any other close, reconnect with `after`.
#[utoipa::path(
    get, path = "/v1/chats/{id}/ws", tag = "events",
    security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(Resume), responses((status = 101, description = "The socket is open")),
)]
async fn open_socket(
    Reader(caller): Reader,
    State(api): State<Api>,
    Path(id): Path<ChatId>,
    Query(resume): Query<Resume>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> ApiResult<Response> {
    let chat = caller.chat(id).await?;
    let upgrade =
        upgrade.map_err(|why| ApiError::Malformed(format!("this route takes a WebSocket: {why}")))?;
    let after = resume.position(&headers)?;
    let feed = Feed::open(&caller, &chat, after).await;
    Ok(websocket::respond(&api, upgrade, feed))
}

/// Follow a chat over server-sent events.
///
/// Each `data` is one event, and its `id` is the event's `seq`.
#[utoipa::path(
    get, path = "/v1/chats/{id}/events", tag = "events",
    security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    params(Resume, ("Last-Event-ID" = Option<u64>, Header, description = "The same as `after`, and wins over it")),
    responses((status = 200, body = Event, content_type = "text/event-stream")),
)]
async fn stream_events(
    Reader(caller): Reader,
    Path(id): Path<ChatId>,
    Query(resume): Query<Resume>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let chat = caller.chat(id).await?;
    let after = resume.position(&headers)?;
    let feed = Feed::open(&caller, &chat, after).await;
    Ok(sse::respond(feed))
}
