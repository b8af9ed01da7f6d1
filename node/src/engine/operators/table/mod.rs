//! Saved rows: what lets a clause finish before the next begins, a sort see all rows, and a block
//! travel once.
//!
//! A table goes through *batches*. It is filled by `Save`, something is done for all its rows at
//! once, they are loaded again one by one, and it is emptied for the next. This file does the
//! saving and loading. What happens in between is either a `sort`, or that the rows `ask` questions
//! and are then `join`ed with the results. `slice` only uses a table to keep its counts in.

mod ask;
mod join;
mod slice;
mod sort;

use self::ask::Questions;
use self::join::Results;
use crate::datum::Datum;
use crate::engine::Workspace;
use crate::engine::instruction::{Batch, Columns, Entrance, Keeping, Label, Word};
use crate::engine::machine::{Next, Registers, Rest, RunState};
use crate::engine::rows::added_bytes;
use crate::error::Result;

/// Each batch may be this many times as large as the one before.
const GROWTH: u32 = 8;
/// The memory of a row beyond its cells.
const ROW_BYTES: usize = 8;

#[derive(Default)]
pub(crate) struct Table {
    len: u32,
    /// The size of this batch, and that of the largest.
    capacity: u32,
    most: u32,
    /// No more rows will come after these.
    is_last: bool,

    /// The saved registers of each sort, row after row.
    words: Vec<u32>,
    values: Vec<Datum>,
    /// For each row, its sort keys.
    keys: Vec<Datum>,
    /// After a sort, the rows in order.
    order: Vec<u32>,
    /// Once it has been cut back to its first rows, the row after which none is wanted.
    last_wanted: Option<u32>,

    questions: Questions,
    results: Results,
    /// More results are to come.
    pub(crate) rest: Option<Rest>,

    /// How far a `Load` or a `Join` has come among the rows.
    position: u32,
    bytes: usize,
}

impl Table {
    pub(super) fn len(&self) -> u32 {
        self.len
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    fn reset(&mut self, batch: Batch) {
        self.begin_batch();
        self.capacity = batch.first;
        self.most = batch.most;
        self.is_last = false;
    }

    fn begin_batch(&mut self) {
        self.capacity = self.capacity.saturating_mul(GROWTH).min(self.most);
        if self.len == 0 {
            return;
        }
        self.len = 0;
        self.bytes = 0;
        self.words.clear();
        self.values.clear();
        self.keys.clear();
        self.order.clear();
        self.last_wanted = None;
        self.questions.clear();
        self.results.clear();
        self.rest = None;
    }

    /// Returns whether it has rows. The second entrance says that no more will come.
    #[inline]
    pub(crate) fn drain(&mut self, entrance: Entrance) -> bool {
        self.is_last = entrance.is_again();
        self.len > 0
    }

    /// Visits all that it holds, taking every word for an element.
    pub(crate) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        for &word in &self.words {
            visit(&Datum::Element(word));
        }
        let asked = &self.questions.rows.cells;
        for values in [&self.values, &self.keys, asked, &self.results.rows.cells] {
            for value in values {
                visit(value);
            }
        }
    }
}

impl Registers {
    #[inline]
    pub(crate) fn reset(&mut self, tables: &[(usize, Batch)], groups: &[usize]) {
        for &(table, batch) in tables {
            self.tables[table].reset(batch);
        }
        for &at in groups {
            self.groups[at].clear();
        }
    }

    /// Adds a row, with the scratch values as its keys. It succeeds if the batch is full.
    #[inline]
    pub(crate) fn save(
        &mut self,
        at: usize,
        columns: &Columns,
        keeping: &Keeping,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Result<Next> {
        let is_full = match keeping {
            Keeping::All => self.tables[at].len + 1 == self.tables[at].capacity,
            Keeping::First(wanted, descending) => {
                // A limit that is no count is refused later, by its `Slice`.
                let wanted = match self.evaluate(wanted, space)? {
                    Datum::Int(wanted @ 0..) => wanted as usize,
                    _ => usize::MAX,
                };
                if !self.tables[at].may_be_among_first(&self.scratch, wanted, descending) {
                    self.scratch.clear();
                    return Ok(Next::Fail);
                }
                false
            }
            Keeping::Asked(asks) => self.ask_all(at, asks),
        };
        state.held_bytes += self.push_row(at, columns);
        Ok(Next::succeed_if(is_full))
    }

    /// Returns the size of the row.
    #[inline]
    fn push_row(&mut self, at: usize, columns: &Columns) -> usize {
        let table = &mut self.tables[at];
        let first_value = table.values.len();
        table
            .words
            .extend(columns.words.iter().map(|&word| self.words[word]));
        table.values.extend(
            columns
                .values
                .iter()
                .map(|&value| self.values[value].clone()),
        );

        let bytes = ROW_BYTES
            + size_of::<u32>() * columns.words.len()
            + added_bytes(&table.values, first_value, columns.values.len())
            + self.scratch.iter().map(Datum::bytes).sum::<usize>();
        table.keys.append(&mut self.scratch);
        table.len += 1;
        table.bytes += bytes;
        bytes
    }

    /// The second entrance of a `Save`: all rows of the batch have gone on.
    #[inline]
    pub(crate) fn end_batch(&mut self, at: usize, keeping: &Keeping, done: Label) -> Next {
        if let Keeping::Asked(asks) = keeping {
            for ask in asks {
                if ask.table != at {
                    self.tables[ask.table].begin_batch();
                }
            }
        }
        let table = &mut self.tables[at];
        table.begin_batch();
        if table.is_last {
            Next::Go(done)
        } else {
            Next::Fail
        }
    }

    /// Puts one row back into registers.
    #[inline]
    pub(crate) fn load(&mut self, at: usize, columns: &Columns, row: u32) {
        let table = &self.tables[at];
        let words = &table.words[row as usize * columns.words.len()..];
        let values = &table.values[row as usize * columns.values.len()..];
        for (&register, &word) in columns.words.iter().zip(words) {
            self.words[register] = word;
        }
        for (&register, value) in columns.values.iter().zip(values) {
            self.values[register] = value.clone();
        }
    }

    /// Loads the next row, if there is one, and puts its number into `number`.
    #[inline]
    pub(crate) fn load_next(
        &mut self,
        at: usize,
        columns: &Columns,
        number: Option<Word>,
        entrance: Entrance,
    ) -> bool {
        let table = &mut self.tables[at];
        table.position = if entrance.is_again() {
            table.position + 1
        } else {
            0
        };
        let row = match table.order.get(table.position as usize) {
            Some(&row) => row,
            None if table.position < table.len => table.position,
            None => return false,
        };
        self.load(at, columns, row);
        if let Some(number) = number {
            self.words[number] = row;
        }
        true
    }
}
