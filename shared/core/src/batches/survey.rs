//! Reads all of a batch's rows before any is stored, to check them and to tell what they will ask.

use std::collections::HashSet;

use askd_tabular::{MAX_COLUMNS, Place, Row, Table, cell_text, find_column};

use super::{
    rows::{SeenIds, at_place},
    template,
};
use crate::{
    Error, Result,
    model::{BatchSpec, MAX_BATCH_ROWS, MAX_MESSAGE_BYTES, Prompt},
};

const MAX_FILLED_PLACEHOLDERS: i64 = 200_000_000;

#[derive(Default)]
pub(super) struct Survey {
    pub rows: i64,
    /// How many questions will be asked, and how long they are together.
    pub questions: i64,
    pub question_bytes: u64,
    /// The first row that has a question.
    pub first_row: Option<Row>,
}

/// The rows that have one thing wrong with them.
#[derive(Default)]
struct Flaw {
    first: Option<(Place, String)>,
    rows: i64,
}

impl Flaw {
    fn add(&mut self, place: Place, what: Option<String>) {
        if let Some(what) = what {
            self.first.get_or_insert((place, what));
            self.rows += 1;
        }
    }

    fn note(&self, outcome: &str) -> Option<String> {
        let (place, what) = self.first.as_ref()?;
        let others = if self.rows > 1 { format!(" and {} more", self.rows - 1) } else { String::new() };
        Some(format!("{place}{others}: {what}, so {outcome}"))
    }
}

/// Fills in the spec's columns and notes, and ties its prompts to the columns.
pub(super) fn survey(table: &mut Table, spec: &mut BatchSpec, column: Option<&str>) -> Result<Survey> {
    let (rows, header) = find_columns(table, &mut spec.columns)?;
    spec.notes = table.notes();
    let bound = template::bind(std::mem::take(&mut spec.prompts), column, &spec.columns);
    spec.prompts = bound.map_err(|why| {
        let no_header = header.map(|header| format!("if {header} is no header, say so with `no_header`"));
        let why = [vec![why], spec.notes.clone(), Vec::from_iter(no_header)].concat().join("; ");
        header.map_or_else(|| Error::invalid(&why), |header| header.error(&why).into())
    })?;

    let placeholders: usize = spec.prompts.iter().map(|prompt| prompt.pieces.len()).sum();
    if placeholders as i64 * rows > MAX_FILLED_PLACEHOLDERS {
        return Err(Error::TooLarge(format!(
            "the prompts' placeholders times the rows are past the limit of {MAX_FILLED_PLACEHOLDERS}"
        )));
    }
    check_questions(table, spec, rows)
}

/// JSON rows need not all have the same fields, so the columns are known only at the end. Returns the number of
/// rows, and the header's place.
fn find_columns(table: &mut Table, columns: &mut Vec<String>) -> Result<(i64, Option<Place>)> {
    let mut rows = 0;
    let mut known = HashSet::new();
    let header = table.for_each(|place, row| {
        rows += 1;
        for (name, _) in row {
            if !known.contains(&name) {
                known.insert(name.clone());
                columns.push(name);
            }
        }
        if rows > MAX_BATCH_ROWS {
            return Err(Error::TooLarge(format!(
                "{place}: the batch is past the limit of {MAX_BATCH_ROWS} rows"
            )));
        }
        if known.len() > MAX_COLUMNS {
            return Err(place.error(format!("the batch is past the limit of {MAX_COLUMNS} columns")).into());
        }
        Ok(())
    })?;
    match (rows, header) {
        (0, Some(header)) => Err(Error::Invalid(format!(
            "the batch has no rows; if {header} is one and no header, say so with `no_header`"
        ))),
        (0, None) => Err(Error::invalid("the batch has no rows")),
        _ => Ok((rows, header)),
    }
}

fn check_questions(table: &mut Table, spec: &mut BatchSpec, rows: i64) -> Result<Survey> {
    let id_column = id_column(&spec.columns);
    let mut ids = SeenIds::default();
    let mut survey = Survey { rows, ..Survey::default() };
    let (mut unasked, mut nested) = (Flaw::default(), Flaw::default());
    table.for_each(|place, row| {
        if let Some(id) = custom_id(id_column.as_ref(), &row) {
            ids.add(&id, place).map_err(|why| at_place(place, why))?;
        }
        let mut lack = None;
        for prompt in &spec.prompts {
            match prompt.lack(&row) {
                Some(why) => lack = Some(why),
                None => {
                    survey.question_bytes += question_bytes(prompt, &row).map_err(|why| place.error(why))?;
                    survey.questions += 1;
                }
            }
        }
        unasked.add(place, lack);
        nested.add(place, nested_question(&spec.prompts[0], &row));
        if survey.questions > 0 {
            survey.first_row.get_or_insert(row);
        }
        Ok::<_, Error>(())
    })?;
    if let Some((place, why)) = unasked.first.as_ref().filter(|_| survey.questions == 0) {
        return Err(place.error(format!("{why}, and no other row has a question")).into());
    }
    spec.notes.extend(unasked.note("the row is marked as failed and not asked"));
    spec.notes.extend(nested.note("its JSON is asked as the question"));
    Ok(survey)
}

fn question_bytes(prompt: &Prompt, row: &Row) -> Result<u64, String> {
    let mut bytes = 0;
    for (text, column) in &prompt.pieces {
        let cell = column.as_ref().and_then(|column| row.get(column));
        bytes += text.len() + cell.map_or(0, |cell| cell_text(cell).len());
        if bytes > MAX_MESSAGE_BYTES {
            return Err(format!("its question is past the limit of {} MiB", MAX_MESSAGE_BYTES >> 20));
        }
    }
    Ok(bytes as u64)
}

/// A template may well want a list in it. A question that is only a list was probably meant as several.
fn nested_question(prompt: &Prompt, row: &Row) -> Option<String> {
    let column = prompt.pieces.first()?.1.as_ref().filter(|_| prompt.name.is_none())?;
    let cell = row.get(column)?;
    (cell.is_array() || cell.is_object()).then(|| format!("`{column:.100}` is not a text"))
}

pub(super) fn id_column(columns: &[String]) -> Option<String> {
    find_column(columns, "custom_id").cloned()
}

pub(super) fn custom_id(column: Option<&String>, row: &Row) -> Option<String> {
    row.get(column?).map(cell_text).filter(|id| !id.trim().is_empty())
}
