//! Serves a peer's request for work, and carries out the actions of the attempt's [`Participant`]
//! up to its vote.
//!
//! Several tasks may have events for one attempt: its requests, its watcher, and whoever hears of
//! an abort. A vote and an abort must not pass each other. So the machine is told `Held` under the
//! session's lock, and `Closed` only after the session is closed.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_protocol::message::{Attempt, Done, Ending, Mode, Reply, Work};
use tokio::time::{Instant, timeout_at};

use super::Transactions;
use super::participant::{Action, Event, Participant, Role};
use super::voting::Share;
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::home::{ReceivedStep, Run};
use crate::host::lock;
use crate::limits;
use crate::remote::wire::malformed;
use crate::remote::{Caller, Parameters};
use crate::session::{Advice, OtherLocks, Session, Setup};
use crate::txn::{Timestamp, nanos};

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
    /// What follows its steps, if that is not a plain vote or nothing.
    ending: Option<Ending>,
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
        ending: Option<Ending>,
        caller: &mut Caller<'_>,
    ) -> Result<Reply> {
        let parameters = caller.receive_parameters(work.steps.len()).await?;
        let own_deadline = Instant::now() + Duration::from_millis(work.budget_ms.into());
        let request = match self.accept(work, ending, parameters, caller) {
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
        let finished_or_stopped = tokio::select! {
            biased;
            () = cancelled => Err(Error::conflict("its caller has gone")),
            ended = timeout_at(deadline, bounded) => match ended {
                Ok(Ok(done)) => Ok(done),
                Ok(Err(interruption)) => {
                    session.discard_workspace();
                    Err(self.host.interruption_error(interruption, None))
                }
                Err(_) => Err(self.host.timeout_error(None, session.set_wait(None), None)),
            },
            () = session.closed.wait() => Err(Error::conflict("the attempt has ended")),
        };
        let done = match finished_or_stopped {
            Ok(done) => done,
            // The caller takes any other error for an abort.
            Err(_) if session.is_handed_over() => Err(self.may_yet_commit()),
            Err(error) => Err(error),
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
        mut work: Work,
        ending: Option<Ending>,
        parameters: Parameters,
        caller: &Caller,
    ) -> Result<Request> {
        work.prepare |= ending.is_some();
        // Read-only tables end their session at the first "prepare". If two homes have called them,
        // the second finds none, and nothing is lost by that.
        if work.prepare && self.home.check_writable().is_err() && !self.has_session(&work.attempt) {
            work.sequence = 0;
        }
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
            ending,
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
        Participation::new(self.new_session(setup), role)
    }

    async fn work_on(self: &Arc<Self>, request: &Request, caller: &mut Caller<'_>) -> Result<Done> {
        let Request {
            work,
            parameters,
            participation,
            is_first,
            ..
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
            done.vote = self.vote(request, &mut run, caller.name).await?;
        } else if caller.version() > 1 {
            let databases = session.databases_for_caller();
            if !databases.is_empty() {
                caller.reply(&Reply::Databases(databases)).await?;
            }
        }
        let stats = &run.remote.traffic.stats;
        done.round_trips = stats.round_trips.try_into().unwrap_or(u32::MAX);
        done.messages = stats.messages.try_into().unwrap_or(u32::MAX);
        done.bytes = stats.bytes;
        Ok(done)
    }

    /// Returns the vote once it is durable, or nothing if this home has none to give. If it is
    /// asked to decide, that is the timestamp of the commit.
    async fn vote(
        self: &Arc<Self>,
        request: &Request,
        run: &mut Run<'_>,
        asker: &str,
    ) -> Result<Option<Timestamp>> {
        let participation = &request.participation;
        let session = &participation.session;
        let from = asker.to_owned();
        let mut proposal = None;
        let mut event = match request.ending {
            Some(Ending::Decide { .. }) => Event::Decide { from },
            _ => Event::Prepare { from },
        };
        loop {
            event = match participation.handle(event) {
                Action::Repair => {
                    match &request.ending {
                        Some(Ending::Decide { route, vote }) => {
                            self.check_route(route, *vote, asker)?;
                            self.follow_route(run, route).await?;
                        }
                        ending => session.set_ending(ending.clone()),
                    }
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
                    let share = Share {
                        proposal,
                        votes,
                        receipt: None,
                    };
                    let told = participation.clone();
                    let on_held = move || {
                        let next = told.handle(Event::Held);
                        debug_assert_eq!(next, Action::AwaitLog);
                    };
                    let vote = self.store_vote(session, share, asker, on_held).await?;
                    Event::Stored { vote }
                }
                Action::LeaveToDatabase(mut votes)
                    if let Some(proposal) = proposal.take()
                        && let Some(Ending::Decide { route, vote }) = &request.ending =>
                {
                    // The home that asks has voted, and so is a child like the others.
                    votes.highest = votes.highest.max(*vote);
                    votes.voters.push(asker.to_owned());
                    let share = Share {
                        proposal,
                        votes,
                        receipt: None,
                    };
                    let at = self.leave_to_database(run, session, share, route).await?;
                    self.close(participation);
                    return Ok(Some(at));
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

    /// Refuses to decide if the route passes this home by, or the request has been under way for so
    /// long that a fence against it may be gone.
    fn check_route(&self, route: &[String], vote: Timestamp, asker: &str) -> Result<()> {
        if !route.iter().any(|home| home == self.host.name()) {
            return Err(malformed("its route does not lead here"));
        }
        if vote
            < self
                .host
                .wall()
                .saturating_sub(nanos(limits::OLDEST_HANDOVER))
        {
            return Err(Error::conflict("it was asked to decide too late"));
        }
        self.ledger.observe(vote, asker)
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

/// The error for an action that ends a request.
pub(super) fn refusal(action: Action) -> Error {
    match action {
        Action::Refuse(code, reason) => Error::fixed(code, reason),
        other => Error::internal(&format!(
            "a participant has asked for {other:?} out of turn"
        )),
    }
}
