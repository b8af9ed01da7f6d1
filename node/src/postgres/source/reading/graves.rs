//! A deleted element can be read until its call ends, but its row is gone at once. So what it had
//! is kept in a [`Grave`]. The same holds for a row that a change has hidden.
//!
//! A query that is given such an element has the engine read of its parameters whatever it needs.

use std::collections::BTreeSet;

use super::evaluation::Evaluation;
use super::lookups::Lookup;
use super::query::Query;
use crate::datum::{Datum, Slot};
use crate::engine::Rows;
use crate::error::{Result, refuse_publicly};
use crate::sql::RowKey;
use crate::store::ColumnId;

/// Roughly the memory of a grave beside its values.
const GRAVE_BYTES: usize = 256;

#[derive(Clone)]
pub(crate) struct Grave {
    pub(crate) row: RowKey,
    /// The row is still there, but out of reach.
    pub(crate) is_hidden: bool,
    values: Vec<(ColumnId, Datum)>,
    /// Empty for a node.
    ends: Vec<RowKey>,
}

impl Evaluation<'_> {
    pub(crate) fn has_gone(&self, slot: Slot) -> bool {
        let graves = &self.journal.graves;
        !graves.is_empty() && self.row_of(slot).is_some() && graves.contains_key(&self.number(slot))
    }

    /// Refuses to write to elements that an earlier clause has put out of reach.
    pub(crate) fn check_not_hidden(&self, numbers: impl IntoIterator<Item = u64>) -> Result<()> {
        let is_hidden = |number| {
            self.journal
                .graves
                .get(&number)
                .is_some_and(|it| it.is_hidden)
        };
        if numbers.into_iter().any(is_hidden) {
            refuse_publicly!(
                Value,
                "an earlier clause has hidden this row, or has moved it in a table without a key: \
                 the call cannot write to it again"
            );
        }
        Ok(())
    }

    /// Keeps what has been fetched of an element. That must include the ends of an edge.
    pub(crate) fn bury(&mut self, slot: Slot) -> Result<()> {
        let graph = &self.space.graph;
        let info = graph.kind_info(slot);
        let mut grave = Grave {
            row: self.own_row(slot),
            is_hidden: !graph.is_dead(slot),
            values: Vec::new(),
            ends: Vec::new(),
        };
        let mut bytes = GRAVE_BYTES;
        for field in &info.fields {
            let value = graph.get(slot, field.column);
            bytes += value.bytes();
            grave.values.push((field.column, value));
        }
        if info.is_edge {
            grave.ends = graph.edges.ends(slot).map(|end| self.own_row(end)).into();
        }
        self.journal.graves.insert(self.number(slot), grave);
        self.statements.keep(bytes)
    }

    pub(super) fn is_given_gone(&self, parameters: &Rows) -> bool {
        !self.journal.graves.is_empty() && slots_in(parameters).iter().any(|&it| self.has_gone(it))
    }

    pub(super) async fn run_with_gone(&mut self, query: &Query, parameters: Rows) -> Result<Rows> {
        let source = self.statements.source.clone();
        self.load_all_about(slots_in(&parameters)).await?;
        if !query.has_patterns() {
            return self.execute(query.in_engine(&source)?, parameters).await;
        }
        let parts = query.with_reads_apart();
        let extended = self
            .execute(parts.parameters.in_engine(&source)?, parameters)
            .await?;
        let bound = self.bind(&parts.query, extended).await?;
        self.run_bound(&bound).await
    }

    /// Gives the elements their attributes, and the edges among them their ends with theirs. Those
    /// that have gone become dead elements.
    pub(crate) async fn load_all_about(&mut self, mut slots: BTreeSet<Slot>) -> Result<()> {
        slots.retain(|&slot| self.row_of(slot).is_some() && !self.space.graph.is_dead(slot));
        let mut edges = Vec::from_iter(slots.iter().copied());
        edges.retain(|&slot| self.space.graph.kind_info(slot).is_edge);

        let mut live_edges = Vec::new();
        for &edge in &edges {
            let Some(grave) = self.journal.graves.get(&self.number(edge)).cloned() else {
                live_edges.push(edge);
                continue;
            };
            let source = self.element(&grave.ends[0])?;
            let target = self.element(&grave.ends[1])?;
            self.attach([edge, source, target]);
        }
        self.look_up(&live_edges, Lookup::Existence).await?;
        for edge in edges.into_iter().filter(|it| self.attached.contains(it)) {
            slots.extend(self.space.graph.edges.ends(edge));
        }

        let mut gone = Vec::new();
        let mut live = Vec::new();
        for slot in slots {
            match self.journal.graves.get(&self.number(slot)) {
                _ if self.space.graph.is_dead(slot) => {}
                Some(grave) => {
                    for (column, value) in &grave.values {
                        self.space.graph.set(slot, *column, value.clone());
                    }
                    gone.push(slot);
                }
                None => live.push(slot),
            }
        }
        for slot in gone {
            self.space.graph.kill(slot);
        }
        self.look_up(&live, Lookup::WithAttributes).await?;
        Ok(())
    }
}

fn slots_in(rows: &Rows) -> BTreeSet<Slot> {
    let mut slots = BTreeSet::new();
    for value in &rows.cells {
        value.each_slot(&mut |slot| {
            slots.insert(slot);
        });
    }
    slots
}
