//! Two-phase commit at a home that another has called, for one attempt.
//!
//! ```text
//! Working ─► Repairing ─► Proposing ─► CollectingVotes ─► Admitting ─► StoringVote ─► InDoubt
//! └──────────────── it may give up by itself ─────────────────────┘    └─ only its parent decides ─┘
//! ```
//!
//! 1. It takes the steps that it is sent. The last of them come with "prepare". The home that sends
//!    that is its *parent*.
//! 2. It repairs and checks its changes. If it has called homes itself, those are its *children*,
//!    and it collects their votes. So votes and decisions travel the links that the calls took.
//! 3. The ledger holds its reads and writes, and the log gets a record of them. **The vote is sent
//!    only once that record is stored**, so it survives a crash. A conflict makes it refuse
//!    instead.
//! 4. It is *in doubt* until its parent tells the decision, or answers when asked. It then commits
//!    or aborts, and passes the decision on.
//!
//! Until its changes are held, a participant gives up at the first sign of trouble. From then on it
//! never does, however long the wait: once it has voted, the others may have committed. Giving up
//! and the decision both lead to `Ended`.
//!
//! A home may instead be asked to *decide*, by one that has voted to it. It then goes from step 2
//! to `LeftToDatabase`, and [`last`](super::last) does the rest.
//!
//! A [`Participant`] lasts as long as the attempt's session. `InDoubt` is the one phase that
//! outlasts that, and even a crash. So the ledger keeps it, and for each event of the second phase
//! a new one is [recalled](Participant::recall) from there.

use super::coordinator::Fate;
use crate::error::Code;
use crate::remote::Votes;
use crate::txn::{Doubt, Timestamp};

/// What the attempt is to this home.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// A peer's, which may write.
    Writer,
    /// A peer's, which reads one snapshot and never commits.
    Reader,
    /// This home's own, which a peer is calling back.
    CalledBack,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Working,
    Repairing,
    /// Its changes are checked against the schema and the constraints.
    Proposing,
    CollectingVotes,
    /// Its changes are validated against what other transactions have done.
    Admitting,
    /// They are held, and their record is on its way to the log.
    StoringVote,
    InDoubt {
        vote: Timestamp,
    },
    /// A database commits last, and nothing here can stop that any more.
    LeftToDatabase,
    /// This home has forgotten the attempt, or has never known it.
    Ended,
}

/// What has happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Event {
    /// A request has come.
    Work {
        has_steps: bool,
        prepare: bool,
    },
    /// The steps of a request with "prepare" have been taken.
    Prepare {
        from: String,
    },
    /// The same for a request with "decide".
    Decide {
        from: String,
    },
    Repaired,
    Proposed,
    /// The home's data is tables that it cannot change.
    NothingToPropose,
    ChildrenVoted(Votes),
    Held,
    Stored {
        vote: Timestamp,
    },
    /// `is_callback` if another request of the attempt is still being worked on here.
    RequestFailed {
        is_callback: bool,
    },
    /// The session is closed.
    Closed,

    /// Nothing has been heard for a while.
    Silence,
    /// The answer to [`Action::AskCaller`]. Nothing if the caller could not be asked, or the
    /// attempt's deadline has passed.
    CallerSaid(Option<Fate>),
    /// The answer to [`Action::AskParent`], if one has come.
    ParentSaid(Option<Fate>),
    /// A peer tells the timestamp of the commit or, without one, an abort.
    Decision {
        from: String,
        commit: Option<Timestamp>,
    },
}

/// What is to be done next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Action {
    TakeSteps,
    /// Repair without calling any other home.
    Repair,
    Propose,
    CollectVotes,
    /// Hold the changes, and give the log the record.
    Hold(Votes),
    AwaitLog,
    SendVote(Timestamp),
    /// Commit in the own database, or vote to the next home on the route and have that decide.
    LeaveToDatabase(Votes),
    AnswerWithoutVote,
    /// Answer the request with this error.
    Refuse(Code, &'static str),
    /// Close the session.
    Close,
    /// Tell each home that was called from here, once, to drop its session or its vote.
    TellToLetGo,

    /// Ask the home that first called here whether the attempt still runs.
    AskCaller,
    AskParent(String),
    /// Apply the changes, store that, and tell the children until each has stored it too.
    Commit(Timestamp),
    /// Drop the changes, and tell the children once.
    Abort,
    Nothing,
}

pub(super) struct Participant {
    role: Role,
    phase: Phase,
    /// Nothing until it has been asked to prepare.
    parent: Option<String>,
    /// That home has asked for the decision, and not for a vote.
    is_to_decide: bool,
}

impl Participant {
    pub(super) fn new(role: Role) -> Self {
        Self {
            role,
            phase: Phase::Working,
            parent: None,
            is_to_decide: false,
        }
    }

    /// The machine of an attempt as the ledger knows it.
    pub(super) fn recall(doubt: Option<Doubt>) -> Self {
        let (phase, parent) = match doubt {
            Some(Doubt { parent, vote, .. }) => (Phase::InDoubt { vote }, Some(parent)),
            None => (Phase::Ended, None),
        };
        Self {
            role: Role::Writer,
            phase,
            parent,
            is_to_decide: false,
        }
    }

    #[cfg(test)]
    pub(super) fn phase(&self) -> &Phase {
        &self.phase
    }

    fn may_give_up(&self) -> bool {
        !matches!(
            self.phase,
            Phase::StoringVote | Phase::InDoubt { .. } | Phase::LeftToDatabase
        )
    }

    fn enter(&mut self, phase: Phase, action: Action) -> Action {
        self.phase = phase;
        action
    }

    pub(super) fn handle(&mut self, event: Event) -> Action {
        match event {
            // The first phase.
            Event::Work { has_steps, prepare } => self.on_work(prepare && !has_steps),
            Event::Prepare { from } => self.on_prepare(from),
            Event::Decide { from } => {
                let action = self.on_prepare(from);
                self.is_to_decide |= action == Action::Repair;
                action
            }
            Event::Repaired
            | Event::Proposed
            | Event::NothingToPropose
            | Event::ChildrenVoted(_)
            | Event::Held
            | Event::Stored { .. } => self.move_towards_vote(event),

            // Giving up.
            Event::RequestFailed { is_callback } => self.on_failed_request(is_callback),
            Event::Silence => self.on_silence(),
            Event::CallerSaid(fate) => self.on_callers_answer(fate),
            Event::Closed => self.on_close(),

            // The second phase.
            Event::ParentSaid(fate) => self.on_parents_answer(fate),
            Event::Decision { from, commit } => self.on_decision(from, commit),
        }
    }

    fn on_work(&self, only_asks_for_vote: bool) -> Action {
        if self.phase == Phase::Working {
            return Action::TakeSteps;
        }
        if self.parent.is_none() {
            return has_ended();
        }
        if only_asks_for_vote {
            // Two homes have called this one. The first to ask has become its parent, and carries
            // the vote.
            return Action::AnswerWithoutVote;
        }
        conflict("it was asked for more after its vote")
    }

    fn on_prepare(&mut self, from: String) -> Action {
        if self.role != Role::Writer {
            let reason = "a frame is malformed: this attempt cannot be prepared here";
            return Action::Refuse(Code::Protocol, reason);
        }
        if self.parent.is_some() {
            return conflict("it was asked for its vote twice at once");
        }
        if self.phase != Phase::Working {
            return has_ended();
        }
        self.parent = Some(from);
        self.enter(Phase::Repairing, Action::Repair)
    }

    /// Each of these events says that the last action is done, and leads to the next.
    fn move_towards_vote(&mut self, event: Event) -> Action {
        use Phase::*;
        match (&self.phase, event) {
            (Repairing, Event::Repaired) => self.enter(Proposing, Action::Propose),
            // Without a vote it will be told no decision, so it has nothing to wait for.
            (Proposing, Event::NothingToPropose) => Action::Close,
            (Proposing, Event::Proposed) => self.enter(CollectingVotes, Action::CollectVotes),
            (CollectingVotes, Event::ChildrenVoted(votes)) if self.is_to_decide => {
                self.enter(LeftToDatabase, Action::LeaveToDatabase(votes))
            }
            (CollectingVotes, Event::ChildrenVoted(votes)) => {
                self.enter(Admitting, Action::Hold(votes))
            }
            (Admitting, Event::Held) => self.enter(StoringVote, Action::AwaitLog),
            (StoringVote, Event::Stored { vote }) => {
                self.enter(InDoubt { vote }, Action::SendVote(vote))
            }
            (Ended, _) => has_ended(),
            (phase, event) => unreachable!("a participant in {phase:?} was told {event:?}"),
        }
    }

    /// A failed request closes a writer's session, unless it is a callback: that failure reaches
    /// the coordinator by the way that the call came. A reader's session stays, since its caller
    /// may drop an answer that it has had enough of, and go on.
    fn on_failed_request(&self, is_callback: bool) -> Action {
        if self.role == Role::Writer && !is_callback {
            return Action::Close;
        }
        Action::Nothing
    }

    fn on_silence(&self) -> Action {
        if self.may_give_up() {
            return Action::AskCaller;
        }
        match (&self.phase, &self.parent) {
            (Phase::InDoubt { .. }, Some(parent)) => Action::AskParent(parent.clone()),
            _ => Action::Nothing,
        }
    }

    fn on_callers_answer(&self, fate: Option<Fate>) -> Action {
        let still_runs = fate == Some(Fate::Undecided);
        if self.may_give_up() && !still_runs {
            return Action::Close;
        }
        Action::Nothing
    }

    fn on_close(&mut self) -> Action {
        if !self.may_give_up() {
            return Action::Nothing;
        }
        self.enter(Phase::Ended, Action::TellToLetGo)
    }

    fn on_parents_answer(&mut self, fate: Option<Fate>) -> Action {
        if !matches!(self.phase, Phase::InDoubt { .. }) {
            return Action::Nothing;
        }
        match fate {
            Some(Fate::Committed(at)) => self.enter(Phase::Ended, Action::Commit(at)),
            Some(Fate::Aborted) => self.enter(Phase::Ended, Action::Abort),
            Some(Fate::Undecided) | None => Action::Nothing,
        }
    }

    fn on_decision(&mut self, from: String, commit: Option<Timestamp>) -> Action {
        let vote = match (&self.phase, commit) {
            (Phase::InDoubt { vote }, _) => *vote,
            // The commit is told again. It is applied already but may not be stored yet, so it goes
            // to the log once more, and the acknowledgement waits for that.
            (Phase::Ended, Some(at)) => return Action::Commit(at),
            _ => return Action::Nothing,
        };
        let is_from_parent = self.parent == Some(from);
        match commit {
            Some(_) if !is_from_parent => Action::Refuse(
                Code::Protocol,
                "only the application that asked for a vote can decide it",
            ),
            Some(at) if at < vote => {
                Action::Refuse(Code::Protocol, "a commit cannot come before its vote")
            }
            Some(at) => self.enter(Phase::Ended, Action::Commit(at)),
            None if is_from_parent => self.enter(Phase::Ended, Action::Abort),
            None => Action::Nothing,
        }
    }
}

/// The session was closed in the middle of a request.
fn has_ended() -> Action {
    conflict("the attempt has ended")
}

fn conflict(reason: &'static str) -> Action {
    Action::Refuse(Code::Conflict, reason)
}
