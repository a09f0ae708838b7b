//! The names that an expression in a view can see, and what each stands for.

use sqlparser::ast::{Ident, WindowType};

use super::{Duty, Output, Relation, Result, Tables, untraced};
use crate::{Column, Dialect, Table, ValueKind, guard::KEY_ALIASES};

/// A definition is input too, and nested CTEs can double the work at each level.
const MAX_FIELDS: usize = 200_000;
const MAX_DUTIES: usize = 500;

pub struct Tracer<'a> {
    pub view: &'a Table,
    pub tables: &'a Tables<'a>,
    pub dialect: Dialect,
    /// Every column of everything that has stood in a `FROM`. A field is known by its index here.
    pub fields: Vec<Field>,
    /// There is a level for each `SELECT` that is being traced, innermost last.
    pub levels: Vec<Level>,
    /// The CTEs in scope, innermost last. One that has not been traced yet has no relation.
    pub ctes: Vec<(String, Option<Relation>)>,
    /// The level of each field that has been read, in order.
    pub levels_read: Vec<usize>,
    pub chooses_rows_by: Option<String>,
    pub unseen_table: Option<String>,
    pub tables_read: usize,
    pub is_of_one_table: bool,
    steps: usize,
}

pub struct Field {
    pub column: Output,
    pub level: usize,
    /// After `USING`, the right-hand column is reached only through its table's name.
    pub is_merged: bool,
}

#[derive(Default)]
pub struct Level {
    pub items: Vec<Item>,
    pub duties: Vec<Duty>,
    /// The selected columns that have been given a name.
    pub aliases: Vec<(String, Value)>,
    pub is_aggregated: bool,
    pub windows: Vec<WindowType>,
    /// A subquery in `FROM` does not see the items beside it, unless it is lateral.
    pub is_out_of_sight: bool,
}

/// One table, subquery or function in a `FROM`.
#[derive(Default)]
pub struct Item {
    pub name: String,
    pub schema: Option<String>,
    pub fields: Vec<usize>,
    pub key: Vec<usize>,
    pub more: MoreColumns,
}

/// What is known of an item's columns beyond those that are listed.
#[derive(Default)]
pub enum MoreColumns {
    #[default]
    None,
    /// They are as tainted as the function's arguments.
    OfFunction(Option<String>),
    /// MySQL does not list what the login may not read, so these are judged by their names.
    OfTable(Box<Table>),
}

/// What is known of an expression.
#[derive(Clone, Default)]
pub struct Value {
    pub taint: Option<String>,
    /// The field that it is, unchanged.
    pub field: Option<usize>,
}

impl Value {
    /// Returns what is known of a name that could mean either.
    fn or(self, other: Self) -> Self {
        Self { taint: self.taint.or(other.taint), field: self.field.filter(|_| self.field == other.field) }
    }
}

impl<'a> Tracer<'a> {
    pub fn new(view: &'a Table, tables: &'a Tables<'a>) -> Self {
        Self {
            view,
            tables,
            dialect: tables.catalog.dialect,
            fields: Vec::new(),
            levels: vec![Level::default()],
            ctes: Vec::new(),
            levels_read: Vec::new(),
            chooses_rows_by: None,
            unseen_table: None,
            tables_read: 0,
            is_of_one_table: true,
            steps: 0,
        }
    }

    pub fn level(&mut self) -> &mut Level {
        let last = self.levels.len() - 1;
        &mut self.levels[last]
    }

    pub fn fold(&self, name: &str) -> String {
        if self.dialect.ignores_case() { name.to_ascii_lowercase() } else { name.into() }
    }

    pub fn key(&self, name: &Ident) -> String {
        self.fold(&self.dialect.meaning(name))
    }

    pub fn spend(&mut self, steps: usize) -> Result<()> {
        self.steps += steps;
        if self.steps > MAX_FIELDS || self.level().duties.len() > MAX_DUTIES {
            untraced("a definition of this size")
        } else {
            Ok(())
        }
    }

    fn add_field(&mut self, column: Output, level: usize) -> usize {
        self.fields.push(Field { column, level, is_merged: false });
        self.fields.len() - 1
    }

    /// Puts a relation into the current `FROM`.
    pub fn add(&mut self, relation: Relation, mut item: Item) -> Result<()> {
        self.spend(relation.columns.len() + 1)?;
        let level = self.levels.len() - 1;
        item.fields = relation.columns.into_iter().map(|column| self.add_field(column, level)).collect();
        item.key = relation.key.iter().map(|&place| item.fields[place]).collect();
        for mut duty in relation.duties {
            duty.fields.extend(std::mem::take(&mut duty.columns).into_iter().map(|place| item.fields[place]));
            self.level().duties.push(duty);
        }
        self.level().items.push(item);
        Ok(())
    }

    pub fn value_of(&mut self, field: usize) -> Value {
        self.levels_read.push(self.fields[field].level);
        Value { taint: self.fields[field].column.taint.clone(), field: Some(field) }
    }

    fn levels_in_sight(&self) -> Vec<usize> {
        (0..self.levels.len()).rev().filter(|&level| !self.levels[level].is_out_of_sight).collect()
    }

    /// Looks up `column`, `table.column` or `schema.table.column`.
    pub fn look_up(&mut self, parts: &[Ident]) -> Result<Value> {
        let keys: Vec<_> = parts.iter().map(|part| self.key(part)).collect();
        let Some((name, qualifier)) = keys.split_last() else { return Ok(Value::default()) };
        let mut meanings = Vec::new();
        for level in self.levels_in_sight() {
            let mut is_found = false;
            for item in 0..self.levels[level].items.len() {
                is_found |= self.look_in(level, item, qualifier, name, &mut meanings);
            }
            if qualifier.is_empty() {
                let aliases = self.levels[level].aliases.iter().filter(|(alias, _)| alias == name);
                meanings.extend(aliases.map(|(_, value)| value.clone()));
            }
            if is_found {
                return Ok(meanings.into_iter().reduce(Value::or).unwrap_or_default());
            }
        }
        // No listed column has the name. It may still be a whole row, a key's alias, or a word such as `DAY`.
        if qualifier.is_empty() {
            meanings.extend(self.whole_row(name));
        }
        if KEY_ALIASES.contains(&&**name) {
            let keys = self.levels.iter().flat_map(|level| &level.items).flat_map(|item| &item.key);
            meanings.push(Value {
                taint: keys.into_iter().find_map(|&key| self.fields[key].column.taint.clone()),
                field: None,
            });
        }
        match meanings.into_iter().reduce(Value::or) {
            None if !qualifier.is_empty() => untraced(keys.join(".")),
            value => Ok(value.unwrap_or_default()),
        }
    }

    /// Adds what the name could mean in one item. Returns whether that item certainly has such a column.
    fn look_in(
        &mut self,
        level: usize,
        item: usize,
        qualifier: &[String],
        name: &str,
        meanings: &mut Vec<Value>,
    ) -> bool {
        let own = &self.levels[level].items[item];
        let is_meant = match qualifier {
            [] => true,
            [table] => own.name == *table,
            [.., schema, table] => own.name == *table && own.schema.as_ref().is_none_or(|own| own == schema),
        };
        if !is_meant {
            return false;
        }
        let has_name = |field: &usize| {
            let field = &self.fields[*field];
            field.column.name == name && !(field.is_merged && qualifier.is_empty())
        };
        let mut found: Vec<_> = own.fields.iter().copied().filter(has_name).collect();
        match &own.more {
            _ if !found.is_empty() => {}
            MoreColumns::OfFunction(taint) => meanings.push(Value { taint: taint.clone(), field: None }),
            MoreColumns::OfTable(table) if !qualifier.is_empty() => {
                let is_hidden = self.tables.rules.hides(table, &Column::named(name, "text", self.dialect));
                let taint = is_hidden.then(|| format!("{}.{name}", table.full_name()));
                found
                    .push(self.add_field(Output { name: name.into(), kind: ValueKind::Other, taint }, level));
                self.levels[level].items[item].fields.extend(&found);
            }
            _ => {}
        }
        meanings.extend(found.iter().map(|&field| self.value_of(field)));
        !found.is_empty()
    }

    /// Returns the value of all of an item's columns together, as in `to_json(users)`.
    pub fn whole_row(&mut self, name: &str) -> Option<Value> {
        let find =
            |level: usize| Some((level, self.levels[level].items.iter().find(|item| item.name == name)?));
        let (level, item) = self.levels_in_sight().into_iter().find_map(find)?;
        let of_fields = item.fields.iter().find_map(|&field| self.fields[field].column.taint.clone());
        let of_more = if let MoreColumns::OfFunction(taint) = &item.more { taint.clone() } else { None };
        self.levels_read.push(level);
        Some(Value { taint: of_fields.or(of_more), field: None })
    }
}
