//! `IN`. A long list that is searched often gets an index.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::{Datum, Items};
use crate::interrupt;

const SHORT: usize = 32;
/// Making the index costs about as much as this many searches.
const SEARCHES_BEFORE_INDEX: u32 = 16;

#[derive(Debug, Default)]
pub(super) struct Searches {
    count: AtomicU32,
    index: OnceLock<Box<Index>>,
}

#[derive(Debug)]
struct Index {
    /// Each item's digest and position, sorted.
    entries: Vec<(u64, usize)>,
    has_null: bool,
}

impl Items {
    pub(super) fn includes(&self, wanted: &Datum) -> Option<bool> {
        let Searches { count, index } = &self.searches;
        let is_worth =
            || index.get().is_some() || count.fetch_add(1, Relaxed) >= SEARCHES_BEFORE_INDEX;
        // Lists that hold null may be neither equal nor unequal, which a digest cannot tell.
        if self.len() > SHORT && self.depth == 1 && !wanted.is_null() && is_worth() {
            let Index { entries, has_null } = &**index.get_or_init(|| {
                let mut entries: Vec<_> = self.iter().map(Datum::digest).zip(0..).collect();
                entries.sort_unstable_by(|a, b| {
                    interrupt::check();
                    a.cmp(b)
                });
                Box::new(Index {
                    entries,
                    has_null: self.iter().any(Datum::is_null),
                })
            });
            let digest = wanted.digest();
            let alike = entries[entries.partition_point(|it| it.0 < digest)..]
                .iter()
                .take_while(|it| it.0 == digest);
            let is_found = alike
                .into_iter()
                .any(|it| self[it.1].equals(wanted) == Some(true));
            return (is_found || !has_null).then_some(is_found);
        }
        let mut known = true;
        for item in self.iter() {
            match item.equals(wanted) {
                Some(true) => return Some(true),
                found => known &= found.is_some(),
            }
        }
        known.then_some(false)
    }
}
