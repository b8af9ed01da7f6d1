//! From a request, or a peer's block, to a plan that the machine can run.
//!
//! `subject` finds what a request names, and `arguments` gives its parameters their values. This
//! file calls the compiler with what is known of the data and the links, and `cache` keeps the
//! results. `interfaces` refuses a plan that relies on something which a peer no longer exports.
//!
//! A plan only affects speed: one that was made for other data gives the same answers.

mod arguments;
mod cache;
mod interfaces;
mod subject;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_planner::Strategy;
use pleach_schema::HomeId;

pub(crate) use arguments::bind;
pub(crate) use cache::BoundEntry;
pub(crate) use subject::{Subject, subject_of};

use self::cache::Cache;
use crate::compile::{
    Compiler, Explained, Link, PeerStatistics, STEP_NANOS, Statistics, TableAbilities,
};
use crate::database::Database;
use crate::error::Result;
use crate::host::{Host, lock};
use crate::ir::{Mismatch, Parameter, Routine, View};
use crate::model::{Assumptions, Request};
use crate::storage::SharedLedger;
use crate::store::Graph;

/// The offset of a peer that has not been reached yet: a round trip of a millisecond.
const UNMEASURED_OFFSET: f64 = 1e6 / STEP_NANOS;

pub(crate) struct Plans {
    host: Arc<Host>,
    ledger: Arc<SharedLedger>,
    /// Only if the application's data is tables.
    database: Option<Arc<dyn Database>>,
    cache: Cache,
    /// What is configured about the links.
    configured: Assumptions,
    observed: Mutex<BTreeMap<String, Observed>>,
    /// For each peer, where its interface is not as expected.
    mismatches: Mutex<BTreeMap<HomeId, Vec<Mismatch>>>,
}

/// What has been learnt of a peer.
#[derive(Clone, Default)]
struct Observed {
    statistics: Option<Arc<PeerStatistics>>,
    offset: Option<f64>,
}

/// How something is to be planned.
#[derive(Clone, Copy)]
pub(crate) struct Planning<'a> {
    /// The application's own view, or that of the peer whose block it is.
    pub(crate) view: &'a View,
    pub(crate) routines: &'a [Routine],
    pub(crate) strategy: Strategy,
    /// The graph from which estimates are taken.
    pub(crate) graph: &'a Graph,
    /// Gives arguments and assumptions.
    pub(crate) request: Option<&'a Request>,
    /// If it is given, each routine that is compiled is described here.
    pub(crate) explained: Option<&'a Mutex<Vec<Explained>>>,
    pub(crate) is_traced: bool,
}

impl Plans {
    pub(crate) fn new(
        host: Arc<Host>,
        ledger: Arc<SharedLedger>,
        database: Option<Arc<dyn Database>>,
        configured: Assumptions,
    ) -> Arc<Self> {
        Arc::new(Self {
            host,
            ledger,
            database,
            cache: Cache::new(),
            configured,
            observed: Mutex::default(),
            mismatches: Mutex::default(),
        })
    }

    pub(crate) fn set_statistics(&self, peer: &str, statistics: PeerStatistics) {
        let mut observed = lock(&self.observed);
        observed.entry(peer.to_owned()).or_default().statistics = Some(Arc::new(statistics));
        self.cache.clear();
    }

    /// Plans are made anew only once the time has doubled or halved, since it always wavers.
    pub(crate) fn note_round_trip(&self, peer: &str, time: Duration) {
        let offset = (time.as_nanos() as f64 / STEP_NANOS).round().max(1.0);
        let mut observed = lock(&self.observed);
        let known = &mut observed.entry(peer.to_owned()).or_default().offset;
        if known.is_none_or(|before| !(0.5..2.0).contains(&(offset / before))) {
            *known = Some(offset);
            self.cache.clear();
        }
    }

    /// The plain way to plan something of the application's own.
    pub(crate) fn planning<'a>(&'a self, strategy: Strategy, graph: &'a Graph) -> Planning<'a> {
        Planning {
            view: &self.host.module.view,
            routines: &self.host.module.routines,
            strategy,
            graph,
            request: None,
            explained: None,
            is_traced: false,
        }
    }

    /// Hands `work` a compiler. What that makes is not cached.
    pub(crate) fn compile<T>(
        &self,
        planning: Planning,
        work: impl FnOnce(Compiler) -> Result<T>,
    ) -> Result<T> {
        let catalog = &self.host.layout.catalog;
        let no_assumptions = Assumptions::default();
        let assumed = planning
            .request
            .map_or(&no_assumptions, |request| &request.assumptions);
        let links = catalog
            .homes()
            .iter()
            .map(|peer| self.link(peer, assumed, planning.strategy));
        // A wrong argument is reported when it is bound. Here it is only one that says nothing.
        let argument =
            |parameter: &Parameter| arguments::value_of(parameter, planning.request?, catalog).ok();
        let statistics = Statistics {
            graph: planning.graph,
            links: links.collect(),
            argument: &argument,
            noise: assumed.noise,
        };
        work(Compiler {
            module: &self.host.module,
            view: planning.view.for_planning(),
            tables: self.database.as_deref().map(|it| it as &dyn TableAbilities),
            routines: planning.routines,
            statistics: &statistics,
            strategy: planning.strategy,
            explained: planning.explained,
            is_traced: planning.is_traced,
        })
    }

    /// What a request assumes goes before what is configured, and that before what is measured.
    fn link(&self, peer: &str, assumed: &Assumptions, strategy: Strategy) -> Link {
        let observed = lock(&self.observed).get(peer).cloned().unwrap_or_default();
        let given_offset = assumed
            .offsets
            .get(peer)
            .or(self.configured.offsets.get(peer));
        let given_row_cost = assumed
            .row_costs
            .get(peer)
            .or(self.configured.row_costs.get(peer));
        let mut offset = given_offset.copied();
        if offset.is_none() && strategy == Strategy::Auto {
            offset = Some(observed.offset.unwrap_or(UNMEASURED_OFFSET));
        }
        Link {
            offset,
            row_cost: given_row_cost.copied(),
            statistics: observed.statistics,
        }
    }
}
