//! Transactions between their admission and their outcome, and commits that not every home knows.
//!
//! A *held* transaction protects its reads as well as its writes, even at a home where it has only
//! read. Otherwise another could commit below its timestamp and change what it has read.
//!
//! The application's own call is held only until its commit is stored. A peer's is *prepared*: it
//! is held until its *parent*, the home that asked for the vote, tells the decision. Its *children*
//! are the homes that were asked from here in turn, and wait to hear the decision from here.

use std::sync::Arc;

use pleach_protocol::message::Attempt;

use super::Ledger;
use super::history::PastCommit;
use super::proposal::{Effect, Proposal};
use crate::error::Result;
use crate::limits::{self, Threshold};
use crate::store::{Change, FactSet};
use crate::txn::{KeyedReceipt, Participants, Timestamp, Voter};

/// Names a held transaction within one run of the application.
pub(crate) type Ticket = u64;

pub(crate) struct Held {
    pub(crate) proposal: Proposal,
    /// The lowest timestamp at which it may commit.
    pub(crate) vote: Timestamp,
    /// Only if another application decides it.
    pub(crate) prepared: Option<Prepared>,
}

pub(crate) struct Prepared {
    pub(crate) attempt: Attempt,
    pub(crate) parent: String,
    pub(crate) children: Vec<String>,
    /// Only for the application's own call, which has left its decision to a database.
    pub(crate) receipt: Option<KeyedReceipt>,
    /// Its record, once the log has it. A checkpoint must repeat it.
    pub(crate) record: Option<Arc<[u8]>>,
    /// The decision is late, so it is no use to compete with this transaction.
    pub(crate) is_overdue: bool,
}

/// What this home knows of a transaction that it has voted for, while it lacks the decision.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Doubt {
    pub(crate) parent: String,
    pub(crate) children: Vec<String>,
    pub(crate) vote: Timestamp,
}

/// A commit that is kept until each of these children has stored it.
#[derive(Clone)]
pub(crate) struct Decision {
    pub(crate) at: Timestamp,
    pub(crate) children: Vec<String>,
}

impl Prepared {
    pub(in crate::txn) fn new(voter: Voter) -> Self {
        Self {
            attempt: voter.participants.attempt,
            parent: voter.parent,
            children: voter.participants.children,
            receipt: voter.receipt,
            record: None,
            is_overdue: false,
        }
    }
}

impl Held {
    /// The peer whose decision is late, if one is.
    pub(super) fn overdue_parent(&self) -> Option<String> {
        let prepared = self.prepared.as_ref()?;
        prepared.is_overdue.then(|| prepared.parent.clone())
    }
}

impl Ledger {
    /// A timestamp above all that has been served here, and at least `least`.
    pub(super) fn next_vote(&mut self, least: Timestamp) -> Timestamp {
        self.clock = least.max(self.clock.saturating_add(1));
        self.clock
    }

    pub(in crate::txn) fn hold(&mut self, held: Held) -> Ticket {
        self.last_ticket += 1;
        let ticket = self.last_ticket;
        if let Some(prepared) = &held.prepared {
            self.in_doubt.insert(prepared.attempt.clone(), ticket);
        }
        self.held.insert(ticket, held);
        ticket
    }

    pub(super) fn release(&mut self, ticket: Ticket) -> Option<Held> {
        let held = self.held.remove(&ticket)?;
        if let Some(prepared) = &held.prepared {
            self.in_doubt.remove(&prepared.attempt);
        }
        Some(held)
    }

    /// Commits a held transaction at a timestamp: it becomes part of the head.
    pub(super) fn apply(&mut self, ticket: Ticket, at: Timestamp, wall: Timestamp) -> Result<()> {
        let Some(Held {
            proposal, prepared, ..
        }) = self.release(ticket)
        else {
            return Ok(());
        };
        self.clock = self.clock.max(at);
        if let Some(prepared) = prepared {
            let participants = Participants {
                attempt: prepared.attempt,
                children: prepared.children,
            };
            self.restore_decision(participants, at);
            if let Some(mut keyed) = prepared.receipt {
                keyed.receipt.at = at;
                self.receipts.insert(keyed);
            }
        }
        if let Some(call) = proposal.call {
            self.queue.forget(call);
        }
        if proposal.is_empty() {
            return Ok(());
        }

        // Only a peer ever reads in the past. Without peers no old version is kept, and so the head
        // can be changed in place.
        let has_peers = self.head.layout.catalog.homes().len() > 1;
        let before = has_peers.then(|| self.head.clone());
        let changes = self.change_head(proposal.effect, &proposal.reads, at)?;
        let change_count = changes.as_ref().map(|changes| changes.len());

        self.drift.note(
            &self.head,
            change_count.map_or(u64::MAX, |count| count as u64),
        );
        self.unused.extend(proposal.unused);
        match (&mut self.since_compaction, &changes) {
            (Some(later), Some(changes)) => later.push(changes.clone()),
            // A large commit cannot be replayed onto the compacted copy, which is thus given up.
            _ => self.since_compaction = None,
        }

        // The history is about to count the same memory.
        drop(proposal.reservation);
        self.history.push(PastCommit {
            ticket,
            at,
            highest: at,
            applied: wall,
            writes: proposal.writes,
            changes: if has_peers { changes } else { None },
            before,
            weight: change_count.map_or(limits::HISTORY_CHANGES / 4, |count| 4 + count),
            bytes: if has_peers { proposal.kept_bytes } else { 0 },
        });
        Ok(())
    }

    /// Returns the list of changes, unless the transaction is too large to have one.
    fn change_head(
        &mut self,
        effect: Effect,
        reads: &FactSet,
        at: Timestamp,
    ) -> Result<Option<Arc<[Change]>>> {
        match effect {
            Effect::Changes(changes) => {
                let head = Arc::make_mut(&mut self.head);
                let deltas = head.apply_noting(&changes, Threshold::SmallTransaction.get())?;
                self.feed.push(at, deltas);
                Ok(Some(changes))
            }
            Effect::Graph {
                changed,
                base,
                difference,
            } => {
                if Arc::ptr_eq(&self.head, &base) {
                    self.head = changed;
                } else {
                    let head = Arc::make_mut(&mut self.head);
                    head.apply_difference(&changed, &base, &difference, reads)?;
                }
                self.feed.push(at, None);
                Ok(None)
            }
        }
    }

    /// Takes on a vote that is stored elsewhere than in the log, and has no changes here.
    pub(crate) fn restore_doubt(&mut self, participants: Participants, parent: String) {
        let voter = Voter {
            participants,
            parent,
            receipt: None,
        };
        self.hold(Held {
            proposal: Proposal::empty(),
            vote: 0,
            prepared: Some(Prepared::new(voter)),
        });
    }

    /// Keeps a commit for as long as it has children to be told.
    pub(crate) fn restore_decision(&mut self, participants: Participants, at: Timestamp) {
        let Participants { attempt, children } = participants;
        if !children.is_empty() {
            self.decided.insert(attempt, Decision { at, children });
        }
    }

    pub(crate) fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    pub(crate) fn is_in_doubt(&self, attempt: &Attempt) -> bool {
        self.in_doubt.contains_key(attempt)
    }

    pub(crate) fn attempts_in_doubt(&self) -> impl Iterator<Item = &Attempt> {
        self.in_doubt.keys()
    }

    pub(crate) fn doubt(&self, attempt: &Attempt) -> Option<Doubt> {
        let held = self.held.get(self.in_doubt.get(attempt)?)?;
        let prepared = held.prepared.as_ref()?;
        Some(Doubt {
            parent: prepared.parent.clone(),
            children: prepared.children.clone(),
            vote: held.vote,
        })
    }

    /// From now on, whoever meets the transaction gets an error that names its parent.
    pub(crate) fn mark_overdue(&mut self, attempt: &Attempt) {
        if let Some(ticket) = self.in_doubt.get(attempt)
            && let Some(held) = self.held.get_mut(ticket)
            && let Some(prepared) = &mut held.prepared
        {
            prepared.is_overdue = true;
        }
    }

    pub(crate) fn decision(&self, attempt: &Attempt) -> Option<&Decision> {
        self.decided.get(attempt)
    }

    pub(crate) fn decisions(&self) -> impl Iterator<Item = (&Attempt, &Decision)> {
        self.decided.iter()
    }
}
