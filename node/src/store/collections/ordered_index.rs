//! An index in the order of an attribute's values.

use std::cmp::Ordering;

use imbl::OrdSet;

use crate::datum::{Datum, Slot};

#[derive(Clone)]
struct Entry(Datum, Slot);

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.order(&other.0).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Entry {}

/// It holds no nulls.
#[derive(Clone, Default)]
pub(crate) struct Ordered(OrdSet<Entry>);

impl Ordered {
    pub(in crate::store) fn set(&mut self, value: Datum, slot: Slot, is_present: bool) {
        drop(if is_present {
            self.0.insert(Entry(value, slot))
        } else {
            self.0.remove(&Entry(value, slot))
        });
    }

    /// The first entry at or after this one. With null, the very first.
    pub(crate) fn next(&self, value: &Datum, slot: Slot) -> Option<(&Datum, Slot)> {
        let found = if value.is_null() {
            self.0.get_min()
        } else {
            self.0.get_next(&Entry(value.clone(), slot))
        };
        found.map(|entry| (&entry.0, entry.1))
    }

    /// Whether two elements have this value.
    pub(crate) fn repeats(&self, value: &Datum) -> bool {
        let with_value = |from: Slot| {
            self.next(value, from)
                .filter(|found| found.0.equals(value) == Some(true))
        };
        with_value(0).is_some_and(|first| with_value(first.1 + 1).is_some())
    }
}
