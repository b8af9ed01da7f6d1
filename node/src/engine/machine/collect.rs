//! Reuses the slots of deleted elements while a long call still runs, so that a loop's memory
//! follows its graph.
//!
//! A slot may only be reused if nothing holds it, or a variable would come to mean another element.
//! So everything in the machine is searched. A word that only looks like a slot keeps it too.

use super::Machine;
use crate::datum::{Datum, Slot};
use crate::engine::Workspace;
use crate::limits::Threshold;
use crate::store::Graph;

/// A collection looks at about so many values for each slot that it may free.
const VALUES_PER_SLOT: usize = 4;

/// What a collection may free.
#[derive(Clone, Copy)]
pub(crate) struct Collection {
    /// Other homes take part, and may still ask about any element whose id they know.
    pub(crate) is_shared: bool,
    /// A reader's loose references only give slots to the elements that stream through it.
    pub(crate) may_drop_references: bool,
}

/// The dead elements and loose references that a machine holds.
struct Roots {
    /// Sorted.
    slots: Vec<Slot>,
    /// A bit for each slot modulo 64, which spares most questions the search.
    sieve: u64,
    values_seen: usize,
}

impl Roots {
    #[inline]
    fn contains(&self, slot: Slot) -> bool {
        let may_contain = self.sieve >> (slot % u64::BITS) & 1 == 1;
        may_contain && self.slots.binary_search(&slot).is_ok()
    }
}

impl Machine {
    /// Frees the garbage that no register or table holds, if there is enough of it. No other
    /// machine may be at work in the workspace.
    pub(crate) fn collect(&mut self, space: &mut Workspace, collection: Collection) {
        let drops_references =
            collection.may_drop_references && !space.has_written() && !space.loose.is_empty();
        let garbage = |space: &Workspace| {
            let references = if drops_references {
                space.loose.len()
            } else {
                0
            };
            space.deletions.dead.len() + references
        };
        let threshold = Threshold::DeadElements.get().max(self.collection_threshold);
        if self.has_hidden_slots(space) || garbage(space) < threshold {
            return;
        }

        let roots = self.roots(&space.graph);
        let graph = &mut space.graph;
        space.deletions.dead.retain(|&slot| {
            let stays = roots.contains(slot) || (collection.is_shared && graph.is_published(slot));
            if !stays {
                graph.free(slot);
            }
            stays
        });
        if drops_references {
            for slot in space.loose.extract_if(.., |slot| !roots.contains(*slot)) {
                graph.free(slot);
            }
        }

        // The next look waits until it can pay for itself.
        self.collection_threshold = roots.values_seen / VALUES_PER_SLOT + 2 * garbage(space);
    }

    /// Whether something holds slots that [`roots`](Self::roots) does not search.
    fn has_hidden_slots(&self, space: &Workspace) -> bool {
        space.mark_count() > 0
            || space.deletions.has_restricted()
            || !space.outbox.steps.is_empty()
            || self.state.delete.is_under_way()
            || self.solving.is_some()
    }

    fn roots(&self, graph: &Graph) -> Roots {
        let mut slots = self.state.delete.targets.clone();
        let mut values_seen = 0;
        let mut visit = |value: &Datum| {
            values_seen += 1;
            value.each_slot(&mut |slot| {
                // A dead edge can still be asked for its ends.
                let [source, target] = graph.edges.ends(slot);
                for held in [slot, source, target] {
                    if graph.is_dead(held) || graph.is_loose(held) {
                        slots.push(held);
                    }
                }
            });
        };
        for value in self
            .state
            .input
            .cells
            .iter()
            .chain(&self.state.output.cells)
        {
            visit(value);
        }
        self.each_frame(|frame| frame.registers.each_value(&mut visit));

        slots.sort_unstable();
        let mut sieve = 0;
        for slot in &slots {
            sieve |= 1 << (slot % u64::BITS);
        }
        Roots {
            slots,
            sieve,
            values_seen,
        }
    }
}
