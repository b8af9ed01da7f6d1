//! Takes a peer's steps on the graph, within what is exported and granted to that peer.
//!
//! A block is checked against the peer's view when it is compiled, as a user's statement is checked
//! against the application's own. Every other step makes its own checks here.

use pleach_protocol::message::{self, Action};
use pleach_schema::{HomeId, Right, TypeId, TypeSet};

use super::drive::Progress;
use super::{ReceivedStep, Run, Slots, StepOutcome};
use crate::compile::Block;
use crate::datum::{Datum, Slot, mix};
use crate::disclosure::{Part, sentence};
use crate::engine::{Machine, Rows, Shape, Workspace};
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::ir::View;
use crate::memory::Reservation;
use crate::remote::Caller;
use crate::remote::wire::{self, malformed};
use crate::store::{Fact, Graph, KindSet};

impl ReceivedStep<'_> {
    pub(super) async fn take_on_graph(
        self,
        run: &mut Run<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<StepOutcome> {
        let mut outcome = StepOutcome::default();
        match self.step.action {
            Action::Block(ref text) => self.run_block(text, run, caller).await?,
            Action::Report { is_whole } => {
                let report = Datum::from_value(&run.report(caller.view, is_whole)?.into_value())?;
                self.answer_question(report, run, caller).await?;
            }
            Action::Referred => {
                let digest = run.session.with(|space| {
                    space.reads.note(|| Fact::Referred(caller.home));
                    digest_of_ids(&space.graph, space.graph.referred(caller.home))
                })??;
                self.answer_question(digest, run, caller).await?;
            }
            _ => outcome.dangling = self.change_elements(run, caller).await?,
        }
        if self.step.action == Action::Repair {
            outcome.has_repaired = run.repair_everywhere().await?;
        }
        Ok(outcome)
    }

    pub(super) async fn answer_question(
        self,
        answer: Datum,
        run: &Run<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<()> {
        run.session.confirm_reads().await?;
        let row = Rows::single(vec![answer]);
        let version = caller.version();
        let frames = run.session.with(|space| {
            wire::frames(self.number, row.with_origins(), version, &mut space.graph)
        })?;
        caller.reply_rows(frames).await
    }

    /// Sets the mark to which an undo of this step returns.
    pub(super) fn begin_writing(self, run: &Run) -> Result<()> {
        if run.session.is_reader() {
            return Err(malformed("a reading attempt cannot write"));
        }
        run.session.with(|space| {
            if !matches!(self.step.action, Action::Undo { .. }) {
                space.begin_step(self.step.stamp, self.step.undoable);
            }
        })
    }

    pub(super) async fn run_block(
        self,
        text: &str,
        run: &mut Run<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<()> {
        let session = run.session;
        let row_count = self.frames.iter().map(|frame| frame.origins.len()).sum();
        let block = session.with(|space| {
            run.plans
                .block(caller.name, caller.view, text, row_count, &space.graph)
        })??;
        if block.writes {
            self.begin_writing(run)?;
            // A routine believes its parameters, and a peer may have sent anything.
            session.with(|space| space.distrusts_types |= block.calls)?;
        }

        // A block that has read something stale can start again by itself, until it has answered.
        let mut may_renew = session.reads_survive_renewal()?;
        let mut machine = self.start_block(&block, run, caller)?;
        loop {
            let progress = run
                .advance(&mut machine, Slots::HeldElsewhere)
                .await
                .map_err(|error| {
                    // Only a routine or a pattern of this home can have read what the caller may
                    // not.
                    if block.calls {
                        error
                    } else {
                        error.showing_operands_to(caller.name)
                    }
                })?;
            match progress {
                Progress::Rows(rows) => {
                    may_renew = false;
                    self.send_results(&rows, &block, run, caller).await?;
                }
                Progress::Done { rows, .. } => {
                    return self.send_results(&rows, &block, run, caller).await;
                }
                Progress::Stale if may_renew && session.renew()? => {
                    machine = self.start_block(&block, run, caller)?
                }
                Progress::Stale => return Err(session.stale_error()),
            }
        }
    }

    fn start_block(self, block: &Block, run: &Run, caller: &Caller) -> Result<Machine> {
        let input = run
            .session
            .with(|space| self.decode(&block.parameters, space))?;
        let input = input.map_err(|error| error.showing_operands_to(caller.name))?;
        Ok(Machine::new(
            block.procedure.clone(),
            &[],
            input,
            run.host.limits.call_bytes,
        ))
    }

    async fn send_results(
        self,
        rows: &Rows,
        block: &Block,
        run: &Run<'_>,
        caller: &mut Caller<'_>,
    ) -> Result<()> {
        if block.is_silent {
            return Ok(());
        }
        // The frames are copies, and a slow caller may leave them here for long.
        let version = caller.version();
        let mut reservation = Reservation::default();
        reservation.resize(wire::memory_of_frames(rows, version))?;
        let frames = run.session.with(|space| {
            wire::frames(
                self.number,
                rows.with_leading_origins(),
                version,
                &mut space.graph,
            )
        })?;
        caller.reply_rows(frames).await
    }

    /// The parameter rows, each with its number as its origin. Those that do not fit are left out.
    pub(crate) fn decode(self, columns: &[(String, Shape)], space: &mut Workspace) -> Result<Rows> {
        wire::decode_all(self.frames, columns, space)
    }

    /// Takes a step that is about elements or references, and has no results. Returns why a plain
    /// delete was not taken, if it was not.
    async fn change_elements(
        self,
        run: &mut Run<'_>,
        caller: &Caller<'_>,
    ) -> Result<Option<String>> {
        let action = &self.step.action;
        if *action != Action::Dangling {
            self.begin_writing(run)?;
        }
        if matches!(action, Action::Refer(_)) && run.host.has_bug("no registration") {
            return Ok(None);
        }

        let taken = run.session.with(|space| {
            ElementStep {
                received: self,
                caller,
                space,
            }
            .take()
        })?;
        run.session.confirm_reads().await?;
        let dangling = taken?.map(|why| caller.tell(&why));
        // A delete may have to ask the homes that refer to its elements.
        if run.session.with(|space| space.outbox.is_due())? {
            run.remote.send_awaited().await?;
        }
        Ok(dangling)
    }
}

/// The number of some elements, and a hash of their ids that does not depend on their order.
pub(crate) fn digest_of_ids(graph: &Graph, slots: impl Iterator<Item = Slot>) -> Result<Datum> {
    let mut count = 0;
    let mut hash = 0u64;
    for slot in slots {
        count += 1;
        hash = hash.wrapping_add(mix(0, graph.ident(slot).number));
    }
    Datum::list(vec![Datum::Int(count), Datum::Int(hash as i64)])
}

/// With their subtypes.
pub(super) fn types_named(view: &View, names: &[String]) -> TypeSet {
    let named = names.iter().filter_map(|name| view.find_type(name));
    named
        .flat_map(|id| view.catalog.info(id).subtypes.iter())
        .collect()
}

/// The error for a peer that refers to something which is not there, or has none of these types.
pub(super) fn ends_nowhere(peer: &str, type_names: &[String]) -> Error {
    let for_peers = sentence!(
        "an edge of {} would end at an element that does not exist, or is no {}",
        Part::application(peer),
        Part::Echo {
            to: peer.into(),
            text: type_names.join(" or ")
        },
    );
    Error::new(Code::Constraint, "an edge of a peer would end nowhere").telling_peers(for_peers)
}

pub(super) fn check_may_delete(caller: &Caller, id: TypeId) -> Result<()> {
    if caller.view.may(id, Right::Delete) {
        return Ok(());
    }
    let catalog = &caller.view.catalog;
    let message = format!("a peer may not delete a {}", catalog.info(id).name);
    let for_peers = sentence!(
        "{} does not grant `delete {}` to {}",
        Part::application(catalog.home_name(HomeId::LOCAL)),
        Part::Type(id),
        Part::application(caller.name)
    );
    Err(Error::new(Code::Permission, message).telling_peers(for_peers))
}

/// A step whose rows are single elements.
struct ElementStep<'a, 'c> {
    received: ReceivedStep<'a>,
    caller: &'a Caller<'c>,
    space: &'a mut Workspace,
}

impl ElementStep<'_, '_> {
    /// Returns why a plain delete was not taken, if it was not.
    fn take(mut self) -> Result<Option<Error>> {
        match self.received.step.action {
            Action::Refer(ref type_names) => self.refer(type_names)?,
            Action::Release => self.release()?,
            Action::Dangling => {
                let mut slots = self.deletable()?;
                return Ok(self.space.dangling(&mut slots));
            }
            Action::Delete { detach } => {
                let mut slots = self.deletable()?;
                if !detach && let Some(why) = self.space.dangling(&mut slots) {
                    return Ok(Some(why));
                }
                self.space.delete(&slots);
            }
            Action::Deleted => {
                let references = self.callers_own()?;
                self.space.delete(&references);
            }
            Action::Retyped => {
                for reference in self.callers_own()? {
                    self.space.verify_edges(reference)?;
                }
            }
            Action::Undo { from, to } => self.space.undo_steps(from..to),
            // The repairs themselves follow, since they may wait for other homes.
            Action::Repair => {}
            _ => return Err(malformed("a step is of an unknown sort")),
        }
        Ok(None)
    }

    /// Those of the step's elements that have one of the kinds.
    fn elements(&mut self, kinds: KindSet) -> Result<Vec<Slot>> {
        let column = ("element".to_owned(), Shape::Element(kinds));
        let rows = self.received.decode(&[column], self.space)?;
        Ok(rows
            .cells
            .iter()
            .filter(|cell| !cell.is_null())
            .map(Datum::slot)
            .collect())
    }

    fn row_count(&self) -> usize {
        self.received
            .frames
            .iter()
            .map(|frame: &message::Rows| frame.origins.len())
            .sum()
    }

    fn refer(&mut self, type_names: &[String]) -> Result<()> {
        let Caller {
            home, name, view, ..
        } = *self.caller;
        let layout = self.space.graph.layout.clone();
        let types = types_named(view, type_names);

        let slots = self.elements(layout.kind_set(&types))?;
        if slots.len() < self.row_count()
            || slots.iter().any(|&slot| self.space.graph.is_dead(slot))
        {
            return Err(ends_nowhere(name, type_names));
        }
        for slot in slots {
            self.space.set_referrer(slot, home, true);
        }
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        let home = self.caller.home;
        let slots = if self.received.frames.is_empty() {
            self.space.reads.note(|| Fact::Referred(home));
            self.space.graph.referred(home).collect()
        } else {
            // It may release an element of a type that is no longer exported to it.
            let layout = self.space.graph.layout.clone();
            let own = layout
                .catalog
                .types()
                .filter(|(_, info)| info.home == HomeId::LOCAL);
            self.elements(layout.kind_set(&own.map(|(id, _)| id).collect()))?
        };
        for slot in slots {
            self.space.set_referrer(slot, home, false);
        }
        Ok(())
    }

    /// The step's elements, if the caller may delete them all.
    fn deletable(&mut self) -> Result<Vec<Slot>> {
        let view = self.caller.view;
        let layout = self.space.graph.layout.clone();
        let slots = self.elements(layout.kind_set(&view.named()))?;
        for &slot in &slots {
            if let Some(id) = layout.type_of(self.space.graph.kind(slot)) {
                check_may_delete(self.caller, id)?;
            }
        }
        Ok(slots)
    }

    /// The step's elements, if they are all references to the caller.
    fn callers_own(&mut self) -> Result<Vec<Slot>> {
        let layout = &self.space.graph.layout;
        let mut is_wanted = vec![false; layout.kinds.len()];
        is_wanted[usize::from(layout.reference_kind(self.caller.home))] = true;
        let slots = self.elements(KindSet::from(is_wanted.into_boxed_slice()))?;
        if slots.len() < self.row_count() {
            let caller = Part::application(self.caller.name);
            refuse_publicly!(
                Permission,
                "{} can only report what becomes of its own elements",
                caller
            );
        }
        Ok(slots)
    }
}
