//! Moves stored data under a changed specification, by the names of types and attributes.
//!
//! It copies the old graph into a new one, and leaves the old one as it is. Whatever has no place
//! in the new types, or breaks their rules, is an *objection*. All objections are counted and
//! reported together, and one is enough to refuse the start. Data is lost only where the operator
//! has named it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pleach_schema::{Form, HomeId, TypeInfo};

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::Counters;
use crate::error::{Result, refuse};
use crate::store::{ColumnId, Graph, Ident, KeyInfo, Kind, KindInfo, Lane, Layout, Paged, Side};

/// The former name of a type, or of one of its attributes.
pub(crate) struct Rename<'a> {
    pub(crate) type_name: &'a str,
    pub(crate) attribute: Option<&'a str>,
    pub(crate) former: &'a str,
}

/// What a new specification, and its operator, say about the old data.
#[derive(Clone, Copy)]
pub(crate) struct Upgrade<'a> {
    pub(crate) renames: &'a [Rename<'a>],
    /// Types, and attributes as `Type.attribute`, of which whatever no longer fits may be lost.
    pub(crate) drops: &'a [String],
}

impl Upgrade<'_> {
    /// What a type is called now.
    fn type_name<'n>(&'n self, former: &'n str) -> &'n str {
        for rename in self.renames {
            if rename.attribute.is_none() && rename.former == former {
                return rename.type_name;
            }
        }
        former
    }

    /// The kind that the elements of an old kind become, if there is one.
    fn successor(&self, old: &KindInfo, layout: &Layout) -> Option<Kind> {
        let catalog = &layout.catalog;
        let kind = if old.home == HomeId::LOCAL {
            let id = catalog.find(HomeId::LOCAL, self.type_name(&old.name))?;
            if catalog.info(id).is_abstract {
                return None;
            }
            layout.kind(id)
        } else {
            layout.reference_kind(catalog.home(&old.name)?)
        };
        (layout.info(kind).is_edge == old.is_edge).then_some(kind)
    }

    /// The column that takes the values of an old attribute, for elements of a new kind.
    fn column(&self, former: &str, kind: Kind, layout: &Layout) -> Option<ColumnId> {
        if let Some(field) = layout.field(kind, former) {
            return Some(field.column);
        }
        let name = self.renames.iter().find_map(|rename| {
            let applies = rename.former == former
                && lineage(layout, kind).any(|owner| owner == rename.type_name);
            if applies { rename.attribute } else { None }
        })?;
        Some(layout.field(kind, name)?.column)
    }
}

/// The names of a kind's type and of its supertypes.
fn lineage(layout: &Layout, kind: Kind) -> impl Iterator<Item = &str> {
    let catalog = &layout.catalog;
    let own = layout.type_of(kind).into_iter();
    own.flat_map(|id| catalog.info(id).supertypes.iter())
        .map(|id| &*catalog.info(id).name)
}

fn column_name(layout: &Layout, column: ColumnId) -> &str {
    &layout.columns[column as usize].name
}

/// An end of an old edge kind that allows fewer types of a peer than it did.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NarrowedEnd {
    kind: Kind,
    side: usize,
    peer: HomeId,
}

/// A reference does not say which type its element has, so no edge to that peer at such an end can
/// be shown to fit.
fn narrowed_ends(old: &Layout, new: &Layout, successors: &[Option<Kind>]) -> BTreeSet<NarrowedEnd> {
    let same_type_now = |info: &TypeInfo| {
        let home = new.catalog.home(old.catalog.home_name(info.home))?;
        new.catalog.find(home, &info.name)
    };
    let mut found = BTreeSet::new();
    for (kind, successor) in (0..).zip(successors) {
        let Some(old_type) = old.type_of(kind) else {
            continue;
        };
        let Some(new_type) = successor.and_then(|kind| new.type_of(kind)) else {
            continue;
        };
        let ends = old
            .catalog
            .info(old_type)
            .ends
            .iter()
            .zip(&new.catalog.info(new_type).ends);
        for (side, (old_end, new_end)) in ends.enumerate() {
            for id in old_end.types.iter() {
                let info = old.catalog.info(id);
                if info.home != HomeId::LOCAL
                    && same_type_now(info).is_some_and(|id| !new_end.types.contains(id))
                {
                    found.insert(NarrowedEnd {
                        kind,
                        side,
                        peer: info.home,
                    });
                }
            }
        }
    }
    found
}

pub(super) struct Migrated {
    pub(super) graph: Graph,
    pub(super) counters: Counters,
    /// Something has been lost, with the operator's consent.
    pub(super) has_dropped: bool,
}

pub(super) fn migrate(
    old: &Graph,
    counters: &Counters,
    layout: Arc<Layout>,
    upgrade: Upgrade,
) -> Result<Migrated> {
    let mut migration = Migration::new(old, layout.clone(), upgrade);
    migration.find_misfits();
    for kind in stored_kinds(old) {
        migration.move_elements(kind)?;
    }
    for edge in stored_edges(old) {
        migration.attach(edge);
    }
    // With elements missing, the rules would only repeat what has been objected to.
    if migration.objections.is_empty() {
        for kind in 1..layout.kinds.len() as Kind {
            migration.check_rules(kind);
        }
    }

    if !migration.objections.is_empty() {
        let mut lines = String::new();
        for (objection, count) in &migration.objections {
            lines += &format!("\n  {objection}: {count}");
        }
        refuse!(
            Specification,
            "the specification no longer fits the stored data, which is unchanged. \
             Elements affected:{lines}"
        );
    }

    let highest_keys = layout
        .keys
        .iter()
        .map(|key| migration.highest_key(key, counters).into());
    let counters = Counters {
        next_number: counters.next_number.load(Relaxed).into(),
        highest_keys: highest_keys.collect(),
    };
    Ok(Migrated {
        graph: migration.new,
        counters,
        has_dropped: migration.has_dropped,
    })
}

fn stored_kinds(graph: &Graph) -> impl Iterator<Item = Kind> {
    let kinds = 1..graph.layout.kinds.len() as Kind;
    kinds.filter(|&kind| graph.layout.info(kind).form != Form::Meta)
}

fn stored_edges(graph: &Graph) -> impl Iterator<Item = Slot> {
    stored_kinds(graph)
        .filter(|&kind| graph.layout.info(kind).is_edge)
        .flat_map(|kind| graph.members(kind))
}

struct Migration<'a> {
    old: &'a Graph,
    upgrade: Upgrade<'a>,
    /// For each old kind, the new one.
    successors: Vec<Option<Kind>>,
    narrowed_ends: BTreeSet<NarrowedEnd>,
    /// The old edges whose ends are lost, or no longer allowed.
    misfits: BTreeSet<Slot>,
    new: Graph,
    /// For each old slot, the new one.
    slots: Paged<Slot>,
    /// New elements that are known to lie in no cycle of containment.
    rooted: BTreeSet<Slot>,
    has_dropped: bool,
    /// What stands in the way, and for how many elements.
    objections: BTreeMap<String, u64>,
}

impl<'a> Migration<'a> {
    fn new(old: &'a Graph, layout: Arc<Layout>, upgrade: Upgrade<'a>) -> Self {
        let kinds = old.layout.kinds.iter();
        let successors: Vec<_> = kinds.map(|info| upgrade.successor(info, &layout)).collect();
        Self {
            old,
            upgrade,
            narrowed_ends: narrowed_ends(&old.layout, &layout, &successors),
            successors,
            misfits: BTreeSet::new(),
            new: Graph::new(layout),
            slots: Paged::default(),
            rooted: BTreeSet::new(),
            has_dropped: false,
            objections: BTreeMap::new(),
        }
    }

    fn object(&mut self, objection: String) {
        *self.objections.entry(objection).or_default() += 1;
    }

    /// An element of an old kind, or one of its values, is lost if the operator has consented, and
    /// objected to otherwise. `why` is given its name.
    fn lose(&mut self, kind: Kind, attribute: Option<&str>, why: impl FnOnce(&str) -> String) {
        let full_name = |owner: &str| match attribute {
            Some(attribute) => format!("{owner}.{attribute}"),
            None => owner.to_owned(),
        };
        let is_dropped = |owner: &str| self.upgrade.drops.contains(&full_name(owner));
        let has_consent = lineage(&self.old.layout, kind)
            .any(|former| is_dropped(former) || is_dropped(self.upgrade.type_name(former)));
        if has_consent {
            self.has_dropped = true;
        } else {
            let name = full_name(&self.old.layout.info(kind).name);
            self.object(format!("{} (`--drop {name}` gives them up)", why(&name)));
        }
    }

    fn successor_of(&self, old_slot: Slot) -> Option<Kind> {
        self.successors[usize::from(self.old.kind(old_slot))]
    }

    /// An edge may end at an edge, which may be a misfit itself. So it looks until it finds no
    /// more.
    fn find_misfits(&mut self) {
        loop {
            let known = self.misfits.len();
            for edge in stored_edges(self.old) {
                // An edge whose type is gone is no misfit, since it is objected to anyway.
                if let Some(kind) = self.successor_of(edge)
                    && !Side::BOTH
                        .into_iter()
                        .all(|side| self.end_fits(edge, Lane { kind, side }))
                {
                    self.misfits.insert(edge);
                }
            }
            if self.misfits.len() == known {
                return;
            }
        }
    }

    /// Whether the element at one end of an old edge can still have it, in this new lane.
    fn end_fits(&self, edge: Slot, lane: Lane) -> bool {
        let side = lane.side as usize;
        let end = self.old.edges.ends(edge)[side];
        let this_end = NarrowedEnd {
            kind: self.old.kind(edge),
            side,
            peer: self.old.home(end),
        };
        if self.misfits.contains(&end) || self.narrowed_ends.contains(&this_end) {
            return false;
        }
        self.successor_of(end)
            .is_some_and(|kind| self.new.layout.info(kind).lanes.contains(&lane))
    }

    fn move_elements(&mut self, old_kind: Kind) -> Result<()> {
        let old = self.old;
        let old_info = old.layout.info(old_kind);
        let Some(kind) = self.successors[usize::from(old_kind)] else {
            // References to an application that is gone need no objection: their edges get one.
            if old_info.home == HomeId::LOCAL {
                for _ in old.members(old_kind) {
                    self.lose(old_kind, None, |name| {
                        format!("the type `{name}` is gone, abstract or of another sort")
                    });
                }
            }
            return Ok(());
        };

        let layout = self.new.layout.clone();
        let mut columns = Vec::new();
        for field in &old_info.fields {
            let former = column_name(&old.layout, field.column);
            columns.push(self.upgrade.column(former, kind, &layout));
        }

        for slot in old.members(old_kind) {
            if self.misfits.contains(&slot) {
                self.lose(old_kind, None, |name| {
                    format!("`{name}` edges have ends that are gone, or may no longer be allowed")
                });
                continue;
            }
            let number = old.ident(slot).number;
            let moved = if layout.is_reference(kind) {
                self.new.create_reference(Ident {
                    home: layout.info(kind).home,
                    number,
                })?
            } else {
                self.new.create(kind, number)?
            };
            self.new.set_loose(moved, false);
            self.new.publish(moved);
            *self.slots.entry(slot) = moved;
            self.move_values(slot, moved, &columns);
            for referrer in old.referrers(slot) {
                if let Some(home) = layout.catalog.home(old.layout.catalog.home_name(referrer)) {
                    self.new.set_referrer(moved, home, true);
                }
            }
        }
        Ok(())
    }

    /// `columns` has the new column of each old field.
    fn move_values(&mut self, slot: Slot, moved: Slot, columns: &[Option<ColumnId>]) {
        let old = self.old;
        let layout = self.new.layout.clone();

        let mut values = Vec::new();
        for (field, &column) in old.layout.info(old.kind(slot)).fields.iter().zip(columns) {
            if !old.is_null(slot, field.column) {
                let name = column_name(&old.layout, field.column);
                values.push((name, old.get(slot, field.column), column));
            }
        }
        // A value under its own name goes before one that is renamed to that.
        values.sort_by_key(|&(name, _, column)| {
            column.is_some_and(|column| column_name(&layout, column) != name)
        });
        for (name, value, column) in values {
            if let Err(problem) = self.move_value(value, moved, column) {
                self.lose(old.kind(slot), Some(name), |name| {
                    format!("`{name}` {problem}")
                });
            }
        }

        // An optional attribute that was null stays so, even if it now has a default.
        for field in &layout.info(self.new.kind(moved)).fields {
            let is_new = !columns.contains(&Some(field.column));
            if (field.required || is_new) && self.new.is_null(moved, field.column) {
                self.new.set(moved, field.column, field.default.clone());
            }
        }
    }

    /// The error says what is wrong with the attribute.
    fn move_value(
        &mut self,
        value: Datum,
        moved: Slot,
        column: Option<ColumnId>,
    ) -> Result<(), String> {
        let Some(column) = column else {
            return Err("is gone, and has values".into());
        };
        let info = &self.new.layout.columns[column as usize];
        if !self.new.is_null(moved, column) {
            if self.new.get(moved, column).equals(&value) == Some(true) {
                return Ok(());
            }
            return Err(format!(
                "is renamed to `{}`, which has other values",
                info.name
            ));
        }

        // A number may change its type, and not its value. NaN is unequal even to itself.
        let is_same = |converted: &Datum| {
            !value.is_number()
                || converted.equals(&value) != Some(false)
                || converted.is_identical(&value)
        };
        match value.clone().conform(&info.value_type) {
            Ok(converted) if is_same(&converted) => {
                self.new.set(moved, column, converted);
                Ok(())
            }
            _ => Err(format!("has values that are no {}", info.value_type)),
        }
    }

    fn attach(&mut self, edge: Slot) {
        let moved = self.slots.at(edge);
        if moved != NO_SLOT {
            let ends = self.old.edges.ends(edge).map(|end| self.slots.at(end));
            self.new.edges.attach(moved, self.new.kind(moved), ends);
        }
    }

    /// Objects to each new element of a kind that breaks a rule of the schema.
    fn check_rules(&mut self, kind: Kind) {
        let graph = self.new.clone();
        let layout = &graph.layout;
        let info = layout.info(kind);
        let attribute = |column| format!("`{}.{}`", info.name, column_name(layout, column));

        for slot in graph.members(kind) {
            for field in &info.fields {
                if field.required && graph.is_null(slot, field.column) {
                    let name = attribute(field.column);
                    self.object(format!(
                        "{name} is required, has no default, and has no value"
                    ));
                }
            }
            for &key in &info.keys {
                let column = layout.keys[key as usize].column;
                if graph
                    .with_key(key, &graph.get(slot, column))
                    .nth(1)
                    .is_some()
                {
                    self.object(format!("{} is a key, and is repeated", attribute(column)));
                }
            }
            for &id in &info.indexes {
                let index = &layout.indexes[id as usize];
                if index.is_unique
                    && graph.ordered[id as usize].repeats(&graph.get(slot, index.column))
                {
                    self.object(format!(
                        "{} is unique, and is repeated",
                        attribute(index.column)
                    ));
                }
            }
            if info.form == Form::Containment
                && graph.lies_in_a_cycle(slot, &mut self.rooted, |_, _| {})
            {
                self.object(format!(
                    "`{}` is a containment, and forms a cycle",
                    info.name
                ));
            }
            for bound in &info.bounds {
                let degrees = bound
                    .lanes
                    .iter()
                    .map(|&lane| graph.edges.degree(slot, lane));
                let cardinality = bound.cardinality;
                if !cardinality.allows(degrees.map(u64::from).sum()) {
                    let edge = &layout.catalog.info(bound.edge).name;
                    self.object(format!(
                        "the cardinality {cardinality} of `{edge}` does not hold"
                    ));
                }
            }
        }
    }

    /// An automatic key goes on above all that it has handed out, and above all that it now holds.
    fn highest_key(&self, key: &KeyInfo, old_counters: &Counters) -> i64 {
        if !key.auto {
            return 0;
        }
        let layout = &self.new.layout;
        let owner = layout.catalog.info(key.declared_by);
        let old_layout = &self.old.layout;
        let old_key = old_layout.keys.iter().position(|old_key| {
            let former = &old_layout.catalog.info(old_key.declared_by).name;
            self.upgrade.type_name(former) == owner.name
        });

        let mut highest = old_key.map_or(0, |id| old_counters.highest_keys[id].load(Relaxed));
        for kind in layout.kinds_of(&owner.subtypes) {
            for slot in self.new.members(kind) {
                if let Datum::Int(value) = self.new.get(slot, key.column) {
                    highest = highest.max(value);
                }
            }
        }
        highest
    }
}
