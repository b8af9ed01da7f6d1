//! The two ways in which an operator can override the protocol, when a peer is gone for good.
//!
//! Both can leave the applications in disagreement, so both are logged as warnings.

use pleach_protocol::message::Attempt;
use pleach_schema::HomeId;

use super::Admin;
use super::status::transaction_id;
use crate::commit::{Job, Options};
use crate::datum::Slot;
use crate::error::{Result, refuse};
use crate::home::Run;
use crate::storage::completion;
use crate::store::Fact;

impl Admin {
    /// Commits or aborts a transaction that is in doubt.
    pub(crate) async fn force_outcome(&self, transaction: &str, commit: bool) -> Result<()> {
        let application = self.host.name();
        let is_named = |attempt: &&Attempt| transaction_id(attempt) == transaction;
        let Some(attempt) = self
            .ledger
            .with(|ledger| ledger.attempts_in_doubt().find(is_named).cloned())
        else {
            refuse!(
                UnknownName,
                "{application} has no transaction `{transaction}` in doubt"
            )
        };
        tracing::warn!(
            application,
            transaction,
            commit,
            "an operator has forced an outcome"
        );
        let above_all_reads = self.ledger.now().saturating_add(1);
        self.transactions
            .resolve_durably(&attempt, commit.then_some(above_all_reads))
            .await
    }

    /// Drops the record of what a peer refers to, and the commits that it has yet to be told.
    pub(crate) async fn forget(&self, peer: &str) -> Result<()> {
        let application = self.host.name();
        let home = match self.host.layout.catalog.home(peer) {
            Some(home) if peer != application => home,
            _ => refuse!(UnknownName, "{application} has no peer `{peer}`"),
        };

        // Should the peer come back, it must reconcile. It is reset on both sides of the
        // transaction, so that neither a crash nor a reconciliation in between can hide that.
        self.reset_peer(peer).await?;
        self.transactions
            .transact(&DropReferrer(home), &Options::writing())
            .await?;
        self.ledger.update(|ledger| {
            let decided: Vec<Attempt> = ledger
                .decisions()
                .map(|(attempt, _)| attempt.clone())
                .collect();
            for attempt in &decided {
                ledger.acknowledge(attempt, peer);
            }
        });
        tracing::warn!(application, peer, "an operator has had a peer forgotten");
        self.reset_peer(peer).await
    }

    async fn reset_peer(&self, peer: &str) -> Result<()> {
        let (on_stored, stored) = completion();
        self.ledger
            .update(|ledger| ledger.reset_peer(peer, Some(on_stored)));
        stored.await?;
        Ok(())
    }
}

struct DropReferrer(HomeId);

impl Job for DropReferrer {
    type Output = ();

    async fn attempt(&self, run: &mut Run<'_>) -> Result<()> {
        let home = self.0;
        run.session.with(|space| {
            space.reads.note(|| Fact::Referred(home));
            let referred: Vec<Slot> = space.graph.referred(home).collect();
            for slot in referred {
                space.set_referrer(slot, home, false);
            }
        })?;
        run.session.confirm_reads().await
    }
}
