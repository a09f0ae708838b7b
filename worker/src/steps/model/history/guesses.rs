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
}

impl Guesses {
    pub fn new(known: Omissions, earlier: &[Turn], has_schema: bool) -> Self {
        let count = earlier.len();
        let sent = || earlier.iter().skip(known.trimmed_turns);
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

        let mut guesses = Self { all: Vec::new(), files_end: 0 };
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
        guesses
    }

    fn add(&mut self, omissions: Omissions, has_schema_in_words: bool) {
        let guess = Guess { omissions, has_schema_in_words };
        if !self.all.contains(&guess) {
            self.all.push(guess);
        }
    }

    /// Returns the guess at `place`, or the last one if there are fewer.
    pub fn take(mut self, place: usize) -> Guess {
        self.all.swap_remove(place.min(self.all.len() - 1))
    }

    pub fn after(&self, place: usize) -> Option<usize> {
        place.checked_add(1).filter(|&next| next < self.all.len())
    }

    pub fn at_files_after(&self, place: usize) -> Option<usize> {
        self.after(place).filter(|&next| next < self.files_end)
    }
}

fn largest<'a>(files: &[&'a File]) -> Option<&'a File> {
    // A text file goes into the question's text, so it is the last to be refused as a file.
    files.iter().copied().max_by_key(|file| (!file.is_text(), file.size))
}
