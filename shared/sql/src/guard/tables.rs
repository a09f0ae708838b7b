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
    written_rows::RowCheck,
};
use crate::{Dialect, Error, Result, Schema, error::refuse};

const MAX_REPLACED_COLUMNS: usize = 5000;

/// What the rewriter came across in a statement.
#[derive(Default)]
pub struct Seen {
    pub tables: BTreeSet<usize>,
    /// Whether a filter was added without an optimizer fence.
    pub has_open_filter: bool,
    pub has_filtered_target: bool,
    pub row_checks: Vec<RowCheck>,
}

pub struct Rewriter<'a> {
    pub schema: &'a Schema,
    pub found: &'a Found,
    pub user: Option<&'a str>,
    fences: bool,
    pub seen: Seen,
    /// The CTEs in scope, innermost last, each with its original name and its new one.
    ctes: Vec<(String, Ident)>,
    ctes_named: usize,
    replaced_columns: usize,
    /// Each query being visited has its `WITH` here, and how many CTEs were in scope before it.
    queries: Vec<(Option<With>, usize)>,
    /// The addresses of the nodes for the tables that are written to, which cannot be replaced by subqueries.
    pub targets: Vec<*const TableFactor>,
    /// Each statement being visited has the filter on the rows that it writes here.
    pub target_filters: Vec<Option<Expr>>,
    /// The conditions that can be tried inside the subquery which replaces the table at each of these addresses.
    pub narrowings: Vec<(*const TableFactor, String)>,
}

/// Rewrites the statement's tables. `fences` puts an optimizer fence behind every filter. A filter that binds
/// the user always has one.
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
        narrowings: Vec::new(),
    };
    match statement.visit(&mut rewriter) {
        ControlFlow::Continue(()) => Ok(rewriter.seen),
        ControlFlow::Break(error) => Err(error),
    }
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
        let mut with = query.with.take();
        let outer = self.ctes.len();
        if let Some(with) = &mut with {
            if with.recursive || matches!(self.schema.dialect, Dialect::Sqlite | Dialect::Oracle) {
                for cte in &mut with.cte_tables {
                    self.rename(&mut cte.alias);
                }
                for cte in &mut with.cte_tables {
                    cte.query.visit(self)?;
                }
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
            flow(self.widen_group_by(select))?;
        }
        self.find_narrowings(select);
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

    /// A table is replaced after its visit, so that the subquery which replaces it is not visited in turn.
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

    pub fn cte(&self, name: &ObjectName) -> Option<Ident> {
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
            && self.locate(name).is_ok_and(|index| self.schema.restrictions[index].applies())
    }

    /// Puts the table's schema in front of its name, and returns its index.
    pub fn qualify(&mut self, name: &mut ObjectName) -> Result<usize> {
        let index = self.locate(name)?;
        let table = &self.schema.tables[index];
        let dialect = self.schema.dialect;
        *name = vec![dialect.ident(&table.schema), dialect.ident(&table.name)].into();
        self.seen.tables.insert(index);
        Ok(index)
    }

    /// Returns all of the table's filters as one condition on the rows that `table` names.
    pub fn filter(&self, index: usize, table: &str) -> Option<String> {
        let filters = self.schema.restrictions[index].filters.iter();
        filters
            .map(|filter| filter.sql(table, self.user, self.schema.dialect))
            .reduce(|all, next| format!("{all} AND {next}"))
    }

    fn replace(&mut self, factor: &mut TableFactor) -> Result<()> {
        let address = std::ptr::from_ref(factor);
        let TableFactor::Table { name, alias: given_alias, args: None, .. } = factor else { return Ok(()) };
        let written = last_ident(name);
        let dialect = self.schema.dialect;
        if let Some(own) = self.cte(name) {
            given_alias.get_or_insert(alias(written, dialect));
            *name = vec![own].into();
            return Ok(());
        }
        if (dialect.is_mysql() || dialect == Dialect::Oracle) && name.to_string().eq_ignore_ascii_case("dual")
        {
            return Ok(());
        }
        let index = self.qualify(name)?;
        let table = &self.schema.tables[index];
        let restriction = &self.schema.restrictions[index];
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
        // The columns are qualified, so that one which has been dropped cannot be taken from an outer query.
        let own = dialect.quote(&table.name);
        let columns: Vec<_> =
            table.columns.iter().map(|column| format!("{own}.{}", dialect.quote(&column.name))).collect();
        let mut sql = format!("SELECT {} FROM {own}", columns.join(", "));
        if let Some(mut filter) = self.filter(index, &own) {
            for (_, condition) in self.narrowings.extract_if(.., |(of, _)| *of == address) {
                filter += &format!(" AND {condition}");
            }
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
        let mut subquery = parse::own(&sql, dialect, Parser::parse_query)?;
        let alias = given_alias.take();
        if let SetExpr::Select(select) = &mut *subquery.body {
            select.from[0].relation = factor.clone();
        }
        *factor = TableFactor::Derived { lateral: false, subquery, alias, sample: None };
        Ok(())
    }
}
