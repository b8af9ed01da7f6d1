//! Regions, by listing every way in which they repeat.
//!
//! From each start, all walks grow by one repetition at a time, so shorter ones are found first. No
//! walk uses an edge twice, so they run out even if the region has no upper bound.

use std::collections::BTreeSet;

use super::distinctness::are_distinct;
use super::{Interpreter, Row, with};
use crate::oracle::syntax::{Pattern, Region, Selection, Val};

/// The units of the budget for making a walk one repetition longer.
const REPETITION_COST: u32 = 10;

/// Some repetitions of a region.
struct Walk {
    /// The element at which the last of them ends.
    end: usize,
    /// Here each variable of the body is a list, with an item for each repetition.
    row: Row,
}

impl Interpreter<'_> {
    pub(super) fn match_region(&self, region: &Region, row: &Row) -> Vec<Row> {
        let [left, _] = &region.ends;
        let mut found = Vec::new();
        for start in self.graph.alive() {
            if let Some(outer) = self.bind(row, &[(left, start)]) {
                found.extend(self.match_region_from(region, start, &outer));
            }
        }
        found
    }

    fn match_region_from(&self, region: &Region, start: usize, outer: &Row) -> Vec<Row> {
        let mut row = outer.clone();
        for name in region.body.variables() {
            row.insert(name.clone(), Val::List(Vec::new()));
        }
        let mut walks = vec![Walk { end: start, row }];
        let mut reached = BTreeSet::new();
        let mut found = Vec::new();
        let mut count = 0;
        while !walks.is_empty() && self.budget.spend(1) {
            if count >= region.min {
                found.extend(self.select(region, &walks, &mut reached));
            }
            if region.max == Some(count) {
                break;
            }
            walks = walks
                .iter()
                .flat_map(|walk| self.repeat_once_more(region, walk, outer))
                .collect();
            count += 1;
        }
        found
    }

    /// The matches among walks of one length. `reached` has the ends of the shorter walks that were
    /// long enough, and gains the ends of these.
    fn select(&self, region: &Region, walks: &[Walk], reached: &mut BTreeSet<usize>) -> Vec<Row> {
        let [_, right] = &region.ends;
        let reached_by_shorter = reached.clone();
        let mut found = Vec::new();
        for walk in walks {
            let is_first = reached.insert(walk.end);
            let is_selected = match region.selection {
                // Whether a walk is maximal depends on the rest of the pattern, and is asked later.
                Selection::All | Selection::Maximal => true,
                Selection::AnyShortest => is_first,
                Selection::AllShortest => !reached_by_shorter.contains(&walk.end),
            };
            if is_selected {
                found.extend(self.bind(&walk.row, &[(right, walk.end)]));
            }
        }
        found
    }

    fn repeat_once_more(&self, region: &Region, walk: &Walk, outer: &Row) -> Vec<Walk> {
        let names = BTreeSet::from_iter(region.body.variables());
        let start = with(outer, region.first_node(), Val::Element(walk.end));
        let mut longer = Vec::new();
        for repetition in self.matches(&region.body, &start) {
            let Val::Element(end) = repetition[region.last_node()] else {
                continue;
            };
            if !self.budget.spend(REPETITION_COST) {
                break;
            }
            let mut row = walk.row.clone();
            for &name in &names {
                let mut list = items(&walk.row, name).to_vec();
                list.push(repetition[name].clone());
                row.insert(name.clone(), Val::List(list));
            }
            if are_distinct(edges(region, &row)) {
                longer.push(Walk { end, row });
            }
        }
        longer
    }
}

/// The list of a variable of a region's body.
pub(super) fn items<'r>(row: &'r Row, list: &str) -> &'r [Val] {
    let Val::List(items) = &row[list] else {
        panic!("{list} is no list");
    };
    items
}

pub(super) fn repetitions(region: &Region, row: &Row) -> usize {
    items(row, region.first_node()).len()
}

/// The edges of all repetitions.
pub(super) fn edges<'r>(region: &'r Region, row: &'r Row) -> impl Iterator<Item = &'r Val> {
    region
        .body
        .edge_variables()
        .flat_map(|name| items(row, name))
}

/// Whether the other match begins with the same repetitions of the region, has more, and is alike
/// in all but its lists and the region's far end.
pub(super) fn is_continued_by(pattern: &Pattern, region: &Region, row: &Row, other: &Row) -> bool {
    if repetitions(region, other) <= repetitions(region, row) {
        return false;
    }
    let [left, right] = region.end_names();
    let begins_alike = |name: &String| items(other, name).starts_with(items(row, name));
    let is_alike_or_free = |name: &String| {
        let is_far_end = name == right && name != left;
        is_far_end || matches!(row[name], Val::List(_)) || row[name] == other[name]
    };
    region.body.variables().into_iter().all(begins_alike)
        && pattern.variables().into_iter().all(is_alike_or_free)
}
