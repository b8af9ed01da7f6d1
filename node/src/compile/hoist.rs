//! Makes expressions local: what is remote or nested moves into steps before them, and leaves a
//! variable.

use pleach_schema::HomeId;

use super::distribute::Distributor;
use super::step::{Role, Step};
use crate::datum::{Aggregator, Comparison, Datum, Function};
use crate::interrupt;
use crate::ir::{
    Aggregation, Apply, Element, Expr, Join, Node, Op, Pattern, Read, Subquery, Type, Usage, Var,
};
use crate::ir::{Site, must_ask};

fn truth(value: bool) -> Expr {
    Expr::constant(Datum::Bool(value))
}

fn or_else(condition: Expr, default: bool) -> Expr {
    Expr::new(Node::Coalesce, vec![condition, truth(default)], Type::Bool)
}

pub(super) fn is_nested(expr: &Expr) -> bool {
    expr.any(|part| {
        matches!(
            part.node,
            Node::Subquery(..) | Node::Reduce { .. } | Node::Holds(_)
        )
    })
}

impl Distributor<'_> {
    pub(super) fn lower_all(&mut self, exprs: Vec<Expr>) -> Vec<Expr> {
        exprs.into_iter().map(|expr| self.lower(expr)).collect()
    }

    pub(super) fn lower(&mut self, mut expr: Expr) -> Expr {
        interrupt::check();
        if let Some(known) = self.prefetched.iter().find(|known| known.0.is_same(&expr)) {
            return known.1.clone();
        }
        match expr.node {
            Node::Read(read) => {
                let element = self.lower(expr.args.remove(0));
                self.read(element, read, expr.ty)
            }
            Node::Holds(_) => self.nested_value(Expr::new(
                Node::Subquery(Subquery::Exists, vec![Op::Filter(expr)]),
                Vec::new(),
                Type::Bool,
            )),
            Node::Subquery(..) | Node::Reduce { .. } => self.nested_value(expr),
            Node::And | Node::Or | Node::Coalesce | Node::Case { .. }
                if expr.args[1..].iter().any(is_nested) =>
            {
                let outer = self.line.guard;
                let lowered = self.conditional(expr);
                self.line.guard = outer;
                lowered
            }
            _ => Expr {
                args: self.lower_all(expr.args),
                ..expr
            },
        }
    }

    /// A local expression as a variable. It is evaluated only where the guard holds.
    pub(super) fn named(&mut self, value: Expr) -> Expr {
        if value.as_var().is_some() {
            return value;
        }
        let (var, value) = (
            self.variables.add("", value.ty.clone()),
            self.guarded(value),
        );
        self.push(Step::Let(var, value));
        self.variables.read(var)
    }

    fn guarded(&self, value: Expr) -> Expr {
        let Some(guard) = self.line.guard else {
            return value;
        };
        let ty = value.ty.clone();
        Expr::new(
            Node::Case { has_subject: false },
            vec![self.variables.read(guard), value, Expr::null()],
            ty,
        )
    }

    fn only_if(&mut self, condition: Expr) {
        self.line.guard = self.named(condition).as_var();
    }

    /// A nested statement must not run, and perhaps fail, for a row whose result is already
    /// decided.
    fn conditional(&mut self, expr: Expr) -> Expr {
        let (last, mut operands, mut args) = (
            expr.args.len() - 1,
            expr.args.into_iter().enumerate(),
            Vec::new(),
        );
        let mut subject = None;
        while let Some((at, operand)) = operands.next() {
            let operand = self.lower(operand);
            if at == last {
                args.push(operand);
                break;
            }
            let operand = self.named(operand);
            args.push(operand.clone());
            match expr.node {
                Node::And => self.only_if(or_else(operand, true)),
                Node::Or => self.only_if(or_else(operand, false).test(Function::Not)),
                Node::Coalesce => self.only_if(operand.test(Function::IsNull)),
                Node::Case { has_subject: true } if at == 0 => subject = Some(operand),
                _ => {
                    let test = subject.iter().fold(operand, |value, it| {
                        Expr::compare(Comparison::Equal, it.clone(), value)
                    });
                    let (outer, is_taken) = (self.line.guard, or_else(test, false));
                    self.only_if(is_taken.clone());
                    args.extend(operands.next().map(|result| self.lower(result.1)));
                    self.line.guard = outer;
                    self.only_if(is_taken.test(Function::Not));
                }
            }
        }
        Expr { args, ..expr }
    }

    fn read(&mut self, element: Expr, read: Read, ty: Type) -> Expr {
        let Some(types) = element.ty.elements().cloned() else {
            return Expr::null();
        };
        let homes = self.view.catalog.homes_of(&types);
        let is_asked =
            |&home: &HomeId| home != HomeId::LOCAL && must_ask(self.view, &read, &types, home);
        let asked: Vec<HomeId> = homes.iter().copied().filter(is_asked).collect();
        if asked.is_empty() {
            return element.read(read, ty);
        }
        let element = self.named(element);
        let mut answers: Vec<Expr> = asked
            .iter()
            .map(|&home| self.fetch(home, &element, &read, &ty))
            .collect();
        answers.extend((asked.len() < homes.len()).then(|| element.read(read, ty.clone())));
        if answers.len() == 1 {
            answers.remove(0)
        } else {
            Expr::new(Node::Coalesce, answers, ty)
        }
    }

    fn nested_value(&mut self, expr: Expr) -> Expr {
        let result = self.variables.add("", expr.ty.clone());
        // A home drops the rows whose parameters are of other types, and here it may be the guard
        // that rules those out.
        let is_narrowed = || {
            Usage::of([&Op::Filter(expr.clone())])
                .free()
                .iter()
                .any(|(&var, ty)| *ty != self.variables[var].ty)
        };
        if let Site::At(home) = self.site(&expr)
            && home != HomeId::LOCAL
            && !(self.line.guard.is_some() && is_narrowed())
        {
            self.search_at(home, vec![Op::Let(result, self.guarded(expr))]);
            return self.variables.read(result);
        }
        let guard = self
            .line
            .guard
            .map(|guard| Op::Filter(self.variables.read(guard)));
        let (kind, ops) = match expr.node {
            Node::Subquery(kind, ops) => (kind, ops),
            Node::Reduce { accumulator, item } => {
                return self.reduce(accumulator, item, expr.args, guard);
            }
            _ => return expr,
        };
        let first = Op::Slice {
            skip: None,
            limit: Some(Expr::constant(Datum::Int(1))),
        };
        let total = |aggregator, args| {
            Op::Aggregate(
                Vec::new(),
                vec![Aggregation {
                    var: result,
                    aggregator,
                    distinct: false,
                    args,
                }],
            )
        };
        let (join, ending) = match kind {
            Subquery::Exists => (Join::Optional, vec![first, Op::Let(result, truth(true))]),
            Subquery::Value(var) => (
                Join::Optional,
                vec![first, Op::Let(result, self.variables.read(var))],
            ),
            Subquery::Count => (Join::Inner, vec![total(Aggregator::Count, Vec::new())]),
            Subquery::Collect(var) => (
                Join::Inner,
                vec![total(Aggregator::List, vec![self.variables.read(var)])],
            ),
        };
        let was_single = self.line.is_single;
        self.nest(Apply {
            kind: join,
            branches: vec![guard.into_iter().chain(ops).chain(ending).collect()],
            outputs: vec![result],
        });
        self.line.is_single = was_single;
        let result = self.variables.read(result);
        if matches!(kind, Subquery::Exists) {
            result.test(Function::IsNotNull)
        } else {
            result
        }
    }

    fn reduce(
        &mut self,
        accumulator: Var,
        item: Var,
        mut args: Vec<Expr>,
        guard: Option<Op>,
    ) -> Expr {
        let (next, list, first) = (args.remove(2), args.remove(1), args.remove(0));
        let (first, list) = (self.lower(first), self.lower(list));
        let list = self.named(list);
        self.push(Step::Let(accumulator, self.guarded(first)));
        // What depends on the accumulator cannot be fetched for all items at once.
        let depends = next.any(|it| {
            matches!(
                it.node,
                Node::Read(_) | Node::Subquery(..) | Node::Reduce { .. } | Node::Holds(_)
            ) && it.needs().contains(&accumulator)
        });
        let update = |it: &mut Self, _| {
            let next = it.lower(next.clone());
            it.push(Step::Update(accumulator, next));
        };
        self.nest_with(Join::Unit, Vec::new(), 1, false, |it, _| {
            it.ops(guard.as_slice());
            it.push(Step::Unwind(item, list.clone()));
            if depends {
                it.nest_with(Join::Unit, Vec::new(), 1, false, update)
            } else {
                update(it, 0)
            }
        });
        let (ty, total) = (
            self.variables[accumulator].ty.clone(),
            self.variables.read(accumulator),
        );
        Expr::new(
            Node::Case { has_subject: false },
            vec![list.test(Function::IsNotNull), total, Expr::null()],
            ty,
        )
    }

    /// Refuses an argument that names no element. A remote home is asked with the next message that
    /// goes there.
    pub(super) fn require(&mut self, found: Expr, given: Expr, what: String) {
        if let (Node::Subquery(Subquery::Exists, ops), Site::At(home)) =
            (&found.node, self.site(&found))
        {
            return self.push_block(home, ops.clone(), Role::Require(what));
        }
        let is_unverified = matches!(found.node, Node::Identified);
        let element = self.named(found);
        self.push(Step::Require {
            found: element.clone(),
            given,
            what: what.clone(),
        });
        let (Some(var), Some(types)) = (
            element.as_var(),
            element.ty.elements().filter(|_| is_unverified),
        ) else {
            return;
        };
        for home in self
            .view
            .catalog
            .homes_of(types)
            .into_iter()
            .filter(|&home| self.view.can_ask(home))
        {
            let types = self.view.at_home(types, home);
            let pattern = Pattern {
                elements: vec![Element {
                    var,
                    prior: Some(types.clone()),
                    types,
                }],
                ..Pattern::default()
            };
            self.push_block(home, vec![Op::Match(pattern)], Role::Require(what.clone()));
        }
    }
}
