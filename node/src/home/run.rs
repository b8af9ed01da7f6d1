//! Runs a machine in a session, and does for it whatever needs waiting.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_planner::Strategy;
use pleach_protocol::message::Mode;

use crate::compile::Explained;
use crate::engine::{Machine, Pause, Rows};
use crate::error::Result;
use crate::model::Stats;
use crate::plans::cache::Planning;
use crate::runtime::node::Node;
use crate::session::state::{Advice, Session, State};

/// One request's work in a session.
pub(crate) struct Run<'a> {
    pub(crate) node: &'a Arc<Node>,
    pub(crate) session: &'a Arc<Session>,
    pub(crate) strategy: Strategy,
    /// What its own waits have cost.
    pub(crate) stats: &'a mut Stats,
    /// If the work is being analyzed, where the routines that it calls are described.
    pub(crate) explained: Option<Arc<Mutex<Vec<Explained>>>>,
    pub(crate) tracer: Option<Box<crate::home::trace::Tracer>>,
}

pub(crate) enum Progress {
    Rows(Rows),
    /// The last rows, and whether the routine applied.
    Done(Rows, bool),
    /// The snapshot lacked a commit that belongs into it, so what was read is void.
    Stale,
}

impl Run<'_> {
    /// Runs until there are rows to hand on. Nothing leaves, not even an error, before the reads
    /// behind it are certain. `may_collect` says that no slot is held outside the machine.
    pub(crate) async fn advance(
        &mut self,
        machine: &mut Machine,
        may_collect: bool,
    ) -> Result<Progress> {
        loop {
            if let State {
                space: Some(space),
                sent,
                received,
                active: 1,
                ..
            } = &mut *self.session.state()
                && may_collect
            {
                machine.collect(
                    space,
                    !sent.is_empty() || !received.is_empty(),
                    self.session.mode == Mode::Read,
                );
            }
            let pause = self.session.with(|space| Ok(machine.run(space)))?;
            if !self.node.confirm_reads(self.session).await? {
                return Ok(Progress::Stale);
            }
            match pause? {
                Pause::Rows => return Ok(Progress::Rows(machine.take_rows())),
                Pause::Done { applied } => return Ok(Progress::Done(machine.take_rows(), applied)),
                Pause::Exchange => {
                    if self.tracer.is_some() {
                        Box::pin(self.witness()).await?;
                    }
                    machine.answer(self.exchange().await?)
                }
                Pause::Link(callee) => {
                    let procedure = self.session.with(|space| {
                        self.node.callee(
                            callee,
                            Planning {
                                explained: self.explained.as_deref(),
                                is_traced: self
                                    .tracer
                                    .as_ref()
                                    .is_some_and(|tracer| tracer.wants_steps()),
                                ..self.node.planning(self.strategy, &space.graph)
                            },
                        )
                    })?;
                    machine.link(callee, procedure);
                }
                Pause::More(rest) => machine.answer(self.read_on(rest).await?),
                Pause::Fuel => self.breathe().await?,
            }
        }
    }

    pub(crate) fn stale(&self) -> crate::error::Error {
        self.node.note_stale_reads(self.session);
        self.session.advise(
            Advice::SameTime,
            "it read while another call was committing",
        )
    }

    /// For work that is done straight on the workspace.
    pub(crate) async fn confirm(&self) -> Result<()> {
        if self.node.confirm_reads(self.session).await? {
            Ok(())
        } else {
            Err(self.stale())
        }
    }

    /// Lets other tasks run, the deadline's timer among them.
    pub(crate) async fn breathe(&self) -> Result<()> {
        self.node.claim_if_large(self.session)?;
        match self.node.environment {
            // Virtual time only passes while a task sleeps.
            Some(_) => tokio::time::sleep(Duration::from_micros(1)).await,
            None => tokio::task::yield_now().await,
        }
        if self.node.halted.has_happened() {
            Err(self.node.stopping_error())
        } else {
            Ok(())
        }
    }
}
