//! A running application.

use std::sync::Arc;

use super::{Builder, Outcome, Request, Specification, Status, Stream};
use crate::compile::Explanation;
use crate::error::Error;
use crate::peers::Node;

/// A handle to a running application. Copies share it, and dropping the last one halts it as a crash would.
#[derive(Clone)]
pub struct Application(Arc<Handle>);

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
    pub async fn run(&self, request: Request) -> Result<Outcome, Error> {
        self.0.0.run(request, None).await
    }

    /// Runs a request as [`run`](Self::run) does, but hands a reader's rows on as they come, in bounded memory. Once a
    /// part has been given, a conflict ends the call with an error instead of a retry.
    pub fn stream(&self, request: Request) -> Stream {
        Stream::new(self.0.0.clone(), request)
    }

    /// Plans a request without running it. Arguments may be left out.
    pub async fn explain(&self, request: Request) -> Result<Explanation, Error> {
        self.0.0.explain(&request)
    }

    /// Runs a request without changing anything, and explains it with what each step really did. Counting every row
    /// makes it slower.
    pub async fn analyze(&self, request: Request) -> Result<Explanation, Error> {
        self.0.0.analyze(&request).await
    }

    /// How long it takes to send a block with this many short rows, 65,536 at most, to a peer and to get them back.
    pub async fn echo(&self, peer: &str, rows: usize) -> Result<std::time::Duration, Error> {
        self.0.0.echo(peer, rows).await
    }

    /// Returns once there is a connection to the peer, and references to it agree with its data.
    pub async fn reach(&self, peer: &str) -> Result<(), Error> {
        self.0.0.reach(peer).await
    }

    /// Its peers, and the transactions that are under way.
    pub fn status(&self) -> Status {
        self.0.0.status()
    }

    /// Forces the outcome of a transaction that is [in doubt](Status::in_doubt). If its coordinator decided
    /// otherwise, the transaction has taken effect in some applications and not in others.
    pub async fn resolve(&self, transaction: &str, commit: bool) -> Result<(), Error> {
        self.0.0.force(transaction, commit).await
    }

    /// Stops asking a peer before deleting what it refers to, and stops telling it of commits. Should it come back,
    /// it loses its edges to what was deleted meanwhile, `restrict` or not, and aborts what it has in doubt.
    pub async fn forget(&self, peer: &str) -> Result<(), Error> {
        self.0.0.forget(peer).await
    }

    /// Returns when the application can no longer go on, because its storage has failed.
    pub async fn failure(&self) -> Error {
        self.0.0.failure().await
    }

    /// Lets the calls under way finish, for a few seconds, and then closes the connections and the data.
    pub async fn stop(&self) {
        self.0.0.stop().await;
    }
}

impl std::fmt::Debug for Application {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Application").field(&self.0.0.module.name()).finish()
    }
}
