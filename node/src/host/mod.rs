//! What an application is, and what its process gives it: a clock, random numbers, tasks, and the
//! limits of a call.
//!
//! Every room above has a [`Host`]. Apart from its two events, nothing in it changes after the
//! start, and it knows nothing of data, peers or transactions.
//!
//! A simulation must repeat exactly from its seed. So the rooms take the time and random numbers
//! only from here, every `select!` is `biased`, and the order of a hash map never decides anything.

mod bounds;
mod environment;
mod sync;
mod tasks;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use pleach_schema::{DateTime, HomeId};

pub(crate) use bounds::CallLimits;
pub use environment::{Environment, LeaseRow};
pub(crate) use environment::{random_seed, wall_clock};
pub(crate) use sync::{Event, Signal, lock};

use crate::datum::{Implementation, mix};
use crate::disclosure::{Part, sentence};
use crate::engine::{Counters, Reads, Workspace};
use crate::error::{Code, Error};
use crate::ir::Module;
use crate::store::{Graph, Layout};
use crate::txn::Timestamp;

/// The body of each `function` of the specification, by its number, if there are any.
pub(crate) type Functions = Option<Arc<[Option<Implementation>]>>;

pub(crate) struct Host {
    pub(crate) module: Arc<Module>,
    pub(crate) layout: Arc<Layout>,
    pub(crate) limits: CallLimits,
    /// Only in a simulation.
    pub(crate) environment: Option<Arc<dyn Environment>>,
    /// Drawn at random at each start. It tells this run from all others, and seeds its choices.
    pub(crate) run: u64,
    /// No new calls are taken.
    pub(crate) stopping: Event,
    /// All tasks end at once, as in a crash.
    pub(crate) halted: Event,
    functions: Functions,
    draws: AtomicU64,
}

impl Host {
    pub(crate) fn new(
        module: Arc<Module>,
        functions: Functions,
        limits: CallLimits,
        environment: Option<Arc<dyn Environment>>,
        run: u64,
    ) -> Arc<Self> {
        let view = module.view.for_planning();
        let layout = Layout::new(view.catalog.clone(), view.reachable());
        Arc::new(Self {
            module,
            layout: Arc::new(layout),
            limits,
            environment,
            run,
            stopping: Event::default(),
            halted: Event::default(),
            functions,
            draws: AtomicU64::new(0),
        })
    }

    pub(crate) fn name(&self) -> &str {
        self.module.name()
    }

    /// The name as a part of a sentence that a peer may be told.
    pub(crate) fn own_name(&self) -> Part {
        Part::application(self.name())
    }

    pub(crate) fn home_name(&self, home: HomeId) -> &str {
        self.layout.catalog.home_name(home)
    }

    /// If the application's data is tables, the home under which its machines know those.
    pub(crate) fn tables(&self) -> Option<HomeId> {
        self.module.view.for_planning().tables
    }

    pub(crate) fn is_simulated(&self) -> bool {
        self.environment.is_some()
    }

    /// What the wall clock shows. It may be wrong, and may jump.
    pub(crate) fn wall(&self) -> Timestamp {
        wall_clock(self.environment.as_deref())
    }

    pub(crate) fn random(&self) -> u64 {
        mix(self.run, self.draws.fetch_add(1, SeqCst) + 1)
    }

    /// A workspace in which the application's functions can be called, and `now()` is this moment.
    pub(crate) fn workspace(
        &self,
        graph: Graph,
        reads: Reads,
        counters: Arc<Counters>,
        seed: u64,
        now: Timestamp,
    ) -> Workspace {
        let mut space = Workspace::new(graph, reads, counters, seed);
        space.environment.functions = self.functions.clone();
        space.environment.now = DateTime::from_micros((now / 1000) as i64);
        space
    }

    pub(crate) fn stopping_error(&self) -> Error {
        Error::public(Code::Stopping, sentence!("{} is stopping", self.own_name()))
    }

    /// Whether a simulation has switched this safeguard off, to prove that its checks would notice.
    #[cfg(feature = "planted-bugs")]
    pub(crate) fn has_bug(&self, bug: &str) -> bool {
        self.environment
            .as_ref()
            .is_some_and(|environment| environment.plants(bug))
    }

    #[cfg(not(feature = "planted-bugs"))]
    pub(crate) fn has_bug(&self, _bug: &str) -> bool {
        false
    }

    /// Panics if a simulation has planted that here.
    pub(crate) fn may_panic(&self, place: &str) {
        assert!(!self.has_bug(place), "{place}");
    }
}
