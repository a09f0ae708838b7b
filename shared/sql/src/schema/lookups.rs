//! The labels of small tables that others point to, so that a model knows what `status_id = 3` means.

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
    /// In one query, each part of which has been through the guard.
    pub async fn read_lookups(&mut self, database: &Database) {
        let keys =
            self.tables.iter().flat_map(|table| &table.foreign_keys).filter(|key| key.columns.len() == 1);
        let targets: BTreeMap<_, _> =
            keys.filter_map(|key| Some((self.target_of(key)?, key.target_columns[0].clone()))).collect();
        let candidates = targets.into_iter().filter_map(|(place, key_column)| {
            let table = &self.tables[place];
            let label_column =
                label_of(table).filter(|_| table.estimated_rows.is_none_or(|rows| rows < TOO_MANY_ROWS))?;
            Some((place, Lookup { key_column, label_column: label_column.name.clone(), labels: Vec::new() }))
        });
        let mut lookups: BTreeMap<_, _> = candidates.take(MAX_TABLES).collect();
        let parts: Vec<_> =
            lookups.iter().filter_map(|(&place, lookup)| self.lookup_query(place, lookup)).collect();
        if parts.is_empty() {
            return;
        }
        match database.read_catalog::<(usize, Value, Value)>(parts.join(" UNION ALL ")).await {
            Err(error) => {
                self.warnings.push(format!("The labels of lookup tables could not be read: {error}"))
            }
            Ok(rows) => {
                for (place, key, label) in rows {
                    let text = |value: Value| value.as_str().unwrap_or_default().to_owned();
                    lookups.entry(place).and_modify(|lookup| lookup.labels.push((text(key), text(label))));
                }
            }
        }
        lookups.retain(|_, lookup| (1..TOO_MANY_ROWS as usize).contains(&lookup.labels.len()));
        for (place, mut lookup) in lookups {
            lookup.labels.sort_by_key(|(key, _)| (key.len(), key.clone()));
            self.tables[place].lookup = Some(lookup);
        }
    }

    fn lookup_query(&self, place: usize, lookup: &Lookup) -> Option<String> {
        let dialect = self.dialect;
        let [key, label] =
            [&lookup.key_column, &lookup.label_column].map(|name| dialect.as_text(&dialect.quote(name)));
        let (table, limit) = (self.tables[place].quoted(dialect), dialect.limit(TOO_MANY_ROWS));
        let sql = format!(
            "SELECT * FROM (SELECT {place} AS place, {key} AS k, SUBSTR({label}, 1, {MAX_LABEL_CHARS}) AS l FROM {table} {limit}) part"
        );
        self.check(&sql, Asker::default()).ok().map(|checked| checked.sql)
    }
}

/// The column that says what a row is called. Any other text might be somebody's address.
pub(crate) fn label_of(table: &Table) -> Option<&Column> {
    let texts: Vec<_> = table
        .columns
        .iter()
        .filter(|column| matches!(column.kind, ValueKind::Text | ValueKind::Enum | ValueKind::Untyped))
        .collect();
    let thing = words::singular(&table.name);
    let names = LABELS.iter().flat_map(|label| [(*label).to_owned(), format!("{thing}_{label}")]);
    names
        .chain([thing.clone(), "description".into(), "value".into()])
        .find_map(|name| texts.iter().copied().find(|column| words::split(&column.name).join("_") == name))
}
