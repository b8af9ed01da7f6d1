//! The end of an attempt that has used writable tables: one database commits last, and decides.
//!
//! By default PostgreSQL cannot vote, since it cannot prepare a transaction. So everyone else votes
//! first, the coordinator too. Then the database commits its writes together with a
//! [marker](crate::database::Marker), and **that commit is the decision**.
//!
//! ```text
//! Shop                              Orders                       PostgreSQL
//!   │ has the other homes' votes      │                            │
//!   │ stores its own                  │                            │
//!   │── last steps; decide ──────────►│── writes, marker, COMMIT ─►│
//!   │◄──────────────────── committed ─│◄───────────────────────────│
//!   │ applies, and answers the client │                            │
//! ```
//!
//! From its vote on, the Shop is in doubt like any participant, and Orders is its parent. If the
//! database's home is not its neighbour, each home on the *route* does the same in turn. Any other
//! database that was written must vote, with a prepared transaction.
//!
//! Both state machines leave off where this begins. So whatever goes wrong from here on, it is for
//! this file to tell the children. `markers` has what follows a crash.

use std::sync::Arc;

use pleach_protocol::message::{Attempt, Ending, UsedDatabase};
use tokio::time::timeout;

use super::Transactions;
use super::voting::Share;
use crate::database::{Involvement, Marker, MarkerState};
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::home::Run;
use crate::limits;
use crate::remote::Verdict;
use crate::session::Session;
use crate::storage::completion;
use crate::txn::Timestamp;

impl Transactions {
    /// The route to the database that is to commit last, if the attempt has one. It is empty for
    /// the application's own.
    ///
    /// One that is written goes before one that is only locked, which can vote as it is.
    pub(super) fn choose_route(&self, run: &Run) -> Result<Option<Vec<String>>> {
        let mut chosen = self.markers().map(|_| Vec::new());
        let mut most = run.session.involvement();
        for used in run.remote.databases_ahead()? {
            let involvement = if used.is_written {
                Involvement::Written
            } else {
                Involvement::Locked
            };
            if Some(involvement) > most {
                most = Some(involvement);
                chosen = Some(used.route);
            }
        }
        Ok(chosen)
    }

    /// The home to which this one hands the decision. Nothing at the end of the route.
    fn next_on<'r>(&self, route: &'r [String]) -> Option<&'r str> {
        let own_position = route.iter().position(|home| home == self.host.name());
        let next = own_position.map_or(0, |position| position + 1);
        route.get(next).map(String::as_str)
    }

    /// Has the homes that are not on the route vote, and no others.
    pub(super) async fn follow_route(&self, run: &mut Run<'_>, route: &[String]) -> Result<()> {
        run.session.set_ending(Some(Ending::Vote {
            route: route.to_vec(),
        }));
        run.remote.clear_route(route, self.next_on(route)).await
    }

    /// Returns the timestamp of the commit. Any error but `OutcomeUnknown` means that the attempt
    /// has aborted.
    pub(super) async fn leave_to_database(
        self: &Arc<Self>,
        run: &mut Run<'_>,
        session: &Arc<Session>,
        share: Share,
        route: &[String],
    ) -> Result<Timestamp> {
        let mut voters = session.other_databases();
        voters.retain(|used| used.route.last() != route.last());
        let at = match self.next_on(route) {
            Some(next) => self.hand_on(run, session, share, route, next).await?,
            None => self.commit_here(session, share).await?,
        };
        self.await_databases(&session.setup.attempt, &voters).await;
        Ok(at)
    }

    /// A graph makes its readers wait for a decision that is on its way. A database cannot, so the
    /// client's answer waits a while for those that have voted.
    pub(super) async fn await_databases(&self, attempt: &Attempt, voters: &[UsedDatabase]) {
        if voters.iter().any(|used| used.is_written) {
            let is_told = || {
                self.ledger
                    .with(|ledger| ledger.decision(attempt).is_none())
            };
            let all_told = self.ledger.until(|| is_told().then_some(()));
            let _ = timeout(limits::SECOND_PHASE_WAIT, all_told).await;
        }
    }

    /// The database may commit whether or not anybody still waits here.
    async fn commit_here(
        self: &Arc<Self>,
        session: &Arc<Session>,
        share: Share,
    ) -> Result<Timestamp> {
        let (tell, told) = completion();
        let transactions = self.clone();
        let session = session.clone();
        session.hand_over();
        self.host.spawn(async move {
            let outcome = transactions.commit_last(&session, share).await;
            if outcome.is_err() {
                transactions.tell_children_abort(&session);
            }
            tell(outcome);
        });
        told.await
    }

    async fn commit_last(self: &Arc<Self>, session: &Session, share: Share) -> Result<Timestamp> {
        if self.markers().is_none() {
            refuse_publicly!(
                Interface,
                "{} is taken for writable tables, and is none",
                self.host.own_name()
            );
        }
        let lowest = self.host.wall().max(share.votes.highest);
        let at = self.ledger.with(|ledger| ledger.tick(lowest));
        let mut marker = Marker {
            attempt: session.setup.attempt.clone(),
            state: MarkerState::Committed(at),
            children: share.votes.voters,
            receipt: share.receipt,
        };
        if let Some(keyed) = &mut marker.receipt {
            keyed.receipt.at = at;
        }

        // Nobody would ever ask after the marker of a call that has stayed in its tables.
        let is_needed = !marker.children.is_empty() || marker.receipt.is_some();
        let committed = session
            .transaction()?
            .commit(is_needed.then_some(&marker))
            .await;
        match committed {
            Ok(()) => {}
            Err(error) if error.cause() == Code::OutcomeUnknown && is_needed => {
                marker = self.fence_patiently(&marker.attempt).await;
                if marker.state == MarkerState::Aborted {
                    return Err(Error::conflict("its commit has not reached the database"));
                }
            }
            Err(error) => return Err(error),
        }
        if !marker.children.is_empty() {
            self.pass_on_commit(marker, at);
        }
        Ok(at)
    }

    /// Votes with the next home on the route as its parent, and has that one decide.
    async fn hand_on(
        self: &Arc<Self>,
        run: &mut Run<'_>,
        session: &Arc<Session>,
        share: Share,
        route: &[String],
        next: &str,
    ) -> Result<Timestamp> {
        let attempt = &session.setup.attempt;
        self.host.spawn(self.clone().tidy_up_after(session.clone()));
        let handover = run.remote.pack_handover(route, next)?;
        let vote = self.store_vote(session, share, next, || {}).await?;

        session.hand_over();
        match run.remote.hand_over(handover, vote).await {
            Verdict::Committed(at) => {
                // If its own database is away, the vote stays in doubt, and is settled later.
                let _ = self.settle(attempt, Some(at), None).await;
                Ok(at)
            }
            Verdict::Aborted(error) => {
                self.tell_abort(next, attempt);
                let _ = self.settle(attempt, None, None).await;
                Err(error)
            }
            Verdict::Unknown => {
                self.resolve_doubt(attempt).await;
                let lost = || Error::conflict("its commit has not reached the database");
                session.commit_heard().ok_or_else(lost)
            }
        }
    }

    /// Whoever hands the decision on may be stopped at any wait. Once its session is closed it can
    /// no longer vote, so by then it either is in doubt or knows the outcome.
    async fn tidy_up_after(self: Arc<Self>, session: Arc<Session>) {
        session.closed.wait().await;
        let attempt = &session.setup.attempt;
        if self.ledger.with(|ledger| ledger.is_in_doubt(attempt)) {
            self.resolve_doubt(attempt).await;
        } else if !session.has_voted() {
            self.tell_children_abort(&session);
        }
    }

    /// The error of a request or a call that has ended while a database could still commit it.
    pub(super) fn may_yet_commit(&self) -> Error {
        let name = self.host.name();
        let message = format!(
            "the call has ended at {name} while a database was committing it, and may yet commit"
        );
        Error::new(Code::OutcomeUnknown, message)
    }
}
