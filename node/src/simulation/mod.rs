//! A database for simulations. Its tables are a graph, and one lock covers them all.
//!
//! It outlasts the processes of its application. A commit takes a while to reach it, and arrives
//! even if its sender has crashed meanwhile. That is what a recovery must reckon with.

mod markers;
mod transaction;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::{Attempt, TypeCensus};
use pleach_schema::TypeId;

use self::transaction::SimulatedTransaction;
use crate::compile::{TableAbilities, TableBlock};
use crate::database::{Database, Marker, MarkerState, Markers, Terms, Transaction};
use crate::engine::Counters;
use crate::error::{Result, refuse};
use crate::host::{Host, lock};
use crate::ir::{Node, Op, Variables, View};
use crate::store::{Graph, Layout};

/// How long a statement takes, and how often one that waits looks again.
const TICK: Duration = Duration::from_millis(1);

/// A stand-in for PostgreSQL, with one application's tables.
pub struct SimulatedDatabase {
    /// The time of the simulation, which no host's clock need show.
    clock: Box<dyn Fn() -> Duration + Send + Sync>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Nothing until the application has first connected.
    graph: Option<(Graph, Arc<Counters>)>,
    markers: BTreeMap<Attempt, StoredMarker>,
    transaction_count: u64,
    /// The transaction that has the lock.
    holder: Option<u64>,
    /// What the holder has sent to end it, until that has arrived.
    under_way: Option<Ending>,
    /// What the holder is to commit, once it is prepared.
    prepared: Option<(Attempt, Graph)>,
    /// For each ending that has arrived, whether it was taken.
    outcomes: BTreeMap<u64, bool>,
    ending_delay: Duration,
    is_down: bool,
}

struct StoredMarker {
    marker: Marker,
    is_pending: bool,
}

struct Ending {
    arrival: Duration,
    graph: Graph,
    /// One that says "prepared" prepares the transaction. Otherwise it commits.
    marker: Option<Marker>,
}

/// The database as one process of its application has it.
struct Connection {
    database: Arc<SimulatedDatabase>,
    host: Arc<Host>,
}

impl SimulatedDatabase {
    /// An empty one.
    pub fn new(clock: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        Self {
            clock: Box::new(clock),
            state: Mutex::default(),
        }
    }

    /// From now on, commits take this long to arrive.
    pub fn delay_commits(&self, delay: Duration) {
        self.state().ending_delay = delay;
    }

    /// Takes it down. Of the transactions, only a prepared one survives.
    pub fn crash(&self) {
        let mut state = self.state();
        state.is_down = true;
        state.under_way = None;
        state.outcomes.clear();
        if state.prepared.is_none() {
            state.holder = None;
        }
    }

    /// Brings it up again.
    pub fn resume(&self) {
        self.state().is_down = false;
    }

    /// Whether it has no lock, no prepared transaction, and no marker that anybody waits for.
    pub fn is_idle(&self) -> bool {
        let state = self.state();
        state.holder.is_none() && state.markers.values().all(|it| !it.is_pending)
    }

    pub(crate) fn connect(self: Arc<Self>, host: &Arc<Host>) -> Arc<dyn Database> {
        self.state().graph.get_or_insert_with(|| {
            let view = &host.module.view;
            let layout = Layout::new(view.catalog.clone(), view.reachable());
            let counters = Counters::for_keys(layout.keys.len());
            (Graph::new(Arc::new(layout)), Arc::new(counters))
        });
        Arc::new(Connection {
            database: self,
            host: host.clone(),
        })
    }

    /// As it is now, with all that has arrived.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        let now = (self.clock)();
        if let Some(ending) = state.under_way.take_if(|it| it.arrival <= now) {
            state.take(ending);
        }
        state
    }

    /// Lets the time of a statement pass, and runs it.
    async fn ask<T>(&self, statement: impl FnOnce(&mut State) -> T) -> Result<T> {
        tokio::time::sleep(TICK).await;
        let mut state = self.state();
        if state.is_down {
            refuse!(Unreachable, "the database is down");
        }
        Ok(statement(&mut state))
    }
}

impl State {
    fn committed(&mut self) -> &mut (Graph, Arc<Counters>) {
        self.graph.as_mut().expect("the application has connected")
    }

    fn take(&mut self, Ending { graph, marker, .. }: Ending) {
        let has_rival = |new: &Marker| {
            let key_of = |it: &Marker| it.receipt.as_ref().map(|keyed| keyed.key.clone());
            let has_key =
                |old: &StoredMarker| new.receipt.is_some() && key_of(&old.marker) == key_of(new);
            self.markers.contains_key(&new.attempt) || self.markers.values().any(has_key)
        };
        let is_taken = !marker.as_ref().is_some_and(has_rival);
        let holder = self.holder.take();
        self.outcomes
            .extend(holder.map(|number| (number, is_taken)));
        if !is_taken {
            return;
        }

        match &marker {
            Some(vote) if matches!(vote.state, MarkerState::Prepared { .. }) => {
                self.prepared = Some((vote.attempt.clone(), graph));
                self.holder = holder;
            }
            _ => self.committed().0 = graph,
        }
        if let Some(marker) = marker {
            let is_pending = self.prepared.is_some() || !marker.children.is_empty();
            self.markers
                .insert(marker.attempt.clone(), StoredMarker { marker, is_pending });
        }
    }
}

impl TableAbilities for Connection {
    fn can_run(&self, ops: &[Op], _: &Variables) -> bool {
        let mut needs_caller = false;
        for op in ops {
            op.visit(&mut |op| needs_caller |= matches!(op, Op::Call(_) | Op::Delete { .. }));
            op.visit_exprs(&mut |it| {
                needs_caller |= matches!(it.node, Node::Holds(_) | Node::Random)
            });
        }
        !needs_caller
    }
}

impl Database for Connection {
    fn begin(self: Arc<Self>, terms: Terms) -> Arc<dyn Transaction> {
        Arc::new(SimulatedTransaction::new(self, terms))
    }

    fn markers(&self) -> Option<&dyn Markers> {
        Some(&*self.database)
    }

    fn explain(&self, _: &TableBlock) -> Vec<String> {
        Vec::new()
    }

    fn count(&self, id: TypeId) -> u64 {
        let mut state = self.database.state();
        let (graph, _) = state.committed();
        graph.count(graph.layout.kind(id)).into()
    }

    fn statistics(&self, _: &View) -> Vec<TypeCensus> {
        Vec::new()
    }

    fn may_hide(&self, _: TypeId) -> bool {
        false
    }

    fn refresh(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.database.ask(|_| ()))
    }

    fn trouble(&self) -> BoxFuture<'_, Option<String>> {
        Box::pin(async { self.refresh().await.err().map(|it| it.to_string()) })
    }
}
