//! Saved rows: what lets a clause finish before the next begins, a sort see all rows, and a block
//! travel once.

use hashbrown::HashTable;

use crate::datum::{Datum, mix};
use crate::engine::Rows;
use crate::engine::instruction::{Ask, Batch, Columns, Combine, Register};
use crate::engine::machine::Rest;
use crate::engine::machine::frame::Registers;
use crate::engine::rows::added_bytes;
use crate::{interrupt, limits};

/// The origin of a row that has no results.
const NOWHERE: u32 = u32::MAX;
const GROWTH: u32 = 8;
/// A batch may hold this many rows for each parameter row that it may send.
const ROWS_PER_PARAMETER: u32 = 16;
/// A table that keeps only its first rows is cut back when it has this many more.
const SURPLUS: usize = 1024;

#[derive(Default)]
pub(in crate::engine) struct Table {
    pub(in crate::engine) len: u32,
    pub(in crate::engine) capacity: u32,
    most: u32,
    /// No more rows will come after these.
    pub(in crate::engine) is_last: bool,
    words: Vec<u32>,
    values: Vec<Datum>,
    /// For each row, its sort keys.
    pub(in crate::engine) keys: Vec<Datum>,
    /// After a sort, the rows in order.
    order: Vec<u32>,
    /// After a send, the parameter row of each row. Otherwise each row is its own.
    origins: Vec<u32>,
    pub(in crate::engine) asked: Rows,
    /// The numbers of the parameter rows, by their hashes.
    seen: HashTable<Seen>,
    digests: LargeDigests,
    pub(in crate::engine) results: Rows,
    /// More results are to come.
    pub(in crate::engine) rest: Option<Rest>,
    is_indexed: bool,
    /// Once it has been cut back, the row after which none is wanted.
    last_wanted: Option<u32>,
    /// The results in the order of their origins, and where each origin's begin.
    by_origin: Vec<u32>,
    starts: Vec<u32>,
    /// The next row, and its next result.
    row: u32,
    result: u32,
    pub(in crate::engine) bytes: usize,
}

struct Seen {
    number: u32,
    hash: u64,
}

/// For each parameter, its latest large value with its digest. A list that every row shares is then
/// read once.
#[derive(Default)]
struct LargeDigests(Vec<(Datum, u64)>);

impl LargeDigests {
    fn hash(&mut self, key: &[Datum]) -> u64 {
        let mut hash = 0;
        for (at, value) in key.iter().enumerate() {
            if value.bytes() <= limits::SHARED_VALUE_BYTES {
                hash = mix(hash, value.digest());
                continue;
            }
            self.0.resize(key.len(), Default::default());
            if !self.0[at].0.is_shared_with(value) {
                self.0[at] = (value.clone(), value.digest());
            }
            hash = mix(hash, self.0[at].1);
        }
        hash
    }
}

fn compare(a: &[Datum], b: &[Datum], descending: &[bool]) -> std::cmp::Ordering {
    let mut orders = a
        .iter()
        .zip(b)
        .zip(descending)
        .map(|((a, b), &descends)| if descends { b.order(a) } else { a.order(b) });
    orders
        .find(|order| order.is_ne())
        .unwrap_or(std::cmp::Ordering::Equal)
}

impl Table {
    pub(in crate::engine) fn reset(&mut self, batch: Batch) {
        self.clear();
        (self.capacity, self.most, self.is_last) = (batch.first, batch.most, false);
    }

    pub(in crate::engine) fn clear(&mut self) {
        self.capacity = self.capacity.saturating_mul(GROWTH).min(self.most);
        if self.len > 0 {
            (self.len, self.bytes) = (0, 0);
            self.words.clear();
            self.values.clear();
            self.keys.clear();
            self.order.clear();
            self.origins.clear();
            self.results.clear();
            self.asked.clear();
            self.digests.0.clear();
            (self.seen, self.rest, self.is_indexed, self.last_wanted) =
                (HashTable::new(), None, false, None);
        }
    }

    /// Returns their size.
    pub(in crate::engine) fn set_results(&mut self, rows: Rows) -> usize {
        let bytes = rows.bytes();
        self.bytes = (self.bytes + bytes).saturating_sub(self.results.bytes());
        (self.results, self.is_indexed) = (rows, false);
        bytes
    }

    pub(in crate::engine) fn has_enough_to_ask(&self) -> bool {
        self.asked.len() as u32 >= self.capacity
            || self.len / ROWS_PER_PARAMETER >= self.capacity
            || self.capacity == 1
            || self.bytes >= limits::BATCH_BYTES
    }

    fn key(&self, row: u32, width: usize) -> &[Datum] {
        &self.keys[row as usize * width..][..width]
    }

    pub(in crate::engine) fn sort(&mut self, descending: &[bool]) {
        let mut order: Vec<u32> = (0..self.len).collect();
        let by_keys = |&a: &u32, &b: &u32| {
            interrupt::check();
            compare(
                self.key(a, descending.len()),
                self.key(b, descending.len()),
                descending,
            )
        };
        interrupt::heavy_if(self.bytes > limits::HEAVY_BYTES, || order.sort_by(by_keys));
        self.order = order;
    }

    /// Whether a row with these keys can still be among the first. Drops the rows that no longer
    /// can.
    pub(in crate::engine) fn wants(
        &mut self,
        keys: &[Datum],
        wanted: usize,
        descending: &[bool],
    ) -> bool {
        if self.len as usize >= wanted.saturating_mul(2).saturating_add(SURPLUS) {
            self.sort(descending);
            let (order, len) = (
                &std::mem::take(&mut self.order)[..wanted.max(1)],
                self.len as usize,
            );
            fn keep<T: Clone>(cells: &mut Vec<T>, len: usize, order: &[u32]) {
                let width = cells.len() / len;
                *cells = order
                    .iter()
                    .flat_map(|&row| &cells[row as usize * width..][..width])
                    .cloned()
                    .collect();
            }
            keep(&mut self.words, len, order);
            keep(&mut self.values, len, order);
            keep(&mut self.keys, len, order);
            (self.len, self.bytes, self.last_wanted) = (
                order.len() as u32,
                self.bytes / len * order.len(),
                Some(order.len() as u32 - 1),
            );
        }
        self.last_wanted
            .is_none_or(|last| compare(keys, self.key(last, keys.len()), descending).is_lt())
    }

    /// Notes the parameters of the next row.
    #[inline]
    pub(in crate::engine) fn ask(&mut self, key: &[Datum], ask: &Ask) {
        let Self {
            asked,
            seen,
            digests,
            origins,
            ..
        } = self;
        let (next, row) = (asked.len() as u32, |number: &u32| {
            &asked.cells[*number as usize * key.len()..][..key.len()]
        });
        let origin = match ask.merges {
            _ if ask.skips_nulls && key.iter().all(Datum::is_null) => NOWHERE,
            true => {
                let hash = digests.hash(key);
                let is_same = |known: &Seen| {
                    let mut pairs = row(&known.number).iter().zip(key);
                    known.hash == hash
                        && pairs.all(|(a, b)| a.is_shared_with(b) || a.is_identical(b))
                };
                seen.entry(hash, is_same, |known| known.hash)
                    .or_insert(Seen { number: next, hash })
                    .get()
                    .number
            }
            false => next,
        };
        if origin == next {
            asked.push(0, key.iter().cloned());
            self.bytes += asked.bytes_from(next as usize);
        }
        origins.push(origin);
        self.len = origins.len() as u32;
    }

    /// Whether results that come in the order of their parameter rows are in the order of the rows
    /// too.
    pub(in crate::engine) fn asks_in_order(&self) -> bool {
        self.asked.len() == self.len as usize
    }

    /// Returns the size of the results that it adds.
    pub(in crate::engine) fn meet(&mut self, key: &Datum, element: Datum) -> usize {
        let hash = self.digests.hash(std::slice::from_ref(key));
        let candidates = self.seen.iter_hash(hash).map(|known| known.number);
        let before = self.results.len();
        for origin in
            candidates.filter(|&origin| self.asked.cells[origin as usize].equals(key) == Some(true))
        {
            self.results.push(origin, [element.clone()]);
        }
        let bytes = (self.results.len() - before) * size_of::<Datum>();
        self.bytes += bytes;
        bytes
    }

    /// Groups the results by origin, whatever the order in which they came.
    fn index_results(&mut self) {
        (self.is_indexed, self.row, self.result) = (true, 0, 0);
        self.starts.clear();
        self.starts.resize(self.len as usize + 2, 0);
        self.results
            .origins
            .iter()
            .for_each(|&origin| self.starts[origin as usize + 2] += 1);
        (2..self.starts.len()).for_each(|at| self.starts[at] += self.starts[at - 1]);
        self.by_origin.resize(self.results.len(), 0);
        for (result, &origin) in self.results.origins.iter().enumerate() {
            let next = &mut self.starts[origin as usize + 1];
            self.by_origin[*next as usize] = result as u32;
            *next += 1;
        }
    }

    fn results_of(&self, row: u32) -> &[u32] {
        match self.origins.get(row as usize).copied().unwrap_or(row) {
            NOWHERE => &[],
            origin => {
                &self.by_origin[self.starts[origin as usize] as usize
                    ..self.starts[origin as usize + 1] as usize]
            }
        }
    }

    /// The next row that goes on, with its result if it has one.
    fn next_pair(&mut self, combine: Combine) -> Option<(u32, Option<u32>)> {
        while self.row < self.len {
            let row = self.row;
            let results = self.results_of(row);
            if let (Combine::Inner | Combine::Optional, Some(&result)) =
                (combine, results.get(self.result as usize))
            {
                self.result += 1;
                return Some((row, Some(result)));
            }
            let is_empty = results.is_empty();
            (self.row, self.result) = (row + 1, 0);
            let goes_on_alone = match combine {
                Combine::Inner => false,
                Combine::Once => true,
                Combine::Semi => !is_empty,
                Combine::Optional | Combine::Anti => is_empty,
            };
            if goes_on_alone {
                return Some((row, None));
            }
        }
        None
    }

    pub(in crate::engine) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        self.words
            .iter()
            .for_each(|&word| visit(&Datum::Element(word)));
        self.values
            .iter()
            .chain(&self.keys)
            .chain(&self.asked.cells)
            .chain(&self.results.cells)
            .for_each(visit);
    }
}

impl Registers {
    /// Adds a row, with the scratch values as its keys, and returns its size.
    #[inline]
    pub(in crate::engine) fn save(&mut self, table: usize, columns: &Columns) -> usize {
        let table = &mut self.tables[table];
        let first = table.values.len();
        table
            .words
            .extend(columns.words.iter().map(|&at| self.words[at]));
        table
            .values
            .extend(columns.values.iter().map(|&at| self.values[at].clone()));
        let bytes = 8
            + 4 * columns.words.len()
            + added_bytes(&table.values, first, columns.values.len())
            + self.scratch.iter().map(Datum::bytes).sum::<usize>();
        table.keys.append(&mut self.scratch);
        table.len += 1;
        table.bytes += bytes;
        bytes
    }

    #[inline]
    pub(in crate::engine) fn restore(&mut self, table: usize, columns: &Columns, row: u32) {
        let table = &self.tables[table];
        let (words, values) = (
            &table.words[row as usize * columns.words.len()..],
            &table.values[row as usize * columns.values.len()..],
        );
        columns
            .words
            .iter()
            .zip(words)
            .for_each(|(&at, &word)| self.words[at] = word);
        columns
            .values
            .iter()
            .zip(values)
            .for_each(|(&at, value)| self.values[at] = value.clone());
    }

    /// Restores the next row, and returns its number.
    #[inline]
    pub(in crate::engine) fn load(
        &mut self,
        at: usize,
        columns: &Columns,
        again: bool,
    ) -> Option<u32> {
        let table = &mut self.tables[at];
        table.row = if again { table.row + 1 } else { 0 };
        let row = table
            .order
            .get(table.row as usize)
            .copied()
            .or((table.row < table.len).then_some(table.row))?;
        self.restore(at, columns, row);
        Some(row)
    }

    pub(in crate::engine) fn join(
        &mut self,
        at: usize,
        columns: &Columns,
        results: &[Register],
        combine: Combine,
        again: bool,
    ) -> bool {
        let table = &mut self.tables[at];
        if !again || !table.is_indexed {
            table.index_results();
        }
        let Some((row, result)) = table.next_pair(combine) else {
            return false;
        };
        self.restore(at, columns, row);
        self.put_result(at, result, results);
        true
    }

    pub(in crate::engine) fn next_result(
        &mut self,
        at: usize,
        row: u32,
        results: &[Register],
        is_optional: bool,
        again: bool,
    ) -> bool {
        let table = &mut self.tables[at];
        if !table.is_indexed {
            table.index_results();
        }
        table.result = if again { table.result + 1 } else { 0 };
        let result = table.results_of(row).get(table.result as usize).copied();
        self.put_result(at, result, results);
        result.is_some() || is_optional && !again
    }

    fn put_result(&mut self, at: usize, result: Option<u32>, results: &[Register]) {
        for (column, &register) in results.iter().enumerate() {
            let value = result.map(|result| {
                self.tables[at].results.cells[result as usize * results.len() + column].clone()
            });
            self.put(register, value.unwrap_or_default());
        }
    }
}
