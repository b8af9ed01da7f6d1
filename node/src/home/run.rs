//! One request's work in a session: a client's attempt, or one message of a peer's.
//!
//! Nothing that a machine has found leaves a run, not even an error, before the reads behind it are
//! confirmed. Work that is done straight on the workspace must confirm its reads itself.

use std::sync::{Arc, Mutex};

use pleach_planner::Strategy;

use super::drive::{Progress, Surroundings, advance};
use super::trace::Tracer;
use crate::compile::Explained;
use crate::datum::Datum;
use crate::engine::instruction::{Callee, Procedure};
use crate::engine::{Answer, Machine, Pause, Rest, Rows};
use crate::error::Result;
use crate::host::Host;
use crate::plans::{Planning, Plans};
use crate::remote::Exchange;
use crate::session::Session;

pub(crate) struct Run<'a> {
    pub(crate) host: &'a Host,
    pub(crate) session: &'a Session,
    pub(crate) plans: &'a Plans,
    pub(crate) remote: Exchange<'a>,
    /// How the routines that it calls are planned.
    pub(crate) strategy: Strategy,
    /// If the work is being analyzed, where those routines are described.
    pub(crate) explained: Option<Arc<Mutex<Vec<Explained>>>>,
    pub(super) tracer: Option<Box<Tracer>>,
}

/// Who holds slots of the workspace. Those of deleted elements can only be freed if the machine
/// knows of all their uses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slots {
    OnlyInMachine,
    HeldElsewhere,
}

/// Some of a machine's rows.
pub(crate) struct Output {
    pub(crate) rows: Rows,
    /// Only with the last rows: whether the routine applied.
    pub(crate) applied: Option<bool>,
}

impl<'a> Run<'a> {
    pub(crate) fn new(session: &'a Session, plans: &'a Plans, remote: Exchange<'a>) -> Self {
        Self {
            host: &session.host,
            session,
            plans,
            remote,
            strategy: Strategy::Auto,
            explained: None,
            tracer: None,
        }
    }

    /// A machine for the procedure of a client's call, or of a routine.
    pub(crate) fn machine(&self, procedure: Arc<Procedure>, arguments: &[Datum]) -> Machine {
        Machine::new(
            procedure,
            arguments,
            Rows::default(),
            self.host.limits.call_bytes,
        )
    }

    /// Runs a machine until it has rows to hand on.
    pub(crate) async fn next_rows(
        &mut self,
        machine: &mut Machine,
        slots: Slots,
    ) -> Result<Output> {
        match self.advance(machine, slots).await? {
            Progress::Rows(rows) => Ok(Output {
                rows,
                applied: None,
            }),
            Progress::Done { rows, applied } => Ok(Output {
                rows,
                applied: Some(applied),
            }),
            Progress::Stale => Err(self.session.stale_error()),
        }
    }

    /// The same, for a caller that can recover from a stale snapshot.
    pub(super) async fn advance(
        &mut self,
        machine: &mut Machine,
        slots: Slots,
    ) -> Result<Progress> {
        advance(machine, &mut InSession { run: self, slots }).await
    }

    /// Long work must call this now and then, so that other tasks run and its deadline can fire.
    pub(crate) async fn yield_now(&self) -> Result<()> {
        self.session.claim_if_large()?;
        self.host.yield_now().await;
        if self.host.halted.has_happened() {
            return Err(self.host.stopping_error());
        }
        Ok(())
    }
}

struct InSession<'r, 'a> {
    run: &'r mut Run<'a>,
    slots: Slots,
}

impl Surroundings for InSession<'_, '_> {
    async fn run(&mut self, machine: &mut Machine) -> Result<Option<Pause>> {
        let session = self.run.session;
        if self.slots == Slots::OnlyInMachine {
            session.collect_garbage(machine);
        }
        let pause_or_error = session.with(|space| machine.run(space))?;
        if !session.are_reads_fresh().await? {
            return Ok(None);
        }
        pause_or_error.map(Some)
    }

    fn link(&mut self, callee: Callee) -> Result<Arc<Procedure>> {
        let run = &*self.run;
        run.session.with(|space| {
            let planning = Planning {
                explained: run.explained.as_deref(),
                is_traced: run.traces_steps(),
                ..run.plans.planning(run.strategy, &space.graph)
            };
            run.plans.callee(callee, planning)
        })?
    }

    async fn exchange(&mut self) -> Result<Answer> {
        // A traced rule pauses in this way before and after it rewrites.
        if self.run.tracer.is_some() {
            Box::pin(self.run.witness()).await?;
        }
        self.run.remote.send_awaited().await
    }

    async fn read_on(&mut self, rest: Rest) -> Result<Answer> {
        self.run.remote.read_on(rest).await
    }

    async fn yield_now(&mut self) -> Result<()> {
        self.run.yield_now().await
    }
}
