//! Steps for the application's own tables. They leave the outbox like a peer's, and go to the
//! session's [`Transaction`] instead of the network.
//!
//! Tables have no record of who refers to their rows. So each peer that has an edge type which can
//! end at a deleted row is told of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use pleach_protocol::message::{self, Done};
use pleach_schema::{HomeId, TypeId};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::message::{Delivered, Parcel};
use super::{Exchange, wire};
use crate::compile::TableBlock;
use crate::database::{BlockCall, Deleted, Deletion, Found, Transaction};
use crate::datum::Datum;
use crate::disclosure::sentence;
use crate::engine::{Answer, RemoteStep, Rows, Task};
use crate::error::{Error, Result};
use crate::ir::check_block;
use crate::store::Ident;

/// An answer of the tables whose last block has more rows.
pub(super) struct TableRemainder {
    parcel: Parcel,
    /// The lock only lets a machine, which keeps this, be shared between threads.
    rest: Mutex<BoxFuture<'static, Result<Found>>>,
}

impl Exchange<'_> {
    /// Sends only the steps that wait for the tables.
    pub(crate) async fn flush_tables(&mut self) -> Result<()> {
        let Some(home) = self.session.host.tables() else {
            return Ok(());
        };
        let steps = self
            .session
            .with(|space| space.outbox.take(|step| step.home == home))?;
        if steps.is_empty() {
            return Ok(());
        }
        let parcel = Parcel {
            home,
            steps,
            part_rows: None,
        };
        self.take_to_tables(parcel, &mut Answer::default()).await
    }

    pub(super) async fn take_to_tables(
        &mut self,
        parcel: Parcel,
        answer: &mut Answer,
    ) -> Result<()> {
        let session = self.session;
        let transaction = session.transaction()?;
        let marks = self.marks_for(&parcel.steps)?;
        let waited_for =
            session.set_wait(Some(sentence!("the tables of {}", session.host.own_name())));

        let mut found = Found::default();
        let mut gone = Vec::new();
        for (number, step) in parcel.steps.iter().enumerate() {
            if step.task.writes() && !step.task.is_undo() {
                transaction.before_write(step.stamp, &marks).await?;
            }
            let how = match step.task {
                Task::Block { .. } => {
                    let may_stream = parcel.part_rows.is_some() && number + 1 == parcel.steps.len();
                    let more = self
                        .run_block(&transaction, number, step, may_stream)
                        .await?;
                    found.frames.extend(more.frames);
                    found.rest = more.rest;
                    continue;
                }
                Task::Undo { from, .. } => {
                    transaction.undo(from).await?;
                    continue;
                }
                Task::Dangling => Deletion::Trial,
                Task::Delete { detach: false } => Deletion::Plain,
                Task::Delete { detach: true } => Deletion::Detach,
                _ => return Err(Error::internal("a step is not for tables")),
            };
            match transaction.delete(&self.numbers_in(step)?, how).await? {
                Deleted::Elements(elements) => gone.extend(elements),
                Deleted::Dangling(why) => answer.dangling = Some(why.to_string()),
            }
        }
        session.set_wait(waited_for);

        let tables = parcel.home;
        self.take_in_rows(parcel, found, answer)?;
        self.tell_of_deletions(tables, &gone).await
    }

    /// The stamps from which writes may be taken back: by the machine later, or by these steps.
    fn marks_for(&self, steps: &[RemoteStep]) -> Result<Vec<u64>> {
        let mut marks = self.session.with(|space| space.mark_stamps())?;
        for step in steps {
            if let Task::Undo { from, .. } = step.task {
                marks.push(from);
            }
        }
        marks.sort_unstable();
        Ok(marks)
    }

    async fn run_block(
        &self,
        transaction: &Arc<dyn Transaction>,
        number: usize,
        step: &RemoteStep,
        may_stream: bool,
    ) -> Result<Found> {
        let block = match &step.task {
            Task::Block {
                for_tables: Some(block),
                ..
            } => TableBlock::carried(block),
            Task::Block { text, .. } => {
                let module = &self.session.host.module;
                let (routine, _) = check_block(module, &module.view, text)?;
                TableBlock::new(routine, None)
            }
            _ => return Err(Error::internal("a step is no block")),
        };
        let parameters = self.session.with(|space| {
            let rows = step.rows.iter().map(|row| (0, row));
            wire::frames(number, rows, wire::NEWEST, &mut space.graph)
        })?;
        if let Some(gauge) = step.task.gauge() {
            gauge.add(|it| &it.sent, step.rows.len());
        }
        let call = BlockCall {
            block: &block,
            parameters: &parameters,
            step: number,
            version: wire::NEWEST,
            may_stream,
            early_frames: None,
        };
        transaction.clone().run(call).await
    }

    fn numbers_in(&self, step: &RemoteStep) -> Result<Vec<u64>> {
        self.session.with(|space| {
            let slots = step.rows.cells.iter().map(Datum::slot);
            slots.map(|slot| space.graph.ident(slot).number).collect()
        })
    }

    pub(super) async fn read_on_in_tables(&mut self, remainder: TableRemainder) -> Result<Answer> {
        let found = remainder.rest.into_inner().await?;
        let mut answer = Answer::default();
        self.take_in_rows(remainder.parcel, found, &mut answer)?;
        Ok(answer)
    }

    fn take_in_rows(&self, mut parcel: Parcel, found: Found, answer: &mut Answer) -> Result<()> {
        count_received(&parcel, &found.frames);
        let delivered = Delivered {
            rows: found.frames,
            done: Done::default(),
            bytes: 0,
            at: Instant::now(),
            open: None,
        };
        self.session
            .with(|space| delivered.unpack(&parcel, space, &mut answer.results))??;
        if let Some(rest) = found.rest {
            parcel.forget_answered();
            let rest = Mutex::new(rest);
            answer.rest = Some(Box::new(TableRemainder { parcel, rest }));
        }
        Ok(())
    }

    async fn tell_of_deletions(&mut self, tables: HomeId, gone: &[(TypeId, u64)]) -> Result<()> {
        let host = &self.session.host;
        let mut by_peer: BTreeMap<HomeId, Vec<u64>> = BTreeMap::new();
        for (peer, types) in &host.module.referable {
            if let Some(home) = host.layout.catalog.home(peer)
                && self.network.is_peer(peer)
            {
                for &(_, number) in gone.iter().filter(|(id, _)| types.contains(*id)) {
                    by_peer.entry(home).or_default().push(number);
                }
            }
        }
        if by_peer.is_empty() {
            return Ok(());
        }

        self.session.with(|space| {
            for (peer, numbers) in by_peer {
                let mut elements = Vec::new();
                for number in numbers {
                    let home = tables;
                    elements.push(Datum::Element(space.intern(Ident { home, number })?));
                }
                let rows = Rows::column(elements);
                space.outbox.push_awaited(peer, Task::Deleted, rows);
            }
            Ok::<(), Error>(())
        })??;
        Box::pin(self.send_awaited()).await?;
        Ok(())
    }
}

fn count_received(parcel: &Parcel, frames: &[message::Rows]) {
    for frame in frames {
        if let Some(gauge) = parcel.steps[frame.step as usize].task.gauge() {
            gauge.add(|it| &it.received, frame.origins.len());
        }
    }
}
