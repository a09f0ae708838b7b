//! Passages of the schema, the context and the code, ranked by BM25 and by cosine.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Question, RetrievalSettings, terms};

/// This and `LENGTH_EFFECT` are BM25's `k1` and `b`, at their usual values.
const SATURATION: f32 = 1.2;
const LENGTH_EFFECT: f32 = 0.75;
/// Every embedding model accepts a text of this length.
const MAX_EMBEDDED_CHARS: usize = 8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SourceKind {
    Schema,
    Context,
    Code,
}

impl SourceKind {
    pub const ALL: [Self; 3] = [Self::Schema, Self::Context, Self::Code];
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Passage {
    pub source: SourceKind,
    /// A table's full name, `context`, or a file's path.
    pub name: String,
    /// Where it starts in that, counted from 1.
    pub line: usize,
    pub text: String,
    /// Of length 1, or empty.
    #[serde(skip)]
    pub(crate) vector: Vec<f32>,
}

impl Passage {
    pub(crate) fn whole(source: SourceKind, name: String, text: String) -> Self {
        Self { source, name, line: 1, text, vector: Vec::new() }
    }

    /// Cuts at a heading, a paragraph, a line or a word: the first of these that the chunk's second half has.
    pub(crate) fn cut(source: SourceKind, name: &str, text: &str, settings: &RetrievalSettings) -> Vec<Self> {
        let mut passages = Vec::new();
        let mut rest = text;
        let mut line = 1;
        while !rest.trim().is_empty() {
            let end = rest.char_indices().nth(settings.chunk_size).map_or(rest.len(), |(most, _)| {
                let cuts = ["\n#", "\n\n", "\n", " "].into_iter().filter_map(|mark| rest[..most].rfind(mark));
                cuts.map(|at| at + 1).find(|&at| at > most / 2).unwrap_or(most)
            });
            let chunk = &rest[..end];
            if !chunk.trim().is_empty() {
                passages.push(Self { line, ..Self::whole(source, name.into(), chunk.trim_end().into()) });
            }
            let overlap = chunk
                .char_indices()
                .rev()
                .take(settings.chunk_overlap)
                .last()
                .map_or(end, |(at, _)| at.max(chunk.ceil_char_boundary(end / 2)));
            let from_start = |mark| chunk[overlap..].trim_end().find(mark).map(|at| overlap + at + 1);
            let next = if end == rest.len() {
                end
            } else {
                from_start('\n').or_else(|| from_start(' ')).unwrap_or(overlap)
            };
            line += rest[..next].matches('\n').count();
            rest = &rest[next..];
        }
        passages
    }

    pub fn embedded_text(&self) -> String {
        format!("{}\n{:.MAX_EMBEDDED_CHARS$}", self.name, self.text)
    }
}

pub fn unit(vector: &[f32]) -> Vec<f32> {
    let length = vector.iter().map(|part| part * part).sum::<f32>().sqrt();
    if length.is_normal() { vector.iter().map(|part| part / length).collect() } else { Vec::new() }
}

#[derive(Default)]
pub struct Passages {
    pub list: Vec<Passage>,
    /// Maps each stem to the passages that have it, with its weight in each.
    postings: HashMap<String, Vec<(u32, f32)>>,
}

impl Passages {
    pub fn new(list: Vec<Passage>) -> Self {
        let mut postings = HashMap::<_, Vec<(u32, f32)>>::new();
        let mut lengths = Vec::new();
        for (index, passage) in (0..).zip(&list) {
            let mut stems = terms::stems(&format!("{}\n{}", passage.name, passage.text));
            lengths.push(stems.len() as f32);
            stems.sort_unstable();
            for same in stems.chunk_by(|a, b| a == b) {
                postings.entry(same[0].clone()).or_default().push((index, same.len() as f32));
            }
        }
        let average = lengths.iter().sum::<f32>() / list.len() as f32;
        for found in postings.values_mut() {
            let rarity =
                (1.0 + (list.len() as f32 - found.len() as f32 + 0.5) / (found.len() as f32 + 0.5)).ln();
            for (index, count) in found {
                let length = 1.0 - LENGTH_EFFECT + LENGTH_EFFECT * lengths[*index as usize] / average;
                *count = rarity * *count / (*count + SATURATION * length);
            }
        }
        Self { list, postings }
    }

    /// Yields each passage's cosine, or 0 where that is under `least` or there is no vector.
    fn cosines(&self, vector: Option<&[f32]>, least: f32) -> impl Iterator<Item = f32> {
        let wanted = unit(vector.unwrap_or_default());
        self.list.iter().map(move |passage| {
            let cosine = passage.vector.iter().zip(&wanted).map(|(a, b)| a * b).sum::<f32>();
            if passage.vector.len() == wanted.len() && cosine >= least { cosine } else { 0.0 }
        })
    }

    pub fn close_to(&self, vector: Option<&[f32]>, least: f32) -> impl Iterator<Item = (&Passage, f32)> {
        self.list.iter().zip(self.cosines(vector, least)).filter(|(_, cosine)| *cosine > 0.0)
    }

    /// Returns the best passages. A score is the BM25 score, scaled so that the best is 1, plus the cosine, all
    /// times the weight of the passage's source.
    pub fn best(
        &self,
        question: Question,
        settings: &RetrievalSettings,
        is_wanted: impl Fn(&Passage) -> bool,
    ) -> Vec<(&Passage, f32)> {
        let mut by_words = vec![0.0; self.list.len()];
        for (text, weight) in [(question.text, 1.0), (question.earlier, super::tables::EARLIER)] {
            let found = terms::of_question(text).into_iter().filter_map(|term| self.postings.get(&term.stem));
            for &(index, term_weight) in found.flatten() {
                by_words[index as usize] += weight * term_weight;
            }
        }
        let top = by_words.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
        let scores = by_words.into_iter().zip(self.cosines(question.vector, settings.min_cosine));
        let weigh = |(passage, (words, cosine)): (&'_ Passage, (f32, f32))| {
            let weight = match passage.source {
                SourceKind::Schema => settings.weights.schema,
                SourceKind::Context => settings.weights.context,
                SourceKind::Code => settings.weights.code,
            };
            weight * (words / top + cosine)
        };
        let scored = self.list.iter().zip(self.list.iter().zip(scores).map(weigh));
        let mut best: Vec<_> = scored.filter(|(passage, score)| *score > 0.0 && is_wanted(passage)).collect();
        best.sort_by(|a, b| b.1.total_cmp(&a.1));
        best.truncate(settings.k);
        best
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn chunks_keep_to_their_size_and_lose_no_word(words in prop::collection::vec(("[a-zé字]{1,30}", "( |\n|\n\n|\n# )"), 0..200), overlap in 0..=50usize) {
            let text: String = words.iter().enumerate().map(|(number, (word, gap))| format!("{word}{number}.{gap}")).collect();
            let settings = RetrievalSettings { chunk_size: 100, chunk_overlap: overlap, ..RetrievalSettings::default() };
            let chunks = Passage::cut(SourceKind::Context, "context", &text, &settings);
            for chunk in &chunks {
                prop_assert!(chunk.text.chars().count() <= 100);
                prop_assert!(text.lines().nth(chunk.line - 1).unwrap().contains(chunk.text.lines().next().unwrap()));
            }
            for number in 0..words.len() {
                let mark = format!("{number}.");
                prop_assert!(chunks.iter().any(|chunk| chunk.text.contains(&mark)), "{}", mark);
            }
        }
    }
}
