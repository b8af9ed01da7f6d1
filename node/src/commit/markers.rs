//! Takes up what the markers of an application of tables say is unfinished.
//!
//! Such an application need have no log, and logs no decision of its own. So at the start, and
//! every second from then on, the ledger is brought in line with the markers: a vote becomes a
//! transaction in doubt, and a commit a decision that is still to be told. Looking again is what
//! finds a commit that an earlier process had sent, and that has reached the database only later.

use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::Attempt;
use tokio::time::sleep;

use super::Transactions;
use super::coordinator::Fate;
use crate::database::{Marker, MarkerState, Markers};
use crate::error::Result;
use crate::host::lock;
use crate::txn::{Participants, Timestamp};

const INTERVAL: Duration = Duration::from_secs(1);
/// The pause after a fence that has not reached the database.
const RETRY: Duration = Duration::from_millis(200);

impl Transactions {
    /// Nothing unless the application's data is writable tables.
    pub(super) fn markers(&self) -> Option<&dyn Markers> {
        self.home.database()?.markers()
    }

    pub(crate) async fn tend_markers(self: Arc<Self>) {
        loop {
            sleep(INTERVAL).await;
            if let Err(error) = self.follow_markers().await {
                tracing::debug!(application = self.host.name(), %error, "no markers can be read");
            }
        }
    }

    /// One round. It must have run before a peer is served.
    pub(crate) async fn follow_markers(self: &Arc<Self>) -> Result<()> {
        let Some(markers) = self.markers() else {
            return Ok(());
        };
        let mut told: Vec<Attempt> = lock(&self.marked).iter().cloned().collect();
        self.ledger
            .with(|ledger| told.retain(|attempt| ledger.decision(attempt).is_none()));
        if !told.is_empty() {
            markers.forget(&told).await?;
        }

        let pending = markers.pending().await?;
        for marker in pending {
            self.take_up(marker, markers).await?;
        }
        let mut marked = lock(&self.marked);
        for attempt in &told {
            marked.remove(attempt);
        }
        Ok(())
    }

    async fn take_up(self: &Arc<Self>, marker: Marker, markers: &dyn Markers) -> Result<()> {
        let attempt = marker.attempt.clone();
        let is_in_hand = lock(&self.marked).contains(&attempt)
            || self.has_session(&attempt)
            || self.ledger.with(|ledger| ledger.is_in_doubt(&attempt));
        if is_in_hand {
            return Ok(());
        }
        match marker.state {
            MarkerState::Committed(at) => {
                // If it was prepared, a crash may have come between the marker and the rest.
                markers.resolve(&attempt, Some(at)).await?;
                self.pass_on_commit(marker, at);
            }
            MarkerState::Prepared { parent } => {
                let participants = Participants {
                    attempt: attempt.clone(),
                    children: marker.children,
                };
                self.ledger
                    .update(|ledger| ledger.restore_doubt(participants, parent));
                let transactions = self.clone();
                self.host
                    .spawn(async move { transactions.resolve_doubt(&attempt).await });
            }
            MarkerState::Aborted => {}
        }
        Ok(())
    }

    /// Tells the children of a commit. Its marker stays until all have stored it.
    pub(super) fn pass_on_commit(self: &Arc<Self>, marker: Marker, at: Timestamp) {
        let attempt = marker.attempt;
        let participants = Participants {
            attempt: attempt.clone(),
            children: marker.children,
        };
        self.ledger
            .update(|ledger| ledger.restore_decision(participants, at));
        self.announce(&attempt);
        lock(&self.marked).insert(attempt);
    }

    /// What has become of an attempt of which the ledger knows nothing.
    pub(super) async fn fate_by_marker(&self, attempt: &Attempt, markers: &dyn Markers) -> Fate {
        let found = if self.host.has_bug("recovery does not fence") {
            markers.peek(attempt).await
        } else {
            markers.fence(attempt).await.map(Some)
        };
        match found.map(|marker| marker.map(|marker| marker.state)) {
            Ok(Some(MarkerState::Committed(at))) => Fate::Committed(at),
            Ok(Some(MarkerState::Aborted) | None) => Fate::Aborted,
            Ok(Some(MarkerState::Prepared { .. })) | Err(_) => Fate::Undecided,
        }
    }

    /// Fences an attempt as soon as the database answers again.
    pub(super) async fn fence_patiently(&self, attempt: &Attempt) -> Marker {
        let markers = self.markers().expect("it has tried to commit a marker");
        loop {
            match markers.fence(attempt).await {
                Ok(marker) => return marker,
                Err(_) => sleep(RETRY).await,
            }
        }
    }
}
