//! Serves a peer's request for work, and carries out the actions of the attempt's [`Participant`]
//! up to its vote.
//!
//! Several tasks may have events for one attempt: its requests, its watcher, and whoever hears of
//! an abort. A vote and an abort must not pass each other. So the machine is told `Held` under the
//! session's lock, and `Closed` only after the session is closed.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_protocol::message::{Attempt, Done, Mode, Reply, Work};
use tokio::time::{Instant, timeout_at};

use super::Transactions;
use super::participant::{Action, Event, Participant, Role};
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::home::{ReceivedStep, Run};
use crate::host::lock;
use crate::limits;
use crate::remote::{Caller, Parameters, Votes};
use crate::session::{Advice, OtherLocks, Session, Setup};
use crate::storage::completion;
use crate::txn::{Participants, Proposal, Timestamp};

/// An attempt as a home sees it whose peer sends it work.
pub(super) struct Participation {
    pub(super) session: Arc<Session>,
    machine: Mutex<Participant>,
}

impl Participation {
    fn new(session: Arc<Session>, role: Role) -> Arc<Self> {
        Arc::new(Self {
            session,
            machine: Mutex::new(Participant::new(role)),
        })
    }

    pub(super) fn handle(&self, event: Event) -> Action {
        lock(&self.machine).handle(event)
    }
}

/// A request that has been read, and has found its session.
struct Request {
    work: Work,
    parameters: Parameters,
    participation: Arc<Participation>,
    /// It has begun the session, and must open it.
    is_first: bool,
}

fn workspace_lost() -> Error {
    Error::conflict("its workspace was lost")
}

impl Transactions {
    /// Sends the result rows as they come, and returns the frame that ends the answer.
    pub(crate) async fn serve_work(
        self: &Arc<Self>,
        work: Work,
        caller: &mut Caller<'_>,
    ) -> Result<Reply> {
        let parameters = caller.receive_parameters(work.steps.len()).await?;
        let own_deadline = Instant::now() + Duration::from_millis(work.budget_ms.into());
        let request = match self.accept(work, parameters, caller) {
            Ok(request) => request,
            Err(error) => return self.reply_to_failure(error, Advice::None, caller),
        };
        let participation = &request.participation;
        let session = &participation.session;

        let cancelled = caller.stream.cancelled();
        let deadline = session.setup.deadline.min(own_deadline);
        let work = self.work_on(&request, caller);
        let bounded = self
            .host
            .within(deadline, Some(session.is_abandoned.clone()), work);
        let done = tokio::select! {
            biased;
            () = cancelled => Err(Error::conflict("its caller has gone")),
            ended = timeout_at(deadline, bounded) => match ended {
                Ok(Ok(done)) => done,
                Ok(Err(interruption)) => {
                    session.discard_workspace();
                    Err(self.host.interruption_error(interruption, None))
                }
                Err(_) => Err(self.host.timeout_error(None, session.set_wait(None), None)),
            },
            () = session.closed.wait() => Err(Error::conflict("the attempt has ended")),
        };

        let is_callback = session.end_request();
        let error = match done {
            Ok(done) => return Ok(Reply::Done(done)),
            Err(error) => error,
        };
        if participation.handle(Event::RequestFailed { is_callback }) == Action::Close {
            self.close(participation);
        }
        self.reply_to_failure(error, session.advice(), caller)
    }

    /// A conflict is no error to the caller, but a reason to start again.
    fn reply_to_failure(&self, error: Error, advice: Advice, caller: &Caller) -> Result<Reply> {
        if error.cause() != Code::Conflict {
            return Err(error);
        }
        let clock = match advice {
            Advice::RepairFirst => return Ok(Reply::MoreWork),
            Advice::SameTime => 0,
            Advice::None | Advice::OneSnapshot => self.ledger.now(),
        };
        Ok(Reply::Retry {
            reason: caller.tell(&error),
            clock,
        })
    }

    /// Finds the attempt's one session here, or begins it.
    fn accept(
        self: &Arc<Self>,
        work: Work,
        parameters: Parameters,
        caller: &Caller,
    ) -> Result<Request> {
        let attempt = &work.attempt;
        let mut is_first = false;
        let participation = if attempt.coordinator == self.host.name() {
            let session = self.coordinated.get(attempt).ok_or_else(workspace_lost)?;
            Participation::new(session, Role::CalledBack)
        } else if let Some(known) = self.participation(attempt) {
            known
        } else {
            self.check_newcomer(&work, caller.name)?;
            // Two homes may send their first requests at the same moment.
            let entry = self
                .participations
                .entry(attempt.clone())
                .or_insert_with(|| {
                    is_first = true;
                    self.new_participation(&work)
                });
            entry.clone()
        };

        participation
            .session
            .begin_request(caller.home, work.sequence)?;
        if is_first {
            self.host.spawn(
                self.clone()
                    .watch_session(participation.clone(), caller.name.to_owned()),
            );
        }
        Ok(Request {
            work,
            parameters,
            participation,
            is_first,
        })
    }

    pub(super) fn participation(&self, attempt: &Attempt) -> Option<Arc<Participation>> {
        self.participations.get(attempt).map(|entry| entry.clone())
    }

    /// Whether an attempt that has no session here may have one.
    fn check_newcomer(&self, work: &Work, peer: &str) -> Result<()> {
        if work.sequence > 0 && !self.host.has_bug("no gap check") {
            return Err(workspace_lost());
        }
        if self.host.stopping.has_happened() {
            return Err(self.host.stopping_error());
        }
        if self.spanning_count() >= limits::OPEN_CALLS {
            let most = limits::OPEN_CALLS;
            refuse_publicly!(
                Overloaded,
                "there are already {} transactions under way: try again later",
                most
            );
        }

        let wall = self.host.wall();
        let is_first_attempt = work.born == work.read_at;
        let reads_at_timestamp = matches!(work.mode, Mode::Read | Mode::Optimistic);
        self.ledger.with(|ledger| {
            if ledger.is_in_doubt(&work.attempt) {
                return Err(workspace_lost());
            }
            // It would miss commits that were acknowledged before its call began. The answer tells
            // it our clock, so this happens only once.
            if is_first_attempt && reads_at_timestamp && ledger.is_ahead_of(work.read_at, wall) {
                return Err(Error::conflict("its clock is behind the latest commits"));
            }
            ledger.observe(work.read_at, wall, peer)
        })
    }

    fn new_participation(&self, work: &Work) -> Arc<Participation> {
        let budget = Duration::from_millis(work.budget_ms.into());
        let setup = Setup {
            attempt: work.attempt.clone(),
            mode: work.mode,
            read_at: work.read_at,
            born: work.born,
            deadline: Instant::now() + budget.min(self.host.limits.longest_timeout),
            trace: work.trace,
            seed: work.trace,
        };
        let role = if work.mode == Mode::Read {
            Role::Reader
        } else {
            Role::Writer
        };
        Participation::new(
            Session::new(self.host.clone(), self.ledger.clone(), setup),
            role,
        )
    }

    async fn work_on(self: &Arc<Self>, request: &Request, caller: &mut Caller<'_>) -> Result<Done> {
        let Request {
            work,
            parameters,
            participation,
            is_first,
        } = request;
        let session = &participation.session;
        if *is_first {
            self.ledger.secure_clock(work.read_at).await?;
            session.open(OtherLocks::Held).await?;
        }

        let mut done = Done {
            stamp: work.stamp,
            ..Done::default()
        };
        match participation.handle(Event::Work {
            has_steps: !work.steps.is_empty(),
            prepare: work.prepare,
        }) {
            Action::TakeSteps => {}
            Action::AnswerWithoutVote => return Ok(done),
            other => return Err(refusal(other)),
        }

        let mut run = self.run_in(session);
        session.with(|space| space.outbox.catch_up(work.stamp))?;
        for (number, (step, frames)) in work.steps.iter().zip(&parameters.by_step).enumerate() {
            let outcome = self
                .home
                .take_step(
                    &mut run,
                    ReceivedStep {
                        number,
                        step,
                        frames,
                    },
                    caller,
                )
                .await?;
            done.dangling = outcome.dangling;
            done.has_repaired |= outcome.has_repaired;
        }
        run.remote.flush().await?;
        done.stamp = session.with(|space| space.outbox.stamp)?;

        if work.prepare {
            done.vote = self.vote(participation, &mut run, caller.name).await?;
        }
        let stats = &run.remote.traffic.stats;
        done.round_trips = stats.round_trips.try_into().unwrap_or(u32::MAX);
        done.messages = stats.messages.try_into().unwrap_or(u32::MAX);
        done.bytes = stats.bytes;
        Ok(done)
    }

    /// Returns the vote once it is durable, or nothing if this home has none to give.
    async fn vote(
        self: &Arc<Self>,
        participation: &Participation,
        run: &mut Run<'_>,
        parent: &str,
    ) -> Result<Option<Timestamp>> {
        let mut proposal = None;
        let mut event = Event::Prepare {
            from: parent.to_owned(),
        };
        loop {
            event = match participation.handle(event) {
                Action::Repair => {
                    run.repair_alone().await?;
                    Event::Repaired
                }
                Action::Propose => {
                    proposal = self.home.propose(run).await?;
                    if proposal.is_some() {
                        Event::Proposed
                    } else {
                        Event::NothingToPropose
                    }
                }
                Action::CollectVotes => Event::ChildrenVoted(run.remote.collect_votes().await?),
                Action::Hold(votes) if let Some(proposal) = proposal.take() => {
                    let vote = hold_and_store(participation, proposal, votes, parent).await?;
                    Event::Stored { vote }
                }
                Action::SendVote(vote) => return Ok(Some(vote)),
                Action::Close => {
                    self.close(participation);
                    return Ok(None);
                }
                other => return Err(refusal(other)),
            };
        }
    }

    /// Ends a peer's session here. What the ledger holds of it stays held.
    pub(super) fn close(self: &Arc<Self>, participation: &Participation) {
        let session = &participation.session;
        if !session.close() {
            return;
        }
        self.participations.remove(&session.setup.attempt);
        if participation.handle(Event::Closed) == Action::TellToLetGo {
            self.tell_children_abort(session);
        }
    }
}

/// Has the ledger hold a proposal, and waits until the log has its record.
async fn hold_and_store(
    participation: &Participation,
    proposal: Proposal,
    votes: Votes,
    parent: &str,
) -> Result<Timestamp> {
    let session = &participation.session;
    let participants = Participants {
        attempt: session.setup.attempt.clone(),
        children: votes.voters,
    };
    let (on_stored, stored) = completion();
    session
        .hold(proposal, |ledger, proposal| {
            ledger.prepare(
                proposal,
                votes.highest,
                participants,
                parent,
                session.host.wall(),
                on_stored,
            );
            let next = participation.handle(Event::Held);
            debug_assert_eq!(next, Action::AwaitLog);
        })
        .await?;
    // Whatever the log holds, the coordinator has heard no vote, and so nothing can commit.
    stored.await.map_err(|error| error.recoded(Code::Storage))
}

/// The error for an action that ends a request.
pub(super) fn refusal(action: Action) -> Error {
    match action {
        Action::Refuse(code, reason) => Error::fixed(code, reason),
        other => Error::internal(&format!(
            "a participant has asked for {other:?} out of turn"
        )),
    }
}
