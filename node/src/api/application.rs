//! A running application.

use std::pin::Pin;
use std::sync::Arc;

use super::{Builder, Changes, Specification, Stream};
use crate::compile::Explanation;
use crate::error::Error;
use crate::memory::Reservation;
use crate::model::{Outcome, Request, Status};
use crate::model::{Sweep, Swept};
use crate::runtime::node::Node;

/// A handle to a running application. Copies share it, and dropping the last one halts it as a
/// crash would.
#[derive(Clone)]
pub struct Application(Arc<Handle>);

/// A future in a box is compiled in this crate, and not again at every place that awaits it.
pub(super) type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

struct Handle(Arc<Node>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.halt();
    }
}

impl Application {
    pub(super) fn new(node: Arc<Node>) -> Self {
        Self(Arc::new(Handle(node)))
    }

    /// The settings with which to start one.
    pub fn builder(specification: Specification) -> Builder {
        Builder::new(specification)
    }

    /// What it runs.
    pub fn specification(&self) -> Specification {
        Specification(self.0.0.module.clone())
    }

    /// Runs a request as one transaction over every application that it touches.
    ///
    /// Dropping the future cancels the call everywhere, unless it has already begun to commit.
    pub fn run(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send + '_ {
        Box::pin(self.0.0.run(request, None)) as Boxed<_>
    }

    /// Runs a request as [`run`](Self::run) does, but hands a reader's rows on as they come, in
    /// bounded memory. Once a part has been given, a conflict ends the call with an error instead
    /// of a retry.
    pub fn stream(&self, request: Request) -> Stream {
        Stream::new(self.0.0.clone(), request)
    }

    /// Subscribes to the commits after a [cursor](crate::Commit::cursor), or from now on.
    pub fn changes(&self, after: Option<&str>) -> Result<Changes, Error> {
        Ok(Changes {
            node: self.0.0.clone(),
            position: self.0.0.feed_position(after)?,
        })
    }

    /// A [timestamp](Outcome::timestamp) at or after all that it has committed.
    pub fn timestamp(&self) -> u64 {
        self.0.0.timestamp()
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
        Box::pin(self.0.0.backup(at)) as Boxed<_>
    }

    /// Plans a request without running it. Arguments may be left out.
    pub fn explain(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<Explanation, Error>> + Send + '_ {
        let node = &self.0.0;
        Box::pin(async move {
            node.bounded(&request, async |_| {
                node.with_sql(&request, node.explain(&request)?).await
            })
            .await
        }) as Boxed<_>
    }

    /// Runs a request without changing anything, and explains it with what each step really did.
    /// Counting every row makes it slower.
    pub fn analyze(
        &self,
        request: Request,
    ) -> impl Future<Output = Result<Explanation, Error>> + Send + '_ {
        let node = &self.0.0;
        Box::pin(async move {
            let analyze = async |terms| {
                node.with_sql(&request, node.analyze(&request, terms).await?)
                    .await
            };
            node.bounded(&request, analyze).await
        }) as Boxed<_>
    }

    /// How long it takes to send a block with this many short rows, 65,536 at most, to a peer and
    /// to get them back.
    #[doc(hidden)]
    pub fn echo<'a>(
        &'a self,
        peer: &'a str,
        rows: usize,
    ) -> impl Future<Output = Result<std::time::Duration, Error>> + Send + 'a {
        Box::pin(self.0.0.echo(peer, rows)) as Boxed<_>
    }

    /// An empty share of its [memory](Builder::memory), for a server's request bodies and answers.
    #[doc(hidden)]
    pub fn reservation(&self) -> Reservation {
        Reservation::of(self.0.0.budget.clone())
    }

    /// What is set by [`Builder::call_memory`].
    #[doc(hidden)]
    pub fn call_memory(&self) -> usize {
        self.0.0.call_bytes
    }

    /// The bytes of its [memory](Builder::memory) that are reserved.
    #[doc(hidden)]
    pub fn reserved_memory(&self) -> usize {
        self.0.0.budget.used()
    }

    /// Returns once there is a connection to the peer, and references to it agree with its data.
    pub fn reach<'a>(
        &'a self,
        peer: &'a str,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'a {
        Box::pin(self.0.0.reach(peer)) as Boxed<_>
    }

    /// Its peers, and the transactions that are under way.
    pub fn status(&self) -> Status {
        self.0.0.status()
    }

    /// Forces the outcome of a transaction that is [in doubt](Status::in_doubt). If its coordinator
    /// decided otherwise, the transaction has taken effect in some applications and not in others.
    pub fn resolve<'a>(
        &'a self,
        transaction: &'a str,
        commit: bool,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'a {
        Box::pin(self.0.0.force(transaction, commit)) as Boxed<_>
    }

    /// Stops asking a peer before deleting what it refers to, and stops telling it of commits.
    /// Should it come back, it loses its edges to what was deleted meanwhile, `restrict` or not,
    /// and aborts what it has in doubt.
    pub fn forget<'a>(
        &'a self,
        peer: &'a str,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'a {
        Box::pin(self.0.0.forget(peer)) as Boxed<_>
    }

    /// Removes its edges to the rows that are gone from read-only peers. It also does so by itself,
    /// every ten minutes.
    ///
    /// It keeps those to rows that may only be hidden, as by a view, and removes none of a type of
    /// which it would remove many. The log says so, and `pleach sweep --yes` removes them.
    pub fn sweep(&self) -> impl Future<Output = Result<(), Error>> + Send + '_ {
        Box::pin(async { self.0.0.sweep(Sweep::Careful).await.map(drop) }) as Boxed<_>
    }

    /// Sweeps as far as it is told to, and says what it has done.
    #[doc(hidden)]
    pub fn sweep_and_report(
        &self,
        sweep: Sweep,
    ) -> impl Future<Output = Result<Swept, Error>> + Send + '_ {
        Box::pin(self.0.0.sweep(sweep)) as Boxed<_>
    }

    /// Whether it can serve from its own data now, and if not, why. Its peers may be down all the
    /// same.
    pub fn readiness(&self) -> impl Future<Output = Result<(), Error>> + Send + '_ {
        Box::pin(self.0.0.readiness()) as Boxed<_>
    }

    /// Returns when the application can no longer go on, because its storage has failed.
    pub fn failure(&self) -> impl Future<Output = Error> + Send + '_ {
        Box::pin(self.0.0.failure()) as Boxed<_>
    }

    /// Lets the calls under way finish, for a few seconds, and then closes the connections and the
    /// data.
    pub fn stop(&self) -> impl Future<Output = ()> + Send + '_ {
        Box::pin(self.0.0.stop()) as Boxed<_>
    }
}

impl std::fmt::Debug for Application {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Application")
            .field(&self.0.0.module.name())
            .finish()
    }
}
