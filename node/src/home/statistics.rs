//! The estimates that a graph publishes for its peers' planners.
//!
//! They are taken from a sample, and hold values of the data. So they cover only the types and the
//! attributes that the receiver may read.

use std::collections::BTreeMap;

use pleach_protocol::message::{AttributeCensus, Cell, EndCensus, TypeCensus};
use pleach_schema::ValueType;

use crate::datum::Datum;
use crate::ir::View;
use crate::limits;
use crate::remote::wire;
use crate::store::{Graph, Kind, Side};

const SAMPLE: u32 = 1024;
const TEXT_CHARACTERS: usize = 24;
/// Beyond this many attributes, only counts are told, so that all fits a frame.
const MOST_ATTRIBUTES: usize = 1000;

pub(super) fn of_graph(graph: &Graph, view: &View) -> Vec<TypeCensus> {
    let layout = &graph.layout;
    // Subtypes that are not exported appear as their supertype.
    let mut by_name: BTreeMap<&str, Vec<Kind>> = BTreeMap::new();
    for kind in 1..layout.kinds.len() as Kind {
        if graph.count(kind) > 0
            && let Some(name) = appearance(kind, graph, view)
        {
            by_name.entry(name).or_default().push(kind);
        }
    }

    let mut types = Vec::new();
    let mut room = MOST_ATTRIBUTES;
    for (name, kinds) in by_name {
        let readable = layout
            .type_of(kinds[0])
            .map_or(&[][..], |id| view.attributes(id));
        let mut attributes = Vec::new();
        for attribute in readable {
            let is_sampled =
                !attribute.derived && !matches!(attribute.value_type, ValueType::List(_));
            if is_sampled && room > 0 {
                attributes.push(of_attribute(graph, &kinds, &attribute.name));
                room -= 1;
            }
        }
        let mut ends = Vec::new();
        if layout.info(kinds[0]).is_edge {
            ends.extend(Side::BOTH.map(|side| of_end(graph, &kinds, side, view)));
        }
        let count = kinds.iter().map(|&kind| u64::from(graph.count(kind))).sum();
        types.push(TypeCensus {
            name: name.to_owned(),
            count,
            attributes,
            ends,
        });
    }
    types
}

fn appearance<'a>(kind: Kind, graph: &Graph, view: &'a View) -> Option<&'a str> {
    view.appearance(graph.layout.type_of(kind)?)
}

fn of_attribute(graph: &Graph, kinds: &[Kind], name: &str) -> AttributeCensus {
    let values = graph.values(kinds, name, SAMPLE);
    let sorted = &values.quantiles;
    let count = sorted.len().min(limits::QUANTILES);
    let mut quantiles = Vec::with_capacity(count);
    for number in 0..count {
        // Evenly spaced, with the first and the last.
        let position = number * (sorted.len() - 1) / (count - 1).max(1);
        quantiles.push(match &sorted[position] {
            Datum::Text(text) => Cell::Text(text.chars().take(TEXT_CHARACTERS).collect()),
            value => wire::plain_cell(value),
        });
    }
    AttributeCensus {
        name: name.to_owned(),
        sampled: values.sampled,
        present: values.present,
        distinct: values.distinct,
        quantiles,
    }
}

fn of_end(graph: &Graph, kinds: &[Kind], side: Side, view: &View) -> EndCensus {
    let layout = &graph.layout;
    let ends = graph.ends(kinds, side, SAMPLE);
    let mut by_home_and_type: BTreeMap<(&str, &str), f64> = BTreeMap::new();
    for (kind, share) in ends.shares {
        let home = layout.catalog.home_name(layout.info(kind).home);
        // A reference has no type.
        let type_name = appearance(kind, graph, view).unwrap_or("");
        *by_home_and_type.entry((home, type_name)).or_default() += share;
    }
    let shares = by_home_and_type.into_iter();
    EndCensus {
        distinct: ends.distinct,
        crowding: ends.crowding,
        shares: shares
            .map(|((home, name), share)| (home.into(), name.into(), share))
            .collect(),
    }
}
