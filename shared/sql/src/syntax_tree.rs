//! Small ways of taking a parsed expression apart.

use std::ops::ControlFlow;

use sqlparser::ast::{BinaryOperator, Expr, visit_expressions_mut};

/// Visits every expression, inner ones first. `visit` is not generic, because sqlparser compiles its whole walk
/// of the syntax tree again for each type of visitor.
pub fn for_each_expr(root: &mut Expr, visit: &mut dyn FnMut(&mut Expr)) {
    let _ = visit_expressions_mut(root, |expr| {
        visit(expr);
        ControlFlow::<()>::Continue(())
    });
}

pub fn without_parentheses(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// Returns the parts of `a AND b AND c`, each of which every row that passes must meet.
pub fn conjuncts(condition: &Expr) -> Vec<&Expr> {
    let mut parts = Vec::new();
    let mut rest = vec![condition];
    while let Some(part) = rest.pop() {
        match without_parentheses(part) {
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => rest.extend([&**right, &**left]),
            other => parts.push(other),
        }
    }
    parts
}
