//! Reuses the slots of deleted elements while a long call still runs, so that a loop's memory
//! follows its graph.

use crate::datum::{Datum, Slot};
use crate::engine::machine::Machine;
use crate::engine::machine::frame::Frame;
use crate::engine::workspace::Workspace;
use crate::limits::Threshold;

impl Machine {
    /// Frees the dead elements that no register or table holds. A word that only looks like a slot
    /// keeps it too.
    ///
    /// No other machine may be at work in the workspace. If `shared`, other homes may still ask
    /// about any element whose id they know.
    pub(crate) fn collect(
        &mut self,
        space: &mut Workspace,
        shared: bool,
        may_drop_references: bool,
    ) {
        // A reader's references only give slots to the elements that stream through it.
        let passing = if space.has_written() || !may_drop_references {
            0
        } else {
            space.loose.len()
        };
        let is_pinned = space.mark_count() > 0
            || self.state.deletion != crate::engine::workspace::delete::Stage::Start
            || !space.restricted.is_empty()
            || !space.outbox.steps.is_empty();
        if is_pinned
            || self.solving.is_some()
            || space.dead.len() + passing
                < Threshold::DeadElements
                    .get()
                    .max(self.state.collection_cost)
        {
            return;
        }
        let mut held: Vec<Slot> = self.state.doomed.clone();
        let mut cost = 0;
        let mut visit = |value: &Datum| {
            cost += 1;
            value.each_slot(&mut |slot| {
                // A dead edge can still be asked for its ends.
                held.extend(
                    [slot]
                        .into_iter()
                        .chain(space.graph.edges.ends(slot))
                        .filter(|&it| space.graph.is_dead(it) || space.graph.is_loose(it)),
                );
            });
        };
        self.state
            .input
            .cells
            .iter()
            .chain(&self.state.output.cells)
            .for_each(&mut visit);
        self.each_frame(|frame: &Frame| frame.registers.each_value(&mut visit));
        held.sort_unstable();
        let sieve = held.iter().fold(0u64, |all, slot| all | 1 << (slot % 64));
        let graph = &mut space.graph;
        space.dead.retain(|&slot| {
            let stays = sieve >> (slot % 64) & 1 == 1 && held.binary_search(&slot).is_ok()
                || shared && graph.is_published(slot);
            if !stays {
                graph.free(slot);
            }
            stays
        });
        if passing > 0 {
            space
                .loose
                .extract_if(.., |slot| held.binary_search(slot).is_err())
                .for_each(|slot| graph.free(slot));
        }
        // The next look waits until it can pay for itself.
        self.state.collection_cost =
            cost / 4 + 2 * (space.dead.len() + passing.min(space.loose.len()));
    }
}
