//! Reads the numbers in a refusal, to find a limit on the answer's length that the provider will take.

use super::{Refusal, Scope};
use crate::{Error, Feature, Sent, error::has_any};

/// An answer is not worth asking for with less room than this.
const MIN_TOKENS: u32 = 128;
/// With this much room left for the answer, it is better to lower its limit than to lose history.
const AMPLE_ROOM: u32 = 16_384;
/// The size of the context window is the first number after one of these.
const WINDOW_WORDS: &[&str] = &["length is", "length of", " > ", " <= "];

impl Sent {
    /// Reads a refusal of the limit itself, as above what the model can write.
    pub(super) fn output_limit_in(&self, reason: &str) -> Option<Refusal> {
        if has_any(reason, &["below minimum", "at least", "must be greater", "higher", "increas"]) {
            return None;
        }
        let sent = self.max_tokens?;
        let stated = numbers_in(reason).filter(|number| (MIN_TOKENS..sent).contains(number)).max();
        let limit =
            stated.unwrap_or(if reason.contains("exclusive") { sent.saturating_sub(1) } else { sent / 2 });
        lower_limit(limit, Scope::Model)
    }

    /// If the prompt and the limit are too long only together, returns the limit that the prompt leaves room for.
    pub fn room_in(&self, error: &Error) -> Option<Refusal> {
        let reason = error.reason();
        let sent = self.max_tokens?;
        let numbers: Vec<_> = numbers_in(&reason).collect();
        // After "at least", the prompt's length is only the least that would be too much.
        if !numbers.contains(&sent) || reason.contains("at least") {
            return None;
        }
        let is_total = |number: u32| {
            number.checked_sub(sent).is_some_and(|prompt| prompt > 0 && numbers.contains(&prompt))
        };
        let window = window_in(&reason)?;
        let prompts =
            numbers.iter().filter(|&&number| number != window && number != sent && !is_total(number));
        let room = window.checked_sub(*prompts.max()?)?;
        lower_limit(room, Scope::Conversation).filter(|_| room < sent)
    }

    /// Returns a lower limit if that is plainly the cure, because the limit and not the prompt takes up the window.
    pub fn ample_room_in(&self, error: &Error) -> Option<Refusal> {
        let window = window_in(&error.reason())?;
        match self.room_in(error) {
            Some(room) => Some(room).filter(|room| room.limit >= Some(AMPLE_ROOM.min(window / 4))),
            None => self.half_the_limit(error).filter(|half| half.limit > Some(window / 4)),
        }
    }

    /// Returns half the limit, if an error about the context window mentions the limit at all.
    pub fn half_the_limit(&self, error: &Error) -> Option<Refusal> {
        let sent = self.max_tokens?;
        let is_mentioned = numbers_in(&error.reason()).any(|number| number == sent);
        lower_limit(sent / 2, Scope::Conversation).filter(|_| is_mentioned)
    }
}

fn window_in(reason: &str) -> Option<u32> {
    WINDOW_WORDS.iter().find_map(|words| numbers_in(reason.split_once(words)?.1).next())
}

fn lower_limit(limit: u32, scope: Scope) -> Option<Refusal> {
    (limit >= MIN_TOKENS).then_some(Refusal { feature: Feature::LongOutput, scope, limit: Some(limit) })
}

/// Yields the numbers that stand by themselves, so neither a model's date nor a status in brackets.
fn numbers_in(text: &str) -> impl Iterator<Item = u32> {
    let words = text.split(|c: char| c.is_whitespace() || "()[]=".contains(c));
    words.filter_map(|word| word.trim_end_matches(['.', ':', ';']).replace(',', "").parse().ok())
}
