//! Estimates the memory that a workspace's graph takes beyond its snapshot.

use std::collections::BTreeSet;

use crate::datum::{Datum, Slot};
use crate::memory::Reservation;
use crate::store::{ColumnId, Graph};

/// Roughly the memory that an element takes in a graph.
const ELEMENT_BYTES: usize = 64;
/// For a smaller value, it is not worth knowing whether overwriting it frees anything.
const LARGE_VALUE_BYTES: usize = 1024;

pub(crate) struct MemoryAccount {
    /// The workspace's share of the budget.
    pub(crate) reservation: Reservation,
    snapshot_capacity: u32,
    /// The size of the values that it has stored, less that of those which they have replaced.
    value_bytes: isize,
    /// Where it has stored large values. Any other that it overwrites stays in the snapshot, and
    /// frees nothing.
    large_values: BTreeSet<(Slot, ColumnId)>,
}

impl MemoryAccount {
    pub(super) fn beyond(snapshot: &Graph) -> Self {
        Self {
            reservation: Reservation::default(),
            snapshot_capacity: snapshot.capacity(),
            value_bytes: 0,
            large_values: BTreeSet::new(),
        }
    }

    pub(super) fn set_snapshot(&mut self, snapshot: &Graph) {
        self.snapshot_capacity = snapshot.capacity();
    }

    pub(super) fn graph_bytes(&self, graph: &Graph) -> usize {
        let new_slots = graph.capacity().saturating_sub(self.snapshot_capacity) as usize;
        new_slots * ELEMENT_BYTES + self.value_bytes.max(0) as usize
    }

    /// Counts a value that is stored in place of another.
    #[inline]
    pub(super) fn count_value(&mut self, slot: Slot, column: ColumnId, old: &Datum, new: &Datum) {
        let is_freed = old.bytes() < LARGE_VALUE_BYTES || self.large_values.remove(&(slot, column));
        let freed_bytes = if is_freed {
            old.bytes()
        } else {
            size_of::<Datum>()
        };
        self.value_bytes += new.bytes() as isize - freed_bytes as isize;
        if new.bytes() >= LARGE_VALUE_BYTES {
            self.large_values.insert((slot, column));
        }
    }
}
