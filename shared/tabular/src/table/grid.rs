//! Finds the header among rows of cells, and names the cells of the rows below it.

use super::{MAX_COLUMNS, Place, Visit, is_blank};
use crate::{Error, Result, normalize_name};

/// The header is among this many rows that are not blank.
pub(super) const OPENING_ROWS: usize = 12;

/// Each row repeats the names of all the columns, so long names make a small file large.
const MAX_NAME_BYTES_IN_ALL: usize = 1 << 30;
/// A cell costs about this much even if it is empty and its name is short.
const CELL_BYTES: usize = 8;

/// A callback that takes a line's number and its cells.
pub(super) type Cells<'a> = dyn FnMut(u64, Vec<String>) -> Result<()> + 'a;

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

struct Grid<'a, 'b> {
    expected: &'a [String],
    extra_cells: ExtraCells,
    visit: &'a mut Visit<'b>,
    opening: Vec<Row>,
    header: Option<Row>,
    /// The header's names, and then those of any further columns.
    names: &'a mut Vec<String>,
    name_bytes_in_all: usize,
}

/// Returns the header's place. With the `names` of an earlier reading, every row has every column.
pub(super) fn read(
    expected: &[String],
    extra_cells: ExtraCells,
    names: &mut Vec<String>,
    visit: &mut Visit,
    source: impl FnOnce(&mut Cells) -> Result<()>,
) -> Result<Option<Place>> {
    let mut grid =
        Grid { expected, extra_cells, visit, opening: Vec::new(), header: None, names, name_bytes_in_all: 0 };
    source(&mut |line, mut cells| {
        let written = cells.len();
        cells.truncate(cells.iter().rposition(|cell| is_filled(cell)).map_or(0, |last| last + 1));
        grid.push(Row { line, cells, written })
    })?;
    grid.settle_header()?;
    Ok(grid.header.map(|header| Place::Line(header.line)))
}

fn is_filled(cell: &str) -> bool {
    !cell.trim_matches(is_blank).is_empty()
}

impl Grid<'_, '_> {
    fn push(&mut self, row: Row) -> Result<()> {
        let place = Place::Line(row.line);
        if row.cells.is_empty() {
            return Ok(());
        }
        if row.cells.len() > MAX_COLUMNS {
            return Err(place.error(format!("it is past the limit of {MAX_COLUMNS} columns")));
        }
        let Some(header) = &self.header else {
            self.opening.push(row);
            return if self.opening.len() < OPENING_ROWS { Ok(()) } else { self.settle_header() };
        };
        // A spreadsheet saves a missing heading as a blank cell.
        if row.cells.len() > header.cells.len()
            && row.written > header.written
            && self.extra_cells == ExtraCells::Mistake
        {
            return Err(
                place.error(format!("it has {} cells, and the header has {}", row.written, header.written))
            );
        }
        while self.names.len() < row.cells.len() {
            add_name(self.names, "");
        }
        self.name_bytes_in_all += self.names.iter().map(|name| name.len() + CELL_BYTES).sum::<usize>();
        if self.name_bytes_in_all > MAX_NAME_BYTES_IN_ALL {
            return Err(Error::TooLarge(format!(
                "{place}: with its columns' names in every row, the table is past the limit of {} GiB",
                MAX_NAME_BYTES_IN_ALL >> 30
            )));
        }
        let cells = row.cells.into_iter().chain(std::iter::repeat(String::new()));
        (self.visit)(place, self.names.iter().cloned().zip(cells.map(Into::into)).collect())
    }

    /// A title has fewer cells than the table below it. So the header is the first row with an
    /// expected name, unless a row of several cells that is as wide comes before that.
    fn settle_header(&mut self) -> Result<()> {
        let opening = std::mem::take(&mut self.opening);
        let width = |place: usize| opening[place].cells.iter().filter(|cell| is_filled(cell)).count();
        let has_name = |&place: &usize| {
            opening[place].cells.iter().any(|cell| self.expected.contains(&normalize_name(cell)))
        };
        let widest = (0..opening.len()).map(width).max().unwrap_or(0);
        let is_title = |place: usize| {
            width(place) == 1 && (place + 1..opening.len()).any(|later| has_name(&later) && width(later) > 1)
        };
        let named = (0..opening.len()).filter(has_name).find(|&place| !is_title(place));
        let first_as_wide = |least: usize| (0..opening.len()).find(|&place| width(place) >= least);
        let place = match named {
            Some(named) if width(named) > 1 => first_as_wide(width(named)),
            Some(named) => first_as_wide(2).filter(|&wider| wider < named).or(Some(named)),
            None => first_as_wide(widest.min(2)),
        };
        let mut rows = opening.into_iter().skip(place.unwrap_or(0));
        self.header = rows.next().or(self.header.take());
        if let Some(header) = &self.header
            && self.names.is_empty()
        {
            for heading in &header.cells {
                add_name(self.names, heading);
            }
        }
        rows.try_for_each(|row| self.push(row))
    }
}

fn add_name(names: &mut Vec<String>, heading: &str) {
    let name = if is_filled(heading) {
        heading.trim_matches(is_blank).into()
    } else {
        format!("column {}", names.len() + 1)
    };
    names.push(crate::unused_name(name, names));
}
