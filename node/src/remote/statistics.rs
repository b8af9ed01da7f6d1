//! Reads the estimates that a peer has published, for the planner here.
//!
//! What does not fit the interface that is known here is left out, and every figure is brought into
//! its range. So none, however odd, can do more than spoil a plan.

use std::sync::Arc;

use pleach_protocol::message::{AttributeCensus, EndCensus, TypeCensus};
use pleach_schema::{Catalog, HomeId, TypeInfo};

use crate::compile::{PeerStatistics, Profile, Whereabouts};
use crate::datum::Datum;
use crate::limits;
use crate::remote::wire;
use crate::store::{Ends, Values};

const MOST_ELEMENTS: u64 = 1 << 40;

pub(crate) fn read_statistics(
    told: Vec<TypeCensus>,
    home: HomeId,
    catalog: &Catalog,
) -> PeerStatistics {
    let mut statistics = PeerStatistics::new();
    for census in told {
        let Some(id) = catalog.find(home, &census.name) else {
            continue;
        };
        let mut profile = Profile {
            count: census.count.min(MOST_ELEMENTS) as f64,
            ..Profile::default()
        };
        for attribute in census.attributes {
            if let Some(values) = read_values(&attribute, catalog.info(id)) {
                profile.attributes.insert(attribute.name, Arc::new(values));
            }
        }
        for end in &census.ends {
            profile.ends.push(Arc::new(read_end(end, catalog)));
        }
        statistics.insert(id, profile);
    }
    statistics
}

fn read_values(told: &AttributeCensus, owner: &TypeInfo) -> Option<Values> {
    let wanted = &owner.attribute(&told.name)?.value_type;
    let mut quantiles = Vec::new();
    for cell in told.quantiles.iter().take(limits::QUANTILES) {
        quantiles.push(wire::plain_value(cell).ok()?.conform(wanted).ok()?);
    }
    quantiles.sort_by(Datum::order);
    Some(Values {
        sampled: told.sampled,
        present: as_share(told.present),
        distinct: as_count(told.distinct),
        quantiles,
    })
}

fn read_end(told: &EndCensus, catalog: &Catalog) -> Ends<Whereabouts> {
    let shares = told
        .shares
        .iter()
        .filter_map(|(home_name, type_name, share)| {
            let home = catalog.home(home_name)?;
            Some(((home, catalog.find(home, type_name)), as_share(*share)))
        });
    Ends {
        distinct: as_count(told.distinct),
        crowding: as_count(told.crowding),
        shares: shares.collect(),
    }
}

fn as_share(figure: f64) -> f64 {
    if figure.is_nan() {
        0.0
    } else {
        figure.clamp(0.0, 1.0)
    }
}

fn as_count(figure: f64) -> f64 {
    if figure.is_nan() {
        1.0
    } else {
        figure.clamp(1.0, 1e12)
    }
}
