//! A running application.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::{Builder, Changes, Specification, Stream};
use crate::compile::Explanation;
use crate::error::Error;
use crate::memory::Reservation;
use crate::model::{Outcome, Request, Status, Sweep, Swept};
use crate::runtime::Runtime;

/// A handle to a running application. Copies share it, and dropping the last one halts it as a
/// crash would.
#[derive(Clone)]
pub struct Application(Arc<Runtime>);

/// A future in a box is compiled in this crate, and not again at every place that awaits it.
pub(super) fn boxed<'a, T>(future: impl Future<Output = T> + Send + 'a) -> BoxFuture<'a, T> {
    Box::pin(future)
}

impl Application {
    pub(super) fn new(runtime: Runtime) -> Self {
        Self(Arc::new(runtime))
    }

    /// The settings with which to start one.
    pub fn builder(specification: Specification) -> Builder {
        Builder::new(specification)
    }

    /// What it runs.
    pub fn specification(&self) -> Specification {
        Specification(self.0.host.module.clone())
    }

    /// Runs a request as one transaction over every application that it touches.
    ///
    /// Dropping the future cancels the call everywhere, unless it has already begun to commit.
    pub fn run(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send + '_ {
        boxed(self.0.calls.run(request, None))
    }

    /// Runs a request as [`run`](Self::run) does, but hands a reader's rows on as they come, in
    /// bounded memory. Once a part has been given, a conflict ends the call with an error instead
    /// of a retry.
    pub fn stream(&self, request: Request) -> Stream {
        Stream::new(self.0.calls.clone(), request)
    }

    /// Subscribes to the commits after a [cursor](crate::Commit::cursor), or from now on.
    pub fn changes(&self, after: Option<&str>) -> Result<Changes, Error> {
        let subscription = self.0.admin.subscribe(after)?;
        Ok(Changes { subscription })
    }

    /// A [timestamp](Outcome::timestamp) at or after all that it has committed.
    pub fn timestamp(&self) -> u64 {
        self.0.ledger.now()
    }

    /// The bytes of a backup for [`Builder::restore`], in parts. Calls go on meanwhile.
    ///
    /// The backups of several applications fit together if each is taken at the greatest of their
    /// [timestamps](Self::timestamp), within a few seconds of it.
    pub fn backup(
        &self,
        at: Option<u64>,
    ) -> impl Future<Output = Result<Box<dyn Iterator<Item = Vec<u8>> + Send>, Error>> + Send + '_
    {
        boxed(self.0.admin.backup(at))
    }

    /// Plans a request without running it. Arguments may be left out.
    pub fn explain(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<Explanation, Error>> + Send + '_ {
        boxed(self.0.calls.explain(request))
    }

    /// Runs a request without changing anything, and explains it with what each step really did.
    /// Counting every row makes it slower.
    pub fn analyze(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<Explanation, Error>> + Send + '_ {
        boxed(self.0.calls.analyze(request))
    }

    /// How long it takes to send a block with this many short rows, 65,536 at most, to a peer and
    /// to get them back.
    #[doc(hidden)]
    pub fn echo<'a>(
        &'a self,
        peer: &'a str,
        rows: usize,
    ) -> impl Future<Output = Result<std::time::Duration, Error>> + Send + 'a {
        boxed(self.0.calls.echo(peer, rows))
    }

    /// An empty share of its [memory](Builder::memory), for a server's request bodies and answers.
    #[doc(hidden)]
    pub fn reservation(&self) -> Reservation {
        Reservation::of(self.0.host.limits.budget.clone())
    }

    /// What is set by [`Builder::call_memory`].
    #[doc(hidden)]
    pub fn call_memory(&self) -> usize {
        self.0.host.limits.call_bytes
    }

    /// The bytes of its [memory](Builder::memory) that are reserved.
    #[doc(hidden)]
    pub fn reserved_memory(&self) -> usize {
        self.0.host.limits.budget.used()
    }

    /// Returns once there is a connection to the peer, and references to it agree with its data.
    pub fn reach<'a>(
        &'a self,
        peer: &'a str,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'a {
        boxed(self.0.membership.reach(peer))
    }

    /// Its peers, and the transactions that are under way.
    pub fn status(&self) -> Status {
        self.0.admin.status()
    }

    /// Forces the outcome of a transaction that is [in doubt](Status::in_doubt). If its coordinator
    /// decided otherwise, the transaction has taken effect in some applications and not in others.
    pub fn resolve<'a>(
        &'a self,
        transaction: &'a str,
        commit: bool,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'a {
        boxed(self.0.admin.force_outcome(transaction, commit))
    }

    /// Stops asking a peer before deleting what it refers to, and stops telling it of commits.
    /// Should it come back, it loses its edges to what was deleted meanwhile, `restrict` or not,
    /// and aborts what it has in doubt.
    pub fn forget<'a>(
        &'a self,
        peer: &'a str,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'a {
        boxed(self.0.admin.forget(peer))
    }

    /// Removes its edges to the rows that are gone from read-only peers. It also does so by itself,
    /// every ten minutes.
    ///
    /// It keeps those to rows that may only be hidden, as by a view, and removes none of a type of
    /// which it would remove many. The log says so, and `pleach sweep --yes` removes them.
    pub fn sweep(&self) -> impl Future<Output = Result<(), Error>> + Send + '_ {
        boxed(async { self.0.membership.sweep(Sweep::Careful).await.map(drop) })
    }

    /// Sweeps as far as it is told to, and says what it has done.
    #[doc(hidden)]
    pub fn sweep_and_report(
        &self,
        sweep: Sweep,
    ) -> impl Future<Output = Result<Swept, Error>> + Send + '_ {
        boxed(self.0.membership.sweep(sweep))
    }

    /// Whether it can serve from its own data now, and if not, why. Its peers may be down all the
    /// same.
    pub fn readiness(&self) -> impl Future<Output = Result<(), Error>> + Send + '_ {
        boxed(self.0.admin.readiness())
    }

    /// Returns when the application can no longer go on, because its storage has failed.
    pub fn failure(&self) -> impl Future<Output = Error> + Send + '_ {
        boxed(self.0.ledger.failure())
    }

    /// Lets the calls under way finish, for a few seconds, and then closes the connections and the
    /// data.
    pub fn stop(&self) -> impl Future<Output = ()> + Send + '_ {
        boxed(self.0.stop())
    }
}

impl std::fmt::Debug for Application {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Application")
            .field(&self.0.host.module.name())
            .finish()
    }
}
