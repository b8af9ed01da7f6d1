//! Takes writes back, for a rule that is rejected or a program that backtracks.
//!
//! A *mark* remembers how long the trail was. While there is any mark, each write leaves an entry
//! on the trail that says how to reverse it. Without a mark nothing is recorded, so a call that
//! cannot backtrack pays one test for each write.
//!
//! Marks form a stack, and instructions name them by their position in it. A peer's step that may
//! be taken back sets one too.

use std::ops::Range;

use pleach_schema::HomeId;

use super::Workspace;
use super::delete::DeletionCounts;
use crate::datum::{Datum, Slot};
use crate::store::{ColumnId, FormerShape, Graph};

/// A write that can be reversed. It is small, since a trail may have millions. Former values and
/// shapes lie on stacks of their own.
#[derive(Clone, Copy)]
pub(super) enum Undo {
    Created(Slot),
    Killed(Slot),
    Set(Slot, ColumnId),
    Loose {
        reference: Slot,
        was_loose: bool,
    },
    Referrer {
        slot: Slot,
        home: HomeId,
        did_refer: bool,
    },
    Reshaped(Slot),
}

struct Mark {
    /// The length of the trail.
    entries: usize,
    deletions: DeletionCounts,
    /// The stamp from which steps for other homes are taken back with it.
    stamp: u64,
    random_state: u64,
    /// It was set for a peer's step, and not by a machine here.
    is_step: bool,
}

#[derive(Default)]
pub(super) struct Trail {
    entries: Vec<Undo>,
    /// One for each [`Undo::Set`], and one for each [`Undo::Reshaped`].
    former_values: Vec<Datum>,
    former_shapes: Vec<FormerShape>,
    /// What the former values hold on the heap.
    former_bytes: usize,
    marks: Vec<Mark>,
    /// Counts all writes and undos, recorded or not.
    writes: u64,
}

impl Trail {
    #[inline(always)]
    pub(super) fn writes(&self) -> u64 {
        self.writes
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
            + size_of_val(&self.former_values[..])
            + size_of_val(&self.former_shapes[..])
            + size_of_val(&self.marks[..])
            + self.former_bytes
    }

    /// Counts a write, and returns whether it may be taken back.
    #[inline(always)]
    pub(super) fn record(&mut self, undo: Undo) -> bool {
        self.writes += 1;
        if self.marks.is_empty() {
            return false;
        }
        self.entries.push(undo);
        true
    }

    #[inline(always)]
    pub(super) fn record_value(&mut self, slot: Slot, column: ColumnId, former: Datum) {
        if self.record(Undo::Set(slot, column)) {
            self.former_bytes += former.heap_bytes();
            self.former_values.push(former);
        }
    }

    /// The same, without making a value that may not be needed.
    #[inline(always)]
    pub(super) fn record_int(&mut self, slot: Slot, column: ColumnId, former: i64) {
        if self.record(Undo::Set(slot, column)) {
            self.former_values.push(Datum::Int(former));
        }
    }

    pub(super) fn record_shape(&mut self, slot: Slot, former: FormerShape) {
        if self.record(Undo::Reshaped(slot)) {
            self.former_shapes.push(former);
        }
    }

    /// The stamp of the latest mark.
    #[inline]
    fn fence(&self) -> Option<u64> {
        self.marks.last().map(|mark| mark.stamp)
    }

    #[inline]
    fn forget_entries(&mut self) {
        self.entries.clear();
        self.former_values.clear();
        self.former_shapes.clear();
        self.former_bytes = 0;
    }

    /// Reverses the writes from that entry on, the latest first.
    fn rewind(&mut self, first: usize, graph: &mut Graph) {
        if self.entries.len() > first {
            self.writes += 1;
        }
        for undo in self.entries.drain(first..).rev() {
            match undo {
                Undo::Created(slot) => {
                    graph.kill(slot);
                    graph.free(slot);
                }
                Undo::Killed(slot) => graph.revive(slot),
                Undo::Set(slot, column) => {
                    let former = self
                        .former_values
                        .pop()
                        .expect("it was pushed with its entry");
                    self.former_bytes -= former.heap_bytes();
                    graph.set(slot, column, former);
                }
                Undo::Loose {
                    reference,
                    was_loose,
                } => graph.set_loose(reference, was_loose),
                Undo::Referrer {
                    slot,
                    home,
                    did_refer,
                } => graph.set_referrer(slot, home, did_refer),
                Undo::Reshaped(slot) => {
                    let former = self
                        .former_shapes
                        .pop()
                        .expect("it was pushed with its entry");
                    graph.restore(slot, former);
                }
            }
        }
    }
}

impl Workspace {
    /// The position that the next mark would have.
    #[inline]
    pub(crate) fn mark_count(&self) -> usize {
        self.trail.marks.len()
    }

    /// For each mark, the stamp from which steps for other homes are taken back with it.
    pub(crate) fn mark_stamps(&self) -> Vec<u64> {
        self.trail.marks.iter().map(|mark| mark.stamp).collect()
    }

    /// Sets a mark for a machine.
    #[inline]
    pub(crate) fn mark(&mut self) {
        self.push_mark(self.new_mark());
    }

    #[inline]
    fn new_mark(&self) -> Mark {
        Mark {
            entries: self.trail.entries.len(),
            deletions: self.deletions.counts(),
            stamp: self.outbox.stamp,
            random_state: self.environment.random_state,
            is_step: false,
        }
    }

    #[inline]
    fn push_mark(&mut self, mark: Mark) {
        self.outbox.fence = Some(mark.stamp);
        self.trail.marks.push(mark);
    }

    /// Drops the marks from that position on, and keeps what was written.
    #[inline]
    pub(crate) fn release(&mut self, position: usize) {
        if position >= self.mark_count() {
            return;
        }
        self.trail.marks.truncate(position);
        self.outbox.fence = self.trail.fence();
        if position == 0 {
            self.trail.forget_entries();
        }
    }

    /// Takes back what was written since the mark at that position, here and at other homes, and
    /// drops the marks from there on. The reads stay.
    pub(crate) fn undo(&mut self, position: usize) {
        let Some(&Mark {
            entries,
            deletions,
            stamp,
            ..
        }) = self.trail.marks.get(position)
        else {
            return;
        };
        self.trail.marks.truncate(position);
        self.trail.rewind(entries, &mut self.graph);
        self.deletions.truncate(deletions);
        self.tracing.has_undone = true;

        self.outbox.fence = self.trail.fence();
        if stamp != self.outbox.stamp {
            self.outbox.writes += 1;
        }
        self.outbox.undo(stamp);
    }

    /// Called before each writing step of a peer.
    pub(crate) fn begin_step(&mut self, stamp: u64, undoable: bool) {
        if undoable {
            self.push_mark(Mark {
                stamp,
                is_step: true,
                ..self.new_mark()
            });
        } else if self.trail.marks.iter().all(|mark| mark.is_step) {
            // The sender had no mark, so it can never take an earlier step back either.
            self.release(0);
        }
    }

    /// Takes back the steps of peers whose stamps lie in the range.
    pub(crate) fn undo_steps(&mut self, stamps: Range<u64>) {
        let marks = &self.trail.marks;
        let is_undone = |mark: &&Mark| mark.is_step && stamps.contains(&mark.stamp);
        let position = marks.len() - marks.iter().rev().take_while(is_undone).count();
        // A `random` rule that is asked for its next match must shuffle as it did before.
        if let Some(mark) = marks.get(position) {
            self.environment.random_state = mark.random_state;
        }
        self.undo(position);
    }
}
