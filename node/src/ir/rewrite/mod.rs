//! Changes to the core form that keep its meaning.

mod loosen;
mod witness;

use super::{Expr, Node, Op, Pattern, Var};

impl Expr {
    /// Puts a value in place of a variable that stands only in expressions.
    pub(crate) fn replace(&mut self, var: Var, value: &Expr) {
        if self.as_var() == Some(var) {
            *self = value.clone();
            return;
        }
        for arg in &mut self.args {
            arg.replace(var, value);
        }
        if let Node::Subquery(_, ops) = &mut self.node {
            for op in ops {
                op.replace(var, value);
            }
        }
    }
}

impl Op {
    pub(crate) fn replace(&mut self, var: Var, value: &Expr) {
        for expr in self.exprs_mut() {
            expr.replace(var, value);
        }
        match self {
            Op::Apply(apply) => {
                for op in apply.branches.iter_mut().flatten() {
                    op.replace(var, value);
                }
            }
            Op::Match(pattern) => {
                for region in &mut pattern.regions {
                    region.body.replace(var, value);
                }
            }
            _ => {}
        }
    }

    /// The expressions that rewrites go into. Unlike [`exprs`](Self::exprs), this leaves out a
    /// `MERGE`, and the elements at which other writes attach, assign or reshape.
    fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Op::Match(pattern) => pattern.conditions.iter_mut().collect(),
            Op::Filter(value) | Op::Let(_, value) | Op::Unwind(_, value) => vec![value],
            Op::Aggregate(_, all) => all.iter_mut().flat_map(|it| &mut it.args).collect(),
            Op::Sort(keys) => keys.iter_mut().map(|(key, _)| key).collect(),
            Op::Slice { skip, limit } => skip.iter_mut().chain(limit).collect(),
            Op::Assert {
                condition, message, ..
            } => vec![condition, message],
            Op::Call(call) => call.args.iter_mut().collect(),
            Op::Create(creations) => {
                let attributes = creations.iter_mut().flat_map(|it| &mut it.attributes);
                attributes.map(|(_, value)| value).collect()
            }
            Op::Set(assignments) => assignments.iter_mut().map(|it| &mut it.value).collect(),
            Op::Delete { targets, .. } => targets.iter_mut().collect(),
            Op::Reshape(reshape) => reshape
                .attributes
                .iter_mut()
                .map(|(_, value)| value)
                .collect(),
            Op::Apply(_) | Op::Distinct(_) | Op::Merge(_) | Op::Require { .. } | Op::Barrier => {
                Vec::new()
            }
        }
    }
}

impl Pattern {
    /// Adds a pattern that is matched after this one.
    pub(crate) fn absorb(&mut self, later: Pattern) {
        for element in later.elements {
            match self.elements.iter_mut().find(|it| it.var == element.var) {
                Some(known) => known.types = known.types.intersection(&element.types),
                None => self.elements.push(element),
            }
        }
        self.links.extend(later.links);
        self.conditions.extend(later.conditions);
        self.different.extend(later.different);
        self.regions.extend(later.regions);
        self.values.extend(later.values);
    }
}
