//! `CREATE`. Each of its elements is made for all rows at once.
//!
//! An edge that is a foreign key in a new row goes into that row's `INSERT`, since the column may
//! be `NOT NULL` or a part of the key. So nodes are inserted after those to which they refer.

use std::sync::Arc;

use pleach_schema::TypeId;

use super::Context;
use super::rows::Cells;
use crate::datum::{Datum, NO_SLOT, Slot};
use crate::engine::Rows;
use crate::error::{Result, refuse_publicly};
use crate::ir::{Creation, Expr, Place};
use crate::postgres::source::reading::{Evaluation, Query};
use crate::sql::Tables;

pub(super) struct Create {
    /// It gives what the elements name by position.
    values: Query,
    elements: Vec<NewElement>,
}

/// One element of the clause.
struct NewElement {
    type_id: TypeId,
    /// Each with the position of its value.
    attributes: Vec<(Arc<str>, usize)>,
    ends: Vec<End>,
    place: Place,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    /// The value at this position.
    Given(usize),
    /// The element of the clause at this position.
    New(usize),
}

/// A clause while it runs.
struct Progress<'a> {
    create: &'a Create,
    values: Rows,
    /// For each element of the clause, one for each row, once they are in the tables.
    made: Vec<Option<Vec<Slot>>>,
}

impl Create {
    pub(super) fn new(context: &Context, creations: &[Creation]) -> Self {
        let mut values: Vec<Expr> = Vec::new();
        let mut add_value = |value: &Expr| {
            values.push(value.clone());
            values.len() - 1
        };
        let mut elements = Vec::new();
        for creation in creations {
            let mut element = NewElement {
                type_id: creation.type_id,
                attributes: Vec::new(),
                ends: Vec::new(),
                place: creation.place.clone(),
            };
            for (name, value) in &creation.attributes {
                element.attributes.push((name.clone(), add_value(value)));
            }
            for end in &creation.ends {
                let new = creations.iter().position(|it| Some(it.var) == end.as_var());
                element
                    .ends
                    .push(new.map_or_else(|| End::Given(add_value(end)), End::New));
            }
            elements.push(element);
        }
        Self {
            values: context.query(Vec::new(), values),
            elements,
        }
    }
}

/// An edge of the clause that lies in the row of one of its nodes.
#[derive(Clone, Copy)]
struct Held {
    edge: usize,
    /// The side at which the other node is.
    far_side: usize,
}

impl Progress<'_> {
    /// For each row, the node at an end. Nothing while those are still to be made.
    fn nodes_at(&self, end: End) -> Option<Vec<Slot>> {
        match end {
            End::Given(at) => Some(self.values.iter().map(|row| row[at].slot()).collect()),
            End::New(at) => self.made[at].clone(),
        }
    }

    fn ends_of(&self, edge: usize) -> [Vec<Slot>; 2] {
        let ends = &self.create.elements[edge].ends;
        [0, 1].map(|side| self.nodes_at(ends[side]).expect("nodes are made first"))
    }

    /// The first edge of each type that lies in the row of a node.
    fn held_by(&self, node: usize, tables: &Tables) -> Vec<Held> {
        let elements = &self.create.elements;
        let mut held: Vec<Held> = Vec::new();
        for (edge, element) in elements.iter().enumerate() {
            if let Some(holder) = &tables.by_type[&element.type_id].holder
                && element.ends[holder.side] == End::New(node)
                && holder.types.contains(&elements[node].type_id)
                && held
                    .iter()
                    .all(|it| elements[it.edge].type_id != element.type_id)
            {
                let far_side = 1 - holder.side;
                held.push(Held { edge, far_side });
            }
        }
        held
    }

    fn is_ready(&self, held: Held) -> bool {
        match self.create.elements[held.edge].ends[held.far_side] {
            End::Given(_) => true,
            End::New(at) => self.made[at].is_some(),
        }
    }

    /// The node to insert next. In a cycle it is one whose missing foreign keys may be null.
    fn next_node(&self, tables: &Tables) -> Option<usize> {
        let elements = &self.create.elements;
        let cost_of_waiting = |held: Held| {
            let mapped = &tables.by_type[&elements[held.edge].type_id];
            let mut columns = mapped.ends[held.far_side].columns.iter();
            if self.is_ready(held) {
                0
            } else if columns.any(|&at| !mapped.relation.columns[at].is_required) {
                1
            } else {
                2
            }
        };
        let is_pending = |&at: &usize| elements[at].ends.is_empty() && self.made[at].is_none();
        let cost = |&node: &usize| {
            self.held_by(node, tables)
                .into_iter()
                .map(cost_of_waiting)
                .max()
        };
        (0..elements.len())
            .filter(is_pending)
            .min_by_key(|node| cost(node).unwrap_or(0))
    }
}

impl Evaluation<'_> {
    /// Returns the new elements of each row.
    pub(super) async fn create(&mut self, create: &Create, parameters: &Rows) -> Result<Rows> {
        let mut progress = Progress {
            create,
            values: self.compute(&create.values, parameters).await?,
            made: vec![None; create.elements.len()],
        };
        for element in &create.elements {
            for &end in &element.ends {
                for node in progress.nodes_at(end).into_iter().flatten() {
                    self.check_end(node).map_err(|it| it.at(&element.place))?;
                }
            }
        }

        while let Some(node) = progress.next_node(&self.tables) {
            let made = self.create_node(node, &mut progress).await;
            made.map_err(|it| it.at(&create.elements[node].place))?;
        }
        for (edge, element) in create.elements.iter().enumerate() {
            if progress.made[edge].is_none() {
                let cells = self.cells_of(element, &progress.values);
                let cells = cells.map_err(|it| it.at(&element.place))?;
                let made = self
                    .create_edges(element.type_id, progress.ends_of(edge), cells)
                    .await;
                progress.made[edge] = Some(made.map_err(|it| it.at(&element.place))?);
            }
        }

        let mut created = Rows::default();
        for (position, values) in progress.values.iter().enumerate() {
            let slots: Vec<Slot> = progress
                .made
                .iter()
                .flatten()
                .map(|it| it[position])
                .collect();
            let mut edges = Vec::new();
            for (element, &slot) in create.elements.iter().zip(&slots) {
                let has_value = |name: &str| {
                    let given = element.attributes.iter().find(|(it, _)| **it == *name);
                    given.map(|&(_, at)| !values[at].is_null())
                };
                self.note_new_attributes(slot, &has_value)?;
                let node_at = |end: End| match end {
                    End::Given(at) => values[at].slot(),
                    End::New(at) => slots[at],
                };
                if let [source, target] = element.ends[..] {
                    edges.push([slot, node_at(source), node_at(target)]);
                }
            }
            self.note_created(&slots, &edges)?;
            created.push(position as u32, slots.into_iter().map(Datum::Element));
        }
        Ok(created)
    }

    pub(super) fn check_end(&self, node: Slot) -> Result<()> {
        if node == NO_SLOT {
            refuse_publicly!(Value, "an edge cannot end at null");
        }
        if self.row_of(node).is_none() || self.has_gone(node) {
            refuse_publicly!(
                Value,
                "an edge cannot end at an element that has been deleted"
            );
        }
        Ok(())
    }

    async fn create_node(&mut self, node: usize, progress: &mut Progress<'_>) -> Result<()> {
        let tables = self.tables.clone();
        let elements = &progress.create.elements;
        let mapped = &tables.by_type[&elements[node].type_id];
        let mut rows = self.cells_of(&elements[node], &progress.values)?;

        let mut held = progress.held_by(node, &tables);
        held.retain(|&it| progress.is_ready(it));
        for &Held { edge, far_side } in &held {
            let edge = &elements[edge];
            let far_nodes = progress.nodes_at(edge.ends[far_side]).unwrap_or_default();
            let mut of_edges = self.cells_of(edge, &progress.values)?;
            self.put_end(edge.type_id, far_side, &far_nodes, &mut of_edges)
                .await?;
            for (row, of_edge) in rows.iter_mut().zip(of_edges) {
                row.put_all(mapped, of_edge)?;
            }
        }

        let nodes = self.insert(elements[node].type_id, rows).await?;
        for Held { edge, .. } in held {
            progress.made[edge] = Some(self.edges_in(elements[edge].type_id, &nodes).await?);
        }
        progress.made[node] = Some(nodes);
        Ok(())
    }

    fn cells_of(&self, element: &NewElement, values: &Rows) -> Result<Vec<Cells>> {
        let mut rows = Vec::new();
        for row in values.iter() {
            let given = element
                .attributes
                .iter()
                .map(|(name, at)| (&**name, &row[*at]));
            rows.push(self.first_cells(element.type_id, given.collect())?);
        }
        Ok(rows)
    }

    /// A column that gets neither a value nor a default of the specification is left to the
    /// database.
    pub(super) fn first_cells(&self, type_id: TypeId, given: Vec<(&str, &Datum)>) -> Result<Cells> {
        let layout = &self.space.graph.layout;
        let mapped = &self.tables.by_type[&type_id];
        let mut cells = Cells::default();
        for field in &layout.info(layout.kind(type_id)).fields {
            let column = layout.column_info(field.column);
            let is_computed = || mapped.attributes[&*column.name].column.is_none();
            let value = match given.iter().rfind(|(name, _)| *name == &*column.name) {
                Some((_, value)) if value.is_null() && field.auto.is_some() => continue,
                Some(&(_, value)) => value.clone().conform(&column.value_type)?,
                None if field.default.is_null() || is_computed() => continue,
                None => field.default.clone(),
            };
            cells.put_attribute(mapped, &column.name, &value)?;
        }
        Ok(cells)
    }
}
