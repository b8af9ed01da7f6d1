//! The rows by which an application of tables remembers what has become of transactions.
//!
//! A *marker* that commits together with a transaction's writes is that transaction's decision. If
//! it is unknown whether that has happened, looking is not enough: the commit may still be on its
//! way. Whoever wants to know must *fence* the attempt, by storing a marker that says "aborted". An
//! attempt has only one marker, so the database lets either the commit or the fence through.

use futures_util::future::BoxFuture;
use pleach_protocol::message::Attempt;

use crate::error::Result;
use crate::txn::{KeyedReceipt, Timestamp};

#[derive(Clone)]
pub(crate) struct Marker {
    pub(crate) attempt: Attempt,
    pub(crate) state: MarkerState,
    /// The applications that wait to hear the decision from this one.
    pub(crate) children: Vec<String>,
    pub(crate) receipt: Option<KeyedReceipt>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum MarkerState {
    /// The application has voted, and its parent decides.
    Prepared {
        parent: String,
    },
    Committed(Timestamp),
    Aborted,
}

pub(crate) trait Markers: Send + Sync {
    /// The attempt's marker, which says "aborted" if it had none.
    fn fence<'a>(&'a self, attempt: &'a Attempt) -> BoxFuture<'a, Result<Marker>>;

    /// The attempt's marker as far as one can be seen now. Only a planted bug relies on that.
    fn peek<'a>(&'a self, attempt: &'a Attempt) -> BoxFuture<'a, Result<Option<Marker>>> {
        Box::pin(async { self.fence(attempt).await.map(Some) })
    }

    /// Commits or aborts a transaction that was prepared with a marker. It may be repeated, and
    /// changes no outcome. Returns the timestamp if the marker then says "committed".
    fn resolve<'a>(
        &'a self,
        attempt: &'a Attempt,
        commit: Option<Timestamp>,
    ) -> BoxFuture<'a, Result<Option<Timestamp>>>;

    /// The markers of votes, and those of commits that have not been [forgotten](Self::forget).
    fn pending(&self) -> BoxFuture<'_, Result<Vec<Marker>>>;

    /// Says that all children have stored these commits.
    fn forget<'a>(&'a self, attempts: &'a [Attempt]) -> BoxFuture<'a, Result<()>>;

    /// The marker that has the receipt for an idempotency key.
    fn with_receipt<'a>(&'a self, key: &'a str) -> BoxFuture<'a, Result<Option<Marker>>>;
}
