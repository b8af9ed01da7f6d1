//! `DELETE`. All that a deletion can spread to is fetched, and the engine then deletes as it would
//! in a graph. What has died there is taken out of the tables.
//!
//! Rows that the database would delete by `ON DELETE CASCADE` are deleted here too, so that peers
//! hear of them.

use std::collections::BTreeSet;

use pleach_schema::{Form, TypeId};

use super::journal::Restriction;
use super::rows::not_for_tables;
use crate::database::{Deleted, Deletion};
use crate::datum::Slot;
use crate::engine::violations::restriction_error;
use crate::error::Result;
use crate::postgres::source::reading::{Evaluation, Lookup, cells};
use crate::sql::{self, RowKey};
use crate::store::{Lane, Side};

impl Evaluation<'_> {
    pub(crate) async fn delete(&mut self, numbers: &[u64], how: Deletion) -> Result<Deleted> {
        self.check_not_hidden(numbers.iter().copied())?;
        let mut targets = self.find(numbers).await?;
        self.load_surroundings(&targets).await?;
        if how != Deletion::Detach
            && let Some(error) = self.space.dangling(&mut targets)
        {
            return Ok(Deleted::Dangling(error));
        }
        if how == Deletion::Trial {
            return Ok(Deleted::Elements(Vec::new()));
        }

        // A restricted edge that is deleted by name was meant to go.
        for number in numbers {
            self.journal.restrictions.remove(number);
        }
        let mut hidden = BTreeSet::new();
        while !targets.is_empty() {
            let earlier = self.space.dead().len();
            self.space.delete(&targets);
            let dead = self.space.dead()[earlier..].to_vec();
            targets = self.cascading_from(dead, &mut hidden).await?;
            self.load_surroundings(&targets).await?;
            self.check_not_restricted_by(&targets)?;
        }

        let dead = self.space.dead().to_vec();
        self.remove_from_tables(&dead).await?;
        self.note_deleted(&dead)?;
        Ok(Deleted::Elements(
            self.all_in_rows_of(dead.into_iter().chain(hidden)),
        ))
    }

    /// The elements, and those of other types that the same rows may be.
    fn all_in_rows_of(&self, slots: impl Iterator<Item = Slot>) -> Vec<(TypeId, u64)> {
        let mut all = BTreeSet::new();
        for slot in slots {
            let row = self.own_row(slot);
            let mapped = &self.tables.by_type[&row.type_id];
            for (&id, other) in &self.tables.by_type {
                let is_same_row = mapped.has_own_rows_in(&other.relation)
                    && mapped.key_columns == other.key_columns;
                if id == row.type_id || is_same_row {
                    all.insert((id, self.tables.number(id, &row.key).number));
                }
            }
        }
        all.into_iter().collect()
    }

    /// Fetches the elements, all that they contain, and the edges of all those.
    async fn load_surroundings(&mut self, targets: &[Slot]) -> Result<()> {
        let layout = self.space.graph.layout.clone();
        let mut doomed = BTreeSet::from_iter(targets.iter().copied());
        let mut next = targets.to_vec();
        while !next.is_empty() {
            for (type_id, nodes) in self.by_type(&std::mem::take(&mut next)) {
                for &lane in &layout.info(layout.kind(type_id)).lanes {
                    let leads_to_children = lane.side == Side::Source
                        && layout.info(lane.kind).form == Form::Containment;
                    for edge in self.load_edges(&nodes, lane).await? {
                        doomed.insert(edge);
                        let child = self.space.graph.edges.end(edge, Side::Target);
                        if leads_to_children && doomed.insert(child) {
                            next.push(child);
                        }
                    }
                }
            }
        }

        let graph = &self.space.graph;
        doomed.retain(|&slot| !graph.kind_info(slot).fields.is_empty() && !graph.is_dead(slot));
        self.look_up(&Vec::from_iter(doomed), Lookup::WithAttributes)
            .await?;
        Ok(())
    }

    /// The live elements whose rows would go with those of the dead. The rows on the way there that
    /// are no elements are added to `hidden`.
    async fn cascading_from(
        &mut self,
        mut doomed: Vec<Slot>,
        hidden: &mut BTreeSet<Slot>,
    ) -> Result<Vec<Slot>> {
        let mut live = BTreeSet::new();
        while !doomed.is_empty() {
            let mut found = self.referring_to(&doomed).await?;
            found.retain(|&slot| !self.space.graph.is_dead(slot));
            let mut candidates = found.clone();
            candidates.retain(|&slot| !self.has_gone(slot));
            live.extend(self.look_up(&candidates, Lookup::Existence).await?);
            found.retain(|&slot| !live.contains(&slot) && hidden.insert(slot));
            doomed = found;
        }
        Ok(live.into_iter().collect())
    }

    async fn referring_to(&mut self, doomed: &[Slot]) -> Result<Vec<Slot>> {
        let tables = self.tables.clone();
        let mut found = Vec::new();
        for (target_type, slots) in self.by_type(doomed) {
            let target = &tables.by_type[&target_type];
            if target.holder.is_some() {
                continue;
            }
            let keys = [self.keys_of(&slots)];
            for (type_id, sql) in tables.select_cascading(target) {
                for row in self.statements.query(&sql, &keys, &tables).await? {
                    if let Some(key) = cells(&row).next().flatten() {
                        let key = key.to_owned();
                        found.push(self.element(&RowKey { type_id, key })?);
                    }
                }
            }
        }
        Ok(found)
    }

    /// A row that only the database's cascade would take along still protects the edge's other end.
    fn check_not_restricted_by(&self, cascading: &[Slot]) -> Result<()> {
        let graph = &self.space.graph;
        let cascading = BTreeSet::from_iter(cascading);
        for &restricted in self.space.restricted() {
            if cascading.contains(&graph.edges.end(restricted.edge, restricted.side.other())) {
                return Err(restriction_error(graph, restricted));
            }
        }
        Ok(())
    }

    async fn remove_from_tables(&mut self, dead: &[Slot]) -> Result<()> {
        let tables = self.tables.clone();
        let mut with_rows = Vec::new();
        let mut all_rows = Vec::new();
        let mut lists = Vec::new();
        let by_type = self.by_type(dead);
        let may_delete = |id: &TypeId| {
            let mapped = &tables.by_type[id];
            mapped.holder.is_none() && mapped.relation.rights.can_delete
        };
        let lacks_all_rights = !by_type.keys().any(may_delete);
        for (type_id, mut slots) in by_type {
            let mapped = &tables.by_type[&type_id];
            if let Some(holder) = &mapped.holder {
                let graph = &self.space.graph;
                let side = Side::BOTH[holder.side];
                slots.retain(|&edge| !graph.is_dead(graph.edges.end(edge, side)));
                if !slots.is_empty() {
                    self.unlink(type_id, side, &slots).await?;
                }
                continue;
            }
            self.statements.searches.written.add_rows(mapped);
            // The database's cascade needs no right. Whether it has come is seen below.
            let cascades = mapped.relation.foreign_keys.iter().any(|it| it.cascades);
            if mapped.relation.rights.can_delete || !cascades || lacks_all_rights {
                with_rows.push(mapped);
                lists.push(self.keys_of(&slots));
            }
            all_rows.extend(slots);
        }
        if all_rows.is_empty() {
            return Ok(());
        }

        self.note_writing(all_rows.len());
        let deleted = self
            .statements
            .query(&sql::delete(&with_rows), &lists, &tables)
            .await?;
        self.forget_unlinked(&all_rows, None).await?;
        // A trigger or a rule may hide a row instead of deleting it, which is as good.
        if deleted.len() < all_rows.len() && self.is_any_seen(&all_rows).await? {
            return Err(not_for_tables(
                "a row was not deleted: a trigger, a rule, a policy or a missing right has kept it"
                    .to_owned(),
            ));
        }
        Ok(())
    }

    async fn is_any_seen(&mut self, dead: &[Slot]) -> Result<bool> {
        let rows: Vec<RowKey> = dead.iter().map(|&slot| self.own_row(slot)).collect();
        // In a graph of its own they are not dead.
        let mut afresh = Evaluation::new(self.statements, self.journal);
        let slots: Result<Vec<Slot>> = rows.iter().map(|row| afresh.element(row)).collect();
        Ok(!afresh.look_up(&slots?, Lookup::Existence).await?.is_empty())
    }

    fn note_deleted(&mut self, dead: &[Slot]) -> Result<()> {
        for &slot in dead {
            self.bury(slot)?;
            let graph = &self.space.graph;
            let kind = graph.kind(slot);
            if !graph.kind_info(slot).is_edge {
                continue;
            }
            for (end, side) in graph.edges.ends(slot).into_iter().zip(Side::BOTH) {
                if !self.space.graph.is_dead(end) {
                    self.note_edge_removed(end, Lane { kind, side })?;
                }
            }
        }

        let graph = &self.space.graph;
        for &restricted in self.space.restricted() {
            let other_end = graph.edges.end(restricted.edge, restricted.side.other());
            if !graph.is_dead(other_end) {
                let restriction = Restriction {
                    side: restricted.side,
                    other_end: self.number(other_end),
                };
                self.journal
                    .restrictions
                    .insert(self.number(restricted.edge), restriction);
            }
        }
        Ok(())
    }
}
