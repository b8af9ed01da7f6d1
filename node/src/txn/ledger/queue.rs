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

use super::journal::OnStored;
use super::lock::Claim;
use crate::limits;
use crate::store::FactSet;
use crate::txn::{Timestamp, nanos};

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
}

impl Claim {
    pub(crate) fn call(&self) -> CallId {
        CallId::new(self.born, &self.attempt)
    }
}

#[derive(Default)]
pub(super) struct Footprint {
    reads: FactSet,
    writes: FactSet,
    losses: u32,
}

impl Footprint {
    pub(super) fn conflicts_with(&self, reads: &FactSet, writes: &FactSet) -> bool {
        self.reads.overlaps(writes) || self.writes.overlaps(reads)
    }

    fn extend(&mut self, reads: &FactSet, writes: &FactSet) {
        extend_within_limit(&mut self.reads, reads);
        extend_within_limit(&mut self.writes, writes);
    }
}

fn extend_within_limit(own: &mut FactSet, more: &FactSet) {
    if own.listed() + more.listed() > limits::FOOTPRINT_FACTS {
        own.coarsen();
    }
    own.extend(more);
}

struct Place {
    /// The number of the attempt that is here. An earlier one of the same call may not have ended
    /// yet.
    attempt: u64,
    footprint: Footprint,
    /// Dropped, and so woken, when the place is left. Each waiter follows only the call just ahead
    /// of it.
    followers: Vec<OnStored>,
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
        let attempt = claim.attempt.number;
        let footprint = self.take_absent(claim.call());
        let fresh = Place {
            attempt,
            footprint,
            followers: Vec::new(),
        };
        let place = self.places.entry(claim.call()).or_insert(fresh);
        place.attempt = place.attempt.max(attempt);
    }

    /// Adds to the footprint of a call that has a place.
    pub(crate) fn extend(&mut self, call: CallId, reads: &FactSet, writes: &FactSet) {
        if let Some(place) = self.places.get_mut(&call) {
            place.footprint.extend(reads, writes);
        }
    }

    /// Gives up the attempt's place, if it has one, and keeps the footprint.
    pub(super) fn leave(&mut self, claim: &Claim, wall: Timestamp) {
        let call = claim.call();
        let occupant = self.places.get(&call).map(|place| place.attempt);
        if occupant == Some(claim.attempt.number)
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
        self.update_footprint(call, wall, |footprint| {
            footprint.losses += 1;
            if is_costly || footprint.losses > EXACT_LOSSES {
                footprint.reads.coarsen();
                footprint.writes.coarsen();
            }
            footprint.extend(reads, writes);
        });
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
        self.update_footprint(call, wall, |footprint| footprint.extend(reads, writes));
    }

    fn update_footprint(
        &mut self,
        call: CallId,
        wall: Timestamp,
        update: impl FnOnce(&mut Footprint),
    ) {
        if let Some(place) = self.places.get_mut(&call) {
            update(&mut place.footprint);
        } else {
            let mut footprint = self.take_absent(call);
            update(&mut footprint);
            self.remember(call, footprint, wall);
        }
    }

    /// The footprint is empty for a call that has not lost here, or not lately.
    fn take_absent(&mut self, call: CallId) -> Footprint {
        match self.absent.remove(&call) {
            Some(absent) => absent.footprint,
            None => Footprint::default(),
        }
    }

    fn remember(&mut self, call: CallId, footprint: Footprint, wall: Timestamp) {
        if self.absent.len() >= limits::FOOTPRINTS {
            // Those that have been away longest have most likely ended.
            let mut times: Vec<Timestamp> =
                self.absent.values().map(|absent| absent.since).collect();
            let (_, &mut median, _) = times.select_nth_unstable(limits::FOOTPRINTS / 2);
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
    pub(super) fn forget(&mut self, call: CallId) {
        self.absent.remove(&call);
    }

    pub(super) fn expire(&mut self, wall: Timestamp) {
        let most = nanos(limits::FOOTPRINT_AGE);
        self.absent
            .retain(|_, absent| absent.since.abs_diff(wall) <= most);
    }

    /// Only a call with a place has one.
    pub(super) fn footprint(&self, call: CallId) -> Option<&Footprint> {
        self.places.get(&call).map(|place| &place.footprint)
    }

    /// The youngest of the older calls whose place conflicts with these reads and writes.
    pub(super) fn ahead_of(
        &self,
        call: CallId,
        reads: &FactSet,
        writes: &FactSet,
    ) -> Option<CallId> {
        let mut older = self.places.range(..call).rev();
        let (&ahead, _) = older.find(|(_, place)| place.footprint.conflicts_with(reads, writes))?;
        Some(ahead)
    }

    /// If an older call is ahead of this one, has `waker` dropped when that leaves, and returns
    /// true.
    pub(crate) fn follow(&mut self, call: CallId, waker: OnStored) -> bool {
        if let Some(own) = self.footprint(call)
            && let Some(ahead) = self.ahead_of(call, &own.reads, &own.writes)
            && let Some(place) = self.places.get_mut(&ahead)
        {
            place.followers.push(waker);
            return true;
        }
        false
    }

    pub(crate) fn has_older_than(&self, call: CallId) -> bool {
        self.places.range(..call).next().is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::store::Fact;

    fn claim(born: Timestamp) -> Claim {
        let attempt = Attempt {
            coordinator: "Shop".into(),
            run: 0,
            number: born,
        };
        Claim { born, attempt }
    }

    fn members_of(kind: u16) -> FactSet {
        let mut facts = FactSet::default();
        facts.insert(Fact::Members(kind));
        facts
    }

    #[test]
    fn a_loser_that_is_back_holds_up_only_younger_calls_that_conflict_with_it() {
        let mut queue = Queue::default();
        let loser = claim(5);
        let nothing = FactSet::default();
        let ahead_of = |queue: &Queue, born, kind| {
            queue.ahead_of(claim(born).call(), &nothing, &members_of(kind))
        };

        queue.lose(loser.call(), &members_of(1), &nothing, false, 0);
        assert_eq!(ahead_of(&queue, 9, 1), None, "it is away");

        queue.enter(&loser);
        assert_eq!(ahead_of(&queue, 9, 1), Some(loser.call()));
        assert_eq!(
            ahead_of(&queue, 9, 2),
            None,
            "that one writes something else"
        );
        assert_eq!(ahead_of(&queue, 3, 1), None, "that one is older");
    }
}
