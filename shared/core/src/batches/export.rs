//! A batch's results, in the order of its rows.

use std::sync::Arc;

use askd_tabular::{CsvWriter, cell_text, unused_name};
use futures_util::{Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, value::RawValue};
use utoipa::ToSchema;

use super::Batches;
use crate::{
    Error, Result,
    model::{Answered, AskError, Batch, BatchKind, BatchStatus},
    store::{BatchResult, BatchRow},
};

const ROWS_PER_READ: i64 = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ResultFormat {
    #[default]
    Jsonl,
    Csv,
}

#[derive(Serialize, ToSchema)]
pub struct RowResult {
    custom_id: Option<String>,
    /// The row's own columns.
    #[schema(value_type = Object)]
    input: Map<String, Value>,
    /// `completed`, `failed`, `cancelled`, or `pending` while the batch is not through with it.
    status: &'static str,
    content: Option<String>,
    /// With a schema: the parsed answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    output: Option<Value>,
    /// With prompts: each one's answer, parsed if there is a schema.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    outputs: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<f32>>)]
    embedding: Option<Box<RawValue>>,
    error: Option<AskError>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<askd_llm::Warning>,
}

impl Batches {
    /// Reads a few rows at a time, so it may be called while the batch runs.
    pub fn results(&self, batch: Batch, format: ResultFormat) -> impl Stream<Item = Result<Vec<u8>>> + use<> {
        let store = self.store.clone();
        let batch = Arc::new(batch);
        stream::iter((0..batch.total).step_by(ROWS_PER_READ as usize)).then(move |start| {
            let store = store.clone();
            let batch = batch.clone();
            async move {
                let (rows, results) =
                    store.tenant(batch.tenant).batch_rows(&batch, start..start + ROWS_PER_READ).await?;
                let mut results = results.into_iter().peekable();
                let rows = rows.into_iter().map(|row| {
                    let number = row.number;
                    let own = std::iter::from_fn(|| results.next_if(|result| result.number == number));
                    RowResult::new(&batch, row, own.collect())
                });
                match format {
                    ResultFormat::Jsonl => {
                        Ok(rows.flat_map(|row| (crate::to_json(&row) + "\n").into_bytes()).collect())
                    }
                    ResultFormat::Csv => csv_lines(&batch, rows, start == 0).map_err(Error::internal),
                }
            }
        })
    }
}

impl RowResult {
    fn new(batch: &Batch, BatchRow { custom_id, input, .. }: BatchRow, results: Vec<BatchResult>) -> Self {
        let spec = &batch.spec;
        let error = results.iter().find_map(|result| {
            let error = result.outcome.as_ref().err()?;
            let name = &spec.prompts.get(result.prompt as usize)?.name;
            Some(name.as_ref().map_or_else(
                || error.clone(),
                |name| AskError::new(error.code, format!("{name}: {}", error.message)),
            ))
        });
        let status = match (results.len() == spec.prompts.len(), &error) {
            (true, None) => "completed",
            (true, Some(_)) => "failed",
            (false, _) if batch.status == BatchStatus::Cancelled => "cancelled",
            (false, _) => "pending",
        };
        let answer = |prompt: u32| {
            let stored = results.iter().find(|result| result.prompt == prompt)?.outcome.as_ref().ok()?;
            match spec.requests_memo {
                Some(_) => serde_json::from_str(stored).ok().map(|answer: Answered| answer.content),
                None => Some(stored.clone()),
            }
        };
        let value = |text: String| {
            if spec.schema.is_some() {
                crate::schema::parse_answer(&text).unwrap_or_default()
            } else {
                text.into()
            }
        };
        let mut row = Self {
            custom_id,
            input,
            status,
            content: None,
            output: None,
            outputs: None,
            embedding: None,
            error,
            warnings: results.iter().flat_map(|result| result.warnings.clone()).collect(),
        };
        if spec.kind == BatchKind::Embed {
            row.embedding = RawValue::from_string(answer(0).unwrap_or_else(|| "null".into())).ok();
        } else if spec.prompts[0].name.is_some() {
            let named = (0..)
                .zip(&spec.prompts)
                .filter_map(|(index, prompt)| Some((prompt.name.clone()?, answer(index).map(value).into())));
            row.outputs = Some(named.collect());
        } else {
            row.content = answer(0);
            row.output = spec.schema.as_ref().map(|_| answer(0).map(value).into());
        }
        row
    }

    /// Returns one prompt's answer, or one field of it.
    fn cell(&self, prompt: Option<&String>, field: Option<&String>) -> String {
        let answer = prompt.map_or(self.output.as_ref(), |name| self.outputs.as_ref()?.get(name));
        match (answer, &self.embedding) {
            (Some(answer), _) => cell_text(field.map_or(answer, |field| &answer[field])),
            (None, Some(vector)) => vector.get().replace("null", ""),
            (None, None) => self.content.clone().unwrap_or_default(),
        }
    }
}

fn csv_lines(batch: &Batch, rows: impl Iterator<Item = RowResult>, with_header: bool) -> Result<Vec<u8>> {
    let spec = &batch.spec;
    let fields = spec
        .schema
        .as_ref()
        .and_then(|schema| schema["properties"].as_object())
        .filter(|fields| !fields.is_empty());
    let fields: Vec<_> = fields.map_or(vec![None], |fields| fields.keys().map(Some).collect());
    let answers: Vec<_> = spec
        .prompts
        .iter()
        .flat_map(|prompt| fields.iter().map(|&field| (prompt.name.as_ref(), field)))
        .collect();

    let mut csv = CsvWriter::new(with_header);
    if with_header {
        let added = answers.iter().map(|answer| match answer {
            (Some(prompt), Some(field)) => format!("{prompt}.{field}"),
            (Some(name), None) | (None, Some(name)) => name.to_string(),
            (None, None) => if spec.kind == BatchKind::Embed { "embedding" } else { "answer" }.into(),
        });
        let mut names = spec.columns.clone();
        for name in added.chain(["status".into(), "error".into()]) {
            names.push(unused_name(name, &names));
        }
        csv.row(names)?;
    }
    for row in rows {
        let own = spec.columns.iter().map(|column| row.input.get(column).map(cell_text).unwrap_or_default());
        let error =
            row.error.as_ref().map(|error| format!("{}: {}", crate::wire_name(&error.code), error.message));
        let added = answers
            .iter()
            .map(|&(prompt, field)| row.cell(prompt, field))
            .chain([row.status.into(), error.unwrap_or_default()]);
        csv.row(own.chain(added))?;
    }
    Ok(csv.finish()?)
}
