//! The terminal commands. They use the public API, like any other client.

mod approval;
pub mod ask;
pub mod asks;
pub mod batch;
mod database;
pub mod eval;
mod events;
pub mod index;
mod printer;
mod upload;

use std::time::Duration;

use anyhow::{Context, Result, bail};
use askd_core::ChatId;
use reqwest::{Method, RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::{
    data_dir::{self, DataDir},
    environment::Environment,
    server::Guest,
};

/// The exit code of a command that ran to its end, but where some rows have an error in place of an answer.
const SOME_FAILED: u8 = 3;
/// The exit code that shells report for a command that Ctrl-C stopped.
const INTERRUPTED: u8 = 130;
const DEFAULT_URL: &str = "http://127.0.0.1:3000";
/// A command gives up once a server that it had reached has been away for this long.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(60);
const RETRY_DELAY: Duration = Duration::from_millis(300);

pub struct Client {
    url: String,
    key: String,
    http: reqwest::Client,
    guest: Option<Guest>,
}

impl Client {
    /// Finds the server, or runs one. `chat` is the chat to be continued, if any.
    pub async fn connect(environment: &Environment, chat: Option<ChatId>) -> Result<Self> {
        let http = reqwest::Client::builder().connect_timeout(Duration::from_secs(10));
        let data_dir = || DataDir::locate(environment);
        let url = environment.text("ASKD_URL");
        let key = environment.text("ASKD_API_KEY");
        if let Some(url) = url {
            let key = key.context("ASKD_URL is set, so ASKD_API_KEY must be too")?;
            if !url.starts_with("http://") && !url.starts_with("https://") {
                bail!("ASKD_URL must start with http:// or https://, like {DEFAULT_URL}");
            }
            let client = Self {
                url: url.trim_end_matches('/').into(),
                key: key.into(),
                http: http.build()?,
                guest: None,
            };
            let health_check = client.http.get(format!("{}/healthz", client.url));
            health_check.send().await.map_err(|error| client.unreachable(error))?;
            return Ok(client);
        }

        let http = http.no_proxy().tls_certs_only([]).build()?;
        let mut guest = None;
        let url = match data_dir()?.read(data_dir::ADDRESS)? {
            Some(url) if data_dir()?.is_locked(data_dir::SERVING) => url,
            _ => {
                // In a user's shell these two variables often belong to the user's own application.
                let environment = environment.without(&["DATABASE_URL", "REDIS_URL"]);
                let started = Guest::start(&environment, chat).await?;
                guest.insert(started).url.clone()
            }
        };
        let key = match key {
            Some(key) => key.into(),
            None => data_dir()?
                .read(data_dir::DEFAULT_KEY)?
                .context("the data folder has no default.key; set ASKD_API_KEY")?,
        };
        Ok(Self { url, key, http, guest })
    }

    pub async fn close(self) {
        drop(self.http);
        if let Some(guest) = self.guest {
            guest.stop().await;
        }
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url)).bearer_auth(&self.key)
    }

    async fn send<T: DeserializeOwned>(&self, request: impl Fn() -> RequestBuilder) -> Result<T> {
        let response = self.respond(request).await?;
        response.json().await.with_context(|| format!("{} did not answer as askd does", self.url))
    }

    /// Sends a request that is safe to repeat, and waits out a restart of the server.
    async fn respond(&self, request: impl Fn() -> RequestBuilder) -> Result<reqwest::Response> {
        let deadline = Instant::now() + RECONNECT_TIMEOUT;
        loop {
            let failure = match request().send().await {
                Err(error) if error.is_builder() => return Err(self.unreachable(error)),
                Err(error) => self.unreachable(error),
                Ok(response) if response.status().is_success() => return Ok(response),
                Ok(response) => {
                    let status = response.status();
                    let refusal = refusal(status, &response.bytes().await.unwrap_or_default());
                    if !is_transient(status) {
                        return Err(refusal);
                    }
                    refusal
                }
            };
            if Instant::now() >= deadline {
                return Err(failure);
            }
            sleep(RETRY_DELAY).await;
        }
    }

    fn unreachable(&self, error: reqwest::Error) -> anyhow::Error {
        anyhow::anyhow!("cannot reach {}: {}", self.url, anyhow::Error::from(error).root_cause())
    }
}

fn is_transient(status: StatusCode) -> bool {
    matches!(status.as_u16(), 502..=504)
}

fn refusal(status: StatusCode, body: &[u8]) -> anyhow::Error {
    let reply: Value = serde_json::from_slice(body).unwrap_or_default();
    match reply["error"]["message"].as_str() {
        Some(message) => anyhow::anyhow!("{message}"),
        None => anyhow::anyhow!("the server answered {status}"),
    }
}
