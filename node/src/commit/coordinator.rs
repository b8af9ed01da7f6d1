//! Two-phase commit at the application that was called, for one attempt.
//!
//! ```text
//! Working ─► Repairing ─► Proposing ─► Validating ─► CollectingVotes ─► Admitting ─► Storing
//!    │                                                                                 │   │
//!    └─► FinishingReads ─► Answered                                        Committed ◄─┘   ▼
//!                                                                                       Unknown
//! ```
//!
//! The upper line is a writer's way, and the lower a reader's. Any phase that has an arrow out of
//! it can also lead to `Aborted`. [`Coordinator::next`] has the detours: `AwaitingCallbacks`,
//! `SendingSteps`, a dry run, and a reader that stores a receipt.
//!
//! 1. The [job](super::Job) runs. What it writes at other homes mostly waits in its outbox.
//! 2. The coordinator repairs and checks its own changes, and then sends each home its last steps
//!    together with "prepare". Each refuses, or answers with a *vote*: the lowest timestamp at
//!    which it can commit. See `participant`.
//! 3. It stores one record, with its own changes and the names of the voters. **That record is the
//!    decision.** Its timestamp is at or above the highest vote.
//! 4. The client is answered. The voters are told afterwards, until each has stored the decision.
//!
//! If the attempt has used writable tables, step 3 is `LeftToDatabase` instead, and
//! [`last`](super::last) does the rest.
//!
//! Aborts are *presumed*: none is ever stored here, and an attempt of which the coordinator knows
//! nothing has aborted. For that to be true,
//!
//! - a commit is kept until every voter has acknowledged it;
//! - "aborted" is only said of an attempt that can no longer commit;
//! - once the record is on its way to the log, neither a deadline nor the client's leaving aborts
//!   the attempt. If it is unknown whether the record got there, nobody is told anything until a
//!   restart has looked.

use super::retry::Tactics;
use crate::error::Code;
use crate::remote::Votes;
use crate::session::Advice;
use crate::txn::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The job runs, and may call other homes.
    Working,
    /// It has written nothing, and its last steps are on their way. A *receipt* is its result, to
    /// be kept under an idempotency key.
    FinishingReads {
        has_receipt: bool,
    },
    /// The repairs of its constraints run on what it has changed.
    Repairing,
    /// Other homes may call back, so their steps go before anything is checked here.
    AwaitingCallbacks,
    /// Its own changes are checked against the schema and the constraints.
    Proposing,
    /// They are compared with what other transactions have done. Nothing is held yet.
    Validating,
    /// All homes take their last steps, before any is asked to vote.
    SendingSteps,
    CollectingVotes,
    /// Its own changes are validated again, and this time held.
    Admitting(Record),
    /// The record is on its way to the log.
    Storing(Record),
    /// A database commits last, and nothing here can stop that any more.
    LeftToDatabase,

    /// It has ended well, with nothing to commit.
    Answered,
    Committed,
    Aborted,
    /// The log has failed, and may or may not have the record.
    Unknown,
}

/// What the coordinator stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Record {
    Decision {
        has_voters: bool,
    },
    /// The attempt has only read, and its result is kept under an idempotency key.
    Receipt,
}

/// How the attempt stands with other homes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Links {
    pub(super) has_called_others: bool,
    /// Some other home has been, or will be, asked to write.
    pub(super) has_remote_writes: bool,
    /// Some other home has called a third, or this one.
    pub(super) has_nested: bool,
}

/// What has happened. Most say that the last action is done.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Event {
    JobDone {
        has_writes: bool,
        has_receipt: bool,
    },
    Repaired(Links),
    StepsTaken(Links),
    Proposed,
    /// `homes` is the number of other homes that it involves.
    Validated {
        homes: usize,
    },
    Voted(Votes),
    /// The same, of all but the homes on the way to the database that commits last.
    VotedBeforeDatabase(Votes),
    Held,
    Stored,
    /// The last action has failed, or the log has.
    Failed(Code),
    /// The session is closed: because the attempt is over, its time is up, or its client has gone.
    Closed,
}

/// What is to be done next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Action {
    RepairHere,
    RepairEverywhere,
    /// Send all the steps that wait.
    SendSteps,
    Propose,
    Validate,
    /// Send the steps that wait, and "prepare" to every home that was called.
    CollectVotes,
    /// Hold the changes, and give the log the record.
    Commit(Votes),
    /// Commit in the own database, or vote to the first home on the route and have that decide.
    LeaveToDatabase(Votes),
    /// As `Commit`, for only a receipt.
    KeepReceipt,
    AwaitLog,
    /// The other homes need not wait for the log, so the session is closed first.
    CloseAndAwaitLog,

    /// Give the client its result.
    Answer,
    /// The same, and tell the voters until each has stored the decision.
    AnswerAndAnnounce,
    /// End the attempt with the error that was met. `retry` says what follows.
    Fail,
    /// End it as if it had lost a conflict, so that the next one follows the advice.
    StartAgain {
        advice: Advice,
        reason: &'static str,
    },
    /// Tell each home that was called, once, to drop its session or its vote.
    TellToLetGo,
    Nothing,
}

pub(super) struct Coordinator {
    phase: Phase,
    tactics: Tactics,
    is_dry_run: bool,
    /// Other homes are written to, and have not run their repairs. So a constraint that fails now
    /// may hold in an attempt that runs all repairs first.
    may_be_mended: bool,
}

impl Coordinator {
    pub(super) fn new(tactics: Tactics, is_dry_run: bool) -> Self {
        Self {
            phase: Phase::Working,
            tactics,
            is_dry_run,
            may_be_mended: false,
        }
    }

    #[cfg(test)]
    pub(super) fn phase(&self) -> Phase {
        self.phase
    }

    pub(super) fn handle(&mut self, event: Event) -> Action {
        let (phase, action) = self.next(event);
        self.phase = phase;
        action
    }

    fn next(&mut self, event: Event) -> (Phase, Action) {
        use Phase::*;
        match (self.phase, event) {
            // An attempt that has only read needs no votes: one timestamp makes its reads fit.
            (
                Working,
                Event::JobDone {
                    has_writes: false,
                    has_receipt,
                },
            ) => (FinishingReads { has_receipt }, Action::SendSteps),
            (FinishingReads { has_receipt }, Event::StepsTaken(links)) => {
                // A queued attempt has no such timestamp: it reads the latest state of each home.
                if self.tactics.is_queued() && links.has_called_others {
                    let reason = "it has read its homes at different moments";
                    (
                        Aborted,
                        Action::StartAgain {
                            advice: Advice::OneSnapshot,
                            reason,
                        },
                    )
                } else if has_receipt && !self.is_dry_run {
                    (Admitting(Record::Receipt), Action::KeepReceipt)
                } else {
                    (Answered, Action::Answer)
                }
            }

            // A writer first brings its own changes into their final form. Usually each other home
            // repairs by itself when it prepares, which costs no round trip.
            (Working, Event::JobDone { .. }) if self.tactics.repairs_first => {
                (Repairing, Action::RepairEverywhere)
            }
            (Working, Event::JobDone { .. }) => (Repairing, Action::RepairHere),
            (Repairing, Event::Repaired(links)) if links.has_nested => {
                (AwaitingCallbacks, Action::SendSteps)
            }
            (Repairing, Event::Repaired(links)) | (AwaitingCallbacks, Event::StepsTaken(links)) => {
                self.may_be_mended = links.has_remote_writes && !self.tactics.repairs_first;
                (Proposing, Action::Propose)
            }
            // A conflict that can be seen here already need not disturb other homes.
            (Proposing, Event::Proposed) => (Validating, Action::Validate),

            // The first phase. `Tactics` says why a retry may send its steps ahead of "prepare".
            (Validating, Event::Validated { homes })
                if homes > 1 && self.tactics.sends_steps_first =>
            {
                (SendingSteps, Action::SendSteps)
            }
            (Validating, Event::Validated { .. }) | (SendingSteps, Event::StepsTaken(_)) => {
                (CollectingVotes, Action::CollectVotes)
            }
            (CollectingVotes, Event::Voted(_)) if self.is_dry_run => (Answered, Action::Answer),
            (CollectingVotes, Event::Voted(votes)) => {
                let has_voters = !votes.voters.is_empty();
                (
                    Admitting(Record::Decision { has_voters }),
                    Action::Commit(votes),
                )
            }

            // Its failure is one that the database has decided, and its children have been told.
            (CollectingVotes, Event::VotedBeforeDatabase(votes)) => {
                (LeftToDatabase, Action::LeaveToDatabase(votes))
            }
            (LeftToDatabase, Event::Stored) => (Committed, Action::Answer),
            (LeftToDatabase, Event::Failed(Code::OutcomeUnknown)) => (Unknown, Action::Fail),

            // The decision. From `Storing` on, only the log can abort the attempt.
            (Admitting(Record::Receipt), Event::Held) => {
                (Storing(Record::Receipt), Action::CloseAndAwaitLog)
            }
            (Admitting(record), Event::Held) => (Storing(record), Action::AwaitLog),
            (Storing(Record::Decision { has_voters: true }), Event::Stored) => {
                (Committed, Action::AnswerAndAnnounce)
            }
            (Storing(_), Event::Stored) => (Committed, Action::Answer),
            (Storing(_), Event::Failed(Code::OutcomeUnknown)) => (Unknown, Action::Fail),

            // Any other failure aborts.
            (
                Proposing | SendingSteps | CollectingVotes | LeftToDatabase,
                Event::Failed(Code::Constraint),
            ) if self.may_be_mended => {
                let reason = "it must be tried with all repairs first";
                (
                    Aborted,
                    Action::StartAgain {
                        advice: Advice::RepairFirst,
                        reason,
                    },
                )
            }
            (_, Event::Failed(_)) => (Aborted, Action::Fail),

            // The other homes are told to let go, unless a decision is stored or still may be.
            // After a read or a dry run they have nothing to commit, so "abort" only releases them.
            (
                phase @ (Storing(Record::Decision { .. }) | LeftToDatabase | Committed | Unknown),
                Event::Closed,
            ) => (phase, Action::Nothing),
            (phase @ (Storing(Record::Receipt) | Answered), Event::Closed) => {
                (phase, Action::TellToLetGo)
            }
            (_, Event::Closed) => (Aborted, Action::TellToLetGo),

            (phase, event) => unreachable!("a coordinator in {phase:?} was told {event:?}"),
        }
    }
}

/// What has become of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Committed(Timestamp),
    Aborted,
    Undecided,
}

/// What a home knows of an attempt that a *child* asks about: a home that it has called.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Knowledge {
    /// The timestamp of its commit, if that is still kept.
    pub(super) commit: Option<Timestamp>,
    pub(super) has_session: bool,
    /// This home has voted too, and waits for its own parent.
    pub(super) is_in_doubt: bool,
    /// Its log has failed or its lease has lapsed, so its storage may hold more than it knows.
    pub(super) may_be_behind: bool,
}

impl Knowledge {
    /// The answer to the child. A participant that has children answers in the same way.
    pub(super) fn fate(self) -> Fate {
        match self.commit {
            Some(at) => Fate::Committed(at),
            None if self.has_session || self.is_in_doubt || self.may_be_behind => Fate::Undecided,
            None => Fate::Aborted,
        }
    }
}
