//! The compiler: from the core form to instructions.
//!
//! The core form says what a routine does. The compiler decides in which order, and at which home.
//! Between its passes stands a [`Plan`]: lines of steps in which every expression is local, and
//! everything remote is a block. [`Compiler::run_passes`] runs them in this order:
//!
//! | Pass | From, to | What it does |
//! |---|---|---|
//! | `adapt` | routine, routine | Fits the routine to its caller: a client, another routine, a peer, or the solver of named patterns. |
//! | `place` | routine, plan | Orders each pattern, gives each operation a home, forms the blocks, and pushes work down into them. |
//! | `prune` | plan, plan | Drops the values that nobody uses, and so fixes the parameters and results of each block. |
//! | `side_by_side` | plan, plan | Lets blocks that need nothing of each other share a round trip. |
//! | `recalls` | plan, plan | In a recursive named pattern, marks the recursive steps that can take a short cut. |
//! | `demand` | plan, plan | Marks the steps whose rows may not all be wanted. |
//! | `ship` | plan, plan | Writes the text of each block, and says whether its answer is awaited. |
//! | `explain` | plan, plan | If an explanation is wanted, describes the plan and gives its steps gauges. |
//! | `emit` | plan, procedure | Assigns registers and labels. |
//!
//! `definitions` then sends each named pattern that the plan solves through the same passes.
//!
//! A `tracing` event at the level `TRACE` shows the plan after each pass, and says of each block
//! why it begins where it does. `tests.rs` has examples, and `place/blocks.rs` has the rules.
//!
//! # What the passes share
//!
//! | Module | Question |
//! |---|---|
//! | `strategy` | What does the strategy allow? |
//! | `sites` | Where can an expression run, and can it travel there as text? |
//! | `tables` | What can the application's own tables do in one block? |
//! | `estimate` | How many rows will there be, and how much work is an operation? It reads `statistics`. |
//!
//! The prices of round trips and of rows that travel are all in `pleach-planner`, in `cost.rs`.
//! Estimates and prices only affect speed: every plan for a routine gives the same answers.

mod adapt;
mod core_form;
mod definitions;
mod demand;
mod emit;
mod estimate;
mod explain;
mod place;
mod plan;
mod prune;
mod recalls;
mod ship;
mod side_by_side;
mod sites;
mod statistics;
mod strategy;
mod tables;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};

use pleach_planner::Strategy;

pub(crate) use adapt::Form;
pub(crate) use emit::shape;
pub use explain::Explanation;
pub(crate) use explain::{BlockText, Explained, ExplainedSql};
pub(crate) use statistics::{Link, PeerStatistics, Profile, STEP_NANOS, Statistics, Whereabouts};

pub(crate) use tables::{TableAbilities, TableBlock};

use self::adapt::{Adapted, Caller, Variant};
use self::definitions::Wanted;
use self::estimate::Estimator;
use self::place::Placed;
use self::plan::Plan;
use self::strategy::Allowed;
use crate::engine::Shape;
use crate::engine::instruction::{Callee, Procedure};
use crate::error::Result;
use crate::ir::{Body, Matches, Module, Parameter, Routine, View, reachable};
use crate::store::Graph;

/// What every pass may read.
#[derive(Clone, Copy)]
pub(crate) struct Compiler<'a> {
    pub(crate) module: &'a Module,
    /// The module's own view, or that of the peer whose block is compiled.
    pub(crate) view: &'a View,
    /// The module's routines, and after them the patterns that a block declares.
    pub(crate) routines: &'a [Routine],
    pub(crate) statistics: &'a Statistics<'a>,
    /// Only with a view that has [tables](View::tables).
    pub(crate) tables: Option<&'a dyn TableAbilities>,
    pub(crate) strategy: Strategy,
    /// If it is given, each routine that is compiled gets gauges, and is described here.
    pub(crate) explained: Option<&'a Mutex<Vec<Explained>>>,
    /// Rules pause before and after they rewrite.
    pub(crate) is_traced: bool,
}

/// What a client has called.
pub(crate) struct Entry {
    pub(crate) procedure: Arc<Procedure>,
    /// An element parameter has the type of its key, or is text for an id.
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) columns: Vec<String>,
    /// The columns that may hold remote elements. For each, a row has two more cells: type and
    /// attributes.
    pub(crate) described: Vec<usize>,
    pub(crate) writes: bool,
}

/// What a peer has sent. Each row of the procedure starts with the number of its parameter row.
pub(crate) struct Block {
    pub(crate) procedure: Arc<Procedure>,
    pub(crate) parameters: Vec<(String, Shape)>,
    /// It only writes, and its rows need not be answered.
    pub(crate) is_silent: bool,
    pub(crate) writes: bool,
    /// It hands its parameters to routines, which trust their types.
    pub(crate) calls: bool,
}

impl Compiler<'_> {
    /// Runs all passes after `adapt`, and shows the plan to `show` after each. The named patterns
    /// that the plan solves are added to `wanted`.
    fn run_passes(
        self,
        adapted: &Adapted,
        wanted: &mut Wanted,
        show: &mut dyn FnMut(&'static str, &Plan),
    ) -> Result<Procedure> {
        let mut estimator = Estimator::new(self, &adapted.routine);

        let Placed { mut plan, orders } = place::run(self, adapted, &mut estimator, wanted)?;
        show("place", &plan);
        prune::run(&mut plan);
        show("prune", &plan);
        side_by_side::run(self, &mut plan, &mut estimator);
        show("side_by_side", &plan);
        recalls::run(adapted, &mut plan);
        show("recalls", &plan);
        demand::run(&adapted.routine, &mut plan);
        show("demand", &plan);
        ship::run(self, &mut plan)?;
        show("ship", &plan);
        explain::run(self, &adapted.routine, &orders, &mut plan, &mut estimator);

        Ok(emit::run(self, adapted, &plan, estimator.into_grounds()))
    }

    /// Compiles a routine without the named patterns that it solves.
    fn without_definitions(self, adapted: &Adapted, wanted: &mut Wanted) -> Result<Procedure> {
        self.run_passes(adapted, wanted, &mut |pass, plan| {
            let routine = &adapted.routine.name;
            tracing::trace!(routine, pass, "the plan is\n{}", plan.display(self));
        })
    }

    fn procedure(self, adapted: &Adapted) -> Result<Procedure> {
        let mut wanted = Wanted::default();
        let mut procedure = self.without_definitions(adapted, &mut wanted)?;
        definitions::add(self, wanted, &mut procedure)?;
        Ok(procedure)
    }

    /// The application's own view, in the place of a peer's.
    fn with_own_view(self) -> Self {
        let own = &*self.module.view;
        let view = match self.view.tables {
            Some(_) => own.for_planning(),
            None => own,
        };
        Self { view, ..self }
    }

    fn allows(self) -> Allowed {
        Allowed::by(self.strategy)
    }
}

/// The ways into the compiler.
impl Compiler<'_> {
    /// Hands `work` a compiler that plans from the graph alone. It knows nothing of peers, tables
    /// or the values of arguments.
    pub(crate) fn alone<T>(
        module: &Module,
        view: &View,
        graph: &Graph,
        work: impl FnOnce(Compiler) -> T,
    ) -> T {
        let statistics = Statistics {
            graph,
            links: vec![Link::default(); module.catalog().homes().len()],
            argument: &|_| None,
            noise: 0,
        };
        work(Compiler {
            module,
            view,
            routines: &module.routines,
            statistics: &statistics,
            tables: None,
            strategy: Strategy::Auto,
            explained: None,
            is_traced: false,
        })
    }

    /// Compiles what a client calls. `forms` says how each argument names its elements.
    pub(crate) fn entry(
        self,
        routine: &Routine,
        forms: &[Form],
        matches: Matches,
    ) -> Result<Entry> {
        let entry = adapt::for_client(self, routine, forms, matches);
        let columns = entry.column_names();
        let adapted = Adapted {
            routine: entry.routine,
            variant: Variant::rows(matches),
            caller: Caller::Client,
        };
        Ok(Entry {
            procedure: Arc::new(self.procedure(&adapted)?),
            columns,
            described: entry.described,
            writes: adapted.routine.writes,
            parameters: adapted.routine.parameters,
        })
    }

    /// Compiles a routine that another one calls.
    pub(crate) fn callee(self, callee: Callee) -> Result<Procedure> {
        self.procedure(&adapt::for_routine(self, callee)?)
    }

    /// Describes the routines that one calls, as far as they run here.
    pub(crate) fn callees(self, routine: &Routine) -> Result<()> {
        for number in reachable(self.routines, |visit| routine.each_op(visit)) {
            let called = &self.routines[number];
            if called.is_own() && !matches!(called.body, Body::Pattern(_)) {
                self.callee(Callee::whole(number, Matches::First))?;
            }
        }
        Ok(())
    }

    /// Compiles a peer's block, for about this many parameter rows.
    pub(crate) fn block(self, mut routine: Routine, rows: f64) -> Result<Block> {
        routine.loosen(false);
        let calls = !reachable(self.routines, |visit| routine.each_op(visit)).is_empty();
        let writes = routine.writes;
        let is_silent = adapt::is_silent(&routine);
        let mut parameters = Vec::new();
        for parameter in &routine.parameters {
            let shape = shape(&parameter.ty, &self.statistics.graph.layout);
            parameters.push((parameter.name.clone(), shape));
        }

        let adapted = adapt::for_peer(routine, rows)?;
        Ok(Block {
            procedure: Arc::new(self.procedure(&adapted)?),
            parameters,
            is_silent,
            writes,
            calls,
        })
    }
}
