//! Turns the guarded writes of one chat into a statement that does them for many.
//!
//! Each parameter becomes a list with a value for each member. The lists are read as the rows of a table, `m`, so
//! where a write says `$3` it comes to say something like `m.p17`.

use std::fmt::Write;

use crate::db::{Arg, Guarded, Sql, sql, sql::replace_parameters};

const BY_ID: &str = "WHERE id = $1";
const ALWAYS: &str = "WHERE TRUE";

/// Returns the text, or `None` if a write has a form that this cannot rewrite.
/// It gives at least one row for each member whose guard held, with its place from 1 as `member`.
pub(super) fn text_for(guarded: &Guarded) -> Option<String> {
    let count = guarded.parts().map(|part| part.args.len()).sum();
    let numbered =
        |prefix: &str| (1..=count).map(|number| format!("{prefix}{number}")).collect::<Vec<_>>().join(", ");
    let mut whole = format!(
        "WITH given AS (SELECT * FROM unnest({}) WITH ORDINALITY AS m({}, member))",
        numbered("$"),
        numbered("p")
    );

    // A row that someone else has locked is skipped, so a group never waits for one chat and cannot deadlock.
    let table = guarded.guard.text.strip_prefix("UPDATE ")?.split(' ').next()?;
    let unlocked = format!("ARRAY(SELECT id FROM {table} WHERE id = ANY($1) FOR NO KEY UPDATE SKIP LOCKED)");
    let guard = update(guarded.guard.text.strip_suffix("RETURNING 1")?, 0, "given", &unlocked)?;
    let _ = write!(whole, ", members AS ({guard} RETURNING m.*)");

    let mut offset = guarded.guard.args.len();
    for (index, write) in guarded.writes.iter().enumerate() {
        let _ = write!(whole, ", write_{index} AS ({})", for_members(write, offset)?);
        offset += write.args.len();
    }
    let Some(read) = &guarded.read else { return Some(whole + " SELECT member FROM members") };
    // `OFFSET 0` has the read run once for each member, on its index.
    let read = with_columns(&read.text, offset);
    let _ = write!(
        whole,
        " SELECT m.member, found.* FROM members m
          LEFT JOIN LATERAL (SELECT TRUE AS was_read, * FROM ({read}) r OFFSET 0) found ON TRUE"
    );
    Some(whole)
}

/// Binds the parameters of `members`, which must all have given `text`.
pub(super) fn bind<'a>(text: &str, members: impl Iterator<Item = &'a Guarded>) -> Sql<'a> {
    let mut lists: Vec<Vec<Arg>> = Vec::new();
    for member in members {
        for (index, arg) in member.parts().flat_map(|part| &part.args).enumerate() {
            lists.resize_with(lists.len().max(index + 1), Vec::new);
            lists[index].push(arg.borrowed());
        }
    }
    Sql { args: lists.into_iter().map(Arg::List).collect(), ..sql(text.to_owned()) }
}

fn for_members(write: &Sql, offset: usize) -> Option<String> {
    let text = &*write.text;
    if let Some(own_form) = write.text_for_groups {
        Some(with_columns(own_form, offset))
    } else if text.starts_with("INSERT") && !text.contains("DO UPDATE") {
        let (start, end) = split_at_only_where(text, ALWAYS)?;
        Some(with_columns(&format!("{start} FROM members m {ALWAYS}{end}"), offset))
    } else {
        update(text, offset, "members", &format!("${}", offset + 1))
    }
}

/// The list of `ids` repeats the join, so that the table's index is used whatever plan is chosen.
fn update(text: &str, offset: usize, source: &str, ids: &str) -> Option<String> {
    let (start, end) = split_at_only_where(text, BY_ID).filter(|_| text.starts_with("UPDATE"))?;
    let (start, by_id) = (with_columns(start, offset), with_columns(&format!("{BY_ID}{end}"), offset));
    Some(format!("{start} FROM {source} m {by_id} AND id = ANY({ids})"))
}

/// Returns what comes before and after `clause`, if the statement reads no table and has no other condition.
fn split_at_only_where<'a>(text: &'a str, clause: &str) -> Option<(&'a str, &'a str)> {
    let is_simple = text.matches("WHERE").count() == 1 && !text.contains("FROM") && !text.contains(" OR ");
    text.split_once(clause).filter(|_| is_simple)
}

fn with_columns(text: &str, offset: usize) -> String {
    replace_parameters(text, |number| format!("m.p{}", number + offset))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_of_an_unknown_form_is_not_grouped() {
        let is_grouped = |write: &'static str| {
            let guard = sql("UPDATE chats SET version = $2 WHERE id = $1 AND version = $2 - 1 RETURNING 1");
            text_for(&Guarded { guard, writes: vec![sql(write)], read: None }).is_some()
        };
        assert!(is_grouped("UPDATE asks SET status = $2 WHERE id = $1"));
        assert!(is_grouped("INSERT INTO ledger SELECT $1 WHERE TRUE ON CONFLICT DO NOTHING"));
        for write in [
            "DELETE FROM messages WHERE id = $1",
            "UPDATE asks SET status = $2 WHERE chat_id = $1",
            "UPDATE asks SET turn = (SELECT 1 FROM chats WHERE id = $1) WHERE id = $1",
            "INSERT INTO spending SELECT $1 WHERE TRUE ON CONFLICT (shard) DO UPDATE SET cost = $1",
        ] {
            assert!(!is_grouped(write), "{write}");
        }
    }
}
