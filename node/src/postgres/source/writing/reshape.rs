//! `COPY` and `REDIRECT`. There is no `RETYPE`, since a row's table is its type.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::TypeId;

use super::rows::{Cells, not_for_tables};
use super::{Context, nothing_for_each};
use crate::datum::{Datum, Slot};
use crate::engine::Rows;
use crate::error::{Result, refuse, refuse_publicly};
use crate::ir::{self, How};
use crate::postgres::source::reading::{Evaluation, Query};
use crate::sql::Column;
use crate::store::{Lane, Side};

pub(super) struct Reshape {
    /// It gives the target, and then the new end or the values of the attributes.
    values: Query,
    names: Vec<Arc<str>>,
    how: How,
    place: ir::Place,
}

impl Reshape {
    pub(super) fn new(context: &Context, reshape: &ir::Reshape) -> Self {
        let op = ir::Op::Reshape(Box::new(reshape.clone()));
        Self {
            values: context.query(Vec::new(), op.exprs().into_iter().cloned()),
            names: reshape
                .attributes
                .iter()
                .map(|(name, _)| name.clone())
                .collect(),
            how: reshape.how.clone(),
            place: reshape.place.clone(),
        }
    }

    pub(super) fn is_copy(&self) -> bool {
        matches!(self.how, How::Copy(_))
    }
}

impl Evaluation<'_> {
    /// Returns the copy of each row, or else nothing for each.
    pub(super) async fn reshape(&mut self, reshape: &Reshape, parameters: &Rows) -> Result<Rows> {
        let values = self.compute(&reshape.values, parameters).await?;
        let done = self.reshape_rows(reshape, &values).await;
        done.map_err(|it| it.at(&reshape.place))
    }

    async fn reshape_rows(&mut self, reshape: &Reshape, values: &Rows) -> Result<Rows> {
        // Null is left alone.
        let mut by_type: BTreeMap<TypeId, Vec<usize>> = BTreeMap::new();
        for (position, row) in values.iter().enumerate() {
            if self.has_gone(row[0].slot()) {
                refuse_publicly!(Value, "the element has been deleted");
            }
            if let Some(target) = self.row_of(row[0].slot()) {
                by_type.entry(target.type_id).or_default().push(position);
            }
        }
        self.load_all_about(values.iter().map(|row| row[0].slot()).collect())
            .await?;

        let mut copies = vec![Datum::Null; values.len()];
        for (type_id, positions) in by_type {
            let rows: Vec<&[Datum]> = positions.iter().map(|&at| values.row(at)).collect();
            match reshape.how {
                How::Retype(_) => {
                    refuse_publicly!(
                        Permission,
                        "a row cannot be retyped, since its table is its type"
                    )
                }
                How::Redirect(side, _) => self.redirect(type_id, Side::BOTH[side], &rows).await?,
                How::Copy(_) => {
                    let made = self.copy(type_id, &reshape.names, &rows).await?;
                    for (position, copy) in positions.into_iter().zip(made) {
                        copies[position] = Datum::Element(copy);
                    }
                }
            }
        }
        let mut results = nothing_for_each(values);
        if reshape.is_copy() {
            results.cells = copies;
        }
        Ok(results)
    }

    /// What the database numbers or computes is not copied.
    async fn copy(
        &mut self,
        type_id: TypeId,
        names: &[Arc<str>],
        rows: &[&[Datum]],
    ) -> Result<Vec<Slot>> {
        let layout = self.space.graph.layout.clone();
        let kind = layout.kind(type_id);
        if let Some(name) = names.iter().find(|name| layout.field(kind, name).is_none()) {
            refuse!(Value, "this element has no attribute `{name}`");
        }
        let mapped = &self.tables.by_type[&type_id];
        let mut copied = Vec::new();
        for field in layout
            .info(kind)
            .fields
            .iter()
            .filter(|it| it.auto.is_none())
        {
            let name = &*layout.column_info(field.column).name;
            let column = mapped.attributes[name]
                .column
                .map(|at| &mapped.relation.columns[at]);
            let is_new_key = |it: &Column| {
                it.has_default && mapped.key_columns == mapped.attributes[name].column.as_slice()
            };
            if column.is_some_and(|it| it.identity.is_none() && !it.is_generated && !is_new_key(it))
            {
                copied.push((name, field.column));
            }
        }

        let mut new_rows = Vec::new();
        for row in rows {
            let value = |&(_, column): &(_, _)| self.space.graph.get(row[0].slot(), column);
            let originals: Vec<Datum> = copied.iter().map(value).collect();
            let mut given: Vec<_> = copied
                .iter()
                .map(|&(name, _)| name)
                .zip(&originals)
                .collect();
            given.extend(names.iter().map(|name| &**name).zip(&row[1..]));
            new_rows.push(self.first_cells(type_id, given)?);
        }
        let copies = self.insert(type_id, new_rows).await?;
        for &copy in &copies {
            self.note_new_attributes(copy, &|_| Some(false))?;
            self.note_created(&[copy], &[])?;
        }
        Ok(copies)
    }

    async fn redirect(&mut self, type_id: TypeId, side: Side, rows: &[&[Datum]]) -> Result<()> {
        let stays =
            |row: &&[Datum]| self.space.graph.edges.end(row[0].slot(), side) == row[1].slot();
        if rows.iter().all(stays) {
            return Ok(());
        }
        let mapped = &self.tables.by_type[&type_id];
        if mapped.key_columns.is_empty()
            || mapped
                .holder
                .as_ref()
                .is_some_and(|it| it.side == side as usize)
        {
            let name = self.type_name(type_id);
            let message =
                format!("a `{name}` edge would get a new id: delete it, and create another");
            return Err(not_for_tables(message));
        }

        // The last row for an edge counts.
        let mut new_ends = BTreeMap::new();
        for row in rows {
            self.check_end(row[1].slot())?;
            new_ends.insert(row[0].slot(), row[1].slot());
        }
        let nodes: Vec<Slot> = new_ends.values().copied().collect();
        let mut cells = vec![Cells::default(); nodes.len()];
        self.put_end(type_id, side as usize, &nodes, &mut cells)
            .await?;
        let keys = new_ends.keys().map(|&edge| self.own_row(edge).key);
        self.update(type_id, keys.zip(cells).collect()).await?;

        let kind = self.space.graph.layout.kind(type_id);
        for (edge, node) in new_ends {
            let mut ends = self.space.graph.edges.ends(edge);
            self.note_edge_removed(ends[side as usize], Lane { kind, side })?;
            ends[side as usize] = node;
            self.note_created(&[], &[[edge, ends[0], ends[1]]])?;
        }
        Ok(())
    }
}
