//! Keeps a view, or a partition, from showing what its tables hide.

use super::{Restriction, mentions::Mentions};
use crate::{Catalog, Column, Dialect, Table, TableKind};

/// Passes restrictions on by column name, and withholds a view where that cannot be done. Returns the warnings.
pub fn inherit(
    catalog: &Catalog,
    restrictions: &mut [Restriction],
    is_trusted: impl Fn(&Table) -> bool,
    owner_restricts: bool,
) -> Vec<String> {
    // SQLite gives every table's CREATE statement, which names the tables that it only refers to.
    let is_derived = |table: &Table| {
        table.kind == TableKind::View
            || match catalog.dialect {
                Dialect::Sqlite => table.definition.to_lowercase().starts_with("create virtual"),
                _ => !table.definition.is_empty(),
            }
    };
    let mut warnings = Vec::new();
    let mut withhold = |view: &Table, restriction: &mut Restriction, why: String| {
        restriction.is_withheld = true;
        warnings.push(format!(
            "{} is hidden, because {why}. Name it in `unhidden` to show it as it is.",
            view.full_name()
        ));
    };
    let is_anything_restricted = restrictions.iter().any(Restriction::applies);
    let mut views = Vec::new();
    for (index, view) in
        catalog.tables.iter().enumerate().filter(|(_, table)| is_derived(table) && !is_trusted(table))
    {
        let mentions = Mentions::of(view, catalog.dialect);
        if mentions.names.is_empty() && owner_restricts && restrictions[index].filters.is_empty() {
            withhold(view, &mut restrictions[index], "the login may not see which tables it reads".into());
        }
        let calls_routine = view.kind == TableKind::View
            && catalog.routines.iter().any(|routine| routine.gives_rows && mentions.count(&routine.name) > 0);
        if calls_routine && is_anything_restricted {
            withhold(
                view,
                &mut restrictions[index],
                "it reads a function, which could return anything".into(),
            );
        }
        views.push((index, view, mentions, restrictions[index].filters.iter().any(|filter| filter.is_named)));
    }

    // Each table's restriction is passed on again whenever it grows, for views of views.
    let mut changed: Vec<_> =
        (0..restrictions.len()).filter(|&index| restrictions[index].applies()).collect();
    while let Some(from) = changed.pop() {
        let source = &catalog.tables[from];
        let mut inherited = restrictions[from].clone();
        inherited.is_withheld |= inherited.hidden_columns.len() == source.columns.len();
        for (index, view, mentions, has_own_filter) in &views {
            let own = &mut restrictions[*index];
            if *index == from || own.is_withheld || mentions.count(&source.name) == 0 {
                continue;
            }
            let size = own.hidden_columns.len() + own.filters.len();
            if let Err(why) = pass_on(catalog, &inherited, source, view, mentions, *has_own_filter, own) {
                withhold(view, own, format!("it reads {why} {}", source.full_name()));
            }
            if own.is_withheld || own.hidden_columns.len() + own.filters.len() > size {
                changed.push(*index);
            }
        }
    }
    warnings
}

fn pass_on(
    catalog: &Catalog,
    from: &Restriction,
    table: &Table,
    view: &Table,
    mentions: &Mentions,
    has_own_filter: bool,
    own: &mut Restriction,
) -> Result<(), &'static str> {
    if from.is_withheld {
        return Err("the hidden table");
    }
    for name in &from.hidden_columns {
        let kept = mentions.kept(view, name);
        // SQLite numbers the second column of one name, as in `email:1`.
        let is_second = |column: &Column| {
            column.name.split_once(':').is_some_and(|(first, _)| first.eq_ignore_ascii_case(name))
        };
        if mentions.count(name) + mentions.stars > usize::from(kept.is_some())
            || view.columns.iter().any(is_second)
        {
            return Err("a hidden column of");
        }
        if let Some(column) = kept
            && !own.hidden_columns.contains(&column.name)
        {
            own.hidden_columns.push(column.name.clone());
        }
    }
    for filter in &from.filters {
        // With a window, or the table read twice, a row that passes could carry values of one that does not.
        let is_row_by_row = !mentions.has_window && mentions.count(&table.name) == 1;
        let has_namesake = catalog.tables.iter().any(|other| {
            other.name != table.name
                && other.name != view.name
                && mentions.count(&other.name) > 0
                && other.column(&filter.column).is_some()
        });
        let is_its_column = !has_namesake || mentions.takes_from(&table.name, &filter.column);
        let kept = if is_row_by_row && is_its_column { mentions.kept(view, &filter.column) } else { None };
        match kept.map(|column| filter.moved_to(column)) {
            Some(filter) if !own.filters.contains(&filter) => own.filters.push(filter),
            None if !has_own_filter
                || filter.binds_user() && !own.filters.iter().any(super::Filter::binds_user) =>
            {
                return Err("without its filter the table");
            }
            _ => {}
        }
    }
    Ok(())
}
