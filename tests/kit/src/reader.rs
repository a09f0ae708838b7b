//! A reader of one chat's events, over WebSocket or SSE.

use futures_util::StreamExt;
use reqwest::Method;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{self, Message, client::IntoClientRequest, protocol::WebSocketConfig},
};

use crate::{Chat, Transcript, in_time};

pub struct Reader {
    pub chat: Chat,
    pub transcript: Transcript,
    pub origin: Option<String>,
    uses_sse: bool,
    connection: Option<Connection>,
}

enum Connection {
    WebSocket(Box<WebSocketStream<MaybeTlsStream<TcpStream>>>),
    Sse(reqwest::Response, Vec<u8>),
}

impl Reader {
    /// Makes a WebSocket reader that is not yet connected.
    pub fn websocket(chat: &Chat) -> Self {
        Self {
            chat: chat.clone(),
            transcript: Transcript::default(),
            origin: None,
            uses_sse: false,
            connection: None,
        }
    }

    /// Makes an SSE reader that is not yet connected.
    pub fn sse(chat: &Chat) -> Self {
        Self { uses_sse: true, ..Self::websocket(chat) }
    }

    pub fn disconnect(&mut self) {
        self.connection = None;
    }

    /// Resumes after the last event applied. Fails with the HTTP status, or 0 if there was none.
    pub async fn connect(&mut self) -> Result<(), u16> {
        self.connection = None;
        self.connection =
            Some(if self.uses_sse { self.open_sse().await? } else { self.open_websocket().await? });
        Ok(())
    }

    async fn open_sse(&self) -> Result<Connection, u16> {
        let mut request = self.chat.client.request(Method::GET, &self.chat.path("/events"));
        if let Some(seq) = self.transcript.seq {
            request = request.header("last-event-id", seq);
        }
        match request.send().await.or(Err(0u16))? {
            response if response.status() == 200 => Ok(Connection::Sse(response, Vec::new())),
            response => Err(response.status().as_u16()),
        }
    }

    /// A token goes in the URL, as it does from a browser.
    async fn open_websocket(&self) -> Result<Connection, u16> {
        let client = &self.chat.client;
        let is_token = client.key.contains('.');
        let query = [
            self.transcript.seq.map(|seq| format!("after={seq}")),
            is_token.then(|| format!("token={}", client.key)),
        ];
        let query = query.into_iter().flatten().collect::<Vec<_>>().join("&");
        let url = format!("{}{}?{query}", client.url.replacen("http", "ws", 1), self.chat.path("/ws"));
        let mut request = url.into_client_request().unwrap();
        let headers = [
            ("authorization", (!is_token).then(|| format!("Bearer {}", client.key))),
            ("origin", self.origin.clone()),
        ];
        for (name, value) in headers {
            if let Some(value) = value {
                request.headers_mut().insert(name, value.parse().unwrap());
            }
        }
        let config = WebSocketConfig::default().read_buffer_size(4096);
        match tokio_tungstenite::connect_async_with_config(request, Some(config), true).await {
            Ok((socket, _)) => Ok(Connection::WebSocket(Box::new(socket))),
            Err(tungstenite::Error::Http(reply)) => Err(reply.status().as_u16()),
            Err(_) => Err(0),
        }
    }

    /// Applies the next event and gives it. Fails with the close code, or 0 if there was none.
    pub async fn receive(&mut self) -> Result<Value, u16> {
        let event = match self.connection.as_mut().ok_or(0u16)? {
            Connection::WebSocket(socket) => loop {
                match socket.next().await.and_then(Result::ok).ok_or(0u16)? {
                    Message::Text(json) => break serde_json::from_str(&json).expect("an event in JSON"),
                    Message::Close(frame) => return Err(frame.map_or(0, |frame| frame.code.into())),
                    _ => {}
                }
            },
            Connection::Sse(response, buffer) => next_sse_event(response, buffer).await.ok_or(0u16)?,
        };
        self.transcript.apply(&event);
        Ok(event)
    }

    pub async fn next(&mut self) -> Value {
        let event = in_time("an event", self.receive()).await.expect("an event, not a close");
        assert_eq!(self.transcript.violations, [""; 0]);
        event
    }

    /// Reads until an event of type `kind`, and returns it.
    pub async fn until(&mut self, kind: &str) -> Value {
        loop {
            let event = self.next().await;
            if event["type"] == kind {
                return event;
            }
        }
    }

    /// Reads until the streaming message holds exactly `text`.
    pub async fn until_streamed(&mut self, text: &str) {
        while self.transcript.streaming_text() != Some(text) {
            self.next().await;
        }
    }

    pub async fn until_ended(&mut self, ask: &str) -> Value {
        while !self.transcript.has_ended(ask) {
            self.next().await;
        }
        self.transcript.asks[ask].clone()
    }

    /// Reads until the connection closes, and gives the code.
    pub async fn close_code(&mut self) -> u16 {
        loop {
            if let Err(code) = in_time("a close", self.receive()).await {
                return code;
            }
        }
    }

    pub async fn assert_matches_store(&self) {
        let mut stored = self.chat.messages().await;
        stored.retain(|message| message["role"] != "system");
        assert_eq!(self.transcript.messages(), stored);
    }
}

async fn next_sse_event(response: &mut reqwest::Response, buffer: &mut Vec<u8>) -> Option<Value> {
    loop {
        let Some(end) = buffer.windows(2).position(|pair| pair == b"\n\n") else {
            buffer.extend(response.chunk().await.ok()??);
            continue;
        };
        let frame = String::from_utf8(buffer.drain(..end + 2).collect()).unwrap();
        let field = |name| frame.lines().find_map(|line| line.strip_prefix(name));
        if let Some(data) = field("data: ") {
            let event: Value = serde_json::from_str(data).expect("an event in JSON");
            assert_eq!(field("id: "), Some(&*event["seq"].to_string()));
            return Some(event);
        }
    }
}
