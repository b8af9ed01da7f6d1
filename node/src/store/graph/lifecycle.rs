//! Creates, reshapes, deletes and frees elements.
//!
//! A change that a call can take back has an exact inverse here. Inverses must be applied in the
//! opposite order of the changes, since an edge goes back between the neighbours that it had.

use super::adjacency::Link;
use super::arena::Arena;
use super::numbers::{BLOCK, NewNumber};
use super::{DEAD, Graph, Ident, KIND_BITS, LOOSE, Tag};
use crate::datum::{Datum, Slot};
use crate::error::Result;
use crate::store::collections::paged::PAGE;
use crate::store::layout::Kind;

/// What an element was before it was reshaped.
#[derive(Clone, Copy)]
pub(crate) struct FormerShape {
    kind: Kind,
    link: Link,
}

impl Graph {
    #[inline(always)]
    fn arena(&mut self, kind: Kind) -> &mut Arena {
        &mut self.arenas[usize::from(kind)]
    }

    #[inline(always)]
    fn allocate(&mut self, kind: Kind, tag: Tag) -> Result<Slot> {
        let slot = self.arenas[usize::from(kind)].allocate(&mut self.end)?;
        self.tags.set(slot, tag);
        Ok(slot)
    }

    /// A new element without attributes, whose number is known. An edge must be attached next.
    #[inline]
    pub(crate) fn create(&mut self, kind: Kind, number: u64) -> Result<Slot> {
        let next_page = self.end;
        let slot = self.allocate(kind, kind)?;
        // What was created in bulk is replayed in the same order, and so gets its blocks again.
        if slot == next_page && number.is_multiple_of(BLOCK) {
            self.numbers.set_block(slot, number);
        }
        self.numbers.set(slot, number);
        self.arena(kind).add_member(slot);
        Ok(slot)
    }

    /// The same for a transaction. `reserve` is only asked if the slot has no number to spare, and
    /// is told whether the slot begins a new page. Only then may it answer with a block.
    #[inline(always)]
    pub(crate) fn create_new(
        &mut self,
        kind: Kind,
        reserve: impl FnOnce(bool) -> NewNumber,
    ) -> Result<Slot> {
        let next_page = self.end;
        let slot = self.allocate(kind, kind)?;
        if !self.numbers.has_spare(slot) {
            let begins_page = slot == next_page;
            match reserve(begins_page) {
                NewNumber::Block(first) => self.numbers.set_block(slot, first),
                NewNumber::Single(number) => self.numbers.set(slot, number),
            }
        }
        self.arena(kind).add_member(slot);
        Ok(slot)
    }

    /// A new loose reference.
    pub(crate) fn create_reference(&mut self, ident: Ident) -> Result<Slot> {
        let kind = self.layout.reference_kind(ident.home);
        let slot = self.allocate(kind, kind | LOOSE)?;
        self.numbers.set(slot, ident.number);
        self.publish(slot);
        Ok(slot)
    }

    /// Makes a live reference loose or stored.
    pub(crate) fn set_loose(&mut self, slot: Slot, is_loose: bool) {
        if self.is_loose(slot) == is_loose {
            return;
        }
        *self.tags.entry(slot) ^= LOOSE;
        let arena = self.arena(self.kind(slot));
        if is_loose {
            arena.remove_member(slot);
        } else {
            arena.add_member(slot);
        }
    }

    /// Deletes a live element. Edges that end at it are the caller's concern.
    #[inline(always)]
    pub(crate) fn kill(&mut self, slot: Slot) {
        let tag = self.toggle_dead(slot);
        let kind = tag & KIND_BITS;
        if tag & LOOSE == 0 {
            self.arena(kind).remove_member(slot);
        }
        let info = self.layout.info(kind);
        if info.is_edge {
            self.edges.detach(slot, kind);
        }
        if info.is_indexed() {
            self.remove_from_indexes(slot, None);
        }
    }

    /// Takes back the latest [`kill`](Self::kill).
    pub(crate) fn revive(&mut self, slot: Slot) {
        let tag = self.toggle_dead(slot);
        let kind = tag & KIND_BITS;
        if tag & LOOSE == 0 {
            self.arena(kind).add_member(slot);
        }
        let info = self.layout.info(kind);
        if info.is_edge {
            self.edges.reattach(slot, kind);
        }
        if info.is_indexed() {
            self.add_to_indexes(slot, None);
        }
    }

    /// Returns the tag that it had.
    #[inline(always)]
    fn toggle_dead(&mut self, slot: Slot) -> Tag {
        self.tags
            .update(slot, |tag| std::mem::replace(tag, *tag ^ DEAD))
    }

    /// Gives a live element a kind and, if it is an edge, ends.
    pub(crate) fn reshape(&mut self, slot: Slot, kind: Kind, ends: [Slot; 2]) -> FormerShape {
        let former = FormerShape {
            kind: self.kind(slot),
            link: self.edges.link(slot),
        };
        if self.layout.info(kind).is_edge {
            self.edges.detach(slot, former.kind);
            self.edges.attach(slot, kind, ends);
        }
        self.set_kind(slot, kind);
        former
    }

    /// Takes back the latest [`reshape`](Self::reshape), apart from the attributes that it cleared.
    pub(crate) fn restore(&mut self, slot: Slot, former: FormerShape) {
        if self.layout.info(former.kind).is_edge {
            self.edges.detach(slot, self.kind(slot));
            self.edges.set_link(slot, former.link);
            self.edges.reattach(slot, former.kind);
        }
        self.set_kind(slot, former.kind);
    }

    /// Gives a live element another kind of the same sort, and clears the attributes which that
    /// lacks.
    fn set_kind(&mut self, slot: Slot, kind: Kind) {
        let old_kind = self.kind(slot);
        self.remove_from_indexes(slot, None);
        self.arena(old_kind).remove_member(slot);
        for field in &self.layout.info(old_kind).fields {
            if !self.layout.info(kind).has_column(field.column) {
                self.columns[field.column as usize].set(slot, Datum::Null);
            }
        }
        self.tags.set(slot, kind);
        self.arena(kind).add_member(slot);
        self.add_to_indexes(slot, None);
    }

    /// Makes the slot of a dead element or a loose reference available again.
    pub(crate) fn free(&mut self, slot: Slot) {
        let kind = self.tags.update(slot, std::mem::take) & KIND_BITS;
        for field in &self.layout.info(kind).fields {
            self.columns[field.column as usize].set(slot, Datum::Null);
        }
        self.arena(kind).release(slot);

        // No other home can refer to an element whose id it cannot know.
        if !self.numbers.is_published(slot) {
            return;
        }
        self.numbers.withdraw(slot);
        for referred in &mut self.referrers {
            if referred.at(slot) {
                *referred.entry(slot) = false;
            }
        }
    }

    /// Says that the pages which are added from now on belong to a transaction under way. Their
    /// elements cannot be found by id until they are published.
    pub(crate) fn begin_private_pages(&mut self) {
        self.numbers.set_private_from(self.end);
    }

    /// Says that no page belongs to a transaction under way.
    pub(crate) fn end_private_pages(&mut self) {
        self.numbers.set_private_from(Slot::MAX);
    }

    /// Lets [`find`](Self::find) find the element.
    #[inline]
    pub(crate) fn publish(&mut self, slot: Slot) {
        self.numbers.publish(slot);
    }

    /// The same for elements in the order of their slots.
    pub(crate) fn publish_all(&mut self, slots: &[Slot]) {
        for page in slots.chunk_by(|a, b| a / PAGE == b / PAGE) {
            if self.numbers.is_page_implied(page[0]) {
                continue;
            }
            for &slot in page {
                self.publish(slot);
            }
        }
    }

    pub(crate) fn is_published(&self, slot: Slot) -> bool {
        self.numbers.is_published(slot)
    }
}
