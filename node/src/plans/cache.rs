//! Compiled plans, kept until a graph, a link or the arguments have drifted from what they were
//! planned for.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use dashmap::DashMap;
use pleach_planner::Strategy;

use crate::compile::{Block, Census, Compiler, Entry, Explained, Link, STEP_NANOS, Statistics};
use crate::datum::Datum;
use crate::engine::instruction::{Callee, Procedure};
use crate::error::Result;
use crate::host::environment::lock;
use crate::interrupt::{heavy, heavy_if};
use crate::ir::{Parameter, View, check_block};
use crate::limits;
use crate::model::{Assumptions, Request, Trace};
use crate::runtime::node::Node;
use crate::store::Graph;

/// The offset of a peer that has not been reached yet: a round trip of a millisecond.
const UNMEASURED_OFFSET: f64 = 1e6 / STEP_NANOS;
/// A longer text is seldom sent twice, and takes long to plan.
const CACHED_TEXT_BYTES: usize = 16 << 10;
/// A shorter text is planned too quickly to be worth another thread.
const QUICK_TEXT_BYTES: usize = 1 << 10;
/// The plans that are kept of one request, for arguments that lead to very different estimates.
const VARIANTS: usize = 8;

#[derive(Default)]
pub(crate) struct Plans {
    entries: DashMap<(String, Strategy), Arc<[Arc<Entry>]>>,
    callees: DashMap<(Callee, Strategy), Arc<Procedure>>,
    blocks: DashMap<(String, String, u32), Arc<Block>>,
    /// The size of the texts of `entries` and `blocks`.
    text_bytes: AtomicUsize,
    peers: Mutex<BTreeMap<String, Observed>>,
}

/// What plans assume of a peer.
#[derive(Clone, Default)]
struct Observed {
    census: Option<Arc<Census>>,
    offset: Option<f64>,
}

impl Plans {
    pub(crate) fn clear(&self) {
        self.entries.clear();
        self.callees.clear();
        self.blocks.clear();
        self.text_bytes.store(0, Relaxed);
    }

    fn make_room(&self, text_bytes: usize) {
        if self.text_bytes.fetch_add(text_bytes, Relaxed) > limits::CACHED_TEXT_BYTES {
            self.clear();
        }
    }

    pub(crate) fn set_census(&self, peer: &str, census: Census) {
        lock(&self.peers).entry(peer.to_owned()).or_default().census = Some(Arc::new(census));
        self.clear();
    }
}

fn keep<K: Eq + Hash, V>(cache: &DashMap<K, V>, key: K, value: V) {
    if cache.len() >= limits::CACHED_PLANS {
        cache.clear();
    }
    cache.insert(key, value);
}

fn cached<K: Eq + Hash, V>(
    cache: &DashMap<K, Arc<V>>,
    key: K,
    is_good: impl Fn(&V) -> bool,
    make: impl FnOnce() -> Result<V>,
) -> Result<Arc<V>> {
    match cache
        .get(&key)
        .map(|found| found.clone())
        .filter(|found| is_good(found))
    {
        Some(found) => Ok(found),
        None => make()
            .map(Arc::new)
            .inspect(|made| keep(cache, key, made.clone())),
    }
}

/// How something is to be planned.
#[derive(Clone, Copy)]
pub(crate) struct Planning<'a> {
    pub(crate) view: &'a View,
    pub(crate) strategy: Strategy,
    pub(crate) graph: &'a Graph,
    /// Gives arguments and assumptions.
    pub(crate) request: Option<&'a Request>,
    pub(crate) explained: Option<&'a Mutex<Vec<Explained>>>,
    pub(crate) is_traced: bool,
}

impl Node {
    /// Drops the plans if a round-trip time has doubled or halved.
    pub(crate) fn measure_links(&self) {
        let names: Vec<String> = lock(&self.peers).keys().cloned().collect();
        for peer in names {
            let Some(trip) = self
                .endpoint
                .as_ref()
                .and_then(|endpoint| endpoint.round_trip_time(&peer))
            else {
                continue;
            };
            let (now, mut peers) = (
                (trip.as_nanos() as f64 / STEP_NANOS).round().max(1.0),
                lock(&self.plans.peers),
            );
            let known = &mut peers.entry(peer).or_default().offset;
            if known.is_none_or(|then| !(0.5..2.0).contains(&(now / then))) {
                *known = Some(now);
                self.plans.clear();
            }
        }
    }

    pub(crate) fn planning<'a>(&'a self, strategy: Strategy, graph: &'a Graph) -> Planning<'a> {
        Planning {
            view: &self.module.view,
            strategy,
            graph,
            request: None,
            explained: None,
            is_traced: false,
        }
    }

    pub(crate) fn compile<T>(
        &self,
        planning: Planning,
        work: impl FnOnce(Compiler) -> Result<T>,
    ) -> Result<T> {
        let (
            Planning {
                view,
                strategy,
                graph,
                request,
                explained,
                is_traced,
            },
            none,
        ) = (planning, Assumptions::default());
        let (assumed, peers) = (
            request.map_or(&none, |request| &request.assumptions),
            lock(&self.plans.peers).clone(),
        );
        let link = |peer: &String| {
            let Observed {
                census,
                offset: measured,
            } = peers.get(peer).cloned().unwrap_or_default();
            let given = |part: fn(&Assumptions) -> &BTreeMap<String, f64>| {
                part(assumed)
                    .get(peer)
                    .or(part(&self.costs).get(peer))
                    .copied()
            };
            let offset = given(|it| &it.offsets)
                .or((strategy == Strategy::Auto).then_some(measured.unwrap_or(UNMEASURED_OFFSET)));
            Link {
                offset,
                row_cost: given(|it| &it.row_costs),
                census,
            }
        };
        let argument = &|parameter: &Parameter| self.argument(parameter, request?, true).ok();
        let statistics = &Statistics {
            graph,
            links: self.layout.catalog.homes().iter().map(link).collect(),
            argument,
            noise: assumed.noise,
        };
        work(Compiler {
            module: &self.module,
            routines: &self.module.routines,
            view,
            statistics,
            strategy,
            explained,
            is_traced,
        })
    }

    /// The plan of a request, and the values of its parameters. `key` tells apart all requests that
    /// differ in more than those values.
    pub(crate) fn entry(
        &self,
        mut key: String,
        request: &Request,
        make: impl FnOnce(Compiler) -> Result<Entry>,
    ) -> Result<(Arc<Entry>, Vec<Datum>)> {
        let (head, is_traced) = (
            self.ledger(|ledger| ledger.head.clone()),
            request.trace == Some(Trace::Steps),
        );
        let make = || {
            self.compile(
                Planning {
                    request: Some(request),
                    is_traced,
                    ..self.planning(request.strategy, &head)
                },
                make,
            )
            .map(Arc::new)
        };
        let bound = |entry: Arc<Entry>| Ok((entry.clone(), self.bind(&entry, request)?));
        if key.len() > CACHED_TEXT_BYTES || is_traced {
            return bound(heavy(make)?);
        }
        key.extend(
            (request.assumptions != Assumptions::default())
                .then(|| format!("{:?}", request.assumptions)),
        );
        let key = (key, request.strategy);
        let known = self
            .plans
            .entries
            .get(&key)
            .map(|found| found.clone())
            .unwrap_or_default();
        let arguments = known
            .first()
            .map(|entry| self.bind(entry, request))
            .transpose()?
            .unwrap_or_default();
        let mut fresh = known
            .iter()
            .filter(|entry| !entry.procedure.has_drifted(&head));
        if let Some(entry) = fresh
            .clone()
            .find(|entry| entry.procedure.suits(&arguments, &head))
        {
            return Ok((entry.clone(), arguments));
        }
        self.plans.make_room(key.0.len());
        let made = heavy_if(key.0.len() > QUICK_TEXT_BYTES, make)?;
        keep(
            &self.plans.entries,
            key,
            [made.clone()]
                .into_iter()
                .chain(fresh.by_ref().cloned())
                .take(VARIANTS)
                .collect(),
        );
        bound(made)
    }

    pub(crate) fn callee(&self, callee: Callee, planning: Planning) -> Result<Arc<Procedure>> {
        let make = || self.compile(planning, |compiler| compiler.callee(callee));
        if planning.explained.is_some() || planning.is_traced {
            return make().map(Arc::new);
        }
        cached(
            &self.plans.callees,
            (callee, planning.strategy),
            |it| !it.has_drifted(planning.graph),
            make,
        )
    }

    /// The home plans the inside of a block itself, for about this many parameter rows.
    pub(crate) fn block(
        &self,
        peer: &str,
        view: &View,
        text: &str,
        rows: usize,
        graph: &Graph,
    ) -> Result<Arc<Block>> {
        let magnitude = rows.max(1).ilog(8) + u32::from(rows > 1);
        let make = || {
            self.compile(
                Planning {
                    view,
                    ..self.planning(Strategy::Auto, graph)
                },
                |compiler| {
                    let (routine, routines) = check_block(&self.module, view, text)?;
                    Compiler {
                        routines: &routines,
                        ..compiler
                    }
                    .block(routine, (8f64.powi(magnitude as i32) / 3.0).max(1.0))
                },
            )
        };
        if text.len() > CACHED_TEXT_BYTES {
            return heavy(make).map(Arc::new);
        }
        cached(
            &self.plans.blocks,
            (peer.to_owned(), text.to_owned(), magnitude),
            |block| !block.procedure.has_drifted(graph),
            || {
                self.plans.make_room(text.len());
                heavy_if(text.len() > QUICK_TEXT_BYTES, make)
            },
        )
    }
}
