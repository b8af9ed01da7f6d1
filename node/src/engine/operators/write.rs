//! Evaluates the operands of the instructions that write, and hands them to the workspace.

use std::mem;

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Assignment, Creation, Expr, How, Remote, Reshape};
use crate::engine::machine::Registers;
use crate::error::{Result, refuse};
use crate::store::{ColumnId, Fact, Kind};

impl Registers {
    /// Creates elements one after another, so that an edge can end at one before it.
    #[inline(never)]
    pub(crate) fn create_all(
        &mut self,
        creations: &[Creation],
        space: &mut Workspace,
    ) -> Result<()> {
        for creation in creations {
            let slot = self
                .create(creation, space)
                .map_err(|it| it.at(&creation.place))?;
            self.words[creation.out] = slot;
        }
        Ok(())
    }

    #[inline(always)]
    fn create(&mut self, creation: &Creation, space: &mut Workspace) -> Result<Slot> {
        let ends = match &creation.ends {
            Some([source, target]) => Some([
                space.prepare_end(self.words[source.element], source)?,
                space.prepare_end(self.words[target.element], target)?,
            ]),
            None => None,
        };
        if creation.has_fields {
            self.create_with_fields(creation, ends, space)
        } else {
            space.create(creation.kind, ends)
        }
    }

    #[inline(never)]
    fn create_with_fields(
        &mut self,
        creation: &Creation,
        ends: Option<[Slot; 2]>,
        space: &mut Workspace,
    ) -> Result<Slot> {
        let mut values = mem::take(&mut self.scratch);
        for (_, value) in &creation.attributes {
            values.push(self.evaluate(value, space)?);
        }
        let slot = space.create(creation.kind, ends)?;
        let columns = creation.attributes.iter().map(|(column, _)| *column);
        space.initialize(slot, columns.zip(values.drain(..)))?;
        self.scratch = values;
        Ok(slot)
    }

    /// What an assignment writes to. Nothing for null, or an element that lacks the attribute.
    #[inline(always)]
    fn target(&self, assignment: &Assignment, space: &Workspace) -> Option<(Slot, ColumnId)> {
        let slot = self.words[assignment.element];
        let column = assignment.column_for(space.graph.kind(slot))?;
        Some((slot, column))
    }

    /// Sets one attribute that has no index, to a value that is known to fit.
    #[inline(never)]
    pub(crate) fn assign_one(
        &mut self,
        assignment: &Assignment,
        space: &mut Workspace,
    ) -> Result<()> {
        let value = self.evaluate(&assignment.value, space)?;
        let Some((slot, column)) = self.target(assignment, space) else {
            return Ok(());
        };
        space.note(slot, |it| Fact::Attribute(it, column));
        space
            .set(slot, column, value)
            .map_err(|it| it.at(&assignment.place))
    }

    /// Reads all right-hand sides, then writes, and only then looks at the keys: so keys can be
    /// swapped.
    pub(crate) fn assign_all(
        &mut self,
        assignments: &[Assignment],
        space: &mut Workspace,
    ) -> Result<()> {
        let mut values = mem::take(&mut self.scratch);
        for assignment in assignments {
            values.push(self.new_value(assignment, space)?);
        }
        for (assignment, value) in assignments.iter().zip(values.drain(..)) {
            if let Some((slot, column)) = self.target(assignment, space) {
                space
                    .set(slot, column, value)
                    .map_err(|it| it.at(&assignment.place))?;
            }
        }
        for assignment in assignments {
            if let Some((slot, column)) = self.target(assignment, space) {
                space
                    .check_unique(slot, Some(column))
                    .map_err(|it| it.at(&assignment.place))?;
            }
        }
        self.scratch = values;
        Ok(())
    }

    #[inline]
    fn new_value(&self, assignment: &Assignment, space: &mut Workspace) -> Result<Datum> {
        let mut value = self.evaluate(&assignment.value, space)?;
        let Some((slot, column)) = self.target(assignment, space) else {
            return Ok(value);
        };
        let place = &assignment.place;
        if let Some(operator) = assignment.increment {
            let operands = [space.graph.get(slot, column), value];
            value = operator
                .apply(&operands)
                .map_err(|it| it.of_operands().at(place))?;
        }
        if assignment.conforms {
            let wanted = &space.graph.layout.column_info(column).value_type;
            value = value
                .conform(wanted)
                .map_err(|it| it.of_operands().at(place))?;
        }

        // A commit takes an integer that has changed without a read for an increment. So every
        // other write must count as a read.
        let is_increment =
            assignment.increment.is_some() && !value.is_null() && space.reads.is_recording();
        if !is_increment {
            space.note(slot, |it| Fact::Attribute(it, column));
        }
        Ok(value)
    }

    /// Null, and an element of another home, is left alone. Its copy is null.
    pub(crate) fn reshape(&mut self, reshape: &Reshape, space: &mut Workspace) -> Result<()> {
        let slot = self.words[reshape.element];
        if let How::Copy(out) = reshape.how {
            self.words[out] = NO_SLOT;
        }
        if slot == NO_SLOT || space.graph.is_reference(slot) {
            return Ok(());
        }
        if space.graph.is_dead(slot) {
            refuse!(Value, "the element has been deleted");
        }

        let kind = match reshape.how {
            How::Retype(kind) => kind,
            How::Redirect(..) | How::Copy(_) => space.graph.kind(slot),
        };
        let values = self.given_values(reshape, kind, space)?;
        match reshape.how {
            How::Retype(kind) => space.retype(slot, kind, values)?,
            How::Redirect(side, end) => space.redirect(slot, side, self.words[end])?,
            How::Copy(out) => self.words[out] = space.copy(slot, values)?,
        }
        Ok(())
    }

    fn given_values(
        &self,
        reshape: &Reshape,
        kind: Kind,
        space: &mut Workspace,
    ) -> Result<Vec<(ColumnId, Datum)>> {
        let mut values = Vec::new();
        for (name, value) in &reshape.attributes {
            let Some(field) = space.graph.layout.field(kind, name) else {
                refuse!(Value, "this element has no attribute `{name}`")
            };
            let column = field.column;
            let value = self.evaluate(value, space)?;
            let wanted = &space.graph.layout.column_info(column).value_type;
            values.push((column, value.conform(wanted)?));
        }
        Ok(values)
    }

    /// Leaves a row for another home in the outbox.
    #[inline]
    pub(crate) fn defer(
        &mut self,
        remote: &Remote,
        values: &[Expr],
        space: &mut Workspace,
    ) -> Result<()> {
        self.gather(values, space)?;
        let is_skipped = remote.skips_nulls && self.scratch.iter().all(Datum::is_null);
        if !is_skipped {
            space
                .outbox
                .defer(remote.home, &remote.task, self.scratch.iter().cloned());
        }
        self.scratch.clear();
        Ok(())
    }
}
