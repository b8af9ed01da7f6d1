//! Copies a graph into as few pages as it needs. Deleting an element frees its slot, but never its
//! page.

use pleach_schema::Form;

use crate::datum::Slot;
use crate::error::Result;
use crate::limits::Threshold;
use crate::store::collections::paged::{PAGE, Paged};
use crate::store::graph::Graph;
use crate::store::layout::Kind;

impl Graph {
    /// Whether most of its slots are free.
    pub(crate) fn is_sparse(&self) -> bool {
        // Each kind has whole pages of its own, and page 0 is reserved.
        let counts = (0..self.layout.kinds.len()).map(|kind| self.count(kind as Kind));
        let needed = PAGE
            + counts
                .map(|count| count.next_multiple_of(PAGE))
                .sum::<u32>();
        let free = self.capacity().saturating_sub(needed);
        free > needed && free as usize >= Threshold::FreeSlots.get()
    }

    /// The same elements under the same ids, in other slots.
    pub(crate) fn compacted(&self) -> Result<Graph> {
        let layout = &self.layout;
        let mut copy = Graph::new(layout.clone());
        copy.unfold(usize::MAX);
        // Every graph starts with the elements that show the schema.
        let kinds =
            (1..layout.kinds.len() as Kind).filter(|&kind| layout.info(kind).form != Form::Meta);
        let mut moved: Paged<Slot> = Paged::default();
        for kind in kinds.clone() {
            for old in self.members(kind) {
                let ident = self.ident(old);
                let new = match layout.is_reference(kind) {
                    true => copy.create_reference(ident)?,
                    false => copy.create(kind, ident.number)?,
                };
                copy.set_loose(new, false);
                copy.publish(new);
                for field in &layout.info(kind).fields {
                    copy.set(new, field.column, self.get(old, field.column));
                }
                for home in self.referrers(old) {
                    copy.set_referrer(new, home, true);
                }
                moved.set(old, new);
            }
        }
        for kind in kinds.filter(|&kind| layout.info(kind).is_edge) {
            for old in self.members(kind) {
                copy.edges.attach(
                    moved.at(old),
                    kind,
                    self.edges.ends(old).map(|end| moved.at(end)),
                );
            }
        }
        copy.fold();
        Ok(copy)
    }
}
