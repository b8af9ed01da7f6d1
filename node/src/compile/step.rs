//! A plan: steps in the order in which they run, whose expressions read only this application's
//! graph.

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_schema::{Catalog, HomeId, TypeSet};

use super::counting::Leaf;
use crate::datum::Comparison;
use crate::engine::instruction::Rules;
use crate::ir::{
    Access, Aggregation, Assignment, Call, Creation, Effects, Expr, Extent, Flow, How, Join, Link,
    Op, Place, Reshape, Type, Usage, Var,
};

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
    /// In the index on that attribute. A bound without a comparison is a prefix.
    Seek(Var, TypeSet, Arc<str>, Vec<(Option<Comparison>, Expr)>),
    /// For each row, the elements whose value of the first expression equals the row's value of the
    /// second.
    Probe(Var, TypeSet, Expr, Expr),
    /// These two bind a number of matches, and drop the row if it is zero.
    Weigh(Var, Box<Leaf>),
    Count(Var, TypeSet),
    Repeat(Box<Repeat>),
    /// The first step of a repetition binds a path and its last node, and the last adds the next
    /// node and some elements.
    Frontier(Var, Var),
    Extend(Var, Var, Vec<Var>),
    Solve(Goal),
    Filter(Expr),
    Let(Var, Expr),
    /// Overwrites a variable that is bound outside this line of steps.
    Update(Var, Expr),
    Unwind(Var, Expr),
    Input(Var, Vec<Var>),
    Block(Block),
    /// Blocks that travel side by side. A row goes on with each combination of their results, or if
    /// true, with each.
    Together(Vec<Block>, bool),
    Nested(Nested),
    Aggregate(Vec<Var>, Vec<Aggregation>),
    Distinct(Vec<Var>),
    /// With the number of rows that are wanted, if that is known.
    Sort(Vec<(Expr, bool)>, Option<Expr>),
    Slice(Expr, Expr),
    /// Only the first row goes on.
    Cut,
    Barrier,
    /// A rule's cut: the first row goes on, unless a later step rejects it. That step may need
    /// writes undone.
    Commit {
        undoes: bool,
    },
    Assert {
        condition: Expr,
        message: Expr,
        is_authored: bool,
    },
    Require {
        found: Expr,
        given: Expr,
        what: String,
    },
    Call(Call),
    Create(Creation),
    Set(Vec<Assignment>),
    Reshape(Box<Reshape>),
    /// Tells other applications what has been retyped, and waits for their consent.
    Announce,
    /// After a call at another home: drops the row unless that has applied, or `rejects` the rule's
    /// match. With `is_last`, the rule has no further match either.
    Applied {
        applied: Var,
        rejects: bool,
        is_last: bool,
    },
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
pub(super) struct Repeat {
    pub(super) start: Var,
    pub(super) end: Var,
    pub(super) binds_end: bool,
    pub(super) rules: Rules,
    pub(super) body: [Vec<Step>; 1],
    /// Each with the position of its element among those that a repetition keeps.
    pub(super) lists: Vec<(usize, Var)>,
    /// It runs for many rows at once.
    pub(super) is_batched: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Goal {
    pub(super) definition: usize,
    pub(super) args: Vec<Expr>,
    pub(super) results: Vec<Var>,
    /// If the pattern is being solved already, it is only asked for what is known so far.
    pub(super) recall: Option<Recall>,
}

#[derive(Clone, Debug)]
pub(super) struct Recall {
    pub(super) asker: Var,
    pub(super) only_in: Option<usize>,
    pub(super) is_last: bool,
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
    /// They are added by [`append`](Self::append).
    pub(super) ops: Vec<Op>,
    pub(super) summary: Box<Summary>,
    pub(super) role: Role,
    /// For each row that goes in, the rows that are expected to come out, and the work at the home.
    pub(super) fanout: f64,
    pub(super) work: f64,
    /// These two are known once the whole plan is.
    pub(super) parameters: Vec<(Var, Type)>,
    pub(super) results: Vec<Var>,
}

/// What is asked of a block for each operator that might join it, so that its thousands need not be
/// read each time.
#[derive(Clone, Debug, Default)]
pub(super) struct Summary {
    extent: Extent,
    pub(super) usage: Usage,
    /// The variables that its operators bind for those after them, without those of nested
    /// statements.
    bound: BTreeSet<Var>,
    pub(super) writes: Access,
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
    pub(super) fn empty(home: HomeId, role: Role) -> Self {
        Self {
            home,
            ops: Vec::new(),
            summary: Box::default(),
            role,
            fanout: 1.0,
            work: 1.0,
            parameters: Vec::new(),
            results: Vec::new(),
        }
    }

    /// Whether its text would keep within its home's limits with operators of this extent.
    pub(super) fn has_room_for(&self, extent: Extent) -> bool {
        (self.summary.extent + extent).fits()
    }

    pub(super) fn append(&mut self, ops: Vec<Op>, extent: Extent, catalog: &Catalog) {
        let summary = &mut *self.summary;
        summary.extent = summary.extent + extent;
        for op in &ops {
            summary.usage.op(op);
            summary.bound.extend(op.binds());
        }
        if self.role == Role::Write {
            summary.writes.add(&Effects::of(&ops, catalog).writes);
        }
        self.ops.extend(ops);
    }

    pub(super) fn binds(&self, var: Var) -> bool {
        self.summary.bound.contains(&var)
    }
}

impl Step {
    pub(super) fn branches(&self) -> &[Vec<Step>] {
        match self {
            Step::Nested(nested) => &nested.branches,
            Step::Repeat(repeat) => &repeat.body,
            _ => &[],
        }
    }

    /// Whether it is better taken for many rows at once.
    pub(super) fn is_batched(&self) -> bool {
        matches!(
            self,
            Step::Block(_) | Step::Probe(..) | Step::Solve(Goal { recall: None, .. })
        )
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
            Step::Weigh(_, leaf) => (leaf.needs(), Vec::new()),
            Step::Ends(link, _, binds) => (
                link.ends
                    .into_iter()
                    .filter(|it| !binds.contains(it))
                    .chain([link.edge])
                    .collect(),
                Vec::new(),
            ),
            Step::Lookup(.., value)
            | Step::Filter(value)
            | Step::Let(_, value)
            | Step::Unwind(_, value) => (Vec::new(), vec![value]),
            Step::Seek(.., bounds) => (Vec::new(), bounds.iter().map(|bound| &bound.1).collect()),
            Step::Repeat(it) => (
                [it.start]
                    .into_iter()
                    .chain((!it.binds_end).then_some(it.end))
                    .collect(),
                Vec::new(),
            ),
            Step::Extend(path, node, elements) => {
                ([&[*path, *node], &elements[..]].concat(), Vec::new())
            }
            Step::Solve(goal) => (
                goal.recall.iter().map(|it| it.asker).collect(),
                goal.args.iter().collect(),
            ),
            Step::Applied { applied, .. } => (vec![*applied], Vec::new()),
            Step::Reshape(it) => {
                let end = if let How::Redirect(_, end) = &it.how {
                    Some(end)
                } else {
                    None
                };
                (
                    Vec::new(),
                    [&it.target]
                        .into_iter()
                        .chain(end)
                        .chain(it.attributes.iter().map(|it| &it.1))
                        .collect(),
                )
            }
            Step::Update(var, value) => (vec![*var], vec![value]),
            Step::Block(block) => (
                block
                    .parameters
                    .iter()
                    .map(|parameter| parameter.0)
                    .collect(),
                Vec::new(),
            ),
            Step::Together(all, _) => (
                all.iter()
                    .flat_map(|it| &it.parameters)
                    .map(|parameter| parameter.0)
                    .collect(),
                Vec::new(),
            ),
            Step::Probe(.., value) => (Vec::new(), vec![value]),
            Step::Aggregate(keys, aggregations) => (
                keys.clone(),
                aggregations.iter().flat_map(|it| &it.args).collect(),
            ),
            Step::Distinct(vars) => (vars.clone(), Vec::new()),
            Step::Sort(keys, wanted) => (
                Vec::new(),
                keys.iter().map(|key| &key.0).chain(wanted).collect(),
            ),
            Step::Slice(a, b)
            | Step::Assert {
                condition: a,
                message: b,
                ..
            }
            | Step::Require {
                found: a, given: b, ..
            } => (Vec::new(), vec![a, b]),
            Step::Call(call) => (Vec::new(), call.args.iter().chain(&call.skip).collect()),
            Step::Create(it) => (
                Vec::new(),
                it.ends
                    .iter()
                    .chain(it.attributes.iter().map(|it| &it.1))
                    .collect(),
            ),
            Step::Set(assignments) => (
                Vec::new(),
                assignments
                    .iter()
                    .flat_map(|it| [&it.target, &it.value])
                    .collect(),
            ),
            Step::Delete {
                targets: values, ..
            }
            | Step::Yield(values) => (Vec::new(), values.iter().collect()),
            Step::Scan(..)
            | Step::Count(..)
            | Step::Frontier(..)
            | Step::Input(..)
            | Step::Nested(_)
            | Step::Cut
            | Step::Barrier
            | Step::Announce
            | Step::Commit { .. } => return,
        };
        vars.into_iter().for_each(&mut *visit);
        exprs.into_iter().for_each(|expr| {
            expr.visit(&mut |part| part.as_var().into_iter().for_each(&mut *visit))
        });
    }

    pub(super) fn binds(&self, var: Var) -> bool {
        match self {
            Step::Scan(own, _)
            | Step::Weigh(own, _)
            | Step::Count(own, _)
            | Step::Probe(own, ..)
            | Step::Seek(own, ..)
            | Step::Frontier(_, own)
            | Step::Lookup(own, ..)
            | Step::Let(own, _)
            | Step::Update(own, _)
            | Step::Unwind(own, _) => *own == var,
            Step::Expand(link, _, from) => link.edge == var || link.ends[1 - from] == var,
            Step::Between(link, _) => link.edge == var,
            Step::Ends(_, _, vars) | Step::Input(_, vars) => vars.contains(&var),
            Step::Block(block) => block.binds(var),
            Step::Together(all, _) => all.iter().any(|block| block.results.contains(&var)),
            Step::Nested(nested) => {
                nested.outputs.contains(&var)
                    || self.any(&|it| matches!(it, Step::Update(own, _) if *own == var))
            }
            Step::Aggregate(_, aggregations) => aggregations.iter().any(|it| it.var == var),
            Step::Repeat(it) => {
                it.binds_end && it.end == var || it.lists.iter().any(|list| list.1 == var)
            }
            Step::Solve(goal) => goal.results.contains(&var),
            Step::Reshape(it) => matches!(it.how, How::Copy(copy) if copy == var),
            Step::Call(call) => call.results.contains(&var),
            Step::Create(creation) => creation.var == var,
            _ => false,
        }
    }

    /// Whether one row can become several.
    pub(super) fn multiplies(&self) -> bool {
        match self {
            Step::Scan(..)
            | Step::Probe(..)
            | Step::Lookup(..)
            | Step::Expand(..)
            | Step::Between(..)
            | Step::Ends(..) => true,
            Step::Unwind(..)
            | Step::Input(..)
            | Step::Call(_)
            | Step::Seek(..)
            | Step::Repeat(_)
            | Step::Frontier(..) => true,
            Step::Solve(goal) => !goal.results.is_empty(),
            Step::Block(block) => match block.role {
                Role::Search => true,
                Role::Write => !block.ops.iter().all(|op| {
                    matches!(
                        op,
                        Op::Create(_) | Op::Set(_) | Op::Let(..) | Op::Reshape(_)
                    )
                }),
                Role::Fetch | Role::Require(_) => false,
            },
            Step::Nested(Nested { branches, .. })
                if let [only] = &branches[..]
                    && let [.., Step::Cut] = &only[..] =>
            {
                false
            }
            Step::Nested(nested) => !matches!(nested.kind, Join::Unit | Join::Semi | Join::Anti),
            _ => false,
        }
    }

    pub(super) fn can_drop_rows(&self) -> bool {
        match self {
            Step::Let(..) | Step::Update(..) | Step::Barrier | Step::Announce | Step::Cut => false,
            Step::Block(block) => block.role != Role::Fetch,
            Step::Nested(nested) => !matches!(nested.kind, Join::Optional | Join::Unit),
            _ => true,
        }
    }
}
