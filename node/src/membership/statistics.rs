//! The estimates that applications publish for each other's planners. They cover only what the
//! receiver may read.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_protocol::message::{AttributeCensus, EndCensus, TypeCensus};
use pleach_schema::{Catalog, HomeId, ValueType};

use crate::compile::{Census, Profile};
use crate::datum::Datum;
use crate::ir::View;
use crate::remote::wire;
use crate::store::{Ends, Graph, Kind, Side, Values};

const SAMPLE: u32 = 1024;
const QUANTILES: usize = 65;
const TEXT_CHARACTERS: usize = 24;
/// Beyond this many attributes, only counts are told, so that a census fits a frame.
const MOST_ATTRIBUTES: usize = 1000;

pub(crate) fn take(graph: &Graph, view: &View) -> Vec<TypeCensus> {
    let (layout, mut shown) = (&graph.layout, BTreeMap::<&str, Vec<Kind>>::new());
    let appearance = |kind: Kind| view.appearance(layout.type_of(kind)?);
    for kind in (1..layout.kinds.len() as Kind).filter(|&kind| graph.count(kind) > 0) {
        appearance(kind)
            .into_iter()
            .for_each(|name| shown.entry(name).or_default().push(kind));
    }
    let mut room = MOST_ATTRIBUTES;
    let census = |(name, kinds): (&str, Vec<Kind>)| {
        let readable = layout
            .type_of(kinds[0])
            .map_or(&[][..], |id| view.attributes(id))
            .iter();
        let readable = readable
            .filter(|it| !it.derived && !matches!(it.value_type, ValueType::List(_)))
            .take(room);
        let attributes: Vec<_> = readable
            .map(|it| attribute(&it.name, graph.values(&kinds, &it.name, SAMPLE)))
            .collect();
        room -= attributes.len();
        let end = |side: Side| {
            let (
                Ends {
                    distinct,
                    crowding,
                    shares,
                },
                mut merged,
            ) = (graph.ends(&kinds, side, SAMPLE), BTreeMap::new());
            for (kind, share) in shares {
                *merged
                    .entry((
                        layout.catalog.home_name(layout.info(kind).home),
                        appearance(kind).unwrap_or_default(),
                    ))
                    .or_default() += share;
            }
            EndCensus {
                distinct,
                crowding,
                shares: merged
                    .into_iter()
                    .map(|((home, name), share)| (home.into(), name.into(), share))
                    .collect(),
            }
        };
        let ends = Side::BOTH
            .into_iter()
            .filter(|_| layout.info(kinds[0]).is_edge)
            .map(end)
            .collect();
        TypeCensus {
            name: name.to_owned(),
            count: kinds.iter().map(|&kind| u64::from(graph.count(kind))).sum(),
            attributes,
            ends,
        }
    };
    shown.into_iter().map(census).collect()
}

fn attribute(
    name: &str,
    Values {
        sampled,
        present,
        distinct,
        quantiles,
    }: Values,
) -> AttributeCensus {
    let count = quantiles.len().min(QUANTILES);
    let cell = |at: usize| match &quantiles[at * (quantiles.len() - 1) / (count - 1).max(1)] {
        Datum::Text(text) => wire::plain_cell(&Datum::text(
            text.chars().take(TEXT_CHARACTERS).collect::<String>(),
        )),
        value => wire::plain_cell(value),
    };
    AttributeCensus {
        name: name.to_owned(),
        sampled,
        present,
        distinct,
        quantiles: (0..count).map(cell).collect(),
    }
}

/// What does not fit the interface that is known here is left out. No figure, however odd, can do
/// more than spoil a plan.
pub(crate) fn read(told: Vec<TypeCensus>, home: HomeId, catalog: &Catalog) -> Census {
    let sane = |figure: f64, least: f64, most: f64| {
        if figure.is_nan() {
            least
        } else {
            figure.clamp(least, most)
        }
    };
    let profile = |census: TypeCensus| {
        let id = catalog.find(home, &census.name)?;
        let values = |it: AttributeCensus| {
            let wanted = &catalog.info(id).attribute(&it.name)?.value_type;
            let quantiles = it
                .quantiles
                .iter()
                .take(QUANTILES)
                .map(|cell| wire::plain_value(cell).ok()?.conform(wanted).ok());
            let mut quantiles: Vec<Datum> = quantiles.collect::<Option<_>>()?;
            quantiles.sort_by(Datum::order);
            Some((
                it.name,
                Arc::new(Values {
                    sampled: it.sampled,
                    present: sane(it.present, 0.0, 1.0),
                    distinct: sane(it.distinct, 1.0, 1e12),
                    quantiles,
                }),
            ))
        };
        let end = |it: EndCensus| {
            let share = |(home, name, share): &(String, String, f64)| {
                catalog
                    .home(home)
                    .map(|home| ((home, catalog.find(home, name)), sane(*share, 0.0, 1.0)))
            };
            Arc::new(Ends {
                distinct: sane(it.distinct, 1.0, 1e12),
                crowding: sane(it.crowding, 1.0, 1e12),
                shares: it.shares.iter().filter_map(share).collect(),
            })
        };
        let attributes = census.attributes.into_iter().filter_map(values).collect();
        Some((
            id,
            Profile {
                count: census.count.min(1 << 40) as f64,
                attributes,
                ends: census.ends.into_iter().map(end).collect(),
            },
        ))
    };
    told.into_iter().filter_map(profile).collect()
}
