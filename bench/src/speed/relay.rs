//! The baseline: the least that can be done to pass a provider's stream to a WebSocket. It parses
//! each chunk and sends its text on, with no queue, store or auth.

use std::borrow::Cow;

use anyhow::{Context, Result};
use axum::{
    Router,
    extract::{
        WebSocketUpgrade,
        ws::{Message, WebSocket},
    },
    routing::get,
    serve::ListenerExt,
};
use futures_util::SinkExt;
use serde::Deserialize;
use serde_json::json;

#[derive(Deserialize)]
struct Chunk<'a> {
    #[serde(borrow)]
    choices: Vec<Choice<'a>>,
}

#[derive(Deserialize)]
struct Choice<'a> {
    #[serde(borrow)]
    delta: Delta<'a>,
}

#[derive(Deserialize)]
struct Delta<'a> {
    #[serde(borrow, default)]
    content: Cow<'a, str>,
}

pub async fn serve(port: u16, provider_url: String) -> Result<()> {
    let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
    let url: reqwest::Url = format!("{provider_url}/v1/chat/completions").parse()?;
    let upgrade = move |upgrade: WebSocketUpgrade| async move {
        upgrade.read_buffer_size(256).on_upgrade(async move |socket| {
            // A failure closes the socket, and the client counts the answer as failed.
            let _ = relay(socket, http.post(url)).await;
        })
    };
    let listener = super::listen(port)?.tap_io(|stream| {
        // The connection works without this option too.
        let _ = stream.set_nodelay(true);
    });
    println!("listening on {port}");
    Ok(axum::serve(listener, Router::new().route("/", get(upgrade)).into_make_service()).await?)
}

async fn relay(mut socket: WebSocket, request: reqwest::RequestBuilder) -> Result<()> {
    let question = socket.recv().await.context("no question")??.into_text()?;
    let body =
        json!({"model": "mock", "stream": true, "messages": [{"role": "user", "content": &*question}]});
    let mut response = request.json(&body).send().await?;
    let mut unread = Vec::new();
    while let Some(bytes) = response.chunk().await? {
        unread.extend_from_slice(&bytes);
        let whole_lines = memchr::memrchr(b'\n', &unread).map_or(0, |end| end + 1);
        for line in str::from_utf8(&unread[..whole_lines])?.lines() {
            let Some(json) = line.strip_prefix("data: ").filter(|&data| data != "[DONE]") else { continue };
            let chunk: Chunk = serde_json::from_str(json)?;
            if let Some(choice) = chunk.choices.first().filter(|choice| !choice.delta.content.is_empty()) {
                socket.feed(Message::text(&*choice.delta.content)).await?;
            }
        }
        unread.drain(..whole_lines);
        socket.flush().await?;
    }
    Ok(socket.close().await?)
}
