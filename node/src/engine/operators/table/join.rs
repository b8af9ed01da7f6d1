//! Combines the rows of a table with the results that have come for them.
//!
//! Results may come in any order. They are grouped by origin before the first is read, so that rows
//! go on in the order in which they were saved.

use super::Table;
use crate::datum::Datum;
use crate::engine::Rows;
use crate::engine::instruction::{Columns, Combine, Entrance, Register};
use crate::engine::machine::{Next, Registers, RunState};

#[derive(Default)]
pub(super) struct Results {
    pub(super) rows: Rows,
    is_indexed: bool,
    /// The numbers of the results in the order of their origins, and where each origin's begin.
    by_origin: Vec<u32>,
    starts: Vec<u32>,
    /// How far reading has come among the results of the current row.
    position: u32,
}

impl Results {
    pub(super) fn clear(&mut self) {
        self.rows.clear();
        self.is_indexed = false;
    }

    /// A counting sort, for origins below `origin_count`.
    fn index(&mut self, origin_count: usize) {
        // Each origin is counted two places up. The sums then put its start one place up, and
        // filling moves that on to its end, which is the start of the next origin.
        self.starts.clear();
        self.starts.resize(origin_count + 2, 0);
        for &origin in &self.rows.origins {
            self.starts[origin as usize + 2] += 1;
        }
        for at in 2..self.starts.len() {
            self.starts[at] += self.starts[at - 1];
        }
        self.by_origin.resize(self.rows.len(), 0);
        for (result, &origin) in self.rows.origins.iter().enumerate() {
            let next = &mut self.starts[origin as usize + 1];
            self.by_origin[*next as usize] = result as u32;
            *next += 1;
        }
        self.is_indexed = true;
        self.position = 0;
    }

    #[inline]
    fn of(&self, origin: u32) -> &[u32] {
        let start = self.starts[origin as usize] as usize;
        let end = self.starts[origin as usize + 1] as usize;
        &self.by_origin[start..end]
    }
}

/// A row that goes on, with its result if it has one.
struct Joined {
    row: u32,
    result: Option<u32>,
}

impl Table {
    /// Replaces its results, and returns the size of the new ones.
    pub(crate) fn set_results(&mut self, rows: Rows) -> usize {
        let bytes = rows.bytes();
        self.bytes = (self.bytes + bytes).saturating_sub(self.results.rows.bytes());
        self.results.rows = rows;
        self.results.is_indexed = false;
        bytes
    }

    /// Adds one result, and returns its size.
    #[inline]
    pub(crate) fn add_result(&mut self, origin: u32, values: impl Iterator<Item = Datum>) -> usize {
        let rows = &mut self.results.rows;
        rows.push(origin, values);
        let bytes = size_of_val(&origin) + rows.bytes_from(rows.len() - 1);
        self.bytes += bytes;
        bytes
    }

    fn index_results(&mut self) {
        self.results.index(self.len as usize);
        self.position = 0;
    }

    fn results_of(&self, row: u32) -> &[u32] {
        match self.questions.origin_of(row) {
            Some(origin) => self.results.of(origin),
            None => &[],
        }
    }

    fn next_joined(&mut self, combine: Combine) -> Option<Joined> {
        let takes_results = matches!(combine, Combine::Inner | Combine::Optional);
        while self.position < self.len {
            let row = self.position;
            let results = self.results_of(row);
            if takes_results && let Some(&result) = results.get(self.results.position as usize) {
                self.results.position += 1;
                return Some(Joined {
                    row,
                    result: Some(result),
                });
            }

            let goes_on_alone = match combine {
                Combine::Inner => false,
                Combine::Once => true,
                Combine::Semi => !results.is_empty(),
                Combine::Optional | Combine::Anti => results.is_empty(),
            };
            self.position += 1;
            self.results.position = 0;
            if goes_on_alone {
                return Some(Joined { row, result: None });
            }
        }
        None
    }
}

impl Registers {
    /// Loads the next row with its result. At the end of one part of the results, it waits for the
    /// next, and then goes through the rows again.
    pub(crate) fn join(
        &mut self,
        at: usize,
        columns: &Columns,
        results: &[Register],
        combine: Combine,
        entrance: Entrance,
        state: &mut RunState,
    ) -> Next {
        let table = &mut self.tables[at];
        if entrance.is_first() || !table.results.is_indexed {
            table.index_results();
        }
        if let Some(Joined { row, result }) = table.next_joined(combine) {
            self.load(at, columns, row);
            self.put_result(at, result, results);
            return Next::Succeed;
        }

        state.rest = table.rest.take();
        if state.rest.is_none() {
            return Next::Fail;
        }
        state.awaiting.push(at);
        Next::Wait
    }

    /// Loads the next result of one row. If there is none, it loads nulls and returns false.
    pub(crate) fn next_result(
        &mut self,
        at: usize,
        row: u32,
        results: &[Register],
        entrance: Entrance,
    ) -> bool {
        let table = &mut self.tables[at];
        if !table.results.is_indexed {
            table.index_results();
        }
        let position = if entrance.is_again() {
            table.results.position + 1
        } else {
            0
        };
        table.results.position = position;
        let result = table.results_of(row).get(position as usize).copied();
        self.put_result(at, result, results);
        result.is_some()
    }

    fn put_result(&mut self, at: usize, result: Option<u32>, registers: &[Register]) {
        for (column, &register) in registers.iter().enumerate() {
            let cells = &self.tables[at].results.rows.cells;
            let value = match result {
                Some(result) => cells[result as usize * registers.len() + column].clone(),
                None => Datum::Null,
            };
            self.put(register, value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_are_grouped_by_origin_in_the_order_in_which_they_came() {
        let mut results = Results::default();
        for origin in [2, 0, 2] {
            results.rows.push(origin, []);
        }
        results.index(3);
        assert_eq!(results.of(0), [1]);
        assert!(results.of(1).is_empty());
        assert_eq!(results.of(2), [0, 2]);
    }
}
