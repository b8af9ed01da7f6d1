//! The steps of a commit that must be stored, and what follows once they are.
//!
//! A step puts a record into a queue. Whoever drives the log takes the queue with
//! [`Ledger::unstored`], writes it, and reports back with [`Ledger::stored`]. **That is the moment
//! at which a vote or a commit counts as durable**, and only then is its [`OnStored`] told so.
//!
//! Records join the queue under the ledger's lock, so the log has them in the order in which they
//! took effect.

use std::collections::VecDeque;
use std::sync::Arc;

use pleach_protocol::message::Attempt;

use super::held::{Decision, Held, Prepared, Ticket};
use super::proposal::Proposal;
use super::{Ledger, PeerRecord};
use crate::error::{Error, Result};
use crate::limits;
use crate::txn::log::receipt::KeyedReceipt;
use crate::txn::log::record::{CommitRecord, Numbers, Participants, PrepareRecord, Record, Voter};
use crate::txn::{Timestamp, nanos};

/// Called, under the ledger's lock, with the timestamp of a record that has been stored, or with
/// the reason why it has not.
pub(crate) type OnStored = Box<dyn FnOnce(Result<Timestamp>) + Send>;

/// What happens once a record is stored.
enum Sequel {
    /// The application's own transaction becomes part of the head.
    Commit {
        ticket: Ticket,
        participants: Option<Participants>,
        receipt: Option<KeyedReceipt>,
    },
    /// A peer's transaction will now be held across a restart.
    Prepare(Ticket),
    /// Reads up to the record's timestamp may be served.
    Ceiling,
    /// It has taken effect already, so it cannot be refused. It stays queued until it is stored.
    Nothing,
}

struct Queued {
    record: Arc<[u8]>,
    at: Timestamp,
    sequel: Sequel,
    on_stored: Option<OnStored>,
}

#[derive(Default)]
pub(crate) struct Journal {
    /// Without storage, every record counts as stored at once.
    pub(crate) is_durable: bool,
    queue: VecDeque<Queued>,
    /// No read above this stored timestamp has been served. After a crash the clock starts from it.
    pub(crate) ceiling: Timestamp,
    /// The highest ceiling that is stored or on its way.
    coming_ceiling: Timestamp,
    /// Why nothing more can be stored.
    failure: Option<Error>,
}

/// The steps.
impl Ledger {
    /// Commits an admitted proposal of this application's own call, at or after `highest_vote`. Its
    /// record is the decision of the whole transaction.
    pub(crate) fn commit(
        &mut self,
        mut proposal: Proposal,
        highest_vote: Timestamp,
        participants: Option<Participants>,
        mut receipt: Option<KeyedReceipt>,
        wall: Timestamp,
        on_stored: OnStored,
    ) {
        let at = self.next_vote(highest_vote.max(wall));
        if let Some(keyed) = &mut receipt {
            keyed.receipt.at = at;
        }
        let changes = std::mem::take(&mut proposal.encoded);
        let record = Record::Commit(CommitRecord {
            at,
            numbers: Numbers::of(&self.counters),
            participants: participants.clone(),
            receipt: receipt.clone(),
            changes: &changes,
        });
        let ticket = self.hold(Held {
            proposal,
            vote: at,
            prepared: None,
        });
        let sequel = Sequel::Commit {
            ticket,
            participants,
            receipt,
        };
        self.log(&record, at, sequel, Some(on_stored), wall);
    }

    /// Votes for an admitted proposal, at or after `highest_vote` of the children.
    pub(crate) fn prepare(
        &mut self,
        mut proposal: Proposal,
        highest_vote: Timestamp,
        voter: Voter,
        wall: Timestamp,
        on_stored: OnStored,
    ) {
        let vote = self.next_vote(highest_vote.max(wall));
        let prepared = Prepared::new(voter.clone());
        let changes = std::mem::take(&mut proposal.encoded);
        let record = Record::Prepare(PrepareRecord {
            vote,
            numbers: Numbers::of(&self.counters),
            voter,
            reads: proposal.reads.clone(),
            writes: (*proposal.writes).clone(),
            changes: &changes,
        });
        let ticket = self.hold(Held {
            proposal,
            vote,
            prepared: Some(prepared),
        });
        self.log(
            &record,
            vote,
            Sequel::Prepare(ticket),
            Some(on_stored),
            wall,
        );
    }

    /// Commits a prepared transaction at a timestamp or, without one, aborts it. That takes effect
    /// at once: the parent keeps the decision until it is told that this home has stored it.
    pub(crate) fn resolve(
        &mut self,
        attempt: &Attempt,
        commit: Option<Timestamp>,
        wall: Timestamp,
        on_stored: Option<OnStored>,
    ) {
        if let Some(&ticket) = self.in_doubt.get(attempt) {
            match commit {
                Some(at) => {
                    if let Err(error) = self.apply(ticket, at, wall) {
                        self.journal.failure = Some(error);
                    }
                }
                None => drop(self.release(ticket)),
            }
        }
        // A repeat is logged too, so that its answer waits for the first to be stored.
        let record = Record::Resolve {
            attempt: attempt.clone(),
            commit,
        };
        self.log(
            &record,
            commit.unwrap_or(0),
            Sequel::Nothing,
            on_stored,
            wall,
        );
    }

    /// Notes that a child has stored a decision, or is not to be told any more.
    pub(crate) fn acknowledge(&mut self, attempt: &Attempt, child: &str) {
        let Some(decision) = self.decided.get_mut(attempt) else {
            return;
        };
        decision.children.retain(|name| name != child);
        if decision.children.is_empty() {
            self.decided.remove(attempt);
            self.log_note(&Record::Forget(attempt.clone()), None);
        }
    }

    /// Notes the epochs for which references to a peer are reconciled.
    pub(crate) fn set_reconciled(&mut self, peer: &str, epochs: u64) {
        let record = PeerRecord {
            reconciled: epochs,
            ..self.peer(peer)
        };
        self.set_peer(peer, record, None);
    }

    /// Makes a peer reconcile its references to us, since the epoch that it is told then changes.
    pub(crate) fn reset_peer(&mut self, peer: &str, on_stored: Option<OnStored>) {
        let mut record = self.peer(peer);
        record.resets += 1;
        self.set_peer(peer, record, on_stored);
    }

    fn set_peer(&mut self, name: &str, peer: PeerRecord, on_stored: Option<OnStored>) {
        self.peers.insert(name.to_owned(), peer);
        self.log_note(
            &Record::Peer {
                name: name.to_owned(),
                peer,
            },
            on_stored,
        );
    }

    /// Whether a read at this timestamp can be served: after a crash, no vote may fall at or below
    /// it. The ceiling is raised well before it is reached, so a busy application never waits for
    /// it.
    pub(crate) fn may_serve(&mut self, read_at: Timestamp) -> bool {
        if !self.is_durable() {
            return true;
        }
        let lead = nanos(limits::CEILING_LEAD);
        if read_at.saturating_add(lead / 2) > self.journal.coming_ceiling {
            self.raise_ceiling(self.clock.max(read_at).saturating_add(lead), None);
        }
        read_at <= self.journal.ceiling
    }

    pub(crate) fn raise_ceiling(&mut self, ceiling: Timestamp, on_stored: Option<OnStored>) {
        let ceiling = ceiling.max(self.journal.coming_ceiling);
        self.journal.coming_ceiling = ceiling;
        self.log(
            &Record::Ceiling(ceiling),
            ceiling,
            Sequel::Ceiling,
            on_stored,
            0,
        );
    }

    /// Stores the exact clock, so that the next start need not jump ahead. Nothing is served or
    /// stored afterwards.
    pub(crate) fn close(&mut self, refusal: Error) {
        if self.journal.ceiling.max(self.journal.coming_ceiling) > self.clock {
            self.log_note(&Record::Ceiling(self.clock), None);
        }
        // The higher ceilings that are still queued must not let any read through.
        self.journal.ceiling = 0;
        for queued in &mut self.journal.queue {
            if matches!(queued.sequel, Sequel::Ceiling) {
                queued.at = 0;
            }
        }
        self.journal.failure.get_or_insert(refusal);
    }
}

/// The queue.
impl Ledger {
    pub(crate) fn is_durable(&self) -> bool {
        self.journal.is_durable
    }

    /// Why nothing more can be stored, if that is so.
    pub(crate) fn failure(&self) -> Option<&Error> {
        self.journal.failure.as_ref()
    }

    fn log(
        &mut self,
        record: &Record,
        at: Timestamp,
        sequel: Sequel,
        on_stored: Option<OnStored>,
        wall: Timestamp,
    ) {
        let record = if self.is_durable() {
            record.encode().into()
        } else {
            Arc::default()
        };
        let queued = Queued {
            record,
            at,
            sequel,
            on_stored,
        };
        if let Some(failure) = self.journal.failure.clone() {
            self.refuse(queued, failure);
        } else if self.is_durable() {
            self.journal.queue.push_back(queued);
        } else {
            self.take_effect(queued, wall);
        }
    }

    /// Logs something that has taken effect, and has no timestamp.
    fn log_note(&mut self, record: &Record, on_stored: Option<OnStored>) {
        self.log(record, 0, Sequel::Nothing, on_stored, 0);
    }

    /// Whether something waits for the queue to be stored. The rest can ride on a later write.
    pub(crate) fn is_awaited(&self) -> bool {
        let mut queue = self.journal.queue.iter();
        queue.any(|queued| queued.on_stored.is_some() || matches!(queued.sequel, Sequel::Ceiling))
    }

    /// Whether a call with this idempotency key may yet commit.
    pub(crate) fn is_storing_receipt(&self, key: &str) -> bool {
        let votes = self.held.values().filter_map(|held| held.prepared.as_ref());
        let mut receipts = votes.filter_map(|prepared| prepared.receipt.as_ref());
        receipts.any(|keyed| keyed.key == key)
            || self
                .journal
                .queue
                .iter()
                .any(|queued| match &queued.sequel {
                    Sequel::Commit {
                        receipt: Some(keyed),
                        ..
                    } => keyed.key == key,
                    _ => false,
                })
    }

    /// Whether a peer's commit at this timestamp has taken effect, and its decision is not stored
    /// yet.
    pub(crate) fn is_storing_decision(&self, at: Timestamp) -> bool {
        let mut queue = self.journal.queue.iter();
        queue.any(|queued| matches!(queued.sequel, Sequel::Nothing) && queued.at == at)
    }

    /// The records to store next.
    pub(crate) fn unstored(&self) -> Vec<Arc<[u8]>> {
        self.journal
            .queue
            .iter()
            .map(|queued| queued.record.clone())
            .collect()
    }

    /// The first `count` of them are stored.
    pub(crate) fn stored(&mut self, count: usize, wall: Timestamp) {
        let stored: Vec<Queued> = self.journal.queue.drain(..count).collect();
        for queued in stored {
            self.take_effect(queued, wall);
        }
    }

    /// The first `count` of them are certain not to be stored. Those that have taken effect are
    /// tried again.
    pub(crate) fn not_stored(&mut self, count: usize, error: &Error) {
        let refused: Vec<Queued> = self.journal.queue.drain(..count).collect();
        for mut queued in refused.into_iter().rev() {
            if !matches!(queued.sequel, Sequel::Nothing) {
                self.refuse(queued, error.clone());
                continue;
            }
            if let Some(on_stored) = queued.on_stored.take() {
                on_stored(Err(error.clone()));
            }
            self.journal.queue.push_front(queued);
        }
    }

    /// Nobody knows what is stored. All that is held stays so, and only a restart can tell.
    pub(crate) fn lost(&mut self, refusal: Error, doubt: &Error) {
        self.journal.failure = Some(refusal);
        for queued in self.journal.queue.drain(..) {
            if let Some(on_stored) = queued.on_stored {
                on_stored(Err(doubt.clone()));
            }
        }
    }

    fn take_effect(&mut self, queued: Queued, wall: Timestamp) {
        let at = queued.at;
        let mut outcome = Ok(at);
        match queued.sequel {
            Sequel::Commit {
                ticket,
                participants,
                receipt,
            } => {
                if let Err(error) = self.apply(ticket, at, wall) {
                    // The head now differs from the log, so nothing may be built on it.
                    self.journal.failure = Some(error.clone());
                    outcome = Err(error);
                }
                self.note_own_commit(at, participants, receipt);
            }
            Sequel::Prepare(ticket) => {
                if let Some(held) = self.held.get_mut(&ticket)
                    && let Some(prepared) = &mut held.prepared
                {
                    prepared.record = Some(queued.record);
                }
            }
            Sequel::Ceiling => self.journal.ceiling = at,
            Sequel::Nothing => {}
        }
        if let Some(on_stored) = queued.on_stored {
            on_stored(outcome);
        }
    }

    /// Keeps what a stored commit leaves beside its changes.
    pub(in crate::txn) fn note_own_commit(
        &mut self,
        at: Timestamp,
        participants: Option<Participants>,
        receipt: Option<KeyedReceipt>,
    ) {
        if let Some(Participants { attempt, children }) = participants {
            self.decided.insert(attempt, Decision { at, children });
        }
        if let Some(keyed) = receipt {
            self.receipts.insert(keyed);
        }
    }

    /// The record is certain not to be stored.
    fn refuse(&mut self, queued: Queued, error: Error) {
        match queued.sequel {
            Sequel::Commit { ticket, .. } | Sequel::Prepare(ticket) => drop(self.release(ticket)),
            Sequel::Ceiling => self.journal.coming_ceiling = self.journal.ceiling,
            Sequel::Nothing => {}
        }
        if let Some(on_stored) = queued.on_stored {
            on_stored(Err(error));
        }
    }
}
