//! Builds the prompt from which the model fills the slots of an intent.

use std::fmt::Write;

use crate::{Knowledge, Passage, Question, SourceKind};

const INSTRUCTIONS: &str = include_str!("instructions.md");
const CANDIDATES: usize = 5;
const MAX_ASSOCIATIONS: usize = 25;

/// The entities that a question most likely means, best first.
pub struct Candidates<'a> {
    pub(super) knowledge: &'a Knowledge,
    pub(super) indexes: Vec<usize>,
    corrections: Vec<(String, String)>,
    /// The best passages of the owner's context, if that is too long to give whole.
    pub passages: Vec<&'a Passage>,
}

impl Knowledge {
    pub fn candidates(&self, question: Question) -> Candidates<'_> {
        let passages = self
            .passages
            .best(question, &self.notes.retrieval, |passage| passage.source == SourceKind::Context);
        let ranking = self.rank(question, &passages);
        let mut indexes = self.tables.in_order(&ranking);
        // A question in another language matches no name, and the model may still know what it means.
        if self.is_small() {
            let unmatched: Vec<_> = self.schema.listed().filter(|index| !indexes.contains(index)).collect();
            indexes.extend(unmatched);
        }
        indexes.truncate(CANDIDATES);
        let passages = match self.whole_context() {
            Some(_) => Vec::new(),
            None => passages.into_iter().map(|(passage, _)| passage).collect(),
        };
        Candidates { knowledge: self, indexes, corrections: ranking.corrections, passages }
    }
}

impl Candidates<'_> {
    /// Returns the system prompt in parts. What is the same for every question comes first, so that providers can
    /// cache it.
    pub fn instructions(&self) -> Vec<String> {
        let mut entities = String::from(if self.indexes.is_empty() {
            "No entity matches the question."
        } else {
            "The entities:"
        });
        for (rank, &index) in self.indexes.iter().enumerate() {
            let _ = write!(
                entities,
                "\n\n{}{}",
                self.knowledge.entities[index].name,
                if rank == 0 { " (primary: the best match)" } else { "" }
            );
            entities += &self.describe(index);
        }
        for (typed, meant) in &self.corrections {
            let _ = write!(entities, "\n\n\"{typed}\" is probably a typo for \"{meant}\".");
        }
        let context = self
            .knowledge
            .whole_context()
            .into_iter()
            .chain(self.passages.iter().map(|passage| &*passage.text));
        [INSTRUCTIONS].into_iter().chain(context).map(Into::into).chain([entities]).collect()
    }

    fn describe(&self, index: usize) -> String {
        let table = &self.knowledge.schema.tables[index];
        let entity = &self.knowledge.entities[index];
        let fields = table.columns.iter().map(|column| match entity.enums.get(&column.name) {
            Some(words) => format!(
                "{} ({})",
                column.name,
                words.iter().map(|(word, _)| &**word).collect::<Vec<_>>().join(" | ")
            ),
            None => {
                format!("{} ({})", column.name, column.type_name.split(['(', ' ']).next().unwrap_or_default())
            }
        });
        let mut associations: Vec<_> = entity.associations.iter().collect();
        associations
            .sort_by_key(|association| (!self.indexes.contains(&association.target), association.is_many));
        let associations = associations.into_iter().take(MAX_ASSOCIATIONS).map(|association| {
            let target = &self.knowledge.entities[association.target].name;
            let label = match crate::schema::label_of(&self.knowledge.schema.tables[association.target]) {
                Some(column) if !self.indexes.contains(&association.target) => {
                    format!(", with {}", column.name)
                }
                _ => String::new(),
            };
            let cardinality = if association.is_many { "many" } else { "one" };
            format!("{} ({cardinality} {target}{label})", association.name)
        });
        let lists: [(_, Vec<String>); 5] = [
            ("about", table.comment.iter().map(|comment| format!("{comment:.300}")).collect()),
            ("also called", entity.owners_aliases.iter().chain(&entity.aliases).cloned().collect()),
            ("fields", fields.collect()),
            ("associations", associations.collect()),
            ("scopes", entity.scopes.keys().cloned().collect()),
        ];
        lists
            .iter()
            .filter(|(_, list)| !list.is_empty())
            .map(|(title, list)| format!("\n  {title}: {}", list.join(", ")))
            .collect()
    }
}
