//! Points each table in a statement at what may be seen of it.
//!
//! Every real table gets its schema in front, and every CTE a name of our own. So where this code and the
//! engine disagree about which of the two a name means, the statement fails, and reads nothing that it should not.

use std::{collections::BTreeSet, ops::ControlFlow};

use sqlparser::{
    ast::{
        Expr, Ident, ObjectName, Query, Select, SelectItem, SelectItemQualifiedWildcardKind, SetExpr,
        Statement, TableAlias, TableFactor, VisitMut, VisitorMut, With,
    },
    parser::Parser,
};

use super::{
    parse,
    syntax::{Found, flow},
};
use crate::{Dialect, Error, Result, Schema, error::refuse};

const MAX_REPLACED_COLUMNS: usize = 5000;

/// What the rewriting came across.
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
    replaced_columns: usize,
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
        replaced_columns: 0,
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
        for item in &mut select.projection {
            if let SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), _) = item
                && self.is_replaced(name)
                && name.0.len() == 2
            {
                name.0.remove(0);
            }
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
            && self.is_replaced(&vec![schema.clone(), table.clone()].into())
        {
            parts.remove(0);
        }
        ControlFlow::Continue(())
    }
}

fn alias(name: Ident, dialect: Dialect) -> TableAlias {
    // Oracle takes no `AS` before a table's alias.
    TableAlias { explicit: dialect != Dialect::Oracle, name, columns: Vec::new(), at: None }
}

pub fn last_ident(name: &ObjectName) -> Ident {
    name.0.last().and_then(|part| part.as_ident()).cloned().unwrap_or_else(|| Ident::new("_"))
}

impl Rewriter<'_> {
    pub fn key(&self, name: &Ident) -> String {
        let dialect = self.schema.dialect;
        if dialect.ignores_case() { dialect.lower_case(name) } else { dialect.meaning(name) }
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

    pub fn is_replaced(&self, name: &ObjectName) -> bool {
        self.cte(name).is_none()
            && self.locate(name).is_ok_and(|place| self.schema.restrictions[place].applies())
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
            given_alias.get_or_insert(alias(written, dialect));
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
            given_alias.get_or_insert(alias(written, dialect));
        }
        if !restriction.applies() {
            return Ok(());
        }

        self.replaced_columns += table.columns.len();
        if self.replaced_columns > MAX_REPLACED_COLUMNS {
            return refuse("the statement names tables with hidden columns or filters too many times");
        }
        // Qualified, so that a column which has been dropped cannot be taken from an outer query.
        let own = dialect.quote(&table.name);
        let columns: Vec<_> =
            table.columns.iter().map(|column| format!("{own}.{}", dialect.quote(&column.name))).collect();
        let mut sql = format!("SELECT {} FROM {own}", columns.join(", "));
        if let Some(filter) = self.filter(place, &own) {
            let is_fenced = self.fences || restriction.filters.iter().any(|filter| filter.binds_user());
            if is_fenced && self.found.searches_text {
                return refuse(format!(
                    "MATCH … AGAINST cannot see through the filter on {}; use LIKE",
                    table.name
                ));
            }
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
}
