//! `RETYPE`, `REDIRECT` and `COPY`, on elements of this application.

use pleach_schema::HomeId;

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::Task;
use crate::engine::instruction::{End, How, Reshape};
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::{Undo, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::store::{ColumnId, Fact, Kind, Lane, Side};

type Values = Vec<(ColumnId, Datum)>;

impl Registers {
    /// Null, and an element of another home, is left alone. Its copy is null.
    pub(in crate::engine) fn reshape(
        &mut self,
        reshape: &Reshape,
        space: &mut Workspace,
    ) -> Result<()> {
        let slot = self.words[reshape.element];
        if let How::Copy(out) = reshape.how {
            self.words[out] = NO_SLOT;
        }
        if slot == NO_SLOT || space.graph.home(slot) != HomeId::LOCAL {
            return Ok(());
        }
        if space.graph.is_dead(slot) {
            refuse!(Value, "the element has been deleted");
        }
        let layout = space.graph.layout.clone();
        let kind = if let How::Retype(kind) = reshape.how {
            kind
        } else {
            space.graph.kind(slot)
        };
        let mut values = Values::new();
        for (name, value) in &reshape.attributes {
            let Some(field) = layout.field(kind, name) else {
                refuse!(Value, "this element has no attribute `{name}`")
            };
            let wanted = &layout.columns[field.column as usize].value_type;
            values.push((field.column, self.evaluate(value, space)?.conform(wanted)?));
        }
        match reshape.how {
            How::Retype(kind) => space.retype(slot, kind, values),
            How::Redirect(side, end) => space.redirect(slot, side, self.words[end]),
            How::Copy(out) => space.copy(slot, values).map(|copy| self.words[out] = copy),
        }
    }
}

impl Workspace {
    fn reshape(&mut self, slot: Slot, kind: Kind, ends: [Slot; 2]) {
        self.note(slot, Fact::Exists);
        self.note(slot, Fact::Incident);
        let before = self.graph.reshape(slot, kind, ends);
        if self.record(Undo::Reshaped(slot)) {
            self.former_shapes.push(before);
        }
        self.reshaped.insert(slot);
    }

    pub(in crate::engine) fn check_ends(&self, kind: Kind, ends: [Slot; 2]) -> Result<()> {
        let layout = &self.graph.layout;
        let fits = |side: &Side| {
            layout
                .info(self.graph.kind(ends[*side as usize]))
                .lanes
                .contains(&Lane { kind, side: *side })
        };
        let Some(side) = Side::BOTH.into_iter().find(|side| !fits(side)) else {
            return Ok(());
        };
        let (name, verb) = (&layout.info(kind).name, ["start", "end"][side as usize]);
        let message = format!(
            "a `{name}` edge cannot {verb} at {}",
            self.graph.describe(ends[side as usize])
        );
        Err(Error::new(Code::Constraint, message)
            .telling_peers(sentence!("an edge would have an end of the wrong type")))
    }

    /// Makes sure that an edge of this kind can end at the element, whatever is known of its type.
    fn verify_end(&mut self, kind: Kind, side: Side, slot: Slot) -> Result<()> {
        let layout = self.graph.layout.clone();
        let edge = layout
            .type_of(kind)
            .ok_or_else(|| Error::internal("an edge has no type"))?;
        self.end(slot, &End::new(0, &layout, edge, side as usize, true))
            .map(drop)
    }

    fn redirect(&mut self, edge: Slot, side: Side, end: Slot) -> Result<()> {
        let (kind, mut ends) = (self.graph.kind(edge), self.graph.edges.ends(edge));
        if end == edge {
            refuse!(Value, "an edge cannot end at itself");
        }
        ends[side as usize] = end;
        self.verify_end(kind, side, end)?;
        self.check_ends(kind, ends)?;
        self.reshape(edge, kind, ends);
        Ok(())
    }

    fn retype(&mut self, slot: Slot, kind: Kind, values: Values) -> Result<()> {
        let layout = self.graph.layout.clone();
        let (old, new, ends) = (
            layout.info(self.graph.kind(slot)),
            layout.info(kind),
            self.graph.edges.ends(slot),
        );
        if new.is_edge {
            Side::BOTH
                .into_iter()
                .try_for_each(|side| self.verify_end(kind, side, ends[side as usize]))?;
            self.check_ends(kind, ends)?;
        }
        if let Some(lane) = old
            .lanes
            .iter()
            .find(|&&it| !new.lanes.contains(&it) && self.graph.edges.first(slot, it) != NO_SLOT)
        {
            let message = format!(
                "{} has a `{}` edge, which a {} cannot have",
                self.graph.describe(slot),
                layout.info(lane.kind).name,
                new.name
            );
            let told = |what| sentence!("the element has an edge that {} cannot have", what);
            let unnamed = Part::Words("its new type");
            let named = layout.type_of(kind).map_or(unnamed.clone(), |id| {
                sentence!("a {}", Part::Type(id)).into()
            });
            return Err(Error::new(Code::Constraint, message)
                .telling_peers(told(named))
                .telling_peers(told(unnamed)));
        }
        let has = |fields: &[crate::store::Field], column| {
            fields.iter().any(|field| field.column == column)
        };
        for field in &old.fields {
            self.note(slot, |it| Fact::Attribute(it, field.column));
            if !has(&new.fields, field.column) {
                self.set(slot, field.column, Datum::Null)?;
            }
        }
        self.reshape(slot, kind, ends);
        self.distrusts_types = true;
        let added = new
            .fields
            .iter()
            .filter(|field| !has(&old.fields, field.column));
        for (column, value) in added
            .map(|field| (field.column, field.default.clone()))
            .chain(values)
        {
            self.note(slot, |it| Fact::Attribute(it, column));
            self.set(slot, column, value)?;
        }
        for home in self.graph.referrers(slot).collect::<Vec<_>>() {
            self.outbox
                .defer(home, &Task::Retyped, [Datum::Element(slot)]);
        }
        self.finish_attributes(slot)
    }

    /// Has the home of a retyped element confirm that each edge here may still end at it.
    pub(crate) fn verify_edges(&mut self, reference: Slot) -> Result<()> {
        self.distrusts_types = true;
        self.note(reference, Fact::Incident);
        for lane in self
            .graph
            .layout
            .info(self.graph.kind(reference))
            .lanes
            .clone()
        {
            if self.graph.edges.first(reference, lane) != NO_SLOT {
                self.verify_end(lane.kind, lane.side, reference)?;
            }
        }
        Ok(())
    }

    /// An automatic key is numbered anew.
    fn copy(&mut self, slot: Slot, mut values: Values) -> Result<Slot> {
        let (layout, kind) = (self.graph.layout.clone(), self.graph.kind(slot));
        self.note(slot, Fact::Exists);
        for field in layout
            .info(kind)
            .fields
            .iter()
            .filter(|field| field.auto.is_none())
        {
            if !values.iter().any(|given| given.0 == field.column) {
                values.push((field.column, self.attribute(slot, field.column)));
            }
        }
        let copy = self.create(kind, None)?;
        self.initialize(copy, values.into_iter()).map(|()| copy)
    }
}
