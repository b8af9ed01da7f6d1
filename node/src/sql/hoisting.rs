//! Takes out of a statement what SQL cannot compute, but the engine can beforehand.
//!
//! In `b.id = row.id + 1`, SQL has neither maps nor the engine's overflow. The right side needs
//! only a parameter, though. As a parameter of its own it leaves a condition that an index can
//! serve.

use pleach_schema::Catalog;

use super::operators::Writer;
use super::{Given, Tables};
use crate::ir::{Expr, Node, Op, Routine, Var, Variables};

/// A statement that has more parameters, and how to compute them from the others.
pub(crate) struct Hoisted {
    pub(crate) variables: Variables,
    pub(crate) values: Vec<(Var, Expr)>,
    pub(crate) ops: Vec<Op>,
}

/// Where an expression stands.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// It decides which rows there are.
    Condition,
    /// It is a `SKIP` or a `LIMIT`.
    Count,
    Other,
}

struct Hoister<'a> {
    is_wanted: &'a mut dyn FnMut(&Expr, Position) -> bool,
    variables: Variables,
    values: Vec<(Var, Expr)>,
}

/// Takes out what a condition computes from values alone, unless SQL can. Nothing if there is none.
pub(crate) fn hoist(
    tables: &Tables,
    catalog: &Catalog,
    routine: &Routine,
    ops: &[Op],
) -> Option<Hoisted> {
    let mut given = Vec::new();
    let mut plain = Vec::new();
    for parameter in &routine.parameters {
        given.push(Given::of_type(&parameter.ty));
        if parameter
            .ty
            .parts()
            .iter()
            .all(|it| it.elements().is_none())
        {
            plain.push(parameter.var);
        }
    }
    let mut writer = Writer::new(tables, catalog);
    let scope = writer.scope_of_parameters(routine, &given);

    let touches_graph = |part: &Expr| matches!(part.node, Node::Read(_) | Node::Id);
    let hoisted = take_out(routine, ops, &mut |expr, position| {
        position != Position::Other
            && !matches!(expr.node, Node::Var(_) | Node::Const(_))
            && expr.needs().iter().all(|var| plain.contains(var))
            && !expr.searches()
            && !expr.any(touches_graph)
            && (position == Position::Count || writer.expr(expr, &scope).is_none())
    });
    if hoisted.values.is_empty() {
        return None;
    }
    Some(hoisted)
}

/// Takes out all that is read of the parameters, for when their rows may have gone.
pub(crate) fn hoist_reads(routine: &Routine, ops: &[Op]) -> Hoisted {
    let is_parameter = |var: &Var| routine.parameters.iter().any(|it| it.var == *var);
    take_out(routine, ops, &mut |expr, _| {
        matches!(expr.node, Node::Read(_) | Node::IsLive)
            && expr.needs().iter().all(is_parameter)
            && !expr.any(|part| matches!(part.node, Node::Subquery(..)))
    })
}

fn take_out(
    routine: &Routine,
    ops: &[Op],
    is_wanted: &mut dyn FnMut(&Expr, Position) -> bool,
) -> Hoisted {
    let mut hoister = Hoister {
        is_wanted,
        variables: routine.variables.clone(),
        values: Vec::new(),
    };
    let mut ops = ops.to_vec();
    for op in &mut ops {
        hoister.op(op);
    }
    Hoisted {
        variables: hoister.variables,
        values: hoister.values,
        ops,
    }
}

impl Hoister<'_> {
    fn op(&mut self, op: &mut Op) {
        match op {
            Op::Match(pattern) => {
                for condition in &mut pattern.conditions {
                    self.expr(condition, Position::Condition);
                }
                for region in &mut pattern.regions {
                    self.op(&mut region.body);
                }
            }
            Op::Filter(value) | Op::Unwind(_, value) => self.expr(value, Position::Condition),
            Op::Let(_, value) => self.expr(value, Position::Other),
            Op::Apply(apply) => {
                for inner in apply.branches.iter_mut().flatten() {
                    self.op(inner);
                }
            }
            Op::Aggregate(_, aggregations) => {
                for arg in aggregations.iter_mut().flat_map(|it| &mut it.args) {
                    self.expr(arg, Position::Other);
                }
            }
            Op::Sort(keys) => {
                for (key, _) in keys {
                    self.expr(key, Position::Other);
                }
            }
            Op::Slice { skip, limit } => {
                for count in skip.iter_mut().chain(limit) {
                    self.expr(count, Position::Count);
                }
            }
            _ => {}
        }
    }

    fn expr(&mut self, expr: &mut Expr, position: Position) {
        if (self.is_wanted)(expr, position) {
            let var = self.variables.add_unnamed(expr.ty.clone());
            let value = std::mem::replace(expr, self.variables.read(var));
            self.values.push((var, value));
            return;
        }
        for arg in &mut expr.args {
            self.expr(arg, position);
        }
        if let Node::Subquery(_, ops) = &mut expr.node {
            for op in ops {
                self.op(op);
            }
        }
    }
}
