//! The second phase of a commit, and the way out of every attempt whose end nobody tells.
//!
//! Aborts are presumed: a commit is kept until every home has stored it, so an attempt that is
//! unknown has aborted.

use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::{Attempt, Reply, Request};
use tokio::time::{Instant, sleep};

use crate::error::{Result, refuse};
use crate::runtime::node::Node;
use crate::session::state::{Session, completion};
use crate::txn::{OnStored, Timestamp};

/// How long a home waits before it asks what has become of an attempt, or tells a decision again.
const INTERVAL: Duration = Duration::from_millis(500);

impl Node {
    /// Takes up what the last run left unfinished.
    pub(crate) fn resume_commits(self: &Arc<Self>) {
        let (doubts, decided): (Vec<Attempt>, Vec<Attempt>) = self.ledger(|ledger| {
            (
                ledger.attempts_in_doubt().cloned().collect(),
                ledger.decisions().map(|it| it.0.clone()).collect(),
            )
        });
        doubts
            .into_iter()
            .for_each(|attempt| self.spawn(self.clone().watch(attempt, None)));
        decided.iter().for_each(|attempt| self.announce(attempt));
    }

    /// If the attempt has committed, tells the homes that were asked from here, until each has
    /// stored it.
    pub(crate) fn announce(self: &Arc<Self>, attempt: &Attempt) {
        let Some(decision) = self.ledger(|ledger| ledger.decision(attempt).cloned()) else {
            return;
        };
        for child in decision.children {
            let (node, attempt) = (self.clone(), attempt.clone());
            self.spawn(async move {
                let request = Request::Decide {
                    attempt: attempt.clone(),
                    commit: Some(decision.at),
                };
                while node.ledger(|ledger| {
                    ledger
                        .decision(&attempt)
                        .is_some_and(|it| it.children.contains(&child))
                }) {
                    match node.ask(&child, &request).await {
                        Ok((Reply::Decided, _)) => {
                            node.update(|ledger| ledger.acknowledge(&attempt, &child))
                        }
                        _ if node.has_bug("forgets a commit early") => {
                            node.update(|ledger| ledger.acknowledge(&attempt, &child))
                        }
                        _ => sleep(INTERVAL).await,
                    }
                }
            });
        }
    }

    /// Tells a home once. If that gets lost, it will ask.
    pub(crate) fn tell_abort(self: &Arc<Self>, peer: &str, attempt: &Attempt) {
        let (node, peer, request) = (
            self.clone(),
            peer.to_owned(),
            Request::Decide {
                attempt: attempt.clone(),
                commit: None,
            },
        );
        if self
            .endpoint
            .as_ref()
            .is_some_and(|endpoint| endpoint.round_trip_time(&peer).is_some())
        {
            self.spawn(async move { drop(node.ask(&peer, &request).await) });
        }
    }

    pub(crate) async fn hear_decision(
        self: &Arc<Self>,
        attempt: &Attempt,
        commit: Option<Timestamp>,
        peer: &str,
    ) -> Result<Reply> {
        let session = self
            .sessions
            .get(attempt)
            .map(|session| session.clone())
            .filter(|_| attempt.coordinator != self.name());
        // Ending the session first means that it cannot vote after the look at the ledger.
        session
            .filter(|_| commit.is_none())
            .into_iter()
            .for_each(|session| self.end(&session));
        match (
            self.ledger(|ledger| {
                ledger
                    .doubt(attempt)
                    .map(|doubt| (doubt.parent == peer, doubt.vote))
            }),
            commit,
        ) {
            (Some((false, _)), Some(_)) => {
                refuse!(
                    Protocol,
                    "only the application that asked for a vote can decide it"
                )
            }
            (Some((_, vote)), Some(at)) if at < vote => {
                refuse!(Protocol, "a commit cannot come before its vote")
            }
            (Some((true, _)), None) => self.decide(attempt, None, None),
            (_, None) => {}
            (_, Some(_)) => {
                let (done, stored) = completion();
                self.decide(attempt, commit, Some(done));
                stored.await?;
            }
        }
        Ok(Reply::Decided)
    }

    /// Ends a prepared transaction here, and passes the outcome on.
    pub(crate) fn decide(
        self: &Arc<Self>,
        attempt: &Attempt,
        commit: Option<Timestamp>,
        done: Option<OnStored>,
    ) {
        let children = self.update(|ledger| {
            let children = ledger.doubt(attempt).map(|doubt| doubt.children.to_vec());
            ledger.resolve(attempt, commit, self.wall(), done);
            children
        });
        let Some(children) = children else { return };
        self.sessions
            .get(attempt)
            .map(|session| session.clone())
            .into_iter()
            .for_each(|session| self.end(&session));
        match commit {
            Some(_) => self.announce(attempt),
            None => children
                .iter()
                .for_each(|child| self.tell_abort(child, attempt)),
        }
    }

    /// "Aborted" is only said of an attempt that can no longer commit.
    pub(crate) fn outcome_of(&self, attempt: &Attempt) -> Reply {
        // A session ends only after its outcome is in the ledger, so it must be looked for first.
        let is_running = self.sessions.contains_key(attempt) && !self.has_bug("early abort answer");
        self.ledger(|ledger| match ledger.decision(attempt) {
            Some(decision) => Reply::Committed(decision.at),
            None if is_running
                || ledger.doubt(attempt).is_some()
                || ledger.failure().is_some()
                || self.check_lease().is_err() =>
            {
                Reply::Undecided
            }
            None => Reply::Aborted,
        })
    }

    /// Asks after a peer's attempt for as long as it has a session here, given with its first
    /// caller, or is in doubt.
    pub(crate) async fn watch(
        self: Arc<Self>,
        attempt: Attempt,
        running: Option<(Arc<Session>, String)>,
    ) {
        if let Some((session, caller)) = running {
            // A long step holds the state, and this task must not block a thread meanwhile.
            let has_voted = || session.state.try_lock().is_ok_and(|state| state.has_voted);
            while tokio::time::timeout(INTERVAL, session.ended.wait())
                .await
                .is_err()
                && !has_voted()
            {
                let asked = tokio::time::timeout_at(
                    session.deadline,
                    self.ask(&caller, &Request::Inquire(attempt.clone())),
                )
                .await;
                if !has_voted()
                    && (Instant::now() >= session.deadline
                        || !matches!(asked, Ok(Ok((Reply::Undecided, _)))))
                {
                    self.end(&session);
                }
            }
            // The vote may be only a moment old, and its decision is not late yet.
            let _ = tokio::time::timeout(INTERVAL, session.ended.wait()).await;
        }
        let parent =
            || self.ledger(|ledger| ledger.doubt(&attempt).map(|doubt| doubt.parent.to_owned()));
        while let Some(parent) = parent() {
            self.update(|ledger| ledger.mark_overdue(&attempt));
            match self.ask(&parent, &Request::Inquire(attempt.clone())).await {
                Ok((Reply::Committed(at), _)) => self.decide(&attempt, Some(at), None),
                Ok((Reply::Aborted, _)) => self.decide(&attempt, None, None),
                _ => sleep(INTERVAL).await,
            }
        }
        self.sessions
            .get(&attempt)
            .map(|session| session.clone())
            .into_iter()
            .for_each(|session| self.end(&session));
    }
}
