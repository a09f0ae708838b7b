//! One chat's user, who does what the manual says: retries with an idempotency key, and resumes.

use std::time::Duration;

use askd_testkit::{Chat, Client, Reader, Reply, in_time, text};
use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

pub const QUESTIONS_PER_CHAT: usize = 5;
const RETRY_PAUSE: Duration = Duration::from_millis(150);
/// An ask that takes longer than this is left for the checker to report.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(120);

pub struct User {
    pub reader: Reader,
    /// Each accepted question, with its ask's id.
    pub accepted: Vec<(String, String)>,
    clients: Vec<Client>,
    random: StdRng,
}

impl User {
    pub async fn converse(number: usize, clients: Vec<Client>, mut random: StdRng) -> Self {
        let created = post(&clients, &mut random, "/v1/chats", "", json!({})).await;
        let chat = Chat { id: text(&created["id"]), client: clients[0].clone() };
        let reader = if random.random_bool(0.7) { Reader::websocket(&chat) } else { Reader::sse(&chat) };
        let mut user = Self { reader, accepted: Vec::new(), clients, random };
        user.reconnect().await;

        for turn in 0..QUESTIONS_PER_CHAT {
            let question = format!("{number}.{turn}");
            let body = json!({"content": question});
            let posted =
                post(&user.clients, &mut user.random, &chat.path("/messages"), &question, body).await;
            let ask = text(&posted["ask"]["id"]);
            user.accepted.push((question, ask.clone()));
            match user.random.random_range(0..20) {
                // The next question follows at once.
                ..4 if turn + 1 < QUESTIONS_PER_CHAT => continue,
                4 => {
                    // The user reads for a moment, and then cancels.
                    let _ = timeout(Duration::from_millis(400), user.read_until(|_| false)).await;
                    post(&user.clients, &mut user.random, &format!("/v1/asks/{ask}/cancel"), "", json!({}))
                        .await;
                }
                _ => {}
            }
            let _ =
                timeout(ANSWER_TIMEOUT, user.read_until(|reader| reader.transcript.has_ended(&ask))).await;
        }
        // An earlier ask may still be open, if the last was cancelled in the queue.
        let all_ended =
            |reader: &Reader| reader.transcript.asks.keys().all(|ask| reader.transcript.has_ended(ask));
        let _ = timeout(ANSWER_TIMEOUT, user.read_until(all_ended)).await;
        user
    }

    pub async fn read_until(&mut self, is_done: impl Fn(&Reader) -> bool) {
        while !is_done(&self.reader) {
            if self.reader.receive().await.is_err() {
                self.reconnect().await;
            }
        }
    }

    async fn reconnect(&mut self) {
        loop {
            self.reader.chat.client = self.clients.choose(&mut self.random).expect("a client").clone();
            if self.reader.connect().await.is_ok() {
                return;
            }
            sleep(RETRY_PAUSE).await;
        }
    }
}

async fn post(
    clients: &[Client],
    random: &mut StdRng,
    path: &str,
    idempotency_key: &str,
    body: Value,
) -> Value {
    let request = |client: &Client| {
        let request = client.request(Method::POST, path).json(&body);
        if idempotency_key.is_empty() { request } else { request.header("idempotency-key", idempotency_key) }
    };
    let reply = send(clients, random, request).await;
    assert!(reply.status < 300, "{path}: {reply:?}");
    reply.json
}

/// Tries random API processes, for as long as the connection is lost or the reply is a 503.
pub async fn send(
    clients: &[Client],
    random: &mut StdRng,
    request: impl Fn(&Client) -> RequestBuilder,
) -> Reply {
    in_time("a reply", async {
        loop {
            match Reply::try_of(request(clients.choose(random).expect("a client"))).await {
                Ok(reply) if reply.status != 503 => return reply,
                _ => sleep(RETRY_PAUSE).await,
            }
        }
    })
    .await
}
