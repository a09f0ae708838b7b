//! The catalogue: a database's own description of its tables, columns and keys.

mod choices;
mod conventions;
mod discover;

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::Dialect;

#[derive(Clone, Debug)]
pub struct Catalog {
    pub dialect: Dialect,
    pub version: String,
    /// The schemas in which the engine looks for an unqualified table name.
    pub search_path: Vec<String>,
    pub tables: Vec<Table>,
    /// These are the same tables, with those tables and columns that the login may not read. A view can still show them.
    pub(crate) all_tables: Vec<Table>,
    pub(crate) marks: Marks,
    pub(crate) routines: Vec<Routine>,
    pub is_superuser: bool,
    pub can_write: bool,
    pub warnings: Vec<String>,
}

/// Maps each table's name to a number that changes with its definition.
pub(crate) type Marks = HashMap<String, u64>;

/// A function or procedure that the database's owner wrote.
#[derive(Clone, Debug)]
pub(crate) struct Routine {
    pub name: String,
    /// Whether it takes a row as its argument, so that PostgreSQL would call it for `row.name`.
    pub takes_row: bool,
}

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Table {
    pub schema: String,
    pub name: String,
    pub kind: TableKind,
    pub comment: Option<String>,
    /// Null where the database has no estimate.
    pub estimated_rows: Option<u64>,
    pub columns: Vec<Column>,
    pub primary_key: Vec<String>,
    pub foreign_keys: Vec<ForeignKey>,
    /// The column that is set on rows which count as deleted.
    pub soft_delete: Option<String>,
    /// Each `name` for which `name_type` says which table `name_id` points to.
    pub polymorphic: Vec<String>,
    /// For a small table that others point to.
    pub lookup: Option<Lookup>,
    /// A view's query. SQLite gives the whole `CREATE` statement, of a table too.
    #[serde(skip)]
    pub(crate) definition: String,
    /// Each generated column, with its expression if the engine tells it.
    #[serde(skip)]
    pub(crate) generated: Vec<(String, Option<String>)>,
    /// The schema and name of each table that this one is a partition or a child of.
    #[serde(skip)]
    pub(crate) parents: Vec<(String, String)>,
    /// The functions that PostgreSQL records a view as using, if they could read a table.
    #[serde(skip)]
    pub(crate) calls: Vec<Callee>,
}

#[derive(Clone, Debug)]
pub(crate) struct Callee {
    pub name: String,
    pub is_from_extension: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TableKind {
    #[default]
    Table,
    View,
    Partition,
}

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Column {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
    #[serde(skip)]
    pub kind: ValueKind,
    pub nullable: bool,
    pub comment: Option<String>,
    /// All that it can hold, from an enum type or a CHECK.
    pub values: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct ForeignKey {
    pub columns: Vec<String>,
    pub target_schema: String,
    pub target_table: String,
    pub target_columns: Vec<String>,
    /// Not declared, but read from a name such as `user_id`.
    pub inferred: bool,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Lookup {
    pub key_column: String,
    pub label_column: String,
    /// Each row's key and label.
    pub labels: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ValueKind {
    Integer,
    Number,
    Text,
    /// A native enum type. Comparing it with a literal that is not among its values is an error.
    Enum,
    Boolean,
    Date,
    /// A timestamp without a time zone, which is taken to be in UTC.
    Timestamp,
    Instant,
    Uuid,
    /// SQLite allows a column with no type.
    Untyped,
    #[default]
    Other,
}

impl ValueKind {
    pub(crate) fn of(type_name: &str, dialect: Dialect) -> Self {
        let name = type_name.to_lowercase();
        match name.split(['(', ' ']).next().unwrap_or_default() {
            _ if name.ends_with("[]") => Self::Other,
            "" => Self::Untyped,
            "int" | "integer" | "bigint" | "smallint" | "tinyint" | "mediumint" | "int2" | "int4"
            | "int8" | "year" | "unsigned" | "serial" => Self::Integer,
            "numeric" | "decimal" | "number" | "real" | "double" | "float" | "money" | "binary_double"
            | "binary_float" => Self::Number,
            "boolean" | "bool" => Self::Boolean,
            "date" if dialect != Dialect::Oracle => Self::Date,
            "timestamp" if name.contains(" with ") => Self::Instant,
            "date" | "timestamp" | "datetime" | "timestamptz" => Self::Timestamp,
            "uuid" => Self::Uuid,
            "enum" => Self::Enum,
            word if ["char", "text", "clob", "string"].iter().any(|part| word.contains(part)) => Self::Text,
            _ => Self::Other,
        }
    }

    pub(crate) fn is_numeric(self) -> bool {
        matches!(self, Self::Integer | Self::Number)
    }

    pub(crate) fn is_time(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::Instant)
    }
}

impl Column {
    pub(crate) fn named(name: &str, type_name: &str, dialect: Dialect) -> Self {
        Self {
            name: name.into(),
            type_name: type_name.into(),
            kind: ValueKind::of(type_name, dialect),
            ..Self::default()
        }
    }
    /// Returns false for the types that have no `=` in PostgreSQL, and so cannot be grouped, sorted or made distinct.
    pub(crate) fn can_be_compared(&self) -> bool {
        !["json", "xml", "point", "polygon", "line", "path", "box", "circle", "lseg"]
            .contains(&self.type_name.trim_end_matches("[]"))
    }
}

impl Table {
    /// Returns the name as `schema.table`.
    pub fn full_name(&self) -> String {
        format!("{}.{}", self.schema, self.name)
    }

    pub(crate) fn quoted(&self, dialect: Dialect) -> String {
        format!("{}.{}", dialect.quote(&self.schema), dialect.quote(&self.name))
    }

    /// Whether its rows come from other tables, as those of a view or of SQLite's full-text index do.
    pub(crate) fn is_derived(&self) -> bool {
        let start = self.definition.get(.."create virtual".len());
        self.kind == TableKind::View
            || start.is_some_and(|start| start.eq_ignore_ascii_case("create virtual"))
    }

    pub(crate) fn is_generated(&self, column: &str) -> bool {
        self.generated.iter().any(|(name, _)| name == column)
    }

    /// Finds a column by its name in any letter case. An exact match wins.
    pub fn column(&self, name: &str) -> Option<&Column> {
        let exact = self.columns.iter().find(|column| column.name == name);
        exact.or_else(|| self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)))
    }
}

#[cfg(test)]
impl Catalog {
    /// Builds a catalogue for tests that need no server. Each table is written `name: column type, column type`,
    /// with its key first.
    pub(crate) fn sketch(dialect: Dialect, tables: &[&str]) -> Self {
        let column = |text: &str| {
            let (name, type_name) = text.trim().split_once(' ').unwrap();
            Column::named(name, type_name, dialect)
        };
        let table = |text: &&str| {
            let (name, columns) = text.split_once(':').unwrap();
            let columns: Vec<_> = columns.split(',').map(column).collect();
            let primary_key = vec![columns[0].name.clone()];
            Table { schema: "app".into(), name: name.into(), columns, primary_key, ..Table::default() }
        };
        let mut tables: Vec<_> = tables.iter().map(table).collect();
        conventions::apply(&mut tables);
        Self {
            dialect,
            version: String::new(),
            search_path: vec!["app".into()],
            all_tables: tables.clone(),
            marks: Marks::new(),
            tables,
            routines: Vec::new(),
            is_superuser: false,
            can_write: false,
            warnings: Vec::new(),
        }
    }
}
