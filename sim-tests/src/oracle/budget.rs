//! The bound on the work that the interpreter does for one call.
//!
//! Running out is no error. Searches just stop early, so every result is meaningless from then on,
//! and whoever made the budget must look at it before trusting one.

use std::cell::Cell;

/// A unit is about one pattern or one row that is tried.
const UNITS_PER_CALL: u32 = 15_000;

/// What one application of a rule or a repair is taken to cost, besides its searches.
pub(super) const REWRITE_COST: u32 = 150;

pub(super) struct Budget {
    left: Cell<u32>,
}

impl Budget {
    pub(super) fn new() -> Self {
        Self {
            left: Cell::new(UNITS_PER_CALL),
        }
    }

    /// Returns whether anything is left afterwards.
    pub(super) fn spend(&self, units: u32) -> bool {
        self.left.set(self.left().saturating_sub(units));
        !self.is_spent()
    }

    pub(super) fn give_up(&self) {
        self.left.set(0);
    }

    pub(super) fn is_spent(&self) -> bool {
        self.left() == 0
    }

    pub(super) fn left(&self) -> u32 {
        self.left.get()
    }

    pub(super) fn reset_to(&self, left: u32) {
        self.left.set(left);
    }
}
