//! Reads a catalogue, in the same few queries however many tables there are.
//!
//! Each engine's queries are in `queries/`, and give the columns of the structs here, in order.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use super::{
    Callee, Catalog, Column, ForeignKey, Marks, Routine, Table, TableKind, ValueKind, choices, conventions,
};
use crate::{Access, Database, Dialect, ErrorKind, Job, Limits, Result};

const LIMITS: Limits = Limits { rows: 500_000, bytes: 64 << 20, time: Duration::from_secs(60) };

#[derive(Deserialize)]
struct SessionRow {
    version: String,
    /// The schemas are separated by `/`.
    search_path: Option<String>,
    is_superuser: u8,
    can_write: u8,
}

#[derive(Deserialize)]
struct TableRow {
    schema: String,
    name: String,
    kind: String,
    comment: Option<String>,
    rows: Value,
    definition: Option<String>,
}

#[derive(Deserialize)]
struct ColumnRow {
    schema: String,
    table: String,
    name: String,
    type_name: String,
    /// The underlying type, if the column's type is a domain.
    base_type: String,
    nullable: u8,
    comment: Option<String>,
    /// An enum's labels, as SQL literals.
    labels: Option<String>,
}

/// One column of a primary key or, with a target, of a foreign key.
#[derive(Deserialize)]
struct KeyRow {
    schema: String,
    table: String,
    key: Value,
    column: String,
    target_schema: Option<String>,
    target_table: Option<String>,
    target_column: Option<String>,
}

/// Something that bears on where a table's values come from.
#[derive(Deserialize)]
struct FactRow {
    schema: String,
    table: String,
    kind: FactKind,
    name: String,
    detail: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum FactKind {
    /// The name is a column's, and the detail its expression.
    Generated,
    /// The name is a table's, and the detail its schema.
    Parent,
    OwnFunction,
    ExtensionFunction,
}

/// Returns the query that follows the line `-- name` in the engine's file. Not every engine has every query.
fn query(dialect: Dialect, name: &str) -> Option<String> {
    let file = match dialect {
        Dialect::Postgres => include_str!("queries/postgres.sql"),
        Dialect::MySql | Dialect::MariaDb => include_str!("queries/mysql.sql"),
        Dialect::Sqlite => include_str!("queries/sqlite.sql"),
        Dialect::Oracle => include_str!("queries/oracle.sql"),
    };
    let after = |heading: String| file.split_once(&heading).map(|(_, rest)| rest);
    let rest =
        after(format!("-- {name} on {}\n", dialect.product())).or_else(|| after(format!("-- {name}\n")))?;
    Some(rest.split(";\n").next()?.into())
}

impl Database {
    pub async fn ping(&self) -> Result<()> {
        self.run_catalog_query::<SessionRow>(self.family(), "session").await.map(drop)
    }

    pub async fn catalog(&self) -> Result<Catalog> {
        let session = self.run_catalog_query::<SessionRow>(self.family(), "session").await?.pop();
        let session =
            session.ok_or_else(|| ErrorKind::Failed.because("the database did not tell its version"))?;
        let dialect = if self.family().is_mysql() && session.version.contains("MariaDB") {
            Dialect::MariaDb
        } else {
            self.family()
        };

        // These are read first, so that a change made while the rest is read shows as a change later.
        let marks = self.marks(dialect, None, LIMITS.time).await?;
        let mut tables = Tables::default();
        for name in ["tables", "materialised views"] {
            for row in self.run_catalog_query(dialect, name).await? {
                tables.add(row);
            }
        }
        for row in self.run_catalog_query(dialect, "columns").await? {
            tables.add_column(row, dialect);
        }
        if let Some(sql) = query(dialect, "columns of one") {
            let missed = tables.list.iter().filter(|table| table.columns.is_empty());
            for name in missed.map(|table| dialect.literal(&table.name)).collect::<Vec<_>>() {
                let rows = self.read_catalog(sql.replace("$table", &name)).await;
                for row in rows.into_iter().flatten() {
                    tables.add_column(row, dialect);
                }
            }
        }
        let keys: Vec<KeyRow> = self.run_catalog_query(dialect, "keys").await?;
        for key in keys.chunk_by(|a, b| (&a.schema, &a.table, &a.key) == (&b.schema, &b.table, &b.key)) {
            tables.add_key(key);
        }
        // MySQL before 8.0.16 has no table of checks.
        let checks =
            self.run_catalog_query::<(String, String, String)>(dialect, "checks").await.unwrap_or_default();
        for (schema, table, text) in checks {
            if let Some(table) = tables.find(schema, table) {
                choices::apply_checks(table, &text, dialect);
            }
        }
        let routines = self.run_catalog_query::<(String, u8)>(dialect, "routines").await?;
        for row in self.run_catalog_query(dialect, "facts").await? {
            tables.add_fact(row);
        }

        let all_tables = tables.list.clone();
        for (schema, table, column) in
            self.run_catalog_query::<(String, String, String)>(dialect, "unreadable").await?
        {
            if let Some(table) = tables.find(schema, table) {
                table.columns.retain(|known| known.name != column);
            }
        }
        let mut tables = tables.list;
        tables.retain(|table| !table.columns.is_empty());
        let mut warnings = Vec::new();
        if dialect == Dialect::Sqlite
            && let Err(error) = self.count_rows(&mut tables).await
        {
            warnings.push(format!("The tables' rows could not be counted: {error}"));
        }
        conventions::apply(&mut tables);
        Ok(Catalog {
            dialect,
            version: session.version,
            search_path: session
                .search_path
                .iter()
                .flat_map(|path| path.split('/'))
                .map(Into::into)
                .collect(),
            tables,
            all_tables,
            marks,
            routines: routines
                .into_iter()
                .map(|(name, takes_row)| Routine { name: name.to_lowercase(), takes_row: takes_row > 0 })
                .collect(),
            is_superuser: session.is_superuser > 0,
            can_write: session.can_write > 0,
            warnings,
        })
    }

    /// Returns the marks of the tables with these names, or of all.
    pub(crate) async fn marks(
        &self,
        dialect: Dialect,
        names: Option<&[&str]>,
        time: Duration,
    ) -> Result<Marks> {
        let condition = match names {
            Some(names) => format!(
                "IN ({})",
                names.iter().map(|name| dialect.literal(name)).collect::<Vec<_>>().join(", ")
            ),
            None => "IS NOT NULL".into(),
        };
        let sql = query(dialect, "marks").unwrap_or_default().replace("$is_wanted", &condition);
        let mut marks = Marks::new();
        for row in
            self.read_within::<(String, String, Option<String>)>(sql, Limits { time, ..LIMITS }).await?
        {
            let mut hasher = DefaultHasher::new();
            row.hash(&mut hasher);
            // A sum does not depend on the order of the rows.
            let mark = marks.entry(row.1).or_default();
            *mark = mark.wrapping_add(hasher.finish());
        }
        Ok(marks)
    }

    async fn run_catalog_query<T: DeserializeOwned>(&self, dialect: Dialect, name: &str) -> Result<Vec<T>> {
        match query(dialect, name) {
            Some(sql) => self.read_catalog(sql).await,
            None => Ok(Vec::new()),
        }
    }

    pub(crate) async fn read_catalog<T: DeserializeOwned>(&self, sql: String) -> Result<Vec<T>> {
        self.read_within(sql, LIMITS).await
    }

    async fn read_within<T: DeserializeOwned>(&self, sql: String, limits: Limits) -> Result<Vec<T>> {
        let found = self.run(Job { sql, access: Access::Read, label: "schema".into(), limits }).await?;
        if found.truncated {
            let Limits { rows, bytes, .. } = LIMITS;
            return Err(ErrorKind::Failed
                .because(format!("the schema is past the limit of {rows} columns or {} MiB", bytes >> 20)));
        }
        let rows = found.rows.into_iter().map(|row| serde_json::from_value(row.into()));
        rows.collect::<Result<_, _>>()
            .map_err(|error| ErrorKind::Failed.because(format!("the catalogue cannot be read: {error}")))
    }

    /// SQLite keeps no estimates. A small table is counted, and a large one's last rowid stands in.
    async fn count_rows(&self, tables: &mut [Table]) -> Result<()> {
        let mut tables: Vec<_> = tables.iter_mut().filter(|table| table.kind == TableKind::Table).collect();
        let count = |table: &&mut Table| {
            let name = table.quoted(Dialect::Sqlite);
            let has_rowid = !table.definition.to_lowercase().contains("without");
            let many = if has_rowid { format!("(SELECT max(_rowid_) FROM {name})") } else { "NULL".into() };
            format!(
                "(coalesce(nullif((SELECT count(*) FROM (SELECT 1 FROM {name} LIMIT 5000)), 5000), {many}))"
            )
        };
        if !tables.is_empty() {
            let sql = format!("VALUES {}", tables.iter().map(count).collect::<Vec<_>>().join(", "));
            let counts: Vec<(Value,)> = self.read_catalog(sql).await?;
            for (table, (count,)) in tables.iter_mut().zip(counts) {
                table.estimated_rows = count.as_u64();
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Tables {
    list: Vec<Table>,
    indexes: HashMap<(String, String), usize>,
}

fn unless_blank(text: Option<String>) -> Option<String> {
    text.filter(|text| !text.trim().is_empty())
}

impl Tables {
    fn add(&mut self, row: TableRow) {
        self.indexes.insert((row.schema.clone(), row.name.clone()), self.list.len());
        self.list.push(Table {
            schema: row.schema,
            name: row.name,
            kind: match &*row.kind {
                "view" => TableKind::View,
                "partition" => TableKind::Partition,
                _ => TableKind::Table,
            },
            comment: unless_blank(row.comment),
            estimated_rows: row.rows.as_u64(),
            definition: row.definition.unwrap_or_default(),
            ..Table::default()
        });
    }

    fn find(&mut self, schema: String, name: String) -> Option<&mut Table> {
        self.list.get_mut(*self.indexes.get(&(schema, name))?)
    }

    fn add_column(&mut self, row: ColumnRow, dialect: Dialect) {
        let Some(table) = self.find(row.schema, row.table) else { return };
        table.columns.push(Column {
            name: row.name,
            kind: if row.labels.is_some() { ValueKind::Enum } else { ValueKind::of(&row.base_type, dialect) },
            type_name: row.type_name,
            nullable: row.nullable > 0,
            comment: unless_blank(row.comment),
            values: row.labels.map(|labels| choices::labels(&labels, dialect)).unwrap_or_default(),
        });
    }

    fn add_fact(&mut self, FactRow { schema, table, kind, name, detail }: FactRow) {
        let Some(table) = self.find(schema, table) else { return };
        match kind {
            FactKind::Generated => table.generated.push((name, detail)),
            FactKind::Parent => table.parents.push((detail.unwrap_or_default(), name)),
            FactKind::OwnFunction => table.calls.push(Callee { name, is_from_extension: false }),
            FactKind::ExtensionFunction => table.calls.push(Callee { name, is_from_extension: true }),
        }
    }

    fn add_key(&mut self, rows: &[KeyRow]) {
        let Some(table) = self.find(rows[0].schema.clone(), rows[0].table.clone()) else { return };
        let columns = rows.iter().map(|row| row.column.clone()).collect();
        match rows[0].target_schema.clone().zip(rows[0].target_table.clone()) {
            None => table.primary_key = columns,
            Some((target_schema, target_table)) => table.foreign_keys.push(ForeignKey {
                columns,
                target_schema,
                target_table,
                target_columns: rows.iter().filter_map(|row| row.target_column.clone()).collect(),
                inferred: false,
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use sqlparser::parser::Parser;

    use super::*;

    /// No test runs against MySQL or Oracle, so this is the only check on their queries.
    #[test]
    fn every_query_parses_and_gives_the_columns_that_are_read() {
        for dialect in [Dialect::MySql, Dialect::Oracle] {
            for (name, columns) in [
                ("session", 4),
                ("tables", 6),
                ("columns", 8),
                ("keys", 7),
                ("checks", 3),
                ("routines", 2),
                ("facts", 5),
            ] {
                let parsed = Parser::parse_sql(dialect.parser(), &query(dialect, name).unwrap()).expect(name);
                let [sqlparser::ast::Statement::Query(query)] = &parsed[..] else { panic!("{name}") };
                assert_eq!(query.body.as_select().unwrap().projection.len(), columns, "{dialect:?} {name}");
            }
        }
    }
}
