//! Checked examples: questions whose SQL the owner has confirmed. The closest ones are shown to the model.

use std::collections::BTreeSet;

use crate::{Asker, Knowledge, retrieval::terms};

const MAX_SHOWN: usize = 3;
/// An example is shown if at least this share of the two questions' words is in both.
const MIN_LIKENESS: f32 = 0.2;

#[derive(Clone, Debug, serde::Serialize, utoipa::ToSchema)]
pub struct Example {
    pub question: String,
    pub sql: String,
}

pub(crate) struct Indexed {
    example: Example,
    stems: BTreeSet<String>,
    pub tables: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Examples(Vec<Indexed>);

fn stems(question: &str) -> BTreeSet<String> {
    terms::of_question(question).into_iter().map(|term| term.stem).collect()
}

impl Examples {
    /// Returns the closest, best first, each with its likeness from 0 to 1.
    pub fn closest(&self, question: &str) -> Vec<(&Indexed, f32)> {
        let wanted = stems(question);
        let likeness = |known: &Indexed| {
            let shared = known.stems.intersection(&wanted).count();
            shared as f32 / (known.stems.len() + wanted.len() - shared).max(1) as f32
        };
        let mut found: Vec<_> = self.0.iter().map(|known| (known, likeness(known))).collect();
        found.retain(|(_, likeness)| *likeness >= MIN_LIKENESS);
        found.sort_by(|a, b| b.1.total_cmp(&a.1));
        found.truncate(MAX_SHOWN);
        found
    }
}

impl Knowledge {
    /// An example that names what is now gone or hidden is left out, with a warning. This blocks the thread.
    pub fn set_examples(&mut self, examples: Vec<Example>) {
        let mut usable = Vec::new();
        for example in examples {
            let words: Vec<_> = example.sql.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
            let names_hidden_column = |&index: &usize| {
                let hidden = &self.schema.restrictions[index].hidden_columns;
                hidden.iter().any(|column| words.iter().any(|word| word.eq_ignore_ascii_case(column)))
            };
            match self.schema.check(&example.sql, Asker::default()) {
                Ok(checked) if !checked.tables.iter().any(names_hidden_column) => {
                    usable.push(Indexed { stems: stems(&example.question), tables: checked.tables, example })
                }
                _ => self.warnings.push(format!(
                    "The example \"{:.100}\" is not used, because its SQL names something that is gone or hidden.",
                    example.question
                )),
            }
        }
        self.examples = Examples(usable);
    }

    pub fn closest_examples(&self, question: &str) -> Vec<&Example> {
        self.examples.closest(question).into_iter().map(|(known, _)| &known.example).collect()
    }

    /// Returns the part of a prompt that shows the closest examples, if there are any.
    pub fn describe_examples(&self, question: &str) -> Option<String> {
        let examples = self.closest_examples(question);
        let heading = "Similar questions, with SQL that is known to be right:".to_owned();
        let add = |text, Example { question, sql }: &Example| format!("{text}\n\n{question}\n{sql}");
        (!examples.is_empty()).then(|| examples.into_iter().fold(heading, add))
    }
}
