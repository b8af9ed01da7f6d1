//! Traversals of the core form. Each visits a piece before the pieces inside it.

use super::{Body, Expr, Flow, How, Node, Op, Routine};

impl Expr {
    /// The operators of a subquery. Any other expression has none.
    pub(crate) fn nested_ops(&self) -> &[Op] {
        match &self.node {
            Node::Subquery(_, ops) => ops,
            _ => &[],
        }
    }

    /// Visits this expression and all inside it, those of subqueries too.
    pub(crate) fn visit(&self, visitor: &mut dyn FnMut(&Expr)) {
        visitor(self);
        for arg in &self.args {
            arg.visit(visitor);
        }
        for op in self.nested_ops() {
            op.visit_exprs(visitor);
        }
    }

    /// Visits the operators of all subqueries inside it.
    pub(crate) fn visit_ops(&self, visitor: &mut dyn FnMut(&Op)) {
        for arg in &self.args {
            arg.visit_ops(visitor);
        }
        for op in self.nested_ops() {
            op.visit(visitor);
        }
    }

    pub(crate) fn any(&self, test: impl Fn(&Expr) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found |= test(expr));
        found
    }
}

impl Op {
    /// Its own expressions, without those of its branches and regions.
    pub(crate) fn exprs(&self) -> Vec<&Expr> {
        match self {
            Op::Match(pattern) => pattern.conditions.iter().collect(),
            Op::Filter(value) | Op::Let(_, value) | Op::Unwind(_, value) => vec![value],
            Op::Apply(_) | Op::Distinct(_) | Op::Barrier => Vec::new(),
            Op::Aggregate(_, aggregations) => aggregations.iter().flat_map(|it| &it.args).collect(),
            Op::Sort(keys) => keys.iter().map(|(key, _)| key).collect(),
            Op::Slice { skip, limit } => skip.iter().chain(limit).collect(),
            Op::Assert {
                condition, message, ..
            } => vec![condition, message],
            Op::Require { found, given, .. } => vec![found, given],
            Op::Call(call) => call.args.iter().chain(&call.skip).collect(),
            Op::Delete { targets, .. } => targets.iter().collect(),
            Op::Create(_) | Op::Set(_) => self.written_exprs().collect(),
            Op::Merge(merge) => {
                let conditions = merge.pattern.conditions.iter();
                conditions.chain(self.written_exprs()).collect()
            }
            Op::Reshape(reshape) => {
                let mut exprs = vec![&reshape.target];
                if let How::Redirect(_, end) = &reshape.how {
                    exprs.push(end);
                }
                exprs.extend(reshape.attributes.iter().map(|(_, value)| value));
                exprs
            }
        }
    }

    /// The expressions of its creations, and then those of its assignments.
    fn written_exprs(&self) -> impl Iterator<Item = &Expr> {
        let created = self.creations().iter().flat_map(|creation| {
            let values = creation.attributes.iter().map(|(_, value)| value);
            creation.ends.iter().chain(values)
        });
        created.chain(self.assignments().flat_map(|it| [&it.target, &it.value]))
    }

    /// The operators of its branches and of its regions.
    pub(crate) fn inner(&self) -> impl Iterator<Item = &Op> {
        let regions = self.pattern().into_iter().flat_map(|it| &it.regions);
        let bodies = regions.map(|region| &region.body);
        self.branches().iter().flatten().chain(bodies)
    }

    /// Visits this operator and all inside it, those of subqueries too.
    pub(crate) fn visit(&self, visitor: &mut dyn FnMut(&Op)) {
        visitor(self);
        for expr in self.exprs() {
            expr.visit_ops(visitor);
        }
        for op in self.inner() {
            op.visit(visitor);
        }
    }

    /// Visits all expressions inside it, at any depth.
    pub(crate) fn visit_exprs(&self, visitor: &mut dyn FnMut(&Expr)) {
        for expr in self.exprs() {
            expr.visit(visitor);
        }
        for op in self.inner() {
            op.visit_exprs(visitor);
        }
    }
}

impl Routine {
    /// Its operators, without those inside them. A call that is a step of a program counts as one.
    pub(crate) fn each_op(&self, visitor: &mut dyn FnMut(&Op)) {
        let mut visit_all = |ops: &[Op]| {
            for op in ops {
                visitor(op);
            }
        };
        match &self.body {
            Body::Statement(ops) => visit_all(ops),
            Body::Rule(search, rewrite) => {
                visit_all(search);
                visit_all(rewrite);
            }
            Body::Pattern(alternatives) => {
                for ops in alternatives {
                    visit_all(ops);
                }
            }
            Body::Program(flow) => flow.visit(&mut |flow| match flow {
                Flow::Do(ops) | Flow::For(ops, _) => visit_all(ops),
                Flow::Call(call) => visit_all(&[Op::Call(call.clone())]),
                _ => {}
            }),
        }
    }
}
