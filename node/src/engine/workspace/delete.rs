//! Deleting a set of elements, in this application and in others.

use std::collections::BTreeMap;

use pleach_schema::{Form, HomeId};

use crate::datum::{Datum, GONE, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::workspace::{Undo, Workspace};
use crate::engine::{Rows, Task};
use crate::error::{Code, Error};
use crate::interrupt;
use crate::store::{Fact, Side};

/// How far a `Delete` has come. It stops after each stage that needs other homes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::engine) enum Stage {
    #[default]
    Start,
    Checked,
    DeletedElsewhere,
    DeletedHere,
}

pub(in crate::engine) enum Progress {
    Waiting(Stage),
    Dangling(Error),
    Done,
}

impl Workspace {
    /// Deletes elements of this application that nothing can point at, as most edges are. If any is
    /// not, does nothing.
    #[inline(never)]
    pub(in crate::engine) fn delete_if_unattached(&mut self, doomed: &[Slot]) -> bool {
        let is_unattached = |&slot: &Slot| {
            let info = self.graph.layout.info(self.graph.kind(slot));
            info.lanes.is_empty()
                && info.home == HomeId::LOCAL
                && self.graph.referrers(slot).next().is_none()
        };
        if !(self.restricted.is_empty() && doomed.iter().all(is_unattached)) {
            return false;
        }
        for &slot in doomed {
            interrupt::check();
            if !self.graph.is_dead(slot) {
                self.note(slot, Fact::Incident);
                self.kill(slot);
            }
        }
        true
    }

    /// Nothing is deleted anywhere until it is certain that no edge will dangle.
    pub(in crate::engine) fn delete_everywhere(
        &mut self,
        doomed: &mut [Slot],
        detach: bool,
        stage: Stage,
    ) -> Progress {
        let is_foreign = |slot: &Slot| self.graph.layout.is_reference(self.graph.kind(*slot));
        if stage == Stage::Start {
            if !detach && let Some(error) = self.dangling(doomed) {
                return Progress::Dangling(error);
            }
            if !doomed
                .iter()
                .any(|slot| self.graph.layout.is_reference(self.graph.kind(*slot)))
            {
                self.delete(doomed);
                return if self.outbox.is_due() {
                    Progress::Waiting(Stage::DeletedHere)
                } else {
                    Progress::Done
                };
            }
            return self.delete_elsewhere(doomed, detach, stage);
        }
        match stage {
            Stage::Checked if doomed.iter().any(is_foreign) => {
                self.delete_elsewhere(doomed, detach, stage)
            }
            Stage::DeletedHere => Progress::Done,
            _ => {
                self.delete(doomed);
                Progress::Waiting(Stage::DeletedHere)
            }
        }
    }

    fn delete_elsewhere(&mut self, doomed: &[Slot], detach: bool, stage: Stage) -> Progress {
        let mut homes: BTreeMap<HomeId, Rows> = BTreeMap::new();
        for &slot in doomed
            .iter()
            .filter(|&&slot| self.graph.home(slot) != HomeId::LOCAL)
        {
            homes
                .entry(self.graph.home(slot))
                .or_default()
                .push(0, [Datum::Element(slot)]);
        }
        // One home can check and delete in one step. Several must all agree first.
        let (task, next) = match stage {
            Stage::Start if !detach && homes.len() > 1 => (Task::Dangling, Stage::Checked),
            _ => (
                Task::Delete {
                    detach: detach || stage == Stage::Checked,
                },
                Stage::DeletedElsewhere,
            ),
        };
        homes
            .into_iter()
            .for_each(|(home, rows)| self.outbox.push_awaited(home, task.clone(), rows));
        Progress::Waiting(next)
    }

    /// Why a plain delete of these elements is not allowed, as far as this application's edges go.
    pub(crate) fn dangling(&mut self, doomed: &mut [Slot]) -> Option<Error> {
        doomed.sort_unstable();
        for &slot in doomed.iter() {
            interrupt::check();
            self.note(slot, Fact::Incident);
            let goes_along =
                |edge: Slot, side: Side| match self.graph.layout.info(self.graph.kind(edge)).form {
                    Form::Role => true,
                    Form::Containment if side == Side::Source => true,
                    // So does the edge from a parent that is deleted too.
                    Form::Containment
                        if doomed
                            .binary_search(&self.graph.edges.ends(edge)[0])
                            .is_ok() =>
                    {
                        true
                    }
                    _ => doomed.binary_search(&edge).is_ok(),
                };
            if let Some((edge, _)) = self
                .graph
                .incident(slot)
                .find(|&(edge, side)| !goes_along(edge, side))
            {
                let (name, what) = (
                    &self.graph.layout.info(self.graph.kind(edge)).name,
                    self.graph.describe(slot),
                );
                let advice = "delete that too, or use `DETACH DELETE`";
                let error = Error::new(
                    Code::Constraint,
                    format!("{what} still has a `{name}` edge: {advice}"),
                );
                let told = |what| sentence!("{} still has an edge: {}", what, advice);
                let unnamed = Part::Words("an element");
                return Some(
                    error
                        .telling_peers(told(self.graph.mention(slot)))
                        .telling_peers(told(unnamed)),
                );
            }
        }
        None
    }

    /// Deletes elements and references with all their edges, and tells the applications that refer
    /// to them.
    pub(crate) fn delete(&mut self, doomed: &[Slot]) {
        // Those that are named go first, so that a `restrict` edge among them does not count as
        // remaining.
        let mut next = self.dead.len();
        for &slot in doomed.iter().filter(|&&slot| slot > GONE) {
            interrupt::check();
            if !self.graph.is_dead(slot) {
                self.kill(slot);
            } else if !self.restricted.is_empty() {
                self.pardoned.push(slot);
            }
        }
        let (mut notices, mut children) = (
            BTreeMap::<HomeId, Rows>::new(),
            BTreeMap::<HomeId, Rows>::new(),
        );
        while let Some(&slot) = self.dead.get(next) {
            interrupt::check();
            next += 1;
            self.note(slot, Fact::Incident);
            self.graph.referrers(slot).for_each(|home| {
                notices
                    .entry(home)
                    .or_default()
                    .push(0, [Datum::Element(slot)])
            });
            let kind = self.graph.kind(slot);
            for at in 0..self.graph.layout.info(kind).lanes.len() {
                let lane = self.graph.layout.info(kind).lanes[at];
                // `restrict` protects an edge's target, and any end that lives in another
                // application.
                let protects = self.graph.layout.info(lane.kind).restrict
                    && (lane.side == Side::Target || self.graph.layout.is_reference(kind));
                let contains = lane.side == Side::Source
                    && self.graph.layout.info(lane.kind).form == Form::Containment;
                while let Some(edge) =
                    Some(self.graph.edges.first(slot, lane)).filter(|&edge| edge > GONE)
                {
                    interrupt::check();
                    self.restricted
                        .extend(protects.then_some((edge, lane.side)));
                    self.kill(edge);
                    let child = self.graph.edges.ends(edge)[1];
                    match self.graph.home(child) {
                        _ if !contains || self.graph.is_dead(child) => {}
                        HomeId::LOCAL => self.kill(child),
                        home => children
                            .entry(home)
                            .or_default()
                            .push(0, [Datum::Element(child)]),
                    }
                }
            }
        }
        children.into_iter().for_each(|(home, rows)| {
            self.outbox
                .push_awaited(home, Task::Delete { detach: true }, rows)
        });
        notices
            .into_iter()
            .for_each(|(home, rows)| self.outbox.push_awaited(home, Task::Deleted, rows));
    }

    /// Deletes references whose elements are gone without this application's consent, so no
    /// `restrict` can help.
    pub(crate) fn delete_lost(&mut self, references: &[Slot]) {
        self.delete(references);
        self.restricted.clear();
        self.is_salvaging = true;
    }

    #[inline(always)]
    fn kill(&mut self, slot: Slot) {
        self.note(slot, Fact::Exists);
        self.record(Undo::Killed(slot));
        self.graph.kill(slot);
        self.dead.push(slot);
    }
}
