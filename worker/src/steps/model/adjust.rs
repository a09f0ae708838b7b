//! Finds another way to ask, after a provider has refused a request for good.

use askd_core::{
    model::{AskErrorCode, RetryAdjustments},
    store::Outcome,
};
use askd_llm::{Error, ErrorKind, FinishReason, Refusal, Reply, Sent};

use super::history::SentHistory;

/// A request that needs more changes than this is not going to be taken.
const MAX_REFUSALS: usize = 16;

const MIN_RESULT_BYTES: usize = 256;

/// Returns `None` if nothing is left to try. Each way asks for less than the last, so there is an end to them.
pub fn after(
    error: &Error,
    sent: &Sent,
    history: &SentHistory,
    last: &RetryAdjustments,
) -> Option<RetryAdjustments> {
    let without = |refusal: Refusal| {
        let refusals = [&last.refusals[..], &[refusal]].concat();
        (refusals.len() <= MAX_REFUSALS).then(|| RetryAdjustments { refusals, ..last.clone() })
    };
    let guess = |guess: Option<usize>| Some(RetryAdjustments { guess: guess?, ..last.clone() });
    if let Some(refusal) = sent.refusal_in(error) {
        return without(refusal);
    }
    let at_files = || guess(history.next_guesses.at_files.filter(|_| error.is_about_files()));
    match error.kind {
        ErrorKind::ContextTooLong => sent
            .ample_room_in(error)
            .and_then(without)
            .or_else(at_files)
            .or_else(|| shorter(history, last))
            .or_else(|| without(sent.room_in(error).or(sent.half_the_limit(error))?)),
        ErrorKind::RateLimited | ErrorKind::Quota => None,
        _ if error.is_about_content() => guess(history.next_guesses.at_content),
        _ if error.is_about_files() => at_files(),
        ErrorKind::Rejected if error.is_about_unknown_model() => None,
        ErrorKind::Rejected => {
            guess(history.next_guesses.at_anything.or(history.next_guesses.as_last_resort))
        }
        // A firewall in front of a provider refuses a question's words as if the key were wrong.
        ErrorKind::Auth if error.status == Some(403) => guess(history.next_guesses.at_unanswered),
        // A 500 that outlasts every attempt may be a chat template's way to refuse.
        ErrorKind::Unavailable if error.status == Some(500) => guess(history.next_guesses.at_anything),
        _ => None,
    }
}

/// A filter or the model itself can also refuse in a reply that looks like any other. What it objects to may be an
/// earlier question, which it has refused before.
pub fn after_reply(
    outcome: Outcome,
    reply: &Reply,
    history: &SentHistory,
    last: &RetryAdjustments,
) -> Outcome {
    let is_refused = match &outcome {
        Outcome::Failed(error) => error.code == AskErrorCode::Refused,
        Outcome::Completed => reply.finish_reason == Some(FinishReason::ContentFilter),
        _ => false,
    };
    match history.next_guesses.at_unanswered {
        Some(guess) if is_refused => Outcome::Again(RetryAdjustments { guess, ..last.clone() }),
        _ => outcome,
    }
}

/// Halves the earlier turns or the longest tool result, whichever is the longer.
fn shorter(history: &SentHistory, last: &RetryAdjustments) -> Option<RetryAdjustments> {
    let too_many_tokens = Some(history.prompt_tokens);
    let result_bytes =
        last.max_result_bytes.map_or(history.longest_result, |most| most.min(history.longest_result));
    if result_bytes / 2 >= MIN_RESULT_BYTES && result_bytes / 4 >= history.earlier_tokens {
        return Some(RetryAdjustments {
            max_result_bytes: Some(result_bytes / 2),
            too_many_tokens,
            ..last.clone()
        });
    }
    (history.turns > 0).then(|| RetryAdjustments {
        max_turns: Some(history.turns / 2),
        too_many_tokens,
        ..last.clone()
    })
}
