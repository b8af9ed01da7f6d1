//! `SET`. The engine runs the clause on the fetched rows, so a later row sees an earlier one's
//! writes. What the targets then hold goes to the tables.

use std::collections::BTreeMap;

use super::Context;
use super::rows::Cells;
use crate::datum::Slot;
use crate::engine::Rows;
use crate::error::Result;
use crate::ir::{Assignment, Op};
use crate::postgres::source::reading::{Evaluation, Query};
use crate::store::ColumnId;

pub(super) struct Set {
    /// It runs the clause, and gives the target of each assignment.
    query: Query,
    assignments: Vec<Assignment>,
    /// The positions of the parameters that are targets.
    targets: Vec<usize>,
}

impl Set {
    pub(super) fn new(context: &Context, assignments: &[Assignment]) -> Self {
        let targets = assignments.iter().map(|it| it.target.clone());
        let position = |it: &Assignment| {
            let mut parameters = context.parameters.iter();
            parameters.position(|&var| Some(var) == it.target.as_var())
        };
        Self {
            targets: assignments.iter().filter_map(position).collect(),
            query: context.query(vec![Op::Set(assignments.to_vec())], targets),
            assignments: assignments.to_vec(),
        }
    }
}

impl Evaluation<'_> {
    pub(super) async fn set(&mut self, set: &Set, parameters: &Rows) -> Result<()> {
        for row in parameters.iter() {
            let targets = set.targets.iter().map(|&at| row[at].slot());
            let gone = targets.filter(|&slot| self.has_gone(slot));
            self.check_not_hidden(gone.map(|slot| self.number(slot)))?;
        }
        let targets = self.compute(&set.query, parameters).await?;
        let graph = &self.space.graph;
        let mut assigned: BTreeMap<Slot, Vec<ColumnId>> = BTreeMap::new();
        for row in targets.iter() {
            for (target, assignment) in row.iter().zip(&set.assignments) {
                let slot = target.slot();
                if self.row_of(slot).is_some()
                    && let Some(field) = graph.layout.field(graph.kind(slot), &assignment.name)
                {
                    assigned.entry(slot).or_default().push(field.column);
                }
            }
        }

        let slots: Vec<Slot> = assigned.keys().copied().collect();
        for (type_id, slots) in self.by_type(&slots) {
            let mut rows = Vec::new();
            for &slot in &slots {
                rows.push((
                    self.own_row(slot).key,
                    self.assigned_cells(slot, &assigned[&slot])?,
                ));
            }
            // Without a key, a row is known by its place, which an update moves.
            let mapped = &self.tables.by_type[&type_id];
            if mapped.filter.is_some() || mapped.relation.is_view || mapped.key_columns.is_empty() {
                self.load_but_keep(&slots, &assigned).await?;
                self.update(type_id, rows).await?;
                for slot in self.unseen(&slots).await? {
                    self.bury(slot)?;
                }
            } else {
                self.update(type_id, rows).await?;
            }
        }
        Ok(())
    }

    fn assigned_cells(&mut self, slot: Slot, columns: &[ColumnId]) -> Result<Cells> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&self.own_row(slot).type_id];
        let mut cells = Cells::default();
        for &column in columns {
            let value = self.space.graph.get(slot, column);
            if value.is_null() {
                self.note_lacking(slot, column)?;
            }
            let name = &self.space.graph.layout.column_info(column).name;
            cells.put_attribute(mapped, name, &value)?;
        }
        Ok(cells)
    }

    /// Fetches all of the elements but what has been assigned, in case they are to be buried.
    async fn load_but_keep(
        &mut self,
        slots: &[Slot],
        assigned: &BTreeMap<Slot, Vec<ColumnId>>,
    ) -> Result<()> {
        let mut kept = Vec::new();
        for &slot in slots {
            for &column in &assigned[&slot] {
                kept.push((slot, column, self.space.graph.get(slot, column)));
            }
        }
        self.has_written = true;
        self.load_all_about(slots.iter().copied().collect()).await?;
        for (slot, column, value) in kept {
            self.space.graph.set(slot, column, value);
        }
        Ok(())
    }
}
