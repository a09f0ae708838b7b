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
        // One more column there would change which rows are subtotals.
        if groups.iter().any(|group| matches!(group, Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_)))
        {
            return;
        }
        let mut tables = Vec::new();
        from.iter().for_each(|from| factors(from, &mut tables));
        let given = groups.clone();
        for factor in tables {
            let TableFactor::Table { name, alias, args: None, .. } = factor else { continue };
            let Some(place) = self.locate(name).ok().filter(|_| self.is_replaced(name)) else { continue };
            let (table, called) = (
                &self.schema.tables[place],
                alias.as_ref().map_or_else(|| last_ident(name), |alias| alias.name.clone()),
            );
            let is_grouped = |column: &str| {
                given
                    .iter()
                    .any(|group| self.is_column(self.meant_by(group, projection, table), &called, column))
            };
            if table.primary_key.is_empty() || !table.primary_key.iter().all(|column| is_grouped(column)) {
                continue;
            }
            let takes_row = self.found.lone_names.contains(&self.key(&called).to_lowercase())
                || projection
                    .iter()
                    .any(|item| matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..)));
            let wanted =
                table.columns.iter().filter(|column| column.can_be_compared() && !is_grouped(&column.name));
            let wanted =
                wanted.filter(|column| takes_row || self.found.names.contains(&column.name.to_lowercase()));
            groups.extend(wanted.map(|column| {
                Expr::CompoundIdentifier(vec![called.clone(), self.schema.dialect.ident(&column.name)])
            }));
            if self.found.lone_names.contains(&self.key(&called).to_lowercase())
                && table.column(&self.key(&called)).is_none()
            {
                groups.push(Expr::Identifier(called));
            }
        }
    }

    /// A number, or a name that is no column, stands for one of the selected expressions.
    fn meant_by<'e>(&self, group: &'e Expr, projection: &'e [SelectItem], table: &Table) -> &'e Expr {
        let is_meant = |(place, item): &(usize, &SelectItem)| match (group, item) {
            (Expr::Identifier(name), SelectItem::ExprWithAlias { alias, .. }) => {
                self.key(name) == self.key(alias) && table.column(&self.key(name)).is_none()
            }
            (Expr::Value(number), _) => number.to_string() == (place + 1).to_string(),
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
