//! The called application's side of a transaction: attempts until one holds, and the decision to
//! commit.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use pleach_planner::Strategy;
use pleach_protocol::message::{Attempt, Mode};
use pleach_schema::HomeId;
use tokio::time::{Instant, sleep_until, timeout_at};
use tracing::Instrument;

use crate::commit::retry::{Failure, PAUSE_FOR_PEER, Tactics};
use crate::disclosure::{Sentence, sentence};
use crate::error::{Code, Error, Result};
use crate::home::run::Run;
use crate::home::trace::Tracer;
use crate::interrupt::heavy_if;
use crate::limits;
use crate::model::{Outcome, Stats, Trace};
use crate::runtime::node::Node;
use crate::session::state::{Advice, Session, State, completion, conflict};
use crate::session::turn::Loss;
use crate::txn::{Admission, Ledger, Proposal, Receipt, Timestamp};

/// The body of a transaction. It may be run several times.
pub(crate) trait Job: Sync {
    fn attempt(&self, run: &mut Run) -> impl Future<Output = Result<Outcome>> + Send;

    /// It cannot once its client has had some of its rows.
    fn can_start_again(&self) -> bool {
        true
    }
}

#[derive(Clone, Default)]
pub(crate) struct Terms {
    pub(crate) writes: bool,
    pub(crate) dry_run: bool,
    pub(crate) strategy: Strategy,
    /// When its time began to run, if that was before its first attempt.
    pub(crate) start: Option<Instant>,
    pub(crate) timeout: Option<Duration>,
    /// How long it tries to reach a peer, if not until its timeout.
    pub(crate) patience: Option<Duration>,
    pub(crate) seed: Option<u64>,
    pub(crate) trace: Option<Trace>,
    /// An idempotency key, and the hash of its request.
    pub(crate) receipt: Option<(String, u64)>,
}

/// Ends a session however its call ends, also when the client has gone.
struct Guard(Arc<Node>, Arc<Session>);

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.end(&self.1);
    }
}

type Stored = Pin<Box<dyn Future<Output = Result<Timestamp>> + Send>>;

impl Node {
    pub(crate) async fn transact(
        self: &Arc<Self>,
        job: &impl Job,
        terms: &Terms,
    ) -> Result<Outcome> {
        let trace = self.random();
        let span = tracing::debug_span!("call", application = self.name(), trace = %format_args!("{trace:016x}"));
        let outcome = self
            .attempts(job, terms, trace)
            .instrument(span.clone())
            .await;
        span.in_scope(|| match &outcome {
            Ok(Outcome {
                applied,
                stats:
                    Stats {
                        round_trips,
                        retries,
                        elapsed,
                        ..
                    },
                ..
            }) => tracing::debug!(
                applied,
                round_trips,
                retries,
                elapsed_ms = elapsed.as_secs_f64() * 1e3,
                "a call has ended"
            ),
            Err(error) => tracing::debug!(error = error.code(), "a call has ended"),
        });
        outcome
    }

    async fn attempts(
        self: &Arc<Self>,
        job: &impl Job,
        terms: &Terms,
        trace: u64,
    ) -> Result<Outcome> {
        let start = terms.start.unwrap_or_else(Instant::now);
        let deadline = start + terms.timeout.unwrap_or(limits::DEFAULT_TIMEOUT);
        let patience = start + terms.patience.or(terms.timeout).unwrap_or(limits::PATIENCE);
        let born = self.ledger(|ledger| ledger.tick(self.wall()));
        let mut stats = Stats::default();
        let mut read_at = born;
        let mut tactics = Tactics::first(terms.writes);
        let mut last_failure = None;
        loop {
            let mode = tactics.mode;
            let attempt = Attempt {
                coordinator: self.name().to_owned(),
                run: self.run,
                number: self.attempts.fetch_add(1, SeqCst),
            };
            let began = Instant::now();
            let session = Arc::new(Session {
                attempt,
                mode,
                read_at,
                born,
                deadline,
                trace,
                seed: terms.seed.unwrap_or(trace),
                state: Default::default(),
                is_abandoned: Default::default(),
                ended: Default::default(),
            });
            let guard = Guard(self.clone(), session.clone());
            let mut run = Run {
                node: self,
                session: &session,
                strategy: terms.strategy,
                stats: &mut stats,
                explained: None,
                tracer: terms.trace.map(Tracer::new),
            };
            let Ok(tried) = timeout_at(deadline, run.attempt(job, terms, &tactics)).await else {
                return Err(self.timeout_error(
                    Some(start),
                    session.state().waits_for.take(),
                    last_failure,
                ));
            };
            let error = match tried {
                Ok((mut outcome, stored)) => {
                    outcome.trace = run.tracer.map(|tracer| tracer.into_value());
                    if let Some(stored) = stored {
                        let concluded = timeout_at(
                            deadline + limits::COMMIT_GRACE,
                            self.conclude(stored, guard),
                        )
                        .await;
                        outcome.committed(concluded.map_err(|_| self.unconfirmed_error())??);
                    }
                    return Ok(Outcome {
                        stats: Stats {
                            elapsed: start.elapsed(),
                            ..stats
                        },
                        ..outcome
                    });
                }
                Err(error) => error,
            };
            let advice = session.state().advice;
            let homes: Vec<HomeId> = session.state().sent.keys().copied().collect();
            drop(guard);
            tracing::debug!(%error, "the attempt has failed");
            if !job.can_start_again() {
                return Err(error);
            }
            let failure = Failure {
                error,
                advice,
                took: began.elapsed(),
                has_met_version_1: homes.iter().any(|&home| self.wire_version(home) == Some(1)),
                homes,
                has_patience: Instant::now() + PAUSE_FOR_PEER < patience,
            };
            let pause = tactics.after(&failure, (self.random() % 1024) as f64 / 1024.0)?;
            let error = failure.error;
            // Timers count in milliseconds, which is long beside a local conflict.
            match pause < Duration::from_micros(500) && stats.retries < 3 {
                true => tokio::task::yield_now().await,
                false => {
                    sleep_until(
                        (Instant::now() + pause.max(Duration::from_micros(1))).min(deadline),
                    )
                    .await
                }
            }
            if Instant::now() >= deadline {
                return Err(self.timeout_error(Some(start), None, Some(error)));
            }
            if !tactics.keeps_time {
                read_at =
                    self.ledger(|ledger| ledger.now(self.wall().max(read_at.saturating_add(1))));
            }
            (stats.retries, last_failure) = (stats.retries + 1, Some(error));
        }
    }

    /// A peer does not know when the call started.
    pub(crate) fn timeout_error(
        &self,
        start: Option<Instant>,
        waits_for: Option<Sentence>,
        last_failure: Option<Error>,
    ) -> Error {
        let after = start
            .map(|start| format!(" after {:.1} s,", start.elapsed().as_secs_f64()))
            .unwrap_or_default();
        let reason = match (last_failure, waits_for) {
            (Some(failure), _) if failure.cause() != Code::Conflict => return failure,
            (_, Some(what)) => sentence!("while {} waited for {}", self.own_name(), what),
            (Some(failure), None) => {
                let message = format!(
                    "the call ran out of time{after} after conflicts, the last because {failure}"
                );
                return Error::new(Code::Timeout, message);
            }
            (None, None) => sentence!("while {} was working on it", self.own_name()),
        };
        Error::new(
            Code::Timeout,
            format!("the call ran out of time{after} {reason}"),
        )
        .telling_peers(sentence!("the call ran out of time {}", reason))
    }

    fn unconfirmed_error(&self) -> Error {
        let message = format!(
            "the call ran out of time while {} was storing its commit, and may yet commit",
            self.name()
        );
        Error::new(Code::OutcomeUnknown, message)
    }

    /// Once the commit is on its way to the log, neither the deadline nor the client's leaving may
    /// stop it.
    async fn conclude(self: &Arc<Self>, stored: Stored, guard: Guard) -> Result<Timestamp> {
        if guard.1.state().sent.is_empty() {
            return stored.await;
        }
        let (done, concluded) = completion();
        self.spawn(async move {
            let Guard(node, session) = &guard;
            let outcome = stored.await;
            session.state().has_voted = outcome
                .as_ref()
                .err()
                .is_none_or(|error| error.cause() == Code::OutcomeUnknown);
            node.announce(&session.attempt);
            drop(guard);
            done(outcome);
        });
        concluded.await
    }
}

impl Run<'_> {
    async fn attempt(
        &mut self,
        job: &impl Job,
        terms: &Terms,
        tactics: &Tactics,
    ) -> Result<(Outcome, Option<Stored>)> {
        let repairs_first = tactics.repairs_first;
        self.node.open(self.session, false).await?;
        self.session.state().active = 1;
        self.lease(&tactics.leases).await?;
        let mut outcome = job.attempt(self).await?;
        let has_writes = self.session.with(|space| {
            if !outcome.applied {
                space.outbox.drop_writes();
            }
            Ok(outcome.applied && (space.has_written() || space.outbox.has_writes()))
        })?;
        (outcome.has_writes, outcome.timestamp) = (
            has_writes,
            (!self.session.reads_head()).then_some(self.session.read_at),
        );
        let receipt = terms
            .receipt
            .as_ref()
            .map(|(key, request)| crate::txn::KeyedReceipt {
                key: key.clone(),
                receipt: Receipt::new(*request, &outcome.to_stored()),
            });
        if self.tracer.is_some() {
            Box::pin(self.finish_trace(has_writes)).await?;
        }
        match (has_writes, repairs_first) {
            (true, true) => self.repair_to_the_end().await?,
            (true, false) => drop(self.repair().await?),
            _ => {}
        }
        if !has_writes || self.session.with(|space| Ok(space.outbox.has_nested))? {
            self.flush().await?;
        }
        if !has_writes && self.session.mode == Mode::Queued && !self.session.state().sent.is_empty()
        {
            return Err(self.session.advise(
                Advice::OneSnapshot,
                "it has read its homes at different moments",
            ));
        }
        if !has_writes && (receipt.is_none() || terms.dry_run) {
            return Ok((outcome, None));
        }
        // What one home refuses, a repair at another may yet mend.
        let (session, may_mend) = (
            self.session,
            !repairs_first && self.session.with(|space| Ok(space.outbox.has_writes()))?,
        );
        let mend = |error: Error| match error.cause() {
            Code::Constraint if may_mend => {
                session.advise(Advice::MoreWork, "it must be tried with all repairs first")
            }
            _ => error,
        };
        let proposal = if has_writes {
            self.propose().await.map_err(mend)?
        } else {
            Proposal::empty()
        };
        if has_writes {
            // A conflict that can be seen here already need not disturb other homes.
            self.admit(&proposal, |_| ()).await?;
        }
        if has_writes && tactics.sends_steps_first() && self.other_homes()? > 1 {
            self.flush().await.map_err(mend)?;
        }
        let (least, children) = if has_writes {
            self.prepare_others().await.map_err(mend)?
        } else {
            (self.session.read_at, Vec::new())
        };
        if terms.dry_run {
            return Ok((outcome, None));
        }
        let (duty, (done, stored)) = (
            (!children.is_empty()).then(|| crate::txn::Participants {
                attempt: self.session.attempt.clone(),
                children,
            }),
            completion(),
        );
        self.hold(proposal, |ledger, proposal| {
            ledger.commit(proposal, least, duty, receipt, self.node.wall(), done)
        })
        .await?;
        if !has_writes {
            // Only the receipt is stored. The homes that were read are told to give up, as after
            // any read.
            self.session.state().has_voted = false;
            self.node.end(self.session);
        }
        Ok((outcome, Some(Box::pin(stored))))
    }

    /// Checks the workspace against the schema's rules, and finds its changes.
    pub(crate) async fn propose(&mut self) -> Result<Proposal> {
        let base = self
            .session
            .state()
            .snapshot
            .clone()
            .ok_or_else(|| conflict("its workspace is gone"))?;
        let bytes = self.session.with(|space| Ok(space.bytes()))?;
        let is_heavy = bytes > limits::HEAVY_BYTES;
        let difference = heavy_if(is_heavy, || {
            self.session.with(|space| Ok(space.settle(&base.graph)))
        })?;
        self.confirm().await?;
        let difference = difference?;
        self.check_constraints(&difference, &base.graph).await?;
        let is_durable = self.node.ledger(|ledger| ledger.is_durable());
        let call = self.session.call();
        // The graph is in no budget, so it must stop growing before it fills the machine.
        if difference.created.len() > difference.deleted.len()
            || bytes > 0 && difference.deleted.is_empty()
        {
            self.node.budget.check_process(0)?;
        }
        let propose =
            |space: &mut _| Proposal::new(space, &base.graph, difference, call, is_durable);
        let mut proposal = heavy_if(is_heavy, || self.session.with(propose))?;
        self.node.may_panic("a panic in a call");
        if self.node.has_bug("no read validation") {
            proposal.forget_reads();
        }
        Ok(proposal)
    }

    /// Waits until the proposal is admitted, and then does `then` before anything else can happen
    /// to the ledger.
    async fn admit<P: std::borrow::Borrow<Proposal>>(
        &self,
        proposal: P,
        then: impl FnOnce((&mut Ledger, &mut State, P)),
    ) -> Result<()> {
        let mut pending = Some((proposal, then));
        let admission = || {
            let mut state = self.session.state();
            let Some(snapshot) = state.snapshot.clone() else {
                return Some(Err(conflict("its workspace is gone")));
            };
            self.node.ledger(|ledger| {
                let (proposal, then) = pending.take()?;
                let call = self.session.call();
                let (reads, writes) = (proposal.borrow().reads(), proposal.borrow().writes());
                // While it waits for what is held, nothing younger may come in between.
                ledger.queue.extend(call, reads, writes);
                match ledger.admit(proposal.borrow(), &snapshot, &self.session.claim()) {
                    Admission::Yes => then((ledger, &mut state, proposal)),
                    Admission::Later => {
                        pending = Some((proposal, then));
                        return None;
                    }
                    Admission::InDoubt(peer) => return Some(Err(self.node.in_doubt_error(&peer))),
                    Admission::No(reason) => {
                        self.node.note_loss(
                            ledger,
                            self.session,
                            Loss {
                                reads,
                                writes,
                                began: state.began,
                            },
                        );
                        state.advice = Advice::None;
                        return Some(Err(conflict(reason)));
                    }
                    Admission::GiveWay(reason) => {
                        ledger.queue.give_way(call, reads, writes, self.node.wall());
                        state.advice = Advice::None;
                        return Some(Err(conflict(reason)));
                    }
                }
                Some(Ok(()))
            })
        };
        self.node.until(admission).await
    }

    /// Hands an admitted proposal to the ledger. What it holds then stands in for its lock or
    /// place.
    pub(crate) async fn hold(
        &self,
        proposal: Proposal,
        store: impl FnOnce(&mut Ledger, Proposal),
    ) -> Result<()> {
        let held = self.admit(proposal, |(ledger, state, proposal)| {
            // Without another owner, the head can be changed in place.
            (state.space, state.snapshot, state.has_voted) = (None, None, true);
            ledger.end_turn(&self.session.claim(), self.node.wall());
            store(ledger, proposal);
        });
        held.await.inspect(|()| self.node.signal())
    }

    /// Has each home open its workspace now.
    async fn lease(&mut self, homes: &[HomeId]) -> Result<()> {
        self.session.with(|space| {
            homes.iter().for_each(|&home| {
                space.outbox.push(
                    home,
                    crate::engine::Task::Dangling,
                    Default::default(),
                    false,
                )
            });
            Ok(())
        })?;
        self.flush().await.map(drop)
    }
}
