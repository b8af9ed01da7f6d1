//! Takes the state at one timestamp, as a reader of everything would see it.

use crate::error::{Result, refuse};
use crate::limits;
use crate::runtime::node::Node;
use crate::txn::{Timestamp, Verdict};

impl Node {
    pub(crate) fn timestamp(&self) -> Timestamp {
        self.ledger(|ledger| ledger.now(self.wall()))
    }

    pub(crate) async fn backup(
        &self,
        at: Option<Timestamp>,
    ) -> Result<Box<dyn Iterator<Item = Vec<u8>> + Send>> {
        self.check_lease()?;
        let take =
            |at: Timestamp| self.ledger(|ledger| Some((ledger.snapshot(at)?, ledger.detached(at))));
        // Without peers nothing is kept of the past, and the head is all that matters.
        if self.layout.catalog.homes().len() == 1 {
            let (head, copy) =
                self.ledger(|ledger| (ledger.head.clone(), ledger.detached(ledger.clock())));
            return Ok(Box::new(copy.into_backup(head)));
        }
        let at = at.unwrap_or_else(|| self.timestamp());
        self.ledger(|ledger| ledger.observe(at, self.wall(), "the backup"))?;
        self.secure_clock(at).await?;
        loop {
            let Some((snapshot, copy)) = take(at) else {
                refuse!(
                    Conflict,
                    "{} no longer keeps its state of that moment: try again",
                    self.name()
                )
            };
            let pending: Vec<u64> = snapshot
                .pending
                .iter()
                .map(|writes| writes.ticket)
                .collect();
            if pending.is_empty() {
                return Ok(Box::new(copy.into_backup(snapshot.complete()?.graph)));
            }
            let verdict = || self.ledger(|ledger| ledger.verdict(&snapshot, &pending));
            let decided =
                self.until(|| (!matches!(verdict(), Verdict::Undecided(_))).then_some(()));
            if tokio::time::timeout(limits::PATIENCE, decided)
                .await
                .is_err()
            {
                refuse!(
                    InDoubt,
                    "{} has a transaction in doubt, so a backup of it might not be whole",
                    self.name()
                );
            }
        }
    }
}
