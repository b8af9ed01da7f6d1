//! Stores this home's vote, so that it can commit its share whatever happens to it.
//!
//! A graph has the ledger hold its proposal, and the log store that. For tables, their
//! database first prepares the transaction, and keeps a marker that needs no log.

use std::sync::Arc;

use super::Transactions;
use crate::database::{Involvement, Marker, MarkerState};
use crate::error::{Code, Result};
use crate::remote::Votes;
use crate::session::Session;
use crate::storage::completion;
use crate::txn::{KeyedReceipt, Participants, Proposal, Timestamp, Voter};

/// What this home brings to a commit.
pub(super) struct Share {
    pub(super) proposal: Proposal,
    /// Of its children.
    pub(super) votes: Votes,
    /// Only the coordinator can have one.
    pub(super) receipt: Option<KeyedReceipt>,
}

impl Transactions {
    /// Returns the vote once it is durable. `on_held` is called, under the session's lock, at the
    /// moment from which the home may no longer give up.
    pub(super) async fn store_vote(
        self: &Arc<Self>,
        session: &Arc<Session>,
        share: Share,
        parent: &str,
        on_held: impl FnOnce() + Send + 'static,
    ) -> Result<Timestamp> {
        if self.markers().is_none() {
            return hold_and_store(session, share, parent, on_held).await;
        }
        // A prepared transaction keeps its locks until somebody ends it, so this must not be
        // dropped half-way.
        let (tell, told) = completion();
        let transactions = self.clone();
        let session = session.clone();
        let parent = parent.to_owned();
        self.host.spawn(async move {
            let voting = transactions.prepare_tables(&session, share, &parent, on_held);
            tell(voting.await);
        });
        told.await
    }

    async fn prepare_tables(
        &self,
        session: &Session,
        mut share: Share,
        parent: &str,
        on_held: impl FnOnce(),
    ) -> Result<Timestamp> {
        let marker = Marker {
            attempt: session.setup.attempt.clone(),
            state: MarkerState::Prepared {
                parent: parent.to_owned(),
            },
            children: share.votes.voters.clone(),
            receipt: share.receipt.take(),
        };
        // Otherwise the decision only releases locks here, as a crash would too.
        let has_something_to_keep = session.involvement() == Some(Involvement::Written)
            || !marker.children.is_empty()
            || marker.receipt.is_some();
        let is_needed = has_something_to_keep && !session.is_dry_run();

        let voting = async {
            let transaction = session.transaction()?;
            transaction.prepare(is_needed.then_some(&marker)).await?;
            hold_and_store(session, share, parent, on_held).await
        };
        let voted = voting.await;
        if voted.is_err()
            && is_needed
            && let Some(markers) = self.markers()
        {
            // If this fails too, the marker is found later, and its parent is asked.
            let _ = markers.resolve(&marker.attempt, None).await;
        }
        voted
    }
}

/// Has the ledger hold a proposal, and waits until the log has its record.
async fn hold_and_store(
    session: &Session,
    share: Share,
    parent: &str,
    on_held: impl FnOnce(),
) -> Result<Timestamp> {
    let voter = Voter {
        participants: Participants {
            attempt: session.setup.attempt.clone(),
            children: share.votes.voters,
        },
        parent: parent.to_owned(),
        receipt: share.receipt,
    };
    let (on_stored, stored) = completion();
    session
        .hold(share.proposal, |ledger, proposal| {
            let wall = session.host.wall();
            ledger.prepare(proposal, share.votes.highest, voter, wall, on_stored);
            on_held();
        })
        .await?;
    // Whatever the log holds, nobody has heard of the vote, and so nothing can commit.
    stored.await.map_err(|error| error.recoded(Code::Storage))
}
