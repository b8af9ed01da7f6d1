//! Moves stored data under a changed specification, by the names of types and attributes, unless
//! that loses any.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use pleach_schema::{Form, HomeId, TypeInfo};

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::Counters;
use crate::error::{Result, refuse};
use crate::store::{ColumnId, Field, Graph, Ident, Kind, KindInfo, Lane, Layout, Paged, Side};

/// What a new specification, and its operator, say about the old data.
#[derive(Clone, Copy)]
pub(crate) struct Upgrade<'a> {
    /// Each type, perhaps an attribute of it, and the former name.
    pub(crate) renames: &'a [(&'a str, Option<&'a str>, &'a str)],
    /// Types, and attributes as `Type.attribute`, of which whatever no longer fits may be lost.
    pub(crate) drops: &'a [String],
}

impl Upgrade<'_> {
    fn type_name<'n>(&'n self, former: &'n str) -> &'n str {
        self.renames
            .iter()
            .find(|it| it.1.is_none() && it.2 == former)
            .map_or(former, |it| it.0)
    }
}

/// The names of a kind's type and of its supertypes.
fn lineage(layout: &Layout, kind: Kind) -> impl Iterator<Item = &str> {
    let above = layout
        .type_of(kind)
        .into_iter()
        .flat_map(|id| layout.catalog.info(id).supertypes.iter());
    above.map(|id| &*layout.catalog.info(id).name)
}

/// A reference does not say which type its element has, so an end that loses a type of a peer
/// cannot be checked.
fn narrowed_ends(
    old: &Layout,
    new: &Layout,
    successors: &[Option<Kind>],
) -> BTreeSet<(Kind, usize, HomeId)> {
    let mut found = BTreeSet::new();
    let types = (0..)
        .zip(successors)
        .filter_map(|(kind, next)| Some((kind, old.type_of(kind)?, new.type_of((*next)?)?)));
    for (kind, before, now) in types {
        for (side, (before, now)) in old
            .catalog
            .info(before)
            .ends
            .iter()
            .zip(&new.catalog.info(now).ends)
            .enumerate()
        {
            let is_ruled_out = |info: &&TypeInfo| {
                let same = new
                    .catalog
                    .home(old.catalog.home_name(info.home))
                    .and_then(|home| new.catalog.find(home, &info.name));
                info.home != HomeId::LOCAL && same.is_some_and(|id| !now.types.contains(id))
            };
            found.extend(
                before
                    .types
                    .iter()
                    .map(|id| old.catalog.info(id))
                    .filter(is_ruled_out)
                    .map(|info| (kind, side, info.home)),
            );
        }
    }
    found
}

struct Migration<'a> {
    old: &'a Graph,
    upgrade: Upgrade<'a>,
    /// For each old kind, the new one.
    successors: Vec<Option<Kind>>,
    /// The edges whose ends are lost, or no longer allowed.
    misfits: BTreeSet<Slot>,
    /// Old edge kinds, each with a side and a home of which it allows fewer types there now.
    doubtful: BTreeSet<(Kind, usize, HomeId)>,
    has_lost: bool,
    new: Graph,
    slots: Paged<Slot>,
    rooted: BTreeSet<Slot>,
    /// What stands in the way, and for how many elements.
    objections: BTreeMap<String, u64>,
}

/// Also returns whether anything has been dropped.
pub(in crate::txn) fn migrate(
    old: &Graph,
    counters: &Counters,
    layout: Arc<Layout>,
    upgrade: Upgrade,
) -> Result<(Arc<Graph>, Arc<Counters>, bool)> {
    let successor = |info: &KindInfo| {
        let catalog = &layout.catalog;
        let found = match info.home {
            HomeId::LOCAL => catalog
                .find(HomeId::LOCAL, upgrade.type_name(&info.name))
                .filter(|&id| !catalog.info(id).is_abstract)
                .map(|id| layout.kind(id)),
            _ => catalog
                .home(&info.name)
                .map(|home| layout.reference_kind(home)),
        };
        found.filter(|&kind| layout.info(kind).is_edge == info.is_edge)
    };
    let (misfits, has_lost, slots, rooted, objections) = Default::default();
    let (new, successors): (_, Vec<_>) = (
        Graph::new(layout.clone()),
        old.layout.kinds.iter().map(successor).collect(),
    );
    let doubtful = narrowed_ends(&old.layout, &layout, &successors);
    let mut migration = Migration {
        old,
        upgrade,
        successors,
        misfits,
        doubtful,
        has_lost,
        new,
        slots,
        rooted,
        objections,
    };
    let kinds = || {
        (1..old.layout.kinds.len() as Kind).filter(|&kind| old.layout.info(kind).form != Form::Meta)
    };
    let edges = || {
        kinds()
            .filter(|&kind| old.layout.info(kind).is_edge)
            .flat_map(|kind| old.members(kind))
    };
    // An edge may end at an edge, which may be a misfit itself.
    while edges()
        .filter(|&edge| !migration.fits(edge) && migration.misfits.insert(edge))
        .count()
        > 0
    {}
    kinds().try_for_each(|kind| migration.elements(kind))?;
    edges().for_each(|edge| migration.attach(edge));
    if migration.objections.is_empty() {
        (1..layout.kinds.len() as Kind).for_each(|kind| migration.check(kind));
    }
    if !migration.objections.is_empty() {
        let lines: String = migration
            .objections
            .iter()
            .map(|(what, count)| format!("\n  {what}: {count}"))
            .collect();
        refuse!(
            Specification,
            "the specification no longer fits the stored data, which is unchanged. Elements affected:{lines}"
        );
    }
    let highest = |key: usize| {
        let named = |layout: &Layout, key: usize| {
            layout
                .catalog
                .info(layout.keys[key].declared_by)
                .name
                .clone()
        };
        let before = (0..old.layout.keys.len())
            .find(|&known| upgrade.type_name(&named(&old.layout, known)) == named(&layout, key));
        let members = layout
            .kinds_of(&layout.catalog.info(layout.keys[key].declared_by).subtypes)
            .into_iter()
            .flat_map(|kind| migration.new.members(kind));
        let values = members.filter_map(|slot| {
            if let Datum::Int(value) = migration.new.get(slot, layout.keys[key].column) {
                Some(value)
            } else {
                None
            }
        });
        AtomicI64::new(if layout.keys[key].auto {
            values.fold(
                before.map_or(0, |it| counters.highest_keys[it].load(Relaxed)),
                i64::max,
            )
        } else {
            0
        })
    };
    let counters = Counters {
        next_number: AtomicU64::new(counters.next_number.load(Relaxed)),
        highest_keys: (0..layout.keys.len()).map(highest).collect(),
    };
    Ok((
        Arc::new(migration.new),
        Arc::new(counters),
        migration.has_lost,
    ))
}

impl Migration<'_> {
    fn object(&mut self, objection: impl FnOnce() -> String) {
        *self.objections.entry(objection()).or_default() += 1;
    }

    /// Something of an old kind is lost if the operator has consented, and stands in the way
    /// otherwise.
    fn lose(&mut self, kind: Kind, attribute: Option<&str>, why: impl FnOnce(&str) -> String) {
        let named = |owner: &str| {
            attribute.map_or(owner.to_owned(), |attribute| format!("{owner}.{attribute}"))
        };
        let is_dropped = |name: &str| self.upgrade.drops.contains(&named(name));
        if lineage(&self.old.layout, kind)
            .any(|former| is_dropped(former) || is_dropped(self.upgrade.type_name(former)))
        {
            self.has_lost = true;
        } else {
            let name = named(&self.old.layout.info(kind).name);
            self.object(|| format!("{} (`--drop {name}` gives them up)", why(&name)));
        }
    }

    /// An edge whose type is gone is no misfit, since it is objected to anyway.
    fn fits(&self, edge: Slot) -> bool {
        let successor = |slot: Slot| self.successors[usize::from(self.old.kind(slot))];
        let fits = |kind: Kind, side: Side| {
            let end = self.old.edges.ends(edge)[side as usize];
            let is_doubtful =
                self.doubtful
                    .contains(&(self.old.kind(edge), side as usize, self.old.home(end)));
            let holder = successor(end).filter(|_| !self.misfits.contains(&end) && !is_doubtful);
            holder.is_some_and(|holder| {
                self.new
                    .layout
                    .info(holder)
                    .lanes
                    .contains(&Lane { kind, side })
            })
        };
        successor(edge).is_none_or(|kind| Side::BOTH.into_iter().all(|side| fits(kind, side)))
    }

    fn elements(&mut self, kind: Kind) -> Result<()> {
        let (old, layout) = (self.old, self.new.layout.clone());
        let (info, catalog, successor) = (
            old.layout.info(kind),
            &layout.catalog,
            self.successors[usize::from(kind)],
        );
        let renamed = |field: &Field| {
            let (name, kind) = (&*old.layout.columns[field.column as usize].name, successor?);
            let applies = |it: &&(&str, _, &str)| {
                it.2 == name && lineage(&layout, kind).any(|owner| owner == it.0)
            };
            let new_name = self
                .upgrade
                .renames
                .iter()
                .filter(applies)
                .find_map(|it| it.1);
            layout
                .field(kind, name)
                .or_else(|| layout.field(kind, new_name?))
                .map(|field| field.column)
        };
        let columns: Vec<Option<ColumnId>> = info.fields.iter().map(renamed).collect();
        for slot in old.members(kind) {
            let number = old.ident(slot).number;
            let moved = match successor {
                Some(kind) if layout.is_reference(kind) => self.new.create_reference(Ident {
                    home: layout.info(kind).home,
                    number,
                })?,
                Some(kind) if !self.misfits.contains(&slot) => self.new.create(kind, number)?,
                Some(_) => {
                    self.lose(kind, None, |name| {
                        format!(
                            "`{name}` edges have ends that are gone, or may no longer be allowed"
                        )
                    });
                    continue;
                }
                // The edges to an application that is gone are objected to on their own.
                None if info.home != HomeId::LOCAL => continue,
                None => {
                    self.lose(kind, None, |name| {
                        format!("the type `{name}` is gone, abstract or of another sort")
                    });
                    continue;
                }
            };
            self.new.set_loose(moved, false);
            self.new.publish(moved);
            *self.slots.entry(slot) = moved;
            self.attributes(slot, moved, &columns);
            let referrers = old
                .referrers(slot)
                .filter_map(|home| catalog.home(old.layout.catalog.home_name(home)));
            referrers.for_each(|home| self.new.set_referrer(moved, home, true));
        }
        Ok(())
    }

    /// `columns` has the new column of each old field.
    fn attributes(&mut self, slot: Slot, moved: Slot, columns: &[Option<ColumnId>]) {
        let (old, layout, kind) = (self.old, self.new.layout.clone(), self.old.kind(slot));
        let name_of = |field: &Field| &*old.layout.columns[field.column as usize].name;
        let mut filled: Vec<_> = old
            .layout
            .info(kind)
            .fields
            .iter()
            .zip(columns)
            .filter(|it| !old.is_null(slot, it.0.column))
            .collect();
        // A value under its own name goes before one that is renamed to that.
        filled.sort_by_key(|(field, column)| {
            column.is_some_and(|it| *layout.columns[it as usize].name != *name_of(field))
        });
        for (field, column) in filled {
            let name = Some(name_of(field));
            let Some(column) = *column else {
                self.lose(kind, name, |name| {
                    format!("`{name}` is gone, and has values")
                });
                continue;
            };
            let (value, wanted) = (
                old.get(slot, field.column),
                &layout.columns[column as usize].value_type,
            );
            if !self.new.is_null(moved, column) {
                if self.new.get(moved, column).equals(&value) != Some(true) {
                    let taken = &layout.columns[column as usize].name;
                    self.lose(kind, name, |name| {
                        format!("`{name}` is renamed to `{taken}`, which has other values")
                    });
                }
                continue;
            }
            match value.clone().conform(wanted) {
                Ok(converted)
                    if !value.is_number()
                        || converted.equals(&value) != Some(false)
                        || converted.is_identical(&value) =>
                {
                    self.new.set(moved, column, converted)
                }
                _ => self.lose(kind, name, |name| {
                    format!("`{name}` has values that are no {wanted}")
                }),
            }
        }
        for field in &layout.info(self.new.kind(moved)).fields {
            if (field.required || !columns.contains(&Some(field.column)))
                && self.new.is_null(moved, field.column)
            {
                self.new.set(moved, field.column, field.default.clone());
            }
        }
    }

    fn attach(&mut self, edge: Slot) {
        let moved = self.slots.at(edge);
        if moved != NO_SLOT {
            self.new.edges.attach(
                moved,
                self.new.kind(moved),
                self.old.edges.ends(edge).map(|end| self.slots.at(end)),
            );
        }
    }

    fn check(&mut self, kind: Kind) {
        let graph = self.new.clone();
        let (layout, info) = (&graph.layout, graph.layout.info(kind));
        let column_name = |column: u32| &layout.columns[column as usize].name;
        for slot in graph.members(kind) {
            for field in info
                .fields
                .iter()
                .filter(|field| field.required && graph.is_null(slot, field.column))
            {
                self.object(|| {
                    format!(
                        "`{}.{}` is required, has no default, and has no value",
                        info.name,
                        column_name(field.column)
                    )
                });
            }
            for (key, column) in info
                .keys
                .iter()
                .map(|&key| (key, layout.keys[key as usize].column))
            {
                if graph
                    .with_key(key, &graph.get(slot, column))
                    .nth(1)
                    .is_some()
                {
                    self.object(|| {
                        format!(
                            "`{}.{}` is a key, and is repeated",
                            info.name,
                            column_name(column)
                        )
                    });
                }
            }
            for &index in info
                .indexes
                .iter()
                .filter(|&&index| layout.indexes[index as usize].is_unique)
            {
                let column = layout.indexes[index as usize].column;
                if graph.ordered[index as usize].repeats(&graph.get(slot, column)) {
                    self.object(|| {
                        format!(
                            "`{}.{}` is unique, and is repeated",
                            info.name,
                            column_name(column)
                        )
                    });
                }
            }
            if info.form == Form::Containment
                && graph.lies_in_a_cycle(slot, &mut self.rooted, |_, _| {})
            {
                self.object(|| format!("`{}` is a containment, and forms a cycle", info.name));
            }
            for bound in &info.bounds {
                if !bound.cardinality.allows(
                    bound
                        .lanes
                        .iter()
                        .map(|&lane| u64::from(graph.edges.degree(slot, lane)))
                        .sum(),
                ) {
                    self.object(|| {
                        format!(
                            "the cardinality {} of `{}` does not hold",
                            bound.cardinality,
                            layout.catalog.info(bound.edge).name
                        )
                    });
                }
            }
        }
    }
}
