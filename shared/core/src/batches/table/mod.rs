//! Reads rows from a file in any of the forms that people save them in, a row at a time.

mod delimited;
mod grid;
mod json;
#[cfg(test)]
mod tests;
mod xlsx;

use std::{
    fmt,
    fs::File,
    io::{BufRead, BufReader, BufWriter, Read, Seek},
};

use serde_json::{Map, Value};

use self::grid::Overhang;
use super::template::{QUESTION_NAMES, plain};
use crate::{Error, Result, encoding};

/// No line of a batch's file needs to be longer, and a longer one would have to be held whole.
const MAX_LINE_BYTES: u64 = 4 << 20;
pub(super) const MAX_COLUMNS: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    Line(u64),
    Item(u64),
}

impl Place {
    pub fn error(self, why: impl fmt::Display) -> Error {
        Error::Invalid(format!("{self}: {why}"))
    }

    /// Names this place in an error that is the row's fault.
    pub fn locate(self, error: Error) -> Error {
        if let Error::Invalid(why) = error { self.error(why) } else { error }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Item(number) => write!(f, "item {number}"),
        }
    }
}

pub(super) type Visit<'a> = dyn FnMut(Place, Map<String, Value>) -> Result<()> + 'a;

pub(super) struct Table {
    form: Form,
    /// The plain names of columns that are expected, which show where the header is.
    expected: Vec<String>,
    /// Of a grid's columns, once it has been read.
    names: Vec<String>,
}

/// Each text is a copy in UTF-8, with LF.
enum Form {
    Inline(Vec<Value>),
    /// With the name of the sheet.
    Xlsx(File, String),
    Delimited(File, u8),
    JsonList(File),
    JsonLines(File),
    Lines(File),
}

impl Table {
    pub fn inline(items: Vec<Value>) -> Self {
        Self { form: Form::Inline(items), expected: Vec::new(), names: Vec::new() }
    }

    /// `named` are the columns that the request names.
    pub fn open(mut file: File, filename: &str, named: &[&str]) -> Result<Self> {
        let expected: Vec<_> =
            if named.is_empty() { QUESTION_NAMES } else { named }.iter().map(|name| plain(name)).collect();
        if start_of(&mut file)?.starts_with(b"PK\x03\x04") {
            xlsx::check_size(&mut file)?;
            let sheet = xlsx::choose_sheet(rewound(&mut file)?, &expected)?;
            return Ok(Self { form: Form::Xlsx(file, sheet), expected, names: Vec::new() });
        }
        let mut text = tempfile::tempfile()?;
        encoding::transcode(&mut file, BufWriter::new(&mut text))?;
        let start = String::from_utf8_lossy(&start_of(&mut text)?).into_owned();
        let extension =
            filename.rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).unwrap_or_default();
        // Many a site's "Excel export" is a web page.
        let is_markup = extension.starts_with("xls") && start.trim_start().starts_with('<');
        if is_markup || start.chars().any(|c| c < ' ' && !"\t\n\x0b\x0c\x1a\x1b".contains(c)) {
            return Err(Error::invalid(
                "the file is not CSV, TSV, xlsx, JSON, JSON Lines or plain text; save it as one of those",
            ));
        }
        let (is_json, is_table) = (
            matches!(&*extension, "json" | "jsonl" | "ndjson"),
            matches!(&*extension, "csv" | "tsv" | "tab"),
        );
        let opens = |marks: [&str; 2]| {
            start
                .trim_start()
                .strip_prefix(marks[0])
                .is_some_and(|rest| is_json || rest.trim_start().starts_with(|c| marks[1].contains(c)))
        };
        let form = match delimited::sniff(&start, &expected) {
            _ if !is_table && opens(["[", "{\""]) => Form::JsonList(text),
            _ if !is_table && (is_json || opens(["{", "\""])) => Form::JsonLines(text),
            // Spreadsheets also save tables as `.txt`.
            (delimiter, has_header) if is_table || has_header => Form::Delimited(text, delimiter),
            _ => Form::Lines(text),
        };
        Ok(Self { form, expected, names: Vec::new() })
    }

    /// Gives where the columns are named, if they are in one place. May be called again.
    pub fn for_each(&mut self, visit: &mut Visit) -> Result<Option<Place>> {
        match &mut self.form {
            Form::Xlsx(file, sheet) => {
                return grid::read(&self.expected, Overhang::Column, &mut self.names, visit, |cells| {
                    xlsx::read(rewound(file)?, sheet, cells)
                });
            }
            Form::Delimited(file, delimiter) => {
                return grid::read(&self.expected, Overhang::Mistake, &mut self.names, visit, |cells| {
                    delimited::read(rewound(file)?, *delimiter, cells)
                });
            }
            Form::Inline(items) => (1..)
                .zip(&*items)
                .try_for_each(|(number, item)| json::visit_item(Place::Item(number), item.clone(), visit))?,
            Form::JsonList(file) => json::read_list(rewound(file)?, visit)?,
            Form::JsonLines(file) => {
                lines(rewound(file)?, |place, line| json::visit_text(place, line, visit))?
            }
            Form::Lines(file) => {
                lines(rewound(file)?, |place, line| json::visit_item(place, line.into(), visit))?
            }
        }
        Ok(None)
    }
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

/// Each line that is not blank, trimmed.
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
