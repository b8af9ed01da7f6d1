//! Creates elements, sets attributes, and keeps references in step with the edges that need them.
//!
//! Each write notes what it relies on, such as that its element still exists, so that it can be
//! replayed on any graph against which the transaction is validated.

use pleach_schema::HomeId;

use super::Workspace;
use super::trail::Undo;
use crate::datum::{Datum, NO_SLOT, Slot};
use crate::disclosure::sentence;
use crate::engine::Task;
use crate::engine::instruction::End;
use crate::error::{Code, Error, Result, refuse};
use crate::store::{ColumnId, Fact, Kind};

impl Workspace {
    /// Makes sure that an edge can end at the element, and that its home knows.
    #[inline(always)]
    pub(crate) fn prepare_end(&mut self, slot: Slot, end: &End) -> Result<Slot> {
        if end.is_checked {
            return Ok(slot);
        }
        self.note(slot, Fact::Exists);
        // The home of a stored reference has been told already.
        if self.graph.is_stored(slot) && !end.verify && !self.distrusts_types {
            return Ok(slot);
        }
        self.prepare_doubtful_end(slot, end)
    }

    #[inline(never)]
    fn prepare_doubtful_end(&mut self, slot: Slot, end: &End) -> Result<Slot> {
        if slot == NO_SLOT {
            refuse!(Value, "an edge cannot end at null");
        }
        if self.graph.is_dead(slot) {
            refuse!(
                Value,
                "an edge cannot end at an element that has been deleted"
            );
        }
        let home = self.graph.home(slot);
        if home == HomeId::LOCAL {
            return Ok(slot);
        }

        let Some((_, types)) = end.foreign.iter().find(|(allowed, _)| *allowed == home) else {
            refuse!(
                Value,
                "this edge cannot end at {}",
                self.graph.element_id(slot)
            )
        };
        self.outbox
            .defer(home, &Task::Refer(types.clone()), [Datum::Element(slot)]);
        self.record_looseness(slot);
        self.graph.set_loose(slot, false);
        Ok(slot)
    }

    fn record_looseness(&mut self, reference: Slot) {
        let was_loose = self.graph.is_loose(reference);
        self.trail.record(Undo::Loose {
            reference,
            was_loose,
        });
    }

    /// A new element. The ends of an edge must have been prepared, and an element with attributes
    /// must be initialized next.
    #[inline(always)]
    pub(crate) fn create(&mut self, kind: Kind, ends: Option<[Slot; 2]>) -> Result<Slot> {
        if self.distrusts_types
            && let Some(ends) = ends
        {
            self.check_ends(kind, ends)?;
        }
        let reserve = |begins_page| self.numbering.next_number(begins_page);
        let slot = self.graph.create_new(kind, reserve)?;
        if let Some(ends) = ends {
            self.graph.edges.attach(slot, kind, ends);
        }
        self.trail.record(Undo::Created(slot));
        Ok(slot)
    }

    /// Gives a new element these values, and defaults for the rest. Nothing goes on the trail,
    /// since taking the creation back clears them.
    pub(crate) fn initialize(
        &mut self,
        slot: Slot,
        values: impl ExactSizeIterator<Item = (ColumnId, Datum)>,
    ) -> Result<()> {
        let kind = self.graph.kind(slot);
        let field_count = self.graph.layout.info(kind).fields.len();
        // An explicit null overrides a default, so the defaults go first.
        if values.len() < field_count {
            for at in 0..field_count {
                let field = &self.graph.layout.info(kind).fields[at];
                if !field.default.is_null() {
                    self.graph.set(slot, field.column, field.default.clone());
                }
            }
        }
        for (column, value) in values {
            self.memory.count_value(slot, column, &Datum::Null, &value);
            self.graph.set(slot, column, value);
        }
        self.finish_attributes(slot)
    }

    /// Sets an attribute. The caller notes that as a read unless it is an increment, and checks
    /// what must be unique.
    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, column: ColumnId, value: Datum) -> Result<()> {
        if self.graph.is_dead(slot) {
            return Err(self.write_to_deleted(slot));
        }
        self.note(slot, Fact::Exists);
        let old = self.graph.get(slot, column);
        self.memory.count_value(slot, column, &old, &value);
        self.trail.record_value(slot, column, old);
        self.graph.set(slot, column, value);
        Ok(())
    }

    #[cold]
    fn write_to_deleted(&self, slot: Slot) -> Error {
        let what = self.graph.describe(slot);
        let message = format!("{what} has been deleted, and cannot be written to");
        let for_peers = sentence!("an element has been deleted, and cannot be written to");
        Error::new(Code::Value, message).telling_peers(for_peers)
    }

    /// Overwrites an `Int` of a live element, in a column without an index, and notes that as a
    /// read. Where the graph has no quick way, as for a null, it does nothing and returns nothing.
    #[inline(always)]
    pub(crate) fn replace_int(&mut self, slot: Slot, column: ColumnId, value: i64) -> Option<()> {
        let old = self.graph.replace_int(slot, column, value)?;
        self.note(slot, |it| Fact::Attribute(it, column));
        self.note(slot, Fact::Exists);
        self.trail.record_int(slot, column, old);
        Some(())
    }

    /// Records that a peer has, or no longer has, edges to an element of this application.
    pub(crate) fn set_referrer(&mut self, slot: Slot, home: HomeId, refers: bool) {
        self.note(slot, Fact::Kept);
        let did_refer = self.graph.is_referred_by(slot, home);
        if did_refer != refers {
            self.trail.record(Undo::Referrer {
                slot,
                home,
                did_refer,
            });
            self.graph.set_referrer(slot, home, refers);
        }
    }

    /// Drops a reference if no edge ends at it, and tells its home.
    pub(crate) fn release_reference(&mut self, slot: Slot) {
        self.note(slot, Fact::Exists);
        self.note(slot, Fact::Incident);
        if !self.graph.is_stored(slot) || self.graph.incident(slot).next().is_some() {
            return;
        }
        self.record_looseness(slot);
        self.graph.set_loose(slot, true);
        self.loose.push(slot);
        let home = self.graph.home(slot);
        self.outbox
            .defer(home, &Task::Release, [Datum::Element(slot)]);
    }
}
