//! Decides what a failed call means for its ask: another try, a fallback, or its end.

use std::time::Duration;

use askd_core::{
    Core, Plan,
    model::{AskError, AskErrorCode, RetryAdjustments, now},
    store::{Claimed, Outcome},
};
use askd_llm::ErrorKind;

use crate::{retry::retry_transient, steps::StepContext};

pub const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const MAX_BACKOFF: Duration = Duration::from_secs(8);
/// Asked to wait longer than this, an ask fails instead: nobody is still looking at the chat by then.
const MAX_WAIT_HINT: Duration = Duration::from_secs(120);

/// Returns what a failed call leads to on the same provider, and notes how long its credential should rest.
pub fn outcome_of(context: &mut StepContext, error: askd_llm::Error) -> Outcome {
    let max_attempts = context.worker.settings.max_attempts;
    let attempt = context.claimed.ask().attempt - context.claimed.progress().approach.earlier_attempts;
    let backoff = (FIRST_BACKOFF * 2u32.pow((attempt - 1).clamp(0, 8) as u32)).min(MAX_BACKOFF);
    let wait = error.wait_hint.unwrap_or(backoff);
    context.permit.cool_for = cooling_time(&error, backoff);
    if !error.retryable || wait > MAX_WAIT_HINT || attempt >= i64::from(max_attempts) {
        return Outcome::Failed(error.into());
    }
    // The jitter keeps calls that failed together from coming back together.
    let jitter = backoff.mul_f64(rand::random_range(0.0..0.5));
    Outcome::Retry { error: error.into(), at: now() + wait + jitter, max_attempts }
}

/// Returns how long a failed call's credential should rest. That is `backoff`, unless the provider has said.
pub fn cooling_time(error: &askd_llm::Error, backoff: Duration) -> Duration {
    if error.kind == ErrorKind::RateLimited {
        error.wait_hint.unwrap_or(backoff).min(MAX_WAIT_HINT)
    } else {
        Duration::ZERO
    }
}

/// Moves on to the next fallback that can be used, or fails with `error` if there is none.
pub async fn fall_back(core: &Core, claimed: &Claimed, plan: &Plan, error: AskError) -> Outcome {
    // That limit is askd's own, so another provider would meet it too.
    if error.code == AskErrorCode::AnswerTooLarge {
        return Outcome::Failed(error);
    }
    for choice in claimed.progress().approach.choice + 1..plan.choices {
        let next = retry_transient(|| async {
            let tenant = core.directory.tenant(claimed.chat.key.tenant).await?;
            core.planner.plan_choice(&tenant, claimed, choice).await
        });
        if let Ok(next) = next.await {
            let approach = RetryAdjustments {
                choice,
                earlier_attempts: claimed.ask().attempt,
                ..RetryAdjustments::default()
            };
            return Outcome::FallsBack { error, approach, provider: next.provider };
        }
    }
    Outcome::Failed(error)
}
