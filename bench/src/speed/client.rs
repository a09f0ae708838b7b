//! One answer from start to end, with every chunk checked.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use askd_testkit::{Client, Reply};
use futures_util::{SinkExt, StreamExt};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::{net::TcpStream, sync::Semaphore};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{Message, client::IntoClientRequest, protocol::WebSocketConfig},
};

use super::mock::{Pace, micros};

/// A product's back end keeps a pool of connections to askd, not one for each user.
const POSTS_AT_ONCE: usize = 128;

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

#[derive(Clone)]
pub enum Target {
    Relay(String),
    /// A gateway speaks OpenAI's chat completions.
    Gateway(Client),
    Askd(Client, Arc<Semaphore>),
}

/// Times are in microseconds, on the clock of [`micros`].
pub struct Timing {
    pub asked_at: u64,
    pub first_chunk_at: u64,
    pub ended_at: u64,
    /// The time that each chunk took from the mock to this client.
    pub delays: Vec<u32>,
}

impl Target {
    pub fn askd(tenant: Client) -> Self {
        Self::Askd(tenant, Arc::new(Semaphore::new(POSTS_AT_ONCE)))
    }

    pub fn tenant(&self) -> &Client {
        match self {
            Self::Askd(client, _) | Self::Gateway(client) => client,
            Self::Relay(_) => panic!("the relay has no tenants"),
        }
    }

    pub async fn answer(&self, pace: Pace) -> Result<Timing> {
        match self {
            Self::Relay(url) => through_relay(url, pace).await,
            Self::Gateway(client) => through_gateway(client, pace).await,
            Self::Askd(..) => {
                let chat = self.post("/v1/chats", json!({})).await?;
                self.answer_in(chat["id"].as_str().context("no id")?, pace).await
            }
        }
    }

    /// Takes one more turn in an existing chat. The target must be askd.
    pub async fn answer_in(&self, chat: &str, pace: Pace) -> Result<Timing> {
        let client = self.tenant();
        let url = format!("{}/v1/chats/{chat}/ws", client.url.replacen("http", "ws", 1));
        let mut socket = open(&url, &client.key).await?;
        let mut seq = seq_of(&next_text(&mut socket).await?.context("no snapshot")?)?;
        let mut timing = Timing::start(pace);
        let path = format!("/v1/chats/{chat}/messages");
        let read = async {
            loop {
                let event = next_text(&mut socket).await?.context("closed in mid-answer")?;
                seq += 1;
                ensure!(seq_of(&event)? == seq, "a gap before {event}");
                if event.contains(r#""type":"message.delta""#) {
                    timing.record(between(&event, r#""text":""#, '"').context("a delta with no text")?)?;
                } else if event.contains(r#""type":"ask.updated""#)
                    && !event.ends_with(r#""finished_at":null}}"#)
                {
                    ensure!(event.contains(r#""status":"completed""#), "the ask failed: {event}");
                    return Ok(());
                }
            }
        };
        tokio::try_join!(self.post(&path, json!({"content": pace.question()})), read)?;
        timing.end(pace)
    }

    async fn post(&self, path: &str, body: Value) -> Result<Value> {
        let Self::Askd(client, permits) = self else { bail!("only askd takes posts") };
        let _permit = permits.acquire().await?;
        let reply = Reply::try_of(client.request(Method::POST, path).json(&body)).await?;
        ensure!(reply.status < 300, "{path}: {}", reply.json);
        Ok(reply.json)
    }
}

async fn through_relay(url: &str, pace: Pace) -> Result<Timing> {
    let mut socket = open(url, "none").await?;
    let mut timing = Timing::start(pace);
    socket.send(Message::text(pace.question())).await?;
    while let Some(text) = next_text(&mut socket).await? {
        timing.record(&text)?;
    }
    timing.end(pace)
}

async fn through_gateway(client: &Client, pace: Pace) -> Result<Timing> {
    let body =
        json!({"model": "mock", "stream": true, "messages": [{"role": "user", "content": pace.question()}]});
    let mut timing = Timing::start(pace);
    let mut response =
        client.request(Method::POST, "/v1/chat/completions").json(&body).send().await?.error_for_status()?;
    let mut unread = String::new();
    while let Some(bytes) = response.chunk().await? {
        unread += str::from_utf8(&bytes)?;
        let whole_lines = unread.rfind('\n').map_or(0, |end| end + 1);
        for text in unread[..whole_lines].lines().filter_map(|line| between(line, r#""content":""#, '"')) {
            timing.record(text)?;
        }
        unread.drain(..whole_lines);
    }
    timing.end(pace)
}

async fn open(url: &str, key: &str) -> Result<Socket> {
    let mut request = url.into_client_request()?;
    request.headers_mut().insert("authorization", format!("Bearer {key}").parse()?);
    let config = WebSocketConfig::default().read_buffer_size(2048);
    Ok(tokio_tungstenite::connect_async_with_config(request, Some(config), true).await?.0)
}

async fn next_text(socket: &mut Socket) -> Result<Option<tokio_tungstenite::tungstenite::Utf8Bytes>> {
    loop {
        match socket.next().await.transpose()? {
            Some(Message::Text(text)) => return Ok(Some(text)),
            Some(Message::Close(_)) | None => return Ok(None),
            Some(_) => {}
        }
    }
}

// Events are picked apart, not parsed: the client shares the machine with what it measures.
fn between<'a>(text: &'a str, start: &str, end: char) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

fn seq_of(event: &str) -> Result<u64> {
    Ok(between(event, r#""seq":"#, ',').context("no seq")?.parse()?)
}

impl Timing {
    fn start(pace: Pace) -> Self {
        Self {
            asked_at: micros(),
            first_chunk_at: 0,
            ended_at: 0,
            delays: Vec::with_capacity(pace.chunks as usize),
        }
    }

    fn record(&mut self, text: &str) -> Result<()> {
        let now = micros();
        for chunk in text.split_terminator(';') {
            let (index, sent_at) = chunk.split_once('@').context("a broken chunk")?;
            ensure!(
                index.parse::<usize>()? == self.delays.len(),
                "chunk {index} came in place {}",
                self.delays.len()
            );
            if self.delays.is_empty() {
                self.first_chunk_at = now;
            }
            self.delays.push((now - sent_at.parse::<u64>()?) as u32);
        }
        Ok(())
    }

    fn end(self, pace: Pace) -> Result<Self> {
        ensure!(
            self.delays.len() == pace.chunks as usize,
            "{} of {} chunks came",
            self.delays.len(),
            pace.chunks
        );
        Ok(Self { ended_at: micros(), ..self })
    }
}
