//! Makes a history fit its model's context window.

use askd_core::{Plan, model::RetryAdjustments};

use super::{SentHistory, last_omissions, turn::Turn};

/// An earlier turn that would crowd out all others keeps this much of each tool result.
const OLD_RESULT_BYTES: usize = 2000;
const MIN_RESULT_BYTES: usize = 256;
/// Results are mostly JSON and numbers, which take more tokens than prose does.
const RESULT_BYTES_PER_TOKEN: usize = 3;
/// A cut result also gets a note.
const TOKENS_PER_NOTE: usize = 30;

pub struct Fitting<'a> {
    pub plan: &'a Plan,
    pub adjustments: &'a RetryAdjustments,
    /// The tokens of the instructions and the tools.
    pub instructions: usize,
}

impl Fitting<'_> {
    /// Returns the earlier turns that are to be sent, and notes in `sent` what became of the history.
    pub fn fit(
        &self,
        mut earlier: Vec<Turn>,
        newest: &mut Turn,
        max_turns: Option<usize>,
        sent: &mut SentHistory,
    ) -> Vec<Turn> {
        let room =
            room_for_prompt(self.plan, sent.omissions.too_many_tokens).saturating_sub(self.instructions);
        match self.adjustments.max_result_bytes {
            Some(bytes) => newest.cut_results(bytes),
            None => fit_results(newest, room),
        }
        shorten_long_turns(&mut earlier, room);

        // In a tool round, the previous request was this turn's own.
        let last =
            last_omissions(std::slice::from_ref(newest), self.plan).unwrap_or_else(|| sent.omissions.clone());
        let moves_in_steps = last.trimmed_turns > 0 && self.plan.params.prompt_cache != Some(false);
        let last_start = moves_in_steps.then_some(last.trimmed_turns);
        let mut kept = latest_that_fit(earlier, room.saturating_sub(newest.tokens()), last_start);
        keep_last(&mut kept, self.adjustments.max_turns);
        sent.omissions.trimmed_turns = kept.first().map_or(newest.place, |turn| turn.place);
        keep_last(&mut kept, max_turns);

        sent.turns = kept.len();
        sent.trimmed_turns = newest.place - kept.len();
        sent.earlier_tokens = kept.iter().map(Turn::tokens).sum();
        sent.prompt_tokens = self.instructions + sent.earlier_tokens + newest.tokens();
        sent.longest_result = newest.result_sizes().max().unwrap_or(0);
        kept
    }
}

fn keep_last(turns: &mut Vec<Turn>, count: Option<usize>) {
    turns.drain(..turns.len().saturating_sub(count.unwrap_or(usize::MAX)));
}

/// Returns the tokens that a prompt may have: the context window less room for the answer, and less than what
/// the provider has found too long.
fn room_for_prompt(plan: &Plan, too_many_tokens: Option<usize>) -> usize {
    let in_window = plan.facts.context_window.map(|window| {
        let usual = plan.facts.max_output_tokens.unwrap_or(u32::MAX).min(window / 4).min(32_000);
        window.saturating_sub(plan.params.max_tokens.filter(|&limit| limit < window).unwrap_or(usual))
            as usize
    });
    in_window
        .into_iter()
        .chain(too_many_tokens.map(|tokens| tokens - tokens / 10))
        .min()
        .unwrap_or(usize::MAX)
}

/// If the turn is longer than `room` tokens, cuts its longest tool results to one length at which it fits.
fn fit_results(turn: &mut Turn, room: usize) {
    let mut sizes: Vec<_> = turn.result_sizes().collect();
    if sizes.is_empty() || turn.tokens() <= room {
        return;
    }
    sizes.sort_unstable();
    let others =
        turn.tokens().saturating_sub(sizes.iter().sum::<usize>() / 4) + sizes.len() * TOKENS_PER_NOTE;
    let mut bytes = room.saturating_sub(others) * RESULT_BYTES_PER_TOKEN;
    for (place, size) in sizes.iter().enumerate() {
        let share = bytes / (sizes.len() - place);
        if *size > share {
            return turn.cut_results(share.max(MIN_RESULT_BYTES));
        }
        bytes -= size;
    }
}

fn shorten_long_turns(turns: &mut [Turn], room: usize) {
    for turn in
        turns.iter_mut().filter(|turn| turn.result_sizes().next().is_some() && turn.tokens() > room / 2)
    {
        turn.cut_results(OLD_RESULT_BYTES);
    }
}

/// Keeps the latest turns that fit in `room` tokens. `last_start` is the first turn of the previous request, if
/// that was trimmed too.
///
/// Dropping one more turn each time would change the start of every prompt, and no cache would ever match. So the
/// start stays where it is for as long as it can, and then moves far enough to free half the room.
fn latest_that_fit(mut turns: Vec<Turn>, room: usize, last_start: Option<usize>) -> Vec<Turn> {
    // One turn that could never fit must not hide all those before it.
    turns.retain(|turn| turn.tokens() <= room);
    let sizes: Vec<_> = turns.iter().map(Turn::tokens).collect();
    let tokens_from = |start: usize| sizes[start..].iter().sum::<usize>();
    let start = match last_start.map(|place| turns.partition_point(|turn| turn.place < place)) {
        _ if tokens_from(0) <= room => 0,
        None => first_that_fits(&sizes, room),
        Some(start) if (room / 4..=room).contains(&tokens_from(start)) => start,
        Some(_) => first_that_fits(&sizes, room / 2).min(sizes.len() - 1),
    };
    turns.split_off(start)
}

fn first_that_fits(sizes: &[usize], room: usize) -> usize {
    let mut total = 0;
    let fitting = sizes.iter().rev().take_while(|&size| {
        total += size;
        total <= room
    });
    sizes.len() - fitting.count()
}
