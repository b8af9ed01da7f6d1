//! The steps of a plan.

use std::sync::Arc;

use pleach_schema::TypeSet;

use super::RemoteBlock;
use crate::datum::Comparison;
use crate::engine::instruction::{Gauge, Rules};
use crate::ir::{Aggregation, Assignment, Call, Creation, Expr, Join, Link, Place, Reshape, Var};

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) kind: StepKind,
    /// Set by the pass `demand`.
    pub(crate) demand: Demand,
    /// Set by the pass `explain`. It counts the step's rows and time.
    pub(crate) gauge: Option<Arc<Gauge>>,
}

impl From<StepKind> for Step {
    fn from(kind: StepKind) -> Self {
        Self {
            kind,
            demand: Demand::default(),
            gauge: None,
        }
    }
}

/// What the steps after one want of its rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Demand {
    /// They may stop being wanted. So batches start small, and short paths come first.
    pub(crate) may_stop_early: bool,
    /// Any of them may come first. So a search may start where it last stopped.
    pub(crate) may_resume: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum StepKind {
    // Searches in the local graph.
    Scan {
        var: Var,
        types: TypeSet,
    },
    Lookup {
        var: Var,
        types: TypeSet,
        key: Arc<str>,
        value: Expr,
    },
    /// In the ordered index on the attribute.
    Seek {
        var: Var,
        types: TypeSet,
        attribute: Arc<str>,
        bounds: Vec<Bound>,
    },
    /// A hash join: for each row, the elements whose `subject` equals the row's `value`.
    Probe {
        var: Var,
        types: TypeSet,
        subject: Expr,
        value: Expr,
    },
    /// From the near end to an edge and its far end.
    Expand(Spoke),
    /// From both ends to an edge between them.
    Between {
        link: Link,
        types: TypeSet,
    },
    /// From an edge to its ends, of which it binds some and compares the rest.
    Ends {
        link: Link,
        types: TypeSet,
        binds: Vec<Var>,
    },
    /// Binds the number of a leaf's matches, and drops the row if it is zero.
    CountLeaf(Var, Box<Leaf>),
    /// The same for all elements of some types.
    CountAll(Var, TypeSet),
    Repeat(Box<Repeat>),
    /// The first step of a repetition binds a path and its last node.
    Frontier {
        path: Var,
        node: Var,
    },
    /// The last step of a repetition adds the next node to the path, and the elements that it
    /// keeps.
    Extend {
        path: Var,
        node: Var,
        kept: Vec<Var>,
    },
    Solve(Goal),

    // Other homes.
    Block(Box<RemoteBlock>),
    /// Blocks that share a round trip. A row goes on with each combination of their results.
    SideBySide(Vec<RemoteBlock>),
    /// Blocks that share a round trip. A row goes on with each result of each.
    Union(Vec<RemoteBlock>),
    /// After a writing call at another home: lets the row go on if that has applied.
    Applied {
        applied: Var,
        otherwise: NotApplied,
    },
    /// Tells other applications what has been retyped, and waits for their consent.
    Announce,

    // One row at a time.
    Filter(Expr),
    Let(Var, Expr),
    /// Overwrites a variable that is bound outside this line.
    Update(Var, Expr),
    Unwind(Var, Expr),
    Nested(Nested),
    Call(Call),
    Assert {
        condition: Expr,
        message: Expr,
        is_authored: bool,
    },
    /// Refuses the call if the element that an argument names is not found.
    Require {
        found: Expr,
        given: Expr,
        complaint: String,
    },

    // All rows together.
    Aggregate(Vec<Var>, Vec<Aggregation>),
    Distinct(Vec<Var>),
    Sort {
        /// Each key, and whether it descends.
        keys: Vec<(Expr, bool)>,
        /// The number of rows that are wanted, if that is known.
        wanted: Option<Expr>,
    },
    Slice {
        skip: Expr,
        limit: Expr,
    },
    /// Only the first row goes on.
    Cut,
    /// No row goes on before all have come.
    Barrier,
    /// A rule's cut: the first row goes on, unless a later step rejects it.
    TakeMatch {
        /// Passing over the match may mean that writes must be taken back.
        undoes: bool,
    },

    // Local writes.
    Create(Creation),
    Set(Vec<Assignment>),
    Reshape(Box<Reshape>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
        place: Place,
        /// At most one row comes, so it need not wait for all.
        is_single: bool,
    },

    // The ends of a routine.
    /// Binds the parameter rows of a peer's block, or the goals of a named pattern.
    Input {
        number: Var,
        parameters: Vec<Var>,
    },
    Yield(Vec<Expr>),
}

/// One limit of a search in an ordered index.
#[derive(Clone, Debug)]
pub(crate) struct Bound {
    /// Without one, the value is a prefix.
    pub(crate) comparison: Option<Comparison>,
    pub(crate) value: Expr,
}

/// What becomes of a row for which a rule at another home has not applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NotApplied {
    DropRow,
    /// The rule around it passes over its match.
    RejectMatch,
    /// The rule around it tries no further match either.
    GiveUp,
}

#[derive(Clone, Debug)]
pub(crate) struct Nested {
    pub(crate) kind: Join,
    pub(crate) branches: Vec<Vec<Step>>,
    pub(crate) outputs: Vec<Var>,
    /// It runs for many outer rows at once, so that its blocks travel once for all of them.
    pub(crate) is_batched: bool,
}

/// The edges of some types, as seen from one of their ends.
#[derive(Clone, Debug)]
pub(crate) struct Spoke {
    pub(crate) link: Link,
    pub(crate) types: TypeSet,
    /// The position of the near end in the link.
    pub(crate) from: usize,
}

impl Spoke {
    pub(crate) fn near(&self) -> Var {
        self.link.ends[self.from]
    }

    pub(crate) fn far(&self) -> Var {
        self.link.ends[1 - self.from]
    }
}

/// An edge and its far end, of which only the number is needed.
#[derive(Clone, Debug)]
pub(crate) struct Leaf {
    pub(crate) spoke: Spoke,
    /// The types that the far end must have, if that is in doubt.
    pub(crate) far_types: Option<TypeSet>,
    /// What the edge must differ from, and what the far end must.
    pub(crate) other_edges: Vec<Var>,
    pub(crate) other_ends: Vec<Var>,
    pub(crate) adjacency: Option<Adjacency>,
    /// Plain leaves at the far end. Each match counts as often as the product of their degrees.
    pub(crate) factors: Vec<Spoke>,
}

/// A leaf's far end must also be the far end of one of these edges, or must not.
#[derive(Clone, Debug)]
pub(crate) struct Adjacency {
    pub(crate) spoke: Spoke,
    pub(crate) is_wanted: bool,
}

impl Leaf {
    pub(crate) fn needs(&self) -> Vec<Var> {
        let mut needs = vec![self.spoke.near()];
        if let Some(adjacency) = &self.adjacency {
            needs.push(adjacency.spoke.near());
        }
        needs.extend(&self.other_edges);
        needs.extend(&self.other_ends);
        needs
    }

    /// Whether its number is just the degree of its near end.
    pub(crate) fn is_plain(&self) -> bool {
        self.needs().len() == 1
            && self.far_types.is_none()
            && self.factors.is_empty()
            && !self.spoke.link.either_way
    }
}

/// A region that this application repeats itself.
#[derive(Clone, Debug)]
pub(crate) struct Repeat {
    pub(crate) start: Var,
    pub(crate) end: Var,
    /// Otherwise the end is bound already, and paths must arrive there.
    pub(crate) binds_end: bool,
    pub(crate) rules: Rules,
    /// One repetition, from a `Frontier` to an `Extend`.
    pub(crate) body: Vec<Step>,
    /// Each with the position of its element among those that a repetition keeps.
    pub(crate) lists: Vec<(usize, Var)>,
    /// It runs for many rows at once.
    pub(crate) is_batched: bool,
}

impl Repeat {
    /// The ends that are bound before it.
    pub(crate) fn given_ends(&self) -> Vec<Var> {
        [self.start].into_iter().chain(self.bound_end()).collect()
    }

    /// The end, if paths must arrive at one that is bound already.
    pub(crate) fn bound_end(&self) -> Option<Var> {
        if self.binds_end { None } else { Some(self.end) }
    }
}

/// A question to a named pattern.
#[derive(Clone, Debug)]
pub(crate) struct Goal {
    /// The pattern's number among the routines.
    pub(crate) pattern: usize,
    /// Its position among the definitions of the procedure.
    pub(crate) definition: usize,
    pub(crate) args: Vec<Expr>,
    pub(crate) results: Vec<Var>,
    /// If the pattern is being solved already, it is only asked for what is known so far.
    pub(crate) recall: Option<Recall>,
}

#[derive(Clone, Debug)]
pub(crate) struct Recall {
    /// Holds the number of the goal that is being evaluated.
    pub(crate) asker: Var,
    /// Set by the pass `recalls`: the position of its alternative, if nothing else there recurses.
    pub(crate) only_in: Option<usize>,
    /// Set by the pass `recalls`: its tuples are those of its alternative.
    pub(crate) is_last: bool,
}
