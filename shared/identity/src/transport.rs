//! Sends the requests of one fetch through the caller's client, and describes their failures.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use parking_lot::Mutex;
use reqsign_core::{Context, HttpSend, ProvideCredential};
use serde_json::Value;

use crate::Error;
use crate::crypto::AwsLcCrypto;

const MAX_REPLY_BYTES: usize = 256 * 1024;
const MAX_ERROR_CODE_BYTES: usize = 64;
/// Outside its cloud, a metadata address often drops packets instead of refusing the connection.
const METADATA_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    client: reqwest::Client,
    history: Arc<Mutex<History>>,
}

#[derive(Debug, Default)]
struct History {
    /// Why the last request failed, if it did. reqsign drops the cause when it reports such a failure.
    failure: Option<Error>,
    was_answered: bool,
}

impl Transport {
    pub fn new(client: reqwest::Client) -> Self {
        Self { client, history: Arc::default() }
    }

    /// Lets reqsign send requests and sign. It gets no variables, no files and no programs.
    pub fn context(&self) -> Context {
        Context::new().with_http_send(self.clone()).with_crypto(AwsLcCrypto)
    }

    /// Runs one of reqsign's providers, which returns `None` if its source is not set up.
    pub async fn provide<P: ProvideCredential>(
        &self,
        provider: P,
        context: &Context,
    ) -> Result<Option<P::Credential>, Error> {
        provider.provide_credential(context).await.map_err(|error| {
            // Only reqsign's own message is kept, because the parser errors beneath it can quote a secret.
            let failure = self.history.lock().failure.take();
            failure.unwrap_or_else(|| Error::permanent(error.to_string()))
        })
    }

    /// Runs requests to a metadata server, which may not exist.
    pub async fn ask_metadata_server<T>(
        &self,
        requests: impl Future<Output = Result<T, Error>>,
        is_renewal: bool,
    ) -> Result<T, Error> {
        let result = tokio::time::timeout(METADATA_TIMEOUT, requests).await;
        let result = result.unwrap_or_else(|_| Err(Error::transient("it did not answer in time")));
        // A server that has never answered most likely means that askd runs outside this cloud, which no
        // retry will change.
        let server_exists = is_renewal || self.history.lock().was_answered;
        result.map_err(|error| Error { is_transient: error.is_transient && server_exists, ..error })
    }

    /// Returns the reply if its status is a success.
    pub async fn send(&self, request: http::Request<Bytes>) -> Result<http::Response<Bytes>, Error> {
        let host = request.uri().host().unwrap_or("the server").to_owned();
        let request = reqwest::Request::try_from(request).map_err(|error| request_error(&host, error))?;
        let mut response = self.client.execute(request).await.map_err(|error| request_error(&host, error))?;
        self.history.lock().was_answered = true;

        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| request_error(&host, error))? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err(Error::permanent(format!("the reply of {host} is too large")));
            }
            body.extend_from_slice(&chunk);
        }
        if !response.status().is_success() {
            return Err(status_error(&host, response.status(), &body));
        }
        let mut reply = http::Response::new(Bytes::from(body));
        *reply.headers_mut() = response.headers().clone();
        Ok(reply)
    }
}

impl HttpSend for Transport {
    async fn http_send(&self, request: http::Request<Bytes>) -> reqsign_core::Result<http::Response<Bytes>> {
        let result = self.send(request).await;
        self.history.lock().failure = result.as_ref().err().cloned();
        result.map_err(|error| reqsign_core::Error::unexpected(error.message))
    }
}

fn request_error(host: &str, error: reqwest::Error) -> Error {
    // The URL is left out, because its path or query can be a secret.
    let error = error.without_url();
    let mut cause: &dyn std::error::Error = &error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    Error { message: format!("the request to {host} failed: {cause}"), is_transient: !error.is_builder() }
}

fn status_error(host: &str, status: StatusCode, body: &[u8]) -> Error {
    let code = error_code(&String::from_utf8_lossy(body));
    // Azure's metadata server answers 410 while it restarts, and AWS reports two passing faults with a 400.
    let is_transient = status.is_server_error()
        || matches!(status.as_u16(), 408 | 410 | 429)
        || matches!(code.as_deref(), Some("Throttling" | "IDPCommunicationError"));
    let message = match code {
        Some(code) => format!("{host} answered {status} ({code})"),
        None => format!("{host} answered {status}"),
    };
    Error { message, is_transient }
}

/// Finds the short code in an error reply. The rest is dropped, because it can repeat what was sent.
fn error_code(body: &str) -> Option<String> {
    let code = match serde_json::from_str::<Value>(body) {
        Ok(json) => match json["error_codes"][0].as_u64() {
            // Entra's number says much more than its OAuth code does.
            Some(number) => format!("AADSTS{number}"),
            None => json["error"].as_str().or(json["error"]["status"].as_str())?.to_owned(),
        },
        Err(_) => {
            let (_, rest) = body.split_once("<Code>")?;
            let (code, _) = rest.split_once("</Code>")?;
            code.to_owned()
        }
    };
    let is_word = code.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    (is_word && code.len() <= MAX_ERROR_CODE_BYTES).then_some(code)
}
