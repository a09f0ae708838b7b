//! Reads rows from a file in any of the forms that people save them in, a row at a time.

mod delimited;
mod grid;
mod json;
#[cfg(test)]
mod tests;
mod xlsx;
mod xlsx_cost;

use std::{
    fs::File,
    io::{BufRead, BufReader, BufWriter, Read, Seek},
};

use serde_json::{Map, Value};

use self::grid::ExtraCells;
use crate::{Error, Place, Result, encoding, normalize_name};

/// No line of a table needs to be longer, and a longer one would have to be held whole.
const MAX_LINE_BYTES: u64 = 4 << 20;
pub const MAX_COLUMNS: usize = 1000;

/// A row's cells, by the names of their columns.
pub type Row = Map<String, Value>;

type Visit<'a> = dyn FnMut(Place, Row) -> Result<()> + 'a;
type ParseJson = fn(&str) -> Result<Value, String>;

pub struct ReadOptions<'a> {
    /// The columns that the caller hopes for. They show which sheet to read, and which row is the header.
    pub expected_columns: &'a [&'a str],
    /// The most that a workbook may hold once it is unzipped, and the most text that its cells may have.
    pub max_unzipped_bytes: u64,
    /// Parses one JSON row. It is the caller's, so that the caller can refuse what it could not store.
    pub parse_json: ParseJson,
}

pub struct Table {
    format: Format,
    /// The expected columns, with their names normalized.
    expected: Vec<String>,
    /// The names of a sheet's or a CSV file's columns, once it has been read.
    names: Vec<String>,
}

/// Each file but a workbook is a copy in UTF-8, with LF.
enum Format {
    Inline(Vec<Value>),
    Xlsx { file: File, sheet: String },
    Delimited { file: File, delimiter: u8 },
    JsonList(File, ParseJson),
    JsonLines(File, ParseJson),
    Lines(File),
}

impl Table {
    /// Makes a table of items that are in memory already. Each is an object or a text.
    pub fn inline(items: Vec<Value>) -> Self {
        Self { format: Format::Inline(items), expected: Vec::new(), names: Vec::new() }
    }

    /// Tells the file's format from its content, and from its name where the content leaves a doubt.
    pub fn open(mut file: File, filename: &str, options: &ReadOptions) -> Result<Self> {
        let expected: Vec<_> = options.expected_columns.iter().map(|name| normalize_name(name)).collect();
        let format = if start_of(&mut file)?.starts_with(b"PK\x03\x04") {
            xlsx_cost::check_size(&mut file, options.max_unzipped_bytes)?;
            let sheet = xlsx::choose_sheet(rewound(&mut file)?, &expected, options.max_unzipped_bytes)?;
            Format::Xlsx { file, sheet }
        } else {
            let mut text = tempfile::tempfile()?;
            encoding::transcode(&mut file, BufWriter::new(&mut text))?;
            text_format(text, filename, &expected, options.parse_json)?
        };
        Ok(Self { format, expected, names: Vec::new() })
    }

    /// Calls `visit` for each row until that fails, and returns the header's place if there is a header.
    /// A table can be read any number of times.
    pub fn for_each<E: From<Error>>(
        &mut self,
        mut visit: impl FnMut(Place, Row) -> Result<(), E>,
    ) -> Result<Option<Place>, E> {
        // The readers know only this crate's error, so the caller's own is set aside while they stop.
        let mut callers_error = None;
        let header = self.read(&mut |place, row| {
            visit(place, row).map_err(|error| {
                callers_error = Some(error);
                place.error("the row was refused")
            })
        });
        match callers_error {
            Some(error) => Err(error),
            None => Ok(header?),
        }
    }

    fn read(&mut self, visit: &mut Visit) -> Result<Option<Place>> {
        match &mut self.format {
            Format::Xlsx { file, sheet } => {
                return grid::read(&self.expected, ExtraCells::Column, &mut self.names, visit, |cells| {
                    xlsx::read(rewound(file)?, sheet, cells)
                });
            }
            Format::Delimited { file, delimiter } => {
                return grid::read(&self.expected, ExtraCells::Mistake, &mut self.names, visit, |cells| {
                    delimited::read(rewound(file)?, *delimiter, cells)
                });
            }
            Format::Inline(items) => {
                for (number, item) in (1..).zip(&*items) {
                    json::visit_item(Place::Item(number), item.clone(), visit)?;
                }
            }
            Format::JsonList(file, parse) => json::read_list(rewound(file)?, *parse, visit)?,
            Format::JsonLines(file, parse) => {
                lines(rewound(file)?, |place, line| json::visit_text(place, line, *parse, visit))?
            }
            Format::Lines(file) => {
                lines(rewound(file)?, |place, line| json::visit_item(place, line.into(), visit))?
            }
        }
        Ok(None)
    }
}

fn text_format(mut text: File, filename: &str, expected: &[String], parse_json: ParseJson) -> Result<Format> {
    let start = String::from_utf8_lossy(&start_of(&mut text)?).into_owned();
    let extension =
        filename.rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).unwrap_or_default();
    // Many a site's "Excel export" is a web page.
    let is_markup = extension.starts_with("xls") && start.trim_start().starts_with('<');
    let is_binary = start.chars().any(|c| c < ' ' && !"\t\n\x0b\x0c\x1a\x1b".contains(c));
    if is_markup || is_binary {
        return Err(Error::invalid(
            "the file is not CSV, TSV, xlsx, JSON, JSON Lines or plain text; save it as one of those",
        ));
    }
    let is_named_json = matches!(&*extension, "json" | "jsonl" | "ndjson");
    let is_named_table = matches!(&*extension, "csv" | "tsv" | "tab");
    let opens_json = |bracket: char, next: &[char]| {
        let rest = start.trim_start().strip_prefix(bracket);
        rest.is_some_and(|rest| is_named_json || rest.trim_start().starts_with(next))
    };
    if !is_named_table && opens_json('[', &['{', '"']) {
        return Ok(Format::JsonList(text, parse_json));
    }
    if !is_named_table && (is_named_json || opens_json('{', &['"'])) {
        return Ok(Format::JsonLines(text, parse_json));
    }
    // Spreadsheets also save tables as `.txt`.
    let (delimiter, has_header) = delimited::sniff(&start, expected);
    Ok(if is_named_table || has_header {
        Format::Delimited { file: text, delimiter }
    } else {
        Format::Lines(text)
    })
}

fn rewound(file: &mut File) -> Result<BufReader<&mut File>> {
    file.rewind()?;
    Ok(BufReader::new(file))
}

fn start_of(file: &mut File) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    rewound(file)?.take(64 << 10).read_to_end(&mut start)?;
    file.rewind()?;
    Ok(start)
}

/// Visits each line that is not blank, trimmed.
fn lines(mut text: impl BufRead, mut visit: impl FnMut(Place, &str) -> Result<()>) -> Result<()> {
    let mut line = Vec::new();
    for place in (1..).map(Place::Line) {
        line.clear();
        match text.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? as u64 {
            0 => break,
            MAX_LINE_BYTES => {
                return Err(place.error(format!("it is past the limit of {} MiB", MAX_LINE_BYTES >> 20)));
            }
            _ => {}
        }
        let line = String::from_utf8_lossy(&line);
        let line = line.trim_matches(is_blank);
        if !line.is_empty() {
            visit(place, line)?;
        }
    }
    Ok(())
}

/// Old programs end a file with Ctrl-Z, and joined files have byte-order marks inside.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\x1a' | '\u{feff}')
}
