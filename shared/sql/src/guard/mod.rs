//! The one gate between SQL from outside and a customer's database.
//!
//! It parses the text ([`parse`]), allows only listed syntax and functions ([`syntax`]), points every
//! table at what may be seen of it ([`tables`], [`writes`], [`definitions`]), and prints the tree.
//! Only the printed text is ever run, and only if it reads back as the same tree ([`printed`]).

mod definitions;
mod functions;
mod grouping;
mod narrowing;
pub(crate) mod parse;
mod printed;
mod spelling;
mod syntax;
mod tables;
#[cfg(test)]
mod tests;
mod writes;
mod written_rows;

use sqlparser::ast::Statement;

pub(crate) use functions::is_listed as is_listed_function;
pub use parse::MAX_SQL_BYTES;
pub(crate) use tables::last_ident;
pub(crate) use writes::KEY_ALIASES;

use crate::{
    Access, Database, ErrorKind, Job, Limits, Result, Rows, Schema, error::refuse, schema::Snapshot,
};

/// Comparing, printing and dropping a tree all recurse, as deep as its longest chain of operators.
const STACK_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct Asker<'a> {
    /// The value that `:user` stands for in filters.
    pub user: Option<&'a str>,
    pub may_write: bool,
}

/// A statement that has passed the guard.
#[derive(Clone, Debug)]
pub struct Checked {
    pub access: Access,
    /// The rewritten SQL that is sent to the database.
    pub sql: String,
    /// The indexes in the schema of the tables that the statement names.
    pub tables: Vec<usize>,
    /// A planner may try a query's own conditions before a filter, and a failed cast would then quote a row
    /// that is filtered out. This form forbids that, at the price of indexes, so it is run only after such an error.
    fenced_sql: Option<String>,
    /// Whether an error about a value must be withheld. It could quote a filtered row in the same way, where there
    /// is no fenced form or the statement cannot be run again.
    hides_bad_values: bool,
    /// Whether the rows are withheld, because the statement calls an owner's routine, which could return anything.
    hides_rows: bool,
    /// Each must find a row, or the write would store one that its filter keeps out.
    row_checks: Vec<written_rows::RowCheck>,
    pub(crate) snapshot: Snapshot,
    /// Whether a read is thrown away if its tables changed while it ran, as when it waited behind a migration.
    needs_steady_schema: bool,
}

/// Runs work on a parsed tree. Returns `None` if it panicked, or if no thread could be started.
pub(crate) fn on_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Option<T> {
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).ok()?.join().ok()
    })
}

impl Schema {
    /// Checks and rewrites a statement from outside. It blocks the thread for up to a few milliseconds.
    pub fn check(&self, sql: &str, asker: Asker) -> Result<Checked> {
        on_deep_stack(|| self.check_here(sql, asker))
            .unwrap_or_else(|| refuse("the statement could not be checked"))
    }

    fn check_here(&self, sql: &str, asker: Asker) -> Result<Checked> {
        let mut statement = parse::statement(sql, self.dialect)?;
        let found = syntax::inspect(&mut statement, self, asker.may_write)?;
        let hides_rows = found.calls_routine && self.is_restricted();
        if hides_rows && found.changes_tables {
            return refuse(
                "while anything is hidden or filtered, a write may call only the functions that are listed",
            );
        }
        let rewrite = |mut statement: Statement, fences| {
            let seen = tables::rewrite(&mut statement, self, &found, asker.user, fences)?;
            Ok((printed::print(&statement, self.dialect)?, seen))
        };
        let (sql, seen) = rewrite(statement.clone(), found.access.writes())?;
        let fenced_sql =
            if seen.has_open_filter { rewrite(statement, true).ok().map(|(sql, _)| sql) } else { None };
        Ok(Checked {
            access: found.access,
            sql,
            fenced_sql,
            snapshot: self.snapshot(&seen.tables),
            needs_steady_schema: self.is_restricted() && !found.access.writes(),
            row_checks: seen.row_checks,
            tables: seen.tables.into_iter().collect(),
            hides_bad_values: seen.has_filtered_target || seen.has_open_filter,
            hides_rows,
        })
    }
}

impl Checked {
    pub async fn run(&self, database: &Database, label: &str, limits: Limits) -> Result<Rows> {
        for check in &self.row_checks {
            check.run(database, label, limits).await?;
        }
        let outcome = self.send(database, label, limits).await;
        let may_show_values =
            outcome.as_ref().map_or_else(|error| error.kind == ErrorKind::BadValue, |_| true);
        if self.needs_steady_schema && may_show_values && self.snapshot.is_outdated(database, limits).await? {
            return Err(ErrorKind::Failed.because("the schema changed while the query ran; run it again"));
        }
        outcome
    }

    async fn send(&self, database: &Database, label: &str, limits: Limits) -> Result<Rows> {
        let job = |sql: &str| Job { sql: sql.into(), access: self.access, label: label.into(), limits };
        match (database.run_apart(job(&self.sql)).await, &self.fenced_sql) {
            (Err(error), Some(fenced)) if error.kind == ErrorKind::BadValue => database.run_apart(job(fenced)).await,
            (Err(error), _) if error.kind == ErrorKind::BadValue && self.hides_bad_values => {
                Err(error.kind.because("the database refused a value; its message is withheld, because it may quote a row that is filtered out"))
            }
            (Ok(rows), _) if self.hides_rows => Ok(Rows { affected_rows: rows.affected_rows, ..Rows::default() }),
            (outcome, _) => outcome,
        }
    }
}
