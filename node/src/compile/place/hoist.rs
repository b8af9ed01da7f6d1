//! Makes expressions local.
//!
//! To *lower* an expression is to move what is remote or nested into steps before it, each of which
//! leaves a variable in its place.
//!
//! A nested statement must not run, and perhaps fail, for a row whose result is decided without it,
//! as in `false AND EXISTS { … }`. So while the later operands of `AND`, `OR`, `coalesce` and
//! `CASE` are lowered, the line has a *guard*: a variable that is true in the rows which need them.

use pleach_schema::HomeId;

use super::Placer;
use super::nested::Batching;
use crate::compile::core_form::{
    aggregation, boolean, count_rows, exists, first_row, if_else, is_nested, is_statement, or_else,
};
use crate::compile::plan::StepKind;
use crate::datum::{Aggregator, Comparison, Function};
use crate::interrupt;
use crate::ir::{Apply, Expr, Join, Node, Op, Read, Site, Subquery, Type, Usage, Var, must_ask};

impl Placer<'_, '_> {
    pub(super) fn lower_all(&mut self, exprs: Vec<Expr>) -> Vec<Expr> {
        exprs.into_iter().map(|expr| self.lower(expr)).collect()
    }

    pub(super) fn lower(&mut self, mut expr: Expr) -> Expr {
        interrupt::check();
        if let Some(known) = self
            .scope
            .prefetched
            .iter()
            .find(|it| it.read.is_same(&expr))
        {
            return known.value.clone();
        }
        match expr.node {
            Node::Read(read) => {
                let element = self.lower(expr.args.remove(0));
                self.read(element, read, expr.ty)
            }
            Node::Holds(_) => self.nested_value(exists(vec![Op::Filter(expr)])),
            Node::Subquery(..) | Node::Reduce { .. } => self.nested_value(expr),
            Node::And | Node::Or | Node::Coalesce | Node::Case { .. }
                if expr.args[1..].iter().any(is_nested) =>
            {
                self.conditional(expr)
            }
            _ => Expr {
                args: self.lower_all(expr.args),
                ..expr
            },
        }
    }

    /// Lowers an expression, and keeps its value in a variable.
    pub(super) fn computed_here(&mut self, value: Expr) -> Expr {
        let value = self.lower(value);
        self.in_variable(value)
    }

    /// A local expression as a variable. It is evaluated only where the guard holds.
    pub(super) fn in_variable(&mut self, value: Expr) -> Expr {
        if value.as_var().is_some() {
            return value;
        }
        let var = self.variables.add_unnamed(value.ty.clone());
        self.push(StepKind::Let(var, self.guarded(value)));
        self.variables.read(var)
    }

    /// The value where the guard holds, and null elsewhere.
    fn guarded(&self, value: Expr) -> Expr {
        match self.line.guard {
            Some(guard) => if_else(self.variables.read(guard), value, Expr::null()),
            None => value,
        }
    }

    /// The same as an operator, if there is a guard.
    fn guard_filter(&self) -> Option<Op> {
        Some(Op::Filter(self.variables.read(self.line.guard?)))
    }

    /// Narrows the guard to the rows in which the condition holds too.
    fn only_if(&mut self, condition: Expr) {
        self.line.guard = self.in_variable(condition).as_var();
    }

    fn conditional(&mut self, expr: Expr) -> Expr {
        let outer_guard = self.line.guard;
        let mut operands = expr.args.into_iter();
        let mut args = Vec::new();
        match expr.node {
            Node::Case { has_subject } => {
                if has_subject && let Some(subject) = operands.next() {
                    args.push(self.computed_here(subject));
                }
                let branches = self.case_branches(args.first(), operands);
                args.extend(branches);
            }
            _ => {
                let last = operands.next_back();
                for operand in operands {
                    let value = self.computed_here(operand);
                    self.only_if(leaves_open(&expr.node, value.clone()));
                    args.push(value);
                }
                args.extend(last.map(|operand| self.lower(operand)));
            }
        }
        self.line.guard = outer_guard;
        Expr { args, ..expr }
    }

    /// Lowers the conditions and results of a `CASE`, and then its result otherwise.
    fn case_branches(
        &mut self,
        subject: Option<&Expr>,
        mut operands: impl Iterator<Item = Expr>,
    ) -> Vec<Expr> {
        let mut lowered = Vec::new();
        while let Some(operand) = operands.next() {
            let Some(result) = operands.next() else {
                lowered.push(self.lower(operand));
                break;
            };
            let when = self.computed_here(operand);
            lowered.push(when.clone());
            let test = match subject {
                Some(subject) => Expr::compare(Comparison::Equal, subject.clone(), when),
                None => when,
            };
            let is_taken = or_else(test, boolean(false));

            let undecided = self.line.guard;
            self.only_if(is_taken.clone());
            lowered.push(self.lower(result));
            self.line.guard = undecided;
            self.only_if(is_taken.test(Function::Not));
        }
        lowered
    }

    /// Asks each home of the element that must be asked. At most one has an answer.
    fn read(&mut self, element: Expr, read: Read, ty: Type) -> Expr {
        let view = self.compiler.view;
        let Some(types) = element.ty.elements() else {
            return Expr::null();
        };
        let homes = view.catalog.homes_of(types);
        let mut asked = homes.clone();
        asked.retain(|&home| home != HomeId::LOCAL && must_ask(view, &read, types, home));
        if asked.is_empty() {
            return element.read(read, ty);
        }

        let element = self.in_variable(element);
        let mut answers = Vec::new();
        for &home in &asked {
            answers.push(self.fetch(home, &element, &read, &ty));
        }
        if asked.len() < homes.len() {
            answers.push(element.read(read, ty.clone()));
        }
        if answers.len() == 1 {
            return answers.remove(0);
        }
        Expr::new(Node::Coalesce, answers, ty)
    }

    /// A subquery or a `reduce` travels whole if it can, and otherwise becomes a nested statement.
    fn nested_value(&mut self, expr: Expr) -> Expr {
        let result = self.variables.add_unnamed(expr.ty.clone());
        if let Site::At(home) = self.sites().of(&expr)
            && home != HomeId::LOCAL
            && !self.guard_may_narrow_types(&expr)
        {
            self.search_at(home, vec![Op::Let(result, self.guarded(expr))]);
            return self.variables.read(result);
        }
        match expr.node {
            Node::Subquery(kind, ops) => self.subquery(kind, ops, result),
            Node::Reduce { accumulator, item } => self.reduce(accumulator, item, expr.args),
            _ => expr,
        }
    }

    /// A home drops the rows whose parameters are of other types than the block declares. If it may
    /// be the guard that rules those out, the rows must go on all the same.
    fn guard_may_narrow_types(&self, expr: &Expr) -> bool {
        if self.line.guard.is_none() {
            return false;
        }
        let parameters = Usage::of([&Op::Filter(expr.clone())]).free();
        parameters
            .iter()
            .any(|(&var, ty)| *ty != self.variables[var].ty)
    }

    fn subquery(&mut self, kind: Subquery, body: Vec<Op>, result: Var) -> Expr {
        let (join, ending) = match kind {
            Subquery::Exists => (
                Join::Optional,
                vec![first_row(), Op::Let(result, boolean(true))],
            ),
            Subquery::Value(var) => (
                Join::Optional,
                vec![first_row(), Op::Let(result, self.variables.read(var))],
            ),
            Subquery::Count => (
                Join::Inner,
                vec![Op::Aggregate(Vec::new(), vec![count_rows(result)])],
            ),
            Subquery::Collect(var) => {
                let list = aggregation(result, Aggregator::List, vec![self.variables.read(var)]);
                (Join::Inner, vec![Op::Aggregate(Vec::new(), vec![list])])
            }
        };
        let mut ops = Vec::from_iter(self.guard_filter());
        ops.extend(body);
        ops.extend(ending);

        // Each ending leaves exactly one row for each that goes in.
        let was_single = self.line.is_single;
        self.nest(&Apply {
            kind: join,
            branches: vec![ops],
            outputs: vec![result],
        });
        self.line.is_single = was_single;

        let value = self.variables.read(result);
        match kind {
            Subquery::Exists => value.test(Function::IsNotNull),
            _ => value,
        }
    }

    fn reduce(&mut self, accumulator: Var, item: Var, args: Vec<Expr>) -> Expr {
        let [first, list, next]: [Expr; 3] = args.try_into().expect("a reduce has three operands");
        let guard = self.guard_filter();
        let first = self.lower(first);
        let list = self.computed_here(list);
        self.push(StepKind::Let(accumulator, self.guarded(first)));

        // What depends on the accumulator cannot be fetched for all items at once.
        let needs_last_value = next.any(|part| {
            let may_travel = matches!(part.node, Node::Read(_)) || is_statement(&part.node);
            may_travel && part.needs().contains(&accumulator)
        });
        let update = |placer: &mut Self| {
            let next = placer.lower(next.clone());
            placer.push(StepKind::Update(accumulator, next));
        };
        self.nest_line(Join::Unit, Vec::new(), Batching::RowByRow, |placer| {
            placer.ops(guard.as_slice());
            placer.push(StepKind::Unwind(item, list.clone()));
            if needs_last_value {
                placer.nest_line(Join::Unit, Vec::new(), Batching::RowByRow, update);
            } else {
                update(placer);
            }
        });
        let has_list = list.test(Function::IsNotNull);
        if_else(has_list, self.variables.read(accumulator), Expr::null())
    }
}

/// The condition under which an operand of `AND`, `OR` or `coalesce` does not decide the result.
fn leaves_open(operator: &Node, operand: Expr) -> Expr {
    match operator {
        Node::And => or_else(operand, boolean(true)),
        Node::Or => or_else(operand, boolean(false)).test(Function::Not),
        _ => operand.test(Function::IsNull),
    }
}
