//! Keeps plans until the data, a link or an interface has drifted from what they were made for.
//!
//! There are three sorts: the *entry* that a client calls, the *callee* that a running plan calls,
//! and the *block* that a peer sends.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pleach_planner::Strategy;
use quick_cache::{OptionsBuilder, Weighter};

use super::arguments::{bind, refuse_lost_digits, typed_arguments};
use super::{Planning, Plans, Subject, subject_of};
use crate::compile::{Block, Compiler, Entry, Form};
use crate::datum::Datum;
use crate::engine::instruction::{Callee, Procedure};
use crate::error::{Result, refuse};
use crate::interrupt::heavy_if;
use crate::ir::{Matches, View, check_block, check_statement};
use crate::limits;
use crate::model::{Assumptions, Request, Target, Trace};
use crate::store::Graph;

/// A longer text is seldom sent twice, and its plan is large.
const LONGEST_CACHED_TEXT: usize = 16 << 10;
/// A shorter text is planned too quickly to be worth another thread.
const QUICK_TEXT_BYTES: usize = 1 << 10;
/// The plans that are kept of one request, for arguments that lead to very different estimates.
const VARIANTS: usize = 8;
/// The texts of entries and those of blocks share the limit.
const SHELF_BYTES: usize = limits::CACHED_TEXT_BYTES / 2;

/// The plan of a request, with the values of its parameters.
pub(crate) struct BoundEntry {
    pub(crate) entry: Arc<Entry>,
    pub(crate) arguments: Vec<Datum>,
}

#[derive(PartialEq, Eq, Hash, Clone)]
struct EntryKey {
    /// Tells apart all requests that differ in more than the values of their arguments.
    text: String,
    strategy: Strategy,
}

#[derive(PartialEq, Eq, Hash, Clone)]
struct BlockKey {
    peer: String,
    text: String,
    /// It is planned for about eight to this power parameter rows.
    magnitude: u32,
}

/// A plan's size goes with that of its text. A least weight bounds their number too.
#[derive(Clone)]
struct ByText;

impl ByText {
    fn weigh(text: &str) -> u64 {
        text.len().max(SHELF_BYTES / limits::CACHED_PLANS) as u64
    }
}

impl<V> Weighter<EntryKey, V> for ByText {
    fn weight(&self, key: &EntryKey, _: &V) -> u64 {
        Self::weigh(&key.text)
    }
}

impl<V> Weighter<BlockKey, V> for ByText {
    fn weight(&self, key: &BlockKey, _: &V) -> u64 {
        Self::weigh(&key.text)
    }
}

impl<V> Weighter<(Callee, Strategy), V> for ByText {
    fn weight(&self, _: &(Callee, Strategy), _: &V) -> u64 {
        Self::weigh("")
    }
}

type Shelf<K, V> = quick_cache::sync::Cache<K, V, ByText>;

/// With one shard, what is evicted does not depend on hashes, and so a simulation repeats.
fn shelf<K: Eq + Hash, V: Clone>() -> Shelf<K, V>
where
    ByText: Weighter<K, V>,
{
    let options = OptionsBuilder::new()
        .shards(1)
        .estimated_items_capacity(limits::CACHED_PLANS)
        .weight_capacity(SHELF_BYTES as u64)
        .build()
        .expect("both capacities are given");
    Shelf::with_options(options, ByText, Default::default(), Default::default())
}

pub(super) struct Cache {
    /// The newest variant comes first.
    entries: Shelf<EntryKey, Arc<[Arc<Entry>]>>,
    callees: Shelf<(Callee, Strategy), Arc<Procedure>>,
    blocks: Shelf<BlockKey, Arc<Block>>,
    /// How often the data had drifted when the plans were made.
    drifts: AtomicU64,
}

impl Cache {
    pub(super) fn new() -> Self {
        Self {
            entries: shelf(),
            callees: shelf(),
            blocks: shelf(),
            drifts: AtomicU64::new(0),
        }
    }

    pub(super) fn clear(&self) {
        self.entries.clear();
        self.callees.clear();
        self.blocks.clear();
    }
}

impl Plans {
    /// The cache, emptied if the data has drifted since it was last used.
    fn current_cache(&self) -> &Cache {
        let drifts = self.ledger.drifts();
        if self.cache.drifts.load(Relaxed) != drifts {
            self.cache.drifts.store(drifts, Relaxed);
            self.cache.clear();
        }
        &self.cache
    }

    /// The plan of a statement, or of a call of a named routine.
    pub(crate) fn entry(&self, request: &Request) -> Result<BoundEntry> {
        let module = &self.host.module;
        let Target::Statement(text) = &request.target else {
            let subject = subject_of(module, request, Form::Plain)?;
            return self.cached_entry(routine_key(&subject), request, |compiler| {
                self.check_interfaces(&subject.routine)?;
                compiler.entry(&subject.routine, &subject.forms, subject.matches)
            });
        };

        if request.all {
            refuse!(
                Argument,
                "`all` is for rules: a statement acts on all its matches anyway"
            );
        }
        let arguments = typed_arguments(request)?;
        refuse_lost_digits(module, text, request)?;
        // A statement that is known is not even parsed.
        self.cached_entry(format!("{arguments:?}\n{text}"), request, |compiler| {
            let statement = check_statement(module, text, &arguments)?;
            self.check_interfaces(&statement)?;
            compiler.entry(&statement, &[], Matches::First)
        })
    }

    fn cached_entry(
        &self,
        mut text: String,
        request: &Request,
        make: impl FnOnce(Compiler) -> Result<Entry>,
    ) -> Result<BoundEntry> {
        let catalog = &self.host.layout.catalog;
        let head = self.ledger.head();
        let is_traced = request.trace == Some(Trace::Steps);
        let planning = Planning {
            request: Some(request),
            is_traced,
            ..self.planning(request.strategy, &head)
        };
        let compile = |is_heavy| heavy_if(is_heavy, || self.compile(planning, make).map(Arc::new));

        if text.len() > LONGEST_CACHED_TEXT || is_traced {
            let entry = compile(true)?;
            let arguments = bind(&entry, request, catalog)?;
            return Ok(BoundEntry { entry, arguments });
        }

        if request.assumptions != Assumptions::default() {
            text += &format!("{:?}", request.assumptions);
        }
        let key = EntryKey {
            text,
            strategy: request.strategy,
        };
        let entries = &self.current_cache().entries;
        let known = entries.get(&key).unwrap_or_default();
        let still_good = || {
            known
                .iter()
                .filter(|entry| !entry.procedure.has_drifted(&head))
        };
        // All variants have the same parameters.
        if let Some(any) = known.first() {
            let arguments = bind(any, request, catalog)?;
            if let Some(entry) = still_good().find(|entry| entry.procedure.suits(&arguments, &head))
            {
                return Ok(BoundEntry {
                    entry: entry.clone(),
                    arguments,
                });
            }
        }

        let entry = compile(key.text.len() > QUICK_TEXT_BYTES)?;
        let variants = std::iter::once(&entry).chain(still_good()).take(VARIANTS);
        entries.insert(key, variants.cloned().collect());
        let arguments = bind(&entry, request, catalog)?;
        Ok(BoundEntry { entry, arguments })
    }

    /// The plan of a routine that a running plan calls. It serves any arguments.
    pub(crate) fn callee(&self, callee: Callee, planning: Planning) -> Result<Arc<Procedure>> {
        let compile = || {
            self.compile(planning, |compiler| compiler.callee(callee))
                .map(Arc::new)
        };
        if planning.explained.is_some() || planning.is_traced {
            return compile();
        }
        let key = (callee, planning.strategy);
        let callees = &self.current_cache().callees;
        if let Some(known) = callees.get(&key)
            && !known.has_drifted(planning.graph)
        {
            return Ok(known);
        }
        let procedure = compile()?;
        callees.insert(key, procedure.clone());
        Ok(procedure)
    }

    /// The plan of a peer's block, for about this many parameter rows. The block is checked against
    /// the peer's view, and that is what enforces the exports.
    pub(crate) fn block(
        &self,
        peer: &str,
        view: &View,
        text: &str,
        rows: usize,
        graph: &Graph,
    ) -> Result<Arc<Block>> {
        let magnitude = if rows > 1 { rows.ilog(8) + 1 } else { 0 };
        let compile = || {
            let (routine, routines) = check_block(&self.host.module, view, text)?;
            let planning = Planning {
                view,
                routines: &routines,
                ..self.planning(Strategy::Auto, graph)
            };
            let typical_rows = (8f64.powi(magnitude as i32) / 3.0).max(1.0);
            self.compile(planning, |compiler| compiler.block(routine, typical_rows))
                .map(Arc::new)
        };
        let compile = || heavy_if(text.len() > QUICK_TEXT_BYTES, compile);
        if text.len() > LONGEST_CACHED_TEXT {
            return compile();
        }

        let key = BlockKey {
            peer: peer.to_owned(),
            text: text.to_owned(),
            magnitude,
        };
        let blocks = &self.current_cache().blocks;
        if let Some(known) = blocks.get(&key)
            && !known.procedure.has_drifted(graph)
        {
            return Ok(known);
        }
        let block = compile()?;
        blocks.insert(key, block.clone());
        Ok(block)
    }
}

/// It begins with a digit, and so differs from that of any statement.
fn routine_key(subject: &Subject) -> String {
    let mut key = format!("{} {}", subject.matches as u8, subject.routine.name);
    for (parameter, form) in subject.routine.parameters.iter().zip(&subject.forms) {
        key += match form {
            Form::Plain => " ",
            Form::Key => " #",
            Form::Id => " @",
        };
        key += &parameter.name;
    }
    key
}
