//! The questions that the rows of a table ask: of a remote block, a named pattern or a hash join.
//!
//! Each saved row has a *parameter row*, and rows with identical parameters may share one. Results
//! come back with the number of their parameter row as their *origin*.

use std::{mem, slice};

use hashbrown::HashTable;

use super::Table;
use crate::datum::{Datum, Slot, mix};
use crate::engine::instruction::{Ask, Remote};
use crate::engine::machine::{Next, Registers, RunState};
use crate::engine::{Rows, Workspace};
use crate::limits;

/// The origin of a row that is not asked, and has no results.
const NOWHERE: u32 = u32::MAX;
/// A batch may hold this many rows for each parameter row that it may send.
const ROWS_PER_PARAMETER: u32 = 16;

#[derive(Default)]
pub(super) struct Questions {
    /// The parameter rows, until they are sent.
    pub(super) rows: Rows,
    /// The number of each saved row's parameter row. If nothing was asked, each row is its own.
    origins: Vec<u32>,
    /// The parameter rows by their hashes, if equal ones are merged.
    known: HashTable<KnownRow>,
    digests: LargeDigests,
}

struct KnownRow {
    number: u32,
    hash: u64,
}

/// For each parameter, its latest large value with its digest. A list that every row shares is then
/// read once.
#[derive(Default)]
struct LargeDigests {
    latest: Vec<(Datum, u64)>,
}

impl LargeDigests {
    fn hash(&mut self, parameters: &[Datum]) -> u64 {
        let mut hash = 0;
        for (at, value) in parameters.iter().enumerate() {
            if value.bytes() <= limits::SHARED_VALUE_BYTES {
                hash = mix(hash, value.digest());
                continue;
            }
            self.latest.resize(parameters.len(), (Datum::Null, 0));
            let (latest, digest) = &mut self.latest[at];
            if !latest.is_shared_with(value) {
                *latest = value.clone();
                *digest = value.digest();
            }
            hash = mix(hash, *digest);
        }
        hash
    }
}

impl Questions {
    pub(super) fn clear(&mut self) {
        self.rows.clear();
        self.origins.clear();
        self.known = HashTable::new();
        self.digests.latest.clear();
    }

    /// The origin of the results of a saved row, if it can have any.
    #[inline]
    pub(super) fn origin_of(&self, row: u32) -> Option<u32> {
        match self.origins.get(row as usize) {
            Some(&NOWHERE) => None,
            Some(&origin) => Some(origin),
            None => Some(row),
        }
    }

    /// The number of the parameter row with these values. If there is none, the next number is
    /// entered for it.
    #[inline]
    fn number_for(&mut self, parameters: &[Datum]) -> u32 {
        let width = parameters.len();
        let hash = self.digests.hash(parameters);
        let is_same = |known: &KnownRow| {
            let row = &self.rows.cells[known.number as usize * width..][..width];
            let mut pairs = row.iter().zip(parameters);
            known.hash == hash && pairs.all(|(a, b)| a.is_shared_with(b) || a.is_identical(b))
        };
        let number = self.rows.len() as u32;
        let entry = self.known.entry(hash, is_same, |known| known.hash);
        entry.or_insert(KnownRow { number, hash }).get().number
    }
}

impl Table {
    /// Notes the parameters of the next row.
    #[inline]
    fn ask(&mut self, parameters: &[Datum], ask: &Ask) {
        let questions = &mut self.questions;
        let next = questions.rows.len() as u32;
        let origin = if ask.skips_nulls && parameters.iter().all(Datum::is_null) {
            NOWHERE
        } else if ask.merges {
            questions.number_for(parameters)
        } else {
            next
        };
        if origin == next {
            questions.rows.push(0, parameters.iter().cloned());
            self.bytes += questions.rows.bytes_from(next as usize);
        }
        questions.origins.push(origin);
        self.len = questions.origins.len() as u32;
    }

    fn has_enough_to_ask(&self) -> bool {
        self.questions.rows.len() as u32 >= self.capacity
            || self.len / ROWS_PER_PARAMETER >= self.capacity
            || self.capacity == 1
            || self.bytes >= limits::BATCH_BYTES
    }

    /// Whether results that come in the order of their parameter rows are in the order of the rows
    /// too.
    fn asks_in_order(&self) -> bool {
        self.questions.rows.len() == self.len as usize
    }

    pub(crate) fn take_asked(&mut self) -> Rows {
        mem::take(&mut self.questions.rows)
    }

    /// Makes the element a result of the parameter rows whose one value equals the key. Returns the
    /// size of those results.
    pub(crate) fn probe(&mut self, key: &Datum, element: Slot) -> usize {
        let questions = &mut self.questions;
        let hash = questions.digests.hash(slice::from_ref(key));
        let mut bytes = 0;
        for known in questions.known.iter_hash(hash) {
            if questions.rows.cells[known.number as usize].equals(key) == Some(true) {
                self.results
                    .rows
                    .push(known.number, [Datum::Element(element)]);
                bytes += size_of::<Datum>();
            }
        }
        self.bytes += bytes;
        bytes
    }
}

impl Registers {
    /// Deals the scratch values out to the questions of the row that is about to be saved in table
    /// `at`. Returns whether one of them has enough to ask.
    #[inline]
    pub(super) fn ask_all(&mut self, at: usize, asks: &[Ask]) -> bool {
        let len = self.tables[at].len;
        let mut is_full = false;
        let mut remaining = &self.scratch[..];
        for ask in asks {
            let (parameters, others) = remaining.split_at(ask.width);
            remaining = others;
            let table = &mut self.tables[ask.table];
            table.ask(parameters, ask);
            is_full = is_full || table.has_enough_to_ask();
        }
        // If the question is the table's own, asking has counted the row, and saving will again.
        self.tables[at].len = len;
        self.scratch.clear();
        is_full
    }

    /// Puts the parameter rows of some tables into the outbox. With `may_stream`, the results of
    /// one may come in parts, provided that this keeps the order of its rows.
    #[inline]
    pub(crate) fn send(
        &mut self,
        remotes: &[(usize, Remote)],
        may_stream: bool,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Next {
        for (at, remote) in remotes {
            let table = &mut self.tables[*at];
            if table.questions.rows.is_empty() {
                continue;
            }
            let streams = may_stream && table.asks_in_order();
            space
                .outbox
                .push_awaited(remote.home, remote.task.clone(), table.take_asked());
            if let Some(step) = space.outbox.steps.last_mut() {
                step.streams = streams;
            }
            state.awaiting.push(*at);
        }
        if state.awaiting.is_empty() {
            Next::Succeed
        } else {
            Next::Send
        }
    }
}
