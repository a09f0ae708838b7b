//! A batch's results, in the order of its rows.

use std::sync::Arc;

use askd_llm::WarningCode;
use askd_tabular::{CsvWriter, XlsxWriter, cell_text};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, value::RawValue};
use tokio::{io::AsyncReadExt, task::spawn_blocking};
use utoipa::ToSchema;

use super::{Batches, sheet::Sheet};
use crate::{
    Error, Result, Store,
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
    Tsv,
    /// One list.
    Json,
    Xlsx,
}

#[derive(Serialize, ToSchema)]
pub struct RowResult {
    custom_id: Option<String>,
    /// The row's own columns.
    #[schema(value_type = Object)]
    pub(super) input: Map<String, Value>,
    /// `completed`, `failed`, `cancelled`, or `pending` while the batch is not through with it.
    pub(super) status: &'static str,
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
        if format == ResultFormat::Xlsx {
            return stream::once(workbook(store, batch)).try_flatten().boxed();
        }
        let pieces = stream::iter(starts(&batch)).then(move |start| {
            let (store, batch) = (store.clone(), batch.clone());
            async move {
                let rows = read_rows(&store, &batch, start).await?;
                let (is_first, is_last) = (start == 0, start + ROWS_PER_READ >= batch.total);
                match format {
                    ResultFormat::Jsonl => Ok(json_lines(&rows)),
                    ResultFormat::Json => Ok(json_list(&rows, is_first, is_last)),
                    ResultFormat::Tsv => delimited(&Sheet::of(&batch.spec), &rows, b'\t', is_first),
                    _ => delimited(&Sheet::of(&batch.spec), &rows, b',', is_first),
                }
            }
        });
        pieces.boxed()
    }
}

fn starts(batch: &Batch) -> impl Iterator<Item = i64> + use<> {
    (0..batch.total).step_by(ROWS_PER_READ as usize)
}

async fn read_rows(store: &Store, batch: &Batch, start: i64) -> Result<Vec<RowResult>> {
    let (rows, results) = store.tenant(batch.tenant).batch_rows(batch, start..start + ROWS_PER_READ).await?;
    let mut results = results.into_iter().peekable();
    let with_results = |row: BatchRow| {
        let own = std::iter::from_fn(|| results.next_if(|result| result.number == row.number)).collect();
        RowResult::new(batch, row, own)
    };
    Ok(rows.into_iter().map(with_results).collect())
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

    /// Returns what a spreadsheet's `error` column says: the error, or else that an answer is not whole.
    pub(super) fn trouble(&self) -> Option<String> {
        let error = self.error.as_ref().map(|error| (crate::wire_name(&error.code), &error.message));
        let cut_off = self.warnings.iter().find(|warning| warning.code == WarningCode::CutOff);
        let (code, message) = error.or(cut_off.map(|cut| (crate::wire_name(&cut.code), &cut.message)))?;
        Some(format!("{code}: {message}"))
    }

    /// Returns one prompt's answer, or one field of it.
    pub(super) fn cell(&self, prompt: Option<&String>, field: Option<&String>) -> String {
        let answer = prompt.map_or(self.output.as_ref(), |name| self.outputs.as_ref()?.get(name));
        match (answer, &self.embedding) {
            (Some(answer), _) => cell_text(field.map_or(answer, |field| &answer[field])),
            (None, Some(vector)) => vector.get().replace("null", ""),
            (None, None) => self.content.clone().unwrap_or_default(),
        }
    }
}

fn json_lines(rows: &[RowResult]) -> Vec<u8> {
    rows.iter().flat_map(|row| (crate::to_json(row) + "\n").into_bytes()).collect()
}

fn json_list(rows: &[RowResult], is_first: bool, is_last: bool) -> Vec<u8> {
    let items: Vec<_> = rows.iter().map(crate::to_json).collect();
    let before = if is_first { "[\n" } else { ",\n" };
    let after = if is_last { "\n]\n" } else { "" };
    [before, &items.join(",\n"), after].concat().into()
}

fn delimited(sheet: &Sheet, rows: &[RowResult], delimiter: u8, is_first: bool) -> Result<Vec<u8>> {
    let mut csv = CsvWriter::with_delimiter(delimiter, is_first);
    if is_first {
        csv.row(sheet.header())?;
    }
    rows.iter().try_for_each(|row| csv.row(sheet.cells(row)))?;
    Ok(csv.finish()?)
}

/// A workbook is a zip archive, so it is written whole to a temporary file before its first byte is sent.
async fn workbook(store: Store, batch: Arc<Batch>) -> Result<impl Stream<Item = Result<Vec<u8>>>> {
    let mut xlsx = XlsxWriter::new(&Sheet::of(&batch.spec).header())?;
    for start in starts(&batch) {
        let rows = read_rows(&store, &batch, start).await?;
        let batch = batch.clone();
        let writing = spawn_blocking(move || {
            let sheet = Sheet::of(&batch.spec);
            rows.iter().try_for_each(|row| xlsx.row(sheet.cells(row))).map(|()| xlsx)
        });
        xlsx = writing.await.map_err(Error::internal)??;
    }
    let file = spawn_blocking(move || xlsx.finish()).await.map_err(Error::internal)??;
    Ok(stream::try_unfold(tokio::fs::File::from_std(file), |mut file| async move {
        let mut block = Vec::with_capacity(64 << 10);
        let length = file.read_buf(&mut block).await?;
        Ok((length > 0).then_some((block, file)))
    }))
}
