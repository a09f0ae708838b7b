//! A chat's events over a WebSocket that reconnects by itself.

use anyhow::{Result, anyhow, bail};
use askd_core::{ChatId, model::Event};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::Value;
use tokio::{
    net::TcpStream,
    time::{Instant, sleep, timeout},
};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{self, Message, client::IntoClientRequest, protocol::WebSocketConfig},
};

use super::{Client, RECONNECT_TIMEOUT, RETRY_DELAY, is_transient, refusal};

/// A connection that is silent for three of the server's heartbeats counts as lost.
const IDLE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(45);

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

pub struct Events<'a> {
    client: &'a Client,
    chat: ChatId,
    after: Option<u64>,
    socket: Option<Socket>,
}

impl<'a> Events<'a> {
    /// Returns once the socket is open, so that nothing posted afterwards is missed.
    pub async fn open(client: &'a Client, chat: ChatId) -> Result<Self> {
        let mut events = Self { client, chat, after: None, socket: None };
        events.socket = Some(events.connect().await?);
        Ok(events)
    }

    pub async fn next(&mut self) -> Result<Event> {
        loop {
            let socket = match &mut self.socket {
                Some(socket) => socket,
                None => {
                    sleep(RETRY_DELAY).await;
                    let socket = self.connect().await?;
                    self.socket.insert(socket)
                }
            };
            match timeout(IDLE_TIMEOUT, socket.next()).await {
                Ok(Some(Ok(Message::Text(json)))) => {
                    let json: Value = serde_json::from_str(&json)?;
                    self.after = json["seq"].as_u64();
                    // A newer server may send types that this client does not know.
                    if let Ok(event) = Event::deserialize(json) {
                        return Ok(event);
                    }
                }
                Ok(Some(Ok(Message::Close(Some(close))))) if u16::from(close.code) >= 4400 => {
                    bail!("{}", close.reason)
                }
                Ok(Some(Ok(Message::Close(_)) | Err(_)) | None) | Err(_) => self.socket = None,
                Ok(Some(Ok(_))) => {}
            }
        }
    }

    async fn connect(&self) -> Result<Socket> {
        let query = self.after.map(|seq| format!("?after={seq}")).unwrap_or_default();
        let url = format!("{}/v1/chats/{}/ws{query}", self.client.url.replacen("http", "ws", 1), self.chat);
        let mut request = url.into_client_request()?;
        request.headers_mut().insert("authorization", format!("Bearer {}", self.client.key).parse()?);
        let config = WebSocketConfig::default().max_frame_size(None).max_message_size(None);
        let deadline = Instant::now() + RECONNECT_TIMEOUT;
        loop {
            let connecting =
                tokio_tungstenite::connect_async_with_config(request.clone(), Some(config), true);
            let cause = match timeout(IDLE_TIMEOUT, connecting).await {
                Ok(Ok((socket, _))) => return Ok(socket),
                Ok(Err(tungstenite::Error::Http(reply))) if !is_transient(reply.status()) => {
                    return Err(refusal(reply.status(), reply.body().as_deref().unwrap_or_default()));
                }
                Ok(Err(error)) => error.to_string(),
                Err(_) => "no answer".into(),
            };
            if Instant::now() >= deadline {
                return Err(anyhow!("lost {}: {cause}", self.client.url));
            }
            sleep(RETRY_DELAY).await;
        }
    }
}
