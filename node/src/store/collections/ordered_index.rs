//! An index in the order of an attribute's values, and of slots among equal values.
//!
//! It has no iterator. A search remembers the last value and slot that it found, and asks for the
//! next entry, so its position stays valid whatever is written in between.

use std::cmp::Ordering;

use imbl::OrdSet;

use crate::datum::{Datum, NO_SLOT, Slot};

#[derive(Clone)]
struct IndexEntry {
    value: Datum,
    slot: Slot,
}

impl Ord for IndexEntry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.value
            .order(&other.value)
            .then(self.slot.cmp(&other.slot))
    }
}

impl PartialOrd for IndexEntry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for IndexEntry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for IndexEntry {}

/// It holds no nulls.
#[derive(Clone, Default)]
pub(crate) struct OrderedIndex {
    entries: OrdSet<IndexEntry>,
}

impl OrderedIndex {
    pub(crate) fn insert(&mut self, value: Datum, slot: Slot) {
        self.entries.insert(IndexEntry { value, slot });
    }

    pub(crate) fn remove(&mut self, value: Datum, slot: Slot) {
        self.entries.remove(&IndexEntry { value, slot });
    }

    /// The first entry at or after this one. With null, the very first.
    pub(crate) fn next(&self, value: &Datum, slot: Slot) -> Option<(&Datum, Slot)> {
        let found = if value.is_null() {
            self.entries.get_min()?
        } else {
            let value = value.clone();
            self.entries.get_next(&IndexEntry { value, slot })?
        };
        Some((&found.value, found.slot))
    }

    /// Whether two elements have this value.
    pub(crate) fn repeats(&self, value: &Datum) -> bool {
        let Some(first) = self.next_equal(value, NO_SLOT) else {
            return false;
        };
        self.next_equal(value, first + 1).is_some()
    }

    fn next_equal(&self, value: &Datum, from: Slot) -> Option<Slot> {
        let (found, slot) = self.next(value, from)?;
        if found.equals(value) == Some(true) {
            Some(slot)
        } else {
            None
        }
    }
}
