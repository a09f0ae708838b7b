//! Notices that a cached schema has fallen behind its database.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use super::definition::Definition;
use crate::{Catalog, Checked, Database, Dialect, Limits, Result, Schema, catalog::Marks};

/// The owner's timeout is meant for the data, and may be too short for the catalogue.
const MIN_TIME: Duration = Duration::from_secs(1);

/// What every table's definition was when the schema was read. Tables go by name alone here, in any schema.
#[derive(Clone, Debug)]
pub(super) struct History {
    marks: Marks,
    /// Maps each view to the tables that its definition names.
    sources: HashMap<String, BTreeSet<String>>,
}

/// The same for the tables that one statement depends on.
#[derive(Clone, Debug)]
pub struct Snapshot {
    dialect: Dialect,
    marks: Marks,
}

impl History {
    pub fn of(catalog: &Catalog) -> Self {
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for table in &catalog.all_tables {
            by_name.entry(table.name.to_lowercase()).or_default().push(table.name.clone());
        }
        let mut sources = HashMap::<_, BTreeSet<_>>::new();
        for view in catalog.all_tables.iter().filter(|table| table.is_derived()) {
            let definition = Definition::new(&view.definition, catalog.dialect);
            let named = definition.names().filter_map(|name| by_name.get(&name.to_lowercase()));
            sources.entry(view.name.clone()).or_default().extend(named.flatten().cloned());
        }
        Self { marks: catalog.marks.clone(), sources }
    }
}

impl Schema {
    pub(crate) fn snapshot(&self, tables: &BTreeSet<usize>) -> Snapshot {
        let mut marks = Marks::new();
        let mut rest: Vec<_> = tables.iter().map(|&index| &self.tables[index].name).collect();
        while let Some(name) = rest.pop() {
            let mark = self.history.marks.get(name).copied().unwrap_or_default();
            if marks.insert(name.clone(), mark).is_none() {
                rest.extend(self.history.sources.get(name).into_iter().flatten());
            }
        }
        Snapshot { dialect: self.dialect, marks }
    }

    /// Whether a table or view that `checked` reads, directly or through views, has been changed since.
    pub async fn is_outdated_for(
        &self,
        checked: &Checked,
        database: &Database,
        limits: Limits,
    ) -> Result<bool> {
        checked.snapshot.is_outdated(database, limits).await
    }
}

impl Snapshot {
    pub async fn is_outdated(&self, database: &Database, limits: Limits) -> Result<bool> {
        if self.marks.is_empty() {
            return Ok(false);
        }
        let names: Vec<_> = self.marks.keys().map(String::as_str).collect();
        let now = database.marks(self.dialect, Some(&names), limits.time.max(MIN_TIME)).await?;
        Ok(self.marks.iter().any(|(name, mark)| now.get(name) != Some(mark)))
    }
}
