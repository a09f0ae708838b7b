//! Finds the header among rows of cells, and names the cells of the rows below it.

use super::{MAX_COLUMNS, Place, Visit, is_blank};
use crate::{Result, batches::template::plain};

/// The header is among this many rows that are not blank.
pub(super) const OPENING_ROWS: usize = 12;

/// Takes a line's number and its cells.
pub(super) type Cells<'a> = dyn FnMut(u64, Vec<String>) -> Result<()> + 'a;

struct Grid<'a, 'b> {
    expected: &'a [String],
    visit: &'a mut Visit<'b>,
    opening: Vec<(u64, Vec<String>)>,
    header: Option<(u64, Vec<String>)>,
}

/// Gives the header's place.
pub(super) fn read(
    expected: &[String],
    visit: &mut Visit,
    source: impl FnOnce(&mut Cells) -> Result<()>,
) -> Result<Option<Place>> {
    let mut grid = Grid { expected, visit, opening: Vec::new(), header: None };
    source(&mut |line, cells| grid.push(line, cells))?;
    grid.settle_header()?;
    Ok(grid.header.map(|(line, _)| Place::Line(line)))
}

fn is_filled(cell: &str) -> bool {
    !cell.trim_matches(is_blank).is_empty()
}

impl Grid<'_, '_> {
    fn push(&mut self, line: u64, mut cells: Vec<String>) -> Result<()> {
        cells.truncate(cells.iter().rposition(|cell| is_filled(cell)).map_or(0, |last| last + 1));
        match &self.header {
            _ if cells.is_empty() => Ok(()),
            _ if cells.len() > MAX_COLUMNS => {
                Err(Place::Line(line).error(format!("it is past the limit of {MAX_COLUMNS} columns")))
            }
            None => {
                self.opening.push((line, cells));
                if self.opening.len() < OPENING_ROWS { Ok(()) } else { self.settle_header() }
            }
            Some((_, names)) if cells.len() > names.len() => Err(Place::Line(line).error(format!(
                "it has {} cells, and the header has {}",
                cells.len(),
                names.len()
            ))),
            Some((_, names)) => {
                cells.resize(names.len(), String::new());
                (self.visit)(
                    Place::Line(line),
                    names.iter().cloned().zip(cells.into_iter().map(Into::into)).collect(),
                )
            }
        }
    }

    /// A title has fewer cells than the table below it. So the header is the first row with an
    /// expected name, unless a row of several cells that is as wide comes before that.
    fn settle_header(&mut self) -> Result<()> {
        let opening = std::mem::take(&mut self.opening);
        let width = |place: usize| opening[place].1.iter().filter(|cell| is_filled(cell)).count();
        let has_name =
            |&place: &usize| opening[place].1.iter().any(|cell| self.expected.contains(&plain(cell)));
        let widest = (0..opening.len()).map(width).max().unwrap_or(0);
        let is_title = |place: usize| {
            width(place) == 1
                && (place + 1..opening.len())
                    .any(|later| has_name(&later) && width(later) == widest && widest > 1)
        };
        let named = (0..opening.len()).filter(has_name).find(|&place| !is_title(place));
        let first_as_wide = |least: usize| (0..opening.len()).find(|&place| width(place) >= least);
        let place = match named {
            Some(named) if width(named) > 1 => first_as_wide(width(named)),
            Some(named) => first_as_wide(2).filter(|&wider| wider < named).or(Some(named)),
            None => first_as_wide(widest.min(2)),
        };
        let mut rows = opening.into_iter().skip(place.unwrap_or(0));
        if let Some((line, cells)) = rows.next() {
            self.header = Some((line, distinct_names(cells)));
        }
        rows.try_for_each(|(line, cells)| self.push(line, cells))
    }
}

fn distinct_names(cells: Vec<String>) -> Vec<String> {
    let mut names = Vec::new();
    for (place, cell) in (1..).zip(cells) {
        let name =
            if is_filled(&cell) { cell.trim_matches(is_blank).into() } else { format!("column {place}") };
        names.push(crate::batches::export::unused_name(name, &names));
    }
    names
}
