//! Elements, their attributes and their indexes. Nothing here checks a rule of the schema or
//! records a change.
//!
//! A slot goes from free to live, to dead and back to free:
//!
//! | State | Meaning |
//! |---|---|
//! | free | It holds nothing, and all its attributes are null. |
//! | stored | It is live, and a commit would keep it. |
//! | loose | It is a reference that no edge needs, and gives a remote element a slot for a call. |
//! | dead | It keeps its id, attributes and ends, but is in no scan, list of edges or index. |
//!
//! The dead are kept because a call may still hold them in a variable, or take the deletion back.
//!
//! This file reads the state of slots, and `lifecycle` changes it.

mod adjacency;
mod arena;
mod attributes;
mod compact;
mod lifecycle;
mod mention;
mod meta;
mod numbers;

use std::collections::BTreeSet;
use std::iter::successors;
use std::sync::Arc;

use pleach_schema::{ElementId, HomeId};

use self::adjacency::Adjacency;
use self::arena::Arena;
pub(crate) use self::lifecycle::FormerShape;
use self::numbers::Numbers;
pub(crate) use self::numbers::{BLOCK, NewNumber};
use super::collections::column::Column;
use super::collections::hash_index::HashIndex;
use super::collections::ordered_index::OrderedIndex;
use super::collections::paged::{ArrayVisitor, PAGE, Paged};
use super::conflict::Subject;
use super::layout::{Kind, KindInfo, Lane, Layout, Side};
use crate::datum::{GONE, Slot};

/// A slot's kind, and two flags. One load tells whether it is a live element of a wanted kind.
type Tag = u16;
const FREE: Tag = 0;
const DEAD: Tag = 1 << 15;
const LOOSE: Tag = 1 << 14;
const KIND_BITS: Tag = LOOSE - 1;

#[inline(always)]
fn is_stored(tag: Tag) -> bool {
    (1..=KIND_BITS).contains(&tag)
}

/// An element's identity in all versions of a graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ident {
    pub(crate) home: HomeId,
    pub(crate) number: u64,
}

impl Ident {
    /// That of one of the application's own elements.
    #[inline]
    pub(crate) fn local(number: u64) -> Self {
        Self {
            home: HomeId::LOCAL,
            number,
        }
    }
}

/// One version of a graph. A clone is a fork.
#[derive(Clone)]
pub(crate) struct Graph {
    pub(crate) layout: Arc<Layout>,
    pub(super) tags: Paged<Tag>,
    numbers: Numbers,
    pub(super) columns: Vec<Column>,
    /// For each home, the elements that it refers to.
    pub(super) referrers: Vec<Paged<bool>>,
    pub(crate) edges: Adjacency,
    /// One for each kind.
    arenas: Vec<Arena>,
    /// The first slot of the next page to hand out. Page 0 holds only the two special slots.
    end: Slot,
    is_unfolded: bool,
    /// One for each key of the layout.
    by_key: Vec<HashIndex>,
    /// One for each index of the layout.
    pub(crate) ordered: Vec<OrderedIndex>,
}

impl Graph {
    /// A graph with nothing but the elements that show the schema.
    pub(crate) fn new(layout: Arc<Layout>) -> Self {
        let mut tags = Paged::default();
        tags.set(GONE, DEAD);
        let mut graph = Self {
            tags,
            numbers: Numbers::new(),
            columns: vec![Column::default(); layout.columns.len()],
            referrers: vec![Paged::default(); layout.catalog.homes().len()],
            edges: Adjacency::new(layout.kinds.len()),
            arenas: vec![Arena::default(); layout.kinds.len()],
            end: PAGE,
            is_unfolded: false,
            by_key: vec![HashIndex::default(); layout.keys.len()],
            ordered: vec![OrderedIndex::default(); layout.indexes.len()],
            layout,
        };
        // It can only fail for want of room.
        let _ = graph.reflect_schema();
        graph
    }

    /// The kind of a live or dead element.
    #[inline(always)]
    pub(crate) fn kind(&self, slot: Slot) -> Kind {
        self.tags.at(slot) & KIND_BITS
    }

    /// The kind of a live element or of a reference, loose or not; otherwise a number that is no
    /// kind.
    #[inline(always)]
    pub(crate) fn live_kind(&self, slot: Slot) -> Kind {
        self.tags.at(slot) & !LOOSE
    }

    #[inline(always)]
    pub(crate) fn kind_info(&self, slot: Slot) -> &KindInfo {
        self.layout.info(self.kind(slot))
    }

    #[inline(always)]
    pub(crate) fn is_dead(&self, slot: Slot) -> bool {
        self.tags.at(slot) & DEAD != 0
    }

    #[inline]
    pub(crate) fn is_loose(&self, slot: Slot) -> bool {
        self.tags.at(slot) & LOOSE != 0
    }

    /// Whether a commit would keep it.
    #[inline(always)]
    pub(crate) fn is_stored(&self, slot: Slot) -> bool {
        is_stored(self.tags.at(slot))
    }

    /// Whether it stands for an element of another home.
    #[inline]
    pub(crate) fn is_reference(&self, slot: Slot) -> bool {
        self.layout.is_reference(self.kind(slot))
    }

    #[inline]
    pub(crate) fn home(&self, slot: Slot) -> HomeId {
        self.kind_info(slot).home
    }

    #[inline]
    pub(super) fn number(&self, slot: Slot) -> u64 {
        self.numbers.at(slot)
    }

    #[inline]
    pub(crate) fn ident(&self, slot: Slot) -> Ident {
        Ident {
            home: self.home(slot),
            number: self.number(slot),
        }
    }

    #[inline]
    pub(crate) fn subject(&self, slot: Slot) -> Subject {
        Subject {
            ident: self.ident(slot),
            kind: self.kind(slot),
        }
    }

    /// Its id as users and peers see it.
    pub(crate) fn element_id(&self, slot: Slot) -> ElementId {
        let home = self.layout.catalog.home_name(self.home(slot));
        ElementId::new(home, self.number(slot))
    }

    /// The source and the target, if it is an edge.
    pub(super) fn end_idents(&self, slot: Slot) -> Option<[Ident; 2]> {
        if !self.kind_info(slot).is_edge {
            return None;
        }
        Some(self.edges.ends(slot).map(|end| self.ident(end)))
    }

    /// The slot of a published element or of a reference, live or dead.
    pub(crate) fn find(&self, ident: Ident) -> Option<Slot> {
        let mut candidates = self.numbers.candidates(ident.number);
        candidates.find(|&slot| self.tags.at(slot) != FREE && self.ident(slot) == ident)
    }

    /// The stored elements of a kind.
    pub(crate) fn count(&self, kind: Kind) -> u32 {
        self.arenas[usize::from(kind)].count()
    }

    /// The slots that have ever been handed out.
    pub(crate) fn capacity(&self) -> u32 {
        self.end
    }

    /// The first stored element of a kind at or after a slot.
    #[inline]
    pub(crate) fn next_of(&self, kind: Kind, from: Slot) -> Option<Slot> {
        self.arenas[usize::from(kind)].next_member(from)
    }

    /// The stored elements of a kind, in the order of their slots.
    pub(crate) fn members(&self, kind: Kind) -> impl Iterator<Item = Slot> + '_ {
        successors(self.next_of(kind, 0), move |slot| {
            self.next_of(kind, slot + 1)
        })
    }

    /// A stored element at about this share of the way through those of its kind.
    pub(super) fn member_at(&self, kind: Kind, share: f64) -> Option<Slot> {
        let from = self.arenas[usize::from(kind)].slot_at(share);
        self.next_of(kind, from).or_else(|| self.next_of(kind, 0))
    }

    /// Appends the stored elements of the page that starts at `first`.
    pub(super) fn list_page(&self, first: Slot, slots: &mut Vec<Slot>) {
        let Some(tags) = self.tags.page(first) else {
            return;
        };
        for (slot, &tag) in (first..first + PAGE).zip(tags) {
            if is_stored(tag) {
                slots.push(slot);
            }
        }
    }

    /// The applications that have edges to this element.
    pub(crate) fn referrers(&self, slot: Slot) -> impl Iterator<Item = HomeId> + '_ {
        let homes = self.referrers.iter().enumerate();
        homes
            .filter(move |(_, referred)| referred.at(slot))
            .map(|(home, _)| HomeId::from_index(home))
    }

    /// The elements to which an application refers.
    pub(crate) fn referred(&self, home: HomeId) -> impl Iterator<Item = Slot> + '_ {
        let referred = &self.referrers[home.index()];
        (0..self.end)
            .step_by(PAGE as usize)
            .filter(|&first| referred.page(first).is_some())
            .flat_map(|first| first..first + PAGE)
            .filter(|&slot| referred.at(slot) && self.is_stored(slot))
    }

    pub(crate) fn is_referred_by(&self, slot: Slot, home: HomeId) -> bool {
        self.referrers[home.index()].at(slot)
    }

    pub(crate) fn set_referrer(&mut self, slot: Slot, home: HomeId, refers: bool) {
        *self.referrers[home.index()].entry(slot) = refers;
    }

    /// The edges of all kinds that end at an element, each with the side at which it does.
    pub(crate) fn incident(&self, slot: Slot) -> impl Iterator<Item = (Slot, Side)> + '_ {
        let lanes = self.kind_info(slot).lanes.iter();
        lanes.flat_map(move |&lane| self.edges.of(slot, lane).map(move |edge| (edge, lane.side)))
    }

    /// Whether the parents above a containment edge never end. `rooted` gathers the elements above
    /// which they do, so that no chain is climbed twice. `read` is told each list that is looked
    /// at.
    pub(crate) fn lies_in_a_cycle(
        &self,
        edge: Slot,
        rooted: &mut BTreeSet<Slot>,
        mut read: impl FnMut(Slot, Lane),
    ) -> bool {
        let mut passed = BTreeSet::new();
        let mut next = Some(self.edges.end(edge, Side::Source));
        while let Some(slot) = next
            && !rooted.contains(&slot)
        {
            if !passed.insert(slot) {
                return true;
            }
            next = self.parent(slot, &mut read);
        }
        rooted.extend(passed);
        false
    }

    fn parent(&self, child: Slot, read: &mut impl FnMut(Slot, Lane)) -> Option<Slot> {
        for lane in self.layout.lanes_to_parent(self.kind(child)) {
            read(child, lane);
            if let Some(edge) = self.edges.of(child, lane).next() {
                return Some(self.edges.end(edge, Side::Source));
            }
        }
        None
    }

    /// Makes it quicker to use and slow to copy, unless that touches more than so many pages.
    pub(crate) fn unfold(&mut self, most_pages: usize) {
        let mut pages = 0;
        self.each_array(&mut |array| pages += array.unfolding_cost());
        if pages <= most_pages {
            self.is_unfolded = true;
            self.each_array(&mut |array| array.unfold());
        }
    }

    /// Makes it cheap to copy again.
    pub(crate) fn fold(&mut self) {
        if self.is_unfolded {
            self.is_unfolded = false;
            self.each_array(&mut |array| array.fold());
        }
    }

    /// Visits the arrays that are worth unfolding.
    fn each_array(&mut self, visit: &mut ArrayVisitor) {
        visit(&mut self.tags);
        self.numbers.each_array(visit);
        self.edges.each_array(visit);
        for column in &mut self.columns {
            column.each_array(visit);
        }
        for index in &mut self.by_key {
            index.each_array(visit);
        }
        for arena in &mut self.arenas {
            arena.each_array(visit);
        }
    }
}
