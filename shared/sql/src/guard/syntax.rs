//! The syntax that is allowed. Whatever is not named here is refused, so a new version of the parser adds nothing.

use std::{collections::HashSet, ops::ControlFlow};

use sqlparser::{
    ast::{
        AccessExpr, AlterTableOperation, BinaryOperator, DescribeAlias, Expr, Ident, InTarget, ObjectName,
        ObjectType, Query, Select, SetExpr, Statement, TableAlias, TableFactor, Value, ValueWithSpan,
        VisitMut, VisitorMut,
    },
    keywords::Keyword,
    tokenizer::Token,
};

use super::{functions, parse, spelling};
use crate::{Access, Dialect, Error, Result, Schema, error::refuse};

/// The parser takes these for names in places where an engine would start a new clause.
const NEVER_NAMES: &[&str] = &["from", "into", "join", "select", "table", "union"];

/// What the inspection found in a statement. All names are in lower case.
pub struct Found {
    pub access: Access,
    pub calls_routine: bool,
    pub changes_tables: bool,
    pub names: HashSet<String>,
    /// The names that stand alone as a value, and so may mean a whole row.
    pub lone_names: HashSet<String>,
    /// Each `qualifier.field`, where the field may be `*`.
    pub fields: Vec<(String, String)>,
    pub has_natural_join: bool,
    /// Whether a join is `NATURAL` or has `USING`.
    pub merges_columns: bool,
    pub searches_text: bool,
}

struct Inspector<'a> {
    schema: &'a Schema,
    may_write: bool,
    found: Found,
    /// Each function in a `FROM`, by the name that it goes by there, with its columns.
    function_tables: Vec<(String, Vec<String>)>,
    aliases: HashSet<String>,
}

pub fn flow(step: Result<()>) -> ControlFlow<Error> {
    step.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

/// Checks the statement against the allowed syntax. It also drops optimizer hints, and gives SQLite's names the
/// quotes that cannot turn into a string.
pub fn inspect(statement: &mut Statement, schema: &Schema, may_write: bool) -> Result<Found> {
    let found = Found {
        access: Access::Read,
        calls_routine: false,
        changes_tables: false,
        names: HashSet::new(),
        lone_names: HashSet::new(),
        fields: Vec::new(),
        has_natural_join: false,
        merges_columns: false,
        searches_text: false,
    };
    let mut inspector =
        Inspector { schema, may_write, found, function_tables: Vec::new(), aliases: HashSet::new() };
    if let ControlFlow::Break(error) = statement.visit(&mut inspector) {
        return Err(error);
    }
    inspector.note_tokens(&statement.to_string())?;
    inspector.check_fields()?;
    Ok(inspector.found)
}

impl VisitorMut for Inspector<'_> {
    type Break = Error;

    fn pre_visit_statement(&mut self, statement: &mut Statement) -> ControlFlow<Error> {
        flow(self.statement(statement))
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        flow(self.query(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        select.optimizer_hints.clear();
        let is_foreign = select.top.is_some()
            || select.exclude.is_some()
            || select.prewhere.is_some()
            || select.qualify.is_some()
            || select.lateral_views.len()
                + select.cluster_by.len()
                + select.distribute_by.len()
                + select.sort_by.len()
                > 0;
        flow(match select.into {
            Some(_) => refuse("SELECT … INTO is not allowed"),
            None if is_foreign => self.refuse_syntax(select),
            None => Ok(()),
        })
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        flow(self.table_factor(factor))
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        if self.schema.dialect.is_mysql()
            && let Err(error) = spelling::finish_mysql(expr)
        {
            return ControlFlow::Break(error);
        }
        flow(self.expr(expr))
    }

    fn pre_visit_value(&mut self, value: &mut ValueWithSpan) -> ControlFlow<Error> {
        flow(match &value.value {
            Value::Placeholder(name) => {
                refuse(format!("`{name:.50}` is a parameter; write the value into the statement"))
            }
            _ => Ok(()),
        })
    }

    fn pre_visit_ident(&mut self, ident: &mut Ident) -> ControlFlow<Error> {
        let dialect = self.schema.dialect;
        if dialect == Dialect::Sqlite && ident.quote_style.is_some() {
            *ident = dialect.ident(&dialect.meaning(ident));
        }
        let name = dialect.lower_case(ident);
        if ident.quote_style.is_none() && NEVER_NAMES.contains(&&*name) {
            return flow(refuse(format!("`{ident}` is not allowed there; if it is a name, quote it")));
        }
        self.found.names.insert(name);
        ControlFlow::Continue(())
    }
}

impl Inspector<'_> {
    fn refuse_syntax<T>(&self, part: &impl std::fmt::Display) -> Result<T> {
        refuse(format!(
            "this syntax is not allowed on {}: {:.80}",
            self.schema.dialect.product(),
            part.to_string()
        ))
    }

    fn writes(&mut self, access: Access, what: &str) -> Result<()> {
        if !self.may_write || self.found.access == Access::Explain {
            return refuse(format!("only reads are allowed here, and {what} is not one"));
        }
        self.found.access = self.found.access.max(access);
        Ok(())
    }

    fn statement(&mut self, statement: &mut Statement) -> Result<()> {
        let access = match statement {
            Statement::Query(_) => return Ok(()),
            Statement::Explain { describe_alias: DescribeAlias::Explain, analyze, options, .. } => {
                let is_harmless =
                    |name: &Ident| ["format", "costs", "verbose"].contains(&&*name.value.to_lowercase());
                if *analyze || !options.iter().flatten().all(|option| is_harmless(&option.name)) {
                    return refuse("only a plain EXPLAIN is allowed: ANALYZE would run the statement");
                }
                self.found.access = Access::Explain;
                return Ok(());
            }
            Statement::Call(call) => {
                self.writes(Access::Write, "CALL")?;
                return self.function(&call.name);
            }
            Statement::Insert(_)
            | Statement::Update(_)
            | Statement::Delete(_)
            | Statement::Merge(_)
            | Statement::Truncate(_) => Some(Access::Write),
            Statement::CreateTable(_)
            | Statement::CreateView(_)
            | Statement::CreateIndex(_)
            | Statement::Drop {
                object_type: ObjectType::Table | ObjectType::View | ObjectType::Index, ..
            } => Some(Access::Define),
            Statement::AlterTable(alter) if alter.operations.iter().all(is_allowed_alteration) => {
                Some(Access::Define)
            }
            _ => None,
        };
        let text = statement.to_string();
        let verb = text.split(' ').next().unwrap_or_default();
        self.writes(access.unwrap_or(Access::Write), verb)?;
        self.found.changes_tables = true;
        if access.is_none() {
            return refuse(format!("this statement is not allowed in any mode: {text:.80}"));
        }
        Ok(())
    }

    fn query(&mut self, query: &Query) -> Result<()> {
        if query.for_clause.is_some()
            || query.settings.is_some()
            || query.format_clause.is_some()
            || !query.pipe_operators.is_empty()
        {
            return self.refuse_syntax(query);
        }
        if !query.locks.is_empty() {
            self.writes(Access::Write, "a query that locks rows")?;
        }
        // The parser's visitor does not show the table of `TABLE name`.
        let mut bodies = vec![&*query.body];
        while let Some(body) = bodies.pop() {
            match body {
                SetExpr::SetOperation { left, right, .. } => bodies.extend([&**left, &**right]),
                SetExpr::Table(_) => return refuse("TABLE name is not allowed; use SELECT * FROM name"),
                SetExpr::Select(_)
                | SetExpr::Query(_)
                | SetExpr::Values(_)
                | SetExpr::Insert(_)
                | SetExpr::Update(_)
                | SetExpr::Delete(_)
                | SetExpr::Merge(_) => {}
            }
        }
        Ok(())
    }

    fn table_factor(&mut self, factor: &TableFactor) -> Result<()> {
        let (function, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                version: None,
                json_path: None,
                with_hints,
                ..
            } if with_hints.is_empty() => {
                if alias.is_none() {
                    self.aliases.insert(self.last_name(name));
                }
                (None, alias)
            }
            TableFactor::Table { name, alias, args: Some(_), .. }
            | TableFactor::Function { name, alias, .. } => {
                self.function(name)?;
                (Some(self.last_name(name)), alias)
            }
            TableFactor::UNNEST { alias, with_offset: false, .. } => (Some("unnest".into()), alias),
            TableFactor::Derived { alias, .. }
            | TableFactor::NestedJoin { alias, .. }
            | TableFactor::JsonTable { alias, .. } => (None, alias),
            other => return self.refuse_syntax(other),
        };
        let lower = |name: &Ident| self.schema.dialect.lower_case(name);
        if let Some(function) = function {
            let name = alias.as_ref().map_or(function, |alias| lower(&alias.name));
            let columns =
                alias.iter().flat_map(|TableAlias { columns, .. }| columns).map(|column| lower(&column.name));
            self.function_tables.push((name, columns.collect()));
        }
        self.aliases.extend(alias.as_ref().map(|alias| lower(&alias.name)));
        Ok(())
    }

    fn expr(&mut self, expr: &Expr) -> Result<()> {
        let is_allowed = match expr {
            Expr::Function(function) => return self.function(&function.name),
            Expr::Identifier(name) => {
                self.found.lone_names.insert(self.schema.dialect.lower_case(name));
                true
            }
            Expr::CompoundFieldAccess { access_chain, .. } => access_chain.iter().all(|access| {
                matches!(access, AccessExpr::Subscript(_) | AccessExpr::Dot(Expr::Identifier(_)))
            }),
            Expr::MatchAgainst { .. } => {
                self.found.searches_text = true;
                true
            }
            Expr::In { target, .. } => matches!(target, InTarget::List(_) | InTarget::Subquery(_)),
            Expr::BinaryOp { op, .. }
            | Expr::AnyOp { compare_op: op, .. }
            | Expr::AllOp { compare_op: op, .. } => match op {
                BinaryOperator::Custom(sign) => ["<<=", ">>=", "-|-", "<#>", "<%", "%>"].contains(&&**sign),
                op => !matches!(op, BinaryOperator::Assignment | BinaryOperator::PGCustomBinaryOperator(_)),
            },
            Expr::Prefixed { prefix, .. } => ["_utf8", "_utf8mb4", "_binary"].contains(&&*prefix.value),
            other => only_combines(other),
        };
        if is_allowed { Ok(()) } else { self.refuse_syntax(expr) }
    }

    fn last_name(&self, name: &ObjectName) -> String {
        let last = name.0.last().and_then(|part| part.as_ident());
        last.map(|ident| self.schema.dialect.lower_case(ident)).unwrap_or_default()
    }

    fn function(&mut self, name: &ObjectName) -> Result<()> {
        let last = self.last_name(name);
        let whole = name.to_string().to_lowercase();
        let is_built_in = name.0.len() == 1
            || self.schema.dialect == Dialect::Postgres && whole == format!("pg_catalog.{last}");
        if is_built_in && functions::is_listed(&last, self.schema.dialect)
            || self.schema.functions.contains(&whole)
        {
            return Ok(());
        }
        let is_routine = self.schema.routines.iter().any(|routine| routine.name == last);
        if self.may_write && (is_routine || is_built_in && functions::SEQUENCE_FUNCTIONS.contains(&&*last)) {
            self.found.calls_routine |= is_routine;
            return self.writes(Access::Write, &format!("a call of {last}"));
        }
        refuse(format!(
            "the function {whole:.100} is not allowed; the datasource's owner can add it to `functions`"
        ))
    }

    /// Records each `a.b` and any `NATURAL` from the tokens, because the tree keeps `a.b` in many shapes.
    fn note_tokens(&mut self, text: &str) -> Result<()> {
        let tokens = parse::tokens(text, self.schema.dialect)?;
        let name = |token: &Token| match token {
            Token::Word(word) => {
                Some(self.schema.dialect.lower_case(&word.to_ident(sqlparser::tokenizer::Span::empty())))
            }
            Token::Mul => Some("*".into()),
            _ => None,
        };
        let dotted = tokens.windows(3).filter(|three| three[1].token == Token::Period);
        self.found.fields =
            dotted.filter_map(|three| name(&three[0].token).zip(name(&three[2].token))).collect();
        let has = |keyword| {
            tokens.iter().any(|token| matches!(&token.token, Token::Word(word) if word.keyword == keyword))
        };
        self.found.has_natural_join = has(Keyword::NATURAL);
        self.found.merges_columns = has(Keyword::NATURAL) || has(Keyword::USING);
        Ok(())
    }

    /// `a.b` can be a call with no parentheses: of `b(a)` in PostgreSQL, and of a package's function in Oracle.
    fn check_fields(&self) -> Result<()> {
        for (qualifier, field) in &self.found.fields {
            let is_call = match self.schema.dialect {
                Dialect::Postgres => {
                    let is_column = |columns: &[String]| {
                        columns.contains(field)
                            || ["*", "key", "value", "ordinality", qualifier].contains(&&**field)
                    };
                    let takes_row = self
                        .schema
                        .routines
                        .iter()
                        .any(|routine| routine.takes_row && routine.name == *field);
                    self.function_tables
                        .iter()
                        .any(|(name, columns)| name == qualifier && !is_column(columns))
                        || takes_row
                            && self.aliases.contains(qualifier)
                            && !self.schema.functions.contains(field)
                }
                Dialect::Oracle => {
                    let is_table = self.schema.locate(Some(qualifier), field, true).is_some();
                    let is_allowed = self.schema.functions.contains(&format!("{qualifier}.{field}"));
                    field == "nextval" || !(self.aliases.contains(qualifier) || is_table || is_allowed)
                }
                _ => false,
            };
            if is_call {
                return refuse(format!(
                    "{qualifier}.{field} may be read as a call of a function; if it is a column, give its table another alias"
                ));
            }
        }
        Ok(())
    }
}

fn is_allowed_alteration(operation: &AlterTableOperation) -> bool {
    use AlterTableOperation as Op;
    matches!(
        operation,
        Op::AddColumn { .. }
            | Op::DropColumn { .. }
            | Op::AlterColumn { .. }
            | Op::ModifyColumn { .. }
            | Op::ChangeColumn { .. }
            | Op::RenameColumn { .. }
            | Op::RenameTable { .. }
            | Op::AddConstraint { .. }
            | Op::DropConstraint { .. }
    )
}

/// Whether the expression only combines its parts, which the visitor checks in turn.
fn only_combines(expr: &Expr) -> bool {
    use Expr as E;
    matches!(
        expr,
        E::CompoundIdentifier(_)
            | E::Value(_)
            | E::TypedString(_)
            | E::Nested(_)
            | E::Tuple(_)
            | E::Array(_)
            | E::Interval(_)
            | E::IsFalse(_)
            | E::IsNotFalse(_)
            | E::IsTrue(_)
            | E::IsNotTrue(_)
            | E::IsNull(_)
            | E::IsNotNull(_)
            | E::IsUnknown(_)
            | E::IsNotUnknown(_)
            | E::IsDistinctFrom(..)
            | E::IsNotDistinctFrom(..)
            | E::IsJson { .. }
            | E::Between { .. }
            | E::Like { .. }
            | E::ILike { .. }
            | E::SimilarTo { .. }
            | E::RLike { .. }
            | E::MemberOf(_)
            | E::UnaryOp { .. }
            | E::Cast { .. }
            | E::Convert { .. }
            | E::Collate { .. }
            | E::AtTimeZone { .. }
            | E::Extract { .. }
            | E::Ceil { .. }
            | E::Floor { .. }
            | E::Position { .. }
            | E::Substring { .. }
            | E::Trim { .. }
            | E::Overlay { .. }
            | E::Case { .. }
            | E::Exists { .. }
            | E::Subquery(_)
            | E::GroupingSets(_)
            | E::Cube(_)
            | E::Rollup(_)
            | E::Wildcard(_)
            | E::QualifiedWildcard(..)
            | E::OuterJoin(_)
            | E::Prior(_)
    )
}
