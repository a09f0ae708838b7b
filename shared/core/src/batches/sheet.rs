//! A batch's results as the rows of a spreadsheet: the input's columns, the answers, `status` and `error`.

use askd_tabular::{cell_text, unused_name};

use super::export::RowResult;
use crate::model::{BatchKind, BatchSpec};

pub(super) struct Sheet<'a> {
    spec: &'a BatchSpec,
    /// For each column of answers, its prompt if there are prompts, and its field if there is a schema.
    answers: Vec<(Option<&'a String>, Option<&'a String>)>,
}

impl<'a> Sheet<'a> {
    pub fn of(spec: &'a BatchSpec) -> Self {
        let fields = spec
            .schema
            .as_ref()
            .and_then(|schema| schema["properties"].as_object())
            .filter(|fields| !fields.is_empty());
        let fields: Vec<_> = fields.map_or(vec![None], |fields| fields.keys().map(Some).collect());
        let answers = spec
            .prompts
            .iter()
            .flat_map(|prompt| fields.iter().map(|&field| (prompt.name.as_ref(), field)))
            .collect();
        Self { spec, answers }
    }

    pub fn header(&self) -> Vec<String> {
        let added = self.answers.iter().map(|answer| match answer {
            (Some(prompt), Some(field)) => format!("{prompt}.{field}"),
            (Some(name), None) | (None, Some(name)) => name.to_string(),
            (None, None) => if self.spec.kind == BatchKind::Embed { "embedding" } else { "answer" }.into(),
        });
        let mut names = self.spec.columns.clone();
        for name in added.chain(["status".into(), "error".into()]) {
            names.push(unused_name(name, &names));
        }
        names
    }

    pub fn cells(&self, row: &RowResult) -> Vec<String> {
        let own =
            self.spec.columns.iter().map(|column| row.input.get(column).map(cell_text).unwrap_or_default());
        let answers = self.answers.iter().map(|&(prompt, field)| row.cell(prompt, field));
        own.chain(answers).chain([row.status.into(), row.trouble().unwrap_or_default()]).collect()
    }
}
