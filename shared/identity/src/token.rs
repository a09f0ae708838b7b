//! Turns what a token endpoint returns into a bearer credential.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use serde_json::Value;

use crate::credential::ExpiringCredential;
use crate::transport::Transport;
use crate::{Credential, Error};

/// Sends a request whose reply is an OAuth token in JSON.
pub(crate) async fn request(
    transport: &Transport,
    request: http::request::Builder,
    body: Bytes,
) -> Result<ExpiringCredential, Error> {
    let request =
        request.body(body).map_err(|error| Error::permanent(format!("a setting is invalid: {error}")))?;
    let sent_at = SystemTime::now();
    let reply = transport.send(request).await?;
    let reply: Value = serde_json::from_slice(reply.body()).map_err(|_| no_token())?;
    let token = reply["access_token"].as_str().ok_or_else(no_token)?;

    // Azure's managed identities hand out cached tokens, so their absolute time is the safer of the two.
    let expires_at = match seconds(&reply["expires_on"]) {
        Some(since_epoch) => UNIX_EPOCH.checked_add(since_epoch),
        None => seconds(&reply["expires_in"]).and_then(|lifetime| sent_at.checked_add(lifetime)),
    };
    bearer(token, expires_at)
}

/// Takes the token out of what one of reqsign's Google providers returned.
pub(crate) fn from_google(
    credential: Option<reqsign_google::Credential>,
) -> Result<ExpiringCredential, Error> {
    let token = credential.and_then(|credential| credential.token).ok_or_else(no_token)?;
    bearer(&token.access_token, token.expires_at.map(|time| time.as_system_time()))
}

fn bearer(token: &str, expires_at: Option<SystemTime>) -> Result<ExpiringCredential, Error> {
    // The token goes into a header, and one that cannot must not be cached until it expires.
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(no_token());
    }
    Ok(ExpiringCredential::new(Credential::Bearer(token.into()), expires_at))
}

/// Some of Azure's endpoints write their numbers as strings.
fn seconds(value: &Value) -> Option<Duration> {
    let seconds = match value {
        Value::String(text) => text.parse().ok(),
        other => other.as_u64(),
    };
    seconds.map(Duration::from_secs)
}

fn no_token() -> Error {
    Error::permanent("the reply holds no usable access token")
}
