//! In PostgreSQL, grouping by a table's key lets a query select its other columns. A subquery has no key, so where
//! one stands in for a table those columns are added to the `GROUP BY`, which changes no group.

use sqlparser::ast::{
    Expr, GroupByExpr, Ident, Select, SelectItem, SelectItemQualifiedWildcardKind, TableFactor,
    TableWithJoins,
};
use sqlparser::parser::Parser;

use super::{
    parse,
    tables::{Rewriter, last_ident},
};
use crate::{Column, Result, Table, syntax_tree::for_each_expr};

fn factors<'a>(from: &'a TableWithJoins, found: &mut Vec<&'a TableFactor>) {
    for factor in from.joins.iter().map(|join| &join.relation).chain([&from.relation]) {
        match factor {
            TableFactor::NestedJoin { table_with_joins, alias: None } => factors(table_with_joins, found),
            other => found.push(other),
        }
    }
}

fn sets_of(group: &Expr) -> &[Vec<Expr>] {
    match group {
        Expr::Rollup(sets) | Expr::Cube(sets) | Expr::GroupingSets(sets) => sets,
        _ => &[],
    }
}

impl Rewriter<'_> {
    /// A key inside `ROLLUP`, `CUBE` or `GROUPING SETS` does not count, since subtotals span its values.
    pub fn widen_group_by(&self, select: &mut Select) -> Result<()> {
        let Select { from, projection, having, group_by: GroupByExpr::Expressions(groups, _), .. } = select
        else {
            return Ok(());
        };
        let mut tables = Vec::new();
        for from in from.iter() {
            factors(from, &mut tables);
        }
        let given = groups.clone();

        for &factor in &tables {
            let TableFactor::Table { name, alias, args: None, .. } = factor else { continue };
            let Ok(index) = self.locate(name) else { continue };
            if !self.is_replaced(name) {
                continue;
            }
            let table = &self.schema.tables[index];
            let visible_name = alias.as_ref().map_or_else(|| last_ident(name), |alias| alias.name.clone());
            let is_grouped = |column: &str| {
                given.iter().any(|group| {
                    self.is_column(self.meant_by(group, projection, table), &visible_name, column)
                })
            };
            if table.primary_key.is_empty() || !table.primary_key.iter().all(|column| is_grouped(column)) {
                continue;
            }
            let takes_row = self.found.lone_names.contains(&self.key(&visible_name).to_lowercase())
                || projection
                    .iter()
                    .any(|item| matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..)));
            // Such a column is null in its subtotals, which it would not be if it were in every group.
            let is_subtotalled = |column: &str| {
                let mut members = given.iter().flat_map(sets_of).flatten();
                members.any(|member| {
                    self.is_column(self.meant_by(member, projection, table), &visible_name, column)
                })
            };
            let is_wanted = |column: &&Column| {
                !is_grouped(&column.name)
                    && !is_subtotalled(&column.name)
                    && (takes_row || self.found.names.contains(&column.name.to_lowercase()))
            };
            let (plain, others): (Vec<_>, Vec<_>) =
                table.columns.iter().filter(is_wanted).partition(|column| column.can_be_compared());
            groups.extend(plain.into_iter().map(|column| self.column_of(&visible_name, column)));
            if !others.is_empty() {
                self.spell_out_stars(projection, &tables, &visible_name, table);
            }
            // A type with no `=` is grouped by its text, and turned back wherever it is used.
            for column in others {
                let text = self.schema.dialect.as_text(&self.column_of(&visible_name, column).to_string());
                let parse = |sql: &str| parse::own(sql, self.schema.dialect, Parser::parse_expr);
                let restored = parse(&format!("CAST({text} AS {})", column.type_name))?;
                groups.push(parse(&text)?);
                let selected = projection.iter_mut().filter_map(|item| match item {
                    SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
                    _ => None,
                });
                for root in selected.chain(having.as_mut()) {
                    for_each_expr(root, &mut |expr| {
                        if self.is_column(expr, &visible_name, &column.name) {
                            *expr = restored.clone();
                        }
                    });
                }
            }
            if self.found.lone_names.contains(&self.key(&visible_name).to_lowercase())
                && table.column(&self.key(&visible_name)).is_none()
            {
                groups.push(Expr::Identifier(visible_name));
            }
        }
        Ok(())
    }

    fn column_of(&self, table: &Ident, column: &Column) -> Expr {
        Expr::CompoundIdentifier(vec![table.clone(), self.schema.dialect.ident(&column.name)])
    }

    /// Replaces `table.*` by its columns, and `*` likewise if the table stands alone.
    fn spell_out_stars(
        &self,
        projection: &mut Vec<SelectItem>,
        from: &[&TableFactor],
        name: &Ident,
        table: &Table,
    ) {
        let is_its_star = |item: &SelectItem| match item {
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(of), _) => {
                self.key(&last_ident(of)) == self.key(name)
            }
            other => matches!(other, SelectItem::Wildcard(_)) && from.len() == 1,
        };
        if let Some(place) = projection.iter().position(is_its_star) {
            let columns =
                table.columns.iter().map(|column| SelectItem::UnnamedExpr(self.column_of(name, column)));
            projection.splice(place..=place, columns);
        }
    }

    /// A number, or a name that is no column, stands for one of the selected expressions.
    fn meant_by<'e>(&self, group: &'e Expr, projection: &'e [SelectItem], table: &Table) -> &'e Expr {
        let is_meant = |(index, item): &(usize, &SelectItem)| match (group, item) {
            (Expr::Identifier(name), SelectItem::ExprWithAlias { alias, .. }) => {
                self.key(name) == self.key(alias) && table.column(&self.key(name)).is_none()
            }
            (Expr::Value(number), _) => number.to_string() == (index + 1).to_string(),
            _ => false,
        };
        match projection.iter().enumerate().find(is_meant) {
            Some((_, SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. })) => expr,
            _ => group,
        }
    }

    fn is_column(&self, expr: &Expr, table: &Ident, column: &str) -> bool {
        match expr {
            Expr::Identifier(name) => self.key(name) == column,
            Expr::CompoundIdentifier(parts) => {
                matches!(&parts[..], [.., of, name] if self.key(of) == self.key(table) && self.key(name) == column)
            }
            _ => false,
        }
    }
}
