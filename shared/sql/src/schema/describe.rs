//! Describes the schema in words, for a model.

use std::fmt::Write;

use super::Schema;
use crate::{Column, Table, TableKind};

const MAX_VALUES: usize = 50;

impl Schema {
    /// Returns the table's name as a query should write it.
    pub fn label(&self, index: usize) -> String {
        let Table { schema, name, .. } = &self.tables[index];
        let short = self.dialect.quote_if_needed(name);
        if self.resolves_unqualified(index) {
            short
        } else {
            format!("{}.{short}", self.dialect.quote_if_needed(schema))
        }
    }

    /// Whether the engine finds the table by its unqualified name.
    pub(crate) fn resolves_unqualified(&self, index: usize) -> bool {
        let Table { schema, name, .. } = &self.tables[index];
        self.search_path.contains(schema)
            && self.locate(None, name, self.dialect.ignores_case()) == Some(index)
    }

    /// Describes the table in one line, without its columns.
    pub fn headline(&self, index: usize) -> String {
        let table = &self.tables[index];
        let mut line = self.label(index);
        match table.estimated_rows {
            _ if table.kind == TableKind::View => line += " (view)",
            Some(rows @ 1..) => line += &format!(" (about {rows} rows)"),
            _ => {}
        }
        line + &remark(table.comment.as_deref())
    }

    pub fn describe(&self, index: usize) -> String {
        let table = &self.tables[index];
        let mut text = self.headline(index);
        let names = |names: &[String]| {
            names.iter().map(|name| self.dialect.quote_if_needed(name)).collect::<Vec<_>>().join(", ")
        };
        for column in &table.columns {
            let _ = write!(text, "\n  {}", self.describe_column(table, column));
        }
        for key in table.foreign_keys.iter().filter(|key| key.columns.len() > 1) {
            let target = self.target_of(key).map(|target| self.label(target)).unwrap_or_default();
            let _ =
                write!(text, "\n  ({}) -> {target} ({})", names(&key.columns), names(&key.target_columns));
        }
        for name in &table.polymorphic {
            let _ = write!(text, "\n  {name}_id points into the table that {name}_type names");
        }
        text
    }

    fn describe_column(&self, table: &Table, column: &Column) -> String {
        let quote = |name: &str| self.dialect.quote_if_needed(name);
        let type_name =
            column.type_name.replace("character varying", "varchar").replace(" without time zone", "");
        let mut line = format!("{} {type_name}", quote(&column.name));
        if table.primary_key.contains(&column.name) {
            line += ", primary key";
        }
        if table.soft_delete.as_ref() == Some(&column.name) {
            line += ", set on deleted rows";
        }
        if !column.values.is_empty() {
            let literal = |value: &String| {
                if column.kind.is_numeric() { value.clone() } else { self.dialect.literal(value) }
            };
            let values: Vec<_> = column.values.iter().take(MAX_VALUES).map(literal).collect();
            let _ = write!(
                line,
                ", one of {}{}",
                values.join(", "),
                if column.values.len() > MAX_VALUES { ", …" } else { "" }
            );
        }
        let key = table.foreign_keys.iter().find(|key| key.columns == [&*column.name]);
        if let Some((key, target)) = key.and_then(|key| Some((key, self.target_of(key)?))) {
            let _ = write!(line, " -> {}.{}", self.label(target), quote(&key.target_columns[0]));
            line += &labels(&self.tables[target], &key.target_columns[0]);
        }
        line + &labels(table, &column.name) + &remark(column.comment.as_deref())
    }
}

fn labels(table: &Table, column: &str) -> String {
    let Some(lookup) = table.lookup.as_ref().filter(|lookup| lookup.key_column == column) else {
        return String::new();
    };
    let labels: Vec<_> = lookup.labels.iter().map(|(key, label)| format!("{key}={label:?}")).collect();
    format!(" ({})", labels.join(", "))
}

fn remark(comment: Option<&str>) -> String {
    comment.map(|comment| format!(" -- {:.300}", comment.replace(['\r', '\n'], " "))).unwrap_or_default()
}
