//! A hash index of slots, in pages. It stores no keys, so its user must test each candidate.
//!
//! The members of a bucket form a chain. The index grows by splitting one bucket at a time (linear
//! hashing), so a small transaction never pays for a rehash, and never copies more than a few
//! pages.

use std::iter::successors;

use super::paged::{ArrayVisitor, Paged};
use crate::datum::{GONE, NO_SLOT, Slot, mix};

/// Ends a chain. It differs from [`NO_SLOT`], so that the last member still counts as one.
const END: Slot = GONE;

/// Its members must lie above [`GONE`].
#[derive(Clone, Default)]
pub(crate) struct HashIndex {
    /// The first member of each bucket.
    buckets: Paged<Slot>,
    /// For each member, the next of its bucket or [`END`]; for any other slot, [`NO_SLOT`].
    next: Paged<Slot>,
    member_count: u32,
    last_bucket: u32,
}

#[inline]
fn as_member(link: Slot) -> Option<Slot> {
    if link > END { Some(link) } else { None }
}

impl HashIndex {
    #[inline]
    fn bucket(&self, hash: u64) -> u32 {
        // The low byte is not mixed, so that neighbouring numbers get neighbouring buckets, and a
        // bulk load stays within the cache.
        let spread = mix(0, hash >> 8).wrapping_add(hash & 0xff) as u32;
        let mask = u32::MAX
            .checked_shr(self.last_bucket.leading_zeros())
            .unwrap_or(0);
        if spread & mask <= self.last_bucket {
            spread & mask
        } else {
            // That bucket has not been split off yet.
            spread & (mask >> 1)
        }
    }

    #[inline]
    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.next.at(slot) != NO_SLOT
    }

    /// The members that may have this hash.
    #[inline]
    pub(crate) fn candidates(&self, hash: u64) -> impl Iterator<Item = Slot> + '_ {
        let first = self.buckets.at(self.bucket(hash));
        successors(as_member(first), move |&slot| as_member(self.next.at(slot)))
    }

    /// `hash_of` must give the hash of any member, since some may have to move.
    pub(crate) fn insert(&mut self, slot: Slot, hash_of: impl Fn(Slot) -> u64) {
        self.member_count += 1;
        if self.member_count > self.last_bucket {
            self.add_bucket(&hash_of);
        }
        self.push(slot, hash_of(slot));
    }

    /// The new bucket's members have so far been in the one whose number lacks its highest bit.
    #[inline]
    fn add_bucket(&mut self, hash_of: &impl Fn(Slot) -> u64) {
        self.last_bucket += 1;
        let parent = self.last_bucket & !(1 << self.last_bucket.ilog2());
        let mut moving = std::mem::take(self.buckets.entry(parent));
        while moving > END {
            let after = self.next.at(moving);
            self.push(moving, hash_of(moving));
            moving = after;
        }
    }

    #[inline]
    fn push(&mut self, slot: Slot, hash: u64) {
        let bucket = self.bucket(hash);
        let first = std::mem::replace(self.buckets.entry(bucket), slot);
        self.next.set(slot, first.max(END));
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
        match before {
            Some(before) => *self.next.entry(before) = after,
            None => *self.buckets.entry(self.bucket(hash)) = after,
        }
        self.member_count -= 1;
    }

    pub(crate) fn each_array(&mut self, visit: &mut ArrayVisitor) {
        visit(&mut self.buckets);
        visit(&mut self.next);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_stay_findable_while_the_index_grows_and_chains_stay_short() {
        let hash = |slot: Slot| u64::from(slot) * 256;
        let mut index = HashIndex::default();
        for slot in 2..5000 {
            index.insert(slot, hash);
        }
        for slot in (2..5000).step_by(3) {
            index.remove(slot, hash(slot));
        }
        for slot in 2..5000 {
            let is_found = index.candidates(hash(slot)).any(|it| it == slot);
            assert_eq!(is_found, slot % 3 != 2);
            assert!(index.candidates(hash(slot)).count() < 12);
        }
    }
}
