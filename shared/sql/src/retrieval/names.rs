//! Matches a question's words against names, also where a name runs its words together or the question has a typo.

use std::collections::HashMap;

use super::terms::{self, Term};
use crate::words;

/// A name's letters are tracked in one `u64`.
const MAX_NAME_BYTES: usize = 63;
/// The quality of a match inside a longer word, where it may be by chance.
const INSIDE: f32 = 0.85;
/// The quality of a match with an abbreviation, such as `cust` where the question says "customer".
const SHORTENED: f32 = 0.5;
const MISSPELT: f32 = 0.8;

/// Some letters of a name, as a bit mask.
#[derive(Clone, Copy)]
struct Part {
    name: usize,
    letters: u64,
}

#[derive(Default)]
pub struct Names {
    ids: HashMap<String, usize>,
    /// Every name with its words run together, and a space after each.
    joined: String,
    /// Where each name starts in `joined`.
    starts: Vec<usize>,
    /// The letters of each name that a question must cover to have said all of it.
    needed: Vec<u64>,
    by_stem: HashMap<String, Vec<Part>>,
    /// The words that tables are named with, which are what a typo is corrected to.
    spellings: Vec<String>,
}

pub struct Hit {
    pub name: usize,
    pub term: usize,
    pub quality: f32,
    letters: u64,
}

fn letters(start: usize, length: usize) -> u64 {
    ((1 << length) - 1) << start
}

impl Names {
    /// Adds a name and returns its id. Ids count up from 0.
    pub fn add(&mut self, text: &str, is_of_table: bool) -> usize {
        let mut words = words::split(text);
        while words.iter().map(String::len).sum::<usize>() > MAX_NAME_BYTES {
            words.pop();
        }
        if is_of_table {
            self.spellings.extend(words.iter().cloned());
        }
        let next = self.starts.len();
        let name = *self.ids.entry(words.join(" ")).or_insert(next);
        if name < next {
            return name;
        }
        let whole = words.concat();
        let mut start = 0;
        let mut needed = 0;
        for word in &words {
            let part = Part { name, letters: letters(start, word.len()) };
            needed |= if terms::is_stop_word(word) && words.len() > 1 { 0 } else { part.letters };
            self.by_stem.entry(terms::stem(word)).or_default().push(part);
            start += word.len();
        }
        if words.len() > 1 {
            self.by_stem
                .entry(terms::stem(&whole))
                .or_default()
                .push(Part { name, letters: letters(0, whole.len()) });
        }
        self.starts.push(self.joined.len());
        self.needed.push(needed);
        self.joined += &(whole + " ");
        name
    }

    pub fn finish(&mut self) {
        self.spellings.sort();
        self.spellings.dedup();
    }

    pub fn knows(&self, stem: &str) -> bool {
        self.by_stem.contains_key(stem)
    }

    /// Returns the names that the terms match, and each word that was taken for a typo, with its correction.
    pub fn find(&self, terms: &[Term]) -> (Vec<Hit>, Vec<(String, String)>) {
        let mut hits = Vec::new();
        let mut corrections = Vec::new();
        for (term, Term { word, stem }) in terms.iter().enumerate() {
            let mut found: Vec<_> =
                self.whole_words(stem, 1.0).chain(self.inside_words(word, stem)).collect();
            if found.is_empty()
                && let Some(meant) = self.correct(word)
            {
                found.extend(self.whole_words(&terms::stem(meant), MISSPELT));
                corrections.push((word.clone(), meant.clone()));
            }
            let starts = (3..word.len().saturating_sub(2).min(6)).filter_map(|length| word.get(..length));
            found.extend(
                starts.filter(|start| start != stem).flat_map(|start| self.whole_words(start, SHORTENED)),
            );
            hits.extend(found.into_iter().map(|(Part { name, letters }, quality)| Hit {
                name,
                term,
                quality,
                letters,
            }));
        }
        (hits, corrections)
    }

    fn whole_words(&self, stem: &str, quality: f32) -> impl Iterator<Item = (Part, f32)> + use<'_> {
        self.by_stem.get(stem).into_iter().flatten().map(move |&part| (part, quality))
    }

    fn inside_words(&self, word: &str, stem: &str) -> Vec<(Part, f32)> {
        let singular = words::singular(word);
        // A stem such as `organis` stands for several words, but a short one stands for too many.
        let needle = if stem.len() >= 6 && word.starts_with(stem) {
            stem
        } else if word.starts_with(&singular) || word.ends_with('s') {
            &singular
        } else {
            word
        };
        if needle.len() < 3 {
            return Vec::new();
        }
        let part = |(at, _): (usize, &str)| {
            let name = self.starts.partition_point(|&start| start <= at) - 1;
            let fitting = [word, &singular]
                .into_iter()
                .filter(|form| self.joined[at..].starts_with(form))
                .map(str::len)
                .max();
            let quality = if needle.len() == 3 { INSIDE / 2.0 } else { INSIDE };
            (
                Part { name, letters: letters(at - self.starts[name], fitting.unwrap_or(needle.len())) },
                quality,
            )
        };
        self.joined.match_indices(needle).map(part).collect()
    }

    fn correct(&self, word: &str) -> Option<&String> {
        let allowed = match word.chars().count() {
            0..=4 => return None,
            5..=7 => 1,
            _ => 2,
        };
        let singular = words::singular(word);
        let near = self
            .spellings
            .iter()
            .filter(|known| known.len() >= 4 && known.len().abs_diff(word.len()) <= allowed + 1);
        let distances = near.map(|known| {
            (strsim::osa_distance(word, known).min(strsim::osa_distance(&singular, known)), known)
        });
        distances.min().filter(|(distance, _)| *distance <= allowed).map(|(_, known)| known)
    }

    /// Returns, for each name that was hit, the share of it that the question covers.
    pub fn coverage(&self, hits: &[Hit]) -> HashMap<usize, f32> {
        let mut covered = HashMap::<usize, u64>::new();
        for hit in hits {
            *covered.entry(hit.name).or_default() |= hit.letters;
        }
        let share = |(name, letters): (usize, u64)| {
            let needed = self.needed[name];
            (name, (letters & needed).count_ones() as f32 / needed.count_ones().max(1) as f32)
        };
        covered.into_iter().map(share).collect()
    }
}
