//! A table and its partitions or children show each other's rows, so what restricts one restricts all.

use std::collections::HashMap;

use super::{Restriction, Rules};
use crate::Table;

/// Passes each restriction one step up and one step down. Returns whether anything changed.
pub fn inherit(tables: &[Table], rules: &Rules, restrictions: &mut [Restriction]) -> bool {
    let indexes: HashMap<_, _> =
        tables.iter().enumerate().map(|(index, table)| ((&table.schema, &table.name), index)).collect();
    let mut has_changed = false;
    for (child, table) in tables.iter().enumerate() {
        for &parent in table.parents.iter().filter_map(|(schema, name)| indexes.get(&(schema, name))) {
            for (from, to) in [(child, parent), (parent, child)] {
                if !restrictions[to].is_withheld && !rules.trusts(&tables[to]) {
                    let source = restrictions[from].clone();
                    has_changed |= pass_on(&tables[from], &source, &tables[to], &mut restrictions[to]);
                }
            }
        }
    }
    has_changed
}

fn pass_on(from: &Table, source: &Restriction, to: &Table, own: &mut Restriction) -> bool {
    let lacks_filtered_column = source.filters.iter().any(|filter| to.column(&filter.column).is_none());
    if source.hides_all_of(from) || lacks_filtered_column {
        let why = format!(
            "it shares rows with {}. Name it in `unhidden` to show all its rows and columns.",
            from.full_name()
        );
        own.withhold(to, &why);
        return true;
    }
    let mut has_changed = false;
    for column in source.hidden_columns.iter().filter_map(|name| to.column(name)) {
        has_changed |= own.hide(&column.name);
    }
    for filter in &source.filters {
        has_changed |= own.add_filter(filter.clone());
    }
    has_changed
}
