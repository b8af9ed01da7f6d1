//! Regions, by listing every way in which they repeat.

use std::collections::BTreeSet;

use super::interpret::{Interpreter, Row, with};
use super::syntax::{Pattern, Region, Selection, Val};

fn items<'r>(row: &'r Row, list: &str) -> &'r [Val] {
    if let Val::List(items) = &row[list] {
        items
    } else {
        panic!("{list} is no list")
    }
}

fn length(region: &Region, row: &Row) -> usize {
    items(row, &region.path[0]).len()
}

fn edges<'r>(region: &'r Region, row: &'r Row) -> impl Iterator<Item = &'r Val> {
    region
        .body
        .links
        .iter()
        .flat_map(|link| items(row, &link.edge.0))
}

fn are_distinct<'v>(mut values: impl Iterator<Item = &'v Val>) -> bool {
    let mut seen = BTreeSet::new();
    values.all(|value| seen.insert(value))
}

impl Interpreter<'_> {
    pub fn repetitions(&self, region: &Region, row: &Row) -> Vec<Row> {
        let (names, last) = (
            BTreeSet::from_iter(region.body.variables()),
            &region.path[region.path.len() - 1],
        );
        let mut found = Vec::new();
        for (start, outer) in self
            .graph
            .alive()
            .filter_map(|(it, _)| Some((it, self.put(row, &[(&region.ends[0], it)])?)))
        {
            let mut level = vec![(
                start,
                names.iter().fold(outer.clone(), |row, name| {
                    with(&row, name, Val::List(Vec::new()))
                }),
            )];
            let mut nearer = BTreeSet::new();
            for count in (0..=region.max.unwrap_or(usize::MAX)).take_while(|_| self.spend(1)) {
                let before = nearer.clone();
                for (end, row) in level.iter().filter(|_| count >= region.min) {
                    let is_first = nearer.insert(*end);
                    if [true, true, is_first, !before.contains(end)][region.selection as usize] {
                        found.extend(self.put(row, &[(&region.ends[1], *end)]));
                    }
                }
                let grow = |(end, lists): &(usize, Row)| {
                    let longer = |next: Row| {
                        let list = |name: &String| {
                            Val::List(
                                [items(lists, name), std::slice::from_ref(&next[name])].concat(),
                            )
                        };
                        let Val::Element(end) = next[last] else {
                            return None;
                        };
                        self.spend(10).then(|| {
                            (
                                end,
                                lists
                                    .clone()
                                    .into_iter()
                                    .chain(names.iter().map(|&name| (name.clone(), list(name))))
                                    .collect(),
                            )
                        })
                    };
                    let next = self.matches(
                        &region.body,
                        &with(&outer, &region.path[0], Val::Element(*end)),
                    );
                    next.into_iter()
                        .filter_map(longer)
                        .filter(|it| are_distinct(edges(region, &it.1)))
                        .collect::<Vec<_>>()
                };
                level = level
                    .iter()
                    .filter(|_| Some(count) != region.max)
                    .flat_map(grow)
                    .collect();
                if level.is_empty() {
                    break;
                }
            }
        }
        found
    }
}

/// No edge fills two places, and if the pattern says so, no node does.
pub fn is_injective(pattern: &Pattern, row: &Row) -> bool {
    let single = BTreeSet::from_iter(pattern.links.iter().map(|link| &link.edge.0))
        .into_iter()
        .map(|name| &row[name]);
    // A region without repetitions makes one place of its two ends.
    let mut places: Vec<BTreeSet<&String>> = BTreeSet::from_iter(pattern.node_places())
        .into_iter()
        .map(|it| [it].into())
        .collect();
    for region in pattern
        .regions
        .iter()
        .filter(|region| length(region, row) == 0)
    {
        let joined = places
            .extract_if(.., |place| {
                region.ends.iter().any(|end| place.contains(&end.0))
            })
            .flatten()
            .collect();
        places.push(joined);
    }
    let inner = pattern.regions.iter().flat_map(|region| {
        let names = BTreeSet::from_iter(region.body.node_places())
            .into_iter()
            .filter(|&name| Some(name) != region.path.last());
        names.flat_map(|name| {
            items(row, name)
                .iter()
                .skip(usize::from(*name == region.path[0]))
        })
    });
    // Only one name for both ends lets a path close a cycle, even where another region makes one
    // place of two names.
    let closes_a_cycle = |region: &Region| {
        let [left, right] = [&region.ends[0].0, &region.ends[1].0];
        length(region, row) > 0 && left != right && row[left] == row[right]
    };
    are_distinct(single.chain(pattern.regions.iter().flat_map(|region| edges(region, row))))
        && (!pattern.different_nodes
            || !pattern.regions.iter().any(closes_a_cycle)
                && are_distinct(
                    places
                        .iter()
                        .filter_map(|place| Some(&row[*place.first()?]))
                        .chain(inner),
                ))
}

/// Whether the other match begins with the same repetitions of a `MAXIMAL` region, and has more.
pub fn goes_on(pattern: &Pattern, region: &Region, row: &Row, other: &Row) -> bool {
    let is_free = |name: &String| {
        *name == region.ends[1].0 && *name != region.ends[0].0 || matches!(row[name], Val::List(_))
    };
    region.selection == Selection::Maximal
        && length(region, other) > length(region, row)
        && region
            .body
            .variables()
            .iter()
            .all(|name| items(other, name).starts_with(items(row, name)))
        && pattern
            .variables()
            .into_iter()
            .all(|name| is_free(name) || row[name] == other[name])
}
