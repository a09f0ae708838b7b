//! What one expression reads.

use std::ops::ControlFlow;

use sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident,
    InTarget, ObjectName, Query, Visit, Visitor,
};

use super::{
    Duty, Result, Stop,
    scope::{Tracer, Value},
    untraced,
};
use crate::{
    ValueKind,
    guard::last_ident,
    syntax_tree::{conjuncts, without_parentheses},
};

/// Only MySQL and SQLite let a plain column stand beside an aggregate with no `GROUP BY`, so these are theirs.
const AGGREGATES: &str = "count sum avg min max total group_concat string_agg bit_and bit_or bit_xor std stddev stddev_pop
    stddev_samp variance var_pop var_samp json_arrayagg json_objectagg json_group_array json_group_object jsonb_group_array
    jsonb_group_object median percentile percentile_cont percentile_disc st_collect";

struct Reader<'t, 'a> {
    tracer: &'t mut Tracer<'a>,
    taint: Option<String>,
    /// These are the duties of its subqueries that nothing carries.
    lost: Vec<Duty>,
    /// The parser's walk goes on into subqueries, which are traced by themselves. This counts how deep it is in them.
    depth: usize,
    /// The parts of a name that has been read as a whole.
    done: Vec<*const Expr>,
    /// `EXISTS` does not read the columns of the subquery that follows.
    ignores_columns: bool,
    /// For each aggregate that the walk is within, how many fields had been read before it.
    aggregates: Vec<usize>,
}

impl Tracer<'_> {
    fn walk(&mut self, node: &impl Visit) -> Result<(Option<String>, Vec<Duty>)> {
        let mut reader = Reader {
            tracer: self,
            taint: None,
            lost: Vec::new(),
            depth: 0,
            done: Vec::new(),
            ignores_columns: false,
            aggregates: Vec::new(),
        };
        match node.visit(&mut reader) {
            ControlFlow::Break(stop) => Err(stop),
            ControlFlow::Continue(()) => Ok((reader.taint, reader.lost)),
        }
    }

    /// Returns something hidden that goes into the node's value.
    pub fn taint_of(&mut self, node: &impl Visit) -> Result<Option<String>> {
        let (taint, lost) = self.walk(node)?;
        Ok(taint
            .or_else(|| lost.first().map(|duty| format!("rows of {} that its filter keeps out", duty.table))))
    }

    pub fn value(&mut self, expr: &Expr) -> Result<Value> {
        Ok(Value { taint: self.taint_of(expr)?, field: self.field(expr)? })
    }

    /// Returns the field that the expression is, if it is nothing more.
    pub fn field(&mut self, expr: &Expr) -> Result<Option<usize>> {
        Ok(match without_parentheses(expr) {
            Expr::Identifier(name) => self.look_up(std::slice::from_ref(name))?.field,
            Expr::CompoundIdentifier(parts) => self.look_up(parts)?.field,
            _ => None,
        })
    }

    /// Takes in a part of the query that decides which rows there are, or their order.
    pub fn choose_rows_by(&mut self, node: &impl Visit) -> Result<()> {
        let (taint, lost) = self.walk(node)?;
        self.note_choice(taint);
        self.level().duties.extend(lost);
        Ok(())
    }

    pub fn note_choice(&mut self, taint: Option<String>) {
        self.chooses_rows_by = self.chooses_rows_by.take().or(taint);
    }

    /// Returns the pairs of fields that are equal in every row that meets the condition.
    pub fn equalities(&mut self, condition: &Expr) -> Result<Vec<(usize, usize)>> {
        let mut pairs = Vec::new();
        for part in conjuncts(condition) {
            if let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = part {
                pairs.extend(self.field(left)?.zip(self.field(right)?));
            }
        }
        Ok(pairs)
    }

    /// Makes each field that equals a carrier a carrier too, for the current level's duties in `range`.
    pub fn spread(&mut self, pairs: &[(usize, usize)], range: std::ops::Range<usize>) {
        let kind = |field: usize| self.fields[field].column.kind;
        // Between two types an engine may find values equal that a filter tells apart.
        let is_exact = |&&(a, b): &&(usize, usize)| kind(a) == kind(b) && kind(a) != ValueKind::Other;
        let pairs: Vec<_> = pairs.iter().filter(is_exact).copied().collect();
        for duty in &mut self.level().duties[range] {
            while let Some(&(a, b)) =
                pairs.iter().find(|(a, b)| duty.fields.contains(a) != duty.fields.contains(b))
            {
                duty.fields.extend([a, b]);
            }
        }
    }
}

impl Reader<'_, '_> {
    fn take(&mut self, value: Value) {
        self.taint = self.taint.take().or(value.taint);
    }

    fn column(&mut self, parts: &[Ident]) -> Result<()> {
        let value = self.tracer.look_up(parts)?;
        self.take(value);
        Ok(())
    }

    fn row(&mut self, name: &ObjectName) -> Result<()> {
        let key = self.tracer.key(&last_ident(name));
        let Some(value) = self.tracer.whole_row(&key) else { return untraced(name) };
        self.take(value);
        Ok(())
    }

    fn expr(&mut self, expr: &Expr) -> Result<()> {
        match expr {
            _ if self.done.contains(&std::ptr::from_ref(expr)) => Ok(()),
            Expr::Identifier(name) => self.column(std::slice::from_ref(name)),
            Expr::CompoundIdentifier(parts) => self.column(parts),
            Expr::QualifiedWildcard(name, _) => self.row(name),
            // The parser splits `users.tags[1]` after `users`.
            Expr::CompoundFieldAccess { root, access_chain } => match (&**root, access_chain.first()) {
                (Expr::Identifier(table), Some(AccessExpr::Dot(second @ Expr::Identifier(column)))) => {
                    self.done.extend([std::ptr::from_ref(&**root), std::ptr::from_ref(second)]);
                    self.column(&[table.clone(), column.clone()])
                }
                _ => Ok(()),
            },
            Expr::MatchAgainst { columns, .. } => columns.iter().try_for_each(|name| {
                self.column(&name.0.iter().filter_map(|part| part.as_ident()).cloned().collect::<Vec<_>>())
            }),
            Expr::Function(function) => self.function(function),
            Expr::Exists { .. } => {
                self.ignores_columns = true;
                Ok(())
            }
            Expr::In { target: InTarget::Table { .. }, .. } | Expr::Wildcard(_) => untraced(expr),
            _ => Ok(()),
        }
    }

    fn function(&mut self, function: &Function) -> Result<()> {
        self.tracer.level().windows.extend(function.over.clone());
        if is_aggregate(function) {
            self.aggregates.push(self.tracer.levels_read.len());
        }
        let FunctionArguments::List(list) = &function.args else { return Ok(()) };
        for FunctionArg::Unnamed(arg) | FunctionArg::Named { arg, .. } | FunctionArg::ExprNamed { arg, .. } in
            &list.args
        {
            if let FunctionArgExpr::QualifiedWildcard(name) = arg {
                self.row(name)?;
            }
        }
        Ok(())
    }

    fn subquery(&mut self, query: &Query) -> Result<()> {
        let relation = self.tracer.query(query)?;
        if !std::mem::take(&mut self.ignores_columns) {
            self.take(Value {
                taint: relation.columns.into_iter().find_map(|column| column.taint),
                field: None,
            });
        }
        for mut duty in relation.duties {
            duty.columns.clear();
            if duty.fields.is_empty() { self.lost.push(duty) } else { self.tracer.level().duties.push(duty) }
        }
        Ok(())
    }
}

fn is_aggregate(function: &Function) -> bool {
    let name = last_ident(&function.name).value.to_lowercase();
    // SQLite's `max(a, b)` is a plain function.
    let compares = matches!(&*name, "min" | "max")
        && matches!(&function.args, FunctionArguments::List(list) if list.args.len() > 1);
    function.over.is_none() && !compares && AGGREGATES.split_ascii_whitespace().any(|listed| listed == name)
}

fn flow(step: Result<()>) -> ControlFlow<Stop> {
    step.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl Visitor for Reader<'_, '_> {
    type Break = Stop;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Stop> {
        self.depth += 1;
        flow(if self.depth == 1 { self.subquery(query) } else { Ok(()) })
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Stop> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Stop> {
        flow(if self.depth == 0 { self.tracer.spend(1).and_then(|()| self.expr(expr)) } else { Ok(()) })
    }

    /// An aggregate belongs to the innermost query whose columns it reads, which need not be the one it stands in.
    fn post_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Stop> {
        if self.depth == 0
            && matches!(expr, Expr::Function(function) if is_aggregate(function))
            && let Some(start) = self.aggregates.pop()
        {
            let current = self.tracer.levels.len() - 1;
            let read = self.tracer.levels_read[start..].iter().copied().filter(|&level| level <= current);
            let level = read.max().unwrap_or(current);
            self.tracer.levels[level].is_aggregated = true;
        }
        ControlFlow::Continue(())
    }
}
