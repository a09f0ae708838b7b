//! Errors in OpenAI's shape, with OpenAI's statuses.

use askd_core::{ASSUME_HINT, model::AskError};
use axum::{
    Json,
    http::{HeaderValue, StatusCode},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use crate::error::{ApiError, Failure};

/// Rewrites an error that a handler or an extractor has given in askd's shape.
pub async fn reshape(response: Response) -> Response {
    let Some(failure) = response.extensions().get::<Failure>().cloned() else { return response };
    // The SDKs retry every 409, 429 and 5xx, and a model's call has had its attempts already.
    let is_worth_retrying = matches!(&*failure.code, "unavailable" | "queue_full" | "timeout");
    let (status, error) = translate(failure);
    let (mut parts, _) = response.into_parts();
    parts.headers.remove("content-length");
    let should_retry = if is_worth_retrying { "true" } else { "false" };
    parts.headers.insert("x-should-retry", HeaderValue::from_static(should_retry));
    (status, parts.headers, parts.extensions, Json(json!({"error": error}))).into_response()
}

/// Translates a failed provider call that is reported inside a stream, a response or a file.
pub fn of_call(error: &AskError) -> (StatusCode, Value) {
    translate(ApiError::CallFailed(error.clone()).describe())
}

pub fn translate(Failure { status, code, message }: Failure) -> (StatusCode, Value) {
    let (status, code) = match &*code {
        "unauthorized" => (status, "invalid_api_key"),
        "budget_spent" | "provider_quota" => (StatusCode::TOO_MANY_REQUESTS, "insufficient_quota"),
        "queue_full" | "provider_rate_limited" => (StatusCode::TOO_MANY_REQUESTS, "rate_limit_exceeded"),
        "context_too_long" => (StatusCode::BAD_REQUEST, "context_length_exceeded"),
        "provider_timeout" => (StatusCode::GATEWAY_TIMEOUT, &*code),
        "invalid_request" if message.ends_with(ASSUME_HINT) => (StatusCode::NOT_FOUND, "model_not_found"),
        "invalid_request" | "provider_rejected" | "refused" => (StatusCode::BAD_REQUEST, &*code),
        other => (status, other),
    };
    let kind = match status {
        _ if code == "insufficient_quota" => code,
        StatusCode::TOO_MANY_REQUESTS => "rate_limit_error",
        _ if status.is_server_error() => "server_error",
        _ => "invalid_request_error",
    };
    let is_path = |name: &&str| {
        name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "_.[]".contains(c))
    };
    let param = message.split_once(": ").map(|(name, _)| name).filter(is_path);
    let message = message.replace(
        ASSUME_HINT,
        "To use it anyway, put the name of one of the tenant's providers and a slash in front.",
    );
    (status, json!({"message": message, "type": kind, "param": param, "code": code}))
}
