//! A plan: steps in the order in which they run, whose expressions read only this application's graph.

use std::sync::Arc;

use pleach_schema::{HomeId, TypeSet};

use crate::ir::{Aggregation, Assignment, Call, Creation, Expr, Flow, Join, Link, Op, Place, Type, Var};

pub(super) enum Plan {
    Steps(Vec<Step>),
    Program(Flow<Step>),
}

#[derive(Clone, Debug)]
pub(super) enum Step {
    Scan(Var, TypeSet),
    /// By the key of that name.
    Lookup(Var, TypeSet, Arc<str>, Expr),
    /// From the end at that position, over edges of these types.
    Expand(Link, TypeSet, usize),
    Between(Link, TypeSet),
    /// From an edge to its ends, of which it binds these and compares the rest.
    Ends(Link, TypeSet, Vec<Var>),
    Filter(Expr),
    Let(Var, Expr),
    /// Overwrites a variable that is bound outside this line of steps.
    Update(Var, Expr),
    Unwind(Var, Expr),
    Input(Var, Vec<Var>),
    Block(Block),
    Nested(Nested),
    Aggregate(Vec<Var>, Vec<Aggregation>),
    Distinct(Vec<Var>),
    Sort(Vec<(Expr, bool)>),
    Slice(Expr, Expr),
    /// Only the first row goes on.
    Cut,
    Barrier,
    /// A rule's cut: the first row goes on, unless a later step rejects it. That step may need writes undone.
    Commit {
        undoes: bool,
    },
    Assert(Expr, Expr),
    Require {
        found: Expr,
        given: Expr,
        what: String,
    },
    Call(Call),
    Create(Creation),
    Set(Vec<Assignment>),
    /// Unless a `single` row comes, it waits for all.
    Delete {
        detach: bool,
        targets: Vec<Expr>,
        place: Place,
        single: bool,
    },
    Yield(Vec<Expr>),
}

#[derive(Clone, Debug)]
pub(super) struct Nested {
    pub(super) kind: Join,
    pub(super) branches: Vec<Vec<Step>>,
    pub(super) outputs: Vec<Var>,
    /// It runs for many outer rows at once, so that its blocks travel once for all of them.
    pub(super) is_batched: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Block {
    pub(super) home: HomeId,
    pub(super) ops: Vec<Op>,
    pub(super) role: Role,
    /// These two are known once the whole plan is.
    pub(super) parameters: Vec<(Var, Type)>,
    pub(super) results: Vec<Var>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Role {
    /// Each row goes on with each of its results.
    Search,
    /// It only reads from its parameters, so each row goes on once.
    Fetch,
    Write,
    /// Each row must have a result, or the call is refused with this message. Nothing waits for it.
    Require(String),
}

impl Block {
    pub(super) fn new(home: HomeId, ops: Vec<Op>, role: Role) -> Self {
        Self { home, ops, role, parameters: Vec::new(), results: Vec::new() }
    }
}

impl Step {
    pub(super) fn branches(&self) -> &[Vec<Step>] {
        if let Step::Nested(nested) = self { &nested.branches } else { &[] }
    }

    /// Whether it, or a step inside it, passes the test.
    pub(super) fn any(&self, test: &impl Fn(&Step) -> bool) -> bool {
        test(self) || self.branches().iter().flatten().any(|step| step.any(test))
    }

    /// Visits the variables that it needs, without those of its branches.
    pub(super) fn each_use(&self, visit: &mut impl FnMut(Var)) {
        let (vars, exprs): (Vec<Var>, Vec<&Expr>) = match self {
            Step::Expand(link, _, from) => (vec![link.ends[*from]], Vec::new()),
            Step::Between(link, _) => (link.ends.into(), Vec::new()),
            Step::Ends(link, _, binds) => {
                (link.ends.into_iter().filter(|it| !binds.contains(it)).chain([link.edge]).collect(), Vec::new())
            }
            Step::Lookup(.., value) | Step::Filter(value) | Step::Let(_, value) | Step::Unwind(_, value) => {
                (Vec::new(), vec![value])
            }
            Step::Update(var, value) => (vec![*var], vec![value]),
            Step::Block(block) => (block.parameters.iter().map(|parameter| parameter.0).collect(), Vec::new()),
            Step::Aggregate(keys, aggregations) => {
                (keys.clone(), aggregations.iter().flat_map(|it| &it.args).collect())
            }
            Step::Distinct(vars) => (vars.clone(), Vec::new()),
            Step::Sort(keys) => (Vec::new(), keys.iter().map(|key| &key.0).collect()),
            Step::Slice(a, b) | Step::Assert(a, b) | Step::Require { found: a, given: b, .. } => {
                (Vec::new(), vec![a, b])
            }
            Step::Call(call) => (Vec::new(), call.args.iter().collect()),
            Step::Create(it) => (Vec::new(), it.ends.iter().chain(it.attributes.iter().map(|it| &it.1)).collect()),
            Step::Set(assignments) => {
                (Vec::new(), assignments.iter().flat_map(|it| [&it.target, &it.value]).collect())
            }
            Step::Delete { targets: values, .. } | Step::Yield(values) => (Vec::new(), values.iter().collect()),
            Step::Scan(..)
            | Step::Input(..)
            | Step::Nested(_)
            | Step::Cut
            | Step::Barrier
            | Step::Commit { .. } => return,
        };
        vars.into_iter().for_each(&mut *visit);
        exprs.into_iter().for_each(|expr| expr.visit(&mut |part| part.as_var().into_iter().for_each(&mut *visit)));
    }

    pub(super) fn binds(&self, var: Var) -> bool {
        match self {
            Step::Scan(own, _)
            | Step::Lookup(own, ..)
            | Step::Let(own, _)
            | Step::Update(own, _)
            | Step::Unwind(own, _) => *own == var,
            Step::Expand(link, _, from) => link.edge == var || link.ends[1 - from] == var,
            Step::Between(link, _) => link.edge == var,
            Step::Ends(_, _, vars) | Step::Input(_, vars) => vars.contains(&var),
            Step::Block(block) => block.ops.iter().any(|op| op.binds().contains(&var)),
            Step::Nested(nested) => {
                nested.outputs.contains(&var) || self.any(&|it| matches!(it, Step::Update(own, _) if *own == var))
            }
            Step::Aggregate(_, aggregations) => aggregations.iter().any(|it| it.var == var),
            Step::Call(call) => call.results.contains(&var),
            Step::Create(creation) => creation.var == var,
            _ => false,
        }
    }

    /// Whether one row can become several.
    pub(super) fn multiplies(&self) -> bool {
        match self {
            Step::Scan(..) | Step::Lookup(..) | Step::Expand(..) | Step::Between(..) | Step::Ends(..) => true,
            Step::Unwind(..) | Step::Input(..) | Step::Call(_) => true,
            Step::Block(block) => match block.role {
                Role::Search => true,
                Role::Write => !block.ops.iter().all(|op| matches!(op, Op::Create(_) | Op::Set(_) | Op::Let(..))),
                Role::Fetch | Role::Require(_) => false,
            },
            Step::Nested(nested) => !matches!(nested.kind, Join::Unit | Join::Semi | Join::Anti),
            _ => false,
        }
    }

    pub(super) fn can_drop_rows(&self) -> bool {
        match self {
            Step::Let(..) | Step::Update(..) | Step::Barrier | Step::Cut => false,
            Step::Block(block) => block.role != Role::Fetch,
            Step::Nested(nested) => !matches!(nested.kind, Join::Optional | Join::Unit),
            _ => true,
        }
    }
}
