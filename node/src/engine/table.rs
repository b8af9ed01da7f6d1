//! Saved rows: what lets a clause finish before the next begins, a sort see all rows, and a block travel once.

use indexmap::IndexSet;

use super::Rows;
use super::frame::Registers;
use super::instruction::{Batch, Columns, Combine, Register};
use crate::datum::{Datum, Identical};

/// The origin of a row that has no results.
const NOWHERE: u32 = u32::MAX;
const GROWTH: u32 = 8;

#[derive(Default)]
pub(super) struct Table {
    pub(super) len: u32,
    capacity: u32,
    most: u32,
    /// No more rows will come after these.
    pub(super) is_last: bool,
    words: Vec<u32>,
    values: Vec<Datum>,
    /// For each row, its sort keys or its parameters.
    pub(super) keys: Vec<Datum>,
    /// After a sort, the rows in order.
    order: Vec<u32>,
    /// After a send, the parameter row of each row. Otherwise each row is its own.
    origins: Vec<u32>,
    pub(super) results: Rows,
    /// The results in the order of their origins, and where each origin's begin.
    by_origin: Vec<u32>,
    starts: Vec<u32>,
    /// The next row, and its next result.
    row: u32,
    result: u32,
    pub(super) bytes: usize,
}

impl Table {
    pub(super) fn reset(&mut self, batch: Batch) {
        self.clear();
        (self.capacity, self.most, self.is_last) = (batch.first, batch.most, false);
    }

    pub(super) fn clear(&mut self) {
        self.capacity = self.capacity.saturating_mul(GROWTH).min(self.most);
        if self.len > 0 {
            (self.len, self.bytes) = (0, 0);
            self.words.clear();
            self.values.clear();
            self.keys.clear();
            self.order.clear();
            self.origins.clear();
            self.results.clear();
        }
    }

    /// Returns their size.
    pub(super) fn set_results(&mut self, rows: Rows) -> usize {
        let bytes = rows.cells.iter().map(Datum::bytes).sum();
        self.bytes += bytes;
        self.results = rows;
        bytes
    }

    pub(super) fn is_full(&self) -> bool {
        self.len >= self.capacity
    }

    fn key(&self, row: u32) -> &[Datum] {
        let width = self.keys.len() / self.len as usize;
        &self.keys[row as usize * width..][..width]
    }

    pub(super) fn sort(&mut self, descending: &[bool]) {
        let mut order: Vec<u32> = (0..self.len).collect();
        let width = descending.len();
        order.sort_by(|&a, &b| {
            let pairs =
                self.keys[a as usize * width..].iter().zip(&self.keys[b as usize * width..]).zip(descending);
            let mut orders = pairs.map(|((a, b), &descends)| if descends { b.order(a) } else { a.order(b) });
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        });
        self.order = order;
    }

    /// The rows that must travel: each different one once, unless they write.
    pub(super) fn parameters(&mut self, distinct: bool, skips_nulls: bool) -> Rows {
        let mut seen: IndexSet<Identical, foldhash::fast::RandomState> = IndexSet::default();
        let mut rows = Rows::default();
        for row in 0..self.len {
            let key = self.key(row);
            let origin = match seen.get_index_of(&Identical(key)) {
                _ if skips_nulls && key.iter().all(Datum::is_null) => NOWHERE,
                Some(known) => known as u32,
                None => {
                    seen.extend(distinct.then(|| Identical(key.into())));
                    rows.push(0, key.iter().cloned());
                    rows.len() as u32 - 1
                }
            };
            self.origins.push(origin);
        }
        rows
    }

    /// Groups the results by origin, whatever the order in which they came.
    fn index_results(&mut self) {
        self.starts.clear();
        self.starts.resize(self.len as usize + 2, 0);
        self.results.origins.iter().for_each(|&origin| self.starts[origin as usize + 2] += 1);
        (2..self.starts.len()).for_each(|at| self.starts[at] += self.starts[at - 1]);
        self.by_origin.resize(self.results.len(), 0);
        for (result, &origin) in self.results.origins.iter().enumerate() {
            let next = &mut self.starts[origin as usize + 1];
            self.by_origin[*next as usize] = result as u32;
            *next += 1;
        }
    }

    /// The next row that goes on, with its result if it has one.
    fn next_pair(&mut self, combine: Combine) -> Option<(u32, Option<u32>)> {
        while self.row < self.len {
            let row = self.row;
            let results = match self.origins.get(row as usize).copied().unwrap_or(row) {
                NOWHERE => &[][..],
                origin => {
                    &self.by_origin
                        [self.starts[origin as usize] as usize..self.starts[origin as usize + 1] as usize]
                }
            };
            if let (Combine::Inner | Combine::Optional, Some(&result)) =
                (combine, results.get(self.result as usize))
            {
                self.result += 1;
                return Some((row, Some(result)));
            }
            (self.row, self.result) = (row + 1, 0);
            let goes_on_alone = match combine {
                Combine::Inner => false,
                Combine::Once => true,
                Combine::Semi => !results.is_empty(),
                Combine::Optional | Combine::Anti => results.is_empty(),
            };
            if goes_on_alone {
                return Some((row, None));
            }
        }
        None
    }

    pub(super) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        self.words.iter().for_each(|&word| visit(&Datum::Element(word)));
        self.values.iter().chain(&self.keys).chain(&self.results.cells).for_each(visit);
    }
}

impl Registers {
    /// Adds a row, with the scratch values as its keys, and returns its size.
    #[inline]
    pub(super) fn save(&mut self, table: usize, columns: &Columns) -> usize {
        let table = &mut self.tables[table];
        let values = columns.values.iter().map(|&at| &self.values[at]);
        let bytes =
            8 + 4 * columns.words.len() + values.clone().chain(&self.scratch).map(Datum::bytes).sum::<usize>();
        table.words.extend(columns.words.iter().map(|&at| self.words[at]));
        table.values.extend(values.cloned());
        table.keys.append(&mut self.scratch);
        table.len += 1;
        table.bytes += bytes;
        bytes
    }

    #[inline]
    pub(super) fn restore(&mut self, table: usize, columns: &Columns, row: u32) {
        let table = &self.tables[table];
        let (words, values) = (
            &table.words[row as usize * columns.words.len()..],
            &table.values[row as usize * columns.values.len()..],
        );
        columns.words.iter().zip(words).for_each(|(&at, &word)| self.words[at] = word);
        columns.values.iter().zip(values).for_each(|(&at, value)| self.values[at] = value.clone());
    }

    /// Restores the next row, and returns its number.
    #[inline]
    pub(super) fn load(&mut self, at: usize, columns: &Columns, again: bool) -> Option<u32> {
        let table = &mut self.tables[at];
        table.row = if again { table.row + 1 } else { 0 };
        let row = table.order.get(table.row as usize).copied().or((table.row < table.len).then_some(table.row))?;
        self.restore(at, columns, row);
        Some(row)
    }

    pub(super) fn join(
        &mut self,
        at: usize,
        columns: &Columns,
        results: &[Register],
        combine: Combine,
        again: bool,
    ) -> bool {
        let table = &mut self.tables[at];
        if !again {
            (table.row, table.result) = (0, 0);
            table.index_results();
        }
        let Some((row, result)) = table.next_pair(combine) else { return false };
        self.restore(at, columns, row);
        for (column, &register) in results.iter().enumerate() {
            let value = result
                .map(|result| self.tables[at].results.cells[result as usize * results.len() + column].clone());
            self.put(register, value.unwrap_or_default());
        }
        true
    }
}
