//! A catalogue as the datasource's owner lets it be seen.

mod baseline;
mod definition;
mod describe;
mod families;
mod filter;
mod freshness;
mod generated;
mod lineage;
mod lookups;
mod rules;

mod pattern;
mod sensitive;
mod views;

use std::collections::{BTreeMap, HashMap};

pub use baseline::Baseline;
pub(crate) use filter::{Filter, is_uuid, literal_fits};
pub(crate) use freshness::Snapshot;
pub(crate) use lookups::label_of;
use pattern::Pattern;
use rules::Rules;

use crate::{Catalog, Dialect, ErrorKind, Result, Table, TableKind, catalog::Routine, guard::on_deep_stack};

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
    /// This is to be kept, and given to [`Schema::since`] when the schema is next read.
    pub baseline: Baseline,
    history: freshness::History,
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
    /// A write through this view could get round its filters, since several columns stand for the filtered one.
    pub is_read_only: bool,
    /// These tell the owner why askd hides more than the settings name.
    warnings: Vec<String>,
}

impl Restriction {
    pub fn applies(&self) -> bool {
        self.is_withheld || !self.hidden_columns.is_empty() || !self.filters.is_empty()
    }

    fn hides(&self, column: &str) -> bool {
        self.hidden_columns.iter().any(|hidden| hidden == column)
    }

    fn hides_all_of(&self, table: &Table) -> bool {
        self.is_withheld || self.hidden_columns.len() == table.columns.len()
    }

    /// Returns whether the column was visible until now.
    fn hide(&mut self, column: &str) -> bool {
        let is_new = !self.hides(column);
        self.hidden_columns.extend(is_new.then(|| column.into()));
        is_new
    }

    /// Returns whether the filter is new.
    fn add_filter(&mut self, filter: Filter) -> bool {
        let is_new = !self.filters.iter().any(|known| known.says_the_same(&filter));
        self.filters.extend(is_new.then_some(filter));
        is_new
    }

    /// Hides the whole table. `why` ends the sentence "It is hidden, because", and may add advice.
    fn withhold(&mut self, table: &Table, why: &str) {
        self.is_withheld = true;
        self.warnings = vec![format!("{} is hidden, because {why}", table.full_name())];
    }
}

impl Policy {
    /// Checks what can be checked with no database at hand.
    pub fn check(&self, dialect: Dialect) -> Result<()> {
        Rules::new(self, dialect).map(drop)
    }

    /// Says in sentences which protections of `earlier` this policy no longer has.
    pub fn dropped_since(&self, earlier: &Self) -> Vec<String> {
        let lacks = |list: &[String], name: &str| !list.iter().any(|known| known.eq_ignore_ascii_case(name));
        let shown = earlier.hidden.iter().filter(|name| lacks(&self.hidden, name));
        let lifted = self.unhidden.iter().filter(|name| lacks(&earlier.unhidden, name));
        let filters =
            earlier.default_filters.iter().filter_map(|(key, was)| match self.default_filters.get(key) {
                None => Some(format!("The filter `{key} {was}` is no longer in default_filters.")),
                Some(now) if now != was => Some(format!("The filter `{key} {was}` is now `{key} {now}`.")),
                Some(_) => None,
            });
        shown
            .map(|name| format!("`{name}` is no longer in hidden."))
            .chain(lifted.map(|name| format!("`{name}` is now in unhidden.")))
            .chain(filters)
            .collect()
    }
}

impl Schema {
    pub fn new(catalog: Catalog, policy: &Policy) -> Result<Self> {
        Self::since(&Baseline::default(), catalog, policy)
    }

    /// Also keeps hidden what has been renamed since `baseline` was taken.
    pub fn since(baseline: &Baseline, catalog: Catalog, policy: &Policy) -> Result<Self> {
        on_deep_stack(|| Self::build(baseline, catalog, policy))
            .unwrap_or_else(|| Err(ErrorKind::Failed.because("the schema could not be worked out")))
    }

    fn build(baseline: &Baseline, mut catalog: Catalog, policy: &Policy) -> Result<Self> {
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
        let rules = Rules::new(policy, catalog.dialect)?;
        let all = &catalog.all_tables;
        let history = freshness::History::of(&catalog);
        let mut restrictions: Vec<_> = all.iter().map(|table| rules.restrict(table)).collect();
        warnings.extend(rules.check_matches(all)?);
        let baseline = baseline.hold_changes(all, &rules, &mut restrictions);
        // Each of these can give the other more to do.
        while generated::inherit(&catalog, &rules, &mut restrictions)
            | families::inherit(all, &rules, &mut restrictions)
        {}
        views::inherit(&catalog, &rules, &mut restrictions);
        let mut restrictions: HashMap<_, _> =
            all.iter().map(|table| (table.schema.clone(), table.name.clone())).zip(restrictions).collect();

        let mut schema = Self {
            baseline,
            history,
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
        for table in catalog.tables {
            let restriction = restrictions.remove(&(table.schema.clone(), table.name.clone()));
            let restriction = restriction.unwrap_or_else(|| rules.restrict(&table));
            schema.add(table, restriction);
        }
        schema.drop_dangling_keys();
        Ok(schema)
    }

    fn add(&mut self, mut table: Table, mut restriction: Restriction) {
        if let Some(filter) = restriction.filters.iter().find(|filter| table.column(&filter.column).is_none())
        {
            let why = format!("the login may not read {}, which its filter needs.", filter.column);
            restriction.withhold(&table, &why);
        }
        restriction.hidden_columns.retain(|name| table.column(name).is_some());
        self.warnings.append(&mut restriction.warnings);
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
