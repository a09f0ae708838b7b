//! Statements and their rows.

use std::{borrow::Cow, sync::Arc};

use sqlx::{Row as _, postgres::PgRow};

use super::{Arg, Bind, Column, value::FromSqlite};
use crate::{Error, Result};

/// How many values [`Sql::bind_list`] takes. Every list is padded to this, so there is one
/// prepared statement for all lengths.
const LIST_SIZE: usize = 100;

#[derive(Clone)]
pub struct Sql<'a> {
    pub(super) text: Cow<'static, str>,
    pub(super) args: Vec<Arg<'a>>,
    pub(super) locks_rows: bool,
    pub(super) is_bulky: bool,
    pub(super) text_for_groups: Option<&'static str>,
}

/// Starts a statement, with parameters written `$1`, `$2` and so on. The text must not hold user input.
pub fn sql<'a>(text: impl Into<Cow<'static, str>>) -> Sql<'a> {
    Sql { text: text.into(), args: Vec::new(), locks_rows: false, is_bulky: false, text_for_groups: None }
}

/// Inserts many rows in few statements. `target` is a table with its columns.
pub async fn insert_rows(tx: &mut super::Tx, target: &'static str, rows: Vec<Vec<Arg<'_>>>) -> Result<()> {
    let mut rows = rows.into_iter();
    while rows.len() > 0 {
        let mut insert = sql("");
        let mut lists = Vec::new();
        // Row counts are powers of four, so that only a few statements are ever prepared.
        let count = 4usize.pow(rows.len().ilog(4).min(3));
        for row in rows.by_ref().take(count) {
            let placeholders: Vec<_> =
                (1..=row.len()).map(|index| format!("${}", insert.args.len() + index)).collect();
            lists.push(placeholders.join(", "));
            insert.args.extend(row);
        }
        insert.text = format!("INSERT INTO {target} VALUES ({})", lists.join("), (")).into();
        insert.run(&mut *tx).await?;
    }
    Ok(())
}

/// Returns `text` with what `replacement` gives for the number of each `$n`.
pub(super) fn replace_parameters(text: &str, mut replacement: impl FnMut(usize) -> String) -> String {
    let mut pieces = text.split('$');
    let mut replaced = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let (number, rest) = piece.split_at(piece.find(|c: char| !c.is_ascii_digit()).unwrap_or(piece.len()));
        replaced += &replacement(number.parse().unwrap_or(0));
        replaced += rest;
    }
    replaced
}

pub trait Executor: Send {
    fn fetch(self, statement: &Sql<'_>) -> impl Future<Output = Result<Vec<Row>>> + Send;
}

impl<'a> Sql<'a> {
    pub fn bind(mut self, value: impl Bind<'a>) -> Self {
        self.args.push(value.into_arg());
        self
    }

    /// Adds a clause whose `?` stands for `value`.
    pub fn then(mut self, clause: &'static str, value: impl Bind<'a>) -> Self {
        let clause = clause.replace('?', &format!("${}", self.args.len() + 1));
        self.text = format!("{} {clause}", self.text).into();
        self.bind(value)
    }

    /// Adds a clause that has no parameter of its own.
    pub fn and(self, clause: &'static str) -> Self {
        Self { text: format!("{} {clause}", self.text).into(), ..self }
    }

    pub fn then_if(self, clause: &'static str, value: Option<impl Bind<'a>>) -> Self {
        match value {
            Some(value) => self.then(clause, value),
            None => self,
        }
    }

    pub fn into_owned(self) -> Sql<'static> {
        Sql {
            text: self.text,
            args: self.args.into_iter().map(Arg::into_owned).collect(),
            locks_rows: self.locks_rows,
            is_bulky: self.is_bulky,
            text_for_groups: self.text_for_groups,
        }
    }

    /// Holds the selected rows until the transaction ends. On SQLite a transaction holds everything.
    pub fn locking(self) -> Self {
        Self { locks_rows: true, ..self }
    }

    /// Says that the statement may touch very many rows, so SQLite must not run it among other tasks.
    pub fn bulky(self) -> Self {
        Self { is_bulky: true, ..self }
    }

    /// Gives the form that this write takes in a group of commits, where `db/group/` cannot derive it.
    /// It selects `FROM members m`, and `$1` stands for each member's own first parameter.
    pub fn in_groups(self, text: &'static str) -> Self {
        Self { text_for_groups: Some(text), ..self }
    }

    /// Runs a statement that ends in `IN` for all of `values`, however many.
    pub async fn all_in<V, T>(self, values: &[V], db: &super::Db) -> Result<Vec<T>>
    where
        V: Bind<'a> + Copy + Sync,
        T: FromRow,
    {
        let mut rows = Vec::new();
        for statement in self.for_each_list(values) {
            rows.extend(statement.all(db).await?);
        }
        Ok(rows)
    }

    /// Repeats a statement that ends in `IN` as many times as it takes to cover `values`.
    pub fn for_each_list<V: Bind<'a> + Copy>(self, values: &[V]) -> Vec<Self> {
        values.chunks(LIST_SIZE).map(|values| self.clone().bind_list(values)).collect()
    }

    fn bind_list<V: Bind<'a> + Copy>(mut self, values: &[V]) -> Self {
        let size = if values.len() == 1 { 1 } else { LIST_SIZE };
        let placeholders: Vec<_> = (1..=size).map(|index| format!("${}", self.args.len() + index)).collect();
        self.text = format!("{} ({})", self.text, placeholders.join(", ")).into();
        self.args.extend((0..size).map(|index| values.get(index).copied().into_arg()));
        self
    }

    pub async fn all<T: FromRow>(self, executor: impl Executor) -> Result<Vec<T>> {
        executor.fetch(&self).await?.iter().map(T::from_row).collect()
    }

    pub async fn optional<T: FromRow>(self, executor: impl Executor) -> Result<Option<T>> {
        Ok(self.all(executor).await?.pop())
    }

    pub async fn one<T: FromRow>(self, executor: impl Executor) -> Result<T> {
        self.optional(executor).await?.ok_or_else(|| Error::internal("a statement gave no row"))
    }

    pub async fn run(self, tx: impl Executor) -> Result<()> {
        tx.fetch(&self).await?;
        Ok(())
    }
}

pub enum Row {
    Postgres(PgRow),
    /// The columns' names, with spaces between, and their values.
    Sqlite(Arc<str>, Vec<rusqlite::types::Value>),
}

impl Row {
    pub fn get<T: Column>(&self, name: &str) -> Result<T> {
        match self {
            Self::Postgres(row) => T::from_raw(row.try_get(name)?),
            Self::Sqlite(names, _) => {
                let mut columns = names.as_bytes().split(|&byte| byte == b' ');
                let index = columns.position(|known| known == name.as_bytes());
                self.at(index.unwrap_or(usize::MAX))
            }
        }
    }

    fn at<T: Column>(&self, index: usize) -> Result<T> {
        T::from_raw(match self {
            Self::Postgres(row) => row.try_get(index)?,
            Self::Sqlite(names, values) => {
                values.get(index).and_then(T::Raw::from_sqlite).ok_or_else(|| {
                    Error::Internal(format!("column {index} of `{names}` is missing or has another type"))
                })?
            }
        })
    }
}

pub trait FromRow: Sized + Send {
    fn from_row(row: &Row) -> Result<Self>;
}

macro_rules! tuple_rows {
    ($(($($type:ident $index:tt),*))*) => {$(
        impl<$($type: Column + Send),*> FromRow for ($($type,)*) {
            fn from_row(_row: &Row) -> Result<Self> {
                Ok(($(_row.at($index)?,)*))
            }
        }
    )*};
}

tuple_rows!(() (A 0) (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3));
