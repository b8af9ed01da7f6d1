//! The expressions that go over a list.

use crate::datum::Function;
use crate::ir::check::Checker;
use crate::ir::check::build::subquery;
use crate::ir::{Expr, Node, Op, Subquery, Type};
use crate::language::ast::{self, Name};

impl Checker<'_> {
    /// `[item IN list WHERE condition | value]` becomes two subqueries. The outer one makes it null
    /// if the list is.
    ///
    /// ```text
    /// VALUE {
    ///   LET source = list
    ///   FILTER source IS NOT NULL
    ///   RETURN COLLECT { UNWIND source AS item FILTER condition RETURN value }
    /// }
    /// ```
    pub(super) fn comprehension(&mut self, item: &Name, operands: &[ast::Expr]) -> Expr {
        let [list, condition, value] = operands else {
            unreachable!("the parser gives a comprehension three operands");
        };
        let list = self.list(list);
        let mut outer = Vec::new();
        let source = self.store(list, &mut outer);
        outer.push(Op::Filter(source.clone().test(Function::IsNotNull)));

        let mut inner = Vec::new();
        let value = self.enclosed(|checker| {
            let item = checker.shadow(item, source.ty.item());
            inner.push(Op::Unwind(item, source));
            inner.push(Op::Filter(checker.condition(condition)));
            checker.expr(value)
        });
        let ty = Type::list(value.ty.clone());
        let result = self.variables.add_unnamed(value.ty.clone());
        inner.push(Op::Let(result, value));

        let results = self.variables.add_unnamed(ty.clone());
        outer.push(Op::Let(
            results,
            subquery(Subquery::Collect(result), inner, ty.clone()),
        ));
        subquery(Subquery::Value(results), outer, ty)
    }

    /// `reduce(accumulator = first, item IN list | next)`.
    pub(super) fn reduce(
        &mut self,
        accumulator: &Name,
        item: &Name,
        operands: &[ast::Expr],
    ) -> Expr {
        let [first, list, next] = operands else {
            unreachable!("the parser gives a reduction three operands");
        };
        let first = self.expr(first);
        let list = self.list(list);
        self.enclosed(|checker| {
            let accumulator = checker.introduce(accumulator, &first.ty);
            let item = checker.shadow(item, list.ty.item());
            let next = checker.expr(next);
            checker.note_assignment(accumulator, &next.ty);
            let ty = checker.variables[accumulator].ty.clone();
            Expr::new(
                Node::Reduce { accumulator, item },
                vec![first, list, next],
                ty,
            )
        })
    }
}
