//! Keeps a view from showing what its tables hide, by acting on its [lineage](super::lineage).

use super::{
    Filter, Restriction, Rules,
    definition::Definition,
    lineage::{self, Lineage, Stop, Tables},
};
use crate::{Catalog, Column, Table, TableKind, guard::is_listed_function};

/// Restricts each view, after the views that it reads.
pub fn inherit(catalog: &Catalog, rules: &Rules, restrictions: &mut [Restriction]) {
    if !rules.has_hidden() && !restrictions.iter().any(Restriction::applies) {
        return;
    }
    let mut tables = Tables::new(catalog, rules, restrictions);
    for first in 0..catalog.all_tables.len() {
        let mut waiting = vec![first];
        while let Some(&index) = waiting.last() {
            if tables.is_settled[index] {
                waiting.pop();
                continue;
            }
            let mut view = View::new(&tables, index);
            match view.restrict() {
                Ok(()) => {}
                Err(Stop::Needs(other)) if !waiting.contains(&other) => {
                    waiting.push(other);
                    continue;
                }
                Err(Stop::Needs(_)) => view.withhold_untraced("it reads itself"),
                Err(Stop::Untraced(why)) => view.withhold_untraced(&why),
            }
            view.warn_of_open_tables();
            tables.restrictions[index] = view.own;
            tables.is_settled[index] = true;
        }
    }
}

struct View<'a> {
    tables: &'a Tables<'a>,
    table: &'a Table,
    definition: Definition,
    own: Restriction,
}

impl<'a> View<'a> {
    fn new(tables: &'a Tables<'a>, index: usize) -> Self {
        let table = &tables.catalog.all_tables[index];
        let definition = Definition::new(&table.definition, tables.catalog.dialect);
        Self { tables, table, definition, own: tables.restrictions[index].clone() }
    }

    fn restrict(&mut self) -> Result<(), Stop> {
        if self.definition.is_empty() {
            if self.tables.rules.has_hidden() || !self.has_filter_for_unseen_tables() {
                return Err(Stop::Untraced(
                    "the login may not see its definition, which on MySQL takes SHOW VIEW".into(),
                ));
            }
            return Ok(());
        }
        if let Some(name) = self.unknown_function() {
            let why = format!(
                "it calls {name}, which could read anything. If that reads no table, add it to `functions`"
            );
            return Err(Stop::Untraced(why));
        }
        match lineage::trace(self.table, &self.definition, self.tables)? {
            Some(lineage) => self.follow(lineage),
            None => self.check_names(),
        }
    }

    fn unknown_function(&self) -> Option<&str> {
        let Tables { catalog, rules, .. } = self.tables;
        let is_harmless = |name: &str| is_listed_function(name, catalog.dialect);
        let recorded =
            self.table.calls.iter().filter(|callee| !(callee.is_from_extension && is_harmless(&callee.name)));
        let mut all = recorded.map(|callee| &*callee.name).chain(self.definition.unknown_functions(catalog));
        all.find(|name| !rules.trusts_function(name))
    }

    /// Whether the view's own filters are as strong as any that a table behind it could have.
    fn has_filter_for_unseen_tables(&self) -> bool {
        let mut all = self.tables.restrictions.iter().flat_map(|restriction| &restriction.filters);
        all.all(|filter| stands_in_for(&self.own.filters, filter))
    }

    /// A definition that cannot be parsed is safe only if it names no table that is restricted.
    fn check_names(&self) -> Result<(), Stop> {
        for index in self.named_tables() {
            if self.tables.restriction(index)?.applies() {
                let name = self.tables.catalog.all_tables[index].full_name();
                return Err(Stop::Untraced(format!("askd cannot follow what it takes from {name}")));
            }
        }
        Ok(())
    }

    fn named_tables(&self) -> impl Iterator<Item = usize> {
        let named = self.definition.names().flat_map(|name| self.tables.named(name));
        named.filter(|&index| !std::ptr::eq(&self.tables.catalog.all_tables[index], self.table))
    }

    fn follow(&mut self, lineage: Lineage) -> Result<(), Stop> {
        if let Some(unseen) = &lineage.unseen_table {
            if !self.has_filter_for_unseen_tables() {
                return Err(Stop::Untraced(format!("it reads {unseen}, which the login cannot see")));
            }
            if self.tables.rules.has_hidden() {
                let name = self.table.full_name();
                self.own.warnings.push(format!("{name} reads {unseen}, which the login cannot see, so only the names of its columns are checked."));
            }
        }
        for (column, source) in self.table.columns.iter().zip(&lineage.hidden_sources) {
            if let Some(source) = source {
                self.hide(column, source);
            }
        }
        let named: Vec<_> = self.own.filters.iter().filter(|filter| filter.is_named).cloned().collect();
        let mut unfiltered = None;
        for (filter, table, carriers) in &lineage.filters {
            let carriers: Vec<_> = carriers.iter().map(|&place| &self.table.columns[place]).collect();
            let namesake = carriers.iter().find(|column| column.name == filter.column);
            match namesake.or(carriers.first()) {
                Some(column) => {
                    self.own.add_filter(filter.moved_to(column));
                    self.own.is_read_only |= carriers.len() > 1 || !lineage.is_of_one_table;
                }
                // By giving the view a filter of its own, the owner has said which rows are whose.
                None if stands_in_for(&named, filter) => {}
                None => unfiltered = Some(table),
            }
        }
        if let Some(source) = &lineage.chooses_rows_by {
            self.withhold(
                &format!("it picks or orders its rows by {source}, which is hidden"),
                "all its rows",
            );
        } else if let Some(table) = unfiltered {
            let why = format!(
                "it shows rows of {table} in a way that their filter cannot follow. Give it a filter of its own"
            );
            self.withhold(&why, "all its rows, whoever they belong to");
        }
        Ok(())
    }

    fn hide(&mut self, column: &Column, source: &str) {
        let is_plain_copy = source.rsplit('.').next() == Some(&column.name);
        if !self.tables.rules.trusts_column(self.table, column)
            && self.own.hide(&column.name)
            && !is_plain_copy
        {
            let name = format!("{}.{}", self.table.full_name(), column.name);
            self.own.warnings.push(format!(
                "{name} is hidden, because it is made from {source}. Name it in `unhidden` to show it."
            ));
        }
    }

    fn withhold_untraced(&mut self, why: &str) {
        self.withhold(why, "all its rows, with whatever they hold");
    }

    /// The advice names all that it would expose.
    fn withhold(&mut self, why: &str, rows: &str) {
        let would_show = |column: &&Column| {
            self.own.hides(&column.name) && !self.tables.rules.owner_hides(self.table, column)
        };
        let columns: Vec<_> =
            self.table.columns.iter().filter(would_show).map(|column| &*column.name).collect();
        let mut advice = format!("{why}. Naming it in `unhidden` would show {rows}");
        if !columns.is_empty() {
            advice +=
                &format!(", and these hidden columns unless `hidden` names them too: {}", columns.join(", "));
        }
        self.own.withhold(self.table, &format!("{advice}."));
    }

    /// A rule on a view does nothing for the table behind it, as after a rename that leaves a view in its place.
    fn warn_of_open_tables(&mut self) {
        let Tables { catalog, rules, restrictions, .. } = self.tables;
        let filtered = rules.restrict(self.table).filters;
        let mut warnings = Vec::new();
        for index in self.named_tables().filter(|&index| catalog.all_tables[index].kind != TableKind::View) {
            let (table, theirs) = (&catalog.all_tables[index], &restrictions[index]);
            for column in table.columns.iter().filter(|_| !theirs.hides_all_of(table)) {
                let is_on = |filters: &[Filter]| filters.iter().any(|filter| filter.column == column.name);
                let is_hidden =
                    self.table.column(&column.name).is_some_and(|own| rules.owner_hides(self.table, own));
                if is_on(&filtered) && !is_on(&theirs.filters) || is_hidden && !theirs.hides(&column.name) {
                    let (view, table) = (self.table.full_name(), table.full_name());
                    warnings.push(format!(
                        "The rule on {view}.{} binds only that view, and not its table {table}.",
                        column.name
                    ));
                    break;
                }
            }
        }
        warnings.sort();
        warnings.dedup();
        self.own.warnings.extend(warnings);
    }
}

fn stands_in_for(own: &[Filter], filter: &Filter) -> bool {
    own.iter().any(|own| own.binds_user() || !filter.binds_user())
}
