//! Posts a call to a tenant's URL.

use std::time::Duration;

use askd_core::{
    model::{MAX_TOOL_OUTPUT_BYTES, OpenCall, ToolResult, ToolSpec},
    outbound::Reach,
};
use askd_tabular::decode_text;

use serde_json::json;

use super::CallContext;
use crate::signed_post;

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
    let key = spec.signing_key().map_err(|error| error.to_string())?;

    let exchange = async {
        let mut response = signed_post::post(&client, url, &key, &open.idempotency_key, body).await?;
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
