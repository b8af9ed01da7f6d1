//! The home whose data is existing tables, which other programs change too.
//!
//! Its machines run as on a graph that has no elements of its own. Whatever they need of the tables
//! goes to the [`Database`] as a block, and so do their writes. What it proposes to the ledger is
//! thus always empty: the changes are in the session's transaction.
//!
//! Tables have no place for who refers to their rows, so it cannot tell peers of a row that another
//! program has deleted. Instead it makes them sweep now and then.

mod steps;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::TypeCensus;
use pleach_schema::{HomeId, TypeId};

use self::steps::WholeBlocks;
use super::{Home, ReceivedStep, Run, StepOutcome};
use crate::database::Database;
use crate::error::{Result, refuse};
use crate::host::Host;
use crate::ir::View;
use crate::plans::Plans;
use crate::remote::{Caller, Network, read_statistics};
use crate::storage::SharedLedger;
use crate::txn::Proposal;

/// How often the catalogue is read again, and after how many such rounds peers are made to sweep.
const REFRESH: Duration = Duration::from_secs(60);
const ROUNDS_PER_SWEEP: u64 = 10;

/// What the planner takes a statement to cost that does next to nothing.
const ROUND_TRIP: Duration = Duration::from_micros(250);

pub(crate) struct TablesHome {
    host: Arc<Host>,
    ledger: Arc<SharedLedger>,
    plans: Arc<Plans>,
    network: Arc<Network>,
    database: Arc<dyn Database>,
    whole_blocks: WholeBlocks,
}

impl Home for TablesHome {
    fn check_writable(&self) -> Result<()> {
        if self.database.markers().is_none() {
            refuse!(
                Permission,
                "{} is read-only, since its graph is existing tables without `writable = true`",
                self.host.name()
            );
        }
        Ok(())
    }

    fn database(&self) -> Option<&Arc<dyn Database>> {
        Some(&self.database)
    }

    fn take_step<'a>(
        &'a self,
        run: &'a mut Run<'_>,
        step: ReceivedStep<'a>,
        caller: &'a mut Caller<'_>,
    ) -> BoxFuture<'a, Result<StepOutcome>> {
        Box::pin(self.take(step, run, caller))
    }

    fn propose<'a>(&'a self, run: &'a mut Run<'_>) -> BoxFuture<'a, Result<Option<Proposal>>> {
        Box::pin(async move {
            if self.database.markers().is_none() {
                return Ok(None);
            }
            run.remote.flush_tables().await?;
            let session = run.session;
            session.transaction()?.check(session.is_dry_run()).await?;
            Ok(Some(Proposal::empty()))
        })
    }

    fn counts(&self, types: &[TypeId]) -> Vec<u64> {
        types.iter().map(|&id| self.database.count(id)).collect()
    }

    fn statistics(&self, view: &View) -> Vec<TypeCensus> {
        self.database.statistics(view)
    }

    fn keeps_referrers(&self) -> bool {
        false
    }

    fn sweepable<'a>(&'a self, view: &'a View) -> BoxFuture<'a, Result<Vec<String>>> {
        Box::pin(async move {
            // The answer must rest on the catalogue as it is now.
            self.database.refresh().await?;
            let all: BTreeSet<&str> = view.named().iter().flat_map(|id| view.labels(id)).collect();
            Ok(all
                .difference(&self.hiding_types(view))
                .map(|&name| name.to_owned())
                .collect())
        })
    }

    fn trouble(&self) -> BoxFuture<'_, Option<String>> {
        self.database.trouble()
    }

    fn keep_up(self: Arc<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            for round in 1.. {
                tokio::time::sleep(REFRESH).await;
                if let Err(error) = self.database.refresh().await {
                    let application = self.host.name();
                    tracing::warn!(application, %error, "the catalogue cannot be read");
                }
                self.tell_planner();
                // Nobody says when the tables have changed, so peers get new statistics each time.
                self.ledger.drifted.send();
                if round % ROUNDS_PER_SWEEP == 0 {
                    self.ask_for_sweeps();
                }
            }
        })
    }
}

impl TablesHome {
    pub(crate) fn new(
        host: Arc<Host>,
        ledger: Arc<SharedLedger>,
        plans: Arc<Plans>,
        network: Arc<Network>,
        database: Arc<dyn Database>,
    ) -> Self {
        let home = Self {
            host,
            ledger,
            plans,
            network,
            database,
            whole_blocks: WholeBlocks::new(),
        };
        home.plans.note_round_trip(home.host.name(), ROUND_TRIP);
        home.tell_planner();
        home
    }

    /// To the planner the tables are a peer that has the application's own name.
    fn tell_planner(&self) {
        let tables = self.host.tables().expect("its data is tables");
        let told = self.database.statistics(&self.host.module.view);
        let statistics = read_statistics(told, tables, &self.host.layout.catalog);
        self.plans.set_statistics(self.host.name(), statistics);
    }

    /// A peer that is reset looks all its references up again.
    fn ask_for_sweeps(&self) {
        for (peer, view) in &self.host.module.peer_views {
            // One of the first release would remove the edges to whatever it does not find.
            if self.network.knows_sweepable(peer) || self.hiding_types(view).is_empty() {
                self.ledger.update(|ledger| ledger.reset_peer(peer, None));
            }
        }
    }

    /// The names that a peer has for the types whose rows may be hidden, and for their supertypes.
    fn hiding_types<'a>(&self, view: &'a View) -> BTreeSet<&'a str> {
        let mut names = BTreeSet::new();
        for (id, info) in view.catalog.types() {
            if info.home == HomeId::LOCAL && self.database.may_hide(id) {
                names.extend(view.labels(id));
            }
        }
        names
    }
}
