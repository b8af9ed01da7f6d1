//! Orders the rows of a table by their keys. Rows with equal keys stay in the order of their
//! arrival.
//!
//! If only the first rows are wanted, the table is cut back to those from time to time, and a row
//! that would come after them is not saved at all.

use std::cmp::Ordering;
use std::mem;

use super::Table;
use crate::datum::Datum;
use crate::{interrupt, limits};

/// A table that keeps only its first rows is cut back when it has twice as many, and this many
/// more.
const SURPLUS: usize = 1024;

fn compare(a: &[Datum], b: &[Datum], descending: &[bool]) -> Ordering {
    for ((a, b), &descends) in a.iter().zip(b).zip(descending) {
        let order = if descends { b.order(a) } else { a.order(b) };
        if order.is_ne() {
            return order;
        }
    }
    Ordering::Equal
}

/// Of the cells of `len` rows, keeps those of some, in their order.
fn keep_rows<T: Clone>(cells: &mut Vec<T>, len: usize, rows: &[u32]) {
    let width = cells.len() / len;
    let mut kept = Vec::with_capacity(rows.len() * width);
    for &row in rows {
        kept.extend_from_slice(&cells[row as usize * width..][..width]);
    }
    *cells = kept;
}

impl Table {
    fn key(&self, row: u32, width: usize) -> &[Datum] {
        &self.keys[row as usize * width..][..width]
    }

    pub(crate) fn sort(&mut self, descending: &[bool]) {
        let width = descending.len();
        let mut order: Vec<u32> = (0..self.len).collect();
        let by_keys = |&a: &u32, &b: &u32| {
            interrupt::check();
            compare(self.key(a, width), self.key(b, width), descending)
        };
        interrupt::heavy_if(self.bytes > limits::HEAVY_BYTES, || order.sort_by(by_keys));
        self.order = order;
    }

    /// Whether a row with these keys can still be among the first. Drops the rows that no longer
    /// can.
    pub(super) fn may_be_among_first(
        &mut self,
        keys: &[Datum],
        wanted: usize,
        descending: &[bool],
    ) -> bool {
        if self.len as usize >= wanted.saturating_mul(2).saturating_add(SURPLUS) {
            self.cut_back(wanted.max(1), descending);
        }
        match self.last_wanted {
            Some(last) => compare(keys, self.key(last, keys.len()), descending).is_lt(),
            None => true,
        }
    }

    fn cut_back(&mut self, count: usize, descending: &[bool]) {
        self.sort(descending);
        let order = mem::take(&mut self.order);
        let first_rows = &order[..count];
        let len = self.len as usize;
        keep_rows(&mut self.words, len, first_rows);
        keep_rows(&mut self.values, len, first_rows);
        keep_rows(&mut self.keys, len, first_rows);
        self.len = count as u32;
        self.bytes = self.bytes / len * count;
        self.last_wanted = Some(self.len - 1);
    }
}
