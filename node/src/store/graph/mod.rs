//! Elements, their attributes and their indexes. Nothing here checks a rule of the schema or
//! records a change.
//!
//! A slot goes from free to live, to dead and back to free. A dead element keeps its id, attributes
//! and ends, but is in no scan, adjacency list or key index. A reference is *loose* while no edge
//! needs it: it then only gives a remote element a slot for the length of a call.

pub(super) mod adjacency;
pub(super) mod compact;
pub(super) mod meta;
pub(super) mod numbers;

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_schema::{ElementId, HomeId};

use crate::datum::{Datum, GONE, Slot};
use crate::disclosure::Part;
use crate::error::{Result, refuse_publicly};
use crate::limits;
use crate::store::collections::bitmap::Bitmap;
use crate::store::collections::column::Column;
use crate::store::collections::hash_index::Chains;
use crate::store::collections::ordered_index::Ordered;
use crate::store::collections::paged::{Folding, PAGE, Paged};
use crate::store::conflict::Subject;
use crate::store::graph::adjacency::{Adjacency, Link};
use crate::store::graph::numbers::{BLOCK, Numbers};
use crate::store::layout::{ColumnId, KeyId, Kind, Lane, Layout, Side};

const DEAD: u16 = 1 << 15;
const LOOSE: u16 = 1 << 14;
const KIND: u16 = LOOSE - 1;

/// An element's identity in all versions of a graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ident {
    pub(crate) home: HomeId,
    pub(crate) number: u64,
}

/// The slots of one kind. They come in whole pages, so that a column has pages only where its types
/// are.
#[derive(Clone, Default)]
struct Arena {
    members: Bitmap,
    count: u32,
    /// A stack of the free slots.
    free: Paged<Slot>,
    free_count: u32,
    /// The next unused slot of the arena's last page.
    fresh: Slot,
    /// The first slot of each of its pages.
    pages: Paged<Slot>,
    page_count: u32,
}

impl Arena {
    #[cold]
    fn add_page(&mut self, end: &mut Slot) -> Result<()> {
        if *end >= limits::ELEMENTS {
            refuse_publicly!(
                Limit,
                "an application holds at most {} elements",
                limits::ELEMENTS
            );
        }
        (self.fresh, *self.pages.entry(self.page_count)) = (*end, *end);
        self.page_count += 1;
        *end += PAGE;
        Ok(())
    }
}

#[derive(Clone)]
pub(crate) struct Graph {
    pub(crate) layout: Arc<Layout>,
    pub(in crate::store) tags: Paged<u16>,
    pub(in crate::store) numbers: Numbers,
    pub(in crate::store) columns: Vec<Column>,
    /// For each home, the elements that it refers to.
    pub(in crate::store) referrers: Vec<Paged<bool>>,
    pub(crate) edges: Adjacency,
    arenas: Vec<Arena>,
    /// The first slot of the next page to hand out. Page 0 holds only the two special slots.
    end: Slot,
    is_unfolded: bool,
    by_key: Vec<Chains>,
    pub(crate) ordered: Vec<Ordered>,
}

impl Graph {
    pub(crate) fn new(layout: Arc<Layout>) -> Self {
        let mut tags = Paged::default();
        *tags.entry(GONE) = DEAD;
        let mut graph = Self {
            tags,
            numbers: Numbers::new(),
            columns: vec![Column::default(); layout.columns.len()],
            referrers: vec![Paged::default(); layout.catalog.homes().len()],
            edges: Adjacency::new(layout.kinds.len()),
            arenas: vec![Arena::default(); layout.kinds.len()],
            end: PAGE,
            is_unfolded: false,
            by_key: vec![Chains::default(); layout.keys.len()],
            ordered: vec![Ordered::default(); layout.indexes.len()],
            layout,
        };
        // It can only fail for want of room.
        let _ = graph.reflect();
        graph
    }

    /// The kind of a live or dead element.
    #[inline(always)]
    pub(crate) fn kind(&self, slot: Slot) -> Kind {
        self.tags.at(slot) & KIND
    }

    /// The kind of a live element or of a reference, loose or not; otherwise a number that is no
    /// kind.
    #[inline(always)]
    pub(crate) fn live_kind(&self, slot: Slot) -> Kind {
        self.tags.at(slot) & !LOOSE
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
        (1..=KIND).contains(&self.tags.at(slot))
    }

    #[inline]
    pub(crate) fn home(&self, slot: Slot) -> HomeId {
        self.layout.info(self.kind(slot)).home
    }

    #[inline]
    pub(crate) fn ident(&self, slot: Slot) -> Ident {
        Ident {
            home: self.home(slot),
            number: self.numbers.at(slot),
        }
    }

    #[inline]
    pub(crate) fn subject(&self, slot: Slot) -> Subject {
        Subject {
            ident: self.ident(slot),
            kind: self.kind(slot),
        }
    }

    pub(crate) fn element_id(&self, slot: Slot) -> ElementId {
        ElementId::new(
            self.layout.catalog.home_name(self.home(slot)),
            self.numbers.at(slot),
        )
    }

    /// The stored elements of a kind.
    pub(crate) fn count(&self, kind: Kind) -> u32 {
        self.arenas[usize::from(kind)].count
    }

    /// The slots that have ever been handed out.
    pub(crate) fn capacity(&self) -> u32 {
        self.end
    }

    /// The first stored element of a kind at or after a slot.
    #[inline]
    pub(crate) fn next_of(&self, kind: Kind, from: Slot) -> Option<Slot> {
        self.arenas[usize::from(kind)].members.next(from)
    }

    /// A stored element at about this share of the way through those of its kind.
    pub(in crate::store) fn member_at(&self, kind: Kind, share: f64) -> Option<Slot> {
        let arena = &self.arenas[usize::from(kind)];
        let used = (f64::from(arena.page_count) - 1.0) * f64::from(PAGE)
            + f64::from(arena.fresh.wrapping_sub(1) % PAGE + 1);
        let at = (share * used) as u32;
        self.next_of(kind, arena.pages.at(at / PAGE) + at % PAGE)
            .or_else(|| self.next_of(kind, 0))
    }

    pub(crate) fn members(&self, kind: Kind) -> impl Iterator<Item = Slot> + '_ {
        std::iter::successors(self.next_of(kind, 0), move |slot| {
            self.next_of(kind, slot + 1)
        })
    }

    #[inline(always)]
    fn allocate(&mut self, kind: Kind, flags: u16) -> Result<Slot> {
        let arena = &mut self.arenas[usize::from(kind)];
        let slot = if arena.free_count > 0 {
            arena.free_count -= 1;
            arena.free.at(arena.free_count)
        } else {
            if arena.fresh.is_multiple_of(PAGE) {
                arena.add_page(&mut self.end)?;
            }
            arena.fresh += 1;
            arena.fresh - 1
        };
        self.tags.set(slot, kind | flags);
        Ok(slot)
    }

    #[inline(always)]
    fn enrol(&mut self, slot: Slot, kind: Kind, is_member: bool) {
        let arena = &mut self.arenas[usize::from(kind)];
        if is_member {
            arena.members.insert(slot);
            arena.count += 1;
        } else {
            arena.members.remove(slot);
            arena.count -= 1;
        }
    }

    /// A new element without attributes, whose number is known. An edge must be attached next.
    #[inline]
    pub(crate) fn create(&mut self, kind: Kind, number: u64) -> Result<Slot> {
        let (end, slot) = (self.end, self.allocate(kind, 0)?);
        if slot == end && number.is_multiple_of(BLOCK) {
            self.numbers.set_block(slot, number);
        }
        self.numbers.set(slot, number);
        self.enrol(slot, kind, true);
        Ok(slot)
    }

    /// The same for a transaction. Where a number is needed, `reserve` is told whether the slot
    /// begins a new page, and returns the number and whether the whole block that starts with it
    /// may be used.
    #[inline(always)]
    pub(crate) fn create_new(
        &mut self,
        kind: Kind,
        reserve: impl FnOnce(bool) -> (u64, bool),
    ) -> Result<Slot> {
        let (end, slot) = (self.end, self.allocate(kind, 0)?);
        if !self.numbers.has_spare(slot) {
            match reserve(slot == end) {
                (first, true) => self.numbers.set_block(slot, first),
                (number, false) => self.numbers.set(slot, number),
            }
        }
        self.enrol(slot, kind, true);
        Ok(slot)
    }

    /// Says whether the pages that are added from now on belong to a transaction under way.
    pub(crate) fn set_private(&mut self, is_private: bool) {
        self.numbers.private_from = if is_private { self.end } else { Slot::MAX };
    }

    fn each_array(&mut self, visit: &mut dyn FnMut(&mut dyn Folding)) {
        visit(&mut self.tags);
        self.numbers.each_array(visit);
        self.edges.each_array(visit);
        self.columns
            .iter_mut()
            .for_each(|column| column.each_array(visit));
        self.by_key
            .iter_mut()
            .for_each(|index| index.each_array(visit));
        for arena in &mut self.arenas {
            arena.members.each_array(visit);
            visit(&mut arena.free);
        }
    }

    /// Makes it quicker to use and slow to copy, unless that takes more than so many steps.
    pub(crate) fn unfold(&mut self, steps: usize) {
        let mut width = 0;
        self.each_array(&mut |array| width += array.width());
        if width <= steps {
            self.is_unfolded = true;
            self.each_array(&mut |array| array.set_unfolded(true));
        }
    }

    pub(crate) fn fold(&mut self) {
        if std::mem::take(&mut self.is_unfolded) {
            self.each_array(&mut |array| array.set_unfolded(false));
        }
    }

    /// A new loose reference.
    pub(crate) fn create_reference(&mut self, ident: Ident) -> Result<Slot> {
        let slot = self.allocate(self.layout.reference_kind(ident.home), LOOSE)?;
        self.numbers.set(slot, ident.number);
        self.publish(slot);
        Ok(slot)
    }

    /// Makes a live reference loose or stored.
    pub(crate) fn set_loose(&mut self, slot: Slot, loose: bool) {
        if self.is_loose(slot) != loose {
            *self.tags.entry(slot) ^= LOOSE;
            self.enrol(slot, self.kind(slot), !loose);
        }
    }

    /// Deletes a live element. Edges that end at it are the caller's concern.
    #[inline(always)]
    pub(crate) fn kill(&mut self, slot: Slot) {
        self.set_alive(slot, false);
    }

    /// Takes back the latest [`kill`](Self::kill).
    pub(crate) fn revive(&mut self, slot: Slot) {
        self.set_alive(slot, true);
    }

    #[inline(always)]
    fn set_alive(&mut self, slot: Slot, alive: bool) {
        let tag = self
            .tags
            .update(slot, |tag| std::mem::replace(tag, *tag ^ DEAD));
        let (kind, is_loose) = (tag & KIND, tag & LOOSE != 0);
        if !is_loose {
            self.enrol(slot, kind, alive);
        }
        let info = self.layout.info(kind);
        match (info.is_edge, alive) {
            (true, true) => self.edges.reattach(slot, kind),
            (true, false) => self.edges.detach(slot, kind),
            (false, _) => {}
        }
        if !(info.keys.is_empty() && info.indexes.is_empty()) {
            self.index_keys(slot, None, alive);
        }
    }

    /// Gives a live element another kind of the same sort, and clears the attributes which that
    /// lacks.
    fn set_kind(&mut self, slot: Slot, kind: Kind) {
        let (layout, old) = (self.layout.clone(), self.kind(slot));
        self.index_keys(slot, None, false);
        self.enrol(slot, old, false);
        for column in layout.info(old).fields.iter().map(|field| field.column) {
            if !layout
                .info(kind)
                .fields
                .iter()
                .any(|field| field.column == column)
            {
                self.columns[column as usize].set(slot, Datum::Null);
            }
        }
        self.tags.set(slot, kind);
        self.enrol(slot, kind, true);
        self.index_keys(slot, None, true);
    }

    /// Gives a live element a kind and, if it is an edge, ends. Returns what
    /// [`restore`](Self::restore) needs.
    pub(crate) fn reshape(&mut self, slot: Slot, kind: Kind, ends: [Slot; 2]) -> (Kind, Link) {
        let (old, is_edge) = (
            (self.kind(slot), self.edges.links.at(slot)),
            self.layout.info(kind).is_edge,
        );
        if is_edge {
            self.edges.detach(slot, old.0);
            self.edges.attach(slot, kind, ends);
        }
        self.set_kind(slot, kind);
        old
    }

    /// Takes back the latest [`reshape`](Self::reshape), apart from the attributes that it cleared.
    pub(crate) fn restore(&mut self, slot: Slot, (kind, link): (Kind, Link)) {
        if self.layout.info(kind).is_edge {
            self.edges.detach(slot, self.kind(slot));
            self.edges.links.set(slot, link);
            self.edges.reattach(slot, kind);
        }
        self.set_kind(slot, kind);
    }

    /// Makes the slot of a dead element or a loose reference available again.
    pub(crate) fn free(&mut self, slot: Slot) {
        let kind = self.tags.update(slot, std::mem::take) & KIND;
        for field in &self.layout.info(kind).fields {
            self.columns[field.column as usize].set(slot, Datum::Null);
        }
        let arena = &mut self.arenas[usize::from(kind)];
        arena.free.set(arena.free_count, slot);
        arena.free_count += 1;
        if self.numbers.is_published(slot) {
            self.numbers.withdraw(slot);
            self.referrers
                .iter_mut()
                .filter(|it| it.at(slot))
                .for_each(|it| *it.entry(slot) = false);
        }
    }

    /// Lets [`find`](Self::find) find the element.
    #[inline]
    pub(crate) fn publish(&mut self, slot: Slot) {
        self.numbers.publish(slot);
    }

    /// The same for elements in the order of their slots.
    pub(crate) fn publish_all(&mut self, slots: &[Slot]) {
        for page in slots.chunk_by(|a, b| a / PAGE == b / PAGE) {
            if !self.numbers.is_page_implied(page[0]) {
                page.iter().for_each(|&slot| self.publish(slot));
            }
        }
    }

    /// Appends the stored elements of the page that starts at `first`.
    pub(in crate::store) fn list_page(&self, first: Slot, slots: &mut Vec<Slot>) {
        let tags = (first..first + PAGE).zip(self.tags.page(first).unwrap_or(&[0; PAGE as usize]));
        slots.extend(tags.filter(|it| (1..=KIND).contains(it.1)).map(|it| it.0));
    }

    pub(crate) fn is_published(&self, slot: Slot) -> bool {
        self.numbers.is_published(slot)
    }

    /// The slot of a published element or of a reference, live or dead.
    pub(crate) fn find(&self, ident: Ident) -> Option<Slot> {
        self.numbers
            .candidates(ident.number)
            .find(|&slot| self.tags.at(slot) != 0 && self.ident(slot) == ident)
    }

    #[inline]
    pub(crate) fn get(&self, slot: Slot, column: ColumnId) -> Datum {
        self.columns[column as usize].get(slot, &self.layout.columns[column as usize].value_type)
    }

    /// The value of an `Int` or `Bool` column, unless it is null or the one value that is boxed.
    #[inline(always)]
    pub(crate) fn whole(&self, slot: Slot, column: ColumnId) -> Option<i64> {
        self.columns[column as usize].whole(slot)
    }

    /// Overwrites a value that [`whole`](Self::whole) gives, in a column without an index, and
    /// returns it.
    #[inline(always)]
    pub(crate) fn replace_whole(
        &mut self,
        slot: Slot,
        column: ColumnId,
        value: i64,
    ) -> Option<i64> {
        self.columns[column as usize].replace_whole(slot, value)
    }

    #[inline]
    pub(crate) fn is_null(&self, slot: Slot, column: ColumnId) -> bool {
        self.columns[column as usize].is_null(slot)
    }

    /// Sets an attribute of a live element to a value of the column's type.
    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, column: ColumnId, value: Datum) {
        let is_key = self.layout.columns[column as usize].is_indexed;
        if is_key {
            self.index_keys(slot, Some(column), false);
        }
        self.columns[column as usize].set(slot, value);
        if is_key {
            self.index_keys(slot, Some(column), true);
        }
    }

    fn index_keys(&mut self, slot: Slot, only: Option<ColumnId>, present: bool) {
        for &index in &self.layout.info(self.kind(slot)).indexes {
            let column = self.layout.indexes[index as usize].column;
            if only.is_none_or(|only| only == column) && !self.is_null(slot, column) {
                let value = self.get(slot, column);
                self.ordered[index as usize].set(value, slot, present);
            }
        }
        for &key in &self.layout.info(self.kind(slot)).keys {
            let id = self.layout.keys[key as usize].column;
            let (column, value_type) = (
                &self.columns[id as usize],
                &self.layout.columns[id as usize].value_type,
            );
            let hash_of = |slot: Slot| column.get(slot, value_type).digest();
            match present {
                _ if only.is_some_and(|only| only != id) || column.is_null(slot) => {}
                true => self.by_key[key as usize].insert(slot, hash_of),
                false => self.by_key[key as usize].remove(slot, hash_of(slot)),
            }
        }
    }

    /// The live elements that have this key. Only inside one `SET` can there be several.
    #[inline]
    pub(crate) fn with_key<'a>(
        &'a self,
        key: KeyId,
        value: &'a Datum,
    ) -> impl Iterator<Item = Slot> + 'a {
        let column = self.layout.keys[key as usize].column;
        let candidates = self.by_key[key as usize].candidates(value.digest());
        candidates.filter(move |&slot| self.get(slot, column).equals(value) == Some(true))
    }

    /// The applications that have edges to this element.
    pub(crate) fn referrers(&self, slot: Slot) -> impl Iterator<Item = HomeId> + '_ {
        self.referrers
            .iter()
            .enumerate()
            .filter(move |(_, it)| it.at(slot))
            .map(|(home, _)| HomeId::from_index(home))
    }

    /// The elements to which an application refers.
    pub(crate) fn referred(&self, home: HomeId) -> impl Iterator<Item = Slot> + '_ {
        let marks = &self.referrers[home.index()];
        let pages = (0..self.end)
            .step_by(PAGE as usize)
            .filter(|&first| marks.page(first).is_some());
        pages
            .flat_map(|first| first..first + PAGE)
            .filter(|&slot| marks.at(slot) && self.is_stored(slot))
    }

    pub(crate) fn is_referred_by(&self, slot: Slot, home: HomeId) -> bool {
        self.referrers[home.index()].at(slot)
    }

    pub(crate) fn set_referrer(&mut self, slot: Slot, home: HomeId, refers: bool) {
        *self.referrers[home.index()].entry(slot) = refers;
    }

    /// The edges of all kinds that end at an element, each with the side at which it does.
    pub(crate) fn incident(&self, slot: Slot) -> impl Iterator<Item = (Slot, Side)> + '_ {
        let lanes = self.layout.info(self.kind(slot)).lanes.iter();
        lanes.flat_map(move |&lane| self.edges.of(slot, lane).map(move |edge| (edge, lane.side)))
    }

    /// Whether the parents above a containment edge never end. `rooted` gathers the elements above
    /// which they do.
    pub(crate) fn lies_in_a_cycle(
        &self,
        edge: Slot,
        rooted: &mut BTreeSet<Slot>,
        mut read: impl FnMut(Slot, Lane),
    ) -> bool {
        let (mut next, mut passed) = (Some(self.edges.ends(edge)[0]), BTreeSet::new());
        while let Some(slot) = next.filter(|slot| !rooted.contains(slot)) {
            if !passed.insert(slot) {
                return true;
            }
            let lanes = self
                .layout
                .lanes_to_parent(self.kind(slot))
                .inspect(|&lane| read(slot, lane));
            next = lanes
                .flat_map(|lane| self.edges.of(slot, lane))
                .next()
                .map(|edge| self.edges.ends(edge)[0]);
        }
        rooted.extend(passed);
        false
    }

    /// An element's id, for those peers that may see it.
    pub(crate) fn mention(&self, slot: Slot) -> Part {
        let id = self.element_id(slot).to_string();
        match self.layout.type_of(self.kind(slot)) {
            Some(type_id) => Part::Element(type_id, id),
            None => Part::Reference(self.home(slot), id),
        }
    }

    /// The name of an element's attribute, for those peers that may read it.
    pub(crate) fn mention_attribute(&self, slot: Slot, column: ColumnId) -> Part {
        let name = self.layout.columns[column as usize].name.clone();
        self.layout
            .type_of(self.kind(slot))
            .map_or(Part::Words("?"), |id| Part::Attribute(id, name))
    }

    /// Its value, likewise.
    pub(crate) fn mention_value(&self, slot: Slot, column: ColumnId) -> Part {
        let Part::Attribute(id, name) = self.mention_attribute(slot, column) else {
            return Part::Words("?");
        };
        Part::Values {
            attributes: [(id, name)].into(),
            text: self.get(slot, column).quoted(),
        }
    }

    /// Names an element in a message: `Book 7`, `Order Shop:03fa2c:17` or `Publisher:0b1c2d:4`.
    pub(crate) fn describe(&self, slot: Slot) -> String {
        let info = self.layout.info(self.kind(slot));
        let key = info
            .keys
            .first()
            .map(|&key| self.get(slot, self.layout.keys[key as usize].column));
        match key.filter(|key| !key.is_null()) {
            Some(key) => format!("{} {}", info.name, key.quoted()),
            None if info.home == HomeId::LOCAL => {
                format!("{} {}", info.name, self.element_id(slot))
            }
            None => self.element_id(slot).to_string(),
        }
    }
}
