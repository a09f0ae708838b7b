//! Writes CSV that a spreadsheet shows as it was meant.

use crate::{Error, Result};

pub struct Csv(csv::Writer<Vec<u8>>);

impl Csv {
    /// `is_start` is false for the later parts of a file that is written in parts.
    pub fn new(is_start: bool) -> Self {
        // Without this mark, Excel reads the accents in the system's code page.
        let mark = Vec::from(if is_start { "\u{feff}" } else { "" });
        Self(csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(mark))
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) -> Result<()> {
        self.0.write_record(cells.into_iter().map(as_text)).map_err(Error::internal)
    }

    pub fn finish(self) -> Result<Vec<u8>> {
        self.0.into_inner().map_err(Error::internal)
    }

    pub fn of_result(result: &askd_sql::Rows) -> Result<Vec<u8>> {
        let mut csv = Self::new(true);
        csv.row(result.columns.iter().cloned())?;
        result.rows.iter().try_for_each(|row| csv.row(row.iter().map(crate::model::cell_text)))?;
        csv.finish()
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
