//! Creating elements and setting attributes, with the rules that are checked at once.

use std::sync::atomic::Ordering::Relaxed;

use pleach_schema::{HomeId, TypeId};

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::disclosure::sentence;
use crate::engine::Task;
use crate::engine::instruction::{Assignment, Creation, End};
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::{Undo, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::store::{ColumnId, Fact, KeyId, Kind};

impl Registers {
    /// Creates elements one after another.
    #[inline(never)]
    pub(in crate::engine) fn create_all(
        &mut self,
        creations: &[Creation],
        space: &mut Workspace,
    ) -> Result<()> {
        for creation in creations {
            self.words[creation.out] = self
                .create(creation, space)
                .map_err(|error| error.at(&creation.place))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn create(&mut self, creation: &Creation, space: &mut Workspace) -> Result<Slot> {
        let ends = match &creation.ends {
            Some([source, target]) => Some([
                space.end(self.words[source.element], source)?,
                space.end(self.words[target.element], target)?,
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
        let mut values = std::mem::take(&mut self.scratch);
        for (_, value) in &creation.attributes {
            values.push(self.evaluate(value, space)?);
        }
        let slot = space.create(creation.kind, ends)?;
        space.initialize(
            slot,
            creation
                .attributes
                .iter()
                .map(|attribute| attribute.0)
                .zip(values.drain(..)),
        )?;
        self.scratch = values;
        Ok(slot)
    }

    /// The commonest `SET`: one attribute that has no index, and a value that is known to fit.
    #[inline(never)]
    pub(in crate::engine) fn assign_one(
        &mut self,
        assignment: &Assignment,
        space: &mut Workspace,
    ) -> Result<()> {
        let (slot, value) = (
            self.words[assignment.element],
            self.evaluate(&assignment.value, space)?,
        );
        let Some(&Some(column)) = assignment.columns.get(usize::from(space.graph.kind(slot)))
        else {
            return Ok(());
        };
        space.note(slot, |it| Fact::Attribute(it, column));
        space
            .set(slot, column, value)
            .map_err(|error| error.at(&assignment.place))
    }

    /// Reads all right-hand sides, then writes, and only then looks at the keys: so keys can be
    /// swapped.
    pub(in crate::engine) fn assign_all(
        &mut self,
        assignments: &[Assignment],
        space: &mut Workspace,
    ) -> Result<()> {
        let mut values = std::mem::take(&mut self.scratch);
        let target = |assignment: &Assignment, space: &Workspace| {
            let slot = self.words[assignment.element];
            assignment
                .columns
                .get(usize::from(space.graph.kind(slot)))
                .copied()
                .flatten()
                .map(|column| (slot, column))
        };
        for assignment in assignments {
            let mut value = self.evaluate(&assignment.value, space)?;
            if let Some((slot, column)) = target(assignment, space) {
                if let Some(operator) = assignment.increment {
                    value = operator
                        .apply(&[space.graph.get(slot, column), value])
                        .map_err(|it| it.of_operands().at(&assignment.place))?;
                }
                if assignment.conforms {
                    let wanted = &space.graph.layout.columns[column as usize].value_type;
                    value = value
                        .conform(wanted)
                        .map_err(|error| error.of_operands().at(&assignment.place))?;
                }
                if assignment.increment.is_none() || value.is_null() || !space.reads.is_recording()
                {
                    space.note(slot, |it| Fact::Attribute(it, column));
                }
            }
            values.push(value);
        }
        for (assignment, value) in assignments.iter().zip(values.drain(..)) {
            if let Some((slot, column)) = target(assignment, space) {
                space
                    .set(slot, column, value)
                    .map_err(|error| error.at(&assignment.place))?;
            }
        }
        for assignment in assignments {
            if let Some((slot, column)) = target(assignment, space) {
                space
                    .check_keys(slot, Some(column))
                    .map_err(|error| error.at(&assignment.place))?;
            }
        }
        self.scratch = values;
        Ok(())
    }
}

impl Workspace {
    /// Makes sure that an edge can end at the element, and that its home knows.
    #[inline(always)]
    pub(crate) fn end(&mut self, slot: Slot, end: &End) -> Result<Slot> {
        if end.is_checked {
            return Ok(slot);
        }
        self.note(slot, Fact::Exists);
        if self.graph.is_stored(slot) && !(end.verify || self.distrusts_types) {
            return Ok(slot);
        }
        self.doubtful_end(slot, end)
    }

    #[inline(never)]
    fn doubtful_end(&mut self, slot: Slot, end: &End) -> Result<Slot> {
        if slot == NO_SLOT {
            refuse!(Value, "an edge cannot end at null");
        }
        if self.graph.is_dead(slot) {
            refuse!(
                Value,
                "an edge cannot end at an element that has been deleted"
            );
        }
        let home = self.graph.home(slot);
        if home != HomeId::LOCAL {
            let Some((_, types)) = end.foreign.iter().find(|foreign| foreign.0 == home) else {
                refuse!(
                    Value,
                    "this edge cannot end at {}",
                    self.graph.element_id(slot)
                )
            };
            self.outbox
                .defer(home, &Task::Refer(types.clone()), [Datum::Element(slot)]);
            self.set_loose(slot, false);
        }
        Ok(slot)
    }

    fn set_loose(&mut self, slot: Slot, loose: bool) {
        let was = self.graph.is_loose(slot);
        self.record(Undo::Loose(slot, was));
        self.graph.set_loose(slot, loose);
    }

    /// A new element. One with attributes must be initialized next.
    #[inline(always)]
    pub(crate) fn create(&mut self, kind: Kind, ends: Option<[Slot; 2]>) -> Result<Slot> {
        if let Some(ends) = ends.filter(|_| self.distrusts_types) {
            self.check_ends(kind, ends)?;
        }
        let slot = self.graph.create_new(kind, |begins_page| {
            self.reserved.take(&self.counters, begins_page)
        })?;
        if let Some(ends) = ends {
            self.graph.edges.attach(slot, kind, ends);
        }
        self.record(Undo::Created(slot));
        Ok(slot)
    }

    /// Gives a new element these values, and defaults for the rest.
    pub(crate) fn initialize(
        &mut self,
        slot: Slot,
        values: impl ExactSizeIterator<Item = (ColumnId, Datum)>,
    ) -> Result<()> {
        let kind = self.graph.kind(slot);
        // An explicit null overrides a default, so the defaults go first.
        if values.len() < self.graph.layout.info(kind).fields.len() {
            for at in 0..self.graph.layout.info(kind).fields.len() {
                let field = &self.graph.layout.info(kind).fields[at];
                if !field.default.is_null() {
                    self.graph.set(slot, field.column, field.default.clone());
                }
            }
        }
        for (column, value) in values {
            self.count_value(slot, column, &Datum::Null, &value);
            self.graph.set(slot, column, value);
        }
        self.finish_attributes(slot)
    }

    /// Numbers the automatic keys that have no value, and checks all that must be unique.
    #[inline]
    pub(in crate::engine) fn finish_attributes(&mut self, slot: Slot) -> Result<()> {
        let kind = self.graph.kind(slot);
        if self.graph.layout.info(kind).keys.is_empty()
            && self.graph.layout.info(kind).indexes.is_empty()
        {
            return Ok(());
        }
        let numbered = self
            .graph
            .layout
            .info(kind)
            .fields
            .iter()
            .filter(|field| self.graph.is_null(slot, field.column));
        for (column, key) in numbered
            .filter_map(|field| Some((field.column, field.auto?)))
            .collect::<Vec<_>>()
        {
            let number = self.next_key(key, kind)?;
            self.set(slot, column, number)?;
        }
        self.check_keys(slot, None)
    }

    fn next_key(&mut self, key: KeyId, kind: Kind) -> Result<Datum> {
        loop {
            let highest = &self.counters.highest_keys[key as usize];
            let Ok(last) = highest.fetch_update(Relaxed, Relaxed, |last| last.checked_add(1))
            else {
                refuse!(
                    Limit,
                    "there is no number left for a new {}",
                    self.graph.layout.info(kind).name
                )
            };
            self.note_raised(key, last, last + 1);
            // A number that was handed back may have been given by hand in the meantime.
            if self
                .graph
                .with_key(key, &Datum::Int(last + 1))
                .next()
                .is_none()
            {
                return Ok(Datum::Int(last + 1));
            }
        }
    }

    /// The same as [`set`](Self::set) for an `Int` without an index, if it had a value. Otherwise
    /// it does nothing.
    #[inline(always)]
    pub(in crate::engine) fn set_whole(
        &mut self,
        slot: Slot,
        assignment: &Assignment,
        value: i64,
    ) -> Option<()> {
        let column = (*assignment
            .columns
            .get(usize::from(self.graph.live_kind(slot)))?)?;
        let old = self.graph.replace_whole(slot, column, value)?;
        self.note(slot, |it| Fact::Attribute(it, column));
        self.note(slot, Fact::Exists);
        if self.record(Undo::Set(slot, column)) {
            self.former_values.push(Datum::Int(old));
        }
        Some(())
    }

    #[inline]
    pub(in crate::engine) fn set(
        &mut self,
        slot: Slot,
        column: ColumnId,
        value: Datum,
    ) -> Result<()> {
        if self.graph.is_dead(slot) {
            let message = format!(
                "{} has been deleted, and cannot be written to",
                self.graph.describe(slot)
            );
            let told = sentence!("an element has been deleted, and cannot be written to");
            return Err(Error::new(Code::Value, message).telling_peers(told));
        }
        self.note(slot, Fact::Exists);
        let old = self.graph.get(slot, column);
        self.count_value(slot, column, &old, &value);
        if self.record(Undo::Set(slot, column)) {
            self.former_bytes += old.bytes() - size_of::<Datum>();
            self.former_values.push(old);
        }
        self.graph.set(slot, column, value);
        Ok(())
    }

    #[inline]
    fn check_keys(&mut self, slot: Slot, only: Option<ColumnId>) -> Result<()> {
        let layout = &self.graph.layout;
        for &index in &layout.info(self.graph.kind(slot)).indexes {
            let info = &layout.indexes[index as usize];
            if info.is_unique
                && only.is_none_or(|only| only == info.column)
                && !self.graph.is_null(slot, info.column)
            {
                let value = self.graph.get(slot, info.column);
                self.reads.note(|| Fact::Indexed(index, Some(&value)));
                if self.graph.ordered[index as usize].repeats(&value) {
                    let message = self.repetition(info.declared_by, info.column, &value);
                    let name = self.graph.mention_attribute(slot, info.column);
                    return Err(Error::new(Code::Constraint, message)
                        .telling_peers(sentence!(
                            "`{}` must be unique, and the value is taken",
                            name
                        ))
                        .telling_peers(sentence!("a value that must be unique is taken")));
                }
            }
        }
        for &key in &layout.info(self.graph.kind(slot)).keys {
            let info = &layout.keys[key as usize];
            if only.is_some_and(|only| only != info.column) {
                continue;
            }
            let value = self.graph.get(slot, info.column);
            self.reads.note(|| Fact::Key(key, &value));
            if self.graph.with_key(key, &value).any(|other| other != slot) {
                return Err(self.repeated_key(slot, key, &value));
            }
            if let (Datum::Int(number), true) = (value, info.auto) {
                self.counters.highest_keys[key as usize].fetch_max(number, Relaxed);
            }
        }
        Ok(())
    }

    fn repetition(&self, owner: TypeId, column: ColumnId, value: &Datum) -> String {
        let layout = &self.graph.layout;
        let (owner, name) = (
            &layout.catalog.info(owner).name,
            &layout.columns[column as usize].name,
        );
        format!(
            "there is already a {owner} whose `{name}` is {}",
            value.quoted()
        )
    }

    fn repeated_key(&self, slot: Slot, key: KeyId, value: &Datum) -> Error {
        let info = &self.graph.layout.keys[key as usize];
        let name = self.graph.mention_attribute(slot, info.column);
        Error::new(
            Code::Constraint,
            self.repetition(info.declared_by, info.column, value),
        )
        .telling_peers(sentence!(
            "the key `{}` is taken: {}",
            name,
            self.graph.mention_value(slot, info.column)
        ))
        .telling_peers(sentence!("a key is taken"))
    }

    /// Records that a peer has, or no longer has, edges to an element of this application.
    pub(crate) fn set_referrer(&mut self, slot: Slot, home: HomeId, refers: bool) {
        self.note(slot, Fact::Kept);
        if self.graph.is_referred_by(slot, home) != refers {
            self.record(Undo::Referrer(slot, home, !refers));
            self.graph.set_referrer(slot, home, refers);
        }
    }

    /// Drops a reference if no edge ends at it, and tells its home.
    pub(crate) fn release_reference(&mut self, slot: Slot) {
        self.note(slot, Fact::Exists);
        self.note(slot, Fact::Incident);
        if self.graph.is_stored(slot) && self.graph.incident(slot).next().is_none() {
            self.set_loose(slot, true);
            self.loose.push(slot);
            self.outbox.defer(
                self.graph.home(slot),
                &Task::Release,
                [Datum::Element(slot)],
            );
        }
    }
}
