//! A hash index of slots in pages. It stores no keys, and grows by one bucket at a time (linear
//! hashing), so a small transaction never pays for a rehash.

use crate::datum::{GONE, NO_SLOT, Slot, mix};
use crate::store::collections::paged::{Folding, Paged};

#[derive(Clone, Default)]
pub(crate) struct Chains {
    buckets: Paged<Slot>,
    /// For each member, the next of its bucket or [`GONE`]; for any other slot, [`NO_SLOT`].
    next: Paged<Slot>,
    members: u32,
    /// The number of buckets, less one.
    last: u32,
}

impl Chains {
    /// Neighbouring numbers get neighbouring buckets, so that a bulk load stays within the cache.
    #[inline]
    fn bucket(&self, hash: u64) -> u32 {
        let spread = mix(0, hash >> 8).wrapping_add(hash & 0xff) as u32;
        let mask = u32::MAX.checked_shr(self.last.leading_zeros()).unwrap_or(0);
        if spread & mask <= self.last {
            spread & mask
        } else {
            spread & mask >> 1
        }
    }

    #[inline]
    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.next.at(slot) != NO_SLOT
    }

    /// The members that may have this hash.
    #[inline]
    pub(crate) fn candidates(&self, hash: u64) -> impl Iterator<Item = Slot> + '_ {
        let member = |slot: Slot| (slot > GONE).then_some(slot);
        std::iter::successors(member(self.buckets.at(self.bucket(hash))), move |&slot| {
            member(self.next.at(slot))
        })
    }

    pub(crate) fn insert(&mut self, slot: Slot, hash_of: impl Fn(Slot) -> u64) {
        self.members += 1;
        if self.members > self.last {
            self.last += 1;
            let parent = self.last & !(1 << self.last.ilog2());
            let mut moving = std::mem::take(self.buckets.entry(parent));
            while moving > GONE {
                let after = self.next.at(moving);
                self.push(moving, hash_of(moving));
                moving = after;
            }
        }
        self.push(slot, hash_of(slot));
    }

    #[inline]
    fn push(&mut self, slot: Slot, hash: u64) {
        let bucket = self.bucket(hash);
        let first = std::mem::replace(self.buckets.entry(bucket), slot);
        self.next.set(slot, first.max(GONE));
    }

    pub(in crate::store) fn each_array(&mut self, visit: &mut dyn FnMut(&mut dyn Folding)) {
        visit(&mut self.buckets);
        visit(&mut self.next);
    }

    pub(crate) fn remove(&mut self, slot: Slot, hash: u64) {
        if !self.contains(slot) {
            return;
        }
        let before = self
            .candidates(hash)
            .take_while(|&member| member != slot)
            .last();
        let after = std::mem::take(self.next.entry(slot));
        let bucket = self.bucket(hash);
        *before.map_or(self.buckets.entry(bucket), |before| self.next.entry(before)) = after;
        self.members -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_stay_findable_while_the_index_grows_and_chains_stay_short() {
        let hash = |slot: Slot| u64::from(slot) * 256;
        let mut index = Chains::default();
        (2..5000).for_each(|slot| index.insert(slot, hash));
        (2..5000)
            .step_by(3)
            .for_each(|slot| index.remove(slot, hash(slot)));
        for slot in 2..5000 {
            assert_eq!(
                index.candidates(hash(slot)).any(|it| it == slot),
                slot % 3 != 2
            );
            assert!(index.candidates(hash(slot)).count() < 12);
        }
    }
}
