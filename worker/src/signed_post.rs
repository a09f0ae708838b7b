//! Posts to a tenant's URL, signed as Standard Webhooks specifies. Tools and webhooks both do.

use askd_core::model::now;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// `id` is the same for every attempt at one post.
pub async fn post(
    client: &reqwest::Client,
    url: &str,
    key: &[u8],
    id: &str,
    body: String,
) -> reqwest::Result<reqwest::Response> {
    let timestamp = now().timestamp();
    let request = client
        .post(url)
        .header("content-type", "application/json")
        .header("idempotency-key", id)
        .header("webhook-id", id)
        .header("webhook-timestamp", timestamp)
        .header("webhook-signature", signature(key, id, timestamp, &body))
        .body(body);
    send(request).await
}

/// A server may close a kept-alive connection just as it is used again. The call is then posted once more, and
/// its idempotency key lets a server that did see the first post tell.
async fn send(request: reqwest::RequestBuilder) -> reqwest::Result<reqwest::Response> {
    let again = request.try_clone();
    match (request.send().await, again) {
        (Err(error), Some(again)) if error.is_request() && !error.is_connect() => again.send().await,
        (sent, _) => sent,
    }
}

fn signature(key: &[u8], id: &str, timestamp: i64, body: &str) -> String {
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.update(format!("{id}.{timestamp}.{body}").as_bytes());
    format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()))
}

#[cfg(test)]
mod tests {
    /// The expected value is what the `standardwebhooks` package for Python gives.
    #[test]
    fn the_signature_agrees_with_the_reference_library() {
        let signature = super::signature(b"secret-for-tests", "msg_1", 1_800_000_000, "{}");
        assert_eq!(signature, "v1,+lgplxpt+GSHExsRR/v+LUwGz3z5iO2lHx0sU4mej1A=");
    }
}
