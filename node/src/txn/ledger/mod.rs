//! The order of transactions at one home: its clock, its head, and what is prepared or decided.

pub(super) mod drift;
pub(super) mod feed;
pub(super) mod history;
pub(super) mod journal;
pub(super) mod lock;
pub(super) mod proposal;
pub(super) mod queue;

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_protocol::message::Attempt;
use pleach_schema::HomeId;

use crate::datum::Datum;
use crate::disclosure::Part;
use crate::engine::Counters;
use crate::error::{Result, refuse_publicly};
use crate::limits::{self, Threshold};
use crate::memory::Budget;
use crate::store::{Change, FactSet, Graph, Ident};
use crate::txn::ledger::history::{Entry, History};
use crate::txn::ledger::journal::Journal;
use crate::txn::ledger::lock::{Claim, Lock};
use crate::txn::ledger::proposal::{Effect, Proposal};
use crate::txn::ledger::queue::{CallId, Queue};
use crate::txn::log::receipt::{Receipt, Receipts};
use crate::txn::{Timestamp, span};

/// A version of the graph, and what a reader of it must watch out for.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(crate) graph: Arc<Graph>,
    /// Commits that the graph still lacks. Replaying them needs no lock.
    missing: Vec<Arc<[Change]>>,
    position: u64,
    /// The highest timestamp for a call that has waited for its turn, and reads the head.
    read_at: Timestamp,
    /// The writes of held transactions that may yet commit at or below `read_at`, by ticket.
    pub(crate) pending: Vec<(u64, Arc<FactSet>)>,
}

impl Snapshot {
    pub(crate) fn complete(mut self) -> Result<Self> {
        for changes in std::mem::take(&mut self.missing) {
            Arc::make_mut(&mut self.graph).apply(changes.iter().map(Ok))?;
        }
        Ok(self)
    }
}

/// A validated transaction whose reads and writes are protected until it is decided.
pub(in crate::txn) struct Held {
    pub(in crate::txn) proposal: Proposal,
    pub(in crate::txn) vote: Timestamp,
    /// For a peer's transaction.
    pub(in crate::txn) prepared: Option<Prepared>,
}

pub(in crate::txn) struct Prepared {
    pub(in crate::txn) attempt: Attempt,
    /// Who asked for the vote, and will tell the decision.
    pub(in crate::txn) parent: String,
    pub(in crate::txn) children: Vec<String>,
    /// Its record, once the log has it.
    pub(in crate::txn) record: Option<Arc<[u8]>>,
    /// The decision is late, so it is no use to compete with this transaction.
    pub(in crate::txn) is_overdue: bool,
}

/// A commit that some home may not know of yet.
#[derive(Clone)]
pub(crate) struct Decision {
    pub(crate) at: Timestamp,
    pub(crate) children: Vec<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// What was read holds.
    Fresh,
    /// A transaction that changes it is undecided. If it is overdue, this is the peer that it waits
    /// for.
    Undecided(Option<String>),
    /// The snapshot lacks a commit that belongs into it.
    Stale,
}

pub(crate) enum Admission {
    Yes,
    /// When the held transactions are decided.
    Later,
    /// Another call comes first.
    GiveWay(&'static str),
    No(&'static str),
    /// Because of an overdue transaction that waits for this peer.
    InDoubt(String),
}

pub(crate) struct Ledger {
    pub(crate) head: Arc<Graph>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) epoch: u64,
    pub(crate) lock: Lock,
    pub(crate) queue: Queue,
    pub(crate) drift: crate::txn::ledger::drift::Drift,
    pub(crate) feed: crate::txn::ledger::feed::Feed,
    /// The types as checkpoints store them, and a hash of the constraints that the data was checked
    /// against.
    pub(in crate::txn) schema: Arc<[u8]>,
    pub(in crate::txn) rules: u32,
    /// At least every timestamp that has been served or committed here.
    pub(in crate::txn) clock: Timestamp,
    pub(in crate::txn) history: History,
    pub(in crate::txn) held: BTreeMap<u64, Held>,
    pub(in crate::txn) tickets: BTreeMap<Attempt, u64>,
    pub(in crate::txn) next_ticket: u64,
    pub(in crate::txn) decided: BTreeMap<Attempt, Decision>,
    pub(in crate::txn) receipts: Receipts,
    /// For each peer, the epochs for which it was last reconciled, and how often it was forgotten.
    pub(in crate::txn) peers: BTreeMap<String, (u64, u64)>,
    pub(in crate::txn) journal: Journal,
    /// References that committed transactions may have left without edges.
    pub(crate) unused: std::collections::BTreeSet<Ident>,
    /// While a copy of the head is being compacted: the commits that it lacks.
    pub(in crate::txn) since_compaction: Option<Vec<Arc<[Change]>>>,
}

impl Ledger {
    pub(crate) fn clock(&self) -> Timestamp {
        self.clock
    }

    pub(crate) fn now(&mut self, wall: Timestamp) -> Timestamp {
        self.clock = self.clock.max(wall);
        self.clock
    }

    /// A time that no other call here is born at. Calls of one age could take turns at giving way
    /// for ever.
    pub(crate) fn tick(&mut self, wall: Timestamp) -> Timestamp {
        self.now(wall.max(self.clock.saturating_add(1)))
    }

    /// Takes note of a peer's timestamp, unless that would drag this clock far into the future.
    pub(crate) fn observe(&mut self, seen: Timestamp, wall: Timestamp, peer: &str) -> Result<()> {
        if seen
            > self
                .clock
                .max(wall.saturating_add(span(limits::CLOCK_SKEW)))
        {
            let own = self.head.layout.catalog.home_name(HomeId::LOCAL);
            let [peer, own] = [peer, own].map(Part::application);
            let seconds = (seen - wall) / 1_000_000_000;
            refuse_publicly!(
                Clock,
                "the clock of {} is {} s ahead of that of {}",
                peer,
                seconds,
                own
            );
        }
        self.clock = self.clock.max(seen);
        Ok(())
    }

    /// Whether a read at this timestamp would miss a commit that is only later because a clock has
    /// run ahead.
    pub(crate) fn is_ahead_of(&self, read_at: Timestamp, wall: Timestamp) -> bool {
        self.history.highest() > read_at.max(wall)
    }

    /// The state at a timestamp that the clock has seen, or with `Timestamp::MAX`, the head.
    pub(crate) fn snapshot(&self, read_at: Timestamp) -> Option<Snapshot> {
        let (graph, missing) = self.history.recipe(&self.head, read_at)?;
        let pending = self
            .held
            .iter()
            .filter(|(_, held)| held.vote <= read_at && !held.proposal.is_empty());
        let pending = pending
            .map(|(&ticket, held)| (ticket, held.proposal.writes.clone()))
            .collect();
        Some(Snapshot {
            graph,
            missing,
            position: self.history.end(),
            read_at,
            pending,
        })
    }

    /// What has become of the pending transactions that a reader of the snapshot has met.
    pub(crate) fn verdict(&self, snapshot: &Snapshot, met: &[u64]) -> Verdict {
        if let Some(held) = met.iter().find_map(|ticket| self.held.get(ticket)) {
            return Verdict::Undecided(held.waits_for());
        }
        let later = self
            .history
            .missing_from(snapshot.read_at, snapshot.position);
        let is_stale = later.is_none_or(|mut it| {
            it.any(|entry| entry.at <= snapshot.read_at && met.contains(&entry.ticket))
        });
        if is_stale {
            Verdict::Stale
        } else {
            Verdict::Fresh
        }
    }

    /// Whether the reads still hold, as far as commits go.
    pub(crate) fn still_holds(&self, reads: &FactSet, snapshot: &Snapshot) -> bool {
        !self
            .history
            .has_changed(reads, snapshot.read_at, snapshot.position)
    }

    /// Whether a call with a place can start: nothing that is held would make it lose.
    pub(crate) fn clearance(&self, call: CallId) -> Admission {
        let Some(footprint) = self.queue.footprint(call) else {
            return Admission::Yes;
        };
        let mut held = self.held.values();
        match held
            .find(|held| footprint.conflicts_with(&held.proposal.reads, &held.proposal.writes))
        {
            Some(held) => held
                .waits_for()
                .map_or(Admission::Later, Admission::InDoubt),
            None if self.lock.holder().is_some() => Admission::Later,
            None => Admission::Yes,
        }
    }

    pub(crate) fn admit(
        &self,
        proposal: &Proposal,
        snapshot: &Snapshot,
        claim: &Claim,
    ) -> Admission {
        let call = CallId::of(claim);
        let has_lock = self.lock.holder() == Some(claim);
        let Proposal { reads, writes, .. } = proposal;
        if writes.is_empty() && reads.is_empty() {
            return Admission::Yes;
        }
        if !has_lock && self.lock.holder().is_some() {
            return Admission::GiveWay("another call has the application to itself");
        }
        if !has_lock && self.queue.ahead_of(call, reads, writes).is_some() {
            return Admission::GiveWay("an older call is waiting for the same data");
        }
        let clashes = |held: &&Held| {
            held.proposal.reads.overlaps(writes) || held.proposal.writes.overlaps(reads)
        };
        if let Some(held) = self.held.values().find(clashes) {
            // This call may be prepared elsewhere, so it waits only for what cannot be waiting for
            // it: a commit that only lacks its sync, or a younger call.
            let is_safe = held.prepared.is_none() || held.proposal.call > Some(call);
            let has_place = self.queue.footprint(call).is_some();
            return match held.waits_for() {
                Some(peer) => Admission::InDoubt(peer),
                None if has_lock || has_place && is_safe => Admission::Later,
                None => Admission::No("another call is committing"),
            };
        }
        if !self.still_holds(reads, snapshot) {
            return Admission::No("another call has changed what it read");
        }
        if !self.can_add(proposal) {
            return Admission::No("increments together could overflow");
        }
        Admission::Yes
    }

    /// Gives up the attempt's lock or place.
    pub(crate) fn end_turn(&mut self, claim: &Claim, wall: Timestamp) {
        self.lock.release(claim);
        self.queue.leave(claim, wall);
    }

    /// Whether no subset of the held increments, with these, can overflow.
    fn can_add(&self, proposal: &Proposal) -> bool {
        let mut ranges: BTreeMap<(u64, u32), (i128, i128)> = proposal
            .increments()
            .map(|it| ((it.0, it.1), (0, 0)))
            .collect();
        if ranges.is_empty() {
            return true;
        }
        for (number, column, delta) in self
            .held
            .values()
            .flat_map(|held| held.proposal.increments())
            .chain(proposal.increments())
        {
            ranges.entry((number, column)).and_modify(|it| {
                *it = (
                    it.0 + i128::from(delta.min(0)),
                    it.1 + i128::from(delta.max(0)),
                )
            });
        }
        ranges.into_iter().all(|((number, column), (down, up))| {
            let value = self.head.find(Ident { home: HomeId::LOCAL, number }).map(|slot| self.head.get(slot, column));
            matches!(value, Some(Datum::Int(now)) if [down, up].iter().all(|by| i64::try_from(i128::from(now) + by).is_ok()))
        })
    }

    /// Holds an admitted proposal, with a vote above all that has been served here and at least
    /// `least`.
    pub(in crate::txn) fn hold(
        &mut self,
        proposal: Proposal,
        least: Timestamp,
        prepared: Option<Prepared>,
    ) -> (u64, Timestamp) {
        let vote = least.max(self.clock.saturating_add(1));
        self.clock = vote;
        (
            self.insert_held(Held {
                proposal,
                vote,
                prepared,
            }),
            vote,
        )
    }

    pub(in crate::txn) fn insert_held(&mut self, held: Held) -> u64 {
        self.next_ticket += 1;
        self.tickets.extend(
            held.prepared
                .as_ref()
                .map(|it| (it.attempt.clone(), self.next_ticket)),
        );
        self.held.insert(self.next_ticket, held);
        self.next_ticket
    }

    pub(in crate::txn) fn drop_held(&mut self, ticket: u64) -> Option<Held> {
        let held = self.held.remove(&ticket)?;
        held.prepared
            .iter()
            .for_each(|prepared| _ = self.tickets.remove(&prepared.attempt));
        Some(held)
    }

    /// Makes a held transaction part of the head.
    pub(in crate::txn) fn apply(
        &mut self,
        ticket: u64,
        at: Timestamp,
        wall: Timestamp,
    ) -> Result<()> {
        let Some(Held {
            proposal, prepared, ..
        }) = self.drop_held(ticket)
        else {
            return Ok(());
        };
        self.clock = self.clock.max(at);
        if let Some(Prepared {
            attempt, children, ..
        }) = prepared.filter(|it| !it.children.is_empty())
        {
            self.decided.insert(attempt, Decision { at, children });
        }
        if let Some(call) = proposal.call {
            self.queue.forget(call);
        }
        if proposal.is_empty() {
            return Ok(());
        }
        // Only a peer ever reads in the past.
        let before = (self.head.layout.catalog.homes().len() > 1).then(|| self.head.clone());
        let changes = match proposal.effect {
            Effect::Graph {
                changed,
                base,
                difference,
            } => {
                if Arc::ptr_eq(&self.head, &base) {
                    self.head = changed;
                } else {
                    Arc::make_mut(&mut self.head).apply_difference(
                        &changed,
                        &base,
                        &difference,
                        &proposal.reads,
                    )?;
                }
                self.feed.push(at, None);
                None
            }
            Effect::Changes(changes) => {
                self.feed.push(
                    at,
                    Arc::make_mut(&mut self.head)
                        .apply_noting(&changes, Threshold::SmallTransaction.get())?,
                );
                Some(changes)
            }
        };
        self.drift.note(
            &self.head,
            changes
                .as_ref()
                .map_or(u64::MAX, |changes| changes.len() as u64),
        );
        self.unused.extend(proposal.unused);
        match (&mut self.since_compaction, &changes) {
            (Some(later), Some(changes)) => later.push(changes.clone()),
            _ => self.since_compaction = None,
        }
        drop(proposal.reservation);
        self.history.push(Entry {
            weight: changes
                .as_ref()
                .map_or(limits::HISTORY_CHANGES / 4, |changes| 4 + changes.len()),
            bytes: if before.is_some() {
                proposal.kept_bytes
            } else {
                0
            },
            ticket,
            at,
            writes: proposal.writes,
            changes: changes.filter(|_| before.is_some()),
            before,
            applied: wall,
            highest: at,
        });
        Ok(())
    }

    /// Drops what has been kept long enough.
    pub(crate) fn expire(&mut self, wall: Timestamp) {
        self.history.expire(wall);
        self.receipts.expire(wall);
        self.queue.expire(wall);
        self.feed.expire(wall);
    }

    /// Counts the kept versions against a budget from now on.
    pub(crate) fn set_budget(&mut self, budget: Arc<Budget>) {
        self.history.set_budget(budget);
    }

    /// The head, if it is worth compacting.
    pub(crate) fn begin_compaction(&mut self) -> Option<Arc<Graph>> {
        self.since_compaction = self.head.is_sparse().then(Vec::new);
        self.since_compaction.as_ref().map(|_| self.head.clone())
    }

    /// Brings a compacted copy up to date and makes it the head, unless a large commit has come in
    /// between.
    pub(crate) fn end_compaction(&mut self, compacted: Result<Graph>) -> Result<()> {
        let Some(later) = self.since_compaction.take() else {
            return Ok(());
        };
        let mut graph = compacted?;
        for changes in later {
            graph.apply(changes.iter().map(Ok))?;
        }
        self.head = Arc::new(graph);
        Ok(())
    }

    pub(crate) fn receipt(&self, key: &str) -> Option<&Receipt> {
        self.receipts.by_key.get(key)
    }

    pub(crate) fn receipt_count(&self) -> usize {
        self.receipts.by_key.len()
    }

    pub(crate) fn decision(&self, attempt: &Attempt) -> Option<&Decision> {
        self.decided.get(attempt)
    }

    pub(crate) fn decisions(&self) -> impl Iterator<Item = (&Attempt, &Decision)> {
        self.decided.iter()
    }

    /// For a transaction that is prepared here: who decides it, the homes that wait to hear it from
    /// here, and the vote.
    pub(crate) fn in_doubt(&self, attempt: &Attempt) -> Option<(&str, &[String], Timestamp)> {
        let held = self.held.get(self.tickets.get(attempt)?)?;
        held.prepared
            .as_ref()
            .map(|prepared| (&*prepared.parent, &prepared.children[..], held.vote))
    }

    pub(crate) fn mark_overdue(&mut self, attempt: &Attempt) {
        let held = self
            .tickets
            .get(attempt)
            .and_then(|ticket| self.held.get_mut(ticket));
        held.and_then(|held| held.prepared.as_mut())
            .into_iter()
            .for_each(|prepared| prepared.is_overdue = true);
    }

    pub(crate) fn doubts(&self) -> impl Iterator<Item = &Attempt> {
        self.tickets.keys()
    }

    pub(crate) fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    pub(crate) fn peer(&self, name: &str) -> (u64, u64) {
        self.peers.get(name).copied().unwrap_or_default()
    }
}

impl Held {
    fn waits_for(&self) -> Option<String> {
        self.prepared
            .as_ref()
            .filter(|prepared| prepared.is_overdue)
            .map(|prepared| prepared.parent.clone())
    }
}
