//! Small ways of taking a parsed expression apart.

use std::ops::ControlFlow;

use sqlparser::ast::{BinaryOperator, Expr, VisitMut, VisitorMut};

/// Visits every expression, inner ones first. `visit` is not generic, because sqlparser compiles its whole walk
/// of the syntax tree again for each type of visitor.
pub fn for_each_expr(root: &mut impl VisitMut, visit: &mut dyn FnMut(&mut Expr)) {
    struct EachExpr<'a>(&'a mut dyn FnMut(&mut Expr));

    impl VisitorMut for EachExpr<'_> {
        type Break = ();

        fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
            (self.0)(expr);
            ControlFlow::Continue(())
        }
    }

    let _ = root.visit(&mut EachExpr(visit));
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
