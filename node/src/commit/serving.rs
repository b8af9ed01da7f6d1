//! Serves peers' requests.

use std::sync::Arc;
use std::time::Duration;

use pleach_planner::Strategy;
use pleach_protocol::message::{self, Done, Mode, Reply, Request, Work};
use pleach_protocol::{Stream, encode};
use pleach_schema::HomeId;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::Instrument;

use crate::error::{Code, Error, Result, refuse, refuse_publicly};
use crate::home::run::Run;
use crate::ir::View;
use crate::limits;
use crate::memory::Reservation;
use crate::model::Stats;
use crate::remote::framing::{self, Joiner};
use crate::remote::wire::malformed;
use crate::runtime::node::Node;
use crate::session::state::{Advice, Session, completion, conflict};

/// How long a peer may take to send the next frame of a request.
const READING: Duration = Duration::from_secs(30);

/// Who has sent a request, and where the answer goes.
pub(crate) struct Asker<'a> {
    pub(crate) home: HomeId,
    pub(crate) name: &'a str,
    pub(crate) view: &'a View,
    pub(crate) stream: &'a mut Stream,
}

impl Asker<'_> {
    /// The version of the wire format that it speaks.
    pub(crate) fn version(&self) -> u16 {
        self.stream.version()
    }

    pub(crate) async fn reply(&mut self, reply: &Reply) -> Result<()> {
        let mut frame = Vec::new();
        encode(reply, &mut frame).map_err(|error| {
            Error::new(Code::Limit, format!("an answer cannot be sent: {error}"))
        })?;
        self.send(&frame).await
    }

    pub(crate) async fn reply_rows(&mut self, rows: message::Rows) -> Result<()> {
        let mut frames = Vec::new();
        framing::encode_results(rows, self.name, self.stream.version(), &mut frames)?;
        self.send(&frames).await
    }

    async fn send(&mut self, frames: &[u8]) -> Result<()> {
        self.stream
            .send(frames)
            .await
            .map_err(|_| conflict("its caller has gone"))
    }

    async fn receive<M: pleach_protocol::Message>(&mut self) -> Result<Option<M>> {
        match timeout(READING, self.stream.receive()).await {
            _ if self.stream.bytes() > limits::REQUEST_BYTES => {
                refuse_publicly!(
                    Limit,
                    "a request may have at most {} MiB",
                    limits::REQUEST_BYTES >> 20
                )
            }
            Ok(received) => received.map_err(|error| {
                Error::new(Code::Protocol, error.to_string())
                    .of_operands()
                    .showing_operands_to(self.name)
            }),
            Err(_) => refuse!(Protocol, "the request did not arrive in time"),
        }
    }
}

impl Node {
    pub(crate) async fn serve(self: Arc<Self>) {
        let Some(endpoint) = &self.endpoint else {
            return;
        };
        while let Some((peer, stream)) = endpoint.accept().await {
            self.spawn(self.clone().answer(peer.to_owned(), stream));
        }
    }

    async fn answer(self: Arc<Self>, peer: String, mut stream: Stream) {
        let (Some(home), Some(view)) = (
            self.layout.catalog.home(&peer),
            self.module.peer_views.get(&peer),
        ) else {
            return;
        };
        let mut asker = Asker {
            home,
            name: &peer,
            view,
            stream: &mut stream,
        };
        let reply = match asker.receive().await {
            Ok(Some(Request::Hello)) => return self.greet(asker).await,
            Ok(Some(Request::Work(work))) => {
                let span = tracing::debug_span!("work", application = self.name(), from = peer, trace = %format_args!("{:016x}", work.trace));
                let (steps, prepare) = (work.steps.len(), work.prepare);
                let reply = self.work(work, &mut asker).instrument(span.clone()).await;
                span.in_scope(|| {
                    tracing::debug!(
                        steps,
                        prepare,
                        error = reply.as_ref().err().map(Error::code),
                        "a peer's request has ended"
                    )
                });
                reply
            }
            Ok(Some(Request::Decide { attempt, commit })) => {
                self.hear_decision(&attempt, commit, &peer).await
            }
            Ok(Some(Request::Inquire(attempt))) => Ok(self.outcome_of(&attempt)),
            Ok(Some(Request::Sweepable)) => self.tell_sweepable(view).await,
            Ok(_) => Err(malformed("it is no request")),
            Err(error) => Err(error),
        };
        let reply = reply.unwrap_or_else(|error| {
            if matches!(
                error.cause(),
                Code::Protocol | Code::Permission | Code::Interface | Code::Internal
            ) {
                tracing::warn!(application = self.name(), peer, %error, "a request was refused");
            }
            Reply::Failed {
                code: error.code().to_owned(),
                message: self.tell(&asker, &error),
            }
        });
        let _ = asker.reply(&reply).await;
        stream.finish();
    }

    async fn work(self: &Arc<Self>, work: Work, asker: &mut Asker<'_>) -> Result<Reply> {
        let mut rows: Vec<Vec<message::Rows>> = vec![Vec::new(); work.steps.len()];
        let mut bytes = 0;
        let mut reservation = Reservation::of(self.budget.clone());
        let mut joiner = Joiner::default();
        while let Some(frame) = asker.receive::<message::Rows>().await? {
            bytes += framing::memory_of(&frame);
            if bytes / 2 > self.call_bytes {
                refuse!(Limit, "the request has too many values");
            }
            reservation.resize(bytes)?;
            let step = rows
                .get_mut(frame.step as usize)
                .ok_or_else(|| malformed("it has rows for no step"))?;
            step.extend(joiner.add(frame));
        }
        if !joiner.is_idle() {
            return Err(malformed("a row has no end"));
        }
        let (start, mut stats) = (Instant::now(), Stats::default());
        let retry = |reason, advice| {
            let clock = if advice == Advice::SameTime {
                0
            } else {
                self.ledger(|ledger| ledger.now(self.wall()))
            };
            Reply::Retry { reason, clock }
        };
        let (session, is_new) = match self.session_for(&work, asker) {
            Err(error) if error.cause() == Code::Conflict => {
                return Ok(retry(self.tell(asker, &error), Advice::None));
            }
            found => found?,
        };
        let mut run = Run {
            node: self,
            session: &session,
            strategy: Strategy::Auto,
            stats: &mut stats,
            explained: None,
            tracer: None,
        };
        let cancelled = asker.stream.cancelled();
        let deadline = session
            .deadline
            .min(start + Duration::from_millis(work.budget_ms.into()));
        let steps = self.within(
            deadline,
            Some(session.is_abandoned.clone()),
            run.work(&work, &rows, is_new, asker),
        );
        let done = tokio::select! {
            biased;
            () = cancelled => Err(conflict("its caller has gone")),
            ended = timeout_at(deadline, steps) => match ended {
                Ok(Ok(done)) => done,
                Ok(Err(interruption)) => {
                    // A step was stopped half-way, so nothing more can be done in this workspace.
                    session.state().space = None;
                    Err(self.interruption_error(interruption, None))
                }
                Err(_) => Err(self.timeout_error(None, session.state().waits_for.take(), None)),
            },
            () = session.ended.wait() => Err(conflict("the attempt has ended")),
        };
        let (advice, is_callback) = {
            let mut state = session.state();
            state.active -= 1;
            (state.advice, state.active > 0)
        };
        // A callback's failure reaches the coordinator by the way that the call came.
        // A reader may drop an answer that it has had enough of, and go on.
        if done.is_err()
            && !is_callback
            && session.mode != Mode::Read
            && session.attempt.coordinator != self.name()
        {
            self.end(&session);
        }
        match done {
            Ok(done) => {
                let [round_trips, messages] = [stats.round_trips, stats.messages]
                    .map(|count| count.try_into().unwrap_or(u32::MAX));
                Ok(Reply::Done(Done {
                    round_trips,
                    messages,
                    bytes: stats.bytes,
                    ..done
                }))
            }
            Err(error) if error.cause() == Code::Conflict && advice == Advice::MoreWork => {
                Ok(Reply::MoreWork)
            }
            Err(error) if error.cause() == Code::Conflict => {
                Ok(retry(self.tell(asker, &error), advice))
            }
            Err(error) => Err(error),
        }
    }

    /// The attempt's one session here, and whether this request has begun it.
    fn session_for(self: &Arc<Self>, work: &Work, asker: &Asker) -> Result<(Arc<Session>, bool)> {
        let lost = || conflict("its workspace was lost");
        let mut is_new = false;
        let session = match self
            .sessions
            .get(&work.attempt)
            .map(|session| session.clone())
        {
            Some(session) => session,
            None if work.sequence > 0 && !self.has_bug("no gap check")
                || work.attempt.coordinator == self.name() =>
            {
                return Err(lost());
            }
            None => {
                self.admit_session(work, asker.name)?;
                let (state, ended) = Default::default();
                let deadline = Instant::now()
                    + Duration::from_millis(work.budget_ms.into()).min(self.longest_timeout);
                let Work {
                    mode,
                    read_at,
                    born,
                    trace,
                    ..
                } = *work;
                let fresh = Session {
                    attempt: work.attempt.clone(),
                    mode,
                    read_at,
                    born,
                    deadline,
                    trace,
                    seed: trace,
                    state,
                    is_abandoned: Default::default(),
                    ended,
                };
                let entry = self.sessions.entry(work.attempt.clone());
                entry
                    .or_insert_with(|| {
                        is_new = true;
                        Arc::new(fresh)
                    })
                    .clone()
            }
        };
        let mut state = session.state();
        let expected = state.received.entry(asker.home).or_default();
        if std::mem::replace(expected, work.sequence.saturating_add(1)) != work.sequence
            && !self.has_bug("no gap check")
        {
            return Err(lost());
        }
        if state.active == limits::CALLBACKS {
            refuse_publicly!(
                Limit,
                "applications may call each other back at most {} deep",
                limits::CALLBACKS
            );
        }
        state.active += 1;
        drop(state);
        if is_new {
            self.spawn(self.clone().watch(
                work.attempt.clone(),
                Some((session.clone(), asker.name.to_owned())),
            ));
        }
        Ok((session, is_new))
    }

    fn admit_session(&self, work: &Work, peer: &str) -> Result<()> {
        if self.stopping.has_happened() {
            return Err(self.stopping_error());
        }
        if self.sessions.len() >= limits::OPEN_CALLS {
            refuse_publicly!(
                Overloaded,
                "there are already {} transactions under way: try again later",
                limits::OPEN_CALLS
            );
        }
        let wall = self.wall();
        self.ledger(|ledger| {
            if ledger.is_in_doubt(&work.attempt) {
                return Err(conflict("its workspace was lost"));
            }
            if work.born == work.read_at
                && matches!(work.mode, Mode::Read | Mode::Optimistic)
                && ledger.is_ahead_of(work.read_at, wall)
            {
                return Err(conflict("its clock is behind the latest commits"));
            }
            ledger.observe(work.read_at, wall, peer)
        })
    }
}

impl Run<'_> {
    async fn work(
        &mut self,
        work: &Work,
        rows: &[Vec<message::Rows>],
        is_new: bool,
        asker: &mut Asker<'_>,
    ) -> Result<Done> {
        if is_new {
            self.node.secure_clock(work.read_at).await?;
            self.node.open(self.session, true).await?;
        }
        let mut done = Done {
            stamp: work.stamp,
            ..Done::default()
        };
        if self.session.state().is_preparing {
            // Another link has asked first, and carries the vote.
            return if work.prepare && work.steps.is_empty() {
                Ok(done)
            } else {
                Err(conflict("it was asked for more after its vote"))
            };
        }
        self.session.with(|space| {
            space.outbox.stamp = space.outbox.stamp.max(work.stamp.min(u64::MAX / 2));
            Ok(())
        })?;
        for (number, (step, rows)) in work.steps.iter().zip(rows).enumerate() {
            done.dangling = self.step(number, step, rows, asker).await?;
            done.has_repaired |=
                step.action == message::Action::Repair && self.repair_everywhere().await?;
        }
        self.flush().await?;
        done.stamp = self.session.with(|space| Ok(space.outbox.stamp))?;
        // Tables have nothing to vote on, and without a vote they are told no decision.
        if work.prepare && self.node.source.is_some() {
            self.node.end(self.session);
        } else if work.prepare {
            done.vote = Some(self.vote(asker.name).await?);
        }
        Ok(done)
    }

    async fn vote(&mut self, parent: &str) -> Result<u64> {
        if self.session.mode == Mode::Read || self.session.attempt.coordinator == self.node.name() {
            return Err(malformed("this attempt cannot be prepared here"));
        }
        if std::mem::replace(&mut self.session.state().is_preparing, true) {
            return Err(conflict("it was asked for its vote twice at once"));
        }
        self.repair_before_vote().await?;
        let proposal = self.propose().await?;
        let (least, children) = self.prepare_others().await?;
        let (duty, (done, stored)) = (
            crate::txn::Participants {
                attempt: self.session.attempt.clone(),
                children,
            },
            completion(),
        );
        self.hold(proposal, |ledger, proposal| {
            ledger.prepare(proposal, least, duty, parent, self.node.wall(), done)
        })
        .await?;
        // Whatever the log holds, the coordinator has heard no vote, and so nothing can commit.
        stored
            .await
            .map_err(|error| error.reworded(Code::Storage, str::to_owned))
    }
}
