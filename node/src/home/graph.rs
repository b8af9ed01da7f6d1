//! The home whose data is its own graph, which the ledger holds in memory.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::TypeCensus;
use pleach_schema::TypeId;
use tokio::time::sleep;

use super::{Home, ReceivedStep, Run, StepOutcome, statistics};
use crate::database::Database;
use crate::error::{Result, refuse};
use crate::host::Host;
use crate::interrupt::{heavy, heavy_if};
use crate::ir::View;
use crate::limits;
use crate::remote::Caller;
use crate::storage::SharedLedger;
use crate::txn::Proposal;

const COMPACTION_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct GraphHome {
    pub(crate) host: Arc<Host>,
    pub(crate) ledger: Arc<SharedLedger>,
}

impl Home for GraphHome {
    fn check_writable(&self) -> Result<()> {
        Ok(())
    }

    fn database(&self) -> Option<&Arc<dyn Database>> {
        None
    }

    fn take_step<'a>(
        &'a self,
        run: &'a mut Run<'_>,
        step: ReceivedStep<'a>,
        caller: &'a mut Caller<'_>,
    ) -> BoxFuture<'a, Result<StepOutcome>> {
        Box::pin(step.take_on_graph(run, caller))
    }

    fn propose<'a>(&'a self, run: &'a mut Run<'_>) -> BoxFuture<'a, Result<Option<Proposal>>> {
        // Even an attempt that has only read here has a vote, which holds its reads.
        Box::pin(async move { self.make_proposal(run).await.map(Some) })
    }

    fn counts(&self, types: &[TypeId]) -> Vec<u64> {
        let head = self.ledger.head();
        types
            .iter()
            .map(|&id| head.count(head.layout.kind(id)).into())
            .collect()
    }

    fn statistics(&self, view: &View) -> Vec<TypeCensus> {
        statistics::of_graph(&self.ledger.head(), view)
    }

    fn keeps_referrers(&self) -> bool {
        true
    }

    fn sweepable<'a>(&'a self, _: &'a View) -> BoxFuture<'a, Result<Vec<String>>> {
        Box::pin(async { refuse!(Protocol, "{} has no tables to sweep", self.host.name()) })
    }

    fn trouble(&self) -> BoxFuture<'_, Option<String>> {
        Box::pin(async { self.ledger.trouble() })
    }

    fn keep_up(self: Arc<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            loop {
                sleep(COMPACTION_INTERVAL).await;
                self.compact().await;
            }
        })
    }
}

impl GraphHome {
    async fn make_proposal(&self, run: &mut Run<'_>) -> Result<Proposal> {
        let session = run.session;
        let base = session.base()?;
        let bytes = session.with(|space| space.bytes())?;
        let is_heavy = bytes > limits::HEAVY_BYTES;

        // The rules of the schema come first: keys, cardinalities and required attributes.
        let settled = heavy_if(is_heavy, || session.with(|space| space.settle(&base)))?;
        session.confirm_reads().await?;
        let difference = settled?;
        run.check_constraints(&difference, &base).await?;

        // The graph is in no budget, so it must stop growing before it fills the machine.
        let deleted = difference.deleted.len();
        if difference.created.len() > deleted || bytes > 0 && deleted == 0 {
            self.host.limits.budget.check_process(0)?;
        }

        let is_durable = self.ledger.with(|ledger| ledger.is_durable());
        let propose =
            |space: &mut _| Proposal::new(space, &base, difference, session.call(), is_durable);
        let mut proposal = heavy_if(is_heavy, || session.with(propose))??;
        self.host.may_panic("a panic in a call");
        if self.host.has_bug("no read validation") {
            proposal.forget_reads();
        }
        Ok(proposal)
    }

    /// Gives back the memory of deleted elements, by rebuilding the graph while calls go on.
    async fn compact(&self) {
        let Some(head) = self.ledger.with(|ledger| ledger.begin_compaction()) else {
            return;
        };
        let compacted = heavy(|| head.compacted());
        // Commits can come in between anyway. This lets them do so in a simulation too.
        sleep(Duration::from_millis(5)).await;
        if let Err(error) = self.ledger.with(|ledger| ledger.end_compaction(compacted)) {
            tracing::error!(application = self.host.name(), %error, "the graph cannot be compacted");
        }
        // It may be the last owner of the old pages, and those must not be freed under the ledger's
        // lock.
        heavy(|| drop(head));
    }
}
