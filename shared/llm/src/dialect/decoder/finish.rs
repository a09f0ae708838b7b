//! Reads why an answer ended. Gateways pass on any vendor's word in any format, so there is one list for all.

use crate::{Error, FinishReason, Reply, Warning, WarningCode, error::has_any};

const UNSET: &[&str] = &["", "null", "none", "unspecified", "finish_reason_unspecified"];

const WHOLE: &[&str] = &[
    "stop",
    "stop_sequence",
    "stop_word",
    "end_turn",
    "end",
    "eos",
    "eos_token",
    "eot",
    "complete",
    "completed",
    "finished",
    "done",
    "normal",
    "success",
];

/// The calls themselves tell whether there are any, because many servers say `stop` even then.
const CALLED: &[&str] = &["tool_calls", "tool_call", "tool_use", "function_call"];

/// This list and the next two hold parts of words.
const FAILED: &[&str] = &[
    "error",
    "fail",
    "malformed",
    "abort",
    "cancel",
    "interrupt",
    "timeout",
    "timed_out",
    "time_limit",
    "insufficient",
    "overload",
    "unavailable",
    "rate_limit",
    "missing_thought_signature",
    "unexpected_tool_call",
    "too_many_tool_calls",
];
const LENGTH: &[&str] = &["length", "max_tokens", "max_output", "max_new", "limit", "context", "truncat"];
const FILTERED: &[&str] = &[
    "filter",
    "safety",
    "recitation",
    "prohibited",
    "block",
    "blacklist",
    "spii",
    "armor",
    "guardrail",
    "refus",
    "sensitive",
    "moderat",
    "censor",
    "policy",
    "language",
];

/// Returns `None` for a word that is not known.
fn meaning(word: &str) -> Result<Option<FinishReason>, Error> {
    let lower = word.to_ascii_lowercase();
    Ok(if WHOLE.contains(&&*lower) {
        Some(FinishReason::Stop)
    } else if CALLED.contains(&&*lower) {
        Some(FinishReason::ToolCalls)
    } else if has_any(&lower, FAILED) {
        return Err(Error::new(
            crate::ErrorKind::Unavailable,
            format!("the answer ended with the reason `{word:.100}`"),
        ));
    } else if has_any(&lower, LENGTH) {
        Some(FinishReason::Length)
    } else {
        has_any(&lower, FILTERED).then_some(FinishReason::ContentFilter)
    })
}

impl Reply {
    /// Takes the provider's word for why the answer ended. It fails if the word means that the answer broke off.
    pub(in crate::dialect) fn finish_with(&mut self, word: Option<&str>) -> Result<(), Error> {
        let Some(word) = word.filter(|word| !UNSET.iter().any(|unset| word.eq_ignore_ascii_case(unset)))
        else {
            return Ok(());
        };
        let reason = meaning(word)?;
        if reason.is_none() {
            let message = format!("The answer ended with the reason `{word:.60}`, and may not be whole.");
            Warning::new(WarningCode::UnknownFinish, message).add_to(&mut self.warnings);
        }
        self.keep_finish(reason.unwrap_or(FinishReason::Stop));
        Ok(())
    }

    /// Takes the word of the vendor behind a gateway, which may say more than the gateway's own `stop`.
    pub(in crate::dialect) fn finish_with_native(&mut self, word: &str) -> Result<(), Error> {
        if let Some(reason) = meaning(word)? {
            self.keep_finish(reason);
        }
        Ok(())
    }

    /// Some servers end every stream with one more `stop`, which must not hide that the answer was cut short.
    fn keep_finish(&mut self, reason: FinishReason) {
        if matches!(self.finish_reason, None | Some(FinishReason::Stop | FinishReason::ToolCalls)) {
            self.finish_reason = Some(reason);
        }
    }
}
