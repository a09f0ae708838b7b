//! Reads cells from CSV and its kin.

use std::io::{self, Read};

use super::{Place, grid::Cells, is_blank};
use crate::{Result, normalize_name};

/// This is the delimiter for a file of one column, whose cells may hold any of the usual delimiters unquoted.
const NO_DELIMITER: u8 = 0x1f;
/// This is put after the last line. If it does not come back as a row of its own, a quote was never closed.
const END: &str = "\x1e";
const SAMPLED_ROWS: usize = 30;

fn reader<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text)
}

/// Returns the likeliest delimiter, and whether it shows a header of several columns with an expected name.
pub(super) fn sniff(start: &str, expected: &[String]) -> (u8, bool) {
    let score = |delimiter: u8| {
        let rows: Vec<_> =
            reader(start.as_bytes(), delimiter).into_records().flatten().take(SAMPLED_ROWS).collect();
        let header = rows
            .iter()
            .filter(|row| row.iter().any(|cell| expected.contains(&normalize_name(cell))))
            .map(|row| row.len())
            .max();
        let width = header.unwrap_or_else(|| rows.get(rows.len() / 2).map_or(0, |row| row.len()));
        let agreeing = rows.iter().filter(|row| width > 1 && row.len() == width).count();
        (header.is_some(), agreeing, width, delimiter)
    };
    // Among delimiters with equal scores the last wins, so a comma beats the others.
    let (has_name, _, width, delimiter) = b"|\t;,"
        .map(score)
        .into_iter()
        .max_by_key(|&(has_name, agreeing, width, _)| (has_name, agreeing, width))
        .unwrap_or_default();
    if width > 1 { (delimiter, has_name) } else { (NO_DELIMITER, false) }
}

pub(super) fn read(text: impl Read, delimiter: u8, visit: &mut Cells) -> Result<()> {
    let ending = format!("\n{END}\n");
    let mut rows = reader(text.chain(ending.as_bytes()), delimiter);
    let mut row = csv::StringRecord::new();
    while rows.read_record(&mut row).map_err(io::Error::other)? {
        // The line is counted back from the row's end, because its start as the reader gives it is before any blank lines.
        let breaks = row.as_slice().matches('\n').count() as u64;
        if row.as_slice().ends_with(&ending) {
            return Err(Place::Line(rows.position().line() - breaks).error("a quote is never closed"));
        }
        let is_hint_for_excel =
            rows.position().line() == 2 && row.as_slice().trim_matches(is_blank).starts_with("sep=");
        if row.as_slice() != END && !is_hint_for_excel {
            visit(rows.position().line() - 1 - breaks, row.iter().map(Into::into).collect())?;
        }
    }
    Ok(())
}
