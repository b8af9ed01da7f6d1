//! What a plan is made from: this graph, what peers have said of theirs, and the prices of the
//! links.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_planner::LinkPrices;
use pleach_schema::{HomeId, TypeId};

use crate::datum::Datum;
use crate::ir::Parameter;
use crate::store::{Ends, Graph, Values};

/// What one local to-one step is taken to last, by which a time becomes a cost.
pub(crate) const STEP_NANOS: f64 = 25.0;

pub(crate) struct Statistics<'a> {
    pub(crate) graph: &'a Graph,
    /// By home.
    pub(crate) links: Vec<Link>,
    /// The value that a parameter has in the call for which the plan is made.
    pub(crate) argument: &'a dyn Fn(&Parameter) -> Option<Datum>,
    /// Unless it is zero, it seeds errors in all estimates, so that other plans come up.
    pub(crate) noise: u64,
}

impl Statistics<'_> {
    pub(super) fn link(&self, home: HomeId) -> &Link {
        &self.links[home.index()]
    }
}

/// What is known of a peer. Prices are in local to-one steps, where configured or measured.
#[derive(Clone, Default)]
pub(crate) struct Link {
    pub(crate) offset: Option<f64>,
    pub(crate) row_cost: Option<f64>,
    pub(crate) statistics: Option<Arc<PeerStatistics>>,
}

impl Link {
    /// Nothing if the price of a round trip is not known.
    pub(super) fn prices(&self) -> Option<LinkPrices> {
        Some(LinkPrices::new(self.offset?, self.row_cost))
    }
}

pub(crate) type PeerStatistics = BTreeMap<TypeId, Profile>;

/// A peer's estimates about one of its types.
#[derive(Default)]
pub(crate) struct Profile {
    pub(crate) count: f64,
    pub(crate) attributes: BTreeMap<String, Arc<Values>>,
    /// For an edge type, its sources and its targets.
    pub(crate) ends: Vec<Arc<Ends<Whereabouts>>>,
}

/// The home of an edge's end and, if the peer knows it, its type.
pub(crate) type Whereabouts = (HomeId, Option<TypeId>);
