//! Works out from a view's parsed definition where each column comes from, and which rows it can carry.
//!
//! A column is *tainted* if a hidden value goes into it. Each read of a filtered table gives a *duty*: that filter
//! must hold for those rows. A *carrier* of a duty is a column such that every row which passes the filter on that
//! column was made only from rows that pass it. An equality adds carriers; grouping and windows take some away.
//! A view is safe to filter if each duty still has a carrier among its columns.

mod expression;
mod from;
mod query;
mod scope;
mod tables;

use std::{collections::BTreeSet, sync::LazyLock};

use regex::Regex;
use scope::Tracer;
use sqlparser::ast::{Query, Statement};
pub use tables::Tables;

use super::{Filter, definition::Definition};
use crate::{Dialect, Table, TableKind, ValueKind, guard::parse};

/// MySQL prints this after the type in a cast, where the parser does not take it.
static CHARSET: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r" charset \w+").ok());

pub struct Lineage {
    /// For each of the view's columns, something hidden that goes into it.
    pub hidden_sources: Vec<Option<String>>,
    /// Each filter that must hold, with its table's name and the places of the columns that can carry it.
    pub filters: Vec<(Filter, String, Vec<usize>)>,
    /// Something hidden that a condition, a grouping or an order depends on.
    pub chooses_rows_by: Option<String>,
    /// A table that the view reads, and that is not in the login's catalogue.
    pub unseen_table: Option<String>,
    pub is_of_one_table: bool,
}

pub enum Stop {
    /// The view at this index must be worked out first.
    Needs(usize),
    Untraced(String),
}

type Result<T> = std::result::Result<T, Stop>;

fn untraced<T>(what: impl std::fmt::Display) -> Result<T> {
    Err(Stop::Untraced(format!("askd cannot follow {:.100}", what.to_string())))
}

/// What a table or a query gives.
#[derive(Clone, Default)]
struct Relation {
    columns: Vec<Output>,
    duties: Vec<Duty>,
    /// The places of a table's primary key.
    key: Vec<usize>,
}

#[derive(Clone, Default)]
struct Output {
    name: String,
    kind: ValueKind,
    taint: Option<String>,
}

#[derive(Clone, PartialEq)]
struct Duty {
    filter: Filter,
    table: String,
    /// The carriers that are the relation's own columns, by their places.
    columns: BTreeSet<usize>,
    /// The carriers that are fields of a query being traced. For a subquery, those are its outer queries' fields.
    fields: BTreeSet<usize>,
}

/// Returns `None` if the definition cannot be parsed.
pub fn trace(view: &Table, definition: &Definition, tables: &Tables) -> Result<Option<Lineage>> {
    let dialect = tables.catalog.dialect;
    let Some(query) = query_of(view, definition, dialect) else { return Ok(None) };
    let mut tracer = Tracer::new(view, tables);
    let relation = tracer.query(&query)?;
    // MySQL lists only those of a view's columns that the login may read.
    let place_of =
        |(place, column): (usize, &crate::Column)| match relation.columns.len() == view.columns.len() {
            true => Some(place),
            false => relation
                .columns
                .iter()
                .position(|output| dialect.is_mysql() && output.name.eq_ignore_ascii_case(&column.name)),
        };
    let Some(places) = view.columns.iter().enumerate().map(place_of).collect::<Option<Vec<_>>>() else {
        return untraced("which columns it has");
    };
    let carriers =
        |duty: &Duty| (0..places.len()).filter(|&own| duty.columns.contains(&places[own])).collect();
    Ok(Some(Lineage {
        hidden_sources: places.iter().map(|&place| relation.columns[place].taint.clone()).collect(),
        filters: relation
            .duties
            .iter()
            .map(|duty| (duty.filter.clone(), duty.table.clone(), carriers(duty)))
            .collect(),
        chooses_rows_by: tracer.chooses_rows_by,
        unseen_table: tracer.unseen_table,
        is_of_one_table: tracer.is_of_one_table && tracer.tables_read == 1,
    }))
}

fn query_of(view: &Table, definition: &Definition, dialect: Dialect) -> Option<Box<Query>> {
    let text = if view.kind != TableKind::View {
        // A full-text index in SQLite shows the same columns of the table that it is told to take its content from.
        let columns: Vec<_> = view.columns.iter().map(|column| dialect.quote(&column.name)).collect();
        let content = definition.option("content").filter(|name| !name.is_empty())?;
        format!("SELECT {} FROM {}", columns.join(", "), dialect.quote(content))
    } else if dialect.is_mysql() {
        CHARSET.as_ref()?.replace_all(&view.definition, "").into()
    } else {
        view.definition.clone()
    };
    match parse::statement(&text, dialect).ok()? {
        Statement::Query(query) => Some(query),
        Statement::CreateView(view) => Some(view.query),
        _ => None,
    }
}
