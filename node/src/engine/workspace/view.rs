//! Reads the graph, and notes what was read.
//!
//! Facts name elements by their ids, and finding those costs more than most reads. So a fact is
//! only made once it is known that somebody wants it.

use pleach_schema::HomeId;

use super::Workspace;
use crate::datum::{Datum, GONE, Slot};
use crate::error::Result;
use crate::limits::Threshold;
use crate::store::{ColumnId, Fact, FactSet, Ident, Kind, Subject};

impl Workspace {
    /// Notes a read of something about an element.
    #[inline(always)]
    pub(crate) fn note(&mut self, slot: Slot, fact: impl FnOnce(Subject) -> Fact<'static>) {
        if self.reads.is_active && slot < self.reads.own_from {
            self.add_fact(slot, fact);
        }
    }

    #[inline(never)]
    fn add_fact(&mut self, slot: Slot, fact: impl FnOnce(Subject) -> Fact<'static>) {
        self.reads.note(|| fact(self.graph.subject(slot)));
    }

    /// Notes a read of the edges of one kind between two elements.
    #[inline(always)]
    pub(crate) fn note_pair(&mut self, kind: Kind, ends: [Slot; 2]) {
        if self.reads.is_active && ends[0].max(ends[1]) < self.reads.own_from {
            self.reads
                .note(|| Fact::Pair(kind, ends.map(|end| self.graph.ident(end))));
        }
    }

    /// Notes a read of which elements these kinds have.
    #[inline(always)]
    pub(crate) fn note_members(&mut self, kinds: &[Kind]) {
        if self.reads.is_active {
            for &kind in kinds {
                self.reads.note(|| Fact::Members(kind));
            }
        }
    }

    #[inline]
    pub(crate) fn attribute(&mut self, slot: Slot, column: ColumnId) -> Datum {
        self.note(slot, |it| Fact::Attribute(it, column));
        self.graph.get(slot, column)
    }

    /// The slot of an element whose id came from outside: its own if it is here, else a reference.
    /// An id of this application that names nothing gives [`GONE`].
    pub(crate) fn intern(&mut self, ident: Ident) -> Result<Slot> {
        let found = self.graph.find(ident);
        if ident.home == HomeId::LOCAL {
            self.reads.note(|| match found {
                Some(slot) => Fact::Exists(self.graph.subject(slot)),
                None => Fact::Missing(ident),
            });
            return Ok(found.unwrap_or(GONE));
        }
        if let Some(slot) = found {
            return Ok(slot);
        }

        let slot = self.graph.create_reference(ident)?;
        self.loose.push(slot);
        // Its slot is new, but another transaction can refer to the same element.
        self.reads.own_from = Slot::MAX;
        Ok(slot)
    }

    /// The reads of a writer that has read or created so much that they are kept by scope.
    pub(crate) fn large_reads(&mut self) -> Option<&FactSet> {
        let reads = self.reads.facts.as_mut()?;
        if self.numbering.taken_in_blocks() > Threshold::TrackedReads.get() {
            reads.coarsen();
        }
        if reads.is_coarse() { Some(reads) } else { None }
    }
}
