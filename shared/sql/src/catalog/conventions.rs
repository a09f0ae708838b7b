//! What tables say only by their names: soft deletes, polymorphic pairs and undeclared keys.

use std::collections::HashMap;

use super::{ForeignKey, Table, TableKind};
use crate::words;

const SOFT_DELETE_COLUMNS: &[&str] = &["deleted_at", "discarded_at", "archived_at", "removed_at"];

pub fn apply(tables: &mut [Table]) {
    let mut targets = HashMap::new();
    for table in tables.iter().filter(|table| table.kind == TableKind::Table) {
        let thing = words::singular(&table.name);
        let key = match &table.primary_key[..] {
            [key] => table.column(key),
            [] => table.column("id").or_else(|| table.column(&format!("{thing}_id"))),
            _ => None,
        };
        if let Some(key) = key {
            targets.insert((table.schema.clone(), thing), (table.name.clone(), key.clone()));
        }
    }

    for table in tables {
        let names: Vec<_> = table.columns.iter().map(|column| words::split(&column.name).join("_")).collect();
        let place = |wanted: &str| names.iter().position(|name| name == wanted);
        table.soft_delete =
            SOFT_DELETE_COLUMNS.iter().find_map(|name| place(name)).map(|at| table.columns[at].name.clone());
        for (column, thing) in table
            .columns
            .iter()
            .zip(&names)
            .filter_map(|(column, name)| Some((column, name.strip_suffix("_id")?)))
        {
            let target = targets.get(&(table.schema.clone(), thing.to_owned()));
            if table.foreign_keys.iter().any(|key| key.columns.contains(&column.name)) {
                continue;
            }
            if place(&format!("{thing}_type")).is_some() && target.is_none() {
                table.polymorphic.push(thing.into());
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
