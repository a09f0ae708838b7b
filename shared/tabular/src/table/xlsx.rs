//! Reads cells from one sheet of a workbook, as they were typed.

use std::{
    collections::HashSet,
    io::{Read, Seek},
};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::{
    MAX_COLUMNS, Place,
    grid::{Cells, OPENING_ROWS},
    xlsx_cost::CellBudget,
};
use crate::{Error, Result, normalize_name};

/// The table is looked for in this many sheets.
const MAX_SHEETS: usize = 1000;

pub(super) fn unreadable(why: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("the file is not a readable xlsx workbook: {why}"))
}

/// Chooses the first visible sheet with an expected column near its top, or else the first that holds anything.
pub(super) fn choose_sheet(file: impl Read + Seek, expected: &[String], max_bytes: u64) -> Result<String> {
    let mut workbook = Xlsx::new(file).map_err(unreadable)?;
    let sheets = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet);
    let mut chosen = None;
    let mut budget = CellBudget::new(max_bytes);
    'sheets: for name in sheets.take(MAX_SHEETS).map(|sheet| sheet.name.clone()).collect::<Vec<_>>() {
        budget.check_time()?;
        let mut sheet = workbook.worksheet_cells_reader(&name).map_err(unreadable)?;
        let mut rows = HashSet::new();
        while rows.len() <= OPENING_ROWS
            && let Some(cell) = sheet.next_cell_with_formula().map_err(unreadable)?
        {
            let text = shown(&cell.value, "");
            budget.spend(&text)?;
            budget.spend(cell.formula.as_deref().unwrap_or_default())?;
            if expected.contains(&normalize_name(&text)) {
                chosen = Some(name);
                break 'sheets;
            }
            if !text.is_empty() || cell.formula.is_some() {
                rows.insert(cell.pos.0);
                chosen.get_or_insert_with(|| name.clone());
            }
        }
    }
    let name = chosen.ok_or_else(|| Error::invalid("the workbook has no rows"))?;
    let mut sheet = workbook.worksheet_cells_reader(&name).map_err(unreadable)?;
    budget.forget_text();
    while let Some(cell) = sheet.next_cell_with_formula().map_err(unreadable)? {
        if let DataRef::SharedString(text) = cell.value {
            budget.spend(text)?;
        }
        budget.spend(cell.formula.as_deref().unwrap_or_default())?;
        // A program that writes a workbook seldom works its formulas out, and such a cell would pass for an empty one.
        if cell.formula.is_some() && cell.value == DataRef::Empty {
            return Err(Place::Line(u64::from(cell.pos.0) + 1).error(format!(
                "the formula in column {} has no saved value; open the file in a spreadsheet and save it",
                u64::from(cell.pos.1) + 1
            )));
        }
    }
    Ok(name)
}

pub(super) fn read(file: impl Read + Seek, sheet: &str, visit: &mut Cells) -> Result<()> {
    let mut workbook = Xlsx::new(file).map_err(unreadable)?;
    let mut sheet = workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
    let mut line = 0;
    let mut cells = Vec::new();
    while let Some((cell, style)) = sheet.next_cell_with_style_id().map_err(unreadable)? {
        let format = sheet.styles().get(style).and_then(|style| style.number_format.as_ref());
        let text = shown(cell.get_value(), format.map_or("", |format| &format.format_code));
        let row = u64::from(cell.get_position().0) + 1;
        let column = cell.get_position().1 as usize;
        if text.is_empty() {
            continue;
        }
        if column >= MAX_COLUMNS {
            return Err(Place::Line(row).error(format!("it is past the limit of {MAX_COLUMNS} columns")));
        }
        if row != line {
            visit(std::mem::replace(&mut line, row), std::mem::take(&mut cells))?;
        }
        cells.resize(cells.len().max(column + 1), String::new());
        cells[column] = text;
    }
    visit(line, cells)
}

fn shown(value: &DataRef, format: &str) -> String {
    // A format such as 00000 is how a postcode that is stored as a number keeps its leading zeros.
    let digits = if format.bytes().all(|byte| byte == b'0') { format.len().min(30) } else { 0 };
    // Excel keeps 15 digits, and what follows them is noise.
    let typed = |number: f64| format!("{number:.14e}").parse().unwrap_or(number);
    let text = match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => format!("{number:0digits$}"),
        DataRef::Float(number) if format.ends_with("0%") => format!("{}%", typed(number * 100.0)),
        DataRef::Float(number) => format!("{:0digits$}", typed(*number)),
        DataRef::Bool(value) => value.to_string().to_uppercase(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let seconds = (time.as_f64() * 86_400.0).round() as i64;
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
        DataRef::DateTime(time) => time
            .as_datetime()
            .map_or_else(|| time.as_f64().to_string(), |time| time.to_string().replace(" 00:00:00", "")),
    };
    text.replace("\r\n", "\n").replace('\0', "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_as_they_were_typed() {
        for (number, format, typed) in
            [(0.07, "0%", "7%"), (0.1 + 0.2, "General", "0.3"), (42.0, "00000", "00042")]
        {
            assert_eq!(shown(&DataRef::Float(number), format), typed);
        }
    }
}
