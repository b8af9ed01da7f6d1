//! Runs a job as a transaction: makes attempts until one holds, and carries out the actions of each
//! attempt's [`Coordinator`].
//!
//! An attempt's future may be dropped at any wait, by its deadline or by its client. Its session is
//! then closed, and the machine says whether the other homes are to be told.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::BoxFuture;
use pleach_protocol::message::{Attempt, Ending};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tracing::Instrument;

use super::coordinator::{Action, Coordinator, Event, Links};
use super::retry::{Failure, PAUSE_FOR_PEER, RetryPolicy};
use super::voting::Share;
use super::{Effect, Finished, Job, Options, Transactions};
use crate::database::Involvement;
use crate::error::{Code, Error, Result};
use crate::home::Run;
use crate::limits;
use crate::model::Stats;
use crate::remote::Votes;
use crate::session::{OtherLocks, Session, Setup};
use crate::storage::completion;
use crate::txn::{KeyedReceipt, Participants, Proposal, Timestamp};

/// Timers count in milliseconds, which is long beside a local conflict. So for the first few
/// retries, a shorter pause than this is only a yield.
const SHORTEST_SLEEP: Duration = Duration::from_micros(500);
const QUICK_RETRIES: u64 = 3;

/// The wait for a record that the log has been given.
type Logged = BoxFuture<'static, Result<Timestamp>>;

/// What has become of an attempt's decision.
enum Stored {
    Soon(Logged),
    ByDatabase(Timestamp),
}

/// What is the same for all attempts of a call, and what they hand on to each other.
struct Call<'a> {
    options: &'a Options,
    trace: u64,
    born: Timestamp,
    read_at: Timestamp,
    policy: RetryPolicy,
    stats: Stats,
    last_error: Option<Error>,
}

enum Tried<T> {
    Finished(Finished<T>),
    /// Nothing has committed, and another attempt may.
    Failed(Failure),
}

impl Transactions {
    pub(crate) async fn transact<J: Job>(
        self: &Arc<Self>,
        job: &J,
        options: &Options,
    ) -> Result<Finished<J::Output>> {
        let trace = self.host.random();
        let application = self.host.name();
        let span = tracing::debug_span!("call", application, trace = %format_args!("{trace:016x}"));
        let ended = self
            .make_attempts(job, options, trace)
            .instrument(span.clone())
            .await;
        span.in_scope(|| match &ended {
            Ok(Finished { output, stats, .. }) => tracing::debug!(
                applied = J::has_applied(output),
                round_trips = stats.round_trips,
                retries = stats.retries,
                elapsed_ms = stats.elapsed.as_secs_f64() * 1e3,
                "a call has ended"
            ),
            Err(error) => tracing::debug!(error = error.code(), "a call has ended"),
        });
        ended
    }

    async fn make_attempts<J: Job>(
        self: &Arc<Self>,
        job: &J,
        options: &Options,
        trace: u64,
    ) -> Result<Finished<J::Output>> {
        let born = self.ledger.with(|ledger| ledger.tick(self.host.wall()));
        let mut call = Call {
            options,
            trace,
            born,
            read_at: born,
            policy: if options.writes {
                RetryPolicy::for_writer()
            } else {
                RetryPolicy::for_reader()
            },
            stats: Stats::default(),
            last_error: None,
        };
        loop {
            let failure = match self.try_once(job, &mut call).await? {
                Tried::Finished(finished) => return Ok(finished),
                Tried::Failed(failure) => failure,
            };
            tracing::debug!(error = %failure.error, "the attempt has failed");
            if !job.can_start_again() {
                return Err(failure.error);
            }
            self.prepare_retry(&mut call, failure).await?;
        }
    }

    /// An error ends the call, whatever its code.
    async fn try_once<J: Job>(
        self: &Arc<Self>,
        job: &J,
        call: &mut Call<'_>,
    ) -> Result<Tried<J::Output>> {
        let options = call.options;
        let began = Instant::now();
        let mut attempt = self.begin_attempt(call);
        let session = attempt.session.clone();
        let mut run = self.run_in(&session);
        run.strategy = options.strategy;
        run.remote.traffic.stats = std::mem::take(&mut call.stats);
        if let Some(detail) = options.trace {
            run.start_trace(detail);
        }

        let first_phase = async {
            session.open(OtherLocks::None).await?;
            session.begin_call();
            run.remote.open_homes(&call.policy.early_homes).await?;
            let output = job.attempt(&mut run).await?;
            let effect = effect_of(&session, J::has_applied(&output))?;
            let receipt = job.receipt(&output, effect);
            let stored = attempt.decide(&mut run, effect, receipt).await?;
            Ok((output, effect, stored))
        };
        let Some(tried) = until_deadline(first_phase, &session, options).await else {
            if session.is_handed_over() {
                return Err(self.may_yet_commit());
            }
            let waits_for = session.set_wait(None);
            return Err(self.host.timeout_error(
                Some(options.start),
                waits_for,
                call.last_error.take(),
            ));
        };
        call.stats = std::mem::take(&mut run.remote.traffic.stats);
        let (output, mut effect, stored) = match tried {
            Ok(decided) => decided,
            Err(error) => {
                return Ok(Tried::Failed(
                    self.failure_of(attempt, error, began, options),
                ));
            }
        };

        let trace = run.take_trace();
        match stored {
            Some(Stored::Soon(logged)) => {
                effect.note_commit(self.conclude(attempt, logged, options).await?);
            }
            Some(Stored::ByDatabase(at)) => effect.note_commit(at),
            None => {}
        }
        let stats = Stats {
            elapsed: options.start.elapsed(),
            ..std::mem::take(&mut call.stats)
        };
        Ok(Tried::Finished(Finished {
            output,
            effect,
            stats,
            trace,
        }))
    }

    fn begin_attempt(self: &Arc<Self>, call: &Call) -> OwnAttempt {
        let attempt = Attempt {
            coordinator: self.host.name().to_owned(),
            run: self.host.run,
            number: self.next_attempt.fetch_add(1, SeqCst),
        };
        let setup = Setup {
            attempt,
            mode: call.policy.tactics.mode,
            read_at: call.read_at,
            born: call.born,
            deadline: call.options.deadline(),
            trace: call.trace,
            seed: call.options.seed.unwrap_or(call.trace),
        };
        OwnAttempt {
            transactions: self.clone(),
            session: self.new_session(setup),
            is_dry_run: call.options.dry_run,
            machine: Coordinator::new(call.policy.tactics, call.options.dry_run),
        }
    }

    /// Ends a failed attempt, and gathers what the retry policy wants to know of it.
    fn failure_of(
        &self,
        attempt: OwnAttempt,
        error: Error,
        began: Instant,
        options: &Options,
    ) -> Failure {
        let advice = attempt.session.advice();
        let homes = attempt.session.called_homes();
        drop(attempt);
        let speaks_version_1 = |&home| self.network.version(self.host.home_name(home)) == Some(1);
        Failure {
            error,
            advice,
            took: began.elapsed(),
            has_met_version_1: homes.iter().any(speaks_version_1),
            homes,
            has_patience: Instant::now() + PAUSE_FOR_PEER < options.start + options.patience,
        }
    }

    /// Pauses, and picks the next attempt's timestamp. An error ends the call.
    async fn prepare_retry(&self, call: &mut Call<'_>, failure: Failure) -> Result<()> {
        let jitter = (self.host.random() % 1024) as f64 / 1024.0;
        let pause = call.policy.after(&failure, jitter)?;
        let deadline = call.options.deadline();
        if pause < SHORTEST_SLEEP && call.stats.retries < QUICK_RETRIES {
            tokio::task::yield_now().await;
        } else {
            // In a simulation, time must pass for anything to change.
            let pause = pause.max(Duration::from_micros(1));
            sleep_until(deadline.min(Instant::now() + pause)).await;
        }
        if Instant::now() >= deadline {
            return Err(self.host.timeout_error(
                Some(call.options.start),
                None,
                Some(failure.error),
            ));
        }

        if !call.policy.tactics.keeps_time {
            let later = self.host.wall().max(call.read_at.saturating_add(1));
            call.read_at = self.ledger.with(|ledger| ledger.now(later));
        }
        call.stats.retries += 1;
        call.last_error = Some(failure.error);
        Ok(())
    }

    /// Waits for the record. The client may stop waiting, but if other homes are involved the
    /// attempt must learn the outcome, and so it goes on in a task of its own.
    async fn conclude(
        &self,
        attempt: OwnAttempt,
        stored: Logged,
        options: &Options,
    ) -> Result<Timestamp> {
        let concluded = async {
            if !attempt.session.has_called_others() {
                return attempt.await_log(stored).await;
            }
            let (tell, told) = completion();
            self.host
                .spawn(async move { tell(attempt.await_log(stored).await) });
            told.await
        };
        timeout_at(options.deadline() + limits::COMMIT_GRACE, concluded).await.unwrap_or_else(|_| {
            let name = self.host.name();
            let message = format!("the call ran out of time while {name} was storing its commit, and may yet commit");
            Err(Error::new(Code::OutcomeUnknown, message))
        })
    }
}

/// Nothing if the time runs out. A commit that a database is making then gets a moment more.
async fn until_deadline<T>(
    work: impl Future<Output = T>,
    session: &Session,
    options: &Options,
) -> Option<T> {
    let mut work = pin!(work);
    match timeout_at(options.deadline(), &mut work).await {
        Err(_) if session.is_handed_over() => timeout(limits::COMMIT_GRACE, work).await.ok(),
        ended => ended.ok(),
    }
}

/// What the job has done. If it has not applied, it has done nothing.
fn effect_of(session: &Session, has_applied: bool) -> Result<Effect> {
    // An import writes tables directly, and not by steps.
    let has_written_tables = session.involvement() == Some(Involvement::Written);
    let has_writes = session.with(|space| {
        if !has_applied {
            space.outbox.drop_writes();
        }
        has_applied && (space.has_written() || space.outbox.has_writes() || has_written_tables)
    })?;
    let timestamp = (!session.reads_head()).then_some(session.setup.read_at);
    Ok(Effect {
        has_writes,
        timestamp,
    })
}

/// An attempt that is coordinated here. Dropping it closes its session.
struct OwnAttempt {
    transactions: Arc<Transactions>,
    session: Arc<Session>,
    is_dry_run: bool,
    machine: Coordinator,
}

impl Drop for OwnAttempt {
    fn drop(&mut self) {
        self.close();
    }
}

/// What one action leaves for a later one.
struct Pending {
    proposal: Option<Proposal>,
    receipt: Option<KeyedReceipt>,
    /// The way to the database that commits last.
    route: Vec<String>,
    stored: Option<Stored>,
}

impl OwnAttempt {
    /// Takes the attempt from the end of its job to its decision. Returns the wait for the record,
    /// if it has one.
    async fn decide(
        &mut self,
        run: &mut Run<'_>,
        effect: Effect,
        receipt: Option<KeyedReceipt>,
    ) -> Result<Option<Stored>> {
        if effect.has_writes && run.traces_changes() {
            Box::pin(run.finish_trace()).await?;
        }
        let job_done = Event::JobDone {
            has_writes: effect.has_writes,
            has_receipt: receipt.is_some(),
        };
        let mut pending = Pending {
            proposal: None,
            receipt,
            route: Vec::new(),
            stored: None,
        };
        let mut last_error = None;
        let mut action = self.machine.handle(job_done);
        loop {
            let done = match action {
                Action::Answer => return Ok(pending.stored),
                Action::AwaitLog => return Ok(pending.stored),
                Action::CloseAndAwaitLog => {
                    self.close();
                    return Ok(pending.stored);
                }
                Action::StartAgain { advice, reason } => {
                    return Err(self.session.give_up(advice, reason));
                }
                Action::Fail if let Some(error) = last_error => return Err(error),
                work => self.perform(work, run, &mut pending).await,
            };
            action = self.machine.handle(match &done {
                Ok(event) => event.clone(),
                Err(error) => Event::Failed(error.cause()),
            });
            last_error = done.err();
        }
    }

    /// Does what the machine has asked for, and returns the event that says so.
    async fn perform(
        &self,
        action: Action,
        run: &mut Run<'_>,
        pending: &mut Pending,
    ) -> Result<Event> {
        match action {
            Action::RepairHere => {
                run.repair_here().await?;
                Ok(Event::Repaired(self.links()?))
            }
            Action::RepairEverywhere => {
                run.repair_to_the_end().await?;
                Ok(Event::Repaired(self.links()?))
            }
            Action::SendSteps => {
                run.remote.flush().await?;
                Ok(Event::StepsTaken(self.links()?))
            }
            Action::Propose => {
                if self.is_dry_run && self.transactions.choose_route(run)?.is_some() {
                    self.session.set_ending(Some(Ending::Trial));
                }
                pending.proposal = self.transactions.home.propose(run).await?;
                Ok(Event::Proposed)
            }
            Action::Validate => {
                if let Some(proposal) = &pending.proposal {
                    self.session.validate(proposal).await?;
                }
                Ok(Event::Validated {
                    homes: run.remote.home_count()?,
                })
            }
            Action::CollectVotes => self.collect_votes(run, pending).await,
            Action::LeaveToDatabase(votes) => {
                let share = Share {
                    proposal: pending.proposal.take().unwrap_or_else(Proposal::empty),
                    votes,
                    receipt: pending.receipt.take(),
                };
                let at = self
                    .transactions
                    .leave_to_database(run, &self.session, share, &pending.route)
                    .await?;
                pending.stored = Some(Stored::ByDatabase(at));
                Ok(Event::Stored)
            }
            Action::Commit(votes) => self.commit(votes, pending).await,
            Action::KeepReceipt => {
                // A backup that has the receipt must also have all that the call has read.
                let no_votes = Votes {
                    highest: self.session.setup.read_at,
                    voters: Vec::new(),
                };
                self.commit(no_votes, pending).await
            }
            other => Err(Error::internal(&format!(
                "a coordinator has asked for {other:?} out of turn"
            ))),
        }
    }

    async fn collect_votes(&self, run: &mut Run<'_>, pending: &mut Pending) -> Result<Event> {
        match self.transactions.choose_route(run)? {
            Some(route) if !self.is_dry_run => {
                self.transactions.follow_route(run, &route).await?;
                pending.route = route;
                let votes = run.remote.collect_votes().await?;
                Ok(Event::VotedBeforeDatabase(votes))
            }
            _ => Ok(Event::Voted(run.remote.collect_votes().await?)),
        }
    }

    fn links(&self) -> Result<Links> {
        let has_called_others = self.session.has_called_others();
        self.session.with(|space| Links {
            has_called_others,
            has_remote_writes: space.outbox.has_writes_beyond(self.session.host.tables()),
            has_nested: space.outbox.has_nested,
        })
    }

    async fn commit(&self, votes: Votes, pending: &mut Pending) -> Result<Event> {
        let session = &self.session;
        let Votes { highest, voters } = votes;
        let participants = (!voters.is_empty()).then(|| Participants {
            attempt: session.setup.attempt.clone(),
            children: voters,
        });
        let proposal = pending.proposal.take().unwrap_or_else(Proposal::empty);
        let receipt = pending.receipt.take();
        let (on_stored, stored) = completion();
        session
            .hold(proposal, |ledger, proposal| {
                ledger.commit(
                    proposal,
                    highest,
                    participants,
                    receipt,
                    session.host.wall(),
                    on_stored,
                );
            })
            .await?;
        pending.stored = Some(Stored::Soon(Box::pin(stored)));
        Ok(Event::Held)
    }

    /// The session is closed only after this, so that whoever asks finds either it or the decision.
    async fn await_log(mut self, stored: Logged) -> Result<Timestamp> {
        let outcome = stored.await;
        let attempt = &self.session.setup.attempt;
        // A record that is stored has decided, even if the head has then failed to take it.
        let has_decided = || {
            self.session
                .ledger
                .with(|ledger| ledger.decision(attempt).is_some())
        };
        let event = match &outcome {
            Err(error) if !has_decided() => Event::Failed(error.cause()),
            _ => Event::Stored,
        };
        if self.machine.handle(event) == Action::AnswerAndAnnounce {
            self.transactions.announce(attempt);
        }
        outcome
    }

    fn close(&mut self) {
        if !self.session.close() || !self.session.has_called_others() {
            return;
        }
        self.transactions
            .coordinated
            .remove(&self.session.setup.attempt);
        if self.machine.handle(Event::Closed) == Action::TellToLetGo {
            self.transactions.tell_children_abort(&self.session);
        }
    }
}
