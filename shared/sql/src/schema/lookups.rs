//! Reads the labels of small tables that others point to, so that a model knows what `status_id = 3` means.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Schema;
use crate::{Asker, Column, Database, Lookup, Table, ValueKind, words};

/// A table with this many rows is no lookup table.
const TOO_MANY_ROWS: u64 = 50;
/// SQLite takes no more than 500 parts in one `UNION`.
const MAX_TABLES: usize = 400;
const MAX_LABEL_CHARS: usize = 80;
const LABELS: &[&str] = &["name", "label", "title", "code", "slug"];

impl Schema {
    /// Reads the labels of all lookup tables in one query, each part of which has been through the guard.
    pub async fn read_lookups(&mut self, database: &Database) {
        let keys =
            self.tables.iter().flat_map(|table| &table.foreign_keys).filter(|key| key.columns.len() == 1);
        let targets: BTreeMap<_, _> =
            keys.filter_map(|key| Some((self.target_of(key)?, key.target_columns[0].clone()))).collect();
        let candidates = targets.into_iter().filter_map(|(index, key_column)| {
            let table = &self.tables[index];
            let label_column = label_of(table)?;
            if table.estimated_rows.is_some_and(|rows| rows >= TOO_MANY_ROWS) {
                return None;
            }
            Some((index, Lookup { key_column, label_column: label_column.name.clone(), labels: Vec::new() }))
        });
        let mut lookups: BTreeMap<_, _> = candidates.take(MAX_TABLES).collect();
        let parts: Vec<_> =
            lookups.iter().filter_map(|(&index, lookup)| self.lookup_query(index, lookup)).collect();
        if parts.is_empty() {
            return;
        }
        match database.read_catalog::<(usize, Value, Value)>(parts.join(" UNION ALL ")).await {
            Err(error) => {
                self.warnings.push(format!("The labels of lookup tables could not be read: {error}"))
            }
            Ok(rows) => {
                for (index, key, label) in rows {
                    let text = |value: Value| value.as_str().unwrap_or_default().to_owned();
                    lookups.entry(index).and_modify(|lookup| lookup.labels.push((text(key), text(label))));
                }
            }
        }
        lookups.retain(|_, lookup| (1..TOO_MANY_ROWS as usize).contains(&lookup.labels.len()));
        for (index, mut lookup) in lookups {
            lookup.labels.sort_by_key(|(key, _)| (key.len(), key.clone()));
            self.tables[index].lookup = Some(lookup);
        }
    }

    fn lookup_query(&self, index: usize, lookup: &Lookup) -> Option<String> {
        let dialect = self.dialect;
        let [key, label] =
            [&lookup.key_column, &lookup.label_column].map(|name| dialect.as_text(&dialect.quote(name)));
        let table = self.tables[index].quoted(dialect);
        let limit = dialect.limit(TOO_MANY_ROWS);
        let sql = format!(
            "SELECT * FROM (SELECT {index} AS place, {key} AS k, SUBSTR({label}, 1, {MAX_LABEL_CHARS}) AS l FROM {table} {limit}) part"
        );
        self.check(&sql, Asker::default()).ok().map(|checked| checked.sql)
    }
}

/// Finds the column that says what a row is called. Any other text column might hold somebody's address.
pub(crate) fn label_of(table: &Table) -> Option<&Column> {
    let texts: Vec<_> = table
        .columns
        .iter()
        .filter(|column| matches!(column.kind, ValueKind::Text | ValueKind::Enum | ValueKind::Untyped))
        .collect();
    let singular = words::singular(&table.name);
    let names = LABELS.iter().flat_map(|label| [(*label).to_owned(), format!("{singular}_{label}")]);
    names
        .chain([singular.clone(), "description".into(), "value".into()])
        .find_map(|name| texts.iter().copied().find(|column| words::split(&column.name).join("_") == name))
}
