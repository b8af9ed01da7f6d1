//! Each element's number, which is its id within its home, and the way back from a number to its
//! slot.
//!
//! A page of slots may have a *block* of numbers, one for each slot. An element that has the number
//! of its slot stores none, and needs no entry in an index: its number is *implied*. So it costs
//! nothing to number what is created in bulk.
//!
//! An element is *published* once it can be found by its number. A new one is only published when
//! it is committed or its id leaves the application. Until then nobody has seen its number, so if
//! it is deleted, the next element in its slot can have the same implied number.

use crate::datum::{GONE, Slot};
use crate::store::collections::hash_index::HashIndex;
use crate::store::collections::paged::{ArrayVisitor, PAGE, Paged};

/// The numbers in a block. Its first number is a multiple of this.
pub(crate) const BLOCK: u64 = PAGE as u64;
/// No element has this number.
const NO_NUMBER: u64 = 0;

/// What has been reserved for a new element.
pub(crate) enum NewNumber {
    Single(u64),
    /// The first number of a whole block, for the page that the element begins.
    Block(u64),
}

#[derive(Clone)]
pub(super) struct Numbers {
    /// The numbers that are not implied. An entry outlasts its element, so that no implied number
    /// is used twice.
    stored: Paged<u64>,
    /// For each page that has a block, its first number.
    blocks: Paged<u64>,
    /// The published elements whose numbers are stored.
    by_number: HashIndex,
    /// The pages that have blocks. Each is entered as its number plus one, since the index cannot
    /// hold the two special slots and page 0 has no block.
    by_block: HashIndex,
    /// The slots from here on belong to the transaction under way, and nobody else knows their
    /// implied numbers.
    private_from: Slot,
}

impl Numbers {
    pub(super) fn new() -> Self {
        Self {
            stored: Paged::default(),
            blocks: Paged::default(),
            by_number: HashIndex::default(),
            by_block: HashIndex::default(),
            private_from: Slot::MAX,
        }
    }

    pub(super) fn set_private_from(&mut self, slot: Slot) {
        self.private_from = slot;
    }

    #[inline(always)]
    fn is_private(&self, slot: Slot) -> bool {
        slot >= self.private_from
    }

    #[inline]
    pub(super) fn at(&self, slot: Slot) -> u64 {
        match self.stored.at(slot) {
            NO_NUMBER => self.blocks.at(slot / PAGE) + u64::from(slot % PAGE),
            number => number,
        }
    }

    #[inline(always)]
    fn has_block(&self, slot: Slot) -> bool {
        self.blocks.at(slot / PAGE) != NO_NUMBER
    }

    #[inline(always)]
    fn is_implied(&self, slot: Slot) -> bool {
        self.stored.at(slot) == NO_NUMBER && self.has_block(slot)
    }

    /// Whether all numbers on the page of this slot are implied, and known to everybody.
    pub(super) fn is_page_implied(&self, slot: Slot) -> bool {
        !self.is_private(slot) && self.stored.page(slot).is_none() && self.has_block(slot)
    }

    /// Whether a new element may take the number of its slot.
    #[inline(always)]
    pub(super) fn has_spare(&self, slot: Slot) -> bool {
        self.is_private(slot) && self.is_implied(slot)
    }

    /// Gives the page that starts at `first` the block that starts at `number`.
    pub(super) fn set_block(&mut self, first: Slot, number: u64) {
        let page = first / PAGE;
        *self.blocks.entry(page) = number;
        self.by_block
            .insert(page + 1, |member| self.blocks.at(member - 1) / BLOCK);
    }

    #[inline]
    pub(super) fn set(&mut self, slot: Slot, number: u64) {
        if !self.is_implied(slot) || self.at(slot) != number {
            self.stored.set(slot, number);
        }
    }

    #[inline]
    pub(super) fn is_published(&self, slot: Slot) -> bool {
        let is_found_by_block = !self.is_private(slot) && self.is_implied(slot);
        is_found_by_block || self.by_number.contains(slot)
    }

    #[inline]
    pub(super) fn publish(&mut self, slot: Slot) {
        if slot <= GONE || self.is_published(slot) {
            return;
        }
        // Once it is stored, the slot no longer has this number to spare.
        if self.is_implied(slot) {
            self.stored.set(slot, self.at(slot));
        }
        self.by_number.insert(slot, |member| self.stored.at(member));
    }

    #[inline]
    pub(super) fn withdraw(&mut self, slot: Slot) {
        self.by_number.remove(slot, self.stored.at(slot));
    }

    /// The slots that may have this number. They may be free.
    pub(super) fn candidates(&self, number: u64) -> impl Iterator<Item = Slot> + '_ {
        let place_in_page = (number % BLOCK) as u32;
        let implied = self
            .by_block
            .candidates(number / BLOCK)
            .map(move |member| (member - 1) * PAGE + place_in_page)
            .filter(|&slot| self.is_implied(slot) && !self.is_private(slot));
        self.by_number.candidates(number).chain(implied)
    }

    pub(super) fn each_array(&mut self, visit: &mut ArrayVisitor) {
        visit(&mut self.stored);
        visit(&mut self.blocks);
        self.by_number.each_array(visit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_number_is_spare_until_it_is_published() {
        let mut numbers = Numbers::new();
        numbers.set_private_from(PAGE);
        numbers.set_block(PAGE, 4 * BLOCK);
        let slot = PAGE + 3;
        let number = 4 * BLOCK + 3;
        assert_eq!(numbers.at(slot), number);
        assert!(numbers.has_spare(slot));
        assert_eq!(numbers.candidates(number).next(), None);

        numbers.publish(slot);
        assert!(!numbers.has_spare(slot));
        assert_eq!(numbers.candidates(number).next(), Some(slot));
    }
}
