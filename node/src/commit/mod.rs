//! Makes a transaction commit at every home, or at none.
//!
//! The protocol is two-phase commit with presumed abort, and is in two files without any I/O:
//! `coordinator` for the application that was called, and `participant` for each home that it
//! reaches. Each is a state machine that is told an *event* and answers with an *action*. `retry`
//! says what follows a failed attempt. The folder `traces` shows them at work.
//!
//! The other files carry those actions out, and decide nothing themselves: `coordinating` and
//! `participating` for the first phase, with `voting`, and `decisions` for the second.
//!
//! If writable tables take part, their database decides in the coordinator's place. `last` has that
//! ending, and `markers` its recovery.

mod coordinating;
mod coordinator;
mod decisions;
mod job;
mod last;
mod markers;
mod participant;
mod participating;
mod retry;
#[cfg(test)]
mod traces;
mod voting;

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use dashmap::DashMap;
use pleach_protocol::message::Attempt;

pub(crate) use job::{Effect, Finished, Job, Options};

use self::participating::Participation;
use crate::home::{Home, Run};
use crate::host::Host;
use crate::plans::Plans;
use crate::remote::{Exchange, Network};
use crate::session::{Directory, Session, Setup};
use crate::storage::SharedLedger;

/// The transactions that are under way at one application.
pub(crate) struct Transactions {
    host: Arc<Host>,
    ledger: Arc<SharedLedger>,
    plans: Arc<Plans>,
    network: Arc<Network>,
    home: Arc<dyn Home>,
    /// The number of the next attempt that is coordinated here.
    next_attempt: AtomicU64,
    /// Those attempts, if they have called other homes.
    coordinated: Directory,
    /// Peers' attempts that have a session here. Nothing iterates over this, since its order is
    /// random.
    participations: DashMap<Attempt, Arc<Participation>>,
    /// The commits that are being told, and whose markers can go after that.
    marked: Mutex<BTreeSet<Attempt>>,
}

impl Transactions {
    pub(crate) fn new(
        host: Arc<Host>,
        ledger: Arc<SharedLedger>,
        plans: Arc<Plans>,
        network: Arc<Network>,
        home: Arc<dyn Home>,
    ) -> Arc<Self> {
        Arc::new(Self {
            host,
            ledger,
            plans,
            network,
            home,
            next_attempt: AtomicU64::new(0),
            coordinated: Directory::default(),
            participations: DashMap::new(),
            marked: Mutex::default(),
        })
    }

    /// The attempts that span applications and have a session here.
    pub(crate) fn spanning_count(&self) -> usize {
        self.coordinated.len() + self.participations.len()
    }

    fn has_session(&self, attempt: &Attempt) -> bool {
        self.session_of(attempt).is_some()
    }

    fn session_of(&self, attempt: &Attempt) -> Option<Arc<Session>> {
        let participating = || Some(self.participation(attempt)?.session.clone());
        self.coordinated.get(attempt).or_else(participating)
    }

    fn new_session(&self, setup: Setup) -> Arc<Session> {
        let database = self.home.database().cloned();
        Session::new(self.host.clone(), self.ledger.clone(), database, setup)
    }

    fn run_in<'a>(&'a self, session: &'a Arc<Session>) -> Run<'a> {
        Run::new(
            session,
            &self.plans,
            Exchange::new(&self.network, &self.coordinated, session),
        )
    }
}
