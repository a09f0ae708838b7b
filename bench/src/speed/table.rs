//! The one table that a run prints: a row for each measure, a column for each subject, and in each
//! cell the median of the runs.

use super::load::quantile_of;

#[derive(Default)]
pub struct Table {
    rows: Vec<String>,
    columns: Vec<&'static str>,
    readings: Vec<(String, &'static str, f64)>,
}

impl Table {
    pub fn record(&mut self, row: String, column: &'static str, value: f64) {
        eprintln!("{column:>10}  {row}: {value:.2}");
        if !self.rows.contains(&row) {
            self.rows.push(row.clone());
        }
        if !self.columns.contains(&column) {
            self.columns.push(column);
        }
        self.readings.push((row, column, value));
    }

    /// Returns the last reading for a cell. Subjects take turns within a run, so it is the one from the
    /// current run.
    pub fn latest(&self, row: &str, column: &str) -> Option<f64> {
        self.readings_of(row, column).last()
    }

    fn readings_of(&self, row: &str, column: &str) -> impl Iterator<Item = f64> {
        self.readings
            .iter()
            .filter(move |reading| reading.0 == row && reading.1 == column)
            .map(|reading| reading.2)
    }

    pub fn print(&self) {
        let width = self.rows.iter().map(String::len).max().unwrap_or(0);
        let line = |label: &str, cell: &dyn Fn(&str) -> String| {
            let cells: String =
                self.columns.iter().map(|column| format!(" {:>10} |", cell(column))).collect();
            println!("| {label:width$} |{cells}");
        };
        line("", &|column| column.into());
        line(&"-".repeat(width), &|_| "---------:".into());
        for row in &self.rows {
            // A median would hide a run in which something failed.
            let quantile = if row.ends_with("failed") { 1.0 } else { 0.5 };
            line(row, &|column| match quantile_of(self.readings_of(row, column), quantile) {
                none if none.is_nan() => String::new(),
                value if value.abs() >= 100.0 || value.fract() == 0.0 => format!("{value:.0}"),
                value if value.abs() >= 10.0 => format!("{value:.1}"),
                value => format!("{value:.2}"),
            });
        }
    }
}
