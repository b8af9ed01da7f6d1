//! Takes the state at one timestamp, as a reader of everything would see it.
//!
//! So the backups of several applications at one timestamp hold the same transactions.

use tokio::time::timeout;

use super::Admin;
use crate::error::{Result, refuse};
use crate::limits;
use crate::txn::{Snapshot, Timestamp, Verdict};

type Backup = Box<dyn Iterator<Item = Vec<u8>> + Send>;

impl Admin {
    pub(crate) async fn backup(&self, at: Option<Timestamp>) -> Result<Backup> {
        self.ledger.check_lease()?;
        // Without peers nothing is kept of the past, and the head is all that matters.
        if self.host.layout.catalog.homes().len() == 1 {
            let (head, rest) = self
                .ledger
                .with(|ledger| (ledger.head.clone(), ledger.detached(ledger.clock())));
            return Ok(Box::new(rest.into_backup(head)));
        }

        let at = at.unwrap_or_else(|| self.ledger.now());
        self.ledger.observe(at, "the backup")?;
        self.ledger.secure_clock(at).await?;
        loop {
            let (snapshot, rest) = self
                .ledger
                .with(|ledger| (ledger.snapshot(at), ledger.detached(at)));
            let Some(snapshot) = snapshot else {
                refuse!(
                    Conflict,
                    "{} no longer keeps its state of that moment: try again",
                    self.host.name()
                )
            };
            if snapshot.pending.is_empty() {
                return Ok(Box::new(rest.into_backup(snapshot.complete()?.graph)));
            }
            self.await_pending(&snapshot).await?;
        }
    }

    /// A backup reads everything, so it meets every transaction that may yet commit into it.
    async fn await_pending(&self, snapshot: &Snapshot) -> Result<()> {
        let tickets: Vec<u64> = snapshot
            .pending
            .iter()
            .map(|writes| writes.ticket)
            .collect();
        let decided = self.ledger.until(|| {
            match self
                .ledger
                .with(|ledger| ledger.verdict(snapshot, &tickets))
            {
                Verdict::Undecided(_) => None,
                Verdict::Fresh | Verdict::Stale => Some(()),
            }
        });
        if timeout(limits::PATIENCE, decided).await.is_err() {
            let name = self.host.name();
            refuse!(
                InDoubt,
                "{name} has a transaction in doubt, so a backup of it might not be whole"
            );
        }
        Ok(())
    }
}
