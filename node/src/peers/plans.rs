//! Compiled plans, kept until the graph has drifted from what they were planned for.

use std::hash::Hash;
use std::sync::Arc;

use dashmap::DashMap;
use pleach_planner::Strategy;

use super::node::{Node, heavy};
use crate::compile::{Block, Compiler, Entry, Statistics};
use crate::engine::instruction::{Callee, Procedure};
use crate::error::Result;
use crate::ir::{View, check_block};
use crate::limits;
use crate::store::Graph;

/// What one local to-one step takes, by which a round-trip time becomes a remote offset.
const STEP_NANOS: f64 = 50.0;
/// The offset of a peer that has not been reached yet: a round trip of a millisecond.
const UNMEASURED_OFFSET: f64 = 20_000.0;
/// A longer text is seldom sent twice, and takes long to plan.
const CACHED_TEXT_BYTES: usize = 16 << 10;

#[derive(Default)]
pub(super) struct Plans {
    entries: DashMap<(String, Strategy), Arc<Entry>>,
    callees: DashMap<(Callee, Strategy), Arc<Procedure>>,
    blocks: DashMap<(String, String), Arc<Block>>,
}

fn cached<K: Eq + Hash, V>(
    cache: &DashMap<K, Arc<V>>,
    key: K,
    bytes: usize,
    is_good: impl Fn(&V) -> bool,
    make: impl FnOnce() -> Result<V>,
) -> Result<Arc<V>> {
    if bytes > CACHED_TEXT_BYTES {
        return heavy(make).map(Arc::new);
    }
    if let Some(found) = cache.get(&key).map(|found| found.clone()).filter(|found| is_good(found)) {
        return Ok(found);
    }
    let made = Arc::new(make()?);
    if cache.len() >= limits::CACHED_PLANS {
        cache.clear();
    }
    cache.insert(key, made.clone());
    Ok(made)
}

impl Node {
    pub(super) fn compile<T>(
        &self,
        view: &View,
        strategy: Strategy,
        graph: &Graph,
        work: impl FnOnce(Compiler) -> Result<T>,
    ) -> Result<T> {
        let measured = |peer: &str| {
            let trip = self.endpoint.as_ref().and_then(|endpoint| endpoint.round_trip_time(peer));
            trip.map_or(UNMEASURED_OFFSET, |trip| (trip.as_nanos() as f64 / STEP_NANOS).round())
        };
        let offset = |peer: &String| {
            self.offsets.get(peer).copied().or_else(|| (strategy == Strategy::Auto).then(|| measured(peer)))
        };
        let statistics = &Statistics { graph, offsets: self.layout.catalog.homes().iter().map(offset).collect() };
        work(Compiler { module: &self.module, routines: &self.module.routines, view, statistics, strategy })
    }

    /// `key` tells apart all requests that could need different plans.
    pub(super) fn entry(
        &self,
        key: String,
        strategy: Strategy,
        make: impl FnOnce(Compiler) -> Result<Entry>,
    ) -> Result<Arc<Entry>> {
        let (head, bytes) = (self.ledger(|ledger| ledger.head.clone()), key.len());
        let make = || self.compile(&self.module.view, strategy, &head, make);
        cached(&self.plans.entries, (key, strategy), bytes, |entry| !entry.procedure.has_drifted(&head), make)
    }

    pub(super) fn callee(&self, callee: Callee, strategy: Strategy, graph: &Graph) -> Result<Arc<Procedure>> {
        let make = || self.compile(&self.module.view, strategy, graph, |compiler| compiler.callee(callee));
        cached(&self.plans.callees, (callee, strategy), 0, |procedure| !procedure.has_drifted(graph), make)
    }

    /// The home plans the inside of a block itself.
    pub(super) fn block(&self, peer: &str, view: &View, text: &str, graph: &Graph) -> Result<Arc<Block>> {
        let make = || {
            self.compile(view, Strategy::Auto, graph, |compiler| {
                let (routine, routines) = check_block(&self.module, view, text)?;
                Compiler { routines: &routines, ..compiler }.block(routine)
            })
        };
        cached(
            &self.plans.blocks,
            (peer.to_owned(), text.to_owned()),
            text.len(),
            |block| !block.procedure.has_drifted(graph),
            make,
        )
    }
}
