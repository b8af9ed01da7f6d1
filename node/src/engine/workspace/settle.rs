//! The end of a workspace: the rules of the schema that are checked at commit, and the graph that
//! is left.
//!
//! A transaction may break these rules on its way. Since the snapshot kept them, only what has
//! changed is looked at. Each check notes what it reads, so that two transactions cannot together
//! break a rule that each keeps alone.

use std::collections::BTreeSet;
use std::mem;

use pleach_schema::Form;

use super::Workspace;
use super::delete::RestrictedEdge;
use super::violations::{cardinality_error, cycle_error, missing_value_error, restriction_error};
use crate::datum::Slot;
use crate::error::Result;
use crate::interrupt;
use crate::store::{Bound, Difference, Fact, Graph, Lane, Side};

/// Why the cardinalities of an element are checked.
#[derive(Clone, Copy)]
enum Occasion {
    /// It is new, or has a new type.
    NewElement,
    EdgeAdded(Lane),
    EdgeRemoved(Lane),
}

impl Occasion {
    fn can_break(self, bound: &Bound) -> bool {
        match self {
            Occasion::NewElement => true,
            Occasion::EdgeAdded(lane) => {
                bound.cardinality.max.is_some() && bound.lanes.contains(&lane)
            }
            Occasion::EdgeRemoved(lane) => bound.cardinality.min > 0 && bound.lanes.contains(&lane),
        }
    }
}

impl Workspace {
    /// Checks `restrict`, required attributes and cardinalities, and returns what differs from the
    /// snapshot.
    pub(crate) fn settle(&mut self, base: &Graph) -> Result<Difference> {
        self.check_restrictions()?;
        let difference = self.difference(base);
        self.check_required_attributes(&difference)?;

        let has_bounds = self
            .graph
            .layout
            .kinds
            .iter()
            .any(|info| !info.bounds.is_empty());
        if has_bounds && !self.is_salvaging {
            self.check_new_elements(&difference)?;
            self.check_former_ends(base, &difference)?;
        }
        Ok(difference)
    }

    fn check_restrictions(&mut self) -> Result<()> {
        let deletions = &mut self.deletions;
        deletions.named_later.sort_unstable();
        for &restricted in &deletions.restricted {
            let RestrictedEdge { edge, side } = restricted;
            let was_named = deletions.named_later.binary_search(&edge).is_ok();
            let other_end = self.graph.edges.end(edge, side.other());
            if !was_named && !self.graph.is_dead(other_end) {
                return Err(restriction_error(&self.graph, restricted));
            }
        }
        Ok(())
    }

    fn check_required_attributes(&self, difference: &Difference) -> Result<()> {
        // If no type requires anything, a bulk load need not be gone through.
        let kinds = self
            .graph
            .layout
            .kinds
            .iter()
            .filter(|info| info.form != Form::Meta);
        if kinds
            .flat_map(|info| &info.fields)
            .any(|field| field.required)
        {
            for &slot in difference.created.iter().chain(&difference.reshaped) {
                self.check_required(slot)?;
            }
        }
        for &(slot, _) in &difference.assigned {
            self.check_required(slot)?;
        }
        Ok(())
    }

    #[inline]
    fn check_required(&self, slot: Slot) -> Result<()> {
        interrupt::check();
        for field in &self.graph.kind_info(slot).fields {
            if field.required && self.graph.is_null(slot, field.column) {
                return Err(missing_value_error(&self.graph, slot, field.column));
            }
        }
        Ok(())
    }

    /// Checks what is new or reshaped and, if that is an edge, its ends.
    fn check_new_elements(&mut self, difference: &Difference) -> Result<()> {
        let mut rooted = BTreeSet::new();
        for &slot in difference.created.iter().chain(&difference.reshaped) {
            interrupt::check();
            self.check_bounds(slot, Occasion::NewElement)?;
            self.check_hierarchy(slot, &mut rooted)?;
            let kind = self.graph.kind(slot);
            if self.graph.layout.info(kind).is_edge {
                for (end, side) in self.graph.edges.ends(slot).into_iter().zip(Side::BOTH) {
                    self.check_bounds(end, Occasion::EdgeAdded(Lane { kind, side }))?;
                }
            }
        }
        Ok(())
    }

    /// Checks the elements at which deleted or reshaped edges used to end, if they are still there.
    fn check_former_ends(&mut self, base: &Graph, difference: &Difference) -> Result<()> {
        for &slot in difference.deleted.iter().chain(&difference.reshaped) {
            let kind = base.kind(slot);
            if !base.layout.info(kind).is_edge {
                continue;
            }
            for (end, side) in base.edges.ends(slot).into_iter().zip(Side::BOTH) {
                if self.graph.is_stored(end) && self.graph.ident(end) == base.ident(end) {
                    self.check_bounds(end, Occasion::EdgeRemoved(Lane { kind, side }))?;
                }
            }
        }
        Ok(())
    }

    fn check_bounds(&mut self, slot: Slot, occasion: Occasion) -> Result<()> {
        let graph = &self.graph;
        for bound in &graph.kind_info(slot).bounds {
            if !occasion.can_break(bound) {
                continue;
            }
            for &lane in &bound.lanes {
                self.reads
                    .note(|| Fact::Neighbours(graph.subject(slot), lane));
            }
            let count = graph.edges.degrees(slot, &bound.lanes);
            if !bound.cardinality.allows(count) {
                return Err(cardinality_error(graph, slot, bound, count));
            }
        }
        Ok(())
    }

    /// Refuses a containment edge by which an element would contain itself.
    fn check_hierarchy(&mut self, slot: Slot, rooted: &mut BTreeSet<Slot>) -> Result<()> {
        let graph = &self.graph;
        let info = graph.kind_info(slot);
        let read = |element, lane| {
            self.reads
                .note(|| Fact::Neighbours(graph.subject(element), lane))
        };
        if info.form == Form::Containment && graph.lies_in_a_cycle(slot, rooted, read) {
            return Err(cycle_error(graph, slot));
        }
        Ok(())
    }

    /// The graph as it is to be kept: without dead elements and loose references, and with every id
    /// findable.
    pub(crate) fn final_graph(&mut self, difference: &Difference) -> Graph {
        // Steps that ride on the prepare still name dead elements and loose references by their
        // slots. So the workspace must keep the graph as it is now.
        let mut for_waiting_steps = None;
        if !self.outbox.steps.is_empty() {
            self.graph.fold();
            for_waiting_steps = Some(self.graph.clone());
        }

        for slot in self.deletions.dead.drain(..).chain(self.loose.drain(..)) {
            if self.graph.is_dead(slot) || self.graph.is_loose(slot) {
                self.graph.free(slot);
            }
        }
        self.graph.end_private_pages();
        self.graph.publish_all(&difference.created);
        self.graph.fold();

        let remaining = for_waiting_steps.unwrap_or_else(|| self.graph.clone());
        mem::replace(&mut self.graph, remaining)
    }
}
