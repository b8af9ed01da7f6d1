//! What an attempt keeps beside the tables, and the rules of the schema that are checked at its
//! end.
//!
//! As in a graph, a call may break those rules on its way, and only what it has changed is looked
//! at. Nothing is noted that the tables' own shape already ensures.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use pleach_schema::{Form, TypeId};

use super::rows::not_for_tables;
use crate::datum::Slot;
use crate::engine::RestrictedEdge;
use crate::engine::violations::{
    cardinality_error, cycle_error, missing_value_error, restriction_error,
};
use crate::error::Result;
use crate::postgres::source::Source;
use crate::postgres::source::reading::{Evaluation, Grave, Lookup};
use crate::sql::Tables;
use crate::store::{Bound, ColumnId, Lane, Side};

/// Roughly the memory of one note.
const NOTE_BYTES: usize = 64;

/// Elements are known by their numbers. A copy is cheap, and one is kept with each savepoint.
#[derive(Clone, Default)]
pub(crate) struct Journal {
    pub(crate) changed_rows: u64,
    pub(crate) graves: OrdMap<u64, Grave>,
    /// For each edge type, the key of each [unlinked](super::links) edge, by its holder.
    pub(super) unlinked: OrdMap<TypeId, OrdMap<u64, String>>,
    /// The `on delete restrict` edges that have gone with one of their ends.
    pub(super) restrictions: OrdMap<u64, Restriction>,
    /// Required attributes that may be null.
    lacking: OrdSet<(u64, ColumnId)>,
    /// Cardinalities that may be broken, each by its position among the element's.
    bounds: OrdSet<(u64, usize)>,
    /// New containment edges that may close a cycle.
    containments: OrdSet<u64>,
}

#[derive(Clone, Copy)]
pub(super) struct Restriction {
    /// That of the deleted end.
    pub(super) side: Side,
    pub(super) other_end: u64,
}

impl Journal {
    pub(crate) fn has_written(&self) -> bool {
        self.changed_rows > 0
    }
    /// The tables as the attempt is to see them.
    pub(crate) fn tables(&self, source: &Source) -> Arc<Tables> {
        if self.unlinked.is_empty() {
            source.tables()
        } else {
            source.tables_without_unlinked()
        }
    }
}

impl Evaluation<'_> {
    /// `has_value` says whether an attribute was given a value other than null, if it was given
    /// any.
    pub(super) fn note_new_attributes(
        &mut self,
        slot: Slot,
        has_value: &dyn Fn(&str) -> Option<bool>,
    ) -> Result<()> {
        let layout = self.space.graph.layout.clone();
        for field in &layout.info(self.space.graph.kind(slot)).fields {
            let name = &layout.column_info(field.column).name;
            if !has_value(name).unwrap_or(!field.default.is_null()) {
                self.note_lacking(slot, field.column)?;
            }
        }
        Ok(())
    }

    /// Notes that an attribute may be null.
    pub(super) fn note_lacking(&mut self, slot: Slot, column: ColumnId) -> Result<()> {
        let graph = &self.space.graph;
        let name = &graph.layout.column_info(column).name;
        if !graph
            .layout
            .field(graph.kind(slot), name)
            .is_some_and(|it| it.required)
        {
            return Ok(());
        }
        let mapped = &self.tables.by_type[&self.own_row(slot).type_id];
        let stored = mapped.attributes[&**name].column;
        if stored.is_none_or(|at| mapped.relation.columns[at].is_required) {
            return Ok(());
        }
        self.journal.lacking.insert((self.number(slot), column));
        self.statements.keep(NOTE_BYTES)
    }

    /// For the new elements of one row, and the edges among them with their ends.
    pub(super) fn note_created(&mut self, elements: &[Slot], edges: &[[Slot; 3]]) -> Result<()> {
        let layout = self.space.graph.layout.clone();
        let mut added: Vec<(Slot, Lane)> = Vec::new();
        for &[edge, source, target] in edges {
            let kind = self.space.graph.kind(edge);
            added.extend([
                (source, Lane::outgoing(kind)),
                (target, Lane::incoming(kind)),
            ]);

            let is_downward = |lane: &Lane| {
                lane.side == Side::Source && layout.info(lane.kind).form == Form::Containment
            };
            let child_lanes = &self.space.graph.kind_info(target).lanes;
            if is_downward(&Lane::outgoing(kind)) && child_lanes.iter().any(is_downward) {
                self.journal.containments.insert(self.number(edge));
                self.statements.keep(NOTE_BYTES)?;
            }
        }

        // A new element has just the edges that were made with it.
        for &slot in elements {
            self.note_bounds(slot, |_, bound| {
                let counts =
                    |(node, lane): &&(Slot, Lane)| *node == slot && bound.lanes.contains(lane);
                !bound
                    .cardinality
                    .allows(added.iter().filter(counts).count() as u64)
            })?;
        }
        for &(node, lane) in added.iter().filter(|(node, _)| !elements.contains(node)) {
            self.note_edge_added(node, lane)?;
        }
        Ok(())
    }

    pub(super) fn note_edge_added(&mut self, node: Slot, lane: Lane) -> Result<()> {
        self.note_bounds(node, |evaluation, bound| {
            bound.lanes.contains(&lane) && evaluation.can_exceed(bound)
        })
    }

    /// A foreign key is at most one edge of its holder.
    fn can_exceed(&self, bound: &Bound) -> bool {
        let Some(max) = bound.cardinality.max else {
            return false;
        };
        let is_held = |lane: &Lane| {
            let id = self.space.graph.layout.type_of(lane.kind);
            let holder = id.and_then(|id| self.tables.by_type.get(&id)?.holder.as_ref());
            holder.is_some_and(|it| it.side == lane.side as usize)
        };
        bound.lanes.len() > max as usize || !bound.lanes.iter().all(is_held)
    }

    pub(super) fn note_edge_removed(&mut self, node: Slot, lane: Lane) -> Result<()> {
        self.note_bounds(node, |_, bound| {
            bound.cardinality.min > 0 && bound.lanes.contains(&lane)
        })
    }

    fn note_bounds(
        &mut self,
        slot: Slot,
        may_be_broken: impl Fn(&Self, &Bound) -> bool,
    ) -> Result<()> {
        let layout = self.space.graph.layout.clone();
        for (position, bound) in layout
            .info(self.space.graph.kind(slot))
            .bounds
            .iter()
            .enumerate()
        {
            if may_be_broken(self, bound) {
                self.journal.bounds.insert((self.number(slot), position));
                self.statements.keep(NOTE_BYTES)?;
            }
        }
        Ok(())
    }

    pub(crate) async fn check_final_state(&mut self) -> Result<()> {
        self.check_restrictions().await?;
        self.check_required_attributes().await?;
        self.check_bounds().await?;
        self.check_unlinked().await?;
        self.check_hierarchy().await
    }

    async fn check_restrictions(&mut self) -> Result<()> {
        for (number, restriction) in self.journal.restrictions.clone() {
            if let Some(grave) = self.journal.graves.get(&number)
                && !self.journal.graves.contains_key(&restriction.other_end)
            {
                let edge = self.element(&grave.row.clone())?;
                self.load_all_about([edge].into()).await?;
                let side = restriction.side;
                return Err(restriction_error(
                    &self.space.graph,
                    RestrictedEdge { edge, side },
                ));
            }
        }
        Ok(())
    }

    /// The elements of some notes that still exist, each with what is noted of it.
    async fn noted<T: Ord + Clone>(&mut self, notes: OrdSet<(u64, T)>) -> Result<Vec<(Slot, T)>> {
        let numbers: Vec<u64> = notes.iter().map(|(number, _)| *number).collect();
        let mut slots = BTreeMap::new();
        for slot in self.find(&numbers).await? {
            slots.insert(self.number(slot), slot);
        }
        let with_slot = |(number, note): (u64, T)| Some((*slots.get(&number)?, note));
        Ok(notes.into_iter().filter_map(with_slot).collect())
    }

    async fn check_required_attributes(&mut self) -> Result<()> {
        let lacking = self.noted(self.journal.lacking.clone()).await?;
        let slots: Vec<Slot> = lacking.iter().map(|&(slot, _)| slot).collect();
        self.look_up(&slots, Lookup::WithAttributes).await?;
        for (slot, column) in lacking {
            if self.space.graph.is_null(slot, column) {
                return Err(missing_value_error(&self.space.graph, slot, column));
            }
        }
        Ok(())
    }

    async fn check_bounds(&mut self) -> Result<()> {
        let layout = self.space.graph.layout.clone();
        let mut groups: BTreeMap<_, Vec<Slot>> = BTreeMap::new();
        for (slot, position) in self.noted(self.journal.bounds.clone()).await? {
            groups
                .entry((self.space.graph.kind(slot), position))
                .or_default()
                .push(slot);
        }
        for ((kind, position), slots) in groups {
            let bound = &layout.info(kind).bounds[position];
            for &lane in &bound.lanes {
                self.load_edges(&slots, lane).await?;
            }
            for slot in slots {
                let count = self.space.graph.edges.degrees(slot, &bound.lanes);
                if !bound.cardinality.allows(count) {
                    self.look_up(&[slot], Lookup::WithAttributes).await?;
                    return Err(cardinality_error(&self.space.graph, slot, bound, count));
                }
            }
        }
        Ok(())
    }

    async fn check_unlinked(&mut self) -> Result<()> {
        for (type_id, hidden) in self.journal.unlinked.clone() {
            let holders: Vec<u64> = hidden.keys().take(1).copied().collect();
            let mut what = "a row".to_owned();
            if let [holder] = self.find(&holders).await?[..] {
                self.look_up(&[holder], Lookup::WithAttributes).await?;
                what = self.space.graph.describe(holder);
            }
            if !hidden.is_empty() {
                let name = self.type_name(type_id);
                let message =
                    format!("{what} would have no `{name}` edge, whose column cannot be null");
                return Err(not_for_tables(message));
            }
        }
        Ok(())
    }

    /// Fetches all that lies above the new containment edges, a level at a time.
    async fn check_hierarchy(&mut self) -> Result<()> {
        let layout = self.space.graph.layout.clone();
        let numbers: Vec<u64> = self.journal.containments.iter().copied().collect();
        let edges = self.find(&numbers).await?;

        let mut seen = BTreeSet::new();
        let mut level = edges.clone();
        while !level.is_empty() {
            let mut parents = Vec::new();
            for edge in level.drain(..) {
                parents.push(self.space.graph.edges.end(edge, Side::Source));
            }
            parents.retain(|&parent| seen.insert(parent));
            for (type_id, nodes) in self.by_type(&parents) {
                for lane in layout.lanes_to_parent(layout.kind(type_id)) {
                    level.extend(self.load_edges(&nodes, lane).await?);
                }
            }
        }

        let mut rooted = BTreeSet::new();
        for edge in edges {
            if self
                .space
                .graph
                .lies_in_a_cycle(edge, &mut rooted, |_, _| {})
            {
                self.load_all_about([edge].into()).await?;
                return Err(cycle_error(&self.space.graph, edge));
            }
        }
        Ok(())
    }
}
