//! Finds another way to ask, after a provider has refused a request for good.

use askd_core::model::RetryAdjustments;
use askd_llm::{Error, ErrorKind, Refusal, Sent};

use super::history::SentHistory;

/// A request that needs more changes than this is not going to be taken.
const MAX_REFUSALS: usize = 16;
/// With this much room left for the answer, it is better to lower its limit than to lose history.
const AMPLE_ROOM: u32 = 16_384;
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
    match error.kind {
        ErrorKind::ContextTooLong => {
            let room = sent.room_in(error);
            let is_ample = |room: &Refusal| room.limit >= Some(AMPLE_ROOM);
            room.filter(is_ample)
                .and_then(without)
                .or_else(|| guess(history.next_guess_at_files.filter(|_| error.is_about_files())))
                .or_else(|| shorter(history, last))
                .or_else(|| without(room.or(sent.half_the_limit(error))?))
        }
        ErrorKind::Rejected if error.is_about_unknown_model() => None,
        ErrorKind::Rejected if error.is_about_files() => guess(history.next_guess_at_files),
        ErrorKind::Rejected => guess(history.next_guess),
        // A 500 that outlasts every attempt may be a chat template's way to refuse.
        ErrorKind::Unavailable if error.status == Some(500) => guess(history.next_guess),
        _ => None,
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
