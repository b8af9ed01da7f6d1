//! A session's links to other homes: whom it has called, and whose requests it is working on.
//!
//! The messages on each link are numbered. A home that has restarted has lost its workspace, and
//! with it the attempt's earlier writes. It sees a gap in the numbers, and so the attempt aborts
//! instead of committing half of them.

use std::sync::Arc;

use dashmap::DashMap;
use pleach_protocol::message::Attempt;
use pleach_schema::HomeId;

use super::{Session, State};
use crate::engine::{Collection, Machine};
use crate::error::{Error, Result, refuse_publicly};
use crate::limits;

/// The application's own attempts that have called another home. A peer may call such a one back,
/// or ask whether it still runs. Most calls stay at home, and are never entered here.
#[derive(Default)]
pub(crate) struct Directory(DashMap<Attempt, Arc<Session>>);

impl Directory {
    pub(crate) fn get(&self, attempt: &Attempt) -> Option<Arc<Session>> {
        self.0.get(attempt).map(|entry| entry.clone())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn remove(&self, attempt: &Attempt) {
        self.0.remove(attempt);
    }
}

impl State {
    fn has_links(&self) -> bool {
        !self.sent.is_empty() || !self.received.is_empty()
    }
}

impl Session {
    /// The number of its next message to a home.
    pub(crate) fn next_sequence(
        self: &Arc<Self>,
        home: HomeId,
        directory: &Directory,
    ) -> Result<u32> {
        let mut state = self.state();
        if state.space.is_none() {
            return Err(super::workspace_gone());
        }
        // A peer's attempt has had a link since its first request.
        if !state.has_links() {
            directory.0.insert(self.setup.attempt.clone(), self.clone());
        }
        let count = state.sent.entry(home).or_default();
        *count += 1;
        Ok(*count - 1)
    }

    pub(crate) fn called_homes(&self) -> Vec<HomeId> {
        self.state().sent.keys().copied().collect()
    }

    pub(crate) fn has_called_others(&self) -> bool {
        !self.state().sent.is_empty()
    }

    /// The homes that learn the attempt's outcome from here: all that were called, but for the
    /// coordinator.
    pub(crate) fn children(&self) -> Vec<HomeId> {
        let mut homes = self.called_homes();
        homes.retain(|&home| self.host.home_name(home) != self.setup.attempt.coordinator);
        homes
    }

    /// Counts the client's call as the request that is being worked on.
    pub(crate) fn begin_call(&self) {
        self.state().active = 1;
    }

    /// Counts a peer's request as being worked on, unless one before it is missing.
    pub(crate) fn begin_request(&self, from: HomeId, sequence: u32) -> Result<()> {
        let mut state = self.state();
        let expected = state
            .received
            .insert(from, sequence.saturating_add(1))
            .unwrap_or(0);
        if sequence != expected && !self.host.has_bug("no gap check") {
            return Err(Error::conflict("its workspace was lost"));
        }
        if state.active == limits::CALLBACKS {
            let most = limits::CALLBACKS;
            refuse_publicly!(
                Limit,
                "applications may call each other back at most {} deep",
                most
            );
        }
        state.active += 1;
        Ok(())
    }

    /// Returns whether the request was a callback, so that another is still being worked on.
    pub(crate) fn end_request(&self) -> bool {
        let mut state = self.state();
        state.active -= 1;
        state.active > 0
    }

    /// Lets a machine free the slots that it no longer uses, unless another request may use them.
    pub(crate) fn collect_garbage(&self, machine: &mut Machine) {
        let mut state = self.state();
        let has_links = state.has_links();
        if state.active == 1
            && let Some(space) = &mut state.space
        {
            let collection = Collection {
                is_shared: has_links,
                may_drop_references: self.is_reader(),
            };
            machine.collect(space, collection);
        }
    }

    /// Returns false if a round of repairs is passing through already, and has come in a circle.
    pub(crate) fn begin_repairs(&self) -> bool {
        !std::mem::replace(&mut self.state().is_repairing, true)
    }

    pub(crate) fn end_repairs(&self) {
        self.state().is_repairing = false;
    }

    /// While it is confined, it must not call other homes.
    pub(crate) fn set_confined(&self, is_confined: bool) {
        self.state().is_confined = is_confined;
    }

    pub(crate) fn is_confined(&self) -> bool {
        self.state().is_confined
    }
}
