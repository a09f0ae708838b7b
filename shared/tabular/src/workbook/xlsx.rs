//! Reads cells from an xlsx workbook, as they were typed.

use std::{collections::HashSet, fs::File, io::BufReader};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::{Sheet, Workbook, budget::CellBudget, put_cell, xlsx_cost};
use crate::{
    Error, Place, Result,
    table::{Cells, OPENING_ROWS},
};

pub(super) fn unreadable(why: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("the file is not a readable xlsx workbook: {why}"))
}

pub(super) fn open(file: File, max_bytes: u64) -> Result<impl Workbook> {
    let mut file = BufReader::new(file);
    xlsx_cost::check_size(&mut file, max_bytes)?;
    Xlsx::new(file).map_err(unreadable)
}

impl Workbook for Xlsx<BufReader<File>> {
    fn sheets(&self) -> Vec<Sheet> {
        let worksheets = self.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        worksheets
            .map(|sheet| Sheet {
                name: sheet.name.clone(),
                is_visible: sheet.visible == SheetVisible::Visible,
            })
            .collect()
    }

    fn opening_cells(&mut self, sheet: &str, budget: &mut CellBudget) -> Result<Vec<String>> {
        let mut sheet = self.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let mut rows = HashSet::new();
        let mut cells = Vec::new();
        while rows.len() <= OPENING_ROWS
            && let Some(cell) = sheet.next_cell_with_formula().map_err(unreadable)?
        {
            let text = shown(&cell.value, "");
            budget.spend(text.len() + cell.formula.as_ref().map_or(0, String::len))?;
            if !text.is_empty() || cell.formula.is_some() {
                budget.spend(size_of::<String>())?;
                rows.insert(cell.pos.0);
                cells.push(text);
            }
        }
        Ok(cells)
    }

    fn check(&mut self, sheet: &str, budget: &mut CellBudget) -> Result<()> {
        let mut sheet = self.worksheet_cells_reader(sheet).map_err(unreadable)?;
        while let Some(cell) = sheet.next_cell_with_formula().map_err(unreadable)? {
            if let DataRef::SharedString(text) = cell.value {
                budget.spend(text.len())?;
            }
            budget.spend(cell.formula.as_ref().map_or(0, String::len))?;
            // A program that writes a workbook seldom works its formulas out, and such a cell would pass for an
            // empty one.
            if cell.formula.is_some() && cell.value == DataRef::Empty {
                return Err(Place::Line(u64::from(cell.pos.0) + 1).error(format!(
                    "the formula in column {} has no saved value; open the file in a spreadsheet and save it",
                    u64::from(cell.pos.1) + 1
                )));
            }
        }
        Ok(())
    }

    fn read(&mut self, sheet: &str, budget: &mut CellBudget, visit: &mut Cells) -> Result<()> {
        let mut sheet = self.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let mut line = 0;
        let mut cells = Vec::new();
        while let Some((cell, style)) = sheet.next_cell_with_style_id().map_err(unreadable)? {
            let format = sheet.styles().get(style).and_then(|style| style.number_format.as_ref());
            let text = shown(cell.get_value(), format.map_or("", |format| &format.format_code));
            budget.spend(text.len())?;
            if text.is_empty() {
                continue;
            }
            let row = u64::from(cell.get_position().0) + 1;
            if row != line {
                visit(std::mem::replace(&mut line, row), std::mem::take(&mut cells))?;
            }
            put_cell(&mut cells, row, cell.get_position().1 as usize, text)?;
        }
        visit(line, cells)
    }
}

pub(super) fn shown(value: &DataRef, format: &str) -> String {
    // What follows a semicolon is the format of negative numbers, and what is in quotes is only shown.
    let format: String = format.split(';').next().unwrap_or_default().split('"').step_by(2).collect();
    // A format such as 00000 is how a postcode that is stored as a number keeps its leading zeros.
    let is_code = format.chars().all(|c| "0-\\ ".contains(c));
    let digits = if is_code { format.matches('0').count().min(30) } else { 0 };
    // Excel keeps 15 digits, and what follows them is noise.
    let typed = |number: f64| format!("{number:.14e}").parse().unwrap_or(number);
    let text = match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => format!("{number:0digits$}"),
        DataRef::Float(number) if format.replace("\\%", "").contains('%') => {
            format!("{}%", typed(number * 100.0))
        }
        DataRef::Float(number) => format!("{:0digits$}", typed(*number)),
        DataRef::Bool(value) => value.to_string().to_uppercase(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64().abs() < 1.0 => {
            let sign = if time.as_f64() < 0.0 { "-" } else { "" };
            let seconds = (time.as_f64().abs() * 86_400.0).round() as i64;
            format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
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
        for (number, format, typed) in [
            (0.07, "0%", "7%"),
            (0.1 + 0.2, "General", "0.3"),
            (42.0, "00000", "00042"),
            (0.07, r"0.0%_);\(0.0%\)", "7%"),
            (7.0, r#"0"%""#, "7"),
            (12345678.0, r"000\-00\-0000", "012345678"),
        ] {
            assert_eq!(shown(&DataRef::Float(number), format), typed);
        }
    }
}
