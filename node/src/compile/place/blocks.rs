//! Where a remote block begins, and where it ends.
//!
//! The planner cuts each pattern into stages, and its own documentation says why it cuts where it
//! does. A remote stage usually becomes one block. This page lists all that the compiler does
//! beyond that. In a printed plan, each block says which of these reasons has begun it.
//!
//! # A block is extended
//!
//! | By | If | In |
//! |---|---|---|
//! | a stage, a nested statement, a named pattern or a reading call | the block is the last step, and is a search at the same home | [`Placer::search_at`] |
//! | a `LET`, `DISTINCT`, an aggregation, or a sort with a limit | the same, and the block has the variables that it needs | `push_down.rs` |
//! | a limit | only `LET`s stand after the block, and it is a search | [`Placer::limit_search`] |
//! | a read from an element | the block has the element, and no write in between can change the value | `fetch.rs` |
//! | the next element of a `CREATE` | that has the same home, and no value must be computed here first | `writes/create.rs` |
//!
//! Otherwise the operator begins a new block, or runs here. So each writing clause has blocks of
//! its own, and a local step between two searches keeps them apart. Only a `LET` that needs nothing
//! of the first is moved out of the way, to stand before it. The strategy `Naive` extends no block,
//! and `Paper` does nothing of what is in `push_down.rs`.
//!
//! # A block is full, or is halved
//!
//! A home holds a block to the limits on a statement's text. An operator joins a block only if that
//! [has room](RemoteBlock::has_room_for) for it. A stage that is too large by itself is halved
//! until its parts fit (`pattern/remote.rs`), and so is a `SET` (`writes/set.rs`).
//!
//! The application's own tables take an operator only if they can still run the block as a whole
//! (`compile/tables.rs`).
//!
//! # Something cannot travel
//!
//! An expression or a statement whose home could not read it is taken apart, and only its reads
//! travel. `compile/sites.rs` says what a home can read.
//!
//! # Blocks are joined, or dropped
//!
//! Later passes move no operator from one block to another. `prune` drops a block whose values
//! nobody uses, `side_by_side` lets several blocks share a round trip, and `ship` lets a write go
//! with the next message.

use pleach_schema::HomeId;

use super::Placer;
use crate::compile::core_form::{int_literal, limit};
use crate::compile::estimate::work;
use crate::compile::plan::{RemoteBlock, Role, StepKind};
use crate::ir::{Expr, Extent, Op};

pub(super) const ONE_BY_ONE: &str = "the strategy sends each operation by itself";
pub(super) const FULL: &str = "the block before it is full";
pub(super) const OTHER_HOME: &str = "the block before it goes to another home";
pub(super) const WRITING_CLAUSE: &str = "each writing clause has its own";

/// It keeps the rows before a block finite when they are worked out from those after it.
const LEAST_FANOUT: f64 = 1e-12;

/// What is expected of operators in a block, for each row that reaches them.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    pub(super) fanout: f64,
    pub(super) work: f64,
}

impl Placer<'_, '_> {
    /// Runs reading operators at another home, in the last block if that can take them.
    pub(super) fn search_at(&mut self, home: HomeId, ops: Vec<Op>) {
        let extent = self.sites().extent(&ops, home);
        self.search_measured(home, ops, extent, None);
    }

    /// The same, for a caller that has measured them, and may have an estimate.
    pub(super) fn search_measured(
        &mut self,
        home: HomeId,
        ops: Vec<Op>,
        extent: Extent,
        expected: Option<Expected>,
    ) {
        let keeps_one_row = |op: &Op| matches!(op, Op::Let(..) | Op::Filter(_));
        let stays_single = self.line.is_single && ops.iter().all(keeps_one_row);
        let expected = expected.unwrap_or(Expected {
            fanout: 1.0,
            work: if stays_single {
                work::STEP
            } else {
                work::UNPLANNED_SEARCH
            },
        });

        // The block is pushed anew, so the line's estimate goes back to the rows before it.
        let mut block = self.take_search_block(home, &ops, extent);
        self.line.rows /= block.fanout.max(LEAST_FANOUT);
        block.work += block.fanout * expected.work;
        block.fanout *= expected.fanout;
        block.append(ops, extent, &self.compiler.view.catalog);
        self.push(StepKind::Block(block));
        self.line.is_single |= stays_single;
    }

    /// Takes the last block off the line if a search can join it, and otherwise begins a new one.
    fn take_search_block(&mut self, home: HomeId, ops: &[Op], extent: Extent) -> Box<RemoteBlock> {
        let reason = match self.line.last_block() {
            None if self.line.steps.is_empty() => "it begins its line",
            None => "the step before it runs here",
            Some(last) if last.home != home => OTHER_HOME,
            Some(last) if last.role != Role::Search => "the block before it is no search",
            Some(_) if !self.compiler.allows().long_blocks => ONE_BY_ONE,
            Some(last) if !last.has_room_for(extent) => FULL,
            Some(last) if !self.sites().can_run(home, &last.ops, ops) => {
                "the tables cannot run it in one with the block before it"
            }
            Some(_) => return self.line.pop_block().expect("the last step is a block"),
        };
        let mut block = RemoteBlock::empty(home, Role::Search, reason);
        block.work = 0.0;
        block
    }

    /// Says that only so many rows are wanted. A search just before then need not find more than
    /// that for any of its parameter rows.
    pub(super) fn limit_search(&mut self, wanted: Expr) {
        let unfinished = self.line.unfinished;
        self.barrier_if(unfinished.assertions || unfinished.writes);

        let steps = &self.line.steps;
        let Some(last) = steps
            .iter()
            .rposition(|step| !matches!(step.kind, StepKind::Let(..)))
        else {
            return;
        };
        let Some(block) = steps[last].block() else {
            return;
        };
        if block.role != Role::Search || !self.compiler.allows().long_blocks {
            return;
        }
        let most_rows = int_literal(&wanted).unwrap_or(f64::MAX);
        let ops = vec![limit(wanted)];
        if !self.sites().can_run(block.home, &block.ops, &ops) {
            return;
        }
        let extent = self.sites().extent(&ops, block.home);
        if let StepKind::Block(block) = &mut self.line.steps[last].kind
            && block.has_room_for(extent)
        {
            block.fanout = block.fanout.min(most_rows);
            block.append(ops, extent, &self.compiler.view.catalog);
        }
    }

    pub(super) fn write_at(&mut self, home: HomeId, ops: Vec<Op>) {
        self.push_block(RemoteBlock::empty(home, Role::Write, WRITING_CLAUSE), ops);
    }

    /// Refuses the call unless the operators have a row.
    pub(super) fn require_at(&mut self, home: HomeId, ops: Vec<Op>, complaint: &str) {
        let role = Role::Require(complaint.to_owned());
        self.push_block(
            RemoteBlock::empty(home, role, "the test of an argument has its own"),
            ops,
        );
    }

    /// Fills an empty block with operators that can travel, and adds it to the line.
    pub(super) fn push_block(&mut self, mut block: Box<RemoteBlock>, ops: Vec<Op>) {
        let extent = self.sites().extent(&ops, block.home);
        block.append(ops, extent, &self.compiler.view.catalog);
        self.push(StepKind::Block(block));
    }
}
