//! Makes and removes edges. One is a row of a join table, or a foreign key in the row of its
//! *holder*, which is one of its ends.
//!
//! A foreign key that is `NOT NULL` cannot be cleared. Yet a call may delete such an edge, if it
//! goes on to make another, or to delete the holder. Until then the edge is *unlinked*: it stays in
//! its row, and a setting of the transaction hides it from all statements.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pleach_schema::TypeId;

use super::rows::{Cells, not_for_tables};
use crate::datum::{Datum, Slot};
use crate::error::{Error, Result};
use crate::postgres::source::reading::{Evaluation, cells};
use crate::sql::{Mapped, RowKey, Tables, as_text, unlinked_setting};
use crate::store::{Lane, Side};

impl Evaluation<'_> {
    /// Makes an edge for each source and target, with these attributes.
    pub(super) async fn create_edges(
        &mut self,
        type_id: TypeId,
        ends: [Vec<Slot>; 2],
        mut rows: Vec<Cells>,
    ) -> Result<Vec<Slot>> {
        let tables = self.tables.clone();
        let Some(holder) = &tables.by_type[&type_id].holder else {
            for (side, nodes) in ends.iter().enumerate() {
                self.put_end(type_id, side, nodes, &mut rows).await?;
            }
            return self.insert(type_id, rows).await;
        };

        let holders = &ends[holder.side];
        self.check_are_free(type_id, Side::BOTH[holder.side], holders)
            .await?;
        let far_side = 1 - holder.side;
        self.put_end(type_id, far_side, &ends[far_side], &mut rows)
            .await?;
        let mut by_type: BTreeMap<TypeId, Vec<(String, Cells)>> = BTreeMap::new();
        for (&node, cells) in holders.iter().zip(rows) {
            let row = self.own_row(node);
            if !holder.types.contains(&row.type_id) {
                return Err(self.cannot_end_at(type_id, row.type_id));
            }
            by_type
                .entry(row.type_id)
                .or_default()
                .push((row.key, cells));
        }
        for (node_type, rows) in by_type {
            self.update(node_type, rows).await?;
        }
        self.forget_unlinked(holders, Some(type_id)).await?;
        self.edges_in(type_id, holders).await
    }

    /// A row has room for one edge of a type.
    async fn check_are_free(
        &mut self,
        type_id: TypeId,
        side: Side,
        holders: &[Slot],
    ) -> Result<()> {
        let kind = self.space.graph.layout.kind(type_id);
        let edges = self.load_edges(holders, Lane { kind, side }).await?;
        let graph = &self.space.graph;
        let mut taken: BTreeSet<Slot> = edges.iter().map(|&it| graph.edges.end(it, side)).collect();
        for &node in holders {
            if !taken.insert(node) {
                self.load_all_about([node].into()).await?;
                return Err(not_for_tables(format!(
                    "{} has a `{}` edge already, and its row has room for one: delete that first",
                    self.space.graph.describe(node),
                    self.type_name(type_id)
                )));
            }
        }
        Ok(())
    }

    fn cannot_end_at(&self, edge: TypeId, node: TypeId) -> Error {
        let edge = self.type_name(edge);
        let node = self.type_name(node);
        not_for_tables(format!("the table of `{edge}` cannot refer to a {node}"))
    }

    /// The edge of a type that each of these nodes has just been given.
    pub(super) async fn edges_in(
        &mut self,
        type_id: TypeId,
        holders: &[Slot],
    ) -> Result<Vec<Slot>> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let Some(holder) = &mapped.holder else {
            return Ok(Vec::new());
        };
        let mut edges = Vec::new();
        let has_same_key = |id: &TypeId| tables.by_type[id].key_columns == mapped.key_columns;
        if holder.types.iter().all(has_same_key) && mapped.filter.is_none() {
            for &node in holders {
                let key = self.own_row(node).key;
                edges.push(self.new_element(&RowKey { type_id, key })?);
            }
            return Ok(edges);
        }

        let side = Side::BOTH[holder.side];
        let kind = self.space.graph.layout.kind(type_id);
        let lane = Lane { kind, side };
        self.load_edges(holders, lane).await?;
        for &node in holders {
            let Some(edge) = self.space.graph.edges.of(node, lane).next() else {
                let name = self.type_name(type_id);
                let message =
                    format!("a new `{name}` would not be seen: its row does not meet the `where`");
                return Err(not_for_tables(message));
            };
            edges.push(self.new_element(&self.own_row(edge))?);
        }
        Ok(edges)
    }

    /// Has each row refer to its node, by the columns at one side of an edge type.
    pub(super) async fn put_end(
        &mut self,
        type_id: TypeId,
        side: usize,
        nodes: &[Slot],
        rows: &mut [Cells],
    ) -> Result<()> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let end = &mapped.ends[side];
        let mut texts = HashMap::new();
        for (node_type, nodes) in self.by_type(nodes) {
            let Some(referred) = end.referred.get(&node_type) else {
                return Err(self.cannot_end_at(type_id, node_type));
            };
            texts.extend(self.read_columns(node_type, referred, &nodes).await?);
        }

        for (node, row) in nodes.iter().zip(rows) {
            let Some(texts) = texts.get(node).filter(|it| it.len() == end.columns.len()) else {
                let name = self.type_name(type_id);
                let message =
                    format!("a `{name}` edge cannot refer to a row by a column that is null");
                return Err(not_for_tables(message));
            };
            for (&column, text) in end.columns.iter().zip(texts) {
                row.put(mapped, column, Some(text.clone()))?;
            }
        }
        Ok(())
    }

    /// The text of some columns for each node of a type. A null is left out.
    async fn read_columns(
        &mut self,
        type_id: TypeId,
        columns: &[usize],
        nodes: &[Slot],
    ) -> Result<Vec<(Slot, Vec<String>)>> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        if columns.len() == 1 && columns == mapped.key_columns {
            return Ok(nodes
                .iter()
                .map(|&node| (node, vec![self.own_row(node).key]))
                .collect());
        }
        let sql = mapped.select_columns(columns);
        let mut found = Vec::new();
        for row in self
            .statements
            .query(&sql, &[self.keys_of(nodes)], &tables)
            .await?
        {
            let mut texts = cells(&row).flatten().map(str::to_owned);
            let key = texts.next().unwrap_or_default();
            found.push((self.element(&RowKey { type_id, key })?, texts.collect()));
        }
        Ok(found)
    }

    /// Takes deleted edges of one type out of the rows of their holders, which stay.
    pub(super) async fn unlink(
        &mut self,
        type_id: TypeId,
        side: Side,
        edges: &[Slot],
    ) -> Result<()> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let far_columns = &mapped.ends[side.other() as usize].columns;
        let nullable = clearable(&tables, type_id, far_columns);
        if nullable.is_empty() {
            self.statements
                .searches
                .written
                .add_columns(mapped, far_columns);
            return self.hide(type_id, side, edges).await;
        }

        let mut cleared = Cells::default();
        let attributes = mapped.attributes.values().filter_map(|it| it.column);
        let is_only_its_own = |column: &usize| {
            let is_attribute_of =
                |it: &Mapped| it.attributes.values().any(|it| it.column == Some(*column));
            !mapped.relation.columns[*column].is_required
                && !sharing_table(&tables, type_id).any(is_attribute_of)
        };
        for column in nullable
            .into_iter()
            .chain(attributes.filter(is_only_its_own))
        {
            cleared.put(mapped, column, None)?;
        }
        let rows = edges
            .iter()
            .map(|&edge| (self.own_row(edge).key, cleared.clone()));
        self.update(type_id, rows.collect()).await
    }

    async fn hide(&mut self, type_id: TypeId, side: Side, edges: &[Slot]) -> Result<()> {
        let graph = &self.space.graph;
        let mut hidden = self
            .journal
            .unlinked
            .get(&type_id)
            .cloned()
            .unwrap_or_default();
        for &edge in edges {
            // Without its other end it is not seen anyway. What becomes of it is the database's
            // affair.
            if !graph.is_dead(graph.edges.end(edge, side.other())) {
                let holder = self.number(graph.edges.end(edge, side));
                hidden.insert(holder, self.own_row(edge).key);
            }
        }
        if hidden.is_empty() {
            return Ok(());
        }
        self.note_writing(edges.len());
        self.journal.unlinked.insert(type_id, hidden);
        self.publish_unlinked(type_id).await
    }

    /// For holders that have been deleted, or have a new edge of one type.
    pub(super) async fn forget_unlinked(
        &mut self,
        holders: &[Slot],
        only: Option<TypeId>,
    ) -> Result<()> {
        for (type_id, mut hidden) in self.journal.unlinked.clone() {
            let count = hidden.len();
            if only.is_none_or(|only| only == type_id) {
                for &holder in holders {
                    hidden.remove(&self.number(holder));
                }
            }
            if hidden.len() < count {
                self.journal.unlinked.insert(type_id, hidden);
                self.publish_unlinked(type_id).await?;
            }
        }
        Ok(())
    }

    async fn publish_unlinked(&mut self, type_id: TypeId) -> Result<()> {
        let keys = self.journal.unlinked[&type_id]
            .values()
            .map(|key| Datum::text(key.as_str()));
        let list = as_text(&Datum::list(keys.collect())?);
        if self.journal.unlinked[&type_id].is_empty() {
            self.journal.unlinked.remove(&type_id);
        }
        let sql = format!(
            "SELECT FROM set_config('{}', $1[1], true)",
            unlinked_setting(type_id)
        );
        self.statements
            .query(&sql, &[vec![list]], &self.tables)
            .await?;
        self.tables = self.journal.tables(&self.statements.source);
        Ok(())
    }
}

/// The other types that have the same table.
fn sharing_table(tables: &Tables, type_id: TypeId) -> impl Iterator<Item = &Mapped> {
    let relation = &tables.by_type[&type_id].relation;
    let others = tables.by_type.iter().filter(move |&(&id, _)| id != type_id);
    others
        .map(|(_, it)| it)
        .filter(|it| it.relation.is_same(relation))
}

/// The columns of a foreign key that can be null. One null is enough to end it, so a column that
/// another edge or an attribute needs too is spared if possible.
fn clearable(tables: &Tables, type_id: TypeId, columns: &[usize]) -> Vec<usize> {
    let mapped = &tables.by_type[&type_id];
    let mut nullable = columns.to_vec();
    nullable
        .retain(|at| !mapped.relation.columns[*at].is_required && !mapped.key_columns.contains(at));
    let mut own = nullable.clone();
    for other in sharing_table(tables, type_id) {
        own.retain(|at| other.ends.iter().all(|end| !end.columns.contains(at)));
    }
    for other in sharing_table(tables, type_id) {
        own.retain(|&at| other.attributes.values().all(|it| it.column != Some(at)));
    }
    if own.is_empty() { nullable } else { own }
}
