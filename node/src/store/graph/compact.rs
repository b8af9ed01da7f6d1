//! Copies a graph into as few pages as it needs. Deleting an element frees its slot, but never its
//! page.

use pleach_schema::Form;

use super::Graph;
use crate::datum::Slot;
use crate::error::Result;
use crate::limits::Threshold;
use crate::store::collections::paged::{PAGE, Paged};
use crate::store::layout::Kind;

impl Graph {
    /// Whether most of its slots are free.
    pub(crate) fn is_sparse(&self) -> bool {
        // Page 0 is reserved, and each kind has whole pages of its own.
        let mut needed = PAGE;
        for arena in &self.arenas {
            needed += arena.count().next_multiple_of(PAGE);
        }
        let free = self.capacity().saturating_sub(needed);
        free > needed && free as usize >= Threshold::FreeSlots.get()
    }

    /// The same elements under the same ids, in other slots.
    pub(crate) fn compacted(&self) -> Result<Graph> {
        let layout = &self.layout;
        let mut copy = Graph::new(layout.clone());
        copy.unfold(usize::MAX);

        // Every graph starts with the elements that show the schema.
        let all_kinds = 1..layout.kinds.len() as Kind;
        let kinds = all_kinds.filter(|&kind| layout.info(kind).form != Form::Meta);

        let mut new_slots: Paged<Slot> = Paged::default();
        for kind in kinds.clone() {
            for old in self.members(kind) {
                new_slots.set(old, self.copy_element(old, &mut copy)?);
            }
        }
        // An edge may end at any element, so none is attached until all have their slots.
        for kind in kinds.filter(|&kind| layout.info(kind).is_edge) {
            for old in self.members(kind) {
                let ends = self.edges.ends(old).map(|end| new_slots.at(end));
                copy.edges.attach(new_slots.at(old), kind, ends);
            }
        }
        copy.fold();
        Ok(copy)
    }

    /// Copies all but an edge's ends, and returns the slot in the copy.
    fn copy_element(&self, old: Slot, copy: &mut Graph) -> Result<Slot> {
        let new = if self.is_reference(old) {
            copy.create_reference(self.ident(old))?
        } else {
            copy.create(self.kind(old), self.number(old))?
        };
        copy.set_loose(new, false);
        copy.publish(new);
        for field in &self.kind_info(old).fields {
            copy.set(new, field.column, self.get(old, field.column));
        }
        for home in self.referrers(old) {
            copy.set_referrer(new, home, true);
        }
        Ok(new)
    }
}
