//! Rules go by names, so a rename would undo one. This remembers the schema that the rules last matched, and keeps
//! hidden what has changed its name until the owner decides.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::{Restriction, Rules};
use crate::{Column, Table, TableKind};

/// The tables of a database, as they last were when nothing awaited the owner's decision.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    tables: Vec<KnownTable>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct KnownTable {
    schema: String,
    name: String,
    is_view: bool,
    /// Each column's name and type. They are kept only for a table that had a restriction.
    columns: Vec<(String, String)>,
}

impl KnownTable {
    fn of(table: &Table, restriction: &Restriction) -> Self {
        let columns = table.columns.iter().filter(|_| restriction.applies());
        Self {
            schema: table.schema.clone(),
            name: table.name.clone(),
            is_view: table.kind == TableKind::View,
            columns: columns.map(|column| (column.name.clone(), column.type_name.clone())).collect(),
        }
    }

    fn with_columns(&self, columns: Vec<Column>) -> Table {
        Table { schema: self.schema.clone(), name: self.name.clone(), columns, ..Table::default() }
    }

    fn could_have_become(&self, table: &Table) -> bool {
        let shared = self.columns.iter().filter(|(name, _)| table.column(name).is_some()).count();
        !self.is_view && table.kind != TableKind::View && shared * 2 > self.columns.len()
    }
}

fn identity(table: &Table) -> (&str, &str, bool) {
    (&table.schema, &table.name, table.kind == TableKind::View)
}

impl Baseline {
    /// Adds to `restrictions` whatever a change would have lifted. Returns the baseline to keep from now on.
    pub(super) fn hold_changes(
        &self,
        tables: &[Table],
        rules: &Rules,
        restrictions: &mut [Restriction],
    ) -> Self {
        let known = self.tables.iter().map(|known| ((&*known.schema, &*known.name, known.is_view), known));
        let mut gone: HashMap<_, _> = known.collect();
        let earlier: Vec<_> = tables.iter().map(|table| gone.remove(&identity(table))).collect();
        let mut gone: Vec<_> = gone.into_values().filter(|known| !known.columns.is_empty()).collect();
        gone.sort_by_key(|known| (&known.schema, &known.name));

        let mut kept = Vec::new();
        for ((table, restriction), earlier) in tables.iter().zip(restrictions).zip(earlier) {
            let mut formers = Vec::from_iter(earlier);
            if earlier.is_none() {
                formers.extend(gone.iter().filter(|known| known.could_have_become(table)));
            }
            formers.retain(|former| !rules.trusts(table) && hold(former, table, restriction, rules));
            if formers.is_empty() {
                kept.push(KnownTable::of(table, restriction));
            }
            for former in formers {
                if !kept.contains(former) {
                    kept.push(former.clone());
                }
            }
        }
        Self { tables: kept }
    }
}

/// Returns whether anything about the table awaits the owner's decision.
fn hold(former: &KnownTable, table: &Table, restriction: &mut Restriction, rules: &Rules) -> bool {
    let columns =
        former.columns.iter().map(|(name, type_name)| Column::named(name, type_name, rules.dialect));
    let before = former.with_columns(columns.collect());
    let was = rules.restrict(&before);
    let is_renamed = identity(table) != (&former.schema, &former.name, former.is_view);
    (is_renamed && keep_rules(former, table, restriction, rules))
        | hold_new_columns(&before, &was, table, restriction, rules)
        | hold_unfiltered_rows(&before, &was, table, restriction)
}

fn keep_rules(former: &KnownTable, table: &Table, restriction: &mut Restriction, rules: &Rules) -> bool {
    let under_old_name = rules.restrict(&former.with_columns(table.columns.clone()));
    let mut has_changed = false;
    for column in &under_old_name.hidden_columns {
        has_changed |= restriction.hide(column);
    }
    for filter in under_old_name.filters {
        has_changed |= restriction.add_filter(filter);
    }
    if has_changed {
        restriction.warnings.push(format!(
            "{} seems to be the table {}.{} under a new name, so it keeps that table's rules. Change the rules to name it.",
            table.full_name(),
            former.schema,
            former.name
        ));
    }
    has_changed
}

fn hold_new_columns(
    before: &Table,
    was: &Restriction,
    table: &Table,
    restriction: &mut Restriction,
    rules: &Rules,
) -> bool {
    let lost = before
        .columns
        .iter()
        .find(|column| rules.owner_hides(before, column) && table.column(&column.name).is_none());
    let mut new = table
        .columns
        .iter()
        .enumerate()
        .filter(|(_, column)| before.column(&column.name).is_none())
        .peekable();
    // A column that is dropped today may come back under another name tomorrow.
    let mut is_held = lost.is_some() && new.peek().is_none();
    for (place, column) in new {
        // A renamed column keeps its place, even if another column then takes its name.
        let in_its_place =
            before.columns.get(place).filter(|old| was.hides(&old.name) && table.kind != TableKind::View);
        if let Some(old) = lost.or(in_its_place)
            && !rules.trusts_column(table, column)
            && restriction.hide(&column.name)
        {
            is_held = true;
            restriction.warnings.push(format!(
                "{}.{} is hidden, because it is new and may be the hidden column {} under another name. Name it in `hidden` or in `unhidden`.",
                table.full_name(),
                column.name,
                old.name
            ));
        }
    }
    is_held
}

fn hold_unfiltered_rows(
    before: &Table,
    was: &Restriction,
    table: &Table,
    restriction: &mut Restriction,
) -> bool {
    let is_new = |name: &str| before.column(name).is_none();
    let has_new_column = table.columns.iter().any(|column| is_new(&column.name));
    let has_new_filter = restriction.filters.iter().any(|filter| filter.is_named || is_new(&filter.column));
    let lost = was
        .filters
        .iter()
        .find(|filter| table.column(&filter.column).is_none() && (filter.binds_user() || has_new_column));
    let Some(lost) = lost.filter(|_| !has_new_filter) else { return false };
    let why = format!(
        "it has lost {}, which its filter was on. Give it a filter, or name it in `unhidden` to show all its rows and the columns that askd hid by itself.",
        lost.column
    );
    restriction.withhold(table, &why);
    true
}
