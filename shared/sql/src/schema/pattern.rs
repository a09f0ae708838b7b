//! How settings name tables and columns.

use crate::{Column, ErrorKind, Result, Table};

/// Up to three names with dots between, any of which may be `*`. Letter case does not count.
#[derive(Clone, Debug)]
pub struct Pattern(Vec<String>);

impl Pattern {
    pub fn parse(field: &str, text: &str) -> Result<Self> {
        let mut is_quoted = false;
        let parts = text.split(|c| {
            is_quoted ^= c == '"' || c == '`';
            c == '.' && !is_quoted
        });
        let parts: Vec<_> = parts.map(|part| part.trim().trim_matches(['"', '`']).to_lowercase()).collect();
        if parts.len() > 3 || parts.iter().any(|part| part.is_empty() || part.len() > 1 && part.contains('*'))
        {
            let why = "must be like users.email, *.email or public.users.email";
            return Err(ErrorKind::Misconfigured.because(format!("{field}: `{text:.100}` {why}")));
        }
        Ok(Self(parts))
    }

    pub fn list(field: &str, texts: &[String]) -> Result<Vec<Self>> {
        texts.iter().map(|text| Self::parse(field, text)).collect()
    }

    fn ends(&self, names: &[&str]) -> bool {
        let fits = |(part, name): (&String, &&str)| {
            part == "*" || name.chars().flat_map(char::to_lowercase).eq(part.chars())
        };
        self.0.len() <= names.len() && self.0.iter().rev().zip(names.iter().rev()).all(fits)
    }

    pub fn names_column(&self, table: &Table, column: &Column) -> bool {
        self.ends(&[&table.schema, &table.name, &column.name])
    }

    /// `*.name` is always about columns.
    fn covers_all_of(&self, table: &Table) -> bool {
        self.ends(&[&table.schema, &table.name, "*"])
            || self.0[0] != "*" && self.ends(&[&table.schema, &table.name])
    }

    /// Whether the pattern covers the table by its own name, and not by a wildcard.
    pub fn names_table(&self, table: &Table) -> bool {
        self.covers_all_of(table) && self.0.contains(&table.name.to_lowercase())
    }

    pub fn covers(&self, table: &Table, column: &Column) -> bool {
        self.names_column(table, column) || self.covers_all_of(table)
    }

    /// Whether it names both a table and a column, with no wildcard for either.
    pub fn is_exact(&self) -> bool {
        !self.is_for_any_table() && self.last() != "*"
    }

    pub fn last(&self) -> &str {
        self.0.last().map_or("", String::as_str)
    }

    pub fn is_for_any_table(&self) -> bool {
        self.0.iter().rev().nth(1).is_none_or(|table| table == "*")
    }
}
