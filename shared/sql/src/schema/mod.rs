//! A catalogue as the datasource's owner lets it be seen.

mod describe;
mod filter;
mod freshness;
mod lookups;
mod mentions;
mod pattern;
mod sensitive;
mod views;

use std::collections::{BTreeMap, HashMap};

pub(crate) use filter::{Filter, is_uuid};
pub(crate) use lookups::label_of;
use pattern::Pattern;

use crate::{Catalog, Dialect, ErrorKind, Result, Table, TableKind, catalog::Routine};

/// The owner's settings that decide what may be read.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub hidden: Vec<String>,
    /// These patterns lift what askd would hide by itself, but not what `hidden` names.
    pub unhidden: Vec<String>,
    pub default_filters: BTreeMap<String, String>,
    /// The functions that are allowed beside the built-in list.
    pub functions: Vec<String>,
    /// Whether the datasource is meant to be written to, so that a login which can write needs no warning.
    pub allows_writes: bool,
}

#[derive(Clone, Debug)]
pub struct Schema {
    pub dialect: Dialect,
    pub version: String,
    /// The visible tables, with no trace of what is hidden.
    pub tables: Vec<Table>,
    /// The full names of the hidden tables and columns. Only the owner may be shown these.
    pub hidden: Vec<String>,
    pub warnings: Vec<String>,
    pub(crate) search_path: Vec<String>,
    pub(crate) routines: Vec<Routine>,
    pub(crate) functions: Vec<String>,
    /// There is one restriction for each of `tables`, in the same order.
    pub(crate) restrictions: Vec<Restriction>,
    /// Maps each name, in lower case, to its indexes in `tables`.
    by_name: HashMap<String, Vec<usize>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Restriction {
    pub hidden_columns: Vec<String>,
    pub filters: Vec<Filter>,
    /// The whole table is hidden.
    is_withheld: bool,
}

impl Restriction {
    pub fn applies(&self) -> bool {
        self.is_withheld || !self.hidden_columns.is_empty() || !self.filters.is_empty()
    }
}

impl Policy {
    /// Checks what can be checked with no database at hand.
    pub fn check(&self, dialect: Dialect) -> Result<()> {
        Pattern::list("hidden", &self.hidden)?;
        Pattern::list("unhidden", &self.unhidden)?;
        for (key, condition) in &self.default_filters {
            filter::Rule::parse(key, condition, dialect)?;
        }
        Ok(())
    }

    fn restrict(&self, catalog: &Catalog, warnings: &mut Vec<String>) -> Result<Vec<Restriction>> {
        let hidden = Pattern::list("hidden", &self.hidden)?;
        let unhidden = Pattern::list("unhidden", &self.unhidden)?;
        let restrict = |table: &Table| {
            let is_named =
                |patterns: &[Pattern], column| patterns.iter().any(|pattern| pattern.covers(table, column));
            let is_hidden = |column| {
                is_named(&hidden, column)
                    || sensitive::is_sensitive(table, column) && !is_named(&unhidden, column)
            };
            let hidden_columns =
                table.columns.iter().filter(|column| is_hidden(column)).map(|column| column.name.clone());
            Restriction { hidden_columns: hidden_columns.collect(), ..Restriction::default() }
        };
        let mut restrictions: Vec<_> = catalog.tables.iter().map(restrict).collect();
        let columns = || {
            catalog.tables.iter().flat_map(|table| table.columns.iter().map(move |column| (table, column)))
        };
        for (name, pattern) in self.hidden.iter().zip(&hidden) {
            if !columns().any(|(table, column)| pattern.covers(table, column)) {
                warnings.push(format!("`{name}` in hidden matches nothing."));
            }
        }
        for (key, condition) in &self.default_filters {
            let rule = filter::Rule::parse(key, condition, catalog.dialect)?;
            let mut is_used = false;
            for (table, restriction) in catalog.tables.iter().zip(&mut restrictions) {
                let filters = table.columns.iter().filter_map(|column| rule.on(table, column));
                restriction.filters.extend(filters.inspect(|_| is_used = true));
            }
            match (is_used, rule.must_apply()) {
                (true, _) => {}
                (false, false) => warnings.push(format!("`{key}` in default_filters fits no column.")),
                // This is an error and no warning, because a typo must not expose every row.
                (false, true) => {
                    return Err(ErrorKind::Misconfigured
                        .because(format!("default_filters: there is no column `{key}`")));
                }
            }
        }
        let is_trusted = |table: &Table| unhidden.iter().any(|pattern| pattern.names_table(table));
        let owner_restricts =
            !hidden.is_empty() || restrictions.iter().any(|restriction| !restriction.filters.is_empty());
        warnings.extend(views::inherit(catalog, &mut restrictions, is_trusted, owner_restricts));
        Ok(restrictions)
    }
}

impl Schema {
    pub fn new(mut catalog: Catalog, policy: &Policy) -> Result<Self> {
        let mut warnings = std::mem::take(&mut catalog.warnings);
        if catalog.is_superuser {
            warnings.push(
                "The login is a superuser. Grants stop more than any guard: give askd a login of its own."
                    .into(),
            );
        } else if catalog.can_write && !policy.allows_writes {
            warnings.push(
                "The login can write. Grants stop more than any guard: give askd one that can only read."
                    .into(),
            );
        }
        let restrictions = policy.restrict(&catalog, &mut warnings)?;
        let mut schema = Self {
            dialect: catalog.dialect,
            version: catalog.version,
            search_path: catalog.search_path,
            routines: catalog.routines,
            functions: policy.functions.iter().map(|name| name.to_lowercase()).collect(),
            warnings,
            tables: Vec::new(),
            hidden: Vec::new(),
            restrictions: Vec::new(),
            by_name: HashMap::new(),
        };
        for (table, restriction) in catalog.tables.into_iter().zip(restrictions) {
            schema.add(table, restriction);
        }
        schema.drop_dangling_keys();
        Ok(schema)
    }

    fn add(&mut self, mut table: Table, restriction: Restriction) {
        let is_hidden = |name: &String| restriction.hidden_columns.contains(name);
        table.columns.retain(|column| !is_hidden(&column.name));
        if restriction.is_withheld || table.columns.is_empty() {
            self.hidden.push(table.full_name());
            return;
        }
        self.hidden.extend(
            restriction.hidden_columns.iter().map(|column| format!("{}.{column}", table.full_name())),
        );
        table.soft_delete.take_if(|column| is_hidden(column));
        if table.primary_key.iter().any(is_hidden) {
            table.primary_key.clear();
        }
        // The estimate would reveal how many rows other users have.
        if restriction.filters.iter().any(Filter::binds_user) {
            table.estimated_rows = None;
        }
        self.by_name.entry(table.name.to_lowercase()).or_default().push(self.tables.len());
        self.tables.push(table);
        self.restrictions.push(restriction);
    }

    fn drop_dangling_keys(&mut self) {
        for index in 0..self.tables.len() {
            let mut keys = std::mem::take(&mut self.tables[index].foreign_keys);
            let has = |table: &Table, names: &[String]| names.iter().all(|name| table.column(name).is_some());
            keys.retain(|key| {
                key.columns.len() == key.target_columns.len()
                    && has(&self.tables[index], &key.columns)
                    && self
                        .target_of(key)
                        .is_some_and(|target| has(&self.tables[target], &key.target_columns))
            });
            self.tables[index].foreign_keys = keys;
        }
    }

    pub(crate) fn target_of(&self, key: &crate::ForeignKey) -> Option<usize> {
        self.locate(Some(&key.target_schema), &key.target_table, false)
    }

    /// Finds the table that the engine would take the name for or, failing that, the only one so called.
    pub(crate) fn locate(&self, schema: Option<&str>, name: &str, ignores_case: bool) -> Option<usize> {
        let same = |a: &str, b: &str| a == b || ignores_case && a.eq_ignore_ascii_case(b);
        let mut found = self.by_name.get(&name.to_lowercase())?.clone();
        found.retain(|&index| same(&self.tables[index].name, name));
        found.sort_by_key(|&index| self.tables[index].name != name);
        let within =
            |schema: &str| found.iter().copied().find(|&index| same(&self.tables[index].schema, schema));
        match (schema, &found[..]) {
            (Some(schema), _) => within(schema),
            (None, [only]) => Some(*only),
            (None, _) => self.search_path.iter().find_map(|schema| within(schema)),
        }
    }

    /// Finds a table by its name as a person or a model gives it: with or without its schema, in any case.
    pub fn find(&self, name: &str) -> Option<usize> {
        let name = name.trim().replace(['"', '`'], "");
        let with_schema =
            name.split_once('.').and_then(|(schema, name)| self.locate(Some(schema), name, true));
        with_schema.or_else(|| self.locate(None, &name, true))
    }

    /// Yields the indexes of the tables to offer a model. A partition is left out, since its parent has its rows.
    pub fn listed(&self) -> impl Iterator<Item = usize> {
        (0..self.tables.len()).filter(|&index| self.tables[index].kind != TableKind::Partition)
    }

    pub(crate) fn is_restricted(&self) -> bool {
        !self.hidden.is_empty() || self.restrictions.iter().any(Restriction::applies)
    }

    pub fn unknown_table(&self, name: &str) -> crate::Error {
        let wanted = format!("{:.100}", name.rsplit('.').next().unwrap_or(name).to_lowercase());
        let likeness =
            |index: &usize| strsim::jaro_winkler(&wanted, &self.tables[*index].name.to_lowercase());
        let mut similar: Vec<_> = self.listed().filter(|index| likeness(index) > 0.85).collect();
        similar.sort_by(|a, b| likeness(b).total_cmp(&likeness(a)));
        let names: Vec<_> = similar.into_iter().take(3).map(|index| self.label(index)).collect();
        let hint =
            if names.is_empty() { String::new() } else { format!("; did you mean {}?", names.join(" or ")) };
        ErrorKind::UnknownTable.because(format!("there is no table {name:.200}{hint}"))
    }
}
