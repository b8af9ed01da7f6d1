//! Moves stored data under a changed specification, by the names of types and attributes, unless that loses any.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use pleach_schema::{Form, HomeId};

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::Counters;
use crate::error::{Result, refuse};
use crate::store::{Graph, Ident, Kind, Layout, Paged, Side};

struct Migration<'a> {
    old: &'a Graph,
    new: Graph,
    slots: Paged<Slot>,
    rooted: BTreeSet<Slot>,
    /// What stands in the way, and for how many elements.
    objections: BTreeMap<String, u64>,
}

pub(super) fn migrate(
    old: &Graph,
    counters: &Counters,
    layout: Arc<Layout>,
) -> Result<(Arc<Graph>, Arc<Counters>)> {
    let mut migration = Migration {
        old,
        new: Graph::new(layout.clone()),
        slots: Paged::default(),
        rooted: BTreeSet::new(),
        objections: BTreeMap::new(),
    };
    let kinds = || (1..old.layout.kinds.len() as Kind).filter(|&kind| old.layout.info(kind).form != Form::Meta);
    kinds().try_for_each(|kind| migration.elements(kind))?;
    kinds().filter(|&kind| old.layout.info(kind).is_edge).for_each(|kind| migration.ends(kind));
    if migration.objections.is_empty() {
        (1..layout.kinds.len() as Kind).for_each(|kind| migration.check(kind));
    }
    if !migration.objections.is_empty() {
        let lines: String =
            migration.objections.iter().map(|(what, count)| format!("\n  {what}: {count}")).collect();
        refuse!(
            Specification,
            "the specification no longer fits the stored data, which is unchanged. Elements affected:{lines}"
        );
    }
    let highest = |key: usize| {
        let named = |layout: &Layout, key: usize| layout.catalog.info(layout.keys[key].declared_by).name.clone();
        let before = (0..old.layout.keys.len()).find(|&known| named(&old.layout, known) == named(&layout, key));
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
            values.fold(before.map_or(0, |it| counters.highest_keys[it].load(Relaxed)), i64::max)
        } else {
            0
        })
    };
    let counters = Counters {
        next_number: AtomicU64::new(counters.next_number.load(Relaxed)),
        highest_keys: (0..layout.keys.len()).map(highest).collect(),
    };
    Ok((Arc::new(migration.new), Arc::new(counters)))
}

impl Migration<'_> {
    fn object(&mut self, objection: impl FnOnce() -> String) {
        *self.objections.entry(objection()).or_default() += 1;
    }

    fn elements(&mut self, kind: Kind) -> Result<()> {
        let (old, layout) = (self.old, self.new.layout.clone());
        let (info, catalog) = (old.layout.info(kind), &layout.catalog);
        let successor = match info.home {
            HomeId::LOCAL => catalog
                .find(HomeId::LOCAL, &info.name)
                .filter(|&id| !catalog.info(id).is_abstract)
                .map(|id| layout.kind(id)),
            _ => catalog.home(&info.name).map(|home| layout.reference_kind(home)),
        };
        for slot in old.members(kind) {
            let number = old.ident(slot).number;
            let moved = match successor.filter(|&successor| layout.info(successor).is_edge == info.is_edge) {
                Some(kind) if layout.is_reference(kind) => {
                    self.new.create_reference(Ident { home: layout.info(kind).home, number })?
                }
                Some(kind) => self.new.create(kind, number)?,
                // The edges to an application that is gone are objected to on their own.
                None if info.home != HomeId::LOCAL => continue,
                None => {
                    self.object(|| format!("the type `{}` is gone, abstract or of another sort", info.name));
                    continue;
                }
            };
            self.new.set_loose(moved, false);
            self.new.publish(moved);
            *self.slots.entry(slot) = moved;
            self.attributes(slot, moved);
            let referrers = old.referrers(slot).filter_map(|home| catalog.home(old.layout.catalog.home_name(home)));
            referrers.for_each(|home| self.new.set_referrer(moved, home, true));
        }
        Ok(())
    }

    fn attributes(&mut self, slot: Slot, moved: Slot) {
        let (old, layout) = (self.old, self.new.layout.clone());
        let (info, kind) = (old.layout.info(old.kind(slot)), self.new.kind(moved));
        for field in info.fields.iter().filter(|field| !old.is_null(slot, field.column)) {
            let name = &old.layout.columns[field.column as usize].name;
            let Some(column) = layout.field(kind, name).map(|field| field.column) else {
                self.object(|| format!("`{}.{name}` is gone, and has values", info.name));
                continue;
            };
            let (value, wanted) = (old.get(slot, field.column), &layout.columns[column as usize].value_type);
            match value.clone().conform(wanted) {
                Ok(converted)
                    if !value.is_number()
                        || converted.equals(&value) != Some(false)
                        || converted.is_identical(&value) =>
                {
                    self.new.set(moved, column, converted)
                }
                _ => self.object(|| format!("`{}.{name}` has values that are no {wanted}", info.name)),
            }
        }
        for field in &layout.info(kind).fields {
            let is_new = old.layout.field(old.kind(slot), &layout.columns[field.column as usize].name).is_none();
            if (is_new || field.required) && self.new.is_null(moved, field.column) {
                self.new.set(moved, field.column, field.default.clone());
            }
        }
    }

    fn ends(&mut self, kind: Kind) {
        let (old, layout) = (self.old, self.new.layout.clone());
        for (edge, moved) in old
            .members(kind)
            .map(|edge| (edge, self.slots.at(edge)))
            .filter(|it| it.1 != NO_SLOT)
            .collect::<Vec<_>>()
        {
            let (ends, kind) = (old.edges.ends(edge).map(|end| self.slots.at(end)), self.new.kind(moved));
            let fits = |side: Side| {
                layout
                    .info(self.new.kind(ends[side as usize]))
                    .lanes
                    .iter()
                    .any(|lane| (lane.kind, lane.side) == (kind, side))
            };
            match Side::BOTH.into_iter().all(fits) {
                true => self.new.edges.attach(moved, kind, ends),
                false => self.object(|| {
                    format!("`{}` edges have ends that the type no longer allows", layout.info(kind).name)
                }),
            }
        }
    }

    fn check(&mut self, kind: Kind) {
        let graph = self.new.clone();
        let (layout, info) = (&graph.layout, graph.layout.info(kind));
        let column_name = |column: u32| &layout.columns[column as usize].name;
        for slot in graph.members(kind) {
            for field in info.fields.iter().filter(|field| field.required && graph.is_null(slot, field.column)) {
                self.object(|| {
                    format!(
                        "`{}.{}` is required, has no default, and has no value",
                        info.name,
                        column_name(field.column)
                    )
                });
            }
            for (key, column) in info.keys.iter().map(|&key| (key, layout.keys[key as usize].column)) {
                if graph.with_key(key, &graph.get(slot, column)).nth(1).is_some() {
                    self.object(|| format!("`{}.{}` is a key, and is repeated", info.name, column_name(column)));
                }
            }
            for &index in info.indexes.iter().filter(|&&index| layout.indexes[index as usize].is_unique) {
                let column = layout.indexes[index as usize].column;
                if graph.ordered[index as usize].repeats(&graph.get(slot, column)) {
                    self.object(|| format!("`{}.{}` is unique, and is repeated", info.name, column_name(column)));
                }
            }
            if info.form == Form::Containment && graph.lies_in_a_cycle(slot, &mut self.rooted, |_, _| {}) {
                self.object(|| format!("`{}` is a containment, and forms a cycle", info.name));
            }
            for bound in &info.bounds {
                if !bound
                    .cardinality
                    .allows(bound.lanes.iter().map(|&lane| u64::from(graph.edges.degree(slot, lane))).sum())
                {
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
