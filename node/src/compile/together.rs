//! Lets blocks that need nothing of each other travel side by side, so that they share a round
//! trip.

use super::distribute::Distributor;
use super::step::{Block, Nested, Role, Step};
use crate::ir::{Join, Op, Var};

/// What sending one more parameter row is taken to cost, with its answer, beyond its work.
const ROW_COST: f64 = 25.0;

impl Block {
    /// It may be sent rows that turn out not to be needed.
    fn is_harmless(&self) -> bool {
        let mut can_refuse = false;
        self.ops.iter().for_each(|op| {
            op.visit(&mut |op| can_refuse |= matches!(op, Op::Assert { .. } | Op::Call(_)))
        });
        matches!(self.role, Role::Search | Role::Fetch) && !can_refuse
    }
}

/// The branches of a union that are one block each become one branch.
fn unite(nested: &mut Nested) {
    let is_block =
        |branch: &Vec<Step>| matches!(&branch[..], [Step::Block(it)] if it.role == Role::Search);
    let is_found = |var: &Var| {
        nested
            .branches
            .iter()
            .flatten()
            .any(|step| step.binds(*var))
    };
    if nested.kind == Join::Inner
        && nested.outputs.iter().all(is_found)
        && nested.branches.iter().filter(|it| is_block(it)).count() > 1
    {
        let (single, rest): (Vec<_>, Vec<_>) = std::mem::take(&mut nested.branches)
            .into_iter()
            .partition(is_block);
        let blocks = single.into_iter().flatten().filter_map(|step| {
            if let Step::Block(block) = step {
                Some(block)
            } else {
                None
            }
        });
        nested.branches = rest
            .into_iter()
            .chain([vec![Step::Together(blocks.collect(), true)]])
            .collect();
    }
}

impl Distributor<'_> {
    pub(super) fn side_by_side(&mut self, steps: Vec<Step>, entered: f64) -> Vec<Step> {
        // Each step, with the rows that reach it.
        let (mut line, mut rows) = (Vec::<(Step, f64)>::new(), entered);
        for mut step in steps {
            match &mut step {
                Step::Nested(nested) => {
                    let rows = if nested.is_batched { rows } else { 1.0 };
                    nested.branches.iter_mut().for_each(|branch| {
                        *branch = self.side_by_side(std::mem::take(branch), rows)
                    });
                    unite(nested);
                }
                Step::Repeat(repeat) => {
                    repeat.body[0] = self.side_by_side(std::mem::take(&mut repeat.body[0]), rows)
                }
                _ => {}
            }
            let before = rows;
            rows = self.rows_after(&step, rows, entered);
            match step {
                Step::Block(block) if let Some(at) = self.companion(&block, before, &line) => {
                    line[at].0 = match std::mem::replace(&mut line[at].0, Step::Barrier) {
                        Step::Block(first) => Step::Together(vec![first, block], false),
                        Step::Together(others, _) => {
                            Step::Together(others.into_iter().chain([block]).collect(), false)
                        }
                        other => other,
                    }
                }
                step => line.push((step, before)),
            }
        }
        line.into_iter().map(|entry| entry.0).collect()
    }

    /// The earliest block beside which this one can go, if the rows that it is then sent in vain
    /// cost less than a trip.
    fn companion(&self, block: &Block, rows: f64, line: &[(Step, f64)]) -> Option<usize> {
        let offset = self.compiler.statistics.links[block.home.index()]
            .offset
            .filter(|_| block.is_harmless())?;
        let can_pass = |step: &Step| match step {
            _ if block
                .parameters
                .iter()
                .any(|parameter| step.binds(parameter.0)) =>
            {
                false
            }
            Step::Block(other) => other.is_harmless() || matches!(other.role, Role::Require(_)),
            Step::Together(_, is_union) => !is_union,
            Step::Let(..) | Step::Filter(_) => true,
            Step::Expand(..) | Step::Between(..) | Step::Ends(..) | Step::Lookup(..) => {
                block.fanout <= 1.0
            }
            _ => false,
        };
        let passed = line
            .iter()
            .enumerate()
            .rev()
            .take_while(|(_, (step, _))| can_pass(step));
        let is_worth =
            |sent: f64| (sent - rows) * (ROW_COST + block.work + ROW_COST * block.fanout) < offset;
        let is_block = |step: &Step| {
            matches!(step, Step::Together(..))
                || matches!(step, Step::Block(it) if it.is_harmless())
        };
        passed
            .filter(|(_, (step, sent))| is_block(step) && is_worth(*sent))
            .map(|(at, _)| at)
            .last()
    }
}
