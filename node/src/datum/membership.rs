//! `IN`. A long list that is searched often gets an index, which then stays with the list.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::{Datum, Items};
use crate::interrupt;

/// A list of up to this many items is always gone through.
const SHORT: usize = 32;
/// Making the index costs about as much as this many searches.
const SEARCHES_BEFORE_INDEX: u32 = 16;

/// How a list has been searched so far.
#[derive(Debug, Default)]
pub(super) struct Searches {
    count: AtomicU32,
    index: OnceLock<Box<ListIndex>>,
}

#[derive(Debug)]
struct ListIndex {
    /// Each item's digest and position, sorted.
    entries: Vec<(u64, usize)>,
    has_null: bool,
}

impl ListIndex {
    fn of(items: &[Datum]) -> Box<Self> {
        let mut entries: Vec<_> = items.iter().map(Datum::digest).zip(0..).collect();
        entries.sort_unstable_by(|a, b| {
            interrupt::check();
            a.cmp(b)
        });
        Box::new(Self {
            entries,
            has_null: items.iter().any(Datum::is_null),
        })
    }

    fn includes(&self, items: &[Datum], wanted: &Datum) -> Option<bool> {
        let wanted_digest = wanted.digest();
        let first = self
            .entries
            .partition_point(|&(digest, _)| digest < wanted_digest);
        for &(digest, position) in &self.entries[first..] {
            if digest != wanted_digest {
                break;
            }
            if items[position].equals(wanted) == Some(true) {
                return Some(true);
            }
        }
        if self.has_null { None } else { Some(false) }
    }
}

impl Searches {
    /// Counts a search, and returns whether it should use the index.
    fn is_worth_index(&self) -> bool {
        self.index.get().is_some() || self.count.fetch_add(1, Relaxed) >= SEARCHES_BEFORE_INDEX
    }
}

impl Items {
    /// True if an item equals the value, and else unknown if any comparison is.
    pub(super) fn includes(&self, wanted: &Datum) -> Option<bool> {
        // Nested lists that hold null may be neither equal nor unequal, which a digest cannot tell.
        let can_use_index = self.len() > SHORT && self.depth == 1 && !wanted.is_null();
        if can_use_index && self.searches.is_worth_index() {
            let index = self.searches.index.get_or_init(|| ListIndex::of(self));
            return index.includes(self, wanted);
        }

        let mut result = Some(false);
        for item in self.iter() {
            match item.equals(wanted) {
                Some(true) => return Some(true),
                Some(false) => {}
                None => result = None,
            }
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_gives_the_answers_of_a_search() {
        let items = Items::new((0..100).map(Datum::Int).chain([Datum::Null]).collect()).unwrap();
        for _ in 0..SEARCHES_BEFORE_INDEX {
            assert_eq!(items.includes(&Datum::Float(7.0)), Some(true));
            assert_eq!(items.includes(&Datum::Int(100)), None);
        }
        assert!(items.searches.index.get().is_some());
    }
}
