//! Keeps a proxy from giving up on a reply that takes long, by sending blank lines ahead of its JSON.
//!
//! The status must then be sent before it is known. So a later failure comes under 200, with the usual `error` body.

use std::time::Duration;

use axum::{
    body::Body,
    extract::Request,
    http::{Method, header},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, future::BoxFuture, stream};
use tokio::time::timeout;

/// Heroku's router waits for 30 seconds, which is the shortest of the common ones.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(25);
const PROXY_HEADERS: [&str; 4] = ["forwarded", "via", "x-forwarded-for", "x-forwarded-proto"];
/// The routes that wait for a model.
const SLOW_POSTS: [&str; 4] =
    ["/openai/v1/chat/completions", "/openai/v1/responses", "/openai/v1/embeddings", "/v1/embeddings"];

/// Which slow replies are kept alive.
#[derive(Clone, Copy, Debug, Default)]
pub enum KeepAlive {
    /// Those to requests that came through a proxy. A direct client gains nothing, and would lose the status.
    #[default]
    BehindProxy,
    /// All of them, at this interval.
    Every(Duration),
    Never,
}

impl KeepAlive {
    pub(crate) fn interval_for(self, request: &Request) -> Option<Duration> {
        let has_wait = |query: &str| query.split('&').any(|pair| pair.starts_with("wait="));
        let may_be_slow = match *request.method() {
            Method::GET => request.uri().query().is_some_and(has_wait),
            Method::POST => SLOW_POSTS.contains(&request.uri().path()),
            _ => false,
        };
        let is_proxied = || PROXY_HEADERS.iter().any(|&name| request.headers().contains_key(name));
        match self {
            Self::BehindProxy if may_be_slow && is_proxied() => Some(DEFAULT_INTERVAL),
            Self::Every(interval) if may_be_slow => Some(interval),
            _ => None,
        }
    }
}

/// Returns `reply` itself if it comes within `interval`.
pub(crate) async fn until_ready(interval: Duration, mut reply: BoxFuture<'static, Response>) -> Response {
    if let Ok(response) = timeout(interval, &mut reply).await {
        return response;
    }
    let blank_line = || Body::from("\n");
    let later = stream::unfold(Some(reply), move |reply| async move {
        let mut reply = reply?;
        Some(match timeout(interval, &mut reply).await {
            Ok(response) => (response.into_body(), None),
            Err(_) => (blank_line(), Some(reply)),
        })
    });
    let body = stream::iter([blank_line()]).chain(later).flat_map(Body::into_data_stream);
    // The second header has nginx pass each line on at once.
    let headers = [(header::CONTENT_TYPE.as_str(), "application/json"), ("x-accel-buffering", "no")];
    (headers, Body::from_stream(body)).into_response()
}
