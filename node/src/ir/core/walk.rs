//! Traversals of the core form.

use std::collections::{BTreeMap, BTreeSet};

use crate::interrupt;
use crate::ir::{
    Assignment, Body, Creation, Expr, Flow, How, Join, Node, Op, Pattern, Routine, Subquery, Type,
    Var, Variables,
};

impl Expr {
    /// Visits this expression and all inside it, those of subqueries too.
    pub(crate) fn visit(&self, visitor: &mut dyn FnMut(&Expr)) {
        visitor(self);
        self.args.iter().for_each(|arg| arg.visit(visitor));
        if let Node::Subquery(_, ops) = &self.node {
            ops.iter().for_each(|op| op.visit_exprs(visitor));
        }
    }

    pub(crate) fn any(&self, test: impl Fn(&Expr) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found |= test(expr));
        found
    }

    /// Whether the two are written alike, and so have one value in a row.
    pub(crate) fn is_same(&self, other: &Expr) -> bool {
        let nodes = match (&self.node, &other.node) {
            (Node::Const(a), Node::Const(b)) => a.is_identical(b),
            (Node::Fraction(a), Node::Fraction(b)) => a == b,
            (Node::Var(a), Node::Var(b)) => a == b,
            (Node::Map(a), Node::Map(b)) => a == b,
            (Node::Compare(a), Node::Compare(b)) => a == b,
            (Node::Call(a, _), Node::Call(b, _)) => a == b,
            (Node::Conform(a, _), Node::Conform(b, _)) => a == b,
            (Node::Read(a), Node::Read(b)) => a == b,
            (Node::At(a), Node::At(b)) => a == b,
            (Node::Holds(a), Node::Holds(b)) => a == b,
            (Node::Native(a, _), Node::Native(b, _)) => std::sync::Arc::ptr_eq(a, b),
            (Node::Random | Node::Subquery(..) | Node::Reduce { .. }, _) => false,
            (a, b) => std::mem::discriminant(a) == std::mem::discriminant(b),
        };
        nodes
            && self.args.len() == other.args.len()
            && self.args.iter().zip(&other.args).all(|(a, b)| a.is_same(b))
    }

    /// The variables that must be bound before it is evaluated.
    pub(crate) fn needs(&self) -> Vec<Var> {
        let mut usage = Usage::default();
        usage.expr(self);
        usage.free().into_keys().collect()
    }
}

fn creation_exprs(creations: &[Creation]) -> impl Iterator<Item = &Expr> {
    creations.iter().flat_map(|it| {
        it.ends
            .iter()
            .chain(it.attributes.iter().map(|attribute| &attribute.1))
    })
}

fn assignment_exprs(assignments: &[Assignment]) -> impl Iterator<Item = &Expr> {
    assignments.iter().flat_map(|it| [&it.target, &it.value])
}

impl Op {
    /// Its own expressions, without those of its branches.
    pub(crate) fn exprs(&self) -> Vec<&Expr> {
        match self {
            Op::Match(pattern) => pattern.conditions.iter().collect(),
            Op::Filter(value) | Op::Let(_, value) | Op::Unwind(_, value) => vec![value],
            Op::Apply(_) | Op::Distinct(_) | Op::Barrier => Vec::new(),
            Op::Aggregate(_, aggregations) => aggregations.iter().flat_map(|it| &it.args).collect(),
            Op::Sort(keys) => keys.iter().map(|key| &key.0).collect(),
            Op::Slice { skip, limit } => skip.iter().chain(limit).collect(),
            Op::Assert {
                condition: a,
                message: b,
                ..
            }
            | Op::Require {
                found: a, given: b, ..
            } => vec![a, b],
            Op::Call(call) => call.args.iter().chain(&call.skip).collect(),
            Op::Reshape(it) => {
                let end = if let How::Redirect(_, end) = &it.how {
                    Some(end)
                } else {
                    None
                };
                [&it.target]
                    .into_iter()
                    .chain(end)
                    .chain(it.attributes.iter().map(|it| &it.1))
                    .collect()
            }
            Op::Create(creations) => creation_exprs(creations).collect(),
            Op::Set(assignments) => assignment_exprs(assignments).collect(),
            Op::Delete { targets, .. } => targets.iter().collect(),
            Op::Merge(merge) => {
                let assignments =
                    assignment_exprs(&merge.on_create).chain(assignment_exprs(&merge.on_match));
                merge
                    .pattern
                    .conditions
                    .iter()
                    .chain(creation_exprs(&merge.creations))
                    .chain(assignments)
                    .collect()
            }
        }
    }

    pub(crate) fn branches(&self) -> &[Vec<Op>] {
        if let Op::Apply(apply) = self {
            &apply.branches
        } else {
            &[]
        }
    }

    /// The operators of its branches and of its regions.
    pub(crate) fn inner(&self) -> impl Iterator<Item = &Op> {
        self.branches().iter().flatten().chain(
            self.pattern()
                .into_iter()
                .flat_map(|it| &it.regions)
                .map(|it| &it.body),
        )
    }

    pub(crate) fn pattern(&self) -> Option<&Pattern> {
        match self {
            Op::Match(pattern) => Some(pattern),
            Op::Merge(merge) => Some(&merge.pattern),
            _ => None,
        }
    }

    pub(crate) fn visit_exprs(&self, visitor: &mut dyn FnMut(&Expr)) {
        self.exprs()
            .into_iter()
            .for_each(|expr| expr.visit(visitor));
        self.inner().for_each(|op| op.visit_exprs(visitor));
    }

    /// Visits this operator and all inside it, those of subqueries too.
    pub(crate) fn visit(&self, visitor: &mut dyn FnMut(&Op)) {
        visitor(self);
        self.exprs()
            .into_iter()
            .for_each(|expr| expr.visit_ops(visitor));
        self.inner().for_each(|op| op.visit(visitor));
    }

    /// The variables that it binds for the operators after it.
    pub(crate) fn binds(&self) -> Vec<Var> {
        match self {
            Op::Let(var, _) | Op::Unwind(var, _) => vec![*var],
            Op::Apply(apply) => apply.outputs.clone(),
            Op::Aggregate(_, aggregations) => aggregations.iter().map(|it| it.var).collect(),
            Op::Call(call) => call.results.clone(),
            Op::Create(creations) => creations.iter().map(|it| it.var).collect(),
            Op::Reshape(it) => Vec::from_iter(if let How::Copy(var) = it.how {
                Some(var)
            } else {
                None
            }),
            _ => self.pattern().map(Pattern::binds).unwrap_or_default(),
        }
    }

    pub(crate) fn writes(&self) -> bool {
        match self {
            Op::Create(_) | Op::Set(_) | Op::Delete { .. } | Op::Merge(_) | Op::Reshape(_) => true,
            Op::Call(call) => call.writes,
            _ => self.branches().iter().flatten().any(Op::writes),
        }
    }

    /// Whether a row can go in and none come out.
    pub(crate) fn can_drop_rows(&self) -> bool {
        match self {
            Op::Match(_) | Op::Filter(_) | Op::Unwind(..) | Op::Slice { .. } => true,
            Op::Call(call) => call.can_fail,
            Op::Apply(apply) if apply.kind == Join::Inner => {
                apply.branches.iter().flatten().any(Op::can_drop_rows)
            }
            _ => false,
        }
    }

    /// Whether it can make a rule pass over its match: a plain `DELETE`, or a rule that does not
    /// apply.
    pub(crate) fn can_reject(&self) -> bool {
        match self {
            Op::Delete { detach, .. } => !detach,
            Op::Call(call) => call.writes && call.can_fail,
            _ => self.branches().iter().flatten().any(Op::can_reject),
        }
    }
}

impl Expr {
    pub(crate) fn visit_ops(&self, visitor: &mut dyn FnMut(&Op)) {
        self.args.iter().for_each(|arg| arg.visit_ops(visitor));
        if let Node::Subquery(_, ops) = &self.node {
            ops.iter().for_each(|op| op.visit(visitor));
        }
    }
}

impl Pattern {
    pub(crate) fn binds(&self) -> Vec<Var> {
        let elements = self
            .elements
            .iter()
            .filter(|it| it.prior.is_none())
            .map(|it| it.var);
        elements
            .chain(
                self.regions
                    .iter()
                    .flat_map(|it| &it.lists)
                    .map(|list| list.1),
            )
            .chain(self.values.iter().copied())
            .collect()
    }

    /// Whether an edge or a region ends at the variable, or it is an edge.
    pub(crate) fn is_linked(&self, var: Var) -> bool {
        self.links
            .iter()
            .any(|link| link.edge == var || link.ends.contains(&var))
            || self.regions.iter().any(|it| it.ends.contains(&var))
    }
}

impl Routine {
    /// Its operators, without those inside them. A call that is a step of a program counts as one.
    pub(crate) fn each_op(&self, visitor: &mut dyn FnMut(&Op)) {
        match &self.body {
            Body::Statement(ops) => ops.iter().for_each(visitor),
            Body::Rule(search, rewrite) => search.iter().chain(rewrite).for_each(visitor),
            Body::Pattern(alternatives) => alternatives.iter().flatten().for_each(visitor),
            Body::Program(flow) => flow.visit(&mut |flow| match flow {
                Flow::Do(ops) | Flow::For(ops, _) => ops.iter().for_each(&mut *visitor),
                Flow::Call(call) => visitor(&Op::Call(call.clone())),
                _ => {}
            }),
        }
    }
}

/// The variables that a piece of the core form uses and binds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Usage {
    /// With a type that covers every use, if any use has one.
    used: BTreeMap<Var, Type>,
    bound: BTreeSet<Var>,
}

impl Usage {
    pub(crate) fn of<'a>(ops: impl IntoIterator<Item = &'a Op>) -> Self {
        let mut usage = Self::default();
        ops.into_iter().for_each(|op| usage.op(op));
        usage
    }

    fn note(&mut self, var: Var, ty: &Type) {
        let known = self.used.entry(var).or_insert(Type::Null);
        *known = known.unify(ty);
    }

    pub(crate) fn expr(&mut self, expr: &Expr) {
        match &expr.node {
            Node::Var(var) => self.note(*var, &expr.ty),
            Node::Reduce { accumulator, item } => self.bound.extend([*accumulator, *item]),
            Node::Subquery(kind, ops) => {
                ops.iter().for_each(|op| self.op(op));
                if let Subquery::Collect(var) | Subquery::Value(var) = kind {
                    self.note(*var, &Type::Null);
                }
            }
            _ => {}
        }
        expr.args.iter().for_each(|arg| self.expr(arg));
    }

    pub(crate) fn op(&mut self, op: &Op) {
        interrupt::check();
        self.bound.extend(op.binds());
        if let Op::Aggregate(vars, _) | Op::Distinct(vars) = op {
            vars.iter().for_each(|&var| self.note(var, &Type::Null));
        }
        for element in op.pattern().iter().flat_map(|pattern| &pattern.elements) {
            element
                .prior
                .iter()
                .for_each(|prior| self.note(element.var, &Type::Element(prior.clone())));
        }
        op.exprs().into_iter().for_each(|expr| self.expr(expr));
        op.inner().for_each(|op| self.op(op));
    }

    pub(crate) fn uses(&self, var: Var) -> bool {
        self.used.contains_key(&var)
    }

    pub(crate) fn mentions(&self, var: Var) -> bool {
        self.uses(var) || self.bound.contains(&var)
    }

    /// The free variables as a block declares them.
    pub(crate) fn parameters(self, variables: &Variables) -> Vec<(Var, Type)> {
        let typed = |(var, ty): (Var, Type)| {
            (
                var,
                if ty == Type::Null {
                    variables[var].ty.clone()
                } else {
                    ty
                },
            )
        };
        self.free().into_iter().map(typed).collect()
    }

    pub(crate) fn free(mut self) -> BTreeMap<Var, Type> {
        self.used.retain(|var, _| !self.bound.contains(var));
        self.used
    }
}

impl<T> Flow<T> {
    pub(crate) fn nothing() -> Self {
        Flow::Sequence(Vec::new())
    }

    pub(crate) fn parts(&self) -> &[Flow<T>] {
        match self {
            Flow::Sequence(parts) | Flow::Choose(parts) | Flow::AnyOrder(parts) => parts,
            Flow::Once(part) | Flow::Not(part) | Flow::For(_, part) => std::slice::from_ref(part),
            Flow::If(parts) => &parts[..],
            Flow::While(parts) => &parts[..],
            Flow::Do(_) | Flow::Call(_) | Flow::Assign(..) | Flow::Fail | Flow::Return(_) => &[],
        }
    }

    pub(crate) fn visit<'a>(&'a self, visitor: &mut dyn FnMut(&'a Flow<T>)) {
        visitor(self);
        self.parts().iter().for_each(|part| part.visit(visitor));
    }

    pub(crate) fn any(&self, test: impl Fn(&Flow<T>) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |flow| found |= test(flow));
        found
    }

    pub(crate) fn writes(&self) -> bool {
        self.any(|flow| matches!(flow, Flow::Call(call) if call.writes))
    }

    pub(crate) fn can_fail(&self, drops_rows: &impl Fn(&T) -> bool) -> bool {
        let can_fail = |part: &Flow<T>| part.can_fail(drops_rows);
        match self {
            Flow::Do(ops) => ops.iter().any(drops_rows),
            Flow::Call(call) => call.can_fail,
            Flow::Not(_) | Flow::Fail => true,
            Flow::Choose(parts) => parts.iter().all(can_fail),
            Flow::If(_) | Flow::While(_) => self.parts()[1..].iter().any(can_fail),
            _ => self.parts().iter().any(can_fail),
        }
    }

    pub(crate) fn map<U>(&self, convert: &mut impl FnMut(&[T]) -> Vec<U>) -> Flow<U> {
        match self {
            Flow::Do(ops) => Flow::Do(convert(ops)),
            Flow::Call(call) => Flow::Call(call.clone()),
            Flow::Assign(target, source) => Flow::Assign(*target, *source),
            Flow::Sequence(parts) => {
                Flow::Sequence(parts.iter().map(|part| part.map(convert)).collect())
            }
            Flow::Choose(parts) => {
                Flow::Choose(parts.iter().map(|part| part.map(convert)).collect())
            }
            Flow::AnyOrder(parts) => {
                Flow::AnyOrder(parts.iter().map(|part| part.map(convert)).collect())
            }
            Flow::Once(part) => Flow::Once(Box::new(part.map(convert))),
            Flow::Not(part) => Flow::Not(Box::new(part.map(convert))),
            Flow::If(parts) => Flow::If(Box::new(parts.each_ref().map(|part| part.map(convert)))),
            Flow::While(parts) => {
                Flow::While(Box::new(parts.each_ref().map(|part| part.map(convert))))
            }
            Flow::For(rows, body) => Flow::For(convert(rows), Box::new(body.map(convert))),
            Flow::Fail => Flow::Fail,
            Flow::Return(vars) => Flow::Return(vars.clone()),
        }
    }
}
