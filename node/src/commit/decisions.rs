//! Carries out the second phase: tells decisions, hears them, and asks for those that do not come.
//!
//! Any message may be lost, and any home may restart. So a commit is told again and again until it
//! is acknowledged, and every session and every vote has a task that asks after it. An abort is
//! told only once, since a home that misses it will ask.

use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::{Attempt, Reply, Request};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Transactions;
use super::coordinator::{Fate, Knowledge};
use super::participant::{Action, Event, Participant};
use super::participating::{Participation, refusal};
use crate::error::Result;
use crate::session::Session;
use crate::storage::completion;
use crate::txn::{OnStored, Timestamp};

/// How long a home waits before it asks what has become of an attempt, or tells a decision again.
const INTERVAL: Duration = Duration::from_millis(500);

/// As a parent.
impl Transactions {
    /// Takes up what the last run has left unfinished.
    pub(crate) fn resume(self: &Arc<Self>) {
        let in_doubt: Vec<Attempt> = self
            .ledger
            .with(|ledger| ledger.attempts_in_doubt().cloned().collect());
        let decided: Vec<Attempt> = self.ledger.with(|ledger| {
            ledger
                .decisions()
                .map(|(attempt, _)| attempt.clone())
                .collect()
        });
        for attempt in in_doubt {
            let transactions = self.clone();
            self.host
                .spawn(async move { transactions.resolve_doubt(&attempt).await });
        }
        for attempt in &decided {
            self.announce(attempt);
        }
    }

    /// Whether no decision is still on its way to or from a peer that is connected.
    pub(crate) fn are_settled(&self) -> bool {
        let is_connected = |peer: &String| self.network.is_connected(peer);
        self.ledger.with(|ledger| {
            let mut children = ledger
                .decisions()
                .flat_map(|(_, decision)| &decision.children);
            let mut doubts = ledger
                .attempts_in_doubt()
                .filter_map(|attempt| ledger.doubt(attempt));
            !children.any(is_connected) && !doubts.any(|doubt| is_connected(&doubt.parent))
        })
    }

    /// Tells each child of a committed attempt, side by side.
    pub(super) fn announce(self: &Arc<Self>, attempt: &Attempt) {
        let Some(decision) = self.ledger.with(|ledger| ledger.decision(attempt).cloned()) else {
            return;
        };
        for child in decision.children {
            self.host.spawn(
                self.clone()
                    .tell_commit(child, attempt.clone(), decision.at),
            );
        }
    }

    /// Until the child has stored it, or an operator has had the child forgotten.
    async fn tell_commit(self: Arc<Self>, child: String, attempt: Attempt, at: Timestamp) {
        let request = Request::Decide {
            attempt: attempt.clone(),
            commit: Some(at),
        };
        let is_owed = || {
            self.ledger.with(|ledger| {
                ledger
                    .decision(&attempt)
                    .is_some_and(|decision| decision.children.contains(&child))
            })
        };
        while is_owed() {
            let is_stored = matches!(
                self.network.ask(&child, &request).await,
                Ok((Reply::Decided, _))
            );
            if is_stored || self.host.has_bug("forgets a commit early") {
                self.ledger
                    .update(|ledger| ledger.acknowledge(&attempt, &child));
            } else {
                sleep(INTERVAL).await;
            }
        }
    }

    pub(super) fn tell_children_abort(&self, session: &Session) {
        for child in session.children() {
            self.tell_abort(self.host.home_name(child), &session.setup.attempt);
        }
    }

    pub(super) fn tell_abort(&self, child: &str, attempt: &Attempt) {
        if !self.network.is_connected(child) {
            return;
        }
        let network = self.network.clone();
        let child = child.to_owned();
        let request = Request::Decide {
            attempt: attempt.clone(),
            commit: None,
        };
        self.host
            .spawn(async move { drop(network.ask(&child, &request).await) });
    }

    /// Answers a child that asks what has become of an attempt.
    pub(crate) async fn answer_inquiry(&self, attempt: &Attempt) -> Reply {
        // A session is closed only after its outcome is in the ledger, so it must be looked for
        // first.
        let has_session = self.has_session(attempt);
        let knowledge = self.ledger.with(|ledger| Knowledge {
            commit: ledger.decision(attempt).map(|decision| decision.at),
            has_session: has_session && !self.host.has_bug("early abort answer"),
            is_in_doubt: ledger.is_in_doubt(attempt),
            may_be_behind: ledger.failure().is_some() || self.ledger.check_lease().is_err(),
        });
        let mut fate = knowledge.fate();
        // The ledger of tables knows nothing of a commit that is still on its way to the database.
        if fate == Fate::Aborted
            && let Some(markers) = self.markers()
        {
            fate = self.fate_by_marker(attempt, markers).await;
        }
        match fate {
            Fate::Committed(at) => Reply::Committed(at),
            Fate::Aborted => Reply::Aborted,
            Fate::Undecided => Reply::Undecided,
        }
    }
}

/// As a child.
impl Transactions {
    fn recall(&self, attempt: &Attempt) -> Participant {
        Participant::recall(self.ledger.with(|ledger| ledger.doubt(attempt)))
    }

    /// A commit is acknowledged only once it is stored here.
    pub(crate) async fn hear_decision(
        self: &Arc<Self>,
        attempt: &Attempt,
        commit: Option<Timestamp>,
        from: &str,
    ) -> Result<Reply> {
        if commit.is_none() {
            // Closing the session first means that it cannot vote after the look at the ledger.
            self.close_session(attempt);
        }
        match self.recall(attempt).handle(Event::Decision {
            from: from.to_owned(),
            commit,
        }) {
            Action::Commit(at) => {
                let session = self.session_of(attempt);
                let behind = session.map(|it| it.other_databases()).unwrap_or_default();
                self.resolve_durably(attempt, Some(at)).await?;
                self.await_databases(attempt, &behind).await;
            }
            Action::Abort => self.settle(attempt, None, None).await?,
            Action::Nothing => {}
            other => return Err(refusal(other)),
        }
        Ok(Reply::Decided)
    }

    /// Ends a transaction that is in doubt here, and returns when that is stored.
    pub(crate) async fn resolve_durably(
        self: &Arc<Self>,
        attempt: &Attempt,
        commit: Option<Timestamp>,
    ) -> Result<()> {
        let (on_stored, stored) = completion();
        self.settle(attempt, commit, Some(on_stored)).await?;
        stored.await?;
        Ok(())
    }

    /// Ends it in the application's database first, if there is one. If that fails, it stays in
    /// doubt.
    pub(super) async fn settle(
        self: &Arc<Self>,
        attempt: &Attempt,
        mut commit: Option<Timestamp>,
        on_stored: Option<OnStored>,
    ) -> Result<()> {
        if let Some(markers) = self.markers() {
            // A vote may be taken up from its marker just after it has committed, and its parent
            // has by then forgotten it.
            commit = markers.resolve(attempt, commit).await?.or(commit);
        }
        self.resolve(attempt, commit, on_stored);
        Ok(())
    }

    /// Commits or aborts it at once, and passes the outcome on.
    fn resolve(
        self: &Arc<Self>,
        attempt: &Attempt,
        commit: Option<Timestamp>,
        on_stored: Option<OnStored>,
    ) {
        if let Some(at) = commit
            && let Some(session) = self.session_of(attempt)
        {
            session.hear_commit(at);
        }
        let doubt = self.ledger.update(|ledger| {
            let doubt = ledger.doubt(attempt);
            ledger.resolve(attempt, commit, self.host.wall(), on_stored);
            doubt
        });
        // If it was no longer in doubt, another task has done the rest.
        let Some(doubt) = doubt else { return };
        self.close_session(attempt);
        if commit.is_some() {
            self.announce(attempt);
        } else {
            for child in &doubt.children {
                self.tell_abort(child, attempt);
            }
        }
    }

    fn close_session(self: &Arc<Self>, attempt: &Attempt) {
        if let Some(participation) = self.participation(attempt) {
            self.close(&participation);
        }
    }

    /// Asks after a peer's attempt for as long as it has a session here, and then for as long as it
    /// is in doubt.
    pub(super) async fn watch_session(
        self: Arc<Self>,
        participation: Arc<Participation>,
        caller: String,
    ) {
        let session = &participation.session;
        let attempt = &session.setup.attempt;
        let deadline = session.setup.deadline;
        let stays_open = async || timeout(INTERVAL, session.closed.wait()).await.is_err();

        while stays_open().await && participation.handle(Event::Silence) == Action::AskCaller {
            let fate = match timeout_at(deadline, self.inquire(&caller, attempt)).await {
                Ok(fate) if Instant::now() < deadline => fate,
                _ => None,
            };
            if participation.handle(Event::CallerSaid(fate)) == Action::Close {
                self.close(&participation);
            }
        }
        // The vote may be only a moment old, and its decision is not late yet.
        stays_open().await;
        self.watch_doubt(attempt).await;
    }

    /// For a vote of which nothing more will be sent. If it was to hand the decision on, its parent
    /// may still wait for that, and would only say "undecided". So it is first told to let go,
    /// which changes nothing for a parent that has voted, and none that is a coordinator.
    pub(super) async fn resolve_doubt(self: &Arc<Self>, attempt: &Attempt) {
        if let Some(doubt) = self.ledger.with(|ledger| ledger.doubt(attempt))
            && doubt.parent != attempt.coordinator
        {
            let let_go = Request::Decide {
                attempt: attempt.clone(),
                commit: None,
            };
            let _ = self.network.ask(&doubt.parent, &let_go).await;
        }
        self.watch_doubt(attempt).await;
    }

    async fn watch_doubt(self: &Arc<Self>, attempt: &Attempt) {
        loop {
            let mut machine = self.recall(attempt);
            let Action::AskParent(parent) = machine.handle(Event::Silence) else {
                break;
            };
            self.ledger.update(|ledger| ledger.mark_overdue(attempt));
            let fate = self.inquire(&parent, attempt).await;
            let is_settled = match machine.handle(Event::ParentSaid(fate)) {
                Action::Commit(at) => self.settle(attempt, Some(at), None).await.is_ok(),
                Action::Abort => self.settle(attempt, None, None).await.is_ok(),
                _ => false,
            };
            if !is_settled {
                sleep(INTERVAL).await;
            }
        }
        self.close_session(attempt);
    }

    /// Nothing if the peer does not say.
    async fn inquire(&self, peer: &str, attempt: &Attempt) -> Option<Fate> {
        match self
            .network
            .ask(peer, &Request::Inquire(attempt.clone()))
            .await
        {
            Ok((Reply::Committed(at), _)) => Some(Fate::Committed(at)),
            Ok((Reply::Aborted, _)) => Some(Fate::Aborted),
            Ok((Reply::Undecided, _)) => Some(Fate::Undecided),
            _ => None,
        }
    }
}
