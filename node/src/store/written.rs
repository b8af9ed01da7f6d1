//! The facts that a transaction has changed, found from the difference that it has made.
//!
//! Every fact whose reader would now see something else must be among them. More only cost retries.

use std::collections::BTreeSet;

use super::conflict::{Fact, FactSet, Subject};
use super::difference::Difference;
use super::graph::Graph;
use super::layout::{ColumnId, Lane, Side};
use crate::datum::Slot;

/// Whether an element is new in a graph, or is about to leave it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Comes,
    Goes,
}

/// The first item of each sort. Items of one sort mostly lie side by side.
fn one_of_each<T: Copy, S: Copy + Ord>(items: &[T], sort: impl Fn(T) -> S) -> Vec<T> {
    let mut seen = BTreeSet::new();
    let mut last = None;
    let mut firsts = Vec::new();
    for &item in items {
        let current = sort(item);
        if last != Some(current) && seen.insert(current) {
            firsts.push(item);
        }
        last = Some(current);
    }
    firsts
}

impl Graph {
    /// The facts that the difference changes.
    pub(crate) fn writes(&self, base: &Graph, difference: &Difference) -> FactSet {
        let mut facts = FactSet::default();
        self.add_writes(base, difference, &mut facts);
        facts
    }

    /// Only their scopes, for which one change of each sort is enough.
    pub(crate) fn coarse_writes(&self, base: &Graph, difference: &Difference) -> FactSet {
        let mut facts = FactSet::default();
        facts.coarsen();
        let sample = Difference {
            created: one_of_each(&difference.created, |slot| self.kind(slot)),
            deleted: one_of_each(&difference.deleted, |slot| base.kind(slot)),
            assigned: self.one_of_each_assignment(base, difference),
            reshaped: difference.reshaped.clone(),
            referrers: difference.referrers.clone(),
        };
        self.add_writes(base, &sample, &mut facts);

        // The edges that were left out may end at elements of other kinds.
        let created = sample.created.iter().map(|&slot| self.subject(slot));
        let deleted = sample.deleted.iter().map(|&slot| base.subject(slot));
        for edge in created.chain(deleted) {
            for (kind, info) in (0..).zip(&self.layout.kinds) {
                if info.lanes.iter().any(|lane| lane.kind == edge.kind) {
                    facts.insert(Fact::Incident(Subject { kind, ..edge }));
                }
            }
        }
        facts
    }

    /// One assignment for each attribute of each type.
    pub(crate) fn one_of_each_assignment(
        &self,
        base: &Graph,
        difference: &Difference,
    ) -> Vec<(Slot, ColumnId)> {
        one_of_each(&difference.assigned, |(slot, column)| {
            (base.kind(slot), self.kind(slot), column)
        })
    }

    fn add_writes(&self, base: &Graph, difference: &Difference, facts: &mut FactSet) {
        for &slot in &difference.created {
            self.add_element(slot, Way::Comes, facts);
        }
        for &slot in &difference.deleted {
            base.add_element(slot, Way::Goes, facts);
        }
        // Reading an element's type or ends is not tracked, so every way to reach it counts as
        // changed.
        for &slot in &difference.reshaped {
            for graph in [base, self] {
                graph.add_element(slot, Way::Goes, facts);
                for (edge, _) in graph.incident(slot) {
                    graph.add_element(edge, Way::Goes, facts);
                }
            }
        }
        for &(slot, column) in &difference.assigned {
            for graph in [base, self] {
                facts.insert(Fact::Attribute(graph.subject(slot), column));
                graph.add_lookups(slot, Some(column), facts);
            }
        }
        for &(slot, home) in &difference.referrers {
            let is_new_referrer = self.is_referred_by(slot, home);
            for subject in [base.subject(slot), self.subject(slot)] {
                if is_new_referrer {
                    facts.insert(Fact::Incident(subject));
                } else {
                    facts.insert(Fact::Kept(subject));
                }
            }
            facts.insert(Fact::Referred(home));
        }
    }

    /// The entries of keys and indexes that lead to the element: all, or `only` those of a column.
    fn add_lookups(&self, slot: Slot, only: Option<ColumnId>, facts: &mut FactSet) {
        let info = self.kind_info(slot);
        for &index in &info.indexes {
            let column = self.layout.indexes[index as usize].column;
            if only.is_none_or(|only| only == column) {
                facts.insert(Fact::Indexed(index, None));
                facts.insert(Fact::Indexed(index, Some(&self.get(slot, column))));
            }
        }
        for &key in &info.keys {
            let column = self.layout.keys[key as usize].column;
            if only.is_none_or(|only| only == column) {
                facts.insert(Fact::Key(key, &self.get(slot, column)));
            }
        }
    }

    /// Every way to find the element.
    fn add_element(&self, slot: Slot, way: Way, facts: &mut FactSet) {
        let kind = self.kind(slot);
        match way {
            Way::Goes => facts.insert(Fact::Exists(self.subject(slot))),
            // Storing a reference changes nothing that a pattern can see, so two writers may both
            // do it.
            Way::Comes if self.layout.is_reference(kind) => {}
            Way::Comes => facts.insert(Fact::Missing(self.ident(slot))),
        }
        facts.insert(Fact::Members(kind));
        self.add_lookups(slot, None, facts);
        if self.layout.info(kind).is_edge {
            let ends = self.edges.ends(slot).map(|end| self.subject(end));
            facts.insert(Fact::Pair(kind, ends.map(|end| end.ident)));
            for side in Side::BOTH {
                facts.insert(Fact::Neighbours(ends[side as usize], Lane { kind, side }));
                facts.insert(Fact::Incident(ends[side as usize]));
            }
        }
    }
}
