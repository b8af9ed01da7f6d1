//! Takes a peer's steps, within what is exported and granted to that peer.

use pleach_protocol::message::{self, Action, Mode, Step};
use pleach_schema::{HomeId, Right, TypeSet};

use crate::commit::serving::Asker;
use crate::datum::{Datum, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::{Machine, Rows, Shape, Workspace};
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::home::run::{Progress, Run};
use crate::membership::agreement;
use crate::memory::Reservation;
use crate::remote::wire::{self, malformed};
use crate::store::{Fact, KindSet};

/// The rows of a step, each with its number, and how many there were before those that do not fit
/// were left out.
fn decode(
    frames: &[message::Rows],
    columns: &[(String, Shape)],
    space: &mut Workspace,
) -> Result<(Rows, usize)> {
    let (mut rows, mut count) = (Rows::default(), 0);
    let mut number = |_| {
        count += 1;
        Ok(count - 1)
    };
    frames
        .iter()
        .try_for_each(|frame| wire::decode(frame, columns, space, &mut rows, &mut number))?;
    Ok((rows, count as usize))
}

/// The elements of a step that have one of the kinds, and whether that is all of them.
fn elements(
    frames: &[message::Rows],
    kinds: KindSet,
    space: &mut Workspace,
) -> Result<(Vec<Slot>, bool)> {
    let (rows, count) = decode(
        frames,
        &[("element".to_owned(), Shape::Element(kinds))],
        space,
    )?;
    let slots: Vec<Slot> = rows
        .cells
        .iter()
        .filter(|cell| !cell.is_null())
        .map(Datum::slot)
        .collect();
    let is_all = slots.len() == count;
    Ok((slots, is_all))
}

impl Run<'_> {
    /// Returns why a plain delete was not taken, if it was not.
    pub(crate) async fn step(
        &mut self,
        number: usize,
        step: &Step,
        frames: &[message::Rows],
        asker: &mut Asker<'_>,
    ) -> Result<Option<String>> {
        if let Some(source) = &self.node.source {
            return Box::pin(self.step_on_tables(source, number, step, frames, asker))
                .await
                .map(|()| None);
        }
        if let Action::Block(text) = &step.action {
            return self
                .block(number, step, text, frames, asker)
                .await
                .map(|()| None);
        }
        let report = match step.action {
            Action::Report { is_whole } => {
                Some(Datum::from_value(&self.report(asker.view, is_whole)?)?)
            }
            Action::Referred => Some(
                self.session
                    .with(|space| agreement::referred(space, asker.home))?,
            ),
            _ => None,
        };
        if let Some(report) = report {
            self.confirm().await?;
            for frame in self.session.with(|space| {
                Ok(wire::frames(
                    number,
                    [(0, &[report][..])].into_iter(),
                    asker.version(),
                    &mut space.graph,
                ))
            })? {
                asker.reply_rows(frame).await?;
            }
            return Ok(None);
        }
        if step.action != Action::Dangling {
            self.begin_writing(step)?;
        }
        let skips_registration =
            self.node.has_bug("no registration") && matches!(step.action, Action::Refer(_));
        let outcome = self.session.with(|space| {
            Ok(if skips_registration {
                Ok(None)
            } else {
                act(&step.action, frames, asker, space)
            })
        })?;
        self.confirm().await?;
        let dangling = outcome?.map(|error| self.node.tell(asker, &error));
        if self.session.with(|space| Ok(space.outbox.is_due()))? {
            self.exchange().await?;
        }
        Ok(dangling)
    }

    fn begin_writing(&self, step: &Step) -> Result<()> {
        if self.session.mode == Mode::Read {
            return Err(malformed("a reading attempt cannot write"));
        }
        self.session.with(|space| {
            if !matches!(step.action, Action::Undo { .. }) {
                space.begin_step(step.stamp, step.undoable);
            }
            Ok(())
        })
    }

    async fn block(
        &mut self,
        number: usize,
        step: &Step,
        text: &str,
        frames: &[message::Rows],
        asker: &mut Asker<'_>,
    ) -> Result<()> {
        let rows = frames.iter().map(|frame| frame.origins.len()).sum();
        let block = self.session.with(|space| {
            self.node
                .block(asker.name, asker.view, text, rows, &space.graph)
        })?;
        if block.writes {
            self.begin_writing(step)?;
            self.session
                .state()
                .space
                .iter_mut()
                .for_each(|space| space.distrusts_types |= block.calls);
        }
        let may_renew = self.node.reads_survive_renewal(self.session)?;
        'afresh: loop {
            let decoded = self
                .session
                .with(|space| decode(frames, &block.parameters, space));
            let (input, _) = decoded.map_err(|error| error.showing_operands_to(asker.name))?;
            let mut machine =
                Machine::new(block.procedure.clone(), &[], input, self.node.call_bytes);
            for has_answered in (0..).map(|round| round > 0) {
                let progress = match self.advance(&mut machine, false).await {
                    // Only a routine or a pattern of this home can have read what the asker may
                    // not.
                    Err(error) if !block.calls => return Err(error.showing_operands_to(asker.name)),
                    progress => progress?,
                };
                let (rows, is_last) = match progress {
                    Progress::Rows(rows) => (rows, false),
                    Progress::Done(rows, _) => (rows, true),
                    Progress::Stale
                        if may_renew && !has_answered && self.node.renew(self.session)? =>
                    {
                        continue 'afresh;
                    }
                    Progress::Stale => return Err(self.stale()),
                };
                let origin = |row: &[Datum]| {
                    if let Datum::Int(origin) = row[0] {
                        origin as u32
                    } else {
                        0
                    }
                };
                let results = rows
                    .iter()
                    .map(|row| (origin(row), &row[1..]))
                    .filter(|_| !block.is_silent);
                // The frames are copies, and a slow asker may leave them here for long.
                let mut reservation = Reservation::default();
                reservation.resize(wire::memory_of_frames(&rows, asker.version()))?;
                for frame in self.session.with(|space| {
                    Ok(wire::frames(
                        number,
                        results,
                        asker.version(),
                        &mut space.graph,
                    ))
                })? {
                    asker.reply_rows(frame).await?;
                }
                if is_last {
                    return Ok(());
                }
            }
        }
    }
}

/// Returns why a plain delete was not taken, if it was not.
fn act(
    action: &Action,
    frames: &[message::Rows],
    asker: &Asker,
    space: &mut Workspace,
) -> Result<Option<Error>> {
    let layout = space.graph.layout.clone();
    let (catalog, view) = (&layout.catalog, asker.view);
    let own = catalog.home_name(HomeId::LOCAL);
    match action {
        Action::Refer(names) => {
            let types: TypeSet = names
                .iter()
                .filter_map(|name| view.find_type(name))
                .flat_map(|id| catalog.info(id).subtypes.iter())
                .collect();
            let (slots, is_all) = elements(frames, layout.kind_set(&types), space)?;
            if !is_all || slots.iter().any(|&slot| space.graph.is_dead(slot)) {
                let wanted = Part::Echo {
                    to: asker.name.into(),
                    text: names.join(" or "),
                };
                let told = sentence!(
                    "an edge of {} would end at an element that does not exist, or is no {}",
                    Part::application(asker.name),
                    wanted,
                );
                return Err(
                    Error::new(Code::Constraint, "an edge of a peer would end nowhere")
                        .telling_peers(told),
                );
            }
            slots
                .into_iter()
                .for_each(|slot| space.set_referrer(slot, asker.home, true));
        }
        Action::Release => {
            let everything = catalog
                .types()
                .filter(|(_, info)| info.home == HomeId::LOCAL)
                .map(|it| it.0)
                .collect();
            let (mut slots, _) = elements(frames, layout.kind_set(&everything), space)?;
            if frames.is_empty() {
                space.reads.note(|| Fact::Referred(asker.home));
                slots = space.graph.referred(asker.home).collect();
            }
            slots
                .into_iter()
                .for_each(|slot| space.set_referrer(slot, asker.home, false));
        }
        Action::Dangling | Action::Delete { .. } => {
            let (mut slots, _) = elements(frames, layout.kind_set(&view.named()), space)?;
            let mut types = slots
                .iter()
                .filter_map(|&slot| layout.type_of(space.graph.kind(slot)));
            if let Some(denied) = types.find(|&id| !view.may(id, Right::Delete)) {
                let [own, asker] = [own, asker.name].map(Part::application);
                let message = format!("a peer may not delete a {}", catalog.info(denied).name);
                let told = sentence!(
                    "{} does not grant `delete {}` to {}",
                    own,
                    Part::Type(denied),
                    asker
                );
                return Err(Error::new(Code::Permission, message).telling_peers(told));
            }
            if *action != (Action::Delete { detach: true })
                && let Some(error) = space.dangling(&mut slots)
            {
                return Ok(Some(error));
            }
            if *action != Action::Dangling {
                space.delete(&slots);
            }
        }
        Action::Repair => {}
        Action::Deleted | Action::Retyped => {
            let theirs = (0..layout.kinds.len())
                .map(|kind| kind == usize::from(layout.reference_kind(asker.home)));
            let (slots, is_all) = elements(
                frames,
                KindSet::from(theirs.collect::<Box<[bool]>>()),
                space,
            )?;
            if !is_all {
                let asker = Part::application(asker.name);
                refuse_publicly!(
                    Permission,
                    "{} can only report what becomes of its own elements",
                    asker
                );
            }
            match action {
                Action::Deleted => space.delete(&slots),
                _ => slots
                    .into_iter()
                    .try_for_each(|slot| space.verify_edges(slot))?,
            }
        }
        Action::Undo { from, to } => space.undo_steps(*from..*to),
        _ => return Err(malformed("a step is of an unknown sort")),
    }
    Ok(None)
}
