//! Reads and writes attributes, and keeps the keys and indexes in step with them.
//!
//! A live element is in each index of its kind unless its value is null. A key's index stores no
//! values, so an element must leave it while the column still has the value that it entered with.

use super::Graph;
use crate::datum::{Datum, Slot};
use crate::store::layout::{ColumnId, KeyId};

impl Graph {
    #[inline]
    pub(crate) fn get(&self, slot: Slot, column: ColumnId) -> Datum {
        let value_type = &self.layout.column_info(column).value_type;
        self.columns[column as usize].get(slot, value_type)
    }

    /// The value of an `Int` or `Bool` column, unless it is null or the one value that is boxed.
    #[inline(always)]
    pub(crate) fn int(&self, slot: Slot, column: ColumnId) -> Option<i64> {
        self.columns[column as usize].int(slot)
    }

    /// Overwrites a value that [`int`](Self::int) gives, in a column without an index, and returns
    /// it.
    #[inline(always)]
    pub(crate) fn replace_int(&mut self, slot: Slot, column: ColumnId, value: i64) -> Option<i64> {
        self.columns[column as usize].replace_int(slot, value)
    }

    #[inline]
    pub(crate) fn is_null(&self, slot: Slot, column: ColumnId) -> bool {
        self.columns[column as usize].is_null(slot)
    }

    /// Sets an attribute of a live element to a value of the column's type.
    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, column: ColumnId, value: Datum) {
        let is_indexed = self.layout.column_info(column).is_indexed;
        if is_indexed {
            self.remove_from_indexes(slot, Some(column));
        }
        self.columns[column as usize].set(slot, value);
        if is_indexed {
            self.add_to_indexes(slot, Some(column));
        }
    }

    /// The live elements that have this key. Only inside one `SET` can there be several.
    #[inline]
    pub(crate) fn with_key<'a>(
        &'a self,
        key: KeyId,
        value: &'a Datum,
    ) -> impl Iterator<Item = Slot> + 'a {
        let column = self.layout.keys[key as usize].column;
        let candidates = self.by_key[key as usize].candidates(value.digest());
        candidates.filter(move |&slot| self.get(slot, column).equals(value) == Some(true))
    }

    /// Enters the element into all indexes and keys of its kind, or `only` those on one column.
    pub(super) fn add_to_indexes(&mut self, slot: Slot, only: Option<ColumnId>) {
        let info = self.layout.info(self.kind(slot));
        for &index in &info.indexes {
            let column = self.layout.indexes[index as usize].column;
            if self.has_entry(slot, column, only) {
                let value = self.get(slot, column);
                self.ordered[index as usize].insert(value, slot);
            }
        }
        for &key in &info.keys {
            let column = self.layout.keys[key as usize].column;
            if self.has_entry(slot, column, only) {
                let values = &self.columns[column as usize];
                let value_type = &self.layout.column_info(column).value_type;
                let hash_of = |member| values.get(member, value_type).digest();
                self.by_key[key as usize].insert(slot, hash_of);
            }
        }
    }

    /// The inverse of [`add_to_indexes`](Self::add_to_indexes).
    pub(super) fn remove_from_indexes(&mut self, slot: Slot, only: Option<ColumnId>) {
        let info = self.layout.info(self.kind(slot));
        for &index in &info.indexes {
            let column = self.layout.indexes[index as usize].column;
            if self.has_entry(slot, column, only) {
                let value = self.get(slot, column);
                self.ordered[index as usize].remove(value, slot);
            }
        }
        for &key in &info.keys {
            let column = self.layout.keys[key as usize].column;
            if self.has_entry(slot, column, only) {
                let hash = self.get(slot, column).digest();
                self.by_key[key as usize].remove(slot, hash);
            }
        }
    }

    #[inline]
    fn has_entry(&self, slot: Slot, column: ColumnId, only: Option<ColumnId>) -> bool {
        only.is_none_or(|only| only == column) && !self.is_null(slot, column)
    }
}
