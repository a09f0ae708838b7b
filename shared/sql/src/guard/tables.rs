//! Points each table in a statement at what may be seen of it.
//!
//! Every real table gets its schema in front, and every CTE a name of our own. So where this code and the
//! engine disagree about which of the two a name means, the statement fails, and reads nothing that it should not.

use std::{collections::BTreeSet, ops::ControlFlow};

use sqlparser::{
    ast::{
        Expr, GroupByExpr, Ident, ObjectName, Query, Select, SelectItem, SetExpr, Statement, TableAlias,
        TableFactor, VisitMut, VisitorMut, With,
    },
    parser::Parser,
};

use super::{
    parse,
    syntax::{Found, flow},
};
use crate::{Dialect, Error, Result, Schema, ValueKind};

#[derive(Default)]
pub struct Seen {
    pub tables: BTreeSet<usize>,
    /// A filter went in with no fence.
    pub has_open_filter: bool,
    pub has_filtered_target: bool,
}

pub struct Rewriter<'a> {
    pub schema: &'a Schema,
    pub found: &'a Found,
    pub user: Option<&'a str>,
    fences: bool,
    pub seen: Seen,
    /// The CTEs in sight, innermost last: what each was called, and what it is called now.
    ctes: Vec<(String, Ident)>,
    ctes_named: usize,
    /// For each query being visited: its `WITH`, and how many CTEs were in sight before it.
    queries: Vec<(Option<With>, usize)>,
    /// Where the tables that are written to are in memory. They cannot be replaced.
    pub targets: Vec<*const TableFactor>,
    /// For each statement being visited: the filter on the rows that it writes.
    pub target_filters: Vec<Option<Expr>>,
}

/// `fences` puts a fence behind every filter. One that binds the user always has one.
pub fn rewrite(
    statement: &mut Statement,
    schema: &Schema,
    found: &Found,
    user: Option<&str>,
    fences: bool,
) -> Result<Seen> {
    let mut rewriter = Rewriter {
        schema,
        found,
        user,
        fences,
        seen: Seen::default(),
        ctes: Vec::new(),
        ctes_named: 0,
        queries: Vec::new(),
        targets: Vec::new(),
        target_filters: Vec::new(),
    };
    statement.visit(&mut rewriter).break_value().map_or(Ok(rewriter.seen), Err)
}

impl VisitorMut for Rewriter<'_> {
    type Break = Error;

    fn pre_visit_statement(&mut self, statement: &mut Statement) -> ControlFlow<Error> {
        flow(self.enter_statement(statement))
    }

    fn post_visit_statement(&mut self, statement: &mut Statement) -> ControlFlow<Error> {
        self.leave_statement(statement);
        ControlFlow::Continue(())
    }

    /// The `WITH` is taken out and visited by hand, since each of its parts sees different names.
    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        let (mut with, outer) = (query.with.take(), self.ctes.len());
        if let Some(with) = &mut with {
            if with.recursive || matches!(self.schema.dialect, Dialect::Sqlite | Dialect::Oracle) {
                with.cte_tables.iter_mut().for_each(|cte| self.rename(&mut cte.alias));
                with.cte_tables.iter_mut().try_for_each(|cte| cte.query.visit(self))?;
            } else {
                for cte in &mut with.cte_tables {
                    cte.query.visit(self)?;
                    self.rename(&mut cte.alias);
                }
            }
        }
        self.queries.push((with, outer));
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        let (with, outer) = self.queries.pop().unwrap_or_default();
        query.with = with;
        self.ctes.truncate(outer);
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        if self.schema.dialect == Dialect::Postgres {
            self.widen_group_by(select);
        }
        ControlFlow::Continue(())
    }

    /// Afterwards and not before, so that what is put in is not visited in turn.
    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        flow(if self.targets.contains(&std::ptr::from_ref(factor)) { Ok(()) } else { self.replace(factor) })
    }

    /// A subquery has no schema, so `schema.table.column` loses its first part.
    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        if let Expr::CompoundIdentifier(parts) = expr
            && let [schema, table, _] = &parts[..]
            && let Ok(place) = self.locate(&vec![schema.clone(), table.clone()].into())
            && self.schema.restrictions[place].applies()
        {
            parts.remove(0);
        }
        ControlFlow::Continue(())
    }
}

pub fn alias(name: Ident) -> TableAlias {
    // Oracle takes no `AS` before a table's alias.
    TableAlias { explicit: false, name, columns: Vec::new(), at: None }
}

pub fn last_ident(name: &ObjectName) -> Ident {
    name.0.last().and_then(|part| part.as_ident()).cloned().unwrap_or_else(|| Ident::new("_"))
}

impl Rewriter<'_> {
    fn key(&self, name: &Ident) -> String {
        let dialect = self.schema.dialect;
        if dialect.ignores_case() { dialect.meaning(name).to_lowercase() } else { dialect.meaning(name) }
    }

    fn rename(&mut self, cte: &mut TableAlias) {
        self.ctes_named += 1;
        let own = Ident::new(format!("askd_cte_{}", self.ctes_named));
        self.ctes.push((self.key(&cte.name), own.clone()));
        cte.name = own;
    }

    fn cte(&self, name: &ObjectName) -> Option<Ident> {
        let key = self.key(&last_ident(name));
        self.ctes.iter().rfind(|(known, _)| name.0.len() == 1 && *known == key).map(|(_, own)| own.clone())
    }

    pub fn locate(&self, name: &ObjectName) -> Result<usize> {
        let dialect = self.schema.dialect;
        let parts: Vec<_> =
            name.0.iter().map(|part| part.as_ident().map(|ident| dialect.meaning(ident))).collect();
        let found = match &parts[..] {
            [Some(table)] => self.schema.locate(None, table, dialect.ignores_case()),
            [Some(schema), Some(table)] => self.schema.locate(Some(schema), table, dialect.ignores_case()),
            _ => None,
        };
        found.ok_or_else(|| {
            self.schema.unknown_table(&parts.into_iter().flatten().collect::<Vec<_>>().join("."))
        })
    }

    /// Puts the table's schema in front of its name, and gives its place.
    pub fn qualify(&mut self, name: &mut ObjectName) -> Result<usize> {
        let place = self.locate(name)?;
        let (table, dialect) = (&self.schema.tables[place], self.schema.dialect);
        *name = vec![dialect.ident(&table.schema), dialect.ident(&table.name)].into();
        self.seen.tables.insert(place);
        Ok(place)
    }

    /// All of the table's filters, on the rows that `table` names.
    pub fn filter(&self, place: usize, table: &str) -> Option<String> {
        let filters = self.schema.restrictions[place].filters.iter();
        filters
            .map(|filter| filter.sql(table, self.user, self.schema.dialect))
            .reduce(|all, next| format!("{all} AND {next}"))
    }

    fn replace(&mut self, factor: &mut TableFactor) -> Result<()> {
        let TableFactor::Table { name, alias: given_alias, args: None, .. } = factor else { return Ok(()) };
        let (written, dialect) = (last_ident(name), self.schema.dialect);
        if let Some(own) = self.cte(name) {
            given_alias.get_or_insert(alias(written));
            *name = vec![own].into();
            return Ok(());
        }
        if (dialect.is_mysql() || dialect == Dialect::Oracle) && name.to_string().eq_ignore_ascii_case("dual")
        {
            return Ok(());
        }
        let place = self.qualify(name)?;
        let (table, restriction) = (&self.schema.tables[place], &self.schema.restrictions[place]);
        if dialect.meaning(&written) != table.name || restriction.applies() {
            given_alias.get_or_insert(alias(written));
        }
        if !restriction.applies() {
            return Ok(());
        }

        // Qualified, so that a column which has been dropped cannot be taken from an outer query.
        let own = dialect.quote(&table.name);
        let columns: Vec<_> =
            table.columns.iter().map(|column| format!("{own}.{}", dialect.quote(&column.name))).collect();
        let mut sql = format!("SELECT {} FROM {own}", columns.join(", "));
        if let Some(filter) = self.filter(place, &own) {
            let is_fenced = self.fences || restriction.filters.iter().any(|filter| filter.binds_user());
            self.seen.has_open_filter |= !is_fenced;
            sql += &format!(" WHERE {filter} {}", if is_fenced { dialect.fence() } else { "" });
        }
        let (mut subquery, alias) = (parse::own(&sql, dialect, Parser::parse_query)?, given_alias.take());
        if let SetExpr::Select(select) = &mut *subquery.body {
            select.from[0].relation = factor.clone();
        }
        *factor = TableFactor::Derived { lateral: false, subquery, alias, sample: None };
        Ok(())
    }

    /// Grouping by a table's key lets a query select its other columns, but a subquery has no key.
    /// So those columns are added, which changes no group.
    fn widen_group_by(&self, select: &mut Select) {
        let Select { from, projection, group_by: GroupByExpr::Expressions(groups, _), .. } = select else {
            return;
        };
        let dialect = self.schema.dialect;
        let by_number =
            |group: &Expr| match projection.get(group.to_string().parse::<usize>().ok()?.checked_sub(1)?)? {
                SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr.clone()),
                _ => None,
            };
        let grouped: Vec<_> =
            groups.iter().map(|group| by_number(group).unwrap_or_else(|| group.clone())).collect();
        let has_star = projection
            .iter()
            .any(|item| matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..)));
        for factor in
            from.iter().flat_map(|from| from.joins.iter().map(|join| &join.relation).chain([&from.relation]))
        {
            let TableFactor::Table { name, alias, args: None, .. } = factor else { continue };
            let Some(place) = self
                .locate(name)
                .ok()
                .filter(|&place| self.cte(name).is_none() && self.schema.restrictions[place].applies())
            else {
                continue;
            };
            let (table, called) = (
                &self.schema.tables[place],
                alias.as_ref().map_or_else(|| last_ident(name), |alias| alias.name.clone()),
            );
            let is_grouped = |column: &String| {
                grouped.iter().any(|group| match group {
                    Expr::Identifier(name) => self.key(name) == *column,
                    Expr::CompoundIdentifier(parts) => {
                        parts.iter().map(|part| self.key(part)).eq([self.key(&called), column.clone()])
                    }
                    _ => false,
                })
            };
            if !table.primary_key.is_empty() && table.primary_key.iter().all(is_grouped) {
                let wanted = table.columns.iter().filter(|column| {
                    let can_be_grouped = column.kind != ValueKind::Other
                        || !["json", "xml", "point"].contains(&&*column.type_name);
                    can_be_grouped
                        && !is_grouped(&column.name)
                        && (has_star || self.found.names.contains(&column.name.to_lowercase()))
                });
                groups.extend(wanted.map(|column| {
                    Expr::CompoundIdentifier(vec![called.clone(), dialect.ident(&column.name)])
                }));
            }
        }
    }
}
