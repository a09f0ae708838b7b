//! Builds the prompt from which the model fills the slots of an intent, or else writes SQL.

use crate::{Knowledge, Passage, Question, SourceKind};

const INSTRUCTIONS: &str = include_str!("instructions.md");
const MAX_ASSOCIATIONS: usize = 25;

/// The tables that a question most likely means, best first. A small schema is here whole.
pub struct Candidates<'a> {
    pub(super) knowledge: &'a Knowledge,
    pub(super) indexes: Vec<usize>,
    /// What the question's words suggest.
    hints: Vec<String>,
    examples: Option<String>,
    /// The best passages of the owner's context, if that is too long to give whole.
    pub passages: Vec<&'a Passage>,
}

impl Knowledge {
    pub fn candidates(&self, question: Question) -> Candidates<'_> {
        let passages = self
            .passages
            .best(question, &self.notes.retrieval, |passage| passage.source == SourceKind::Context);
        let ranking = self.rank(question, &passages);
        let best = self.tables.in_order(&ranking).first().copied();
        let best = best.map(|index| format!("The question's words best match {}.", self.schema.label(index)));
        let typos = ranking
            .corrections
            .iter()
            .map(|(typed, meant)| format!("\"{typed}\" is probably a typo for \"{meant}\"."));
        let passages = match self.whole_context() {
            Some(_) => Vec::new(),
            None => passages.into_iter().map(|(passage, _)| passage).collect(),
        };
        Candidates {
            knowledge: self,
            indexes: self.choose_tables(&ranking),
            hints: best.into_iter().chain(typos).collect(),
            examples: self.describe_examples(question.text),
            passages,
        }
    }
}

impl Candidates<'_> {
    /// Returns the whole system prompt, in parts.
    pub fn instructions(&self) -> Vec<String> {
        [self.shared_instructions(), self.own_instructions()].concat()
    }

    /// Returns the parts that are the same for every question. They go first, so that providers can cache them.
    pub fn shared_instructions(&self) -> Vec<String> {
        let mut parts = vec![INSTRUCTIONS.into()];
        parts.extend(self.knowledge.whole_context().map(Into::into));
        parts.extend(self.knowledge.is_small().then(|| self.tables()));
        parts
    }

    /// Returns the parts that depend on the question.
    pub fn own_instructions(&self) -> Vec<String> {
        let mut parts: Vec<_> = self.passages.iter().map(|passage| passage.text.clone()).collect();
        parts.extend((!self.knowledge.is_small()).then(|| self.tables()));
        parts.extend(self.examples.clone());
        parts.extend((!self.hints.is_empty()).then(|| self.hints.join(" ")));
        parts
    }

    fn tables(&self) -> String {
        let all = self.knowledge.schema.listed().count();
        let heading = match self.indexes.len() {
            shown if shown == all => "The tables:".into(),
            0 => format!("None of the {all} tables matches the question's words."),
            _ => format!("Of {all} tables, these seem to bear on the question:"),
        };
        let mut indexes = self.indexes.clone();
        indexes.sort_unstable();
        indexes.into_iter().fold(heading, |text, index| format!("{text}\n\n{}", self.describe(index)))
    }

    fn describe(&self, index: usize) -> String {
        let Knowledge { schema, entities, .. } = self.knowledge;
        let entity = &entities[index];
        // An association is of use if its target's fields are shown, or if that has a name to ask for.
        let associations = entity.associations.iter().filter_map(|association| {
            let target = &entities[association.target].name;
            let count = if association.is_many { "many" } else { "one" };
            let detail = match crate::schema::label_of(&schema.tables[association.target]) {
                _ if self.indexes.contains(&association.target) && association.name == *target => {
                    String::new()
                }
                _ if self.indexes.contains(&association.target) => format!(" {target}"),
                Some(label) if !association.is_many => format!(", with {}", label.name),
                _ => return None,
            };
            Some(format!("{} ({count}{detail})", association.name))
        });
        let associations: Vec<_> = associations.take(MAX_ASSOCIATIONS).collect();
        let mut text = self.knowledge.describe(index);
        for (title, list) in [("other names", &entity.aliases), ("associations", &associations)] {
            if !list.is_empty() {
                text += &format!("\n  {title}: {}", list.join(", "));
            }
        }
        text
    }
}
