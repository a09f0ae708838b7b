//! Several writes that take effect together and only if a row is unchanged.
//!
//! A round trip costs PostgreSQL more than the writes in it, and this needs just one. It also
//! leaves no transaction open for a paused process to hold.

use std::fmt::Write;

use super::{Sql, sql};

pub(crate) struct Guarded {
    /// An `UPDATE … RETURNING` that returns a row only if that row is unchanged.
    pub guard: Sql<'static>,
    /// Each write ends in a `WHERE` clause, or has one right before `ON CONFLICT`. No two may write the same row,
    /// and none sees the work of another.
    pub writes: Vec<Sql<'static>>,
}

impl Guarded {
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
        whole.text += " SELECT 1 FROM guard";
        whole
    }
}

/// Returns `text` with each `$n` raised by `offset`.
fn renumbered(text: &str, offset: usize) -> String {
    let mut pieces = text.split('$');
    let mut renumbered = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let (number, rest) = piece.split_at(piece.find(|c: char| !c.is_ascii_digit()).unwrap_or(piece.len()));
        let _ = write!(renumbered, "${}{rest}", number.parse::<usize>().unwrap_or(0) + offset);
    }
    renumbered
}
