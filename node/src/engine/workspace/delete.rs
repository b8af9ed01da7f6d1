//! Deletes a set of elements, in this application and in others.
//!
//! A deletion spreads: to the edges that end at a deleted element, to the edges that end at those,
//! and to whatever an element contains. A plain `DELETE` is refused if it would take an edge along
//! that was not named, apart from roles and containments. Nothing is deleted anywhere until that is
//! certain not to happen.
//!
//! `on delete restrict` is only checked at commit, since the transaction may still delete the edge
//! by name, or its other end.

use std::collections::BTreeMap;

use pleach_schema::{Form, HomeId};

use super::Workspace;
use super::trail::Undo;
use crate::datum::{Datum, GONE, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::{Rows, Task};
use crate::error::{Code, Error};
use crate::interrupt;
use crate::store::{Fact, Graph, Lane, Side};

/// How far a `Delete` has come. It stops after each stage that needs other homes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum DeleteStage {
    #[default]
    Start,
    /// The homes of its foreign elements have been asked whether an edge would dangle.
    Checked,
    DeletedElsewhere,
    DeletedHere,
}

pub(crate) enum DeleteOutcome {
    /// The outbox must be sent, and then it goes on from this stage.
    Waiting(DeleteStage),
    Dangling(Error),
    Done,
}

/// An `on delete restrict` edge that went with the element at this side.
#[derive(Clone, Copy)]
pub(crate) struct RestrictedEdge {
    pub(crate) edge: Slot,
    pub(crate) side: Side,
}

#[derive(Default)]
pub(crate) struct Deletions {
    /// The deleted elements whose slots have not been freed yet.
    pub(crate) dead: Vec<Slot>,
    pub(super) restricted: Vec<RestrictedEdge>,
    /// Elements that were deleted by name when they were dead already. A restricted edge among them
    /// was meant to go.
    pub(super) named_later: Vec<Slot>,
}

/// The lengths of the lists of [`Deletions`] at a mark.
#[derive(Clone, Copy)]
pub(super) struct DeletionCounts {
    dead: usize,
    restricted: usize,
    named_later: usize,
}

impl Deletions {
    #[inline]
    pub(crate) fn has_restricted(&self) -> bool {
        !self.restricted.is_empty()
    }

    #[inline]
    pub(super) fn counts(&self) -> DeletionCounts {
        DeletionCounts {
            dead: self.dead.len(),
            restricted: self.restricted.len(),
            named_later: self.named_later.len(),
        }
    }

    pub(super) fn truncate(&mut self, counts: DeletionCounts) {
        self.dead.truncate(counts.dead);
        self.restricted.truncate(counts.restricted);
        self.named_later.truncate(counts.named_later);
    }
}

/// Elements, by the home that is to be told of them.
#[derive(Default)]
struct ByHome {
    rows: BTreeMap<HomeId, Rows>,
}

impl ByHome {
    fn add(&mut self, home: HomeId, slot: Slot) {
        self.rows
            .entry(home)
            .or_default()
            .push(0, [Datum::Element(slot)]);
    }
}

impl Workspace {
    /// In the order in which they have died.
    #[cfg(any(feature = "postgres", feature = "planted-bugs"))]
    pub(crate) fn dead(&self) -> &[Slot] {
        &self.deletions.dead
    }

    #[cfg(feature = "postgres")]
    pub(crate) fn restricted(&self) -> &[RestrictedEdge] {
        &self.deletions.restricted
    }

    /// Deletes elements of this application that nothing can point at, as most edges are. If any is
    /// not, does nothing.
    #[inline(never)]
    pub(crate) fn delete_if_unattached(&mut self, targets: &[Slot]) -> bool {
        let is_unattached = |&slot: &Slot| {
            let info = self.graph.kind_info(slot);
            info.lanes.is_empty()
                && info.home == HomeId::LOCAL
                && self.graph.referrers(slot).next().is_none()
        };
        if self.deletions.has_restricted() || !targets.iter().all(is_unattached) {
            return false;
        }
        for &slot in targets {
            interrupt::check();
            if !self.graph.is_dead(slot) {
                self.note(slot, Fact::Incident);
                self.kill(slot);
            }
        }
        true
    }

    /// Takes the next stage of a `Delete`.
    pub(crate) fn delete_everywhere(
        &mut self,
        targets: &mut [Slot],
        detach: bool,
        stage: DeleteStage,
    ) -> DeleteOutcome {
        match stage {
            DeleteStage::Start => self.begin_delete(targets, detach),
            DeleteStage::Checked => {
                let foreign = self.foreign_among(targets);
                self.await_each(foreign, &Task::Delete { detach: true });
                DeleteOutcome::Waiting(DeleteStage::DeletedElsewhere)
            }
            DeleteStage::DeletedElsewhere => {
                self.delete(targets);
                DeleteOutcome::Waiting(DeleteStage::DeletedHere)
            }
            DeleteStage::DeletedHere => DeleteOutcome::Done,
        }
    }

    fn begin_delete(&mut self, targets: &mut [Slot], detach: bool) -> DeleteOutcome {
        if !detach && let Some(error) = self.dangling(targets) {
            return DeleteOutcome::Dangling(error);
        }
        if !targets.iter().any(|&slot| self.graph.is_reference(slot)) {
            self.delete(targets);
            if self.outbox.is_due() {
                return DeleteOutcome::Waiting(DeleteStage::DeletedHere);
            }
            return DeleteOutcome::Done;
        }

        // One home can check and delete in one step. Several must all agree first.
        let foreign = self.foreign_among(targets);
        if !detach && foreign.rows.len() > 1 {
            self.await_each(foreign, &Task::Dangling);
            return DeleteOutcome::Waiting(DeleteStage::Checked);
        }
        self.await_each(foreign, &Task::Delete { detach });
        DeleteOutcome::Waiting(DeleteStage::DeletedElsewhere)
    }

    fn foreign_among(&self, targets: &[Slot]) -> ByHome {
        let mut foreign = ByHome::default();
        for &slot in targets {
            if self.graph.is_reference(slot) {
                foreign.add(self.graph.home(slot), slot);
            }
        }
        foreign
    }

    #[inline]
    fn await_each(&mut self, elements: ByHome, task: &Task) {
        for (home, rows) in elements.rows {
            self.outbox.push_awaited(home, task.clone(), rows);
        }
    }

    /// Why a plain delete of these elements is not allowed, as far as this application's edges go.
    /// It sorts them.
    pub(crate) fn dangling(&mut self, targets: &mut [Slot]) -> Option<Error> {
        targets.sort_unstable();
        for &slot in targets.iter() {
            interrupt::check();
            self.note(slot, Fact::Incident);
            let graph = &self.graph;
            let mut edges = graph.incident(slot);
            if let Some((edge, _)) =
                edges.find(|&(edge, side)| !goes_along(graph, edge, side, targets))
            {
                return Some(dangling_error(graph, slot, edge));
            }
        }
        None
    }

    /// Deletes elements and references with all their edges, and tells the applications that refer
    /// to them.
    pub(crate) fn delete(&mut self, targets: &[Slot]) {
        // Those that are named go first, so that a `restrict` edge among them does not count as
        // remaining.
        let mut next = self.deletions.dead.len();
        for &slot in targets.iter().filter(|&&slot| slot > GONE) {
            interrupt::check();
            if !self.graph.is_dead(slot) {
                self.kill(slot);
            } else if self.deletions.has_restricted() {
                self.deletions.named_later.push(slot);
            }
        }

        // The list of the dead is the queue: whatever dies with an element joins its end.
        let mut referred = ByHome::default();
        let mut foreign_children = ByHome::default();
        while let Some(&slot) = self.deletions.dead.get(next) {
            interrupt::check();
            next += 1;
            self.note(slot, Fact::Incident);
            for home in self.graph.referrers(slot) {
                referred.add(home, slot);
            }
            let kind = self.graph.kind(slot);
            for at in 0..self.graph.layout.info(kind).lanes.len() {
                let lane = self.graph.layout.info(kind).lanes[at];
                self.delete_edges(slot, lane, &mut foreign_children);
            }
        }
        self.await_each(foreign_children, &Task::Delete { detach: true });
        self.await_each(referred, &Task::Deleted);
    }

    /// Deletes the edges in one lane of a dead element, and what it contains through them.
    #[inline(always)]
    fn delete_edges(&mut self, slot: Slot, lane: Lane, foreign_children: &mut ByHome) {
        let info = self.graph.layout.info(lane.kind);
        // `restrict` protects an edge's target, and any end that lives in another application.
        let is_restricted =
            info.restrict && (lane.side == Side::Target || self.graph.is_reference(slot));
        let leads_to_children = lane.side == Side::Source && info.form == Form::Containment;
        loop {
            let edge = self.graph.edges.first(slot, lane);
            if edge <= GONE {
                return;
            }
            interrupt::check();
            if is_restricted {
                self.deletions.restricted.push(RestrictedEdge {
                    edge,
                    side: lane.side,
                });
            }
            self.kill(edge);
            if leads_to_children {
                self.delete_child(self.graph.edges.end(edge, Side::Target), foreign_children);
            }
        }
    }

    fn delete_child(&mut self, child: Slot, foreign_children: &mut ByHome) {
        if self.graph.is_dead(child) {
            return;
        }
        match self.graph.home(child) {
            HomeId::LOCAL => self.kill(child),
            home => foreign_children.add(home, child),
        }
    }

    /// Deletes references whose elements are gone without this application's consent, so no
    /// `restrict` can help.
    pub(crate) fn delete_lost(&mut self, references: &[Slot]) {
        self.delete(references);
        self.deletions.restricted.clear();
        self.is_salvaging = true;
    }

    #[inline(always)]
    fn kill(&mut self, slot: Slot) {
        self.note(slot, Fact::Exists);
        self.trail.record(Undo::Killed(slot));
        self.graph.kill(slot);
        self.deletions.dead.push(slot);
    }
}

/// Whether a plain delete may take an edge along that has one of the sorted `targets` at this side.
#[inline]
fn goes_along(graph: &Graph, edge: Slot, side: Side, targets: &[Slot]) -> bool {
    let is_target = |slot: Slot| targets.binary_search(&slot).is_ok();
    match graph.kind_info(edge).form {
        Form::Role => true,
        // A containment goes with its parent.
        Form::Containment => {
            side == Side::Source
                || is_target(graph.edges.end(edge, Side::Source))
                || is_target(edge)
        }
        _ => is_target(edge),
    }
}

fn dangling_error(graph: &Graph, slot: Slot, edge: Slot) -> Error {
    let what = graph.describe(slot);
    let name = &graph.kind_info(edge).name;
    let advice = "delete that too, or use `DETACH DELETE`";
    let for_peers = |what| sentence!("{} still has an edge: {}", what, advice);
    Error::new(
        Code::Constraint,
        format!("{what} still has a `{name}` edge: {advice}"),
    )
    .telling_peers(for_peers(graph.mention(slot)))
    .telling_peers(for_peers(Part::Words("an element")))
}
