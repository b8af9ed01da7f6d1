//! Calls that have lost a conflict wait here for their turn, oldest first.
//!
//! A home remembers the *footprint* of a call that loses there: what it read and wrote. While a
//! later attempt of that call is at the home, it has a *place*. It starts once no older place
//! conflicts with its footprint, and no younger call may commit against it. Calls with other
//! footprints never notice.
//!
//! A place only saves retries: every attempt is still validated. An older call simply passes a
//! younger one, so waits lead from younger to older calls and cannot form a cycle, and the oldest
//! call wins.

use std::collections::BTreeMap;

use pleach_protocol::message::Attempt;

use crate::limits;
use crate::store::FactSet;
use crate::txn::ledger::journal::Done;
use crate::txn::ledger::lock::Claim;
use crate::txn::{Timestamp, span};

/// A call that keeps losing may read other facts each time, so after this many losses it claims
/// their scopes.
const EXACT_LOSSES: u32 = 3;

/// One call, through all its attempts. The lesser is the older.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CallId {
    born: Timestamp,
    /// Tells apart the calls of different coordinators that are born at the same time.
    run: u64,
}

impl CallId {
    pub(crate) fn new(born: Timestamp, attempt: &Attempt) -> Self {
        Self {
            born,
            run: attempt.run,
        }
    }

    pub(in crate::txn) fn of((born, attempt): &Claim) -> Self {
        Self::new(*born, attempt)
    }
}

#[derive(Default)]
pub(in crate::txn) struct Footprint {
    pub(in crate::txn) reads: FactSet,
    pub(in crate::txn) writes: FactSet,
    losses: u32,
}

impl Footprint {
    pub(in crate::txn) fn conflicts_with(&self, reads: &FactSet, writes: &FactSet) -> bool {
        self.reads.overlaps(writes) || self.writes.overlaps(reads)
    }

    fn extend(&mut self, reads: &FactSet, writes: &FactSet) {
        for (own, more) in [(&mut self.reads, reads), (&mut self.writes, writes)] {
            if own.listed() + more.listed() > limits::FOOTPRINT_FACTS {
                own.coarsen();
            }
            own.extend(more);
        }
    }
}

struct Place {
    /// The attempt that is here. An earlier one of the same call may not have ended yet.
    attempt: u64,
    footprint: Footprint,
    /// Dropped, and so woken, when the place is left. Each waiter follows only the call just ahead
    /// of it.
    followers: Vec<Done>,
}

struct Absent {
    footprint: Footprint,
    since: Timestamp,
}

#[derive(Default)]
pub(crate) struct Queue {
    places: BTreeMap<CallId, Place>,
    /// Calls that may come back. They hold up nobody.
    absent: BTreeMap<CallId, Absent>,
}

impl Queue {
    /// Gives the attempt a place, with the footprint of its call's earlier attempts.
    pub(crate) fn enter(&mut self, claim: &Claim) {
        let call = CallId::of(claim);
        let attempt = claim.1.number;
        let footprint = self
            .absent
            .remove(&call)
            .map(|absent| absent.footprint)
            .unwrap_or_default();
        let place = self.places.entry(call).or_insert(Place {
            attempt,
            footprint,
            followers: Vec::new(),
        });
        place.attempt = place.attempt.max(attempt);
    }

    /// Adds to the footprint of a call that has a place.
    pub(crate) fn extend(&mut self, call: CallId, reads: &FactSet, writes: &FactSet) {
        if let Some(place) = self.places.get_mut(&call) {
            place.footprint.extend(reads, writes);
        }
    }

    /// Gives up the attempt's place, if it has one, and keeps the footprint.
    pub(crate) fn leave(&mut self, claim: &Claim, wall: Timestamp) {
        let call = CallId::of(claim);
        if self
            .places
            .get(&call)
            .is_some_and(|place| place.attempt == claim.1.number)
            && let Some(place) = self.places.remove(&call)
        {
            self.remember(call, place.footprint, wall);
        }
    }

    /// Notes what a call has lost on. One that `is_costly` to repeat claims whole scopes from now
    /// on.
    pub(crate) fn lose(
        &mut self,
        call: CallId,
        reads: &FactSet,
        writes: &FactSet,
        is_costly: bool,
        wall: Timestamp,
    ) {
        let update = |footprint: &mut Footprint| {
            footprint.losses += 1;
            if is_costly || footprint.losses > EXACT_LOSSES {
                footprint.reads.coarsen();
                footprint.writes.coarsen();
            }
            footprint.extend(reads, writes);
        };
        if let Some(place) = self.places.get_mut(&call) {
            return update(&mut place.footprint);
        }
        let mut footprint = self
            .absent
            .remove(&call)
            .map(|absent| absent.footprint)
            .unwrap_or_default();
        update(&mut footprint);
        self.remember(call, footprint, wall);
    }

    /// Notes what a call wanted when it had to give way. That is no sign that its footprint is too
    /// narrow.
    pub(crate) fn give_way(
        &mut self,
        call: CallId,
        reads: &FactSet,
        writes: &FactSet,
        wall: Timestamp,
    ) {
        if self.places.contains_key(&call) {
            return self.extend(call, reads, writes);
        }
        let mut footprint = self
            .absent
            .remove(&call)
            .map(|absent| absent.footprint)
            .unwrap_or_default();
        footprint.extend(reads, writes);
        self.remember(call, footprint, wall);
    }

    fn remember(&mut self, call: CallId, footprint: Footprint, wall: Timestamp) {
        if self.absent.len() >= limits::FOOTPRINTS {
            // Those that have been away longest have most likely ended.
            let mut times: Vec<Timestamp> =
                self.absent.values().map(|absent| absent.since).collect();
            let median = *times.select_nth_unstable(limits::FOOTPRINTS / 2).1;
            self.absent.retain(|_, absent| absent.since > median);
        }
        self.absent.insert(
            call,
            Absent {
                footprint,
                since: wall,
            },
        );
    }

    /// The call has committed.
    pub(in crate::txn) fn forget(&mut self, call: CallId) {
        self.absent.remove(&call);
    }

    pub(in crate::txn) fn expire(&mut self, wall: Timestamp) {
        self.absent
            .retain(|_, absent| absent.since.abs_diff(wall) <= span(limits::FOOTPRINT_AGE));
    }

    pub(in crate::txn) fn footprint(&self, call: CallId) -> Option<&Footprint> {
        self.places.get(&call).map(|place| &place.footprint)
    }

    /// The youngest of the older calls whose place conflicts with these reads and writes.
    pub(in crate::txn) fn ahead_of(
        &self,
        call: CallId,
        reads: &FactSet,
        writes: &FactSet,
    ) -> Option<CallId> {
        let mut older = self.places.range(..call).rev();
        older
            .find(|(_, place)| place.footprint.conflicts_with(reads, writes))
            .map(|(&call, _)| call)
    }

    /// If an older call is ahead of this one, has `woken` dropped when that leaves, and returns
    /// true.
    pub(crate) fn follow(&mut self, call: CallId, woken: Done) -> bool {
        let ahead = self
            .footprint(call)
            .and_then(|own| self.ahead_of(call, &own.reads, &own.writes));
        let Some(place) = ahead.and_then(|ahead| self.places.get_mut(&ahead)) else {
            return false;
        };
        place.followers.push(woken);
        true
    }

    pub(crate) fn has_older_than(&self, call: CallId) -> bool {
        self.places.range(..call).next().is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }
}
