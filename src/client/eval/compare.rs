//! Judges an answer by its rows.

use askd_sql::Rows;
use serde_json::Value;

/// Returns whether `answer` has the gold rows. It ignores the order of rows, the order and names of columns,
/// further columns, and digits past the sixth.
pub fn holds(answer: &Rows, gold: &Rows) -> bool {
    let plain = |value: &Value| match value.as_f64().or_else(|| value.as_str()?.parse().ok()) {
        Some(number) if f64::fract(number) == 0.0 => number.to_string(),
        Some(number) => format!("{number:.5e}"),
        None => value.to_string(),
    };
    let project = |result: &Rows, columns: &[usize]| {
        let mut rows: Vec<Vec<_>> = result
            .rows
            .iter()
            .map(|row| columns.iter().map(|&column| plain(&row[column])).collect())
            .collect();
        rows.sort();
        rows
    };
    let mut matched = Vec::new();
    let has_rows = |count: usize, matched: &[usize]| {
        project(answer, matched) == project(gold, &(0..count).collect::<Vec<_>>())
    };
    // Each gold column in turn is matched with a column of the answer that keeps the rows equal so far.
    for count in 1..=gold.columns.len() {
        let fits = |&column: &usize| has_rows(count, &[&matched[..], &[column]].concat());
        let Some(column) = (0..answer.columns.len()).find(fits) else { return false };
        matched.push(column);
    }
    true
}
