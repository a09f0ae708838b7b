//! What the model is shown to fill the slots from.

use std::fmt::Write;

use crate::{Knowledge, Passage, Question, SourceKind};

const INSTRUCTIONS: &str = include_str!("instructions.md");
const CANDIDATES: usize = 5;
const MAX_ASSOCIATIONS: usize = 25;

/// The entities that a question most likely means, best first.
pub struct Candidates<'a> {
    pub(super) knowledge: &'a Knowledge,
    pub(super) places: Vec<usize>,
    corrections: Vec<(String, String)>,
    /// Of the owner's context, where that is too long to give whole.
    pub passages: Vec<&'a Passage>,
}

impl Knowledge {
    pub fn candidates(&self, question: Question) -> Candidates<'_> {
        let passages = self
            .passages
            .best(question, &self.notes.retrieval, |passage| passage.source == SourceKind::Context);
        let ranking = self.rank(question, &passages);
        let mut places = self.tables.in_order(&ranking);
        // A question in another language matches no name, and the model may still know what it means.
        places.extend(
            self.schema
                .listed()
                .filter(|place| self.is_small() && !places.contains(place))
                .collect::<Vec<_>>(),
        );
        places.truncate(CANDIDATES);
        let passages =
            passages.into_iter().map(|(passage, _)| passage).filter(|_| self.whole_context().is_none());
        Candidates { knowledge: self, places, corrections: ranking.corrections, passages: passages.collect() }
    }
}

impl Candidates<'_> {
    /// What is the same for every question comes first, for providers' prompt caches.
    pub fn instructions(&self) -> Vec<String> {
        let mut entities = String::from(if self.places.is_empty() {
            "No entity matches the question."
        } else {
            "The entities:"
        });
        for (rank, &place) in self.places.iter().enumerate() {
            let _ = write!(
                entities,
                "\n\n{}{}",
                self.knowledge.entities[place].name,
                if rank == 0 { " (primary: the best match)" } else { "" }
            );
            entities += &self.describe(place);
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

    fn describe(&self, place: usize) -> String {
        let (table, entity) = (&self.knowledge.schema.tables[place], &self.knowledge.entities[place]);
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
            .sort_by_key(|association| (!self.places.contains(&association.target), association.is_many));
        let associations = associations.into_iter().take(MAX_ASSOCIATIONS).map(|association| {
            let target = &self.knowledge.entities[association.target].name;
            let label = crate::schema::label_of(&self.knowledge.schema.tables[association.target]);
            let label = label
                .filter(|_| !self.places.contains(&association.target))
                .map(|column| format!(", with {}", column.name));
            format!(
                "{} ({} {target}{})",
                association.name,
                if association.is_many { "many" } else { "one" },
                label.unwrap_or_default()
            )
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
