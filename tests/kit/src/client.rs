//! An HTTP client for askd.

use std::sync::LazyLock;

use reqwest::{
    Method, RequestBuilder,
    header::HeaderMap,
    multipart::{Form, Part},
};
use serde_json::{Value, json};

use crate::{PATIENCE, Reader, text};

#[derive(Clone)]
pub struct Client {
    pub url: String,
    pub key: String,
    http: reqwest::Client,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// A body that is not JSON is a string here.
    pub json: Value,
}

impl Reply {
    pub async fn of(request: RequestBuilder) -> Self {
        Self::try_of(request).await.expect("a reply")
    }

    pub async fn try_of(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let body = response.text().await?;
        Ok(Self { status, headers, json: serde_json::from_str(&body).unwrap_or(Value::String(body)) })
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.json);
        self.json
    }

    /// Checks the one error shape, and that the message names `cause`.
    #[track_caller]
    pub fn expect_error(self, status: u16, cause: &str) {
        let json = self.expect(status);
        assert!(json["error"]["code"].is_string(), "{json}");
        assert!(text(&json["error"]["message"]).contains(cause), "`{cause}` is not named in {json}");
    }
}

impl Client {
    pub fn new(url: &str, key: &str) -> Self {
        static CRYPTO: LazyLock<()> = LazyLock::new(|| {
            // This fails only if a provider is already installed.
            let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        });
        *CRYPTO;
        let http =
            reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE * 2).build().unwrap();
        Self { url: url.into(), key: key.into(), http }
    }

    pub fn with_key(&self, key: &str) -> Self {
        Self { key: key.into(), ..self.clone() }
    }

    /// Returns a client with the same key, for another API process.
    pub fn at(&self, url: &str) -> Self {
        Self { url: url.into(), ..self.clone() }
    }

    /// Starts a request. If the key is empty, it has no `Authorization` header.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.url));
        if self.key.is_empty() { request } else { request.bearer_auth(&self.key) }
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::of(self.request(Method::GET, path)).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        Reply::of(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::POST, path).json(&body)).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::PUT, path).json(&body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::PATCH, path).json(&body)).await
    }

    pub async fn upload(&self, filename: &str, bytes: &[u8]) -> Reply {
        let form = Form::new()
            .percent_encode_noop()
            .part("file", Part::bytes(bytes.to_vec()).file_name(filename.to_owned()));
        Reply::of(self.request(Method::POST, "/v1/files").multipart(form)).await
    }

    /// Returns every item of a list, page after page. `path` must already have a query.
    pub async fn all(&self, path: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut next = path.to_owned();
        loop {
            let page = self.get(&next).await.expect(200);
            items.extend(page["data"].as_array().unwrap().iter().cloned());
            let Some(cursor) = page["next_cursor"].as_str() else { return items };
            next = format!("{path}&cursor={cursor}");
        }
    }

    pub async fn chat(&self, fields: Value) -> Chat {
        Chat { id: text(&self.post("/v1/chats", fields).await.expect(201)["id"]), client: self.clone() }
    }

    /// Creates a token, and returns a client that uses it as its key.
    pub async fn token(&self, fields: Value) -> Self {
        self.with_key(&text(&self.post("/v1/tokens", fields).await.expect(201)["token"]))
    }

    pub async fn ask(&self, id: &str) -> Value {
        self.get(&format!("/v1/asks/{id}")).await.expect(200)
    }

    /// Returns the ask once it has ended or is waiting.
    pub async fn outcome(&self, id: &str) -> Value {
        self.get(&format!("/v1/asks/{id}?wait={}", PATIENCE.as_secs())).await.expect(200)
    }

    /// Returns the value of one series at `/metrics`, or 0 if it has none yet.
    pub async fn metric(&self, series: &str) -> f64 {
        let page = text(&self.get("/metrics").await.expect(200));
        page.lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
            .unwrap_or(0.0)
    }
}

#[derive(Clone)]
pub struct Chat {
    pub id: String,
    pub client: Client,
}

impl Chat {
    pub fn path(&self, rest: &str) -> String {
        format!("/v1/chats/{}{rest}", self.id)
    }

    /// Returns the same chat, as seen by another caller or through another process.
    pub fn through(&self, client: &Client) -> Self {
        Self { id: self.id.clone(), client: client.clone() }
    }

    pub async fn post(&self, body: Value) -> Reply {
        self.client.post(&self.path("/messages"), body).await
    }

    /// Posts a question, and returns the ask's id.
    pub async fn ask(&self, question: &str) -> String {
        text(&self.post(json!({"content": question})).await.expect(202)["ask"]["id"])
    }

    pub async fn messages(&self) -> Vec<Value> {
        self.client.all(&self.path("/messages?limit=1000")).await
    }

    /// Returns each message as `role: content`.
    pub async fn lines(&self) -> Vec<String> {
        let line = |message: &Value| format!("{}: {}", text(&message["role"]), text(&message["content"]));
        self.messages().await.iter().map(line).collect()
    }

    /// Opens a WebSocket reader, and waits until it has applied its first snapshot.
    pub async fn reader(&self) -> Reader {
        let mut reader = Reader::websocket(self);
        reader.connect().await.expect("an open socket");
        reader.until("snapshot").await;
        reader
    }
}
