//! The records of the log. Each is one frame.
//!
//! A transaction leaves `Commit` at its coordinator, and `Prepare` and then `Resolve` at each other
//! home. A home that has children adds `Forget` once they all know of the commit. Nothing needs to
//! be stored for an abort before a vote.

use std::sync::atomic::Ordering::Relaxed;

use pleach_protocol::message::Attempt;

use super::bytes::{Reader, VOTE_WITH_RECEIPT, Writer, damaged};
use super::receipt::KeyedReceipt;
use crate::engine::Counters;
use crate::error::Result;
use crate::store::{FactSet, Hashes};
use crate::txn::Timestamp;
use crate::txn::ledger::PeerRecord;

const COMMIT: u8 = b'C';
const PREPARE: u8 = b'P';
const RESOLVE: u8 = b'R';
const FORGET: u8 = b'F';
const CEILING: u8 = b'T';
const PEER: u8 = b'N';

pub(crate) enum Record<'a> {
    Commit(CommitRecord<'a>),
    Prepare(PrepareRecord<'a>),
    /// A prepared transaction has committed at a timestamp or, without one, aborted.
    Resolve {
        attempt: Attempt,
        commit: Option<Timestamp>,
    },
    /// Every child has stored the decision.
    Forget(Attempt),
    /// No timestamp above this has been served.
    Ceiling(Timestamp),
    Peer {
        name: String,
        peer: PeerRecord,
    },
}

/// A transaction that this application coordinates has committed.
#[derive(Default)]
pub(crate) struct CommitRecord<'a> {
    pub(crate) at: Timestamp,
    pub(crate) numbers: Numbers,
    /// Nothing if no other home has voted.
    pub(crate) participants: Option<Participants>,
    pub(crate) receipt: Option<KeyedReceipt>,
    pub(crate) changes: &'a [u8],
}

/// This application has voted for a transaction that another one decides.
pub(crate) struct PrepareRecord<'a> {
    pub(crate) vote: Timestamp,
    pub(crate) numbers: Numbers,
    pub(crate) voter: Voter,
    pub(crate) reads: FactSet,
    pub(crate) writes: FactSet,
    pub(crate) changes: &'a [u8],
}

/// An application's place among those of a transaction, once it has voted.
#[derive(Clone)]
pub(crate) struct Voter {
    pub(crate) participants: Participants,
    pub(crate) parent: String,
    /// Only for the application's own call, which has left its decision to a database.
    pub(crate) receipt: Option<KeyedReceipt>,
}

/// An attempt, and the homes that have given this one their votes for it.
#[derive(Clone)]
pub(crate) struct Participants {
    pub(crate) attempt: Attempt,
    pub(crate) children: Vec<String>,
}

/// The ids and automatic keys that had been handed out when a record was written.
#[derive(Clone, Default)]
pub(crate) struct Numbers {
    next_number: u64,
    /// Each key that has been used, with its highest value.
    highest_keys: Vec<(usize, i64)>,
}

impl<'a> Record<'a> {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Writer::framed(match self {
            Record::Commit(_) => COMMIT,
            Record::Prepare(prepare) if prepare.voter.receipt.is_some() => VOTE_WITH_RECEIPT,
            Record::Prepare(_) => PREPARE,
            Record::Resolve { .. } => RESOLVE,
            Record::Forget(_) => FORGET,
            Record::Ceiling(_) => CEILING,
            Record::Peer { .. } => PEER,
        });
        match self {
            Record::Commit(commit) => commit.write(&mut out),
            Record::Prepare(prepare) => prepare.write(&mut out),
            Record::Resolve { attempt, commit } => {
                write_attempt(&mut out, attempt);
                out.option(*commit, Writer::number);
            }
            Record::Forget(attempt) => write_attempt(&mut out, attempt),
            Record::Ceiling(ceiling) => out.number(*ceiling),
            Record::Peer { name, peer } => {
                out.text(name);
                out.fixed(peer.reconciled);
                out.number(peer.resets);
            }
        }
        out.seal()
    }

    pub(crate) fn decode(frame: &'a [u8]) -> Result<Self> {
        let (tag, mut from) = Reader::unseal(frame)?;
        Ok(match tag {
            COMMIT => Record::Commit(CommitRecord::read(&mut from)?),
            PREPARE => Record::Prepare(PrepareRecord::read(&mut from)?),
            VOTE_WITH_RECEIPT => {
                let mut prepare = PrepareRecord::read(&mut from)?;
                prepare.voter.receipt = Some(KeyedReceipt::read(&mut from)?);
                Record::Prepare(prepare)
            }
            RESOLVE => Record::Resolve {
                attempt: read_attempt(&mut from)?,
                commit: from.option(Reader::number)?,
            },
            FORGET => Record::Forget(read_attempt(&mut from)?),
            CEILING => Record::Ceiling(from.number()?),
            PEER => Record::Peer {
                name: from.string()?,
                peer: PeerRecord {
                    reconciled: from.fixed()?,
                    resets: from.number()?,
                },
            },
            _ => return Err(damaged("a record is of an unknown sort")),
        })
    }
}

impl<'a> CommitRecord<'a> {
    fn write(&self, out: &mut Writer) {
        out.number(self.at);
        self.numbers.write(out);
        out.option(self.participants.as_ref(), |out, participants| {
            participants.write(out)
        });
        out.option(self.receipt.as_ref(), |out, receipt| receipt.write(out));
        out.bytes(self.changes);
    }

    fn read(from: &mut Reader<'a>) -> Result<Self> {
        Ok(Self {
            at: from.number()?,
            numbers: Numbers::read(from)?,
            participants: from.option(Participants::read)?,
            receipt: from.option(KeyedReceipt::read)?,
            changes: from.bytes()?,
        })
    }
}

impl<'a> PrepareRecord<'a> {
    fn write(&self, out: &mut Writer) {
        out.number(self.vote);
        self.numbers.write(out);
        self.voter.participants.write(out);
        out.text(&self.voter.parent);
        write_facts(out, &self.reads);
        write_facts(out, &self.writes);
        out.bytes(self.changes);
        if let Some(receipt) = &self.voter.receipt {
            receipt.write(out);
        }
    }

    fn read(from: &mut Reader<'a>) -> Result<Self> {
        Ok(Self {
            vote: from.number()?,
            numbers: Numbers::read(from)?,
            voter: Voter {
                participants: Participants::read(from)?,
                parent: from.string()?,
                receipt: None,
            },
            reads: read_facts(from)?,
            writes: read_facts(from)?,
            changes: from.bytes()?,
        })
    }
}

impl Participants {
    fn write(&self, out: &mut Writer) {
        write_attempt(out, &self.attempt);
        out.list(&self.children, |out, child| out.text(child));
    }

    fn read(from: &mut Reader) -> Result<Self> {
        Ok(Self {
            attempt: read_attempt(from)?,
            children: from.list(Reader::string)?,
        })
    }
}

impl Numbers {
    pub(crate) fn of(counters: &Counters) -> Self {
        let mut highest_keys = Vec::new();
        for (key, counter) in counters.highest_keys.iter().enumerate() {
            let highest = counter.load(Relaxed);
            if highest != 0 {
                highest_keys.push((key, highest));
            }
        }
        Self {
            next_number: counters.next_number.load(Relaxed),
            highest_keys,
        }
    }

    /// Makes sure that none of them is handed out again.
    pub(crate) fn raise(&self, counters: &Counters) {
        counters.next_number.fetch_max(self.next_number, Relaxed);
        for &(key, highest) in &self.highest_keys {
            if let Some(counter) = counters.highest_keys.get(key) {
                counter.fetch_max(highest, Relaxed);
            }
        }
    }

    fn write(&self, out: &mut Writer) {
        out.number(self.next_number);
        out.list(&self.highest_keys, |out, &(key, highest)| {
            out.count(key);
            out.signed(highest);
        });
    }

    fn read(from: &mut Reader) -> Result<Self> {
        Ok(Self {
            next_number: from.number()?,
            highest_keys: from.list(|from| Ok((from.number()?, from.signed()?)))?,
        })
    }
}

fn write_attempt(out: &mut Writer, attempt: &Attempt) {
    out.text(&attempt.coordinator);
    out.fixed(attempt.run);
    out.number(attempt.number);
}

fn read_attempt(from: &mut Reader) -> Result<Attempt> {
    Ok(Attempt {
        coordinator: from.string()?,
        run: from.fixed()?,
        number: from.number()?,
    })
}

/// In a list of hashes, what follows one of these are scopes. The second also says that the facts
/// are not listed.
const SCOPES_FOLLOW: u64 = u64::MAX;
const ONLY_SCOPES_FOLLOW: u64 = u64::MAX - 1;

fn write_facts(out: &mut Writer, set: &FactSet) {
    let mut hashes: Vec<u64> = set.facts.iter().flatten().copied().collect();
    if let Some(scopes) = &set.scopes {
        hashes.push(if set.is_coarse() {
            ONLY_SCOPES_FOLLOW
        } else {
            SCOPES_FOLLOW
        });
        hashes.extend(scopes);
    }
    let is_known = set.facts.is_some() || set.scopes.is_some();
    out.option(is_known.then_some(hashes), |out, hashes| {
        out.list(hashes, Writer::fixed)
    });
}

/// The scopes are optional. Without them a transaction holds more, and never less.
fn read_facts(from: &mut Reader) -> Result<FactSet> {
    let Some(hashes) = from.option(|from| from.list(Reader::fixed))? else {
        return Ok(FactSet::unknown());
    };
    let set_of = |hashes: &[u64]| -> Hashes { hashes.iter().copied().collect() };
    let is_separator = |hash: &u64| matches!(*hash, SCOPES_FOLLOW | ONLY_SCOPES_FOLLOW);
    let Some(separator) = hashes.iter().position(is_separator) else {
        return Ok(FactSet {
            facts: Some(set_of(&hashes)),
            scopes: None,
        });
    };
    let lists_facts = hashes[separator] == SCOPES_FOLLOW;
    Ok(FactSet {
        facts: lists_facts.then(|| set_of(&hashes[..separator])),
        scopes: Some(set_of(&hashes[separator + 1..])),
    })
}
