//! Notices storage that has gone back in time, such as a promoted replica or a disk from a
//! snapshot.
//!
//! Such an application cannot tell what it has lost, and its epoch is the same. But each reference
//! is on record at both ends, and the two records only change together. So whenever two peers meet
//! they compare digests of them, and a difference is mended as a change of epoch is.

use std::sync::Arc;
use std::time::Duration;

use pleach_schema::HomeId;

use super::Membership;
use super::references::references_to;
use crate::commit::{Job, Options};
use crate::engine::Task;
use crate::error::Result;
use crate::home::{Run, digest_of_ids};

/// A comparison waits for transactions in doubt, and a meeting must not.
const PATIENCE: Duration = Duration::from_secs(2);

impl Membership {
    /// Makes our references to a home agree with its records. If that cannot be done now, it goes
    /// on in the background.
    pub(super) async fn agree_with(self: &Arc<Self>, home: HomeId) {
        if self.host.has_bug("no comparison of references") {
            return;
        }
        if self.try_to_agree(home, PATIENCE).await.is_err() {
            self.host.spawn(self.clone().agree_later(home));
        }
    }

    async fn agree_later(self: Arc<Self>, home: HomeId) {
        loop {
            tokio::time::sleep(PATIENCE).await;
            // If the two have parted, their next meeting takes over.
            if !self.is_met(self.host.home_name(home))
                || self.try_to_agree(home, 10 * PATIENCE).await.is_ok()
            {
                return;
            }
        }
    }

    async fn try_to_agree(&self, home: HomeId, timeout: Duration) -> Result<()> {
        let peer = self.host.home_name(home);
        // The first version of the wire format has no comparison, so there is no way to know.
        if self.network.version(peer) != Some(1) {
            let options = Options {
                timeout,
                patience: Duration::ZERO,
                ..Options::reading()
            };
            let are_same = self
                .transactions
                .transact(&Compare(home), &options)
                .await?
                .output;
            if are_same {
                return Ok(());
            }
            let application = self.host.name();
            tracing::warn!(
                application,
                peer,
                "one of the two has lost commits: reconciling references"
            );
        }
        self.reconcile(home).await
    }
}

/// Finds out whether our references to a home are those that it has on record.
struct Compare(HomeId);

impl Job for Compare {
    type Output = bool;

    async fn attempt(&self, run: &mut Run<'_>) -> Result<bool> {
        let references = references_to(self.0, run).await?;
        let ours = run
            .session
            .with(|space| digest_of_ids(&space.graph, references.into_iter()))??;
        let theirs = run.remote.ask(self.0, Task::Referred).await?;
        Ok(theirs.is_some_and(|theirs| theirs.is_identical(&ours)))
    }
}
