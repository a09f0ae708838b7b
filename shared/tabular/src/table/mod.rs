//! Reads rows from a file in any of the forms that people save them in, a row at a time.

mod delimited;
mod grid;
mod json;
mod json_file;
mod json_numbers;
mod json_shapes;
mod records;
#[cfg(test)]
mod tests;
mod text_format;

use std::{
    fs::File,
    io::{BufRead, Read},
};

use serde_json::{Map, Value};

pub(crate) use self::grid::{Cells, OPENING_ROWS};
use self::{
    grid::{Columns, ExtraCells},
    json_file::Layout,
    records::Dialect,
};
use crate::{
    Choices, Error, Place, Result, cell_text,
    container::{self, Content, Kind, rewound},
    normalize_name,
    workbook::ChosenSheet,
};

/// No line of a table needs to be longer, and a longer one would have to be held whole.
const MAX_LINE_BYTES: u64 = 4 << 20;
pub const MAX_COLUMNS: usize = 1000;

/// A row's cells, by the names of their columns.
pub type Row = Map<String, Value>;

type Visit<'a> = dyn FnMut(Place, Row) -> Result<()> + 'a;
type ParseJson = fn(&str) -> Result<Value, String>;

pub struct ReadOptions<'a> {
    /// The columns that the caller hopes for, the likeliest first. They show which sheet to read, and which row is
    /// the header.
    pub expected_columns: &'a [&'a str],
    pub choices: Choices,
    /// The most that a file may hold once it is unzipped, and the most text that a workbook's cells may have.
    pub max_unzipped_bytes: u64,
    /// Parses one JSON row. It is the caller's, so that the caller can refuse what it could not store.
    pub parse_json: ParseJson,
}

/// The expected columns, with their names normalized.
#[derive(Default)]
pub(crate) struct Expected(Vec<String>);

impl Expected {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains(&normalize_name(name))
    }

    /// Returns the name's place among them. It may be in the plural, as the name of a list is.
    fn rank(&self, name: &str) -> Option<usize> {
        let name = normalize_name(name);
        self.0.iter().position(|expected| *expected == name || name.strip_suffix('s') == Some(expected))
    }
}

pub struct Table {
    format: Format,
    columns: Columns,
    /// What was decided when the file was opened.
    notes: Vec<String>,
}

/// Each file is a copy in UTF-8, with LF.
enum Format {
    Inline(Vec<Value>),
    Sheet(ChosenSheet),
    Delimited(File, Dialect),
    Json(File, Layout, ParseJson),
    Lines(File),
}

impl Table {
    /// Makes a table of items that are in memory already. Each is an object or a text.
    pub fn inline(items: Vec<Value>) -> Self {
        Self { format: Format::Inline(items), columns: Columns::default(), notes: Vec::new() }
    }

    /// Tells the file's format from its content, and from its name where the content leaves a doubt.
    pub fn open(file: File, filename: &str, options: &ReadOptions) -> Result<Self> {
        let expected = Expected(options.expected_columns.iter().map(|name| normalize_name(name)).collect());
        let max_bytes = options.max_unzipped_bytes;
        let mut notes = Vec::new();
        let mut sheet = options.choices.sheet.clone();
        let Content { file, name, kind } = container::unpack(file, filename, &mut sheet, max_bytes)?;
        let sheet = sheet.as_deref();
        let format = match kind {
            Kind::Text => text_format::detect(file, &name, sheet, &expected, options, &mut notes)?,
            _ => Format::Sheet(ChosenSheet::open(file, kind, sheet, &expected, max_bytes, &mut notes)?),
        };
        Ok(Self { format, columns: Columns::new(expected, options.choices.header), notes })
    }

    /// Says what was guessed or left out, and how to choose otherwise. Some of it shows only in a reading of the rows.
    pub fn notes(&self) -> Vec<String> {
        [&*self.notes, &*self.columns.notes].concat()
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
        let columns = &mut self.columns;
        match &mut self.format {
            Format::Sheet(sheet) => {
                return grid::read(columns, ExtraCells::Column, visit, |cells| sheet.read(cells));
            }
            Format::Delimited(file, dialect) => {
                return grid::read(columns, ExtraCells::Mistake, visit, |cells| {
                    records::read(rewound(file)?, *dialect, cells).map(drop)
                });
            }
            Format::Json(file, layout, parse) => {
                let text = rewound(file)?;
                let mut visit_json = |place, item: &str| {
                    json::visit_item(place, json::parse_item(place, item, *parse)?, visit)
                };
                match layout {
                    Layout::List => json::read_list(text, &mut visit_json)?,
                    Layout::Lines => lines(text, visit_json)?,
                    Layout::Stream => json::read_stream(text, &mut visit_json)?,
                    Layout::ListOfLists => {
                        return grid::read(columns, ExtraCells::Column, visit, |cells| {
                            read_lists(text, *parse, cells)
                        });
                    }
                }
            }
            Format::Inline(items) => {
                for (number, item) in (1..).zip(&*items) {
                    json::visit_item(Place::Item(number), item.clone(), visit)?;
                }
            }
            Format::Lines(file) => {
                lines(rewound(file)?, |place, line| json::visit_item(place, line.into(), visit))?
            }
        }
        Ok(None)
    }
}

/// Reads a JSON list of lists as the lines of a sheet.
fn read_lists(text: impl Read, parse: ParseJson, visit: &mut Cells) -> Result<()> {
    let mut line = 0;
    json::read_list(text, &mut |place, item| {
        line += 1;
        match json::parse_item(place, item, parse)? {
            Value::Array(cells) => visit(line, cells.iter().map(cell_text).collect()),
            _ => Err(place.error("it must be a list, as the first item is")),
        }
    })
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
