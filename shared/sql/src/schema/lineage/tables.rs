//! The tables that a view can read, with what is known so far of their restrictions.

use std::collections::HashMap;

use super::{Result, Stop};
use crate::{
    Catalog, Dialect,
    schema::{Restriction, Rules},
};

pub struct Tables<'a> {
    pub catalog: &'a Catalog,
    pub rules: &'a Rules<'a>,
    pub restrictions: &'a mut [Restriction],
    /// Whether each table's restriction is final. A view's is not until it has been traced.
    pub is_settled: Vec<bool>,
    /// Maps each name, in lower case, to its indexes.
    by_name: HashMap<String, Vec<usize>>,
}

impl<'a> Tables<'a> {
    pub fn new(catalog: &'a Catalog, rules: &'a Rules<'a>, restrictions: &'a mut [Restriction]) -> Self {
        let all = &catalog.all_tables;
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for (index, table) in all.iter().enumerate() {
            by_name.entry(table.name.to_lowercase()).or_default().push(index);
        }
        let is_settled = all.iter().zip(&*restrictions).map(|(table, restriction)| {
            !table.is_derived() || rules.trusts(table) || restriction.is_withheld || table.columns.is_empty()
        });
        Self { catalog, rules, is_settled: is_settled.collect(), restrictions, by_name }
    }

    pub fn restriction(&self, index: usize) -> Result<&Restriction> {
        if self.is_settled[index] { Ok(&self.restrictions[index]) } else { Err(Stop::Needs(index)) }
    }

    /// Yields every table of that name, in any schema and any letter case.
    pub fn named(&self, name: &str) -> impl Iterator<Item = usize> + use<'_, 'a> {
        self.by_name.get(&name.to_lowercase()).into_iter().flatten().copied()
    }

    /// Finds the table that a view in `home` means. PostgreSQL prints names for the reader's search path.
    pub(super) fn locate(&self, schema: Option<&str>, name: &str, home: &str) -> Option<usize> {
        let Catalog { dialect, search_path, all_tables, .. } = self.catalog;
        let same = |a: &str, b: &str| a == b || *dialect == Dialect::Sqlite && a.eq_ignore_ascii_case(b);
        let within = |schema: &str| {
            self.named(name)
                .find(|&index| same(&all_tables[index].schema, schema) && same(&all_tables[index].name, name))
        };
        match schema {
            Some(schema) => within(schema),
            None if *dialect == Dialect::Postgres => search_path.iter().find_map(|schema| within(schema)),
            None => within(home),
        }
    }
}
