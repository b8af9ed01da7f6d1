//! Which places of a pattern may hold the same element.
//!
//! No edge fills two places. A node may, unless the pattern says `DIFFERENT NODES`.

use std::collections::BTreeSet;

use super::Row;
use super::regions::{edges, items, repetitions};
use crate::oracle::syntax::{Pattern, Region, Val};

pub(super) fn is_injective(pattern: &Pattern, row: &Row) -> bool {
    has_different_edges(pattern, row)
        && (!pattern.different_nodes || has_different_nodes(pattern, row))
}

pub(super) fn are_distinct<'v>(values: impl IntoIterator<Item = &'v Val>) -> bool {
    let mut seen = BTreeSet::new();
    values.into_iter().all(|value| seen.insert(value))
}

fn has_different_edges(pattern: &Pattern, row: &Row) -> bool {
    let names = BTreeSet::from_iter(pattern.edge_variables());
    let single = names.into_iter().map(|name| &row[name]);
    let repeated = pattern.regions.iter().flat_map(|region| edges(region, row));
    are_distinct(single.chain(repeated))
}

fn has_different_nodes(pattern: &Pattern, row: &Row) -> bool {
    if pattern
        .regions
        .iter()
        .any(|region| closes_a_cycle_under_two_names(region, row))
    {
        return false;
    }
    let mut nodes = outer_nodes(pattern, row);
    for region in &pattern.regions {
        nodes.extend(inner_nodes(region, row));
    }
    are_distinct(nodes)
}

/// Only one name for both ends lets a path close a cycle, even where another region makes one place
/// of two names.
fn closes_a_cycle_under_two_names(region: &Region, row: &Row) -> bool {
    let [left, right] = region.end_names();
    repetitions(region, row) > 0 && left != right && row[left] == row[right]
}

/// The node in each place outside the regions.
fn outer_nodes<'r>(pattern: &Pattern, row: &'r Row) -> Vec<&'r Val> {
    // Each place is the set of its names.
    let mut places = Vec::new();
    for name in BTreeSet::from_iter(pattern.node_variables()) {
        places.push(BTreeSet::from([name]));
    }
    // A region without repetitions makes one place of its two ends.
    for region in &pattern.regions {
        if repetitions(region, row) == 0 {
            let [left, right] = region.end_names();
            let ends = places.extract_if(.., |place| place.contains(left) || place.contains(right));
            let merged = ends.flatten().collect();
            places.push(merged);
        }
    }
    places
        .iter()
        .filter_map(BTreeSet::first)
        .map(|&name| &row[name])
        .collect()
}

/// The node in each place between the ends of a region.
fn inner_nodes<'r>(region: &Region, row: &'r Row) -> Vec<&'r Val> {
    let mut nodes = Vec::new();
    for name in BTreeSet::from_iter(region.body.node_variables()) {
        // The last node of a repetition is the first of the next, or else the region's right end.
        if name == region.last_node() {
            continue;
        }
        // The first node of the first repetition is the region's left end.
        let skipped = usize::from(name == region.first_node());
        nodes.extend(items(row, name).iter().skip(skipped));
    }
    nodes
}
