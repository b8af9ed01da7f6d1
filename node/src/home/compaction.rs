//! Gives back the memory of deleted elements, by rebuilding the graph while calls go on.

use std::sync::Arc;
use std::time::Duration;

use crate::interrupt::heavy;
use crate::runtime::node::Node;

const INTERVAL: Duration = Duration::from_secs(1);

impl Node {
    pub(crate) async fn keep_compact(self: Arc<Self>) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let Some(head) = self.ledger(|ledger| ledger.begin_compaction()) else {
                continue;
            };
            let compacted = heavy(|| head.compacted());
            // Commits can come in between anyway. This lets them do so in a simulation too.
            tokio::time::sleep(Duration::from_millis(5)).await;
            if let Err(error) = self.ledger(|ledger| ledger.end_compaction(compacted)) {
                tracing::error!(application = self.name(), %error, "the graph cannot be compacted");
            }
            // It may be the last owner of the old pages, and those must not be freed under the
            // ledger's lock.
            heavy(|| drop(head));
        }
    }
}
