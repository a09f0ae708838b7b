//! Keeps a write from storing a row that its table's filters would keep out, such as one for another user.
//!
//! The filtered column's new value must be a literal. The database is then asked whether that value passes.

use std::collections::BTreeSet;

use sqlparser::ast::{
    Assignment, AssignmentTarget, Expr, Insert, ObjectName, SelectItem, SetExpr, TableFactor, UnaryOperator,
    Update, Value,
};

use super::{
    KEY_ALIASES,
    tables::{Rewriter, last_ident},
};
use crate::{
    Access, Column, Database, Dialect, Job, Limits, Result, Table, ValueKind, error::refuse, schema::Filter,
    syntax_tree::without_parentheses,
};

const MAX_DISTINCT_VALUES: usize = 200;

/// A query that finds a row if all the values that a write gives to one filtered column pass its filter.
#[derive(Clone, Debug)]
pub struct RowCheck {
    sql: String,
    column: String,
}

impl RowCheck {
    pub async fn run(&self, database: &Database, label: &str, limits: Limits) -> Result<()> {
        let job = Job { sql: self.sql.clone(), access: Access::Read, label: label.into(), limits };
        if database.run(job).await?.rows.is_empty() {
            return refuse(format!(
                "a row that is written must pass the filter on {}, and this one would not",
                self.column
            ));
        }
        Ok(())
    }
}

/// The columns that one row is given, in lower case. The value is `None` where it is no single expression.
type Row<'e> = Vec<(String, Option<&'e Expr>)>;

impl Rewriter<'_> {
    pub fn check_updated_rows(&mut self, update: &Update) -> Result<()> {
        let TableFactor::Table { name, .. } = &update.table.relation else { return Ok(()) };
        let index = self.locate(name)?;
        let row = self.assigned(&update.assignments);
        let table = &self.schema.tables[index];
        for filter in self.filters_on_writes(index) {
            let sets = |column: &str| row.iter().any(|(name, _)| *name == column.to_lowercase());
            let sets_key = KEY_ALIASES.iter().any(|alias| sets(alias) && table.column(alias).is_none());
            if sets_key || filter.binds_user() && table.is_generated(&filter.column) {
                return self.refuse_if_filtered(
                    index,
                    "an update that could change a filtered column by another name",
                );
            }
            if sets(&filter.column) {
                self.add_check(table, &filter, std::slice::from_ref(&row))?;
            }
        }
        Ok(())
    }

    pub fn check_inserted_rows(&mut self, index: usize, insert: &Insert) -> Result<()> {
        let table = &self.schema.tables[index];
        let mut names: Vec<_> = insert.columns.iter().map(|name| self.column_name(name)).collect();
        if names.is_empty() {
            // SQLite alone takes no value for a generated column.
            let takes_value = |column: &&Column| {
                self.schema.dialect != Dialect::Sqlite || !table.is_generated(&column.name)
            };
            names =
                table.columns.iter().filter(takes_value).map(|column| column.name.to_lowercase()).collect();
        }
        let rows: Vec<Row> = match insert.source.as_ref().map(|query| &*query.body) {
            None => vec![self.assigned(&insert.assignments)],
            Some(SetExpr::Values(values)) => values
                .rows
                .iter()
                .map(|row| names.iter().cloned().zip(row.iter().map(Some)).collect())
                .collect(),
            Some(body) => {
                let selected = selected_values(body);
                vec![
                    names
                        .iter()
                        .enumerate()
                        .map(|(place, name)| (name.clone(), selected.get(place).copied()))
                        .collect(),
                ]
            }
        };
        for filter in self.filters_on_writes(index) {
            // With `IGNORE`, MySQL cuts a value to fit, and so may store another than the one that was checked.
            if insert.ignore && filter.binds_user() {
                return self.refuse_if_filtered(index, "INSERT IGNORE");
            }
            let given = || rows.iter().flatten().map(|(name, _)| &**name);
            if given().any(|name| KEY_ALIASES.contains(&name) && table.column(name).is_none()) {
                return self.refuse_if_filtered(index, "an insert that names a key by another name");
            }
            // A column's default is the owner's choice, but it cannot know the user.
            if filter.binds_user() || given().any(|name| name == filter.column.to_lowercase()) {
                self.add_check(table, &filter, &rows)?;
            }
        }
        Ok(())
    }

    /// `IS NULL` is left out, because to fail that filter is how a row is marked as deleted.
    fn filters_on_writes(&self, index: usize) -> Vec<Filter> {
        self.schema.restrictions[index]
            .filters
            .iter()
            .filter(|filter| !filter.is_null_test())
            .cloned()
            .collect()
    }

    fn column_name(&self, name: &ObjectName) -> String {
        self.schema.dialect.lower_case(&last_ident(name))
    }

    fn assigned<'e>(&self, assignments: &'e [Assignment]) -> Row<'e> {
        let of_one = |assignment: &'e Assignment| match &assignment.target {
            AssignmentTarget::ColumnName(name) => vec![(self.column_name(name), Some(&assignment.value))],
            AssignmentTarget::Tuple(names) => {
                names.iter().map(|name| (self.column_name(name), None)).collect()
            }
        };
        assignments.iter().flat_map(of_one).collect()
    }

    fn add_check(&mut self, table: &Table, filter: &Filter, rows: &[Row]) -> Result<()> {
        let dialect = self.schema.dialect;
        let filtered = format!("{}.{}", table.name, filter.column);
        let from_nothing = if dialect.is_mysql() || dialect == Dialect::Oracle { " FROM dual" } else { "" };
        let own = dialect.quote(&table.name);
        let condition = filter.sql(&own, self.user, dialect);
        let read: Vec<_> = table.columns.iter().filter(|column| filter.may_read(&column.name)).collect();
        let mut tests = BTreeSet::new();
        for row in rows {
            let mut values = Vec::new();
            for column in &read {
                let value = match literal_in(row, column, dialect) {
                    Some(literal) => literal,
                    None if column.name != filter.column => "NULL".into(),
                    None => {
                        return refuse(format!(
                            "{filtered} has a filter, so a write must give it once, as a plain value"
                        ));
                    }
                };
                let value = if dialect == Dialect::Postgres {
                    format!("CAST({value} AS {})", column.type_name)
                } else {
                    value
                };
                values.push(format!("{value} AS {}", dialect.quote(&column.name)));
            }
            if table.column(&filter.column).is_none() {
                return refuse(format!("{filtered} has a filter and is hidden, so no row can be added"));
            }
            tests.insert(format!(
                "EXISTS (SELECT 1 FROM (SELECT {}{from_nothing}) {own} WHERE {condition})",
                values.join(", ")
            ));
        }
        if tests.len() > MAX_DISTINCT_VALUES {
            return refuse(format!(
                "one write may give {filtered} at most {MAX_DISTINCT_VALUES} different values"
            ));
        }
        let sql = format!("SELECT 1{from_nothing} WHERE {}", Vec::from_iter(tests).join(" AND "));
        self.seen.row_checks.push(RowCheck { sql, column: filtered });
        Ok(())
    }
}

/// Returns the expressions of a plain `SELECT`, up to the first `*`.
fn selected_values(body: &SetExpr) -> Vec<&Expr> {
    let items = body.as_select().into_iter().flat_map(|select| &select.projection);
    let values = items.map_while(|item| match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    });
    values.collect()
}

/// Returns the row's one value for the column, if it is a literal that the column would store as it is.
fn literal_in(row: &Row, column: &Column, dialect: Dialect) -> Option<String> {
    let wanted = column.name.to_lowercase();
    let mut given = row.iter().filter(|(name, _)| *name == wanted);
    let value = without_parentheses(given.next()?.1?);
    if given.next().is_some() {
        return None;
    }
    let text = match value {
        Expr::Value(literal) => match &literal.value {
            Value::Null | Value::Boolean(_) => return Some(value.to_string()),
            Value::SingleQuotedString(_) if !column.kind.is_numeric() => return Some(value.to_string()),
            Value::SingleQuotedString(text) | Value::Number(text, _) => text.clone(),
            _ => return None,
        },
        Expr::UnaryOp { op: UnaryOperator::Minus, .. } => value.to_string(),
        _ => return None,
    };
    let is_whole = text.parse::<i64>().is_ok_and(|number| number.to_string() == text);
    match column.kind {
        ValueKind::Text => is_whole.then(|| dialect.literal(&text)),
        ValueKind::Number => text.parse::<f64>().is_ok_and(f64::is_finite).then_some(text),
        _ => is_whole.then_some(text),
    }
}
