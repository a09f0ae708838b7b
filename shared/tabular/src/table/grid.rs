//! Finds the header among rows of cells, and names the cells of the rows below it.

use super::{Expected, MAX_COLUMNS, Place, Visit, is_blank};
use crate::{Error, Header, Result, error::Sightings};

/// The header is among this many rows that are not blank.
pub(crate) const OPENING_ROWS: usize = 12;

/// Each row repeats the names of all the columns, so long names make a small file large.
const MAX_NAME_BYTES_IN_ALL: usize = 1 << 30;
/// A cell costs about this much even if it is empty and its name is short.
const CELL_BYTES: usize = 8;
/// A heading is seldom longer, and a sentence seldom shorter.
const MAX_HEADING_CHARACTERS: usize = 40;

/// A callback that takes a line's number and its cells.
pub(crate) type Cells<'a> = dyn FnMut(u64, Vec<String>) -> Result<()> + 'a;

/// What it means when a row has more cells than the header.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ExtraCells {
    /// A column has no heading.
    Column,
    /// Most likely a delimiter was not quoted, and the cells have shifted.
    Mistake,
}

struct Row {
    line: u64,
    /// The cells up to the last one that is filled.
    cells: Vec<String>,
    /// How many cells were written, counting the blank ones at the end.
    written: usize,
}

/// What is known of a table's columns. It is kept from one reading to the next, so that on a second reading every
/// row has every column.
#[derive(Default)]
pub(super) struct Columns {
    expected: Expected,
    chosen_header: Option<Header>,
    /// The header's names, and then those of any further columns.
    names: Vec<String>,
    /// What the last reading left out.
    pub notes: Vec<String>,
}

impl Columns {
    pub fn new(expected: Expected, chosen_header: Option<Header>) -> Self {
        Self { expected, chosen_header, ..Self::default() }
    }
}

struct Grid<'a, 'b> {
    columns: &'a mut Columns,
    extra_cells: ExtraCells,
    visit: &'a mut Visit<'b>,
    opening: Vec<Row>,
    header: Option<Row>,
    repeated_headers: Sightings,
    ragged_rows: Sightings,
    name_bytes_in_all: usize,
}

/// Returns the header's place.
pub(super) fn read(
    columns: &mut Columns,
    extra_cells: ExtraCells,
    visit: &mut Visit,
    source: impl FnOnce(&mut Cells) -> Result<()>,
) -> Result<Option<Place>> {
    columns.notes.clear();
    let mut grid = Grid {
        columns,
        extra_cells,
        visit,
        opening: Vec::new(),
        header: None,
        repeated_headers: Sightings::default(),
        ragged_rows: Sightings::default(),
        name_bytes_in_all: 0,
    };
    source(&mut |line, mut cells| {
        let written = cells.len();
        cells.truncate(cells.iter().rposition(|cell| is_filled(cell)).map_or(0, |last| last + 1));
        grid.push(Row { line, cells, written })
    })?;
    grid.settle_header()?;
    grid.columns.notes.extend(grid.repeated_headers.note("it repeats the header, and was left out"));
    let ragged =
        "its cells do not match the headings; a cell with a line break or a delimiter must be in quotes";
    grid.columns.notes.extend(grid.ragged_rows.note(ragged));
    Ok(grid.header.map(|header| Place::Line(header.line)))
}

fn is_filled(cell: &str) -> bool {
    !cell.trim_matches(is_blank).is_empty()
}

impl Grid<'_, '_> {
    fn push(&mut self, row: Row) -> Result<()> {
        let place = Place::Line(row.line);
        if row.cells.is_empty() || is_rule(&row.cells) {
            return Ok(());
        }
        if row.cells.len() > MAX_COLUMNS {
            return Err(place.too_many_columns());
        }
        match (&self.header, self.columns.chosen_header) {
            (_, Some(Header::Absent)) => self.visit_row(row),
            (None, Some(Header::Line(line))) if row.line < line => Ok(()),
            (None, Some(Header::Line(_))) => {
                self.take_header(row);
                Ok(())
            }
            (None, None) => {
                self.opening.push(row);
                if self.opening.len() < OPENING_ROWS { Ok(()) } else { self.settle_header() }
            }
            // Files that were joined each bring their header.
            (Some(header), _) if header.cells == row.cells => {
                self.repeated_headers.add(row.line);
                Ok(())
            }
            // A spreadsheet saves a missing heading as a blank cell.
            (Some(header), _)
                if row.cells.len() > header.cells.len()
                    && row.written > header.written
                    && self.extra_cells == ExtraCells::Mistake =>
            {
                let uneven = place.uneven(row.written, header.written);
                Err(Error::Invalid(format!(
                    "{uneven}; quote a cell that holds the delimiter, or choose another reading with `quoting`"
                )))
            }
            (Some(header), _) => {
                let is_ragged = row.written < header.cells.len() || row.cells.len() > header.cells.len();
                if is_ragged && self.extra_cells == ExtraCells::Mistake {
                    self.ragged_rows.add(row.line);
                }
                self.visit_row(row)
            }
        }
    }

    fn visit_row(&mut self, row: Row) -> Result<()> {
        let place = Place::Line(row.line);
        let names = &mut self.columns.names;
        while names.len() < row.cells.len() {
            add_name(names, "");
        }
        self.name_bytes_in_all += names.iter().map(|name| name.len() + CELL_BYTES).sum::<usize>();
        if self.name_bytes_in_all > MAX_NAME_BYTES_IN_ALL {
            return Err(Error::TooLarge(format!(
                "{place}: with its columns' names in every row, the table is past the limit of {} GiB",
                MAX_NAME_BYTES_IN_ALL >> 30
            )));
        }
        let cells = row.cells.into_iter().chain(std::iter::repeat(String::new()));
        (self.visit)(place, names.iter().cloned().zip(cells.map(Into::into)).collect())
    }

    fn take_header(&mut self, header: Row) {
        if self.columns.names.is_empty() {
            for heading in &header.cells {
                add_name(&mut self.columns.names, heading);
            }
        }
        self.header = Some(header);
    }

    fn settle_header(&mut self) -> Result<()> {
        let opening = std::mem::take(&mut self.opening);
        let titles = count_titles(&opening, &self.columns.expected);
        let mut rows = opening.into_iter().skip(titles);
        let Some(header) = rows.next() else { return Ok(()) };
        if titles > 0 {
            self.columns.notes.push(format!(
                "line {} was read as the header, and what is above it left out; choose another with `header_line`",
                header.line
            ));
        }
        self.take_header(header);
        rows.try_for_each(|row| self.push(row))
    }
}

/// A title has fewer cells than the table below it. So the header is the first row with an expected name, unless a
/// row of several cells that is as wide comes before that, and the named row could be one of its rows.
fn count_titles(opening: &[Row], expected: &Expected) -> usize {
    let width = |place: usize| opening[place].cells.iter().filter(|cell| is_filled(cell)).count();
    let has_name = |&place: &usize| opening[place].cells.iter().any(|cell| expected.has(cell));
    let widest = (0..opening.len()).map(width).max().unwrap_or(0);
    let is_title = |place: usize| {
        width(place) == 1 && (place + 1..opening.len()).any(|later| has_name(&later) && width(later) > 1)
    };
    let named = (0..opening.len()).filter(has_name).find(|&place| !is_title(place));
    // An export may begin with lines such as "Query,status = open", set off from the table by a blank one.
    let rank = |place: usize| opening[place].cells.iter().filter_map(|cell| expected.rank(cell)).min();
    let starts_table = |place: usize| {
        opening[place].line > opening[place - 1].line + 1 && is_plainly_a_header(&opening[place..])
    };
    let named = named.map(|first| {
        let mut later = (first + 1..opening.len()).filter(has_name);
        later.find(|&place| rank(place) < rank(first) && starts_table(place)).unwrap_or(first)
    });
    let first_as_wide = |least: usize| (0..opening.len()).find(|&place| width(place) >= least);
    let header = match named {
        Some(named) if width(named) > 1 && is_plainly_a_header(&opening[named..]) => Some(named),
        Some(named) if width(named) > 1 => first_as_wide(width(named)),
        Some(named) => first_as_wide(2).filter(|&wider| wider < named).or(Some(named)),
        None => first_as_wide(widest.min(2)),
    };
    header.unwrap_or(0)
}

/// Whether the first row has only names, and no row below it has one of them again, as a column of kinds would.
fn is_plainly_a_header(rows: &[Row]) -> bool {
    let [header, below @ ..] = rows else { return false };
    let repeats =
        |row: &Row| row.cells.iter().zip(&header.cells).any(|(cell, name)| is_filled(name) && cell == name);
    !below.is_empty()
        && header
            .cells
            .iter()
            .all(|cell| is_heading(cell) && !cell.trim_start().starts_with(|c: char| c.is_ascii_digit()))
        && !below.iter().any(repeats)
}

pub(super) fn is_heading(cell: &str) -> bool {
    cell.chars().count() <= MAX_HEADING_CHARACTERS && !cell.trim_end().ends_with(['?', '.', '!'])
}

/// A Markdown table and a database's terminal put a line of hyphens under the header.
fn is_rule(cells: &[String]) -> bool {
    cells.iter().any(|cell| cell.contains("---"))
        && cells.iter().all(|cell| cell.chars().all(|c| "-:+ ".contains(c)))
}

fn add_name(names: &mut Vec<String>, heading: &str) {
    let name = if is_filled(heading) {
        heading.trim_matches(is_blank).into()
    } else {
        format!("column {}", names.len() + 1)
    };
    names.push(crate::unused_name(name, names));
}
