//! Works out how CSV or one of its kin was written: with which delimiter, and with what quoting.

use std::{collections::HashSet, fs::File};

use super::{
    Expected,
    grid::is_heading,
    records::{self, Dialect, Quotes},
};
use crate::{Delimiter, Error, Quoting, Result, container::rewound};

/// Among delimiters with equal scores the last wins, so a comma beats the others.
const DELIMITERS: [char; 4] = ['|', '\t', ';', ','];
const SAMPLED_ROWS: usize = 30;

/// Returns the first rows that are not blank. If the quotes make no sense, they are taken as text.
fn sample(start: &str, delimiter: char) -> Vec<Vec<String>> {
    let rows_with = |quoting| {
        let mut rows = Vec::new();
        let dialect = Dialect { delimiter: Delimiter(Some(delimiter)), quoting };
        let read = records::read(start.as_bytes(), dialect, &mut |_, cells| {
            if rows.len() < SAMPLED_ROWS && cells != [""] {
                rows.push(cells);
            }
            Ok(())
        });
        (read.is_ok() || rows.len() > 1).then_some(rows)
    };
    rows_with(Quoting::Double).or_else(|| rows_with(Quoting::None)).unwrap_or_default()
}

/// Returns the likeliest delimiter, and whether it shows a header with an expected name.
pub(super) fn sniff(start: &str, expected: &Expected) -> (Delimiter, bool) {
    let first_line = start.lines().next().unwrap_or_default();
    if let Some(stated) = records::stated_delimiter(first_line) {
        return (stated, true);
    }
    let score = |delimiter: char| {
        let rows = sample(start, delimiter);
        let header = rows.iter().filter(|row| row.iter().any(|cell| expected.has(cell))).map(Vec::len).max();
        let width = header.unwrap_or_else(|| rows.get(rows.len() / 2).map_or(0, Vec::len));
        let agreeing = rows.iter().filter(|row| width > 1 && row.len() == width).count();
        (header.is_some(), agreeing, width, delimiter)
    };
    let scores = DELIMITERS.map(score).into_iter();
    let best = scores.max_by_key(|&(has_name, agreeing, width, _)| (has_name, agreeing, width));
    match best {
        Some((_, _, 2.., delimiter)) => {
            // A sentence such as "Which is best: email, text, or phone?" also has an expected name between commas.
            let is_header = |row: &Vec<String>| {
                row.iter().any(|cell| expected.has(cell)) && row.iter().all(|cell| is_heading(cell))
            };
            (Delimiter(Some(delimiter)), sample(start, delimiter).iter().any(is_header))
        }
        _ => (Delimiter(None), expected.has(first_line.trim_matches('"'))),
    }
}

/// With no header to go by, only a delimiter that splits every row alike is one. The rest are punctuation.
pub(super) fn sniff_without_header(start: &str, notes: &mut Vec<String>) -> Delimiter {
    // The last line may be cut short.
    let start = start.rsplit_once('\n').map_or(start, |(whole_lines, _)| whole_lines);
    let widths = |delimiter| sample(start, delimiter).iter().map(Vec::len).collect::<HashSet<_>>();
    let splits_alike = |&delimiter: &char| matches!(*Vec::from_iter(widths(delimiter)), [width] if width > 1);
    let found = ['\t', ',', ';', '|'].into_iter().find(splits_alike);
    if found.is_none() && DELIMITERS.into_iter().any(|delimiter| widths(delimiter).len() > 1) {
        notes.push("each line was read as one cell; to split it, name a delimiter with `delimiter`".into());
    }
    Delimiter(found)
}

/// What a reading of the whole file met.
struct Trial {
    quotes: Quotes,
    /// Whether every row has the same number of cells, and more than one.
    is_even: bool,
}

/// The outer error is this machine's, and the inner one the file's.
fn trial(file: &mut File, dialect: Dialect) -> Result<Result<Trial>> {
    let mut widths = HashSet::new();
    let read = records::read(rewound(file)?, dialect, &mut |_, cells| {
        if cells != [""] {
            widths.insert(cells.len());
        }
        Ok(())
    });
    match read {
        Err(Error::Io(error)) => Err(error.into()),
        read => Ok(read.map(|quotes| Trial { quotes, is_even: widths.len() == 1 && !widths.contains(&1) })),
    }
}

/// Chooses the quoting under which the whole file makes sense. Most TSV files have none, and Excel's have.
pub(super) fn choose_quoting(
    file: &mut File,
    delimiter: Delimiter,
    is_tsv: bool,
    notes: &mut Vec<String>,
) -> Result<Quoting> {
    let mut read_with = |quoting| trial(file, Dialect { delimiter, quoting });
    let mut choose = |quoting, note: Option<String>| {
        notes.extend(note);
        Ok(quoting)
    };
    let as_text = || {
        Some("quotes were read as plain text; if they enclose cells, choose `double` with `quoting`".into())
    };

    let quotes = match read_with(Quoting::Double)? {
        Ok(double) if double.quotes.stray.is_empty() => double.quotes,
        double => {
            if read_with(Quoting::Backslash)?.is_ok_and(|trial| trial.quotes.stray.is_empty()) {
                let note =
                    r#"\" was read as a quote; to keep the backslashes, choose `double` with `quoting`"#;
                return choose(Quoting::Backslash, Some(note.into()));
            }
            if is_tsv {
                return choose(Quoting::None, as_text());
            }
            let note = "a cell goes on after its closing quote, so its quotes were kept as text";
            return choose(Quoting::Double, double?.quotes.stray.note(note));
        }
    };
    let is_in_doubt = !quotes.over_lines.is_empty() || (is_tsv && !quotes.on_one_line.is_empty());
    if !is_in_doubt || !read_with(Quoting::None)?.is_ok_and(|trial| trial.is_even) {
        return Ok(Quoting::Double);
    }
    if is_tsv && !quotes.over_lines.is_empty() {
        return choose(Quoting::None, as_text());
    }
    let joined =
        "a quoted cell takes in lines that could be rows; to read them so, choose `none` with `quoting`";
    let unquoted = "the quotes around a cell were dropped; to keep them, choose `none` with `quoting`";
    choose(Quoting::Double, quotes.over_lines.note(joined).or_else(|| quotes.on_one_line.note(unquoted)))
}
