//! Checks all the data against the constraints, when an application starts with new ones.
//!
//! Later checks look only at what a call changes, so they rely on this one. It runs before there
//! are peers, and passes over a constraint that needs them.

use std::sync::Arc;

use futures_util::FutureExt;

use super::drive::{Progress, Surroundings, advance};
use crate::compile::Compiler;
use crate::datum::{Aggregator, Datum};
use crate::engine::instruction::{Callee, Procedure};
use crate::engine::{Answer, Machine, Pause, Reads, Rows, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::host::Host;
use crate::ir::{Aggregation, Body, Constraint, Matches, Module, Op, Routine, Type};
use crate::store::Graph;
use crate::txn::Ledger;

pub(crate) fn verify_constraints(host: &Host, ledger: &Ledger) -> Result<()> {
    let mut lines = String::new();
    for constraint in &host.module.constraints {
        match count_matches(host, ledger, constraint)? {
            Some(0) => {}
            Some(count) => {
                lines += &format!(
                    "\n  the constraint {} is violated: {count}",
                    constraint.name
                )
            }
            None => tracing::warn!(
                application = host.name(),
                constraint = constraint.name,
                "a constraint reads other applications, so it is checked only on later changes"
            ),
        }
    }
    if !lines.is_empty() {
        refuse!(
            Specification,
            "the specification no longer fits the stored data, which is unchanged. Matches:{lines}"
        );
    }
    Ok(())
}

/// Nothing if finding the matches needs other applications.
fn count_matches(host: &Host, ledger: &Ledger, constraint: &Constraint) -> Result<Option<i64>> {
    let Some(counting) = as_count(&host.module.routines[constraint.whole.check]) else {
        return Ok(None);
    };
    let fork = (*ledger.head).clone();
    let mut alone = Alone {
        module: &host.module,
        graph: &ledger.head,
        space: host.workspace(
            fork,
            Reads::default(),
            ledger.counters.clone(),
            0,
            host.wall(),
        ),
    };
    let entry = alone.compile(|compiler| compiler.entry(&counting, &[], Matches::First))?;
    let mut machine = Machine::new(
        entry.procedure,
        &[],
        Rows::default(),
        host.limits.call_bytes,
    );

    // Nothing in these surroundings waits.
    match advance(&mut machine, &mut alone).now_or_never() {
        Some(Ok(Progress::Rows(rows) | Progress::Done { rows, .. })) => match rows.cells[..] {
            [Datum::Int(count)] => Ok(Some(count)),
            _ => Err(Error::internal("a count of matches is no number")),
        },
        Some(Err(error)) if error.cause() == Code::Unreachable => Ok(None),
        Some(Err(error)) => Err(error),
        Some(Ok(Progress::Stale)) | None => Err(Error::internal("a count of matches has waited")),
    }
}

/// A statement that counts the matches of a routine.
fn as_count(routine: &Routine) -> Option<Routine> {
    let (Body::Rule(search, _) | Body::Statement(search)) = &routine.body else {
        return None;
    };
    let mut counting = routine.clone();
    let var = counting.variables.add("", Type::Int);
    let count = Aggregation {
        var,
        aggregator: Aggregator::Count,
        distinct: false,
        args: Vec::new(),
    };
    let mut ops = search.clone();
    ops.push(Op::Aggregate(Vec::new(), vec![count]));
    counting.body = Body::Statement(ops);
    counting.columns = vec![(String::new(), counting.variables.read(var))];
    Some(counting)
}

/// An application that has no peers and no other calls yet.
struct Alone<'a> {
    module: &'a Module,
    graph: &'a Graph,
    space: Workspace,
}

impl Alone<'_> {
    fn compile<T>(&self, work: impl FnOnce(Compiler) -> Result<T>) -> Result<T> {
        Compiler::alone(self.module, &self.module.view, self.graph, work)
    }
}

impl Surroundings for Alone<'_> {
    async fn run(&mut self, machine: &mut Machine) -> Result<Option<Pause>> {
        machine.run(&mut self.space).map(Some)
    }

    fn link(&mut self, callee: Callee) -> Result<Arc<Procedure>> {
        self.compile(|compiler| compiler.callee(callee))
            .map(Arc::new)
    }

    async fn exchange(&mut self) -> Result<Answer> {
        refuse!(Unreachable, "no peer can be reached before the start")
    }

    async fn yield_now(&mut self) -> Result<()> {
        Ok(())
    }
}
