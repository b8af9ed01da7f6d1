//! `RETYPE`, `REDIRECT` and `COPY`, on elements of this application.
//!
//! The first two keep the element's id and slot. So after a retyping, a variable may hold an
//! element of another type than the checker has given it, and the ends of edges are checked from
//! then on.

use super::Workspace;
use crate::datum::{Datum, NO_SLOT, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::Task;
use crate::engine::instruction::End;
use crate::error::{Code, Error, Result, refuse};
use crate::store::{ColumnId, Fact, Kind, Lane, Side};

/// Values for some attributes, each of its column's type.
type GivenValues = Vec<(ColumnId, Datum)>;

impl Workspace {
    pub(crate) fn redirect(&mut self, edge: Slot, side: Side, end: Slot) -> Result<()> {
        if end == edge {
            refuse!(Value, "an edge cannot end at itself");
        }
        let kind = self.graph.kind(edge);
        let mut ends = self.graph.edges.ends(edge);
        ends[side as usize] = end;
        self.verify_end(end, Lane { kind, side })?;
        self.check_ends(kind, ends)?;
        self.reshape(edge, kind, ends);
        Ok(())
    }

    /// The element keeps the attributes that both kinds have. The others get defaults, and then any
    /// of them may be given a value.
    pub(crate) fn retype(&mut self, slot: Slot, kind: Kind, values: GivenValues) -> Result<()> {
        let layout = self.graph.layout.clone();
        let old = layout.info(self.graph.kind(slot));
        let new = layout.info(kind);
        let ends = self.graph.edges.ends(slot);
        if new.is_edge {
            for side in Side::BOTH {
                self.verify_end(ends[side as usize], Lane { kind, side })?;
            }
            self.check_ends(kind, ends)?;
        }
        for &lane in &old.lanes {
            if !new.lanes.contains(&lane) && self.graph.edges.first(slot, lane) != NO_SLOT {
                return Err(self.cannot_keep_edge(slot, lane, kind));
            }
        }

        // The graph would clear these by itself, but only this way do they get on the trail.
        for field in &old.fields {
            self.note(slot, |it| Fact::Attribute(it, field.column));
            if !new.has_column(field.column) {
                self.set(slot, field.column, Datum::Null)?;
            }
        }
        self.reshape(slot, kind, ends);
        self.distrusts_types = true;

        let added = new
            .fields
            .iter()
            .filter(|field| !old.has_column(field.column));
        let defaults = added.map(|field| (field.column, field.default.clone()));
        for (column, value) in defaults.chain(values) {
            self.note(slot, |it| Fact::Attribute(it, column));
            self.set(slot, column, value)?;
        }
        for home in self.graph.referrers(slot) {
            self.outbox
                .defer(home, &Task::Retyped, [Datum::Element(slot)]);
        }
        self.finish_attributes(slot)
    }

    /// A new element of the same kind, without edges. An automatic key is numbered anew.
    pub(crate) fn copy(&mut self, slot: Slot, mut values: GivenValues) -> Result<Slot> {
        let layout = self.graph.layout.clone();
        let kind = self.graph.kind(slot);
        self.note(slot, Fact::Exists);
        for field in &layout.info(kind).fields {
            let is_given = values.iter().any(|(column, _)| *column == field.column);
            if !is_given && field.auto.is_none() {
                values.push((field.column, self.attribute(slot, field.column)));
            }
        }
        let copy = self.create(kind, None)?;
        self.initialize(copy, values.into_iter())?;
        Ok(copy)
    }

    /// Has the home of a retyped element confirm that each edge here may still end at it.
    pub(crate) fn verify_edges(&mut self, reference: Slot) -> Result<()> {
        self.distrusts_types = true;
        self.note(reference, Fact::Incident);
        for lane in self.graph.kind_info(reference).lanes.clone() {
            if self.graph.edges.first(reference, lane) != NO_SLOT {
                self.verify_end(reference, lane)?;
            }
        }
        Ok(())
    }

    fn reshape(&mut self, slot: Slot, kind: Kind, ends: [Slot; 2]) {
        self.note(slot, Fact::Exists);
        self.note(slot, Fact::Incident);
        let former = self.graph.reshape(slot, kind, ends);
        self.trail.record_shape(slot, former);
        self.reshaped.insert(slot);
    }

    /// Prepares the element for an edge in this lane, whatever is known of its type. If it is
    /// foreign, its home checks that.
    fn verify_end(&mut self, slot: Slot, lane: Lane) -> Result<()> {
        let layout = &self.graph.layout;
        let Some(edge_type) = layout.type_of(lane.kind) else {
            return Err(Error::internal("an edge has no type"));
        };
        let unused_register = 0;
        let is_claimed = true;
        let end = End::new(
            unused_register,
            layout,
            edge_type,
            lane.side as usize,
            is_claimed,
        );
        self.prepare_end(slot, &end)?;
        Ok(())
    }

    /// Refuses ends whose kinds cannot have such an edge.
    pub(super) fn check_ends(&self, kind: Kind, ends: [Slot; 2]) -> Result<()> {
        for (end, side) in ends.into_iter().zip(Side::BOTH) {
            if self
                .graph
                .kind_info(end)
                .lanes
                .contains(&Lane { kind, side })
            {
                continue;
            }
            let name = &self.graph.layout.info(kind).name;
            let verb = match side {
                Side::Source => "start",
                Side::Target => "end",
            };
            let message = format!(
                "a `{name}` edge cannot {verb} at {}",
                self.graph.describe(end)
            );
            let for_peers = sentence!("an edge would have an end of the wrong type");
            return Err(Error::new(Code::Constraint, message).telling_peers(for_peers));
        }
        Ok(())
    }

    fn cannot_keep_edge(&self, slot: Slot, lane: Lane, new_kind: Kind) -> Error {
        let layout = &self.graph.layout;
        let message = format!(
            "{} has a `{}` edge, which a {} cannot have",
            self.graph.describe(slot),
            layout.info(lane.kind).name,
            layout.info(new_kind).name
        );
        let for_peers = |what: Part| sentence!("the element has an edge that {} cannot have", what);
        let mut error = Error::new(Code::Constraint, message);
        if let Some(id) = layout.type_of(new_kind) {
            error = error.telling_peers(for_peers(sentence!("a {}", Part::Type(id)).into()));
        }
        error.telling_peers(for_peers(Part::Words("its new type")))
    }
}
