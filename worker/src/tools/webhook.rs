//! Posts a call to a tenant's URL, signed as Standard Webhooks specifies.

use std::time::Duration;

use askd_core::{
    model::{MAX_TOOL_OUTPUT_BYTES, OpenCall, ToolResult, ToolSpec, now},
    outbound::Reach,
};
use askd_tabular::decode_text;
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;
use sha2::Sha256;

use super::CallContext;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// The error is for the model, so it does not hold the URL.
pub async fn call(
    CallContext { core, tenant, chat }: CallContext<'_>,
    spec: &ToolSpec,
    open: &OpenCall,
) -> Result<ToolResult, String> {
    let url = spec.url.as_deref().ok_or("The tool has been changed, and was not run.")?;
    let client =
        core.outbound.client(Reach::of(tenant), url, CONNECT_TIMEOUT).map_err(|error| error.to_string())?;
    let body = json!({
        "tool_call_id": open.call.id,
        "name": open.call.name,
        "arguments": open.call.arguments,
        "chat_id": chat.key.chat,
        "user": chat.spec.user,
        "metadata": chat.spec.metadata,
    })
    .to_string();
    let id = &open.idempotency_key;
    let timestamp = now().timestamp();
    let key = spec.signing_key().map_err(|error| error.to_string())?;
    let request = client
        .post(url)
        .header("content-type", "application/json")
        .header("idempotency-key", id)
        .header("webhook-id", id)
        .header("webhook-timestamp", timestamp)
        .header("webhook-signature", signature(&key, id, timestamp, &body))
        .body(body);

    let exchange = async {
        let mut response = send(request).await?;
        let mut output = Vec::new();
        while output.len() <= MAX_TOOL_OUTPUT_BYTES
            && let Some(chunk) = response.chunk().await?
        {
            output.extend_from_slice(&chunk);
        }
        Ok::<_, reqwest::Error>((response.status(), output))
    };
    let seconds = spec.seconds_to_run();
    let exchange = tokio::time::timeout(Duration::from_secs_f64(seconds), exchange).await;
    let exchange = exchange.map_err(|_| format!("The tool timed out after {seconds} seconds."))?;
    let (status, output) = exchange.map_err(|error| {
        format!("The tool could not be reached: {}", askd_llm::root_cause(&error.without_url()))
    })?;
    let output = decode_text(&output);
    if status.is_success() {
        Ok(ToolResult::new(output.into(), false))
    } else {
        Err(format!("The tool answered {}: {output}", status.as_u16()))
    }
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
