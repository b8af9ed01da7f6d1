//! A set of slots in which the next member is found quickly, however far away it is.
//!
//! Level 0 has a bit for each slot. A bit of a higher level says that the word below it is not
//! empty, so a scan passes over 4,096 empty slots with one word of level 1.

use super::paged::{ArrayVisitor, Paged};
use crate::datum::Slot;

const LEVELS: usize = 3;
/// The bits of a word.
const BITS: u32 = u64::BITS;

#[derive(Clone, Default)]
pub(crate) struct Bitmap {
    levels: [Paged<u64>; LEVELS],
    /// The words of the top level that have ever been used.
    top_words: u32,
}

impl Bitmap {
    #[inline(always)]
    pub(crate) fn insert(&mut self, slot: Slot) {
        let word = slot / BITS;
        if self.set_bit(0, slot) && self.set_bit(1, word) && self.set_bit(2, word / BITS) {
            self.top_words = self.top_words.max(word / BITS / BITS + 1);
        }
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, slot: Slot) {
        let word = slot / BITS;
        if self.clear_bit(0, slot) && self.clear_bit(1, word) {
            self.clear_bit(2, word / BITS);
        }
    }

    /// Returns whether its word was empty, in which case the level above must be told.
    #[inline(always)]
    fn set_bit(&mut self, level: usize, bit: u32) -> bool {
        self.levels[level].update(bit / BITS, |word| {
            let was_empty = *word == 0;
            *word |= 1 << (bit % BITS);
            was_empty
        })
    }

    /// Returns whether its word is empty now.
    #[inline(always)]
    fn clear_bit(&mut self, level: usize, bit: u32) -> bool {
        self.levels[level].update(bit / BITS, |word| {
            *word &= !(1 << (bit % BITS));
            *word == 0
        })
    }

    /// The least member that is not below `from`.
    #[inline(always)]
    pub(crate) fn next(&self, from: Slot) -> Option<Slot> {
        self.next_in_word(0, from)
            .or_else(|| self.next_in_later_word(from))
    }

    /// The first bit that is set from this one to the end of its word.
    #[inline(always)]
    fn next_in_word(&self, level: usize, from: u32) -> Option<u32> {
        let rest = self.levels[level].at(from / BITS) >> (from % BITS);
        if rest == 0 {
            return None;
        }
        Some(from + rest.trailing_zeros())
    }

    /// Climbs as far as it must to find a word that is not empty, and comes down into it.
    fn next_in_later_word(&self, from: Slot) -> Option<Slot> {
        let next_word = from / BITS + 1;
        let word = match self.next_in_word(1, next_word) {
            Some(word) => word,
            None => {
                let middle_word = self.next_at_top(next_word / BITS + 1)?;
                self.next_in_word(1, middle_word * BITS)?
            }
        };
        self.next_in_word(0, word * BITS)
    }

    /// The top level has nothing above it, and is searched word by word.
    fn next_at_top(&self, from: u32) -> Option<u32> {
        if let Some(bit) = self.next_in_word(2, from) {
            return Some(bit);
        }
        let mut later_words = from / BITS + 1..self.top_words;
        later_words.find_map(|word| self.next_in_word(2, word * BITS))
    }

    pub(crate) fn each_array(&mut self, visit: &mut ArrayVisitor) {
        for level in &mut self.levels {
            visit(level);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter::successors;

    use super::*;

    #[test]
    fn members_come_in_order_over_all_levels() {
        let kept = [
            0,
            63,
            64,
            4095,
            4096,
            262_143,
            262_144,
            5_000_000,
            4_000_000_000,
        ];
        let removed = [70_000, 900_000];
        let mut set = Bitmap::default();
        for slot in kept.into_iter().chain(removed) {
            set.insert(slot);
        }
        for slot in removed {
            set.remove(slot);
        }
        let found: Vec<Slot> = successors(set.next(0), |slot| set.next(slot + 1)).collect();
        assert_eq!(found, kept);
    }
}
