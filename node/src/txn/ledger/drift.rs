//! Notices when commits have changed a graph enough to make its statistics stale.
//!
//! That is so when the elements of some kind have grown or shrunk by a quarter, or when there have
//! been as many changes as a quarter of the graph has elements.

use crate::store::{Graph, Kind};

/// Changes to fewer elements than this alter no plan.
const SLACK: u64 = 16;

#[derive(Default)]
pub(crate) struct Drift {
    /// It has been noticed, and nobody has acted on it yet.
    is_new: bool,
    /// The elements of each kind when it was last noticed.
    counts: Vec<u32>,
    /// The changes since then.
    changes: u64,
    /// A look counts every kind, so it is not taken after each small commit.
    next_look: u64,
}

impl Drift {
    /// Whether the graph has drifted since this was last asked.
    pub(crate) fn take(&mut self) -> bool {
        std::mem::take(&mut self.is_new)
    }

    pub(super) fn note(&mut self, graph: &Graph, changes: u64) {
        self.changes = self.changes.saturating_add(changes);
        if self.changes < self.next_look {
            return;
        }
        self.next_look = self.changes.saturating_add(SLACK / 4);
        self.counts.resize(graph.layout.kinds.len(), 0);

        let mut has_moved = false;
        let mut elements = 0;
        for (kind, &then) in self.counts.iter().enumerate() {
            let now = u64::from(graph.count(kind as Kind));
            has_moved |= differs_much(then.into(), now);
            elements += now;
        }
        if has_moved || self.changes > 64 * SLACK + elements / 4 {
            for (kind, count) in self.counts.iter_mut().enumerate() {
                *count = graph.count(kind as Kind);
            }
            self.is_new = true;
            self.changes = 0;
            self.next_look = 0;
        }
    }
}

fn differs_much(then: u64, now: u64) -> bool {
    // A plan for an empty kind may be bad for even a few elements.
    let has_filled_or_emptied = (then == 0) != (now == 0) && then.max(now) > 1;
    has_filled_or_emptied || then.abs_diff(now) > SLACK + then / 4
}
