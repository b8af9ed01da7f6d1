//! Validation: whether a proposal may be held, and so go on to commit.
//!
//! Two transactions conflict if one writes what the other reads. Writes alone never conflict, since
//! changes are replayed in order. A proposal is admitted if it conflicts with no commit since its
//! snapshot, with no held transaction, and with no older call that waits for its turn.
//!
//! A proposal that meets a held transaction is refused, and does not wait: it may itself be held at
//! another home, where that transaction could be waiting for it. The few exceptions are the waits
//! that cannot close a cycle.

use std::collections::BTreeMap;

use pleach_schema::HomeId;

use super::Ledger;
use super::held::Held;
use super::lock::Claim;
use super::proposal::{Counter, Proposal};
use super::queue::CallId;
use super::snapshot::Snapshot;
use crate::datum::Datum;
use crate::store::Ident;
use crate::txn::Timestamp;

pub(crate) enum Admission {
    Yes,
    /// Ask again when the held transactions are decided.
    Later,
    /// Another call comes first, for this reason.
    GiveWay(&'static str),
    /// It has lost a conflict, for this reason.
    No(&'static str),
    /// It meets an overdue transaction, which waits for this peer.
    InDoubt(String),
}

/// How far a counter moves if only its decrements commit, and if only its increments do.
#[derive(Default)]
struct Swing {
    down: i128,
    up: i128,
}

impl Ledger {
    pub(crate) fn admit(
        &self,
        proposal: &Proposal,
        snapshot: &Snapshot,
        claim: &Claim,
    ) -> Admission {
        let Proposal { reads, writes, .. } = proposal;
        if writes.is_empty() && reads.is_empty() {
            return Admission::Yes;
        }

        let call = claim.call();
        let has_lock = self.lock.holder() == Some(claim);
        if !has_lock && self.lock.holder().is_some() {
            return Admission::GiveWay("another call has the application to itself");
        }
        if !has_lock && self.queue.ahead_of(call, reads, writes).is_some() {
            return Admission::GiveWay("an older call is waiting for the same data");
        }

        let conflicts = |held: &&Held| {
            held.proposal.reads.overlaps(writes) || held.proposal.writes.overlaps(reads)
        };
        if let Some(held) = self.held.values().find(conflicts) {
            if let Some(peer) = held.overdue_parent() {
                return Admission::InDoubt(peer);
            }
            // Neither a commit that only lacks its sync nor a younger call can be waiting for this
            // one.
            let is_safe_to_wait = held.prepared.is_none() || held.proposal.call > Some(call);
            let has_place = self.queue.footprint(call).is_some();
            if has_lock || has_place && is_safe_to_wait {
                return Admission::Later;
            }
            return Admission::No("another call is committing");
        }

        if !self.still_holds(reads, snapshot) {
            return Admission::No("another call has changed what it read");
        }
        if !self.can_add(proposal) {
            return Admission::No("increments together could overflow");
        }
        Admission::Yes
    }

    /// Whether a call with a place in the queue can start: nothing that is held would make it lose.
    pub(crate) fn clearance(&self, call: CallId) -> Admission {
        let Some(footprint) = self.queue.footprint(call) else {
            return Admission::Yes;
        };
        for held in self.held.values() {
            if footprint.conflicts_with(&held.proposal.reads, &held.proposal.writes) {
                return match held.overdue_parent() {
                    Some(peer) => Admission::InDoubt(peer),
                    None => Admission::Later,
                };
            }
        }
        if self.lock.holder().is_some() {
            return Admission::Later;
        }
        Admission::Yes
    }

    /// Gives up the attempt's lock, or its place in the queue.
    pub(crate) fn end_turn(&mut self, claim: &Claim, wall: Timestamp) {
        self.lock.release(claim);
        self.queue.leave(claim, wall);
    }

    /// Increments of one counter do not conflict, and any subset of the held ones may commit. So
    /// these are admitted only if no subset can overflow.
    fn can_add(&self, proposal: &Proposal) -> bool {
        let mut swings: BTreeMap<Counter, Swing> = BTreeMap::new();
        for (counter, _) in proposal.increments() {
            swings.insert(counter, Swing::default());
        }
        if swings.is_empty() {
            return true;
        }

        let held = self
            .held
            .values()
            .flat_map(|held| held.proposal.increments());
        for (counter, delta) in held.chain(proposal.increments()) {
            if let Some(swing) = swings.get_mut(&counter) {
                swing.down += i128::from(delta.min(0));
                swing.up += i128::from(delta.max(0));
            }
        }

        swings.into_iter().all(|(counter, swing)| {
            let Some(now) = self.value_of(counter) else {
                return false;
            };
            let fits = |by: i128| i64::try_from(i128::from(now) + by).is_ok();
            fits(swing.down) && fits(swing.up)
        })
    }

    fn value_of(&self, counter: Counter) -> Option<i64> {
        let slot = self.head.find(Ident {
            home: HomeId::LOCAL,
            number: counter.element,
        })?;
        match self.head.get(slot, counter.column) {
            Datum::Int(value) => Some(value),
            _ => None,
        }
    }
}
