//! Several writes that take effect together and only if a row is unchanged.
//!
//! A round trip costs PostgreSQL more than the writes in it, and this needs just one. It also
//! leaves no transaction open for a paused process to hold.

use std::fmt::Write;

use super::{Row, Sql, sql, sql::replace_parameters};
use crate::Result;

/// Each number and order of writes is a prepared statement of its own, and a statement has at most 65,535 parameters.
const MAX_WRITES_IN_ONE_STATEMENT: usize = 8;

pub(crate) struct Guarded {
    /// An `UPDATE … RETURNING` that returns a row only if that row is unchanged, or the `INSERT` of a new one.
    pub guard: Sql<'static>,
    /// Each write ends in a `WHERE` clause, or has one right before `ON CONFLICT`. No two may write the same row,
    /// and none sees the work of another.
    pub writes: Vec<Sql<'static>>,
    /// A `SELECT` of rows that the writes leave alone. Its order is not kept.
    pub read: Option<Sql<'static>>,
}

pub(crate) enum Commit {
    /// The guard did not hold, and nothing was written.
    Refused,
    /// This has the rows of the read, if the commit had one and took it along.
    Done(Option<Vec<Row>>),
}

impl Commit {
    /// Reads the reply to [`Guarded::into_one_statement`].
    pub(super) fn of_one_statement(mut rows: Vec<Row>, has_read: bool) -> Result<Self> {
        let Some(first) = rows.first() else { return Ok(Self::Refused) };
        if has_read && first.get::<Option<bool>>("was_read")?.is_none() {
            rows.clear();
        }
        Ok(Self::Done(has_read.then_some(rows)))
    }
}

impl Guarded {
    /// Returns the guard, the writes and the read, in that order.
    pub(super) fn parts(&self) -> impl Iterator<Item = &Sql<'static>> {
        [&self.guard].into_iter().chain(&self.writes).chain(&self.read)
    }

    pub(super) fn fits_one_statement(&self) -> bool {
        self.writes.len() <= MAX_WRITES_IN_ONE_STATEMENT
    }

    /// Combines the guard and the writes into one statement. Only PostgreSQL can run it.
    pub(super) fn into_one_statement(self) -> Sql<'static> {
        let mut whole = sql(format!("WITH guard AS ({})", self.guard.text));
        whole.args = self.guard.args;
        for (index, write) in self.writes.into_iter().enumerate() {
            let text = renumbered(&write.text, whole.args.len());
            let (start, on_conflict) = text.split_at(text.find("ON CONFLICT").unwrap_or(text.len()));
            let _ = write!(
                whole.text.to_mut(),
                ", write_{index} AS ({start} AND EXISTS (SELECT FROM guard) {on_conflict})"
            );
            whole.args.extend(write.args);
        }
        let Some(read) = self.read else {
            whole.text += " SELECT 1 FROM guard";
            return whole;
        };
        // The outer join leaves one row of nulls if the guard held and the read found nothing.
        let text = renumbered(&read.text, whole.args.len());
        let _ = write!(
            whole.text.to_mut(),
            " SELECT found.* FROM guard LEFT JOIN (SELECT TRUE AS was_read, * FROM ({text}) r) found ON TRUE"
        );
        whole.args.extend(read.args);
        whole
    }
}

/// Returns `text` with each `$n` raised by `offset`.
fn renumbered(text: &str, offset: usize) -> String {
    replace_parameters(text, |number| format!("${}", number + offset))
}
