//! A remote block: operators that travel to one home in one message.

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_schema::{Catalog, HomeId};

use crate::compile::TableBlock;
use crate::engine::instruction::Gauge;
use crate::ir::{Access, Effects, Extent, Join, Op, Type, Usage, Var};

#[derive(Clone, Debug)]
pub(crate) struct RemoteBlock {
    pub(crate) home: HomeId,
    pub(crate) role: Role,
    /// Why its first operator has not joined an earlier block. It is only shown.
    pub(crate) reason: &'static str,
    /// They are added by [`append`](Self::append).
    pub(crate) ops: Vec<Op>,
    summary: Summary,
    /// The rows that are expected to come out for each that goes in.
    pub(crate) fanout: f64,
    /// The work at the home for each row that goes in.
    pub(crate) work: f64,

    /// Set by the pass `prune`.
    pub(crate) parameters: Vec<(Var, Type)>,
    /// Set by the pass `prune`.
    pub(crate) results: Vec<Var>,
    /// Set by the pass `ship`.
    pub(crate) shipping: Shipping,
    /// Set by the pass `explain`. It counts the rows and bytes that travel.
    pub(crate) gauge: Option<Arc<Gauge>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Role {
    /// Each row goes on with each of its results.
    Search,
    /// It only reads from its parameters, so each row goes on once.
    Fetch,
    Write,
    /// Each row must have a result, or the call is refused with this message. Nothing waits for it.
    Require(String),
}

/// How a block travels.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shipping {
    pub(crate) text: Arc<str>,
    /// Only if its home is the application's own tables.
    pub(crate) for_tables: Option<Arc<TableBlock>>,
    /// Nothing waits for it, and it goes with the next message to its home.
    pub(crate) is_deferred: bool,
    /// Its home may have to call a third application, or this one.
    pub(crate) may_call_others: bool,
    /// It gives a value to a key, or to an attribute that must be unique.
    pub(crate) may_clash: bool,
}

/// What is asked of a block for each operator that might join it, so that its thousands need not be
/// read each time. It covers all that was ever appended, and pruning does not change it.
#[derive(Clone, Debug, Default)]
struct Summary {
    extent: Extent,
    usage: Usage,
    /// The variables that its operators bind for those after them, without those of nested
    /// statements.
    bound: BTreeSet<Var>,
    writes: Access,
}

impl RemoteBlock {
    pub(crate) fn empty(home: HomeId, role: Role, reason: &'static str) -> Box<Self> {
        Box::new(Self {
            home,
            role,
            reason,
            ops: Vec::new(),
            summary: Summary::default(),
            fanout: 1.0,
            work: 1.0,
            parameters: Vec::new(),
            results: Vec::new(),
            shipping: Shipping::default(),
            gauge: None,
        })
    }

    /// Whether its text would keep within its home's limits with operators of this extent.
    pub(crate) fn has_room_for(&self, extent: Extent) -> bool {
        (self.summary.extent + extent).fits()
    }

    pub(crate) fn append(&mut self, ops: Vec<Op>, extent: Extent, catalog: &Catalog) {
        let summary = &mut self.summary;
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

    pub(crate) fn binds(&self, var: Var) -> bool {
        self.summary.bound.contains(&var)
    }

    /// Whether it binds the variable, or is given it anyway.
    pub(crate) fn mentions(&self, var: Var) -> bool {
        self.summary.usage.mentions(var)
    }

    pub(crate) fn may_change(&self, reads: &Access) -> bool {
        self.summary.writes.overlaps(reads)
    }

    pub(crate) fn parameter_vars(&self) -> impl Iterator<Item = Var> {
        self.parameters.iter().map(|&(var, _)| var)
    }

    /// The operators from the last grouping on. What those before it bind can no longer be seen,
    /// unless it is a key of that grouping.
    pub(crate) fn visible_ops(&self) -> &[Op] {
        let is_grouping = |op: &Op| op.grouping_keys().is_some();
        let start = self.ops.iter().rposition(is_grouping).unwrap_or(0);
        &self.ops[start..]
    }

    /// Whether it writes, and nothing here depends on its answer: it has no results, and each row
    /// goes on once.
    pub(crate) fn is_blind_write(&self) -> bool {
        let keeps_rows = |op: &Op| match op {
            Op::Apply(apply) => apply.kind == Join::Unit,
            _ => !matches!(op, Op::Merge(_) | Op::Call(_)),
        };
        self.role == Role::Write && self.results.is_empty() && self.ops.iter().all(keeps_rows)
    }
}
