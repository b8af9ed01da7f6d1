//! Each element's number, which is its id within its home, and the way back from a number to its
//! slot.
//!
//! A page of slots may have a block of numbers, one for each slot. An element that has the number
//! of its slot stores none, and needs no entry in an index. So it costs nothing to number what is
//! created in bulk.

use crate::datum::{GONE, Slot};
use crate::store::collections::hash_index::Chains;
use crate::store::collections::paged::{Folding, PAGE, Paged};

pub(crate) const BLOCK: u64 = PAGE as u64;

#[derive(Clone)]
pub(in crate::store) struct Numbers {
    /// Zero where the number is implied. It outlasts its element, so that no implied number is used
    /// twice.
    stored: Paged<u64>,
    /// For each page, the first number of its block, or zero.
    blocks: Paged<u64>,
    /// A new element enters only when it is committed or its id leaves the application.
    by_number: Chains,
    /// Its members are pages, plus one.
    by_block: Chains,
    /// The slots from here on belong to the transaction under way, and nobody else knows their
    /// implied numbers.
    pub(in crate::store) private_from: Slot,
}

impl Numbers {
    pub(in crate::store) fn new() -> Self {
        let (stored, blocks, by_number, by_block) = Default::default();
        Self {
            stored,
            blocks,
            by_number,
            by_block,
            private_from: Slot::MAX,
        }
    }

    #[inline]
    pub(in crate::store) fn at(&self, slot: Slot) -> u64 {
        match self.stored.at(slot) {
            0 => self.blocks.at(slot / PAGE) + u64::from(slot % PAGE),
            number => number,
        }
    }

    #[inline(always)]
    fn is_implied(&self, slot: Slot) -> bool {
        self.stored.at(slot) == 0 && self.blocks.at(slot / PAGE) != 0
    }

    /// Whether all numbers on the page of this slot are implied, and known to everybody.
    pub(in crate::store) fn is_page_implied(&self, slot: Slot) -> bool {
        slot < self.private_from
            && self.stored.page(slot).is_none()
            && self.blocks.at(slot / PAGE) != 0
    }

    /// Whether a new element may take the number of its slot.
    #[inline(always)]
    pub(in crate::store) fn has_spare(&self, slot: Slot) -> bool {
        slot >= self.private_from && self.is_implied(slot)
    }

    pub(in crate::store) fn set_block(&mut self, first: Slot, number: u64) {
        *self.blocks.entry(first / PAGE) = number;
        self.by_block.insert(first / PAGE + 1, |member| {
            self.blocks.at(member - 1) / BLOCK
        });
    }

    #[inline]
    pub(in crate::store) fn set(&mut self, slot: Slot, number: u64) {
        if !self.is_implied(slot) || self.at(slot) != number {
            self.stored.set(slot, number);
        }
    }

    #[inline]
    pub(in crate::store) fn is_published(&self, slot: Slot) -> bool {
        slot < self.private_from && self.is_implied(slot) || self.by_number.contains(slot)
    }

    #[inline]
    pub(in crate::store) fn publish(&mut self, slot: Slot) {
        if slot > GONE && !self.is_published(slot) {
            if self.is_implied(slot) {
                self.stored.set(slot, self.at(slot));
            }
            self.by_number.insert(slot, |slot| self.stored.at(slot));
        }
    }

    #[inline]
    pub(in crate::store) fn withdraw(&mut self, slot: Slot) {
        self.by_number.remove(slot, self.stored.at(slot));
    }

    pub(in crate::store) fn each_array(&mut self, visit: &mut dyn FnMut(&mut dyn Folding)) {
        visit(&mut self.stored);
        visit(&mut self.blocks);
        self.by_number.each_array(visit);
    }

    /// The slots that may have this number. They may be free.
    pub(in crate::store) fn candidates(&self, number: u64) -> impl Iterator<Item = Slot> + '_ {
        let implied = self
            .by_block
            .candidates(number / BLOCK)
            .map(move |member| (member - 1) * PAGE + (number % BLOCK) as u32);
        self.by_number
            .candidates(number)
            .chain(implied.filter(|&slot| self.is_implied(slot) && slot < self.private_from))
    }
}
