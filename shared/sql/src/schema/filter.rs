//! `default_filters`: conditions that every read of a table is held to.

use sqlparser::ast::{BinaryOperator, Expr, Value};

use super::Pattern;
use crate::{Column, Dialect, ErrorKind, Result, Table, ValueKind, guard::parse, syntax_tree::for_each_expr};

/// Stands for the column until a rule is applied to one.
const COLUMN: &str = "askd_column";

/// One entry of `default_filters`.
pub struct Rule {
    pattern: Pattern,
    condition: Expr,
    binds_user: bool,
}

/// A rule, applied to one column.
#[derive(Clone, Debug, PartialEq)]
pub struct Filter {
    pub column: String,
    /// Whether the filter's rule names the table, rather than matching it by a wildcard.
    pub is_named: bool,
    kind: ValueKind,
    condition: Expr,
    binds_user: bool,
}

fn is_user(expr: &Expr) -> bool {
    matches!(expr, Expr::Value(value) if matches!(&value.value, Value::Placeholder(name) if name == ":user"))
}

fn is_column(expr: &Expr) -> bool {
    matches!(expr, Expr::Identifier(name) if name.value == COLUMN)
}

impl Rule {
    pub fn parse(key: &str, condition: &str, dialect: Dialect) -> Result<Self> {
        let invalid =
            |why: &str| ErrorKind::Misconfigured.because(format!("default_filters: `{key:.100}` {why}"));
        if condition.trim().is_empty() || condition.len() > 1000 {
            return Err(invalid("needs a condition of at most 1000 bytes, such as `IS NULL` or `= :user`"));
        }
        let mut condition =
            parse::expression(&format!("{COLUMN} {condition}"), dialect).map_err(|error| {
                invalid(&format!("needs a condition such as `IS NULL` or `= :user`: {error}"))
            })?;
        let mut binds_user = false;
        let mut binds_another = false;
        for_each_expr(&mut condition, &mut |expr| {
            binds_user |= is_user(expr);
            let is_placeholder =
                matches!(expr, Expr::Value(value) if matches!(value.value, Value::Placeholder(_)));
            binds_another |= is_placeholder && !is_user(expr);
        });
        if binds_another {
            return Err(invalid("may bind only :user"));
        }
        Ok(Self { pattern: Pattern::parse("default_filters", key)?, condition, binds_user })
    }

    pub fn must_apply(&self) -> bool {
        self.binds_user || !self.pattern.is_for_any_table()
    }

    pub fn on(&self, table: &Table, column: &Column) -> Option<Filter> {
        (self.pattern.names_column(table, column) && (self.must_apply() || self.fits(column))).then(|| {
            Filter {
                column: column.name.clone(),
                is_named: !self.pattern.is_for_any_table(),
                kind: column.kind,
                condition: self.condition.clone(),
                binds_user: self.binds_user,
            }
        })
    }

    /// Returns the filter as if the table had its column, if the rule tells users apart and could be for that table.
    pub fn assumed_on(&self, table: &Table) -> Option<Filter> {
        let column = Column { name: self.pattern.last().into(), ..Column::default() };
        self.on(table, &column).filter(Filter::binds_user)
    }

    /// Whether the column can be compared with each literal. With a subquery or a call there is no telling.
    fn fits(&self, column: &Column) -> bool {
        let mut fits = true;
        let mut is_plain = true;
        for_each_expr(&mut self.condition.clone(), &mut |expr| match expr {
            Expr::Value(value) => fits &= literal_fits(&value.value, column),
            Expr::IsTrue(_) | Expr::IsFalse(_) | Expr::IsNotTrue(_) | Expr::IsNotFalse(_) => {
                fits &= literal_fits(&Value::Boolean(true), column)
            }
            Expr::Function(_) | Expr::Interval(_) | Expr::Cast { .. } | Expr::TypedString(_) => {
                is_plain = false
            }
            _ => {}
        });
        fits || !is_plain || self.condition.to_string().contains("(SELECT ")
    }
}

pub fn literal_fits(literal: &Value, column: &Column) -> bool {
    let is_flag = column.kind == ValueKind::Boolean || column.type_name.eq_ignore_ascii_case("tinyint(1)");
    // PostgreSQL spells it so, and only there is a flag no number.
    let is_number = column.kind.is_numeric() || is_flag && column.type_name != "boolean";
    match (literal, column.kind) {
        (_, ValueKind::Untyped) | (Value::Null, _) => true,
        (Value::Number(..), _) => is_number,
        (Value::Boolean(_), _) => is_flag,
        (literal, kind) => literal.clone().into_string().is_some_and(|text| match kind {
            ValueKind::Enum => column.values.contains(&text),
            ValueKind::Uuid => is_uuid(&text),
            kind if kind.is_time() => {
                text.get(..10).is_some_and(|day| day.parse::<chrono::NaiveDate>().is_ok())
            }
            kind => kind == ValueKind::Text,
        }),
    }
}

pub fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
}

impl Filter {
    pub fn binds_user(&self) -> bool {
        self.binds_user
    }

    /// Whether the filter is `IS NULL`, the usual mark of a row that has not been deleted.
    pub fn is_null_test(&self) -> bool {
        matches!(&self.condition, Expr::IsNull(tested) if is_column(tested))
    }

    pub fn says_the_same(&self, other: &Self) -> bool {
        self.column == other.column && self.condition == other.condition
    }

    /// Whether the condition may read this column, beside its own.
    pub fn may_read(&self, column: &str) -> bool {
        self.column == column || self.condition.to_string().to_lowercase().contains(&column.to_lowercase())
    }

    /// Returns the same filter, applied to a view's column.
    pub fn moved_to(&self, column: &Column) -> Self {
        Self { column: column.name.clone(), kind: column.kind, ..self.clone() }
    }

    /// Writes the filter as SQL, in parentheses. `table` is the name that the column is reached through.
    pub fn sql(&self, table: &str, user: Option<&str>, dialect: Dialect) -> String {
        let user = match user {
            None if self.binds_user => return "(1 = 0)".into(),
            user => user.unwrap_or_default(),
        };
        // Finished SQL goes into the tree as one unquoted name, which is printed as it is.
        let raw = |sql: String| Expr::Identifier(sql.as_str().into());
        let mut condition = self.condition.clone();
        let column = format!("{table}.{}", dialect.quote(&self.column));
        for_each_expr(&mut condition, &mut |expr| {
            if let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = expr
                && let Some(other) = is_user(right).then_some(&**left).or(is_user(left).then_some(&**right))
            {
                *expr = raw(if is_column(other) {
                    equals_user(&column, self.kind, user, dialect)
                } else {
                    equals_user(&other.to_string(), ValueKind::Other, user, dialect)
                });
            }
        });
        for_each_expr(&mut condition, &mut |expr| {
            if is_user(expr) || is_column(expr) {
                *expr = raw(if is_user(expr) { dialect.literal(user) } else { column.clone() });
            }
        });
        format!("({condition})")
    }
}

/// A plain `=` is too generous for telling users apart: MySQL finds `1x` equal to 1, and `Ada ` equal to `ada`.
fn equals_user(value: &str, kind: ValueKind, user: &str, dialect: Dialect) -> String {
    let literal = dialect.literal(user);
    let text = dialect.as_text(value);
    match kind {
        ValueKind::Integer | ValueKind::Number => match user.parse::<i64>() {
            Ok(number) if number.to_string() == user => format!("({value} = {number})"),
            _ => "(1 = 0)".into(),
        },
        ValueKind::Uuid if is_uuid(user) => format!("({value} = {literal})"),
        ValueKind::Uuid => "(1 = 0)".into(),
        _ if dialect.is_mysql() => format!("({value} = {literal} AND CAST({text} AS BINARY) = {literal})"),
        ValueKind::Text if dialect == Dialect::Sqlite => format!("({value} = {literal} COLLATE BINARY)"),
        _ if dialect == Dialect::Sqlite => format!("({text} = {literal} COLLATE BINARY)"),
        _ => format!("({text} = {literal})"),
    }
}
