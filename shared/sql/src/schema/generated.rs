//! Hides a generated column that is made from a hidden one.

use super::{Restriction, Rules, definition::Definition};
use crate::{Catalog, Column, Dialect, Table};

/// Returns whether it hid anything.
pub fn inherit(catalog: &Catalog, rules: &Rules, restrictions: &mut [Restriction]) -> bool {
    let is_anything_restricted = restrictions.iter().any(Restriction::applies);
    let mut has_changed = false;
    for (table, restriction) in catalog.all_tables.iter().zip(restrictions) {
        for (name, expression) in &table.generated {
            if restriction.hides(name)
                || table.column(name).is_none_or(|column| rules.trusts_column(table, column))
            {
                continue;
            }
            let expression = match expression {
                Some(text) => Some(Definition::new(text, catalog.dialect)),
                None => Definition::new(&table.definition, catalog.dialect).of_column(name),
            };
            let why = match expression.filter(|expression| !expression.is_empty()) {
                Some(expression) => {
                    let mut unknown =
                        expression.unknown_functions(catalog).filter(|name| !rules.trusts_function(name));
                    let function = unknown.next().filter(|_| is_anything_restricted);
                    let source = expression.names().find(|name| is_hidden(table, name, restriction, rules));
                    source.or(function).map(|source| format!("is made from {source}"))
                }
                None => restriction.hidden_columns.first().map(|hidden| format!("may be made from {hidden}")),
            };
            if let Some(why) = why {
                has_changed |= restriction.hide(name);
                let column = format!("{}.{name}", table.full_name());
                restriction
                    .warnings
                    .push(format!("{column} is hidden, because it {why}. Name it in `unhidden` to show it."));
            }
        }
    }
    has_changed
}

fn is_hidden(table: &Table, name: &str, restriction: &Restriction, rules: &Rules) -> bool {
    match table.column(name) {
        Some(column) => restriction.hides(&column.name),
        // MySQL does not list a column that the login may not read.
        None => rules.dialect.is_mysql() && rules.hides(table, &Column::named(name, "text", Dialect::MySql)),
    }
}
