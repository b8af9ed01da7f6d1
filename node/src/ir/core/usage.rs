//! The variables that a piece of the core form uses and binds.
//!
//! Variables have numbers of their own and never shadow each other, so no scopes are needed: one is
//! free if it is used and nowhere bound.

use std::collections::{BTreeMap, BTreeSet};

use super::{Expr, Node, Op, Subquery, Type, Var, Variables};
use crate::interrupt;

#[derive(Clone, Debug, Default)]
pub(crate) struct Usage {
    /// With a type that covers every use, or `Null` if no use has one.
    used: BTreeMap<Var, Type>,
    bound: BTreeSet<Var>,
}

impl Usage {
    pub(crate) fn of<'a>(ops: impl IntoIterator<Item = &'a Op>) -> Self {
        let mut usage = Self::default();
        for op in ops {
            usage.op(op);
        }
        usage
    }

    fn note(&mut self, var: Var, ty: &Type) {
        let known = self.used.entry(var).or_insert(Type::Null);
        *known = known.unify(ty);
    }

    /// Adds what an expression uses and binds.
    pub(crate) fn expr(&mut self, expr: &Expr) {
        match &expr.node {
            Node::Var(var) => self.note(*var, &expr.ty),
            Node::Reduce { accumulator, item } => self.bound.extend([*accumulator, *item]),
            Node::Subquery(kind, ops) => {
                for op in ops {
                    self.op(op);
                }
                if let Subquery::Collect(var) | Subquery::Value(var) = kind {
                    self.note(*var, &Type::Null);
                }
            }
            _ => {}
        }
        for arg in &expr.args {
            self.expr(arg);
        }
    }

    /// Adds what an operator uses and binds.
    pub(crate) fn op(&mut self, op: &Op) {
        interrupt::check();
        self.bound.extend(op.binds());
        for &key in op.grouping_keys().into_iter().flatten() {
            self.note(key, &Type::Null);
        }
        if let Some(pattern) = op.pattern() {
            for element in &pattern.elements {
                if let Some(prior) = &element.prior {
                    self.note(element.var, &Type::Element(prior.clone()));
                }
            }
        }
        for expr in op.exprs() {
            self.expr(expr);
        }
        for inner in op.inner() {
            self.op(inner);
        }
    }

    pub(crate) fn uses(&self, var: Var) -> bool {
        self.used.contains_key(&var)
    }

    pub(crate) fn mentions(&self, var: Var) -> bool {
        self.uses(var) || self.bound.contains(&var)
    }

    pub(crate) fn free(mut self) -> BTreeMap<Var, Type> {
        self.used.retain(|var, _| !self.bound.contains(var));
        self.used
    }

    /// The free variables as a block declares them.
    pub(crate) fn parameters(self, variables: &Variables) -> Vec<(Var, Type)> {
        let mut parameters = Vec::new();
        for (var, used_as) in self.free() {
            let ty = match used_as {
                Type::Null => variables[var].ty.clone(),
                known => known,
            };
            parameters.push((var, ty));
        }
        parameters
    }
}

impl Expr {
    /// The variables that must be bound before it is evaluated.
    pub(crate) fn needs(&self) -> Vec<Var> {
        let mut usage = Usage::default();
        usage.expr(self);
        usage.free().into_keys().collect()
    }
}
