//! A fence keeps a query's conditions away from filtered rows, and so also from the table's indexes. A comparison of a
//! stored column with a literal of its type can neither fail nor reveal anything, so a copy of it goes inside the fence.

use sqlparser::ast::{
    BinaryOperator, Expr, Ident, InTarget, JoinConstraint, JoinOperator, Select, TableFactor, TableWithJoins,
    UnaryOperator,
};

use super::tables::{Rewriter, last_ident};
use crate::{
    Column, Table, ValueKind,
    schema::literal_fits,
    syntax_tree::{conjuncts, without_parentheses},
};

/// This bounds how much longer the statement can get.
const MAX_COMPARISONS: usize = 20;

/// A table in the `FROM`, and the name that it goes by there.
struct Source {
    address: *const TableFactor,
    name: String,
    index: usize,
}

#[derive(Default)]
struct From<'a> {
    factors: Vec<&'a TableFactor>,
    /// The conditions of its inner joins.
    conditions: Vec<&'a Expr>,
    /// With a right or a full join, a bare name can stand for either side's column.
    keeps_right_side: bool,
}

impl<'a> From<'a> {
    fn add(&mut self, from: &'a TableWithJoins, is_outermost: bool) {
        for join in &from.joins {
            match &join.join_operator {
                JoinOperator::Join(JoinConstraint::On(condition))
                | JoinOperator::Inner(JoinConstraint::On(condition))
                    if is_outermost =>
                {
                    self.conditions.push(condition)
                }
                JoinOperator::Right(_) | JoinOperator::RightOuter(_) | JoinOperator::FullOuter(_) => {
                    self.keeps_right_side = true
                }
                _ => {}
            }
        }
        for factor in from.joins.iter().map(|join| &join.relation).chain([&from.relation]) {
            match factor {
                TableFactor::NestedJoin { table_with_joins, alias: None } => {
                    self.add(table_with_joins, false)
                }
                other => self.factors.push(other),
            }
        }
    }
}

impl<'a> Rewriter<'a> {
    /// Each condition stays where it was too, and is false for a null. So the copy changes no result, even in an outer join.
    pub fn find_narrowings(&mut self, select: &Select) {
        let mut from = From::default();
        select.from.iter().for_each(|part| from.add(part, true));
        if from.keeps_right_side {
            return;
        }
        let sources: Vec<_> = from.factors.iter().filter_map(|factor| self.source(factor)).collect();
        let parts: Vec<_> = select.selection.iter().chain(from.conditions).flat_map(conjuncts).collect();
        let column = |expr: &Expr| self.stored_column(expr, &sources);
        let equal: Vec<_> = parts
            .iter()
            .filter_map(|part| match part {
                Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => column(left).zip(column(right)),
                _ => None,
            })
            .filter(|((_, a), (_, b))| {
                a.kind == b.kind && matches!(a.kind, ValueKind::Integer | ValueKind::Uuid)
            })
            .flat_map(|(a, b)| [(a, b), (b, a)])
            .collect();

        let mut found = Vec::new();
        for Comparison { tested, literals, rest } in
            parts.iter().filter_map(|part| comparison(part)).take(MAX_COMPARISONS)
        {
            let Some(own) =
                column(tested).filter(|(_, column)| literals.iter().all(|literal| fits(literal, column)))
            else {
                continue;
            };
            let joined =
                equal.iter().filter(|((source, column), _)| *source == own.0 && column.name == own.1.name);
            for (source, column) in joined.map(|(_, other)| *other).take(MAX_COMPARISONS).chain([own]) {
                let Source { address, index, .. } = sources[source];
                let [table, column] = [&self.schema.tables[index].name, &column.name]
                    .map(|name| self.schema.dialect.quote(name));
                if !self.schema.restrictions[index].filters.is_empty() {
                    found.push((address, format!("{table}.{column} {rest}")));
                }
            }
        }
        self.narrowings.extend(found);
    }

    fn source(&self, factor: &TableFactor) -> Option<Source> {
        let TableFactor::Table { name, alias, args: None, .. } = factor else { return None };
        if self.cte(name).is_some() || alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()) {
            return None;
        }
        let visible_name = alias.as_ref().map_or_else(|| last_ident(name), |alias| alias.name.clone());
        Some(Source {
            address: std::ptr::from_ref(factor),
            name: self.key(&visible_name),
            index: self.locate(name).ok()?,
        })
    }

    /// Returns the place in `sources` and the column that `expr` is. A view's column or a generated one does not
    /// count, since working it out could fail on a row that is filtered out.
    fn stored_column(&self, expr: &Expr, sources: &[Source]) -> Option<(usize, &'a Column)> {
        let (table, name): (Option<&Ident>, _) = match without_parentheses(expr) {
            Expr::Identifier(name) => (None, name),
            Expr::CompoundIdentifier(parts) if parts.len() == 2 => (Some(&parts[0]), &parts[1]),
            _ => return None,
        };
        let schema = self.schema;
        let is_named = |column: &&Column| {
            column.name == self.key(name)
                || schema.dialect.ignores_case() && column.name.to_lowercase() == self.key(name)
        };
        let meant = sources
            .iter()
            .enumerate()
            .filter(|(_, source)| table.is_none_or(|table| self.key(table) == source.name));
        let mut found = meant.filter_map(|(place, source)| {
            Some((place, schema.tables[source.index].columns.iter().find(is_named)?))
        });
        let (place, column) = found.next()?;
        let table: &Table = &schema.tables[sources[place].index];
        // A bare name could also be a column of a subquery, which `USING` has merged with this one.
        let is_certain = found.next().is_none()
            && (matches!(without_parentheses(expr), Expr::CompoundIdentifier(_))
                || !self.found.merges_columns);
        (is_certain && !table.is_derived() && !table.is_generated(&column.name)).then_some((place, column))
    }
}

struct Comparison<'e> {
    tested: &'e Expr,
    literals: Vec<&'e Expr>,
    /// The SQL that follows the tested column.
    rest: String,
}

fn comparison(part: &Expr) -> Option<Comparison<'_>> {
    use BinaryOperator as Op;
    let (tested, literals, rest) = match part {
        Expr::BinaryOp { left, op: Op::Eq, right } if matches!(**left, Expr::Value(_)) => {
            (right, vec![&**left], format!("= {left}"))
        }
        Expr::BinaryOp { left, op: op @ (Op::Eq | Op::Lt | Op::LtEq | Op::Gt | Op::GtEq), right } => {
            (left, vec![&**right], format!("{op} {right}"))
        }
        Expr::Between { expr, negated: false, low, high } => {
            (expr, vec![&**low, &**high], format!("BETWEEN {low} AND {high}"))
        }
        Expr::In { expr, target: InTarget::List(list), negated: false, .. } => {
            let items: Vec<_> = list.iter().map(ToString::to_string).collect();
            (expr, list.iter().collect(), format!("IN ({})", items.join(", ")))
        }
        _ => return None,
    };
    Some(Comparison { tested, literals, rest })
}

fn fits(literal: &Expr, column: &Column) -> bool {
    match literal {
        Expr::Value(value) => literal_fits(&value.value, column),
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => column.kind.is_numeric() && fits(expr, column),
        Expr::TypedString(typed) => column.kind.is_time() && literal_fits(&typed.value.value, column),
        _ => false,
    }
}
