//! In PostgreSQL, grouping by a table's key lets a query select its other columns. A subquery has no key, so where
//! one stands in for a table those columns are added to the `GROUP BY`, which changes no group.

use sqlparser::ast::{Expr, GroupByExpr, Ident, Select, SelectItem, TableFactor, TableWithJoins};

use super::tables::{Rewriter, last_ident};
use crate::Table;

fn factors<'a>(from: &'a TableWithJoins, found: &mut Vec<&'a TableFactor>) {
    for factor in from.joins.iter().map(|join| &join.relation).chain([&from.relation]) {
        match factor {
            TableFactor::NestedJoin { table_with_joins, alias: None } => factors(table_with_joins, found),
            other => found.push(other),
        }
    }
}

impl Rewriter<'_> {
    pub fn widen_group_by(&self, select: &mut Select) {
        let Select { from, projection, group_by: GroupByExpr::Expressions(groups, _), .. } = select else {
            return;
        };
        // With `ROLLUP`, `CUBE` or `GROUPING SETS`, one more column would change which rows are subtotals.
        if groups.iter().any(|group| matches!(group, Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_)))
        {
            return;
        }
        let mut tables = Vec::new();
        for from in from.iter() {
            factors(from, &mut tables);
        }
        let given = groups.clone();
        for factor in tables {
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
            let wanted =
                table.columns.iter().filter(|column| column.can_be_compared() && !is_grouped(&column.name));
            let wanted =
                wanted.filter(|column| takes_row || self.found.names.contains(&column.name.to_lowercase()));
            groups.extend(wanted.map(|column| {
                Expr::CompoundIdentifier(vec![visible_name.clone(), self.schema.dialect.ident(&column.name)])
            }));
            if self.found.lone_names.contains(&self.key(&visible_name).to_lowercase())
                && table.column(&self.key(&visible_name)).is_none()
            {
                groups.push(Expr::Identifier(visible_name));
            }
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
