//! The steps of a commit that must be stored, and what follows once they are.
//!
//! Records join one queue under the ledger's lock, so the log has them in the order in which they
//! took effect.

use std::collections::VecDeque;
use std::sync::Arc;

use pleach_protocol::message::Attempt;

use crate::error::{Error, Result};
use crate::limits;
use crate::txn::ledger::proposal::Proposal;
use crate::txn::ledger::{Decision, Ledger, Prepared};
use crate::txn::log::receipt::Receipt;
use crate::txn::log::record::{Duty, Numbers, Record};
use crate::txn::{Timestamp, span};

/// Told, under the ledger's lock, whether a record has been stored, and the timestamp that it is
/// about.
pub(crate) type Done = Box<dyn FnOnce(Result<Timestamp>) + Send>;

enum After {
    Commit {
        ticket: u64,
        duty: Option<Duty>,
        receipt: Option<(String, Receipt)>,
    },
    Prepare(u64),
    Ceiling,
    /// It has taken effect already, so it stays in the queue until it is stored.
    Nothing,
}

struct Queued {
    record: Arc<[u8]>,
    at: Timestamp,
    after: After,
    done: Option<Done>,
}

#[derive(Default)]
pub(in crate::txn) struct Journal {
    /// Without storage, every record counts as stored at once.
    pub(in crate::txn) is_durable: bool,
    queue: VecDeque<Queued>,
    /// The ceiling that is stored, and the highest that is on its way.
    pub(in crate::txn) ceiling: Timestamp,
    coming_ceiling: Timestamp,
    /// Why nothing more can be stored.
    failure: Option<Error>,
}

impl Ledger {
    pub(crate) fn is_durable(&self) -> bool {
        self.journal.is_durable
    }

    fn log(
        &mut self,
        record: &Record,
        at: Timestamp,
        after: After,
        done: Option<Done>,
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
            after,
            done,
        };
        match self.journal.failure.clone() {
            Some(failure) => self.refuse(queued, failure),
            None if self.is_durable() => self.journal.queue.push_back(queued),
            None => self.take_effect(queued, wall),
        }
    }

    fn take_effect(
        &mut self,
        Queued {
            record,
            at,
            after,
            done,
        }: Queued,
        wall: Timestamp,
    ) {
        let mut outcome = Ok(at);
        match after {
            After::Commit {
                ticket,
                duty,
                receipt,
            } => {
                outcome = self.apply(ticket, at, wall).and(outcome);
                self.decided
                    .extend(duty.map(|(attempt, children)| (attempt, Decision { at, children })));
                receipt
                    .into_iter()
                    .for_each(|(key, receipt)| self.receipts.insert(&key, receipt));
            }
            After::Prepare(ticket) => {
                let prepared = self
                    .held
                    .get_mut(&ticket)
                    .and_then(|held| held.prepared.as_mut());
                prepared
                    .into_iter()
                    .for_each(|prepared| prepared.record = Some(record.clone()));
            }
            After::Ceiling => self.journal.ceiling = at,
            After::Nothing => {}
        }
        if let Err(error) = &outcome {
            self.journal.failure = Some(error.clone());
        }
        done.into_iter().for_each(|done| done(outcome.clone()));
    }

    /// The record is certain not to be stored.
    fn refuse(&mut self, queued: Queued, error: Error) {
        match queued.after {
            After::Commit { ticket, .. } | After::Prepare(ticket) => drop(self.drop_held(ticket)),
            After::Ceiling => self.journal.coming_ceiling = self.journal.ceiling,
            After::Nothing => {}
        }
        queued
            .done
            .into_iter()
            .for_each(|done| done(Err(error.clone())));
    }

    /// Commits an admitted proposal of this application's own call, at or after the highest vote of
    /// the others.
    pub(crate) fn commit(
        &mut self,
        mut proposal: Proposal,
        least: Timestamp,
        duty: Option<Duty>,
        receipt: Option<(String, Receipt)>,
        wall: Timestamp,
        done: Done,
    ) {
        let changes = std::mem::take(&mut proposal.encoded);
        let (ticket, at) = self.hold(proposal, least.max(wall), None);
        let receipt = receipt.map(|(key, mut receipt)| {
            receipt.at = at;
            (key, receipt)
        });
        let record = Record::Commit {
            at,
            numbers: Numbers::of(&self.counters),
            duty: duty.clone(),
            receipt: receipt.clone(),
            changes: &changes,
        };
        self.log(
            &record,
            at,
            After::Commit {
                ticket,
                duty,
                receipt,
            },
            Some(done),
            wall,
        );
    }

    /// Votes for an admitted proposal of a peer's call.
    pub(crate) fn prepare(
        &mut self,
        mut proposal: Proposal,
        least: Timestamp,
        duty: Duty,
        parent: &str,
        wall: Timestamp,
        done: Done,
    ) {
        let (changes, reads, writes) = (
            std::mem::take(&mut proposal.encoded),
            proposal.reads.clone(),
            (*proposal.writes).clone(),
        );
        let prepared = Prepared {
            attempt: duty.0.clone(),
            parent: parent.to_owned(),
            children: duty.1.clone(),
            record: None,
            is_overdue: false,
        };
        let (ticket, vote) = self.hold(proposal, least.max(wall), Some(prepared));
        let record = Record::Prepare {
            vote,
            numbers: Numbers::of(&self.counters),
            duty,
            parent: parent.to_owned(),
            reads,
            writes,
            changes: &changes,
        };
        self.log(&record, vote, After::Prepare(ticket), Some(done), wall);
    }

    /// Ends a prepared transaction at once: the decision is safe with its coordinator until `done`
    /// is told.
    pub(crate) fn resolve(
        &mut self,
        attempt: &Attempt,
        commit: Option<Timestamp>,
        wall: Timestamp,
        done: Option<Done>,
    ) {
        let ticket = self.tickets.get(attempt).copied();
        match ticket.zip(commit) {
            Some((ticket, at)) => {
                self.journal.failure = self
                    .apply(ticket, at, wall)
                    .err()
                    .or(self.journal.failure.take())
            }
            None => drop(ticket.map(|ticket| self.drop_held(ticket))),
        }
        // A repeat is logged too, so that its answer waits for the first to be stored.
        self.log(
            &Record::Resolve {
                attempt: attempt.clone(),
                commit,
            },
            commit.unwrap_or(0),
            After::Nothing,
            done,
            wall,
        );
    }

    /// Notes that a home has stored a decision, or is not to be told any more.
    pub(crate) fn acknowledge(&mut self, attempt: &Attempt, child: &str) {
        let Some(decision) = self.decided.get_mut(attempt) else {
            return;
        };
        decision.children.retain(|name| name != child);
        if decision.children.is_empty() {
            self.decided.remove(attempt);
            self.log(&Record::Forget(attempt.clone()), 0, After::Nothing, None, 0);
        }
    }

    pub(crate) fn set_peer(
        &mut self,
        name: &str,
        (reconciled, forgotten): (u64, u64),
        done: Option<Done>,
    ) {
        self.peers.insert(name.to_owned(), (reconciled, forgotten));
        self.log(
            &Record::Peer {
                name: name.to_owned(),
                reconciled,
                forgotten,
            },
            0,
            After::Nothing,
            done,
            0,
        );
    }

    /// Whether a read at this timestamp can be served: after a crash, no vote may fall at or below
    /// it. The ceiling is raised well before it is reached, so a busy application never waits for
    /// it.
    pub(crate) fn may_serve(&mut self, read_at: Timestamp) -> bool {
        let lead = span(limits::CEILING_LEAD);
        if self.is_durable() && read_at.saturating_add(lead / 2) > self.journal.coming_ceiling {
            self.raise_ceiling(self.clock.max(read_at).saturating_add(lead), None);
        }
        !self.is_durable() || read_at <= self.journal.ceiling
    }

    pub(crate) fn raise_ceiling(&mut self, ceiling: Timestamp, done: Option<Done>) {
        let ceiling = ceiling.max(self.journal.coming_ceiling);
        self.journal.coming_ceiling = ceiling;
        self.log(&Record::Ceiling(ceiling), ceiling, After::Ceiling, done, 0);
    }

    /// Stores the exact clock, so that the next start need not jump ahead. Nothing is served or
    /// stored afterwards.
    pub(crate) fn close(&mut self, refusal: Error) {
        if self.journal.ceiling.max(self.journal.coming_ceiling) > self.clock {
            self.log(&Record::Ceiling(self.clock), 0, After::Nothing, None, 0);
        }
        self.journal.ceiling = 0;
        self.journal
            .queue
            .iter_mut()
            .filter(|it| matches!(it.after, After::Ceiling))
            .for_each(|it| it.at = 0);
        self.journal.failure.get_or_insert(refusal);
    }

    pub(crate) fn failure(&self) -> Option<&Error> {
        self.journal.failure.as_ref()
    }

    /// Whether something waits for the queue to be stored. The rest can ride on a later write.
    pub(crate) fn is_awaited(&self) -> bool {
        self.journal
            .queue
            .iter()
            .any(|queued| queued.done.is_some() || matches!(queued.after, After::Ceiling))
    }

    pub(crate) fn is_storing_receipt(&self, key: &str) -> bool {
        self.journal
            .queue
            .iter()
            .any(|queued| matches!(&queued.after, After::Commit { receipt: Some(it), .. } if it.0 == key))
    }

    /// Whether a peer's commit at this timestamp has taken effect, and its decision is not stored
    /// yet.
    pub(crate) fn is_storing_decision(&self, at: Timestamp) -> bool {
        self.journal
            .queue
            .iter()
            .any(|queued| matches!(queued.after, After::Nothing) && queued.at == at)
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
        for queued in self.journal.queue.drain(..count).collect::<Vec<_>>() {
            self.take_effect(queued, wall);
        }
    }

    /// The first `count` of them are certain not to be stored. Those that have taken effect are
    /// tried again.
    pub(crate) fn not_stored(&mut self, count: usize, error: &Error) {
        for mut queued in self.journal.queue.drain(..count).rev().collect::<Vec<_>>() {
            if matches!(queued.after, After::Nothing) {
                queued
                    .done
                    .take()
                    .into_iter()
                    .for_each(|done| done(Err(error.clone())));
                self.journal.queue.push_front(queued);
            } else {
                self.refuse(queued, error.clone());
            }
        }
    }

    /// Nobody knows what is stored. All that is held stays so, and only a restart can tell.
    pub(crate) fn lost(&mut self, refusal: Error, doubt: &Error) {
        self.journal.failure = Some(refusal);
        self.journal
            .queue
            .drain(..)
            .filter_map(|queued| queued.done)
            .for_each(|done| done(Err(doubt.clone())));
    }
}
