//! The slots of one kind.
//!
//! A kind gets its slots in whole pages, so that a column has pages only where its types are. A
//! retyped element stays in its slot, so a kind's members can also lie in the pages of another.

use crate::datum::Slot;
use crate::error::{Result, refuse_publicly};
use crate::limits;
use crate::store::collections::bitmap::Bitmap;
use crate::store::collections::paged::{ArrayVisitor, PAGE, Paged};

#[derive(Clone, Default)]
pub(super) struct Arena {
    /// The stored elements, which a scan finds.
    members: Bitmap,
    count: u32,
    /// A stack of the slots that have been freed.
    free: Paged<Slot>,
    free_count: u32,
    /// The next unused slot of the last page. At the start of a page, there is none.
    fresh: Slot,
    /// The first slot of each of its pages.
    pages: Paged<Slot>,
    page_count: u32,
}

impl Arena {
    /// A free slot. If a page is needed, that is the one at the graph's `end`, which then moves on.
    #[inline(always)]
    pub(super) fn allocate(&mut self, end: &mut Slot) -> Result<Slot> {
        if self.free_count > 0 {
            self.free_count -= 1;
            return Ok(self.free.at(self.free_count));
        }
        if self.fresh.is_multiple_of(PAGE) {
            self.add_page(end)?;
        }
        let slot = self.fresh;
        self.fresh += 1;
        Ok(slot)
    }

    #[cold]
    fn add_page(&mut self, end: &mut Slot) -> Result<()> {
        if *end >= limits::ELEMENTS {
            refuse_publicly!(
                Limit,
                "an application holds at most {} elements",
                limits::ELEMENTS
            );
        }
        self.fresh = *end;
        self.pages.set(self.page_count, *end);
        self.page_count += 1;
        *end += PAGE;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn release(&mut self, slot: Slot) {
        self.free.set(self.free_count, slot);
        self.free_count += 1;
    }

    #[inline(always)]
    pub(super) fn add_member(&mut self, slot: Slot) {
        self.members.insert(slot);
        self.count += 1;
    }

    #[inline(always)]
    pub(super) fn remove_member(&mut self, slot: Slot) {
        self.members.remove(slot);
        self.count -= 1;
    }

    #[inline(always)]
    pub(super) fn count(&self) -> u32 {
        self.count
    }

    #[inline(always)]
    pub(super) fn next_member(&self, from: Slot) -> Option<Slot> {
        self.members.next(from)
    }

    /// The slot at this share of the way through all that it has handed out. It may be free.
    pub(super) fn slot_at(&self, share: f64) -> Slot {
        let in_full_pages = (f64::from(self.page_count) - 1.0) * f64::from(PAGE);
        let in_last_page = self.fresh.wrapping_sub(1) % PAGE + 1;
        let position = (share * (in_full_pages + f64::from(in_last_page))) as u32;
        self.pages.at(position / PAGE) + position % PAGE
    }

    pub(super) fn each_array(&mut self, visit: &mut ArrayVisitor) {
        self.members.each_array(visit);
        visit(&mut self.free);
    }
}
