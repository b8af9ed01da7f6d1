//! Takes a session's proposal to the ledger, and waits for as long as that says "later".

use super::{Advice, Session, State, workspace_gone};
use crate::error::{Error, Result};
use crate::txn::{Admission, Ledger, Proposal};

impl Session {
    /// Fails if the proposal could not be held now. It holds nothing.
    pub(crate) async fn validate(&self, proposal: &Proposal) -> Result<()> {
        self.ledger
            .until(|| {
                let mut state = self.state();
                self.ledger
                    .with(|ledger| self.admit(&mut state, ledger, proposal))
            })
            .await
    }

    /// Validates the proposal and hands it to `store`, before anything else can happen to the
    /// ledger or the session. From then on the ledger protects it, and the session has nothing
    /// left.
    pub(crate) async fn hold(
        &self,
        proposal: Proposal,
        store: impl FnOnce(&mut Ledger, Proposal),
    ) -> Result<()> {
        let mut waiting = Some((proposal, store));
        let try_to_hold = || {
            let mut state = self.state();
            // It may be the last owner of an old graph, which must not be freed under the ledger's
            // lock.
            let mut spent_snapshot = None;
            self.ledger.with(|ledger| {
                let (proposal, _) = waiting.as_ref()?;
                let admitted = self.admit(&mut state, ledger, proposal)?;
                if admitted.is_ok() {
                    let (proposal, store) = waiting.take()?;
                    state.space = None;
                    state.is_held = true;
                    spent_snapshot = state.snapshot.take();
                    ledger.end_turn(&self.claim(), self.host.wall());
                    store(ledger, proposal);
                }
                Some(admitted)
            })
        };
        self.ledger.until(try_to_hold).await?;
        self.ledger.signal();
        Ok(())
    }

    /// Nothing if it is to be asked again later.
    fn admit(
        &self,
        state: &mut State,
        ledger: &mut Ledger,
        proposal: &Proposal,
    ) -> Option<Result<()>> {
        let Some(snapshot) = &state.snapshot else {
            return Some(Err(workspace_gone()));
        };
        let reads = proposal.reads();
        let writes = proposal.writes();
        // While it waits for what is held, nothing younger may come in between.
        ledger.queue.extend(self.call(), reads, writes);

        let reason = match ledger.admit(proposal, snapshot, &self.claim()) {
            Admission::Yes => return Some(Ok(())),
            Admission::Later => return None,
            Admission::InDoubt(peer) => return Some(Err(self.in_doubt_error(&peer))),
            Admission::No(reason) => {
                self.note_loss(ledger, reads, writes, state.opened);
                reason
            }
            Admission::GiveWay(reason) => {
                ledger
                    .queue
                    .give_way(self.call(), reads, writes, self.host.wall());
                reason
            }
        };
        state.advice = Advice::None;
        Some(Err(Error::conflict(reason)))
    }
}
