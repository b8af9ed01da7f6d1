//! The elements of an import. They go by `COPY`, unless the keys that the database gives them are
//! needed, which only an `INSERT` returns.

use pleach_schema::{Form, TypeId};

use super::rows::Cells;
use crate::database::{NewElement, NewElements};
use crate::datum::Slot;
use crate::error::{Result, refuse};
use crate::postgres::source::reading::Evaluation;
use crate::sql::{Mapped, RowKey};
use crate::store::{Ident, Lane, Side};

impl Evaluation<'_> {
    pub(crate) async fn import(&mut self, new: NewElements) -> Result<Vec<u64>> {
        let type_id = new.type_id;
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let mut rows = Vec::new();
        for element in &new.elements {
            rows.push(self.imported_cells(type_id, element)?);
        }
        let ends = self.find_ends(&new.elements).await?;

        let slots = if mapped.holder.is_some() {
            self.create_edges(type_id, ends.clone(), rows).await?
        } else {
            for (side, nodes) in ends.iter().enumerate().take(mapped.ends.len()) {
                self.put_end(type_id, side, nodes, &mut rows).await?;
            }
            self.add_rows(&new, rows).await?
        };
        self.advance_sequences(type_id).await?;

        for (position, (&slot, element)) in slots.iter().zip(&new.elements).enumerate() {
            let has_value = |name: &str| {
                let given = element.attributes.iter().find(|(it, _)| **it == *name);
                given.map(|(_, value)| !value.is_null())
            };
            self.note_new_attributes(slot, &has_value)?;
            if mapped.is_edge() {
                self.note_created(&[slot], &[[slot, ends[0][position], ends[1][position]]])?;
            } else {
                self.note_created(&[slot], &[])?;
            }
        }
        if slots.is_empty() {
            let kind = self.space.graph.layout.kind(type_id);
            for (nodes, side) in ends.iter().zip(Side::BOTH) {
                for &node in nodes {
                    self.note_edge_added(node, Lane { kind, side })?;
                }
            }
        }
        Ok(slots.iter().map(|&slot| self.number(slot)).collect())
    }

    fn imported_cells(&self, type_id: TypeId, element: &NewElement) -> Result<Cells> {
        let mapped = &self.tables.by_type[&type_id];
        // An export has what `sql` computes and what the database generates too.
        let is_stored = |name: &str| {
            let column = mapped.attributes[name].column;
            column.is_some_and(|at| !mapped.relation.columns[at].is_generated)
        };
        let given = element
            .attributes
            .iter()
            .map(|(name, value)| (&**name, value));
        let mut cells = self.first_cells(type_id, given.filter(|it| is_stored(it.0)).collect())?;
        if let Some(column) = mapped.id_column
            && let Some(number) = element.former_number
        {
            cells.put(mapped, column, Some(number.to_string()))?;
        }
        Ok(cells)
    }

    /// The sources and the targets. Both are empty for nodes.
    async fn find_ends(&mut self, elements: &[NewElement]) -> Result<[Vec<Slot>; 2]> {
        let numbers: Vec<u64> = elements.iter().flat_map(|it| it.ends.clone()).collect();
        let existing = self.find(&numbers).await?;
        let mut ends = [Vec::new(), Vec::new()];
        for (at, &number) in numbers.iter().enumerate() {
            let found = self.space.graph.find(Ident::local(number));
            let Some(slot) = found.filter(|it| existing.binary_search(it).is_ok()) else {
                refuse!(Data, "an edge ends at an id that no row has")
            };
            ends[at % 2].push(slot);
        }
        Ok(ends)
    }

    /// Returns the new elements, or none if nothing needs them.
    async fn add_rows(&mut self, new: &NewElements, rows: Vec<Cells>) -> Result<Vec<Slot>> {
        let tables = self.tables.clone();
        let type_id = new.type_id;
        let mapped = &tables.by_type[&type_id];
        let keys: Option<Vec<String>> = rows.iter().map(|row| given_key(mapped, row)).collect();
        let lacks_keys = keys.is_none() && (new.wants_numbers || self.has_checks(type_id));
        // `COPY` takes no views, and no tables with row-level security.
        if lacks_keys || mapped.relation.may_hide_rows {
            return self.insert(type_id, rows).await;
        }

        self.copy_in(type_id, rows).await?;
        let mut slots = Vec::new();
        for key in keys.unwrap_or_default() {
            slots.push(self.new_element(&RowKey { type_id, key })?);
        }
        self.check_seen(type_id, &slots).await?;
        Ok(slots)
    }

    /// Whether a new element of the type may have to be looked at again.
    fn has_checks(&self, type_id: TypeId) -> bool {
        let layout = &self.space.graph.layout;
        let info = layout.info(layout.kind(type_id));
        let mapped = &self.tables.by_type[&type_id];
        let may_be_null = |name: &str| {
            let column = mapped.attributes[name].column;
            column.is_some_and(|at| !mapped.relation.columns[at].is_required)
        };
        let mut required = info.fields.iter().filter(|it| it.required);
        mapped.filter.is_some()
            || info.form == Form::Containment
            || info.bounds.iter().any(|it| it.cardinality.min > 0)
            || required.any(|it| may_be_null(&layout.column_info(it.column).name))
    }

    /// The database must not hand out again the numbers that the import has brought.
    async fn advance_sequences(&mut self, type_id: TypeId) -> Result<()> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let key = self.space.graph.layout.catalog.info(type_id).key();
        let numbered = key
            .filter(|it| it.auto)
            .and_then(|it| mapped.attributes[&it.name].column);
        for at in numbered.into_iter().chain(mapped.id_column) {
            let name = mapped.relation.columns[at].name.clone();
            let names = vec![Some(mapped.relation.sql_name()), Some(name)];
            self.statements
                .query(&mapped.advance_sequence(at), &[names], &tables)
                .await?;
        }
        Ok(())
    }
}

/// Only an integer is sure to read as it is written.
fn given_key(mapped: &Mapped, row: &Cells) -> Option<String> {
    let [column] = mapped.key_columns[..] else {
        return None;
    };
    let is_integer = mapped.relation.columns[column].ty.base.starts_with("int");
    row.get(column)
        .filter(|it| is_integer && it.parse::<i64>().is_ok())
        .map(str::to_owned)
}
