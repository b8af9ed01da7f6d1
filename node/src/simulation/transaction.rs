//! A transaction of a simulated database: a workspace on its graph, in which the engine runs
//! blocks.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_schema::TypeId;
use tokio::time::{Instant, sleep};

use super::{Connection, Ending, TICK};
use crate::compile::{Compiler, shape};
use crate::database::{
    BlockCall, Deleted, Deletion, Found, Involvement, Marker, NewElements, Terms, Transaction,
};
use crate::datum::Slot;
use crate::engine::{Machine, Pause, Reads, Rows, Workspace};
use crate::error::{Code, Error, Result};
use crate::host::lock;
use crate::remote::wire;
use crate::store::{Graph, Ident};

const LOCK_WAIT: Duration = Duration::from_millis(100);

pub(super) struct SimulatedTransaction {
    connection: Arc<Connection>,
    terms: Terms,
    number: u64,
    /// Nothing until its first step.
    work: Mutex<Option<Work>>,
}

struct Work {
    base: Graph,
    space: Workspace,
}

impl SimulatedTransaction {
    pub(super) fn new(connection: Arc<Connection>, terms: Terms) -> Self {
        let mut state = connection.database.state();
        state.transaction_count += 1;
        let number = state.transaction_count;
        drop(state);
        Self {
            connection,
            terms,
            number,
            work: Mutex::default(),
        }
    }

    /// Runs a step. A writer first waits for the lock, unless it has had that, and lost it in a
    /// crash.
    async fn step<T>(&self, step: impl FnOnce(&mut Work) -> Result<T>) -> Result<T> {
        let has_begun = lock(&self.work).is_some();
        let patience = Instant::now() + LOCK_WAIT.max(self.terms.age);
        let (base, counters) = loop {
            let entered = self.connection.database.ask(|state| {
                if !self.terms.is_reader && !has_begun {
                    state.holder.get_or_insert(self.number);
                }
                let may_enter = self.terms.is_reader || state.holder == Some(self.number);
                may_enter.then(|| state.committed().clone())
            });
            match entered.await? {
                Some(committed) => break committed,
                None if !has_begun && Instant::now() < patience => {}
                None => return Err(Error::conflict("it does not have the lock of the tables")),
            }
        };
        let host = &self.connection.host;
        step(lock(&self.work).get_or_insert_with(|| Work {
            space: host.workspace(base.clone(), Reads::default(), counters, 0, self.terms.now),
            base,
        }))
    }

    fn run_block(&self, call: &BlockCall, space: &mut Workspace) -> Result<Found> {
        let host = &self.connection.host;
        let routine = &call.block.routine;
        let view = host.module.view_of(call.block.asker.as_deref());
        let block = Compiler::alone(&host.module, view, &space.graph, |compiler| {
            compiler.block(routine.clone(), 1.0)
        })?;

        let mut columns = Vec::new();
        for parameter in &routine.parameters {
            columns.push((
                parameter.name.clone(),
                shape(&parameter.ty, &space.graph.layout),
            ));
        }
        let parameters = wire::decode_all(call.parameters, &columns, space)?;
        let mut machine = Machine::new(block.procedure, &[], parameters, host.limits.call_bytes);
        let mut rows = Rows::default();
        loop {
            let pause = machine.run(space)?;
            for (origin, row) in machine.take_rows().with_leading_origins() {
                rows.push(origin, row.iter().cloned());
            }
            match pause {
                Pause::Done { .. } => {
                    let frames = wire::frames(
                        call.step,
                        rows.with_origins(),
                        call.version,
                        &mut space.graph,
                    );
                    return Ok(Found { frames, rest: None });
                }
                Pause::Fuel | Pause::Rows => {}
                _ => return Err(Error::internal("tables have asked for something")),
            }
        }
    }

    /// Sends the commit, or the vote, and waits for the answer.
    async fn end(&self, marker: Option<&Marker>) -> Result<()> {
        let graph = self.step(|Work { base, space }| {
            let difference = space.settle(base)?;
            Ok(space.final_graph(&difference))
        });
        let graph = graph.await?;
        let database = &self.connection.database;
        {
            let mut state = database.state();
            state.under_way = Some(Ending {
                arrival: (database.clock)() + TICK + state.ending_delay,
                graph,
                marker: marker.cloned(),
            });
        }
        loop {
            sleep(TICK).await;
            let mut state = database.state();
            match state.outcomes.remove(&self.number) {
                Some(true) => return Ok(()),
                Some(false) => return Err(Error::conflict("its marker has been refused")),
                None if state.holder == Some(self.number) && state.under_way.is_some() => {}
                None => return Err(Error::new(Code::OutcomeUnknown, "the database has crashed")),
            }
        }
    }
}

fn live_slot(graph: &Graph, number: u64) -> Option<Slot> {
    graph
        .find(Ident::local(number))
        .filter(|&slot| !graph.is_dead(slot))
}

impl Transaction for SimulatedTransaction {
    fn run<'a>(self: Arc<Self>, call: BlockCall<'a>) -> BoxFuture<'a, Result<Found>> {
        Box::pin(async move {
            self.step(|work| self.run_block(&call, &mut work.space))
                .await
        })
    }

    fn find<'a>(&'a self, numbers: &'a [u64]) -> BoxFuture<'a, Result<Vec<Option<TypeId>>>> {
        Box::pin(self.step(|work| {
            let graph = &work.space.graph;
            let type_of =
                |&number: &u64| graph.layout.type_of(graph.kind(live_slot(graph, number)?));
            Ok(numbers.iter().map(type_of).collect())
        }))
    }

    fn delete<'a>(&'a self, numbers: &'a [u64], how: Deletion) -> BoxFuture<'a, Result<Deleted>> {
        Box::pin(self.step(move |Work { space, .. }| {
            let live = numbers.iter().filter_map(|&it| live_slot(&space.graph, it));
            let mut targets: Vec<Slot> = live.collect();
            if let Some(error) = space.dangling(&mut targets)
                && how != Deletion::Detach
            {
                return Ok(Deleted::Dangling(error));
            }
            let earlier = space.dead().len();
            if how != Deletion::Trial {
                space.delete(&targets);
            }
            let graph = &space.graph;
            let name = |&slot: &Slot| {
                Some((
                    graph.layout.type_of(graph.kind(slot))?,
                    graph.ident(slot).number,
                ))
            };
            Ok(Deleted::Elements(
                space.dead()[earlier..].iter().filter_map(name).collect(),
            ))
        }))
    }

    fn import(&self, _: NewElements) -> BoxFuture<'_, Result<Vec<u64>>> {
        Box::pin(async {
            Err(Error::new(
                Code::Argument,
                "a simulated database takes no files",
            ))
        })
    }

    fn before_write<'a>(&'a self, stamp: u64, marks: &'a [u64]) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.step(move |work| {
            work.space.begin_step(stamp, !marks.is_empty());
            Ok(())
        }))
    }

    fn undo(&self, from: u64) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.step(move |work| {
            work.space.undo_steps(from..u64::MAX);
            Ok(())
        }))
    }

    fn changed_rows(&self) -> u64 {
        let count = |work: &Work| work.space.difference(&work.base).len() as u64;
        lock(&self.work).as_ref().map_or(0, count)
    }

    fn involvement(&self) -> Option<Involvement> {
        if self.terms.is_reader {
            return None;
        }
        let work = lock(&self.work);
        let work = work.as_ref()?;
        Some(if work.space.has_written() {
            Involvement::Written
        } else {
            Involvement::Locked
        })
    }

    /// All is checked at its end.
    fn check(&self, _: bool) -> BoxFuture<'_, Result<()>> {
        Box::pin(async { Ok(()) })
    }

    fn prepare<'a>(&'a self, marker: Option<&'a Marker>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if marker.is_none() {
                return Ok(());
            }
            // Whether or not it is prepared, it has not voted.
            self.end(marker)
                .await
                .map_err(|_| Error::conflict("it could not be prepared"))
        })
    }

    fn commit<'a>(&'a self, marker: Option<&'a Marker>) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.end(marker))
    }
}

impl Drop for SimulatedTransaction {
    fn drop(&mut self) {
        let mut state = self.connection.database.state();
        let has_ended = state.under_way.is_some() || state.prepared.is_some();
        if state.holder == Some(self.number) && !has_ended {
            state.holder = None;
        }
    }
}
