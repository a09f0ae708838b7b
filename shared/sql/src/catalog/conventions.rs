//! Infers from column names what tables do not declare: soft deletes, polymorphic pairs and foreign keys.

use std::collections::HashMap;

use super::{ForeignKey, Table, TableKind};
use crate::words;

const SOFT_DELETE_COLUMNS: &[&str] = &["deleted_at", "discarded_at", "archived_at", "removed_at"];

pub fn apply(tables: &mut [Table]) {
    let mut targets = HashMap::new();
    for table in tables.iter().filter(|table| table.kind == TableKind::Table) {
        let singular = words::singular(&table.name);
        let key = match &table.primary_key[..] {
            [key] => table.column(key),
            [] => table.column("id").or_else(|| table.column(&format!("{singular}_id"))),
            _ => None,
        };
        if let Some(key) = key {
            targets.insert((table.schema.clone(), singular), (table.name.clone(), key.clone()));
        }
    }

    for table in tables {
        let names: Vec<_> = table.columns.iter().map(|column| words::split(&column.name).join("_")).collect();
        let position_of = |wanted: &str| names.iter().position(|name| name == wanted);
        table.soft_delete = SOFT_DELETE_COLUMNS
            .iter()
            .find_map(|name| position_of(name))
            .map(|at| table.columns[at].name.clone());
        for (column, singular) in table
            .columns
            .iter()
            .zip(&names)
            .filter_map(|(column, name)| Some((column, name.strip_suffix("_id")?)))
        {
            let target = targets.get(&(table.schema.clone(), singular.to_owned()));
            if table.foreign_keys.iter().any(|key| key.columns.contains(&column.name)) {
                continue;
            }
            if position_of(&format!("{singular}_type")).is_some() && target.is_none() {
                table.polymorphic.push(singular.into());
            } else if let Some((name, key)) = target
                && *name != table.name
                && (key.kind == column.kind || key.kind.is_numeric() && column.kind.is_numeric())
            {
                table.foreign_keys.push(ForeignKey {
                    columns: vec![column.name.clone()],
                    target_schema: table.schema.clone(),
                    target_table: name.clone(),
                    target_columns: vec![key.name.clone()],
                    inferred: true,
                });
            }
        }
    }
}
