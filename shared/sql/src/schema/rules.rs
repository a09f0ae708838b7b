//! The owner's settings, as they apply to one table by its own names.

use super::{Filter, Pattern, Policy, Restriction, filter, sensitive};
use crate::{Column, Dialect, ErrorKind, Result, Table};

pub struct Rules<'a> {
    policy: &'a Policy,
    pub dialect: Dialect,
    hidden: Vec<Pattern>,
    unhidden: Vec<Pattern>,
    filters: Vec<filter::Rule>,
}

impl<'a> Rules<'a> {
    pub fn new(policy: &'a Policy, dialect: Dialect) -> Result<Self> {
        let filters = policy
            .default_filters
            .iter()
            .map(|(key, condition)| filter::Rule::parse(key, condition, dialect));
        Ok(Self {
            policy,
            dialect,
            hidden: Pattern::list("hidden", &policy.hidden)?,
            unhidden: Pattern::list("unhidden", &policy.unhidden)?,
            filters: filters.collect::<Result<_>>()?,
        })
    }

    pub fn restrict(&self, table: &Table) -> Restriction {
        let hidden = table.columns.iter().filter(|column| self.hides(table, column));
        let filters = self
            .filters
            .iter()
            .flat_map(|rule| table.columns.iter().filter_map(|column| rule.on(table, column)));
        Restriction {
            hidden_columns: hidden.map(|column| column.name.clone()).collect(),
            filters: filters.collect(),
            ..Restriction::default()
        }
    }

    pub fn hides(&self, table: &Table, column: &Column) -> bool {
        self.owner_hides(table, column)
            || sensitive::is_sensitive(table, column)
                && !self.unhidden.iter().any(|pattern| pattern.covers(table, column))
    }

    pub fn owner_hides(&self, table: &Table, column: &Column) -> bool {
        self.hidden.iter().any(|pattern| pattern.covers(table, column))
    }

    /// Whether `unhidden` names the table, which is then shown as it is, wherever its values come from.
    pub fn trusts(&self, table: &Table) -> bool {
        self.unhidden.iter().any(|pattern| pattern.names_table(table))
    }

    /// Says the same of one column. A wildcard does not count, since whoever wrote it had not seen this column.
    pub fn trusts_column(&self, table: &Table, column: &Column) -> bool {
        self.trusts(table)
            || self.unhidden.iter().any(|pattern| pattern.is_exact() && pattern.names_column(table, column))
    }

    pub fn trusts_function(&self, name: &str) -> bool {
        self.policy
            .functions
            .iter()
            .any(|listed| listed.rsplit('.').next().is_some_and(|last| last.eq_ignore_ascii_case(name)))
    }

    pub fn has_hidden(&self) -> bool {
        !self.hidden.is_empty()
    }

    /// Returns the filters that a table must be taken to have if its columns cannot be seen.
    pub fn assumed_filters(&self, table: &Table) -> Vec<Filter> {
        self.filters.iter().filter_map(|rule| rule.assumed_on(table)).collect()
    }

    /// Returns a warning for each rule that matches nothing.
    pub fn check_matches(&self, tables: &[Table]) -> Result<Vec<String>> {
        let columns =
            || tables.iter().flat_map(|table| table.columns.iter().map(move |column| (table, column)));
        let mut warnings = Vec::new();
        for (name, pattern) in self.policy.hidden.iter().zip(&self.hidden) {
            if !columns().any(|(table, column)| pattern.covers(table, column)) {
                warnings.push(format!("`{name}` in hidden matches nothing."));
            }
        }
        for (key, rule) in self.policy.default_filters.keys().zip(&self.filters) {
            if columns().any(|(table, column)| rule.on(table, column).is_some()) {
                continue;
            }
            // This is an error and no warning, because a typo must not expose every row.
            if rule.must_apply() {
                return Err(
                    ErrorKind::Misconfigured.because(format!("default_filters: there is no column `{key}`"))
                );
            }
            warnings.push(format!("`{key}` in default_filters fits no column."));
        }
        Ok(warnings)
    }
}
