//! Sends a chat's events as WebSocket text frames.

use std::time::Duration;

use askd_core::{Closed, Entry};
use axum::{
    extract::{
        WebSocketUpgrade,
        ws::{CloseFrame, Message, WebSocket, close_code},
    },
    response::Response,
};
use futures_util::SinkExt;
use tokio::time::{sleep, timeout};

use super::feed::{Feed, Item};
use crate::{Api, server::WRITE_TIMEOUT};

/// Clients send nothing but pongs and a close. The default buffer would be 1.3 GB for 10,000 sockets.
const READ_BUFFER_BYTES: usize = 256;
const MAX_INCOMING_BYTES: usize = 16 << 10;
const MAX_EVENTS_PER_WRITE: usize = 64;
const MAX_UNANSWERED_PINGS: u32 = 4;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

const UNAUTHORIZED: u16 = 4401;
const NOT_FOUND: u16 = 4404;

pub fn respond(api: &Api, upgrade: WebSocketUpgrade, feed: Feed) -> Response {
    let shutdown_guard = api.tasks.token();
    let upgrade = upgrade.read_buffer_size(READ_BUFFER_BYTES).max_message_size(MAX_INCOMING_BYTES);
    upgrade.max_frame_size(MAX_INCOMING_BYTES).on_upgrade(|mut socket| async move {
        let frame = pump(&mut socket, feed).await;
        // A client that does not finish the closing handshake in time is simply dropped.
        let _ = timeout(CLOSE_TIMEOUT, close(&mut socket, frame)).await;
        drop(shutdown_guard);
    })
}

/// Sends the feed until it ends. Returns the frame to close with, or `None` if the client has gone.
async fn pump(socket: &mut WebSocket, mut feed: Feed) -> Option<CloseFrame> {
    let mut unanswered_pings = 0;
    loop {
        let item = tokio::select! {
            biased;
            item = feed.next() => item,
            incoming = socket.recv() => match incoming?.ok()? {
                Message::Close(_) => return None,
                _ => {
                    unanswered_pings = 0;
                    continue;
                }
            },
        };
        let message = match item {
            Item::Event(entry) => text(entry)?,
            Item::Heartbeat if unanswered_pings >= MAX_UNANSWERED_PINGS => {
                return Some(close_frame(Closed::TooSlow));
            }
            Item::Heartbeat => {
                unanswered_pings += 1;
                Message::Ping(Default::default())
            }
            Item::Expired => {
                return Some(CloseFrame { code: UNAUTHORIZED, reason: "the token has expired".into() });
            }
            Item::Closed(why) => return Some(close_frame(why)),
        };
        if let Err(why) = write(socket, message, &mut feed).await? {
            return Some(close_frame(why));
        }
    }
}

/// Writes `first` and whatever else is ready. Returns `None` if the client has gone.
async fn write(socket: &mut WebSocket, first: Message, feed: &mut Feed) -> Option<Result<(), Closed>> {
    let more: Vec<_> = std::iter::from_fn(|| feed.next_if_ready()).take(MAX_EVENTS_PER_WRITE).collect();
    let send = async {
        socket.feed(first).await.ok()?;
        for entry in more {
            socket.feed(text(entry)?).await.ok()?;
        }
        socket.flush().await.ok()
    };
    // A write nearly always ends at its first poll, and then the other two are never started.
    tokio::select! {
        biased;
        sent = send => sent.map(Ok),
        why = feed.follower.closed() => Some(Err(why)),
        () = async { sleep(WRITE_TIMEOUT).await } => Some(Err(Closed::TooSlow)),
    }
}

fn text(entry: Entry) -> Option<Message> {
    entry.json.try_into().ok().map(Message::Text)
}

fn close_frame(why: Closed) -> CloseFrame {
    let (code, reason) = match why {
        Closed::ChatDeleted => (NOT_FOUND, "the chat was deleted"),
        Closed::KeyRevoked => (UNAUTHORIZED, "the key was revoked"),
        Closed::TooSlow => (close_code::AGAIN, "this reader fell too far behind; reconnect with `after`"),
        Closed::ShuttingDown => (close_code::RESTART, "this server is stopping; reconnect with `after`"),
    };
    CloseFrame { code, reason: reason.into() }
}

async fn close(socket: &mut WebSocket, frame: Option<CloseFrame>) {
    if frame.is_some() {
        // If this fails, the client has already gone.
        let _ = socket.send(Message::Close(frame)).await;
    }
    // Reading on completes the handshake. A reset could lose the frames that are still on their way.
    while let Some(Ok(_)) = socket.recv().await {}
}
