//! Sends a chat's events as server-sent events.

use std::convert::Infallible;

use axum::{
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};

use super::feed::{Feed, Item};

pub const HEARTBEAT: &str = ": heartbeat\n\n";

pub(super) fn frame(entry: &askd_core::Entry) -> Bytes {
    [format!("id: {}\ndata: ", entry.seq).as_bytes(), &entry.json, b"\n\n"].concat().into()
}

pub fn respond(feed: Feed) -> Response {
    let frames = stream::unfold(feed, |mut feed| async move {
        let frame = match feed.next().await {
            Item::Event(entry) => frame(&entry),
            Item::Heartbeat => HEARTBEAT.into(),
            // An `EventSource` reconnects by itself, and then gets the 401 or 404 that says why.
            Item::Expired | Item::Closed(_) => return None,
        };
        Some((frame, feed))
    });
    // A comment is sent at once, so that a client which resumes sees the stream open.
    let opening = stream::iter([Bytes::from_static(b": open\n\n")]);
    event_stream(opening.chain(frames))
}

pub fn event_stream(frames: impl Stream<Item = impl Into<Bytes> + 'static> + Send + 'static) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-cache, no-transform"),
        (header::HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    (headers, Body::from_stream(frames.map(Ok::<_, Infallible>))).into_response()
}
