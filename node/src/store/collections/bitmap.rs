//! A set of slots in which the next member is found quickly, however far away it is.

use crate::datum::Slot;
use crate::store::collections::paged::{Folding, Paged};

const LEVELS: usize = 3;

/// A bit of a higher level says that the word below it is not empty.
#[derive(Clone, Default)]
pub(crate) struct Bitmap {
    levels: [Paged<u64>; LEVELS],
    /// The words of the top level that have ever been used.
    top_words: u32,
}

impl Bitmap {
    #[inline(always)]
    pub(crate) fn insert(&mut self, slot: Slot) {
        if self.add(0, slot) && self.add(1, slot / 64) && self.add(2, slot / 64 / 64) {
            self.top_words = self.top_words.max(slot / 64 / 64 / 64 + 1);
        }
    }

    /// Returns whether the word was empty.
    #[inline(always)]
    fn add(&mut self, level: usize, at: u32) -> bool {
        self.levels[level].update(at / 64, |word| {
            std::mem::replace(word, *word | 1 << (at % 64)) == 0
        })
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, slot: Slot) {
        let _ = self.take(0, slot) && self.take(1, slot / 64) && self.take(2, slot / 64 / 64);
    }

    /// Returns whether the word is empty now.
    #[inline(always)]
    fn take(&mut self, level: usize, at: u32) -> bool {
        self.levels[level].update(at / 64, |word| {
            *word &= !(1 << (at % 64));
            *word == 0
        })
    }

    pub(in crate::store) fn each_array(&mut self, visit: &mut dyn FnMut(&mut dyn Folding)) {
        self.levels.iter_mut().for_each(|level| visit(level));
    }

    /// The least member that is not below `from`.
    #[inline(always)]
    pub(crate) fn next(&self, from: Slot) -> Option<Slot> {
        self.in_word(0, from).or_else(|| self.search(from))
    }

    #[inline(always)]
    fn in_word(&self, level: usize, from: u32) -> Option<u32> {
        let rest = self.levels[level].at(from / 64) >> (from % 64);
        (rest != 0).then(|| from + rest.trailing_zeros())
    }

    fn search(&self, from: Slot) -> Option<Slot> {
        let word = self.in_word(1, from / 64 + 1).or_else(|| {
            let start = (from / 64 + 1) / 64 + 1;
            let mut top = self.in_word(2, start);
            for word in start / 64 + 1..self.top_words {
                if top.is_some() {
                    break;
                }
                top = self.in_word(2, word * 64);
            }
            self.in_word(1, top? * 64)
        })?;
        self.in_word(0, word * 64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_come_in_order_over_all_levels() {
        let slots = [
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
        let mut set = Bitmap::default();
        slots
            .iter()
            .chain(&[70_000, 900_000])
            .for_each(|&slot| set.insert(slot));
        set.remove(70_000);
        set.remove(900_000);
        let found: Vec<Slot> =
            std::iter::successors(set.next(0), |slot| set.next(slot + 1)).collect();
        assert_eq!(found, slots);
    }
}
