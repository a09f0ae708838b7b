//! Decides what the end of a call means for its ask.

use std::time::Duration;

use askd_core::{
    model::{AskError, AskErrorCode, now},
    store::Outcome,
};
use askd_llm::{ErrorKind, FinishReason, Reply};

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const MAX_BACKOFF: Duration = Duration::from_secs(8);
/// Asked to wait longer than this, an ask fails instead: nobody is still looking at the chat by then.
const MAX_WAIT_HINT: Duration = Duration::from_secs(120);

/// For a reply that arrived whole.
pub fn of_reply(reply: &Reply) -> Outcome {
    let failed = |code, message: &str| Outcome::Failed(AskError::new(code, message));
    match reply.finish_reason {
        _ if !reply.text.trim().is_empty() => Outcome::Completed,
        _ if !reply.refusal.is_empty() => failed(AskErrorCode::Refused, &reply.refusal),
        Some(FinishReason::ContentFilter) => {
            failed(AskErrorCode::Refused, "the provider's filter blocked the answer")
        }
        Some(FinishReason::Length) => {
            failed(AskErrorCode::Truncated, "the model used up params.max_tokens before it wrote any text")
        }
        _ => failed(AskErrorCode::EmptyAnswer, "the model answered with no text"),
    }
}

/// Also gives how long the provider's credential should rest.
pub fn of_error(error: askd_llm::Error, attempt: i64, max_attempts: u32) -> (Outcome, Duration) {
    let hint = error.wait_hint.unwrap_or_default();
    if !error.retryable {
        return (Outcome::Failed(error.into()), Duration::ZERO);
    }
    let backoff = (FIRST_BACKOFF * 2u32.pow((attempt - 1).clamp(0, 8) as u32)).min(MAX_BACKOFF);
    let wait = error.wait_hint.unwrap_or(backoff).min(MAX_WAIT_HINT);
    let cool_for = if error.kind == ErrorKind::RateLimited { wait } else { Duration::ZERO };
    if hint > MAX_WAIT_HINT {
        return (Outcome::Failed(error.into()), cool_for);
    }
    // Spread out, so that calls which failed together do not come back together.
    let at = now() + wait + backoff.mul_f64(rand::random_range(0.0..0.5));
    (Outcome::Retry { error: error.into(), at, max_attempts }, cool_for)
}
