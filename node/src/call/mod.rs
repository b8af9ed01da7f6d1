//! A client's request, from its admission to its outcome.
//!
//! A request is counted among those under way, gets its deadline and its plan, and is run as a
//! transaction. `idempotency` lets a repeat return the first outcome, and `explain` shows a plan
//! instead of running it.

mod deadline;
mod explain;
mod idempotency;

use std::collections::BTreeSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use self::idempotency::ClaimedKey;
use crate::admin::Import;
use crate::commit::{Effect, Job, Options, Transactions};
use crate::error::{Result, refuse};
use crate::home::{ClientCall, Home, Parts, Run};
use crate::host::{Host, Signal};
use crate::limits;
use crate::model::{Outcome, Request, Target};
use crate::plans::Plans;
use crate::storage::SharedLedger;
use crate::txn::KeyedReceipt;

pub(crate) struct Calls {
    host: Arc<Host>,
    ledger: Arc<SharedLedger>,
    plans: Arc<Plans>,
    home: Arc<dyn Home>,
    transactions: Arc<Transactions>,
    under_way: AtomicUsize,
    /// Sent when a call ends while the application is stopping.
    ended: Signal,
    /// The idempotency keys of the calls under way.
    claimed_keys: Mutex<BTreeSet<String>>,
}

impl Calls {
    pub(crate) fn new(
        host: Arc<Host>,
        ledger: Arc<SharedLedger>,
        plans: Arc<Plans>,
        home: Arc<dyn Home>,
        transactions: Arc<Transactions>,
    ) -> Arc<Self> {
        Arc::new(Self {
            host,
            ledger,
            plans,
            home,
            transactions,
            under_way: AtomicUsize::new(0),
            ended: Signal::default(),
            claimed_keys: Mutex::default(),
        })
    }

    /// If `parts` is given, a reader with a large result sends all but its last rows there.
    pub(crate) async fn run(&self, request: Request, parts: Option<Parts>) -> Result<Outcome> {
        let _admitted = self.admit()?;
        let options = self.options_for(&request)?;
        match self
            .bounded(&request, &options, self.dispatch(&request, options, parts))
            .await
        {
            Ok(mut outcome) => {
                outcome.stats.elapsed = options.start.elapsed();
                Ok(outcome)
            }
            Err(error) => Err(self.plans.blame_interface(&request, error)),
        }
    }

    fn admit(&self) -> Result<Admitted<'_>> {
        // It is counted first, so that a stop either waits for it or is seen by it.
        let others = self.under_way.fetch_add(1, SeqCst);
        let admitted = Admitted(self);
        if self.host.stopping.has_happened() {
            return Err(self.host.stopping_error());
        }
        if others >= limits::OPEN_CALLS {
            let name = self.host.name();
            refuse!(
                Overloaded,
                "{name} already has {} calls under way: try again later",
                limits::OPEN_CALLS
            );
        }
        Ok(admitted)
    }

    /// For an application that is stopping: returns once no call is under way.
    pub(crate) async fn all_ended(&self) {
        self.ended
            .until(|| (self.under_way.load(SeqCst) == 0).then_some(()))
            .await;
    }

    async fn dispatch(
        &self,
        request: &Request,
        mut options: Options,
        parts: Option<Parts>,
    ) -> Result<Outcome> {
        let work = if let Target::Import(tables) = &request.target {
            self.check_may_write(request)?;
            options.writes = true;
            Work::Import(Import::new(&self.host, tables)?)
        } else {
            let plan = self.plans.entry(request)?;
            if plan.entry.writes {
                self.check_may_write(request)?;
            }
            // A read with an idempotency key stores its outcome, where it may.
            let keeps_outcome =
                request.idempotency_key.is_some() && self.check_may_write(request).is_ok();
            options.writes = plan.entry.writes || keeps_outcome;
            // A writer's rows are not true before its commit.
            let parts = if options.writes { None } else { parts };
            Work::Call(ClientCall::new(plan, parts))
        };

        let mut job = ClientJob { work, key: None };
        if let Some(key) = &request.idempotency_key
            && options.writes
            && !options.dry_run
        {
            let claimed = self.claim_key(key, request, options.timeout).await?;
            if let Some(outcome) = claimed.earlier_outcome().await? {
                return Ok(outcome);
            }
            job.key = Some(claimed);
        }

        let finished = self.transactions.transact(&job, &options).await?;
        Ok(Outcome {
            has_writes: finished.effect.has_writes,
            timestamp: finished.effect.timestamp,
            stats: finished.stats,
            trace: finished.trace,
            ..finished.output
        })
    }

    fn check_may_write(&self, request: &Request) -> Result<()> {
        self.home.check_writable()?;
        if request.read_only {
            refuse!(Permission, "this request may only read, and it writes");
        }
        Ok(())
    }
}

/// A call's place among those that are under way.
struct Admitted<'a>(&'a Calls);

impl Drop for Admitted<'_> {
    fn drop(&mut self) {
        let calls = self.0;
        calls.under_way.fetch_sub(1, SeqCst);
        if calls.host.stopping.has_happened() {
            calls.ended.send();
        }
    }
}

enum Work<'a> {
    Call(ClientCall),
    Import(Import<'a>),
}

struct ClientJob<'a> {
    work: Work<'a>,
    key: Option<ClaimedKey<'a>>,
}

impl Job for ClientJob<'_> {
    type Output = Outcome;

    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        match &self.work {
            Work::Call(call) => call.run(run).await,
            // In a box, its large future does not weigh on every call.
            Work::Import(import) => Box::pin(import.attempt(run)).await,
        }
    }

    fn has_applied(outcome: &Outcome) -> bool {
        outcome.applied
    }

    fn receipt(&self, outcome: &Outcome, effect: Effect) -> Option<KeyedReceipt> {
        Some(self.key.as_ref()?.receipt(outcome, effect))
    }

    fn can_start_again(&self) -> bool {
        !matches!(&self.work, Work::Call(call) if call.has_sent_rows())
    }
}
