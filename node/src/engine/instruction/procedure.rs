//! Compiled routines, and how one calls another.
//!
//! A procedure is immutable, and shared by all calls that run it. It remembers the estimates that
//! it was planned for, so that it can be replaced when they no longer hold.

use std::ops::Range;
use std::sync::Arc;

use super::{Expr, Gauge, Instruction, Label, Op, Register, Word, position};
use crate::datum::Datum;
use crate::engine::Task;
use crate::store::{Graph, Kind};

/// The factors by which an argument may change an estimate, and still suit the plan.
const SUITABLE_RATIOS: Range<f64> = 0.2..5.0;
/// A plan has drifted when the elements of a kind have grown or shrunk by more than this factor.
const DRIFT_FACTOR: u64 = 4;
/// Is added to both counts, so that a few elements more or less never make a plan drift.
const DRIFT_SLACK: u64 = 8;

/// Compiled code, with the sizes of its frame.
#[derive(Default)]
pub(crate) struct Procedure {
    pub(crate) code: Vec<Instruction>,
    pub(crate) parameters: Vec<Register>,

    // How many of each its frame has.
    pub(crate) words: usize,
    pub(crate) values: usize,
    pub(crate) tables: usize,
    pub(crate) groups: usize,
    pub(crate) walks: usize,
    pub(crate) neighbours: usize,
    /// The caches of its [`CountEdges`](super::CountEdges) instructions.
    pub(crate) count_caches: usize,
    pub(crate) call_sites: usize,

    /// Its searches resume, whoever calls it.
    pub(crate) resumes: bool,
    /// It applies even if it finds no row. Its first word says that at the start.
    pub(crate) always_applies: bool,
    /// It may call itself, so a finished frame must not be kept for the next call.
    pub(crate) is_recursive: bool,
    /// The numbers of elements for which it was planned.
    pub(crate) basis: Vec<(Kind, u32)>,
    pub(crate) guards: Vec<Guard>,
    /// If it is being measured, the gauge that the time of each instruction goes to.
    pub(crate) gauges: Vec<Option<Arc<Gauge>>>,
    /// The named patterns that it solves, and all that they need. The procedures of those have none
    /// of their own.
    pub(crate) definitions: Arc<[Definition]>,
}

impl Procedure {
    /// The blocks that it sends to the application's own tables.
    pub(crate) fn table_blocks(&self) -> Vec<Arc<dyn std::any::Any + Send + Sync>> {
        let mut remotes = Vec::new();
        for instruction in &self.code {
            match &instruction.op {
                Op::Send { remotes: sent, .. } => remotes.extend(sent.iter().map(|(_, it)| it)),
                Op::Defer { remote, .. } => remotes.push(&**remote),
                _ => {}
            }
        }
        let mut blocks = Vec::new();
        for remote in remotes {
            if let Task::Block { for_tables, .. } = &remote.task {
                blocks.extend(for_tables.clone());
            }
        }
        let alternatives = self.definitions.iter().flat_map(|it| &it.alternatives);
        blocks.extend(alternatives.flat_map(|it| it.procedure.table_blocks()));
        blocks
    }

    #[inline(always)]
    pub(crate) fn instruction(&self, label: Label) -> &Instruction {
        &self.code[position(label)]
    }

    /// Whether these arguments give estimates like those that it was planned for.
    pub(crate) fn suits(&self, arguments: &[Datum], graph: &Graph) -> bool {
        self.guards.iter().all(|guard| {
            let now = (guard.estimate)(&arguments[guard.parameter], graph);
            SUITABLE_RATIOS.contains(&(now / guard.then))
        })
    }

    /// Whether the graph has grown or shrunk so much that another plan may be better.
    pub(crate) fn has_drifted(&self, graph: &Graph) -> bool {
        self.basis.iter().any(|&(kind, planned_for)| {
            let then = u64::from(planned_for) + DRIFT_SLACK;
            let now = u64::from(graph.count(kind)) + DRIFT_SLACK;
            then.max(now) > DRIFT_FACTOR * then.min(now)
        })
    }
}

type Estimate = Arc<dyn Fn(&Datum, &Graph) -> f64 + Send + Sync>;

/// An estimate that a plan took from an argument.
pub(crate) struct Guard {
    pub(crate) parameter: usize,
    /// What it gave when the plan was made.
    pub(crate) then: f64,
    pub(crate) estimate: Estimate,
}

/// A routine, and the way in which it is called. Only the compiler knows what the numbers mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Callee {
    pub(crate) routine: usize,
    pub(crate) variant: u8,
    pub(crate) given: u64,
}

#[derive(Debug)]
pub(crate) struct Call {
    pub(crate) callee: Callee,
    /// The position of the callee's frame among those that this frame owns.
    pub(crate) site: usize,
    pub(crate) args: Box<[Expr]>,
    pub(crate) results: Box<[Register]>,
    /// If the callee's writes are not to be taken back by asking it again: holds the number of
    /// marks before it.
    pub(crate) marks: Option<Word>,
    /// Its first row is as good as any, so its searches may resume.
    pub(crate) resumes: bool,
    /// It will not be asked again.
    pub(crate) once: bool,
    /// Where to go if the callee does not apply.
    pub(crate) reject: Option<Label>,
}

/// A named pattern, for one choice of the arguments that are given.
pub(crate) struct Definition {
    pub(crate) alternatives: Vec<Alternative>,
    /// The same for patterns that use each other.
    pub(crate) group: usize,
    /// It is only ever recalled by itself, as its last step. So a goal's tuples are those of all
    /// the goals that it leads to, and need not be copied from each to the one before.
    pub(crate) is_tail_recursive: bool,
}

/// One way in which a named pattern can hold. Its input is goals, and it yields the number of a
/// goal before each tuple.
pub(crate) struct Alternative {
    pub(crate) procedure: Arc<Procedure>,
    pub(crate) is_recursive: bool,
}
