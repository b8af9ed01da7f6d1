//! Finds what a writer has done, by comparing its fork with the graph that it was forked from.
//!
//! A page that the two still share has not changed, so the work goes with the pages that were
//! written, and not with the size of the graph.

use std::collections::BTreeSet;

use pleach_schema::HomeId;

use super::collections::paged::PAGE;
use super::graph::Graph;
use super::layout::ColumnId;
use crate::datum::Slot;

/// Where two versions of a graph differ. A slot that was reused is both deleted and created.
#[derive(Default)]
pub(crate) struct Difference {
    /// Slots of the new version, in ascending order.
    pub(crate) created: Vec<Slot>,
    /// Slots of the old version.
    pub(crate) deleted: Vec<Slot>,
    /// Attributes of elements that both versions have.
    pub(crate) assigned: Vec<(Slot, ColumnId)>,
    /// Elements that both versions have, with another kind or other ends.
    pub(crate) reshaped: Vec<Slot>,
    /// Elements that both versions have, and to which a home refers in only one of them.
    pub(crate) referrers: Vec<(Slot, HomeId)>,
}

impl Difference {
    pub(crate) fn len(&self) -> usize {
        self.created.len()
            + self.deleted.len()
            + self.assigned.len()
            + self.referrers.len()
            + self.reshaped.len()
    }
}

impl Graph {
    /// Compares this graph with the one from which it was forked. Only `suspects` can have been
    /// reshaped.
    pub(crate) fn difference(&self, base: &Graph, suspects: &BTreeSet<Slot>) -> Difference {
        let mut found = Difference::default();
        self.compare_elements(base, &mut found);
        for &slot in suspects {
            if self.has_same_element(base, slot) && !self.has_same_shape(base, slot) {
                found.reshaped.push(slot);
            }
        }
        self.compare_attributes(base, &mut found);
        self.compare_referrers(base, &mut found);
        found
    }

    #[inline]
    fn has_same_element(&self, base: &Graph, slot: Slot) -> bool {
        base.is_stored(slot) && self.is_stored(slot) && self.number(slot) == base.number(slot)
    }

    fn has_same_shape(&self, base: &Graph, slot: Slot) -> bool {
        self.kind(slot) == base.kind(slot) && self.end_idents(slot) == base.end_idents(slot)
    }

    fn compare_elements(&self, base: &Graph, found: &mut Difference) {
        for first in self.tags.changed_pages(&base.tags) {
            let is_new_page = base.tags.page(first).is_none();
            if is_new_page {
                self.list_page(first, &mut found.created);
                continue;
            }
            for slot in first..first + PAGE {
                if self.has_same_element(base, slot) {
                    continue;
                }
                if base.is_stored(slot) {
                    found.deleted.push(slot);
                }
                if self.is_stored(slot) {
                    found.created.push(slot);
                }
            }
        }
    }

    fn compare_attributes(&self, base: &Graph, found: &mut Difference) {
        for (column, (new, old)) in self.columns.iter().zip(&base.columns).enumerate() {
            new.changes(old, base.capacity(), |slot| {
                if self.has_same_element(base, slot) {
                    found.assigned.push((slot, column as ColumnId));
                }
            });
        }
    }

    fn compare_referrers(&self, base: &Graph, found: &mut Difference) {
        for (home, (new, old)) in self.referrers.iter().zip(&base.referrers).enumerate() {
            for first in new.changed_pages(old) {
                for slot in first..first + PAGE {
                    if new.at(slot) != old.at(slot) && self.has_same_element(base, slot) {
                        found.referrers.push((slot, HomeId::from_index(home)));
                    }
                }
            }
        }
    }
}
