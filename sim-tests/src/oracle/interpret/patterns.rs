//! The matches of a pattern.
//!
//! Each part of the pattern extends every row in every way that it can. Only then are the rows
//! tested against what concerns the pattern as a whole.

use super::distinctness::is_injective;
use super::regions::is_continued_by;
use super::{Interpreter, Row};
use crate::oracle::schema::{Form, SOURCE};
use crate::oracle::syntax::{
    Link, Pattern, PatternCall, Place, Selection, Val, name_of, unlabelled,
};

/// So many comparisons of two rows cost one unit of the budget.
const COMPARISONS_PER_UNIT: u32 = 8;

impl Interpreter<'_> {
    /// Every extension of the row that matches the pattern.
    pub(crate) fn matches(&self, pattern: &Pattern, row: &Row) -> Vec<Row> {
        if !self.budget.spend(1) {
            return Vec::new();
        }
        let mut rows = vec![row.clone()];
        for node in &pattern.nodes {
            rows = self.match_node(node, &rows);
        }
        for link in &pattern.links {
            rows = self.match_link(link, &rows);
        }
        for region in &pattern.regions {
            rows = rows
                .iter()
                .flat_map(|row| self.match_region(region, row))
                .collect();
        }
        for call in &pattern.calls {
            rows = self.match_call(call, &rows);
        }
        rows.retain(|row| self.budget.spend(1) && self.is_match(pattern, row));
        self.keep_maximal(pattern, &mut rows);
        rows
    }

    /// The row with each element in its place, if they fit the labels, the row and each other.
    pub(super) fn bind(&self, row: &Row, bindings: &[(&Place, usize)]) -> Option<Row> {
        for &((var, label), element) in bindings {
            let fits_label =
                label.is_empty() || self.schema.is_any(self.graph.type_of(element), label);
            let fits_row = row
                .get(var)
                .is_none_or(|known| *known == Val::Element(element));
            let agrees =
                |&(place, other): &(&Place, usize)| name_of(place) != var || other == element;
            if !(fits_label && fits_row && bindings.iter().all(agrees)) {
                return None;
            }
        }
        if !self.budget.spend(1) {
            return None;
        }
        let mut row = row.clone();
        for &((var, _), element) in bindings {
            row.insert(var.clone(), Val::Element(element));
        }
        Some(row)
    }

    fn match_node(&self, node: &Place, rows: &[Row]) -> Vec<Row> {
        let mut found = Vec::new();
        for row in rows {
            for element in self.graph.alive() {
                found.extend(self.bind(row, &[(node, element)]));
            }
        }
        found
    }

    fn match_link(&self, link: &Link, rows: &[Row]) -> Vec<Row> {
        let mut candidates = Vec::new();
        for edge in self.graph.edges() {
            let bindings = |from, to| {
                [
                    (&link.edge, edge.element),
                    (&link.source, from),
                    (&link.target, to),
                ]
            };
            let [source, target] = edge.ends;
            candidates.push(bindings(source, target));
            // A loop is the same match in both directions.
            if link.either_way && source != target {
                candidates.push(bindings(target, source));
            }
        }

        let mut found = Vec::new();
        for row in rows {
            for bindings in &candidates {
                found.extend(self.bind(row, bindings));
            }
        }
        found
    }

    fn match_call(&self, call: &PatternCall, rows: &[Row]) -> Vec<Row> {
        let pairs = self.pairs(call.definition);
        let [first, second] = call.arguments.each_ref().map(|name| unlabelled(name));
        let mut found = Vec::new();
        for row in rows {
            for &[a, b] in &pairs {
                found.extend(self.bind(row, &[(&first, a), (&second, b)]));
            }
        }
        found
    }

    /// Whether a row that fits each part also fits the pattern as a whole.
    fn is_match(&self, pattern: &Pattern, row: &Row) -> bool {
        if !is_injective(pattern, row) {
            return false;
        }
        if pattern.is_bracketed {
            let relation = &row[name_of(&pattern.links[0].source)];
            if self.count_roles(relation) != pattern.links.len() {
                return false;
            }
        }
        pattern
            .filter
            .as_ref()
            .is_none_or(|filter| self.holds(filter, row))
    }

    fn count_roles(&self, relation: &Val) -> usize {
        self.graph
            .edges()
            .filter(|edge| self.schema.types[edge.ty].form == Form::Role)
            .filter(|edge| Val::Element(edge.ends[SOURCE]) == *relation)
            .count()
    }

    /// Drops the matches in which a `MAXIMAL` region could repeat further.
    fn keep_maximal(&self, pattern: &Pattern, rows: &mut Vec<Row>) {
        let all = rows.clone();
        let cost_per_row = all.len() as u32 / COMPARISONS_PER_UNIT;
        for region in &pattern.regions {
            if region.selection != Selection::Maximal {
                continue;
            }
            rows.retain(|row| {
                let continues = |other| is_continued_by(pattern, region, row, other);
                self.budget.spend(cost_per_row) && !all.iter().any(continues)
            });
        }
    }
}
