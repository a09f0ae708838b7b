//! Decides what the end of a call means for its ask.

use std::time::Duration;

use askd_core::{
    model::{Approach, AskError, AskErrorCode, Terms, now},
    schema,
    store::{Claimed, Outcome},
};
use askd_llm::{ErrorKind, FinishReason, Reply};
use serde_json::Value;

use crate::{history::Sent, tools::Toolbox};

const MAX_TOOL_ROUNDS: u32 = 20;
pub const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const MAX_BACKOFF: Duration = Duration::from_secs(8);
/// Asked to wait longer than this, an ask fails instead: nobody is still looking at the chat by then.
const MAX_WAIT_HINT: Duration = Duration::from_secs(120);

/// For a reply that arrived whole. Also gives the parsed answer, if a schema was asked for.
pub fn of_reply(reply: &Reply, claimed: &Claimed, toolbox: &Toolbox) -> (Outcome, Option<Value>) {
    let failed = |code, message: &str| (Outcome::Failed(AskError::new(code, message)), None);
    let (progress, has_text) = (claimed.progress(), !reply.text.trim().is_empty());
    // Part of a plain answer is still worth keeping. Part of a JSON value is not.
    let is_worth_keeping = has_text && claimed.schema().is_none();
    match reply.finish_reason {
        Some(FinishReason::ToolCalls) if let Some(terms) = claimed.terms() => (hand_over(reply, terms), None),
        // A completion's caller is told how it ended, and decides for itself what that is worth.
        Some(FinishReason::Length | FinishReason::ContentFilter) if claimed.terms().is_some() => {
            (Outcome::Completed, None)
        }
        Some(FinishReason::ToolCalls) if progress.tool_rounds >= MAX_TOOL_ROUNDS => failed(
            AskErrorCode::ToolLimit,
            &format!("the model still called tools after the limit of {MAX_TOOL_ROUNDS} rounds"),
        ),
        Some(FinishReason::ToolCalls) => {
            (Outcome::CallsTools(reply.tool_calls.iter().map(|call| toolbox.start(call)).collect()), None)
        }
        _ if is_worth_keeping => (Outcome::Completed, None),
        _ if !reply.refusal.is_empty() => failed(AskErrorCode::Refused, &format!("{:.1000}", reply.refusal)),
        Some(FinishReason::ContentFilter) => {
            failed(AskErrorCode::Refused, "the provider's filter blocked the answer")
        }
        Some(FinishReason::Length) => failed(
            AskErrorCode::Truncated,
            "the model ran out of tokens before it had an answer; see params.max_tokens",
        ),
        _ => match claimed.schema().filter(|_| has_text).map(|schema| parse(&reply.text, schema)) {
            None if claimed.terms().is_some() && claimed.schema().is_none() => (Outcome::Completed, None),
            None => failed(AskErrorCode::EmptyAnswer, "the model answered with no text"),
            Some(Ok(output)) => (Outcome::Completed, Some(output)),
            Some(Err(problem)) if progress.approach.correction.is_some() => {
                (Outcome::Failed(AskError::schema_mismatch(&problem)), None)
            }
            Some(Err(problem)) => (
                Outcome::Again(Approach {
                    correction: Some((reply.text.clone(), problem)),
                    ..progress.approach.clone()
                }),
                None,
            ),
        },
    }
}

/// The calls of a completion are its answer.
fn hand_over(reply: &Reply, terms: &Terms) -> Outcome {
    let mismatch =
        reply.tool_calls.iter().filter(|call| terms.tool_use.strict.contains(&call.name)).find_map(|call| {
            let tool = terms.tools.iter().find(|tool| tool.name == call.name)?;
            Some(format!(
                "in the call to {}, {}",
                call.name,
                schema::validate(&tool.parameters, &call.arguments).err()?
            ))
        });
    mismatch.map_or(Outcome::Completed, |problem| Outcome::Failed(AskError::schema_mismatch(&problem)))
}

fn parse(text: &str, schema: &Value) -> Result<Value, String> {
    let value = schema::parse_answer(text)?;
    schema::validate(schema, &value).map(|()| value)
}

/// What a failed call leads to on the same provider, and how long its credential should rest.
pub fn of_error(
    error: askd_llm::Error,
    claimed: &Claimed,
    sent: Sent,
    max_attempts: u32,
) -> (Outcome, Duration) {
    let approach = claimed.progress().approach.clone();
    let attempt = claimed.ask().attempt - approach.earlier_attempts;
    let backoff = (FIRST_BACKOFF * 2u32.pow((attempt - 1).clamp(0, 8) as u32)).min(MAX_BACKOFF);
    let wait = error.wait_hint.unwrap_or(backoff);
    let cool_for = cooling(&error, backoff);
    let outcome = match error.kind {
        ErrorKind::ContextTooLong if sent.turns > 0 => {
            Outcome::Again(Approach { max_turns: Some(sent.turns / 2), ..approach })
        }
        ErrorKind::Rejected if sent.is_doubtful => Outcome::Again(Approach { is_cautious: true, ..approach }),
        _ if !error.retryable || wait > MAX_WAIT_HINT || attempt >= i64::from(max_attempts) => {
            Outcome::Failed(error.into())
        }
        // Spread out, so that calls which failed together do not come back together.
        _ => Outcome::Retry {
            error: error.into(),
            at: now() + wait + backoff.mul_f64(rand::random_range(0.0..0.5)),
            max_attempts,
        },
    };
    (outcome, cool_for)
}

/// How long a failed call's credential should rest: `backoff`, unless the provider has said.
pub fn cooling(error: &askd_llm::Error, backoff: Duration) -> Duration {
    if error.kind == ErrorKind::RateLimited {
        error.wait_hint.unwrap_or(backoff).min(MAX_WAIT_HINT)
    } else {
        Duration::ZERO
    }
}
