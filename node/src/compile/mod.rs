//! The core form to instructions, in two passes.
//!
//! `distribute` asks the planner for an order and decides what runs where. Its result is a line of
//! [`step::Step`]s in which every expression is local and everything remote is a block. `emit`
//! gives those registers and labels.

mod blocks;
mod candidates;
mod counting;
mod distribute;
mod emit;
mod entry;
mod estimate;
mod explain;
mod explanation;
mod hoist;
mod lookahead;
mod matching;
mod patterns;
mod pushdown;
mod repeat;
mod sites;
mod statistics;
mod step;
mod together;
mod variant;
mod writes;

use std::sync::{Arc, Mutex};

use pleach_planner::Strategy;

#[cfg(feature = "postgres")]
pub(crate) use emit::shape;
pub(crate) use entry::Form;
pub use explanation::Explanation;
pub(crate) use explanation::{BlockText, Explained, ExplainedSql};
pub(crate) use statistics::{Link, PeerStatistics, Profile, STEP_NANOS, Statistics, Whereabouts};

use crate::engine::Shape;
use crate::engine::instruction::{Callee, Procedure};
use crate::error::{Code, Error, Result};
use crate::ir::{
    Body, Expr, Join, Matches, Module, Op, Parameter, Routine, RoutineKind, Type, View, reachable,
};
use distribute::Distributor;
use variant::{Use, Variant};

#[derive(Clone, Copy)]
pub(crate) struct Compiler<'a> {
    pub(crate) module: &'a Module,
    /// The module's own view, or that of the peer whose block is compiled.
    pub(crate) view: &'a View,
    /// The module's routines, and after them the patterns that a block declares.
    pub(crate) routines: &'a [Routine],
    pub(crate) statistics: &'a Statistics<'a>,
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

impl Callee {
    /// A routine that the application runs by itself, on its first match or on all.
    pub(crate) fn whole(routine: usize, matches: Matches) -> Self {
        Self {
            routine,
            variant: Variant {
                matches,
                usage: Use::Rows,
            }
            .number(),
            given: u64::MAX,
        }
    }
}

impl Compiler<'_> {
    pub(crate) fn entry(
        self,
        routine: &Routine,
        forms: &[Form],
        matches: Matches,
    ) -> Result<Entry> {
        let entry::EntryRoutine { routine, described } =
            self.entry_routine(routine, forms, matches);
        let variant = Variant {
            matches,
            usage: Use::Rows,
        };
        let mut distributor = Distributor {
            is_entry: true,
            ..Distributor::new(self, &routine)
        };
        let plan = distributor.routine(&routine, variant)?;
        let procedure = Arc::new(distributor.procedure(&routine, &plan, variant, false)?);
        let columns = routine.columns[..routine.columns.len() - 2 * described.len()]
            .iter()
            .map(|it| it.0.clone())
            .collect();
        Ok(Entry {
            procedure,
            columns,
            described,
            writes: routine.writes,
            parameters: routine.parameters,
        })
    }

    /// Describes the routines that one calls, as far as they run here.
    pub(crate) fn callees(self, routine: &Routine) -> Result<()> {
        let is_shown = |&number: &usize| {
            self.routines[number].origin.is_none()
                && !matches!(self.routines[number].body, Body::Pattern(_))
        };
        let mut callees = reachable(self.routines, |visit| routine.each_op(visit))
            .into_iter()
            .filter(is_shown);
        callees.try_for_each(|number| self.callee(Callee::whole(number, Matches::First)).map(drop))
    }

    pub(crate) fn callee(self, callee: Callee) -> Result<Procedure> {
        let variant = Variant::from_number(callee.variant);
        let declared = self.module.routines.get(callee.routine);
        let declared = declared.ok_or_else(|| {
            Error::new(Code::Interface, "a pattern of a block can only be matched")
        })?;
        let routine = variant.adapt(
            if let Body::Pattern(_) = declared.body {
                declared.as_query(callee.routine, callee.given)
            } else {
                declared.clone()
            },
            self.is_traced,
        );
        let mut distributor = Distributor::new(self, &routine);
        let plan = distributor.routine(&routine, variant)?;
        let is_recursive =
            reachable(self.routines, |visit| declared.each_op(visit)).contains(&callee.routine);
        distributor.procedure(
            &routine,
            &plan,
            variant,
            is_recursive && declared.kind != RoutineKind::Pattern,
        )
    }

    /// The block runs once for each of about this many parameter rows, as a nested statement would.
    pub(crate) fn block(self, mut routine: Routine, rows: f64) -> Result<Block> {
        routine.loosen(false);
        let calls = !reachable(self.routines, |visit| routine.each_op(visit)).is_empty();
        let parameters = std::mem::take(&mut routine.parameters);
        let origin = routine.variables.add("", Type::Int);
        let Body::Statement(mut ops) =
            std::mem::replace(&mut routine.body, Body::Statement(Vec::new()))
        else {
            return Err(Error::internal("a block is no statement"));
        };
        let mut results = vec![routine.variables.read(origin)];
        for (name, value) in std::mem::take(&mut routine.columns) {
            let var = routine.variables.add(&name, value.ty.clone());
            results.push(Expr::var(var, value.ty.clone()));
            ops.push(Op::Let(var, value));
        }
        let is_silent = routine.writes && results.len() == 1;
        let kind = if is_silent { Join::Unit } else { Join::Inner };
        let body = Op::nested(
            kind,
            ops,
            results[1..].iter().filter_map(Expr::as_var).collect(),
        );
        let mut distributor = Distributor::new(self, &routine);
        let plan = distributor.block_body(
            origin,
            parameters.iter().map(|it| it.var).collect(),
            &body,
            results,
            rows,
        )?;
        let variant = Variant {
            matches: Matches::First,
            usage: Use::Rows,
        };
        let procedure = Arc::new(distributor.procedure(&routine, &plan, variant, false)?);
        let parameters = parameters
            .into_iter()
            .map(|it| (it.name, emit::shape(&it.ty, &self.statistics.graph.layout)))
            .collect();
        Ok(Block {
            procedure,
            parameters,
            is_silent,
            calls,
            writes: routine.writes,
        })
    }
}
