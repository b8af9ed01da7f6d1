//! One attempt's private version of one application's graph, with the trail that takes its writes
//! back.

pub(super) mod delete;
pub(super) mod numbering;
pub(super) mod outbox;
pub(super) mod reads;
pub(super) mod reshape;
pub(super) mod settle;
pub(super) mod write;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pleach_schema::{DateTime, HomeId};

use crate::datum::{Datum, GONE, Implementation, Native, Slot, mix};
use crate::engine::workspace::numbering::{Counters, Reservation};
use crate::engine::workspace::outbox::Outbox;
use crate::engine::workspace::reads::{PendingWrites, Reads};
use crate::error::Result;
use crate::limits::Threshold;
use crate::memory;
use crate::store::{
    BLOCK, ColumnId, Difference, Fact, FactSet, Graph, Ident, KeyId, Kind, Link, Side, Subject,
};

/// Roughly the memory that an element takes in a graph.
const ELEMENT_BYTES: usize = 64;
const LARGE_VALUE_BYTES: usize = 1024;

/// It is small, since a trail may have millions. Former values and shapes lie on stacks of their
/// own.
#[derive(Clone, Copy)]
pub(in crate::engine) enum Undo {
    Created(Slot),
    Killed(Slot),
    Set(Slot, ColumnId),
    /// A reference, and whether it was loose.
    Loose(Slot, bool),
    Referrer(Slot, HomeId, bool),
    Reshaped(Slot),
}

struct Mark {
    trail: usize,
    dead: usize,
    restricted: usize,
    pardoned: usize,
    stamp: u64,
    random: u64,
    /// It was set for a peer's step, and not by a machine here.
    is_step: bool,
}

pub(crate) struct Workspace {
    pub(crate) graph: Graph,
    pub(crate) reads: Reads,
    pub(crate) outbox: Outbox,

    /// Counts its writes and undos.
    writes: u64,
    /// The instructions that have run in it, roughly.
    work: usize,
    /// What large values have cost beyond their instructions, until the machine takes it off its
    /// fuel.
    pub(in crate::engine) toil: usize,
    /// The size of the values that the current instruction has made, until the machine counts them.
    pub(in crate::engine) made: usize,
    /// What was retyped or redirected, even if that was taken back.
    pub(in crate::engine) reshaped: BTreeSet<Slot>,
    /// An element may not have the type that its variable promises, so the ends of new edges are
    /// checked.
    pub(crate) distrusts_types: bool,
    pub(crate) now: Option<DateTime>,
    /// What has been registered for each `function`, if there are any.
    pub(crate) functions: Option<Arc<[Option<Implementation>]>>,
    /// The machine has paused to show this to a trace.
    pub(crate) witnessed: Option<(Arc<Native>, Vec<Datum>)>,
    /// Something has been taken back since a trace last looked.
    pub(crate) has_undone: bool,
    trail: Vec<Undo>,
    pub(in crate::engine) former_values: Vec<Datum>,
    pub(in crate::engine) former_shapes: Vec<(Kind, Link)>,
    marks: Vec<Mark>,
    pub(in crate::engine) dead: Vec<Slot>,
    pub(in crate::engine) loose: Vec<Slot>,
    /// `restrict` edges that went with the element at this side.
    pub(in crate::engine) restricted: Vec<(Slot, Side)>,
    /// Those of them that were then deleted by name.
    pub(in crate::engine) pardoned: Vec<Slot>,
    /// Edges have lost their ends through no fault of this transaction, so a lower bound cannot
    /// refuse it.
    pub(crate) is_salvaging: bool,
    pub(in crate::engine) counters: Arc<Counters>,
    pub(in crate::engine) reserved: Reservation,
    /// For each key whose counter it has raised: the value before, and after.
    pub(in crate::engine) raised_keys: Vec<(KeyId, i64, i64)>,
    random: u64,
    first_capacity: u32,
    /// It has created all elements from this slot on, so no other transaction can touch them.
    own_from: Slot,
    /// The size of the values that it has stored.
    value_bytes: isize,
    /// Where it has stored large values. Any other that it overwrites stays in the snapshot, and
    /// frees nothing.
    large_values: BTreeSet<(Slot, ColumnId)>,
    /// The size of the values on the trail.
    pub(in crate::engine) former_bytes: usize,
    pub(crate) reservation: memory::Reservation,
}

impl Workspace {
    pub(crate) fn new(mut graph: Graph, reads: Reads, counters: Arc<Counters>, seed: u64) -> Self {
        graph.set_private(true);
        let (outbox, now, trail, marks, dead, loose, restricted, pardoned, reserved) =
            Default::default();
        Self {
            first_capacity: graph.capacity(),
            own_from: graph.capacity(),
            former_values: Vec::new(),
            former_shapes: Vec::new(),
            graph,
            reads,
            outbox,
            now,
            trail,
            marks,
            dead,
            loose,
            restricted,
            pardoned,
            counters,
            reserved,
            is_salvaging: false,
            functions: None,
            witnessed: None,
            has_undone: false,
            writes: 0,
            work: 0,
            toil: 0,
            reshaped: BTreeSet::new(),
            distrusts_types: false,
            raised_keys: Vec::new(),

            random: seed,
            value_bytes: 0,
            made: 0,
            large_values: BTreeSet::new(),
            former_bytes: 0,
            reservation: memory::Reservation::default(),
        }
    }

    /// Swaps the snapshot, unless that would lose a write. The reads stay.
    pub(crate) fn renew(&mut self, graph: &Graph, pending: Vec<PendingWrites>) -> bool {
        let is_untouched = !self.has_written() && !self.outbox.has_writes();
        if is_untouched {
            self.graph = graph.clone();
            self.graph.set_private(true);
            (self.first_capacity, self.own_from) = (graph.capacity(), graph.capacity());
            self.loose.clear();
            self.reads.watch(pending);
        }
        is_untouched
    }

    /// Changes whenever what a read would find may have changed, here or at another home.
    pub(crate) fn version(&self) -> u64 {
        self.writes + self.outbox.writes
    }

    /// A long call unfolds its graph, once that is cheap beside what it has done.
    pub(crate) fn note_work(&mut self, instructions: usize) {
        let before = self.work;
        self.work += instructions;
        if self.work.leading_zeros() < before.leading_zeros() {
            self.graph.unfold(
                self.work
                    .checked_div(Threshold::UnfoldingCost.get())
                    .unwrap_or(usize::MAX),
            );
        }
    }

    /// What differs from an earlier version of its graph.
    pub(crate) fn difference(&self, base: &Graph) -> Difference {
        self.graph.difference(base, &self.reshaped)
    }

    /// Roughly the memory that it takes beyond its snapshot.
    pub(crate) fn bytes(&self) -> usize {
        self.graph.capacity().saturating_sub(self.first_capacity) as usize * ELEMENT_BYTES
            + self.trail.len() * size_of::<Undo>()
            + self.former_values.len() * size_of::<Datum>()
            + self.former_shapes.len() * size_of::<(Kind, Link)>()
            + self.marks.len() * size_of::<Mark>()
            + self.dead.len() * size_of::<Slot>()
            + self.value_bytes.max(0) as usize
            + self.former_bytes
            + self.outbox.bytes
    }

    pub(crate) fn reserve_memory(&mut self) -> Result<()> {
        self.reservation.resize(self.bytes())
    }

    /// Counts a value that is stored in place of another.
    #[inline]
    pub(in crate::engine) fn count_value(
        &mut self,
        slot: Slot,
        column: ColumnId,
        old: &Datum,
        new: &Datum,
    ) {
        let is_freed = old.bytes() < LARGE_VALUE_BYTES || self.large_values.remove(&(slot, column));
        self.value_bytes += new.bytes() as isize
            - if is_freed {
                old.bytes()
            } else {
                size_of::<Datum>()
            } as isize;
        if new.bytes() >= LARGE_VALUE_BYTES {
            self.large_values.insert((slot, column));
        }
    }

    /// Notes a read of something about an element.
    #[inline(always)]
    pub(in crate::engine) fn note(
        &mut self,
        slot: Slot,
        fact: impl FnOnce(Subject) -> Fact<'static>,
    ) {
        if self.reads.is_active && slot < self.own_from {
            self.add_fact(slot, fact);
        }
    }

    #[inline(never)]
    fn add_fact(&mut self, slot: Slot, fact: impl FnOnce(Subject) -> Fact<'static>) {
        self.reads.note(|| fact(self.graph.subject(slot)));
    }

    #[inline(always)]
    pub(in crate::engine) fn note_pair(&mut self, kind: Kind, ends: [Slot; 2]) {
        if self.reads.is_active && ends[0].max(ends[1]) < self.own_from {
            self.reads
                .note(|| Fact::Pair(kind, ends.map(|end| self.graph.ident(end))));
        }
    }

    /// The reads of a writer that has read or created so much that they are kept by scope.
    pub(crate) fn large_reads(&mut self) -> Option<&FactSet> {
        let reads = self.reads.facts.as_mut()?;
        if self.reserved.blocks * BLOCK as usize > Threshold::TrackedReads.get() {
            reads.coarsen();
        }
        reads.is_coarse().then_some(reads)
    }

    pub(crate) fn return_numbers(&mut self) {
        self.reserved.give_back(&self.counters);
    }

    /// Hands back the automatic keys of an attempt that will not commit, if nobody has taken a
    /// higher one since.
    pub(crate) fn return_keys(&mut self) {
        for (key, before, after) in self.raised_keys.drain(..) {
            let _ = self.counters.highest_keys[key as usize]
                .compare_exchange(after, before, Relaxed, Relaxed);
        }
    }

    pub(in crate::engine) fn note_raised(&mut self, key: KeyId, before: i64, after: i64) {
        match self.raised_keys.iter_mut().find(|raised| raised.0 == key) {
            Some(raised) => {
                *raised = (
                    key,
                    if raised.2 == before { raised.1 } else { before },
                    after,
                )
            }
            None => self.raised_keys.push((key, before, after)),
        }
    }

    /// A number from 0 up to, and without, 1.
    pub(in crate::engine) fn random(&mut self) -> f64 {
        self.random = self.random.wrapping_add(1);
        (mix(0x5eed, self.random) >> 11) as f64 / (1u64 << 53) as f64
    }

    /// The slot of an element whose id came from outside: its own if it is here, else a reference.
    pub(crate) fn intern(&mut self, ident: Ident) -> Result<Slot> {
        let found = self.graph.find(ident);
        if ident.home == HomeId::LOCAL {
            self.reads.note(|| {
                found.map_or(Fact::Missing(ident), |slot| {
                    Fact::Exists(self.graph.subject(slot))
                })
            });
        }
        match found {
            Some(slot) => Ok(slot),
            None if ident.home == HomeId::LOCAL => Ok(GONE),
            None => {
                let slot = self.graph.create_reference(ident)?;
                self.loose.push(slot);
                self.own_from = Slot::MAX;
                Ok(slot)
            }
        }
    }

    /// Returns whether the write may be taken back.
    #[inline(always)]
    pub(in crate::engine) fn record(&mut self, undo: Undo) -> bool {
        self.writes += 1;
        if !self.marks.is_empty() {
            self.trail.push(undo);
        }
        !self.marks.is_empty()
    }

    /// The graph has been written to, apart from loose references.
    pub(crate) fn has_written(&self) -> bool {
        self.writes > 0
    }

    #[inline]
    pub(in crate::engine) fn mark_count(&self) -> usize {
        self.marks.len()
    }

    #[inline]
    pub(in crate::engine) fn mark(&mut self) {
        self.push_mark(self.outbox.stamp, false);
    }

    #[inline]
    fn push_mark(&mut self, stamp: u64, is_step: bool) {
        let (trail, dead, restricted, pardoned) = (
            self.trail.len(),
            self.dead.len(),
            self.restricted.len(),
            self.pardoned.len(),
        );
        self.marks.push(Mark {
            trail,
            dead,
            restricted,
            pardoned,
            stamp,
            random: self.random,
            is_step,
        });
        self.outbox.fence = Some(stamp);
    }

    /// Drops the marks from that position on, and keeps what was written.
    #[inline]
    pub(in crate::engine) fn release(&mut self, position: usize) {
        if position < self.marks.len() {
            self.marks.truncate(position);
            self.outbox.fence = self.marks.last().map(|mark| mark.stamp);
            if position == 0 {
                self.trail.clear();
                self.former_values.clear();
                self.former_bytes = 0;
                self.former_shapes.clear();
            }
        }
    }

    /// Takes back what was written since the mark at that position, here and at other homes. The
    /// reads stay.
    pub(in crate::engine) fn undo(&mut self, position: usize) {
        let Some(mark) = self.marks.drain(position.min(self.marks.len())..).next() else {
            return;
        };
        self.outbox.fence = self.marks.last().map(|mark| mark.stamp);
        self.writes += u64::from(self.trail.len() > mark.trail);
        self.has_undone = true;
        for undo in self.trail.drain(mark.trail..).rev() {
            match undo {
                Undo::Created(slot) => {
                    self.graph.kill(slot);
                    self.graph.free(slot);
                }
                Undo::Reshaped(slot) => self
                    .graph
                    .restore(slot, self.former_shapes.pop().unwrap_or_default()),
                Undo::Killed(slot) => self.graph.revive(slot),
                Undo::Set(slot, column) => {
                    let former = self.former_values.pop().unwrap_or_default();
                    self.former_bytes -= former.bytes() - size_of::<Datum>();
                    self.graph.set(slot, column, former);
                }
                Undo::Loose(slot, loose) => self.graph.set_loose(slot, loose),
                Undo::Referrer(slot, home, refers) => self.graph.set_referrer(slot, home, refers),
            }
        }
        self.dead.truncate(mark.dead);
        self.restricted.truncate(mark.restricted);
        self.pardoned.truncate(mark.pardoned);
        self.outbox.writes += u64::from(mark.stamp != self.outbox.stamp);
        self.outbox.undo(mark.stamp);
    }

    /// Called before each writing step of a peer.
    pub(crate) fn begin_step(&mut self, stamp: u64, undoable: bool) {
        if undoable {
            self.push_mark(stamp, true);
        } else if self.marks.iter().all(|mark| mark.is_step) {
            // The sender had no mark, so it can never take an earlier step back either.
            self.release(0);
        }
    }

    /// Takes back the steps of peers whose stamps lie in the range.
    pub(crate) fn undo_steps(&mut self, stamps: Range<u64>) {
        let steps = self
            .marks
            .iter()
            .rev()
            .take_while(|mark| mark.is_step && stamps.contains(&mark.stamp))
            .count();
        // A `random` rule that is asked for its next match must shuffle as it did before.
        self.random = self
            .marks
            .get(self.marks.len() - steps)
            .map_or(self.random, |mark| mark.random);
        self.undo(self.marks.len() - steps);
    }
}
