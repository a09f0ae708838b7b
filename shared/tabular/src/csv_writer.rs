//! Writes CSV that a spreadsheet shows as it was meant.

use std::io;

use serde_json::Value;

use crate::Result;

pub struct CsvWriter(csv::Writer<Vec<u8>>);

impl CsvWriter {
    /// A file may be written in parts, each with a writer of its own. Only the first has `is_start`.
    pub fn new(is_start: bool) -> Self {
        Self::with_delimiter(b',', is_start)
    }

    pub fn with_delimiter(delimiter: u8, is_start: bool) -> Self {
        // Without this mark, Excel reads the accents in the system's code page.
        let mark = Vec::from(if is_start { "\u{feff}" } else { "" });
        Self(
            csv::WriterBuilder::new()
                .delimiter(delimiter)
                .terminator(csv::Terminator::CRLF)
                .from_writer(mark),
        )
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) -> Result<()> {
        Ok(self.0.write_record(cells.into_iter().map(as_text)).map_err(io::Error::other)?)
    }

    pub fn finish(self) -> Result<Vec<u8>> {
        Ok(self.0.into_inner().map_err(csv::IntoInnerError::into_error)?)
    }

    /// Writes a whole file at once.
    pub fn table(columns: &[String], rows: &[Vec<Value>]) -> Result<Vec<u8>> {
        let mut csv = Self::new(true);
        csv.row(columns.iter().cloned())?;
        for row in rows {
            csv.row(row.iter().map(cell_text))?;
        }
        csv.finish()
    }
}

/// Returns a JSON value as a cell shows it: a text has no quotes, and null is empty.
pub fn cell_text(cell: &Value) -> String {
    match cell {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

/// An apostrophe keeps a spreadsheet from running the cell as a formula. A plain number needs none.
fn as_text(cell: String) -> String {
    let is_negative_number = cell.strip_prefix('-').is_some_and(|rest| {
        !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.' || byte == b',')
            || cell.parse::<f64>().is_ok_and(f64::is_finite)
    });
    let could_run = cell.starts_with(['\t', '\r']) || cell.trim_start().starts_with(['=', '+', '-', '@']);
    if could_run && !is_negative_number { format!("'{cell}") } else { cell }
}
