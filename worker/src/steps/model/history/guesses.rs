//! Guesses at what a provider has refused without naming it.
//!
//! Each guess leaves out one suspect and nothing else, so the first that is answered has lost as little as it could.

use askd_core::model::{File, Omissions};

use super::turn::Turn;

#[derive(Clone, PartialEq)]
pub struct Guess {
    pub omissions: Omissions,
    /// Whether a schema goes in the instructions, and not to the provider's native mode.
    pub has_schema_in_words: bool,
}

/// The first is no guess: it leaves out only what was refused in earlier turns.
pub struct Guesses {
    all: Vec<Guess>,
    /// The guesses before this place are about files.
    files_end: usize,
    /// The place of the guess at unanswered questions.
    unanswered: Option<usize>,
    /// The guesses from this place on leave out turns that were answered, which takes a filter or repeated refusals.
    answered_start: usize,
}

/// The place of the next guess of each kind, if there is one.
#[derive(Default)]
pub struct NextGuesses {
    pub at_anything: Option<usize>,
    pub at_files: Option<usize>,
    pub at_unanswered: Option<usize>,
    pub at_content: Option<usize>,
    /// The guess at the turns that were answered, once an earlier question has failed too. A single refusal may be
    /// chance, and is no reason to forget them.
    pub as_last_resort: Option<usize>,
}

impl Guesses {
    pub fn new(known: Omissions, earlier: &[Turn], has_schema: bool) -> Self {
        let count = earlier.len();
        let sent = || earlier.iter().skip(known.trimmed_turns.max(known.turns_before));
        let is_new_suspect = |turn: &&Turn| !turn.is_answered() && turn.place >= known.unanswered_before;
        let with_files = || {
            sent().filter(|turn| {
                turn.place >= known.files_before && (turn.is_answered() || is_new_suspect(turn))
            })
        };
        let is_sent = |file: &&File| !known.files.contains(&file.id);
        let files: Vec<_> = with_files().flat_map(Turn::files).filter(is_sent).collect();
        // No answer has proved that the model takes these, which makes them the likeliest.
        let unproved: Vec<_> =
            with_files().filter(is_new_suspect).flat_map(Turn::files).filter(is_sent).collect();

        let mut guesses = Self { all: Vec::new(), files_end: 0, unanswered: None, answered_start: 0 };
        guesses.add(known.clone(), false);
        let without = |files: &[&File]| {
            let ids = known.files.iter().copied().chain(files.iter().map(|file| file.id));
            Omissions { files: ids.collect(), ..known.clone() }
        };
        guesses.add(without(largest(&unproved).as_slice()), false);
        guesses.add(without(&unproved), false);
        guesses.add(without(largest(&files).as_slice()), false);
        if files.len() > unproved.len().max(1) {
            guesses.add(Omissions { files_before: count, ..known.clone() }, false);
        }
        guesses.files_end = guesses.all.len();

        let mut everything = known.clone();
        guesses.add(known.clone(), has_schema);
        if sent().any(|turn| is_new_suspect(&turn)) {
            everything.unanswered_before = count;
            guesses.unanswered = Some(guesses.all.len());
            guesses.add(Omissions { unanswered_before: count, ..known.clone() }, false);
        }
        if sent().any(|turn| turn.place >= known.tool_rounds_before && turn.has_provider_parts()) {
            everything.tool_rounds_before = count;
            guesses.add(Omissions { tool_rounds_before: count, ..known.clone() }, false);
        }
        let has_several_suspects = everything != known || has_schema;
        if has_several_suspects && files.len() > unproved.len() {
            everything.files_before = count;
        }
        guesses.add(everything, has_schema);
        guesses.answered_start = guesses.all.len();
        if sent().any(|turn| turn.place >= known.turns_before && turn.is_answered()) {
            guesses.add(Omissions { turns_before: count, ..known.clone() }, false);
        }
        guesses
    }

    fn add(&mut self, omissions: Omissions, has_schema_in_words: bool) {
        let guess = Guess { omissions, has_schema_in_words };
        if !self.all.contains(&guess) {
            self.all.push(guess);
        }
    }

    /// Returns the guess at `place`. Beyond the last, that is the one which leaves out every suspect.
    pub fn take(mut self, place: usize) -> Guess {
        self.all.swap_remove(if place < self.all.len() { place } else { self.answered_start - 1 })
    }

    pub fn after(&self, place: usize) -> NextGuesses {
        let before = |end: usize| place.checked_add(1).filter(|&next| next < end);
        let at_unanswered = self.unanswered.filter(|&unanswered| unanswered > place);
        let at_answered = (place < self.answered_start && self.answered_start < self.all.len())
            .then_some(self.answered_start);
        NextGuesses {
            at_anything: before(self.answered_start),
            at_files: before(self.files_end),
            at_unanswered,
            at_content: at_unanswered.or(at_answered),
            as_last_resort: self.unanswered.and(at_answered),
        }
    }
}

fn largest<'a>(files: &[&'a File]) -> Option<&'a File> {
    // A text file goes into the question's text, so it is the last to be refused as a file.
    files.iter().copied().max_by_key(|file| (!file.is_text(), file.size))
}
