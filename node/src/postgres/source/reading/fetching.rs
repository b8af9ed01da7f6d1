//! Rows of the tables as elements of an evaluation's graph.
//!
//! Every value comes as text, and is parsed as the cell of an imported file would be.

use pleach_schema::{TypeId, ValueType};
use tokio_postgres::Row;

use super::evaluation::Evaluation;
use crate::datum::{Datum, GONE, Slot};
use crate::error::{Code, Error, Result, refuse};
use crate::sql::{Output, RowKey, RowNumber, from_text, whole_type};
use crate::store::Ident;

/// Each is text, or null.
pub(crate) fn cells(row: &Row) -> impl Iterator<Item = Option<&str>> {
    (0..row.len()).map(|position| row.try_get(position).ok().flatten())
}

impl Evaluation<'_> {
    /// Takes one output off the front of a row.
    pub(crate) fn take<'r>(
        &mut self,
        output: &Output,
        cells: &mut impl Iterator<Item = Option<&'r str>>,
    ) -> Result<Datum> {
        let attributes = match output {
            Output::Value(value_type, what) => {
                return parse(cells.next().flatten(), value_type, || what.clone());
            }
            Output::ValueInRow(value_type, what) => {
                let cell = cells.next().flatten();
                let key = cells.next().flatten().unwrap_or("");
                let in_row = || format!("{what} in the row {}", Datum::text(key).quoted());
                return parse(cell, value_type, in_row);
            }
            Output::Element(attributes) => attributes,
        };
        let type_id = cells
            .next()
            .flatten()
            .and_then(|index| index.parse().ok())
            .map(TypeId::from_index);
        let key = cells.next().flatten();
        let (Some(type_id), Some(key)) = (type_id, key) else {
            // The element is null, and its cells must be taken all the same.
            for _ in attributes {
                cells.next();
            }
            return Ok(Datum::Null);
        };

        let slot = self.element_with_key(type_id, key)?;
        if !self.space.graph.kind_info(slot).is_edge && !self.has_gone(slot) {
            self.statements.note_held(self.number(slot));
        }
        for (name, cell) in attributes.iter().zip(cells) {
            self.set_attribute(slot, key, name, cell)?;
        }
        Ok(Datum::Element(slot))
    }

    /// The element of a row, which is made when the row is first seen.
    pub(crate) fn element(&mut self, row: &RowKey) -> Result<Slot> {
        self.element_with_key(row.type_id, &row.key)
    }

    fn element_with_key(&mut self, type_id: TypeId, key: &str) -> Result<Slot> {
        let RowNumber { number, is_hash } = self.tables.number(type_id, key);
        let graph = &mut self.space.graph;
        if let Some(slot) = graph.find(Ident::local(number)) {
            return Ok(slot);
        }
        let slot = graph.create(graph.layout.kind(type_id), number)?;
        graph.publish(slot);
        if is_hash {
            let key = key.to_owned();
            self.hashed_keys.insert(slot, key.clone());
            self.statements
                .source
                .hashed
                .insert(number, RowKey { type_id, key });
        }
        Ok(slot)
    }

    pub(crate) fn number(&self, slot: Slot) -> u64 {
        self.space.graph.ident(slot).number
    }

    /// Nothing for null, and for an element that is no row.
    pub(crate) fn row_of(&self, slot: Slot) -> Option<RowKey> {
        let graph = &self.space.graph;
        if slot <= GONE {
            return None;
        }
        let type_id = graph.layout.type_of(graph.kind(slot))?;
        let mapped = self.tables.by_type.get(&type_id)?;
        let key = match self.hashed_keys.get(&slot) {
            Some(key) => key.clone(),
            None if mapped.id_column.is_some() => self.number(slot).to_string(),
            None => self.tables.row(self.number(slot))?.key,
        };
        Some(RowKey { type_id, key })
    }

    /// For an element that has come from the tables.
    pub(crate) fn own_row(&self, slot: Slot) -> RowKey {
        self.row_of(slot).expect("it was made from its row")
    }

    /// Several rows may have one key, and are then one edge.
    pub(crate) fn attach(&mut self, [edge, source, target]: [Slot; 3]) {
        if self.attached.insert(edge) {
            let graph = &mut self.space.graph;
            graph.edges.attach(edge, graph.kind(edge), [source, target]);
        }
    }

    fn set_attribute(
        &mut self,
        slot: Slot,
        key: &str,
        name: &str,
        cell: Option<&str>,
    ) -> Result<()> {
        let layout = &self.statements.source.layout;
        let graph = &mut self.space.graph;
        let kind = graph.kind(slot);
        // An output has the attributes of all the types that its element may have.
        let Some(field) = layout.field(kind, name) else {
            return Ok(());
        };
        let owner = &layout.info(kind).name;
        let quoted_key = || Datum::text(key).quoted();

        let value_type = &layout.columns[field.column as usize].value_type;
        let value = parse(cell, value_type, || {
            format!("`{name}` of {owner} {}", quoted_key())
        })?;
        let known = graph.get(slot, field.column);
        if !known.is_null() && !known.is_identical(&value) && !self.has_written {
            refuse!(
                Value,
                "in the tables, several rows of {owner} have the key {}: \
                 map a `key` that tells them apart",
                quoted_key()
            );
        }
        graph.set(slot, field.column, value);
        Ok(())
    }

    pub(super) async fn load_type(&mut self, type_id: TypeId) -> Result<()> {
        let (sql, outputs) = whole_type(&self.tables, &self.space.graph.layout.catalog, type_id);
        for row in self.statements.query(&sql, &[], &self.tables).await? {
            let mut cells = cells(&row);
            let mut slots = Vec::with_capacity(outputs.len());
            for output in &outputs {
                slots.push(self.take(output, &mut cells)?.slot());
            }
            if let Ok(edge_and_ends) = slots.try_into() {
                self.attach(edge_and_ends);
            }
        }
        Ok(())
    }
}

/// `what` names the value for a message.
fn parse(cell: Option<&str>, value_type: &ValueType, what: impl Fn() -> String) -> Result<Datum> {
    let Some(text) = cell else {
        return Ok(Datum::Null);
    };
    // The cell may be of a column that is not exported, so this is a new error and not one about
    // operands.
    from_text(text, value_type).map_err(|error| {
        let message = format!(
            "in the tables, {} does not fit its attribute: {error}",
            what()
        );
        Error::new(Code::Value, message)
    })
}
