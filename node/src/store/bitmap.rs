//! A set of slots in which the next member is found quickly, however far away it is.

use super::paged::Paged;
use crate::datum::Slot;

const LEVELS: usize = 3;

/// A bit of a higher level says that the word below it is not empty.
#[derive(Clone, Default)]
pub(crate) struct Bitmap {
    levels: [Paged<u64>; LEVELS],
    /// The words of the top level that have ever been used.
    top_words: u32,
}

impl Bitmap {
    #[inline]
    pub(crate) fn insert(&mut self, slot: Slot) {
        let mut at = slot;
        for level in &mut self.levels {
            let word = level.entry(at / 64);
            let was_empty = *word == 0;
            *word |= 1 << (at % 64);
            if !was_empty {
                return;
            }
            at /= 64;
        }
        self.top_words = self.top_words.max(at + 1);
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot) {
        let mut at = slot;
        for level in &mut self.levels {
            let word = level.entry(at / 64);
            *word &= !(1 << (at % 64));
            if *word != 0 {
                return;
            }
            at /= 64;
        }
    }

    /// The least member that is not below `from`.
    #[inline]
    pub(crate) fn next(&self, from: Slot) -> Option<Slot> {
        self.in_word(0, from).or_else(|| self.search(from))
    }

    #[inline]
    fn in_word(&self, level: usize, from: u32) -> Option<u32> {
        let rest = self.levels[level].at(from / 64) >> (from % 64);
        (rest != 0).then(|| from + rest.trailing_zeros())
    }

    fn search(&self, from: Slot) -> Option<Slot> {
        let word = self.in_word(1, from / 64 + 1).or_else(|| {
            let start = (from / 64 + 1) / 64 + 1;
            let starts = [start].into_iter().chain((start / 64 + 1..self.top_words).map(|word| word * 64));
            self.in_word(1, starts.filter_map(|start| self.in_word(2, start)).next()? * 64)
        })?;
        self.in_word(0, word * 64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_come_in_order_over_all_levels() {
        let slots = [0, 63, 64, 4095, 4096, 262_143, 262_144, 5_000_000, 4_000_000_000];
        let mut set = Bitmap::default();
        slots.iter().chain(&[70_000, 900_000]).for_each(|&slot| set.insert(slot));
        set.remove(70_000);
        set.remove(900_000);
        let found: Vec<Slot> = std::iter::successors(set.next(0), |slot| set.next(slot + 1)).collect();
        assert_eq!(found, slots);
    }
}
