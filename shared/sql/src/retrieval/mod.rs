//! Finds the tables and passages that a question needs: by its words, and by cosine where there are vectors.

mod joins;
mod names;
mod passages;
mod tables;
pub(crate) mod terms;

pub(crate) use passages::Passages;
pub use passages::{Passage, SourceKind};
use serde::{Deserialize, Serialize};
pub(crate) use tables::{Ranking, TableIndex};
use utoipa::ToSchema;

use crate::{ErrorKind, Knowledge, Result, code::Page};

/// What a table gains from being named by one of the best passages, where the best table scores 1.
const MENTION_BONUS: f32 = 0.5;
/// What a table gains from being read by a checked example whose question has the very same words.
const EXAMPLE_BONUS: f32 = 2.0;
const MAX_PAGES: usize = 40;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RetrievalSettings {
    /// In characters.
    pub chunk_size: usize,
    pub chunk_overlap: usize,
    /// How many chunks a question gets.
    pub k: usize,
    /// How many tables a question gets, with those that join them.
    pub max_tables: usize,
    /// A lower cosine counts for nothing.
    pub min_cosine: f32,
    pub weights: Weights,
    /// How many earlier turns of the chat the model is given.
    pub history_turns: usize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Weights {
    pub schema: f32,
    pub context: f32,
    pub code: f32,
}

impl Default for RetrievalSettings {
    fn default() -> Self {
        Self {
            chunk_size: 1000,
            chunk_overlap: 150,
            k: 5,
            max_tables: 10,
            min_cosine: 0.6,
            weights: Weights::default(),
            history_turns: 6,
        }
    }
}

impl Default for Weights {
    fn default() -> Self {
        Self { schema: 1.3, context: 1.2, code: 1.1 }
    }
}

impl RetrievalSettings {
    pub fn check(&self) -> Result<()> {
        let Weights { schema, context, code } = self.weights;
        let rules = [
            ((100..=8000).contains(&self.chunk_size), "chunk_size must be from 100 to 8000"),
            (self.chunk_overlap <= self.chunk_size / 2, "chunk_overlap must be at most half of chunk_size"),
            (self.k <= 50, "k must be at most 50"),
            ((1..=100).contains(&self.max_tables), "max_tables must be from 1 to 100"),
            ((-1.0..=1.0).contains(&self.min_cosine), "min_cosine must be from -1 to 1"),
            (
                [schema, context, code].iter().all(|weight| (0.0..=100.0).contains(weight)),
                "weights must be from 0 to 100",
            ),
        ];
        let broken = rules.into_iter().find(|(holds, _)| !holds);
        broken.map_or(Ok(()), |(_, rule)| Err(ErrorKind::Misconfigured.because(format!("retrieval.{rule}"))))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Question<'a> {
    pub text: &'a str,
    /// The previous question, which a follow-up such as "and last year?" depends on.
    pub earlier: &'a str,
    pub vector: Option<&'a [f32]>,
}

/// Both lists have the best first.
#[derive(Debug, Default)]
pub struct Retrieved<'a> {
    /// The tables' indexes in the schema. A small schema is listed whole.
    pub tables: Vec<usize>,
    pub passages: Vec<(&'a Passage, f32)>,
}

impl Knowledge {
    /// Finds the tables and passages for a question about the data.
    pub fn retrieve(&self, question: Question) -> Retrieved<'_> {
        let passages = self.passages.best(question, &self.notes.retrieval, |_| true);
        let ranking = self.rank(question, &passages);
        Retrieved { tables: self.choose_tables(&ranking), passages }
    }

    /// A question in another language matches no name, so a small schema is given whole.
    pub(crate) fn choose_tables(&self, ranking: &Ranking) -> Vec<usize> {
        let mut tables = self.tables.choose(ranking, self.notes.retrieval.max_tables);
        if self.is_small() {
            let rest: Vec<_> = self.schema.listed().filter(|index| !tables.contains(index)).collect();
            tables.extend(rest);
        }
        tables
    }

    /// Finds the passages of context and code for a question about the app.
    pub fn retrieve_prose(&self, question: Question) -> Retrieved<'_> {
        let passages = self
            .passages
            .best(question, &self.notes.retrieval, |passage| passage.source != SourceKind::Schema);
        Retrieved { tables: Vec::new(), passages }
    }

    /// Lists the pages that suit the question best. People seldom use a route's words, so other pages fill the list.
    pub fn retrieve_pages(&self, question: &str) -> Option<Passage> {
        let wanted = terms::of_question(&terms::with_page_words(question));
        let score = |page: &Page| {
            let own = terms::stems(&format!("{} {}", page.path, page.handler));
            wanted.iter().filter(|term| own.contains(&term.stem)).count()
        };
        let mut pages: Vec<_> = self.pages.iter().collect();
        pages.sort_by_cached_key(|page| (std::cmp::Reverse(score(page)), page.path.len()));
        let lines: String =
            pages.iter().take(MAX_PAGES).map(|page| format!("\n{} ({})", page.path, page.handler)).collect();
        Some(Passage::whole(
            SourceKind::Code,
            pages.first()?.file.clone(),
            format!("The app's pages:{lines}"),
        ))
    }

    pub(crate) fn rank(&self, question: Question, passages: &[(&Passage, f32)]) -> Ranking {
        let mut ranking = self.tables.rank(question);
        // The owner's notes may be all that ties a word such as "revenue" to its table.
        for (passage, score) in passages.iter().filter(|(passage, _)| passage.source == SourceKind::Context) {
            let words = passage.text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.');
            let named: std::collections::BTreeSet<_> = words.filter_map(|word| self.table_in(word)).collect();
            let share = MENTION_BONUS * score.min(1.0) / (named.len() as f32).sqrt();
            for index in named {
                ranking.raise(index, share);
            }
        }
        for (example, likeness) in self.examples.closest(question.text) {
            example.tables.iter().for_each(|&index| ranking.raise(index, EXAMPLE_BONUS * likeness));
        }
        for (passage, cosine) in self.passages.close_to(question.vector, self.notes.retrieval.min_cosine) {
            if passage.source == SourceKind::Schema
                && let Some(index) = self.schema.find(&passage.name)
            {
                ranking.raise(index, cosine);
            }
        }
        ranking
    }

    /// Finds the table that `table`, `schema.table` or `table.column` names.
    fn table_in(&self, word: &str) -> Option<usize> {
        let word = word.trim_matches('.');
        self.schema.find(word).or_else(|| self.schema.find(word.rsplit_once('.')?.0))
    }

    pub fn passages(&self) -> &[Passage] {
        &self.passages.list
    }

    /// How many passages have a vector.
    pub fn vectors(&self) -> usize {
        self.passages.list.iter().filter(|passage| !passage.vector.is_empty()).count()
    }

    /// Whether any passage has a vector of another size.
    pub fn has_vector_unlike(&self, vector: &[f32]) -> bool {
        self.passages.list.iter().any(|passage| ![0, vector.len()].contains(&passage.vector.len()))
    }

    /// `find` gives the vector of a passage's [`Passage::embedded_text`], if there is one yet.
    pub fn set_vectors(&mut self, find: impl Fn(&str) -> Option<Vec<f32>>) {
        for passage in &mut self.passages.list {
            passage.vector = passages::unit(&find(&passage.embedded_text()).unwrap_or_default());
        }
    }
}
