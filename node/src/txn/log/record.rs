//! The records of the log.

use std::sync::atomic::Ordering::Relaxed;

use pleach_protocol::message::Attempt;
use pleach_schema::HomeId;

use crate::engine::Counters;
use crate::error::Result;
use crate::store::{Change, FactSet, Hashes, Ident, Layout};
use crate::txn::Timestamp;
use crate::txn::log::bytes::{Reader, Writer, damaged};
use crate::txn::log::receipt::Receipt;

/// The ids and automatic keys that had been handed out when a record was written.
#[derive(Clone, Default)]
pub(in crate::txn) struct Numbers {
    next_number: u64,
    highest_keys: Vec<(usize, i64)>,
}

impl Numbers {
    pub(in crate::txn) fn of(counters: &Counters) -> Self {
        let keys = counters
            .highest_keys
            .iter()
            .map(|highest| highest.load(Relaxed))
            .enumerate();
        Self {
            next_number: counters.next_number.load(Relaxed),
            highest_keys: keys.filter(|key| key.1 != 0).collect(),
        }
    }

    pub(in crate::txn) fn raise(&self, counters: &Counters) {
        counters.next_number.fetch_max(self.next_number, Relaxed);
        for (key, value) in &self.highest_keys {
            counters
                .highest_keys
                .get(*key)
                .into_iter()
                .for_each(|highest| _ = highest.fetch_max(*value, Relaxed));
        }
    }

    fn write(&self, out: &mut Writer) {
        out.number(self.next_number);
        out.list(&self.highest_keys, |out, (key, value)| {
            out.count(*key);
            out.signed(*value);
        });
    }

    fn read(from: &mut Reader) -> Result<Self> {
        Ok(Self {
            next_number: from.number()?,
            highest_keys: from.list(|from| Ok((from.number()?, from.signed()?)))?,
        })
    }
}

/// An attempt, and the homes that this one has asked to prepare it.
pub(in crate::txn) type Duty = (Attempt, Vec<String>);

pub(in crate::txn) enum Record<'a> {
    /// A transaction that this application coordinates has committed.
    Commit {
        at: Timestamp,
        numbers: Numbers,
        duty: Option<Duty>,
        receipt: Option<(String, Receipt)>,
        changes: &'a [u8],
    },
    /// This application has voted for a peer's transaction.
    Prepare {
        vote: Timestamp,
        numbers: Numbers,
        duty: Duty,
        parent: String,
        reads: FactSet,
        writes: FactSet,
        changes: &'a [u8],
    },
    Resolve {
        attempt: Attempt,
        commit: Option<Timestamp>,
    },
    /// Every home that was asked has stored the decision.
    Forget(Attempt),
    /// No timestamp above this has been served.
    Ceiling(Timestamp),
    /// The epochs for which references to a peer were last reconciled, and how often it was
    /// forgotten.
    Peer {
        name: String,
        reconciled: u64,
        forgotten: u64,
    },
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

fn write_duty(out: &mut Writer, (attempt, children): &Duty) {
    write_attempt(out, attempt);
    out.list(children, |out, child| out.text(child));
}

fn read_duty(from: &mut Reader) -> Result<Duty> {
    Ok((read_attempt(from)?, from.list(Reader::string)?))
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
        return Ok(FactSet {
            facts: None,
            scopes: None,
        });
    };
    let set_of = |hashes: &[u64]| Some(hashes.iter().copied().collect::<Hashes>());
    Ok(
        match hashes
            .iter()
            .position(|&hash| hash == SCOPES_FOLLOW || hash == ONLY_SCOPES_FOLLOW)
        {
            None => FactSet {
                facts: set_of(&hashes),
                scopes: None,
            },
            Some(at) if hashes[at] == SCOPES_FOLLOW => FactSet {
                facts: set_of(&hashes[..at]),
                scopes: set_of(&hashes[at + 1..]),
            },
            Some(at) => FactSet {
                facts: None,
                scopes: set_of(&hashes[at + 1..]),
            },
        },
    )
}

impl<'a> Record<'a> {
    pub(in crate::txn) fn encode(&self) -> Vec<u8> {
        let mut out = Writer::framed(match self {
            Record::Commit { .. } => b'C',
            Record::Prepare { .. } => b'P',
            Record::Resolve { .. } => b'R',
            Record::Forget(_) => b'F',
            Record::Ceiling(_) => b'T',
            Record::Peer { .. } => b'N',
        });
        match self {
            Record::Commit {
                at,
                numbers,
                duty,
                receipt,
                changes,
            } => {
                out.number(*at);
                numbers.write(&mut out);
                out.option(duty.as_ref(), write_duty);
                out.option(receipt.as_ref(), |out, (key, receipt)| {
                    receipt.write(key, out)
                });
                out.bytes(changes);
            }
            Record::Prepare {
                vote,
                numbers,
                duty,
                parent,
                reads,
                writes,
                changes,
            } => {
                out.number(*vote);
                numbers.write(&mut out);
                write_duty(&mut out, duty);
                out.text(parent);
                write_facts(&mut out, reads);
                write_facts(&mut out, writes);
                out.bytes(changes);
            }
            Record::Resolve { attempt, commit } => {
                write_attempt(&mut out, attempt);
                out.option(*commit, Writer::number);
            }
            Record::Forget(attempt) => write_attempt(&mut out, attempt),
            Record::Ceiling(ceiling) => out.number(*ceiling),
            Record::Peer {
                name,
                reconciled,
                forgotten,
            } => {
                out.text(name);
                out.fixed(*reconciled);
                out.number(*forgotten);
            }
        }
        out.seal()
    }

    pub(in crate::txn) fn decode(frame: &'a [u8]) -> Result<Self> {
        let (tag, mut reader) = Reader::unseal(frame)?;
        let from = &mut reader;
        Ok(match tag {
            b'C' => Record::Commit {
                at: from.number()?,
                numbers: Numbers::read(from)?,
                duty: from.option(read_duty)?,
                receipt: from.option(Receipt::read)?,
                changes: from.bytes()?,
            },
            b'P' => Record::Prepare {
                vote: from.number()?,
                numbers: Numbers::read(from)?,
                duty: read_duty(from)?,
                parent: from.string()?,
                reads: read_facts(from)?,
                writes: read_facts(from)?,
                changes: from.bytes()?,
            },
            b'R' => Record::Resolve {
                attempt: read_attempt(from)?,
                commit: from.option(Reader::number)?,
            },
            b'F' => Record::Forget(read_attempt(from)?),
            b'T' => Record::Ceiling(from.number()?),
            b'N' => Record::Peer {
                name: from.string()?,
                reconciled: from.fixed()?,
                forgotten: from.number()?,
            },
            _ => return Err(damaged("a record is of an unknown sort")),
        })
    }
}

/// Writes the changes of one transaction. Each element's number is stored as its distance from the
/// one before.
#[derive(Default)]
pub(in crate::txn) struct ChangeWriter {
    pub(in crate::txn) out: Writer,
    last: u64,
}

impl ChangeWriter {
    fn element(&mut self, number: u64) {
        self.out
            .signed(number.wrapping_sub(std::mem::replace(&mut self.last, number)) as i64);
    }

    fn ident(&mut self, ident: Ident) {
        self.out.count(ident.home.index());
        if ident.home == HomeId::LOCAL {
            self.element(ident.number)
        } else {
            self.out.number(ident.number)
        }
    }

    fn head(&mut self, tag: u8, number: u64) {
        self.out.number(tag);
        self.element(number);
    }

    pub(in crate::txn) fn write(&mut self, change: &Change) {
        match change {
            Change::Refer(ident) | Change::Delete(ident) => {
                self.out.number(if matches!(change, Change::Refer(_)) {
                    0u8
                } else {
                    6
                });
                self.ident(*ident);
            }
            Change::Create { number, kind } => {
                self.head(1, *number);
                self.out.number(*kind);
            }
            Change::Attach { number, ends } => {
                self.head(2, *number);
                ends.iter().for_each(|end| self.ident(*end));
            }
            Change::Reshape { number, kind, ends } => {
                self.head(7, *number);
                self.out.number(*kind);
                ends.iter().flatten().for_each(|end| self.ident(*end));
            }
            Change::Set {
                number,
                column,
                value,
            } => {
                self.head(3, *number);
                self.out.number(*column);
                self.out.value(value);
            }
            Change::Add {
                number,
                column,
                delta,
            } => {
                self.head(4, *number);
                self.out.number(*column);
                self.out.signed(*delta);
            }
            Change::Referrer {
                number,
                home,
                refers,
            } => {
                self.head(5, *number);
                self.out.count(home.index());
                self.out.number(*refers);
            }
        }
    }
}

pub(in crate::txn) struct ChangeReader<'a> {
    from: Reader<'a>,
    layout: &'a Layout,
    last: u64,
}

impl<'a> ChangeReader<'a> {
    pub(in crate::txn) fn new(bytes: &'a [u8], layout: &'a Layout) -> Self {
        Self {
            from: Reader(bytes),
            layout,
            last: 0,
        }
    }

    fn element(&mut self) -> Result<u64> {
        self.last = self.last.wrapping_add(self.from.signed()? as u64);
        Ok(self.last)
    }

    fn home(&mut self) -> Result<HomeId> {
        self.from
            .below(self.layout.catalog.homes().len())
            .map(HomeId::from_index)
    }

    fn ident(&mut self) -> Result<Ident> {
        let home = self.home()?;
        Ok(Ident {
            home,
            number: if home == HomeId::LOCAL {
                self.element()?
            } else {
                self.from.number()?
            },
        })
    }

    fn change(&mut self) -> Result<Change> {
        let columns = &self.layout.columns;
        Ok(match self.from.below(8)? {
            0 => Change::Refer(self.ident()?),
            1 => Change::Create {
                number: self.element()?,
                kind: self.from.below(self.layout.kinds.len())? as u16,
            },
            2 => Change::Attach {
                number: self.element()?,
                ends: [self.ident()?, self.ident()?],
            },
            3 => {
                let (number, column) = (self.element()?, self.from.below(columns.len())?);
                Change::Set {
                    number,
                    column: column as u32,
                    value: self.from.value(&columns[column].value_type)?,
                }
            }
            4 => Change::Add {
                number: self.element()?,
                column: self.from.below(columns.len())? as u32,
                delta: self.from.signed()?,
            },
            5 => Change::Referrer {
                number: self.element()?,
                home: self.home()?,
                refers: self.from.flag()?,
            },
            7 => {
                let (number, kind) = (
                    self.element()?,
                    self.from.below(self.layout.kinds.len())? as u16,
                );
                let ends = if self.layout.info(kind).is_edge {
                    Some([self.ident()?, self.ident()?])
                } else {
                    None
                };
                Change::Reshape { number, kind, ends }
            }
            _ => Change::Delete(self.ident()?),
        })
    }
}

impl Iterator for ChangeReader<'_> {
    type Item = Result<Change>;

    fn next(&mut self) -> Option<Result<Change>> {
        (!self.from.is_empty()).then(|| self.change())
    }
}
