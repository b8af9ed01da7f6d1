//! What a step does to variables and to rows. The passes decide by this whether a step can be
//! moved, passed or dropped.

use std::slice;

use super::{Goal, RemoteBlock, Role, Step, StepKind};
use crate::ir::{Expr, How, Join, Op, Var};

impl Step {
    /// The lines inside it.
    pub(crate) fn branches(&self) -> &[Vec<Step>] {
        match &self.kind {
            StepKind::Nested(nested) => &nested.branches,
            StepKind::Repeat(repeat) => slice::from_ref(&repeat.body),
            _ => &[],
        }
    }

    pub(crate) fn branches_mut(&mut self) -> &mut [Vec<Step>] {
        match &mut self.kind {
            StepKind::Nested(nested) => &mut nested.branches,
            StepKind::Repeat(repeat) => slice::from_mut(&mut repeat.body),
            _ => &mut [],
        }
    }

    /// The block, if the step is one.
    pub(crate) fn block(&self) -> Option<&RemoteBlock> {
        match &self.kind {
            StepKind::Block(block) => Some(block),
            _ => None,
        }
    }

    /// Its own blocks, without those of its branches.
    pub(crate) fn blocks_mut(&mut self) -> &mut [RemoteBlock] {
        match &mut self.kind {
            StepKind::Block(block) => slice::from_mut(block),
            StepKind::SideBySide(blocks) | StepKind::Union(blocks) => blocks,
            _ => &mut [],
        }
    }

    /// Whether it, or a step inside it, passes the test.
    pub(crate) fn any(&self, test: &impl Fn(&StepKind) -> bool) -> bool {
        test(&self.kind) || self.branches().iter().flatten().any(|step| step.any(test))
    }

    /// Whether it, or a step inside it, is better taken for many rows at once.
    pub(crate) fn gains_from_batches(&self) -> bool {
        self.any(&|kind| {
            matches!(
                kind,
                StepKind::Block(_)
                    | StepKind::Probe { .. }
                    | StepKind::Solve(Goal { recall: None, .. })
            )
        })
    }

    /// Visits the variables that it needs, without those of its branches.
    pub(crate) fn each_use(&self, visit: &mut impl FnMut(Var)) {
        for var in self.kind.plain_uses() {
            visit(var);
        }
        for expr in self.kind.exprs() {
            expr.visit(&mut |part| {
                if let Some(var) = part.as_var() {
                    visit(var);
                }
            });
        }
    }

    /// Whether it gives the variable a value, for the steps after it.
    pub(crate) fn binds(&self, wanted: Var) -> bool {
        match &self.kind {
            StepKind::Scan { var, .. }
            | StepKind::Lookup { var, .. }
            | StepKind::Seek { var, .. }
            | StepKind::Probe { var, .. }
            | StepKind::CountLeaf(var, _)
            | StepKind::CountAll(var, _)
            | StepKind::Frontier { node: var, .. }
            | StepKind::Let(var, _)
            | StepKind::Update(var, _)
            | StepKind::Unwind(var, _) => *var == wanted,
            StepKind::Expand(spoke) => spoke.link.edge == wanted || spoke.far() == wanted,
            StepKind::Between { link, .. } => link.edge == wanted,
            StepKind::Ends { binds, .. } => binds.contains(&wanted),
            StepKind::Input { parameters, .. } => parameters.contains(&wanted),
            StepKind::Block(block) => block.binds(wanted),
            StepKind::SideBySide(blocks) | StepKind::Union(blocks) => {
                blocks.iter().any(|block| block.results.contains(&wanted))
            }
            StepKind::Nested(nested) => {
                let updates =
                    |it: &StepKind| matches!(it, StepKind::Update(var, _) if *var == wanted);
                nested.outputs.contains(&wanted) || self.any(&updates)
            }
            StepKind::Aggregate(_, aggregations) => aggregations.iter().any(|it| it.var == wanted),
            StepKind::Repeat(repeat) => {
                let is_list = repeat.lists.iter().any(|&(_, list)| list == wanted);
                is_list || repeat.binds_end && repeat.end == wanted
            }
            StepKind::Solve(goal) => goal.results.contains(&wanted),
            StepKind::Reshape(reshape) => matches!(reshape.how, How::Copy(copy) if copy == wanted),
            StepKind::Call(call) => call.results.contains(&wanted),
            StepKind::Create(creation) => creation.var == wanted,
            _ => false,
        }
    }

    /// Whether one row can become several.
    pub(crate) fn multiplies(&self) -> bool {
        match &self.kind {
            StepKind::Scan { .. }
            | StepKind::Lookup { .. }
            | StepKind::Seek { .. }
            | StepKind::Probe { .. }
            | StepKind::Expand(_)
            | StepKind::Between { .. }
            | StepKind::Ends { .. }
            | StepKind::Repeat(_)
            | StepKind::Frontier { .. }
            | StepKind::Unwind(..)
            | StepKind::Call(_)
            | StepKind::Input { .. } => true,
            StepKind::Solve(goal) => !goal.results.is_empty(),
            StepKind::Block(block) => match block.role {
                Role::Search => true,
                Role::Write => !block.ops.iter().all(keeps_one_row),
                Role::Fetch | Role::Require(_) => false,
            },
            StepKind::Nested(nested) => match &nested.branches[..] {
                [only] if only.last().is_some_and(Step::is_cut) => false,
                _ => !matches!(nested.kind, Join::Unit | Join::Semi | Join::Anti),
            },
            _ => false,
        }
    }

    /// Whether a row can go in and none come out.
    pub(crate) fn can_drop_rows(&self) -> bool {
        match &self.kind {
            StepKind::Let(..) | StepKind::Update(..) => false,
            StepKind::Barrier | StepKind::Announce | StepKind::Cut => false,
            StepKind::Block(block) => block.role != Role::Fetch,
            StepKind::Nested(nested) => !matches!(nested.kind, Join::Optional | Join::Unit),
            _ => true,
        }
    }

    pub(crate) fn is_cut(&self) -> bool {
        matches!(self.kind, StepKind::Cut)
    }
}

fn keeps_one_row(op: &Op) -> bool {
    matches!(
        op,
        Op::Create(_) | Op::Set(_) | Op::Let(..) | Op::Reshape(_)
    )
}

impl StepKind {
    /// The variables that it needs outside its expressions.
    fn plain_uses(&self) -> Vec<Var> {
        match self {
            StepKind::Expand(spoke) => vec![spoke.near()],
            StepKind::Between { link, .. } => link.ends.into(),
            StepKind::Ends { link, binds, .. } => {
                let compared = link.ends.into_iter().filter(|end| !binds.contains(end));
                compared.chain([link.edge]).collect()
            }
            StepKind::CountLeaf(_, leaf) => leaf.needs(),
            StepKind::Repeat(repeat) => repeat.given_ends(),
            StepKind::Extend { path, node, kept } => [&[*path, *node], &kept[..]].concat(),
            StepKind::Solve(goal) => goal.recall.iter().map(|it| it.asker).collect(),
            StepKind::Block(block) => block.parameter_vars().collect(),
            StepKind::SideBySide(blocks) | StepKind::Union(blocks) => blocks
                .iter()
                .flat_map(RemoteBlock::parameter_vars)
                .collect(),
            StepKind::Applied { applied, .. } => vec![*applied],
            StepKind::Update(var, _) => vec![*var],
            StepKind::Aggregate(keys, _) | StepKind::Distinct(keys) => keys.clone(),
            _ => Vec::new(),
        }
    }

    /// The expressions that it evaluates for a row. That leaves out the subject of a `Probe`, which
    /// reads only the element that is found.
    fn exprs(&self) -> Vec<&Expr> {
        match self {
            StepKind::Lookup { value, .. }
            | StepKind::Probe { value, .. }
            | StepKind::Filter(value)
            | StepKind::Let(_, value)
            | StepKind::Update(_, value)
            | StepKind::Unwind(_, value) => vec![value],
            StepKind::Seek { bounds, .. } => bounds.iter().map(|bound| &bound.value).collect(),
            StepKind::Solve(goal) => goal.args.iter().collect(),
            StepKind::Call(call) => call.args.iter().chain(&call.skip).collect(),
            StepKind::Assert {
                condition, message, ..
            } => vec![condition, message],
            StepKind::Require { found, given, .. } => vec![found, given],
            StepKind::Aggregate(_, aggregations) => {
                aggregations.iter().flat_map(|it| &it.args).collect()
            }
            StepKind::Sort { keys, wanted } => {
                keys.iter().map(|(key, _)| key).chain(wanted).collect()
            }
            StepKind::Slice { skip, limit } => vec![skip, limit],
            StepKind::Create(creation) => {
                let values = creation.attributes.iter().map(|(_, value)| value);
                creation.ends.iter().chain(values).collect()
            }
            StepKind::Set(assignments) => assignments
                .iter()
                .flat_map(|it| [&it.target, &it.value])
                .collect(),
            StepKind::Reshape(reshape) => {
                let mut exprs = vec![&reshape.target];
                if let How::Redirect(_, end) = &reshape.how {
                    exprs.push(end);
                }
                exprs.extend(reshape.attributes.iter().map(|(_, value)| value));
                exprs
            }
            StepKind::Delete { targets, .. } => targets.iter().collect(),
            StepKind::Yield(values) => values.iter().collect(),
            StepKind::Scan { .. }
            | StepKind::Expand(_)
            | StepKind::Between { .. }
            | StepKind::Ends { .. }
            | StepKind::CountLeaf(..)
            | StepKind::CountAll(..)
            | StepKind::Repeat(_)
            | StepKind::Frontier { .. }
            | StepKind::Extend { .. }
            | StepKind::Block(_)
            | StepKind::SideBySide(_)
            | StepKind::Union(_)
            | StepKind::Applied { .. }
            | StepKind::Announce
            | StepKind::Nested(_)
            | StepKind::Distinct(_)
            | StepKind::Cut
            | StepKind::Barrier
            | StepKind::TakeMatch { .. }
            | StepKind::Input { .. } => Vec::new(),
        }
    }
}
