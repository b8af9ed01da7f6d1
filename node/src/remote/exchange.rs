//! Sends a workspace's errands to their homes, and takes in the answers.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::try_join_all;
use pleach_protocol::message::{self, Action, Done, Mode, Reply, Request, Step, Work};
use pleach_protocol::{Stream, encode};
use pleach_schema::HomeId;
use tokio::time::Instant;
use tracing::Instrument;

use crate::datum::Datum;
use crate::disclosure::{Part, sentence};
use crate::engine::{Answer, Errand, Rest, Rows, Shape, Task, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::home::run::Run;
use crate::limits;
use crate::memory::{self, Reservation};
use crate::remote::errors::refusal;
use crate::remote::framing::{self, Joiner};
use crate::remote::wire;
use crate::runtime::node::Node;
use crate::session::state::{Advice, State, conflict};

/// One message: all that is to be done at one home.
struct Parcel {
    home: HomeId,
    errands: Vec<Errand>,
    /// The last errand's results are handed on whenever this many have come.
    part: usize,
}

/// What is sent of a parcel. It is encoded once the version of the stream is known.
struct Message {
    work: Work,
    rows: Vec<message::Rows>,
}

struct Delivered {
    rows: Vec<message::Rows>,
    done: Done,
    bytes: u64,
    at: Instant,
    /// If the answer has not ended yet.
    open: Option<Stream>,
}

/// An answer whose last block has more rows, with the bytes of it that have been counted.
struct Remainder {
    parcel: Parcel,
    stream: Stream,
    counted: u64,
}

type ByHome = BTreeMap<HomeId, Vec<Errand>>;

fn by_home(errands: Vec<Errand>) -> ByHome {
    let mut homes = ByHome::new();
    errands
        .into_iter()
        .for_each(|errand| homes.entry(errand.home).or_default().push(errand));
    homes
}

impl Node {
    pub(crate) fn link_error(&self, peer: &str, error: &pleach_protocol::Error) -> Error {
        use pleach_protocol::Error as Link;
        let address = self
            .endpoint
            .as_ref()
            .and_then(|endpoint| endpoint.peer(peer))
            .map(|it| format!(" at {}", it.addresses().join(" or ")));
        let (code, verb) = match error {
            Link::Unreachable(_) => (Code::Unreachable, "reach"),
            Link::Oversized(_) => (Code::Limit, "exchange this with"),
            Link::Truncated | Link::Malformed(_) => (Code::Protocol, "understand"),
            _ => (Code::Untrusted, "talk to"),
        };
        Error::new(
            code,
            format!(
                "{} cannot {verb} {peer}{}: {error}",
                self.name(),
                address.unwrap_or_default()
            ),
        )
        .telling_peers(sentence!(
            "{} cannot {} {}",
            self.own_name(),
            verb,
            Part::application(peer)
        ))
    }

    /// The version of the wire format that is spoken with a home, if there is a connection.
    pub(crate) fn wire_version(&self, home: HomeId) -> Option<u16> {
        self.endpoint.as_ref()?.version(self.home_name(home))
    }

    async fn open_stream(&self, peer: &str) -> Result<Stream, pleach_protocol::Error> {
        let no_peers = || pleach_protocol::Error::Socket("it is not among our peers".into());
        self.endpoint
            .as_ref()
            .ok_or_else(no_peers)?
            .open(peer)
            .await
    }

    /// A request whose answer is one frame.
    pub(crate) async fn ask(&self, peer: &str, request: &Request) -> Result<(Reply, Stream)> {
        let ask = async {
            let mut frame = Vec::new();
            encode(request, &mut frame)?;
            let mut stream = self.open_stream(peer).await?;
            post(&mut stream, &frame).await;
            Ok((stream.receive().await?.ok_or_else(unanswered)?, stream))
        };
        ask.await.map_err(|error| self.link_error(peer, &error))
    }
}

/// Sends a whole request.
async fn post(stream: &mut Stream, frames: &[u8]) {
    // A peer that refuses a request stops reading it, and its answer says why.
    let _ = stream.send(frames).await;
    stream.finish();
}

fn unanswered() -> pleach_protocol::Error {
    pleach_protocol::Error::Unreachable("it gave no answer".into())
}

impl Run<'_> {
    /// Sends what is awaited, with all that must arrive before it.
    pub(crate) async fn exchange(&mut self) -> Result<Answer> {
        let (errands, sends_all) = self.session.with(|space| {
            let outbox = &mut space.outbox;
            outbox.await_retypes();
            let awaited = || outbox.errands.iter().filter(|errand| errand.is_awaited);
            let sends_all = outbox.is_full()
                || awaited()
                    .any(|errand| errand.task.nests() || matches!(errand.task, Task::Undo { .. }));
            let homes: Vec<HomeId> = awaited().map(|errand| errand.home).collect();
            Ok((
                outbox.take(|errand| sends_all || homes.contains(&errand.home)),
                sends_all,
            ))
        })?;
        self.send_in_order(errands, sends_all).await
    }

    /// Sends everything.
    pub(crate) async fn flush(&mut self) -> Result<Answer> {
        let errands = self.session.with(|space| Ok(space.outbox.take(|_| true)))?;
        self.send_in_order(errands, true).await
    }

    /// A home that may call others does so alone, and only once they have had every earlier step.
    async fn send_in_order(&mut self, errands: Vec<Errand>, may_nest: bool) -> Result<Answer> {
        let has_nested = self.session.with(|space| Ok(space.outbox.has_nested))?;
        let nests = |errand: &Errand| {
            errand.task.nests() || has_nested && matches!(errand.task, Task::Undo { .. })
        };
        let first_nesting = errands
            .iter()
            .position(nests)
            .filter(|_| may_nest)
            .unwrap_or(errands.len());
        let (mut plain, mut answer) = (errands, Answer::default());
        let nesting = plain.split_off(first_nesting);
        let mut plain = by_home(plain);
        let mut lead = nesting
            .first()
            .and_then(|first| plain.remove(&first.home))
            .unwrap_or_default();
        self.send(plain, false, &mut answer).await?;
        let mut nesting = nesting.into_iter().peekable();
        while let Some(errand) = nesting.next() {
            let home = errand.home;
            lead.push(errand);
            if nesting.peek().is_none_or(|next| next.home != home) {
                self.send(
                    ByHome::from([(home, std::mem::take(&mut lead))]),
                    false,
                    &mut answer,
                )
                .await?;
            }
        }
        Ok(answer)
    }

    /// Asks every home that was called from here to prepare. Returns the highest vote, and who will
    /// await the decision.
    pub(crate) async fn prepare_others(&mut self) -> Result<(u64, Vec<String>)> {
        let mut homes = by_home(self.session.with(|space| Ok(space.outbox.take(|_| true)))?);
        for &home in self
            .session
            .state()
            .sent
            .keys()
            .filter(|&&home| self.node.home_name(home) != self.session.attempt.coordinator)
        {
            homes.entry(home).or_default();
        }
        let votes = self.send(homes, true, &mut Answer::default()).await?;
        for (peer, vote) in &votes {
            self.node
                .ledger(|ledger| ledger.observe(*vote, self.node.wall(), peer))?;
        }
        Ok((
            votes.iter().map(|vote| vote.1).max().unwrap_or(0),
            votes.into_iter().map(|vote| vote.0).collect(),
        ))
    }

    /// The number of homes that have been, or are about to be, called from here.
    pub(crate) fn other_homes(&self) -> Result<usize> {
        let mut homes: BTreeSet<HomeId> = self.session.state().sent.keys().copied().collect();
        self.session.with(|space| {
            homes.extend(space.outbox.errands.iter().map(|errand| errand.home));
            Ok(homes.len())
        })
    }

    /// One round trip, to all these homes side by side. Returns their votes.
    async fn send(
        &mut self,
        homes: ByHome,
        prepare: bool,
        answer: &mut Answer,
    ) -> Result<Vec<(String, u64)>> {
        if homes.is_empty() {
            return Ok(Vec::new());
        }
        if self.session.state().is_confined {
            return Err(self.more_work());
        }
        self.node.secure_clock(self.session.read_at).await?;
        let mut parcels = Vec::new();
        let mut messages = Vec::new();
        for (home, errands) in homes {
            messages.push(self.pack(home, &errands, prepare)?);
            parcels.push(Parcel {
                home,
                errands,
                part: usize::MAX,
            });
        }
        // A writer's later steps must not overtake a block that is still reading.
        if let ([Parcel { errands, part, .. }], Mode::Read) = (&mut parcels[..], self.session.mode)
            && let [earlier @ .., last] = &errands[..]
            && last.streams
            && !last.task.nests()
            && !earlier.iter().any(|errand| errand.is_awaited)
        {
            *part = limits::OUTPUT_ROWS.max(last.rows.len());
        }
        let names: Vec<&str> = parcels
            .iter()
            .map(|parcel| self.node.home_name(parcel.home))
            .collect();
        self.session.state().waits_for = names
            .iter()
            .map(|name| sentence!("{}", Part::application(name)))
            .reduce(|a, b| sentence!("{} and {}", a, b));
        self.stats.round_trips += 1;
        self.stats.messages += 2 * parcels.len() as u64;
        let deliveries =
            parcels
                .iter()
                .zip(messages)
                .zip(&names)
                .map(|((parcel, message), peer)| {
                    self.deliver(peer, parcel, message)
                        .instrument(tracing::debug_span!(
                            "block",
                            home = peer,
                            steps = parcel.errands.len()
                        ))
                });
        let (sent_at, delivered) = (Instant::now(), try_join_all(deliveries).await?);
        if let Some(tracer) = &mut self.tracer {
            for ((parcel, delivered), peer) in parcels.iter().zip(&delivered).zip(&names) {
                let rows = delivered.rows.iter().map(|frame| frame.origins.len()).sum();
                tracer.message(
                    peer,
                    [sent_at, delivered.at],
                    &parcel.errands,
                    prepare,
                    rows,
                    delivered.bytes,
                );
            }
        }
        self.session.state().waits_for = None;
        self.stats.round_trips += delivered
            .iter()
            .map(|it| u64::from(it.done.round_trips))
            .max()
            .unwrap_or(0);
        let mut votes = Vec::new();
        for ((parcel, delivered), peer) in parcels.into_iter().zip(delivered).zip(names) {
            votes.extend(delivered.done.vote.map(|vote| (peer.to_owned(), vote)));
            self.take_in(parcel, delivered, 0, answer)?;
        }
        Ok(votes)
    }

    fn take_in(
        &mut self,
        mut parcel: Parcel,
        delivered: Delivered,
        counted: u64,
        answer: &mut Answer,
    ) -> Result<()> {
        let peer = self.node.home_name(parcel.home);
        self.stats.messages += u64::from(delivered.done.messages);
        self.stats.bytes = self
            .stats
            .bytes
            .saturating_add(delivered.bytes - counted)
            .saturating_add(delivered.done.bytes);
        answer.has_repaired |= delivered.done.has_repaired;
        answer.dangling = answer.dangling.take().or(delivered
            .done
            .dangling
            .as_ref()
            .map(|it| format!("at {peer}, {it}")));
        let unpacked = self
            .session
            .with(|space| unpack(&parcel, &delivered, space, &mut answer.results));
        unpacked.map_err(|error| match error.cause() {
            code @ (Code::Interface | Code::Protocol) => {
                error.reworded(code, |it| format!("in the answer of {peer}, {it}"))
            }
            _ => error,
        })?;
        if let Some(stream) = delivered.open {
            // All steps before the last have been answered.
            parcel
                .errands
                .iter_mut()
                .rev()
                .skip(1)
                .for_each(|errand| errand.rows.clear());
            answer.rest = Some(Box::new(Remainder {
                parcel,
                stream,
                counted: delivered.bytes,
            }));
        }
        Ok(())
    }

    /// The next part of a block's results. Its home has been sending them all along, so this is no
    /// round trip.
    pub(crate) async fn read_on(&mut self, rest: Rest) -> Result<Answer> {
        let Remainder {
            parcel,
            stream,
            counted,
        } = *rest
            .downcast()
            .map_err(|_| Error::internal("an answer has no stream"))?;
        let peer = self.node.home_name(parcel.home);
        let mut answer = Answer::default();
        self.session.state().waits_for = Some(sentence!("{}", Part::application(peer)));
        let delivered = self.receive(peer, stream, &parcel).await?;
        self.session.state().waits_for = None;
        self.take_in(parcel, delivered, counted, &mut answer)?;
        Ok(answer)
    }

    fn pack(&self, home: HomeId, errands: &[Errand], prepare: bool) -> Result<Message> {
        let (session, peer) = (self.session, self.node.home_name(home));
        let mut guard = session.state();
        let State {
            space: Some(space),
            sent,
            received,
            ..
        } = &mut *guard
        else {
            return Err(conflict("its workspace is gone"));
        };
        if sent.is_empty() && received.is_empty() {
            self.node
                .sessions
                .insert(session.attempt.clone(), session.clone());
        }
        let count = sent.entry(home).or_default();
        *count += 1;
        // The home gives up a little earlier, so that its own account of why can still arrive.
        let left = session.deadline.saturating_duration_since(Instant::now());
        let trip = self
            .node
            .endpoint
            .as_ref()
            .and_then(|endpoint| endpoint.round_trip_time(peer))
            .unwrap_or_default();
        let budget = left - (left / 10).min(trip * 2 + std::time::Duration::from_millis(20));
        let work = Work {
            attempt: session.attempt.clone(),
            mode: session.mode,
            read_at: session.read_at,
            born: session.born,
            budget_ms: budget.as_millis().try_into().unwrap_or(u32::MAX),
            trace: session.trace,
            sequence: *count - 1,
            stamp: space.outbox.stamp,
            steps: errands
                .iter()
                .map(|errand| Step {
                    stamp: errand.stamp,
                    undoable: errand.undoable,
                    action: action(&errand.task),
                })
                .collect(),
            prepare,
        };
        let version = self.node.wire_version(home).unwrap_or(wire::NEWEST);
        memory::expect(
            errands
                .iter()
                .map(|errand| wire::memory_of_frames(&errand.rows, version))
                .sum(),
        )?;
        let mut rows = Vec::new();
        for (step, errand) in errands.iter().enumerate() {
            rows.extend(wire::frames(
                step,
                errand.rows.iter().map(|row| (0, row)),
                version,
                &mut space.graph,
            ));
        }
        Ok(Message { work, rows })
    }

    async fn deliver(&self, peer: &str, parcel: &Parcel, message: Message) -> Result<Delivered> {
        let failed = |error| self.node.link_error(peer, &error);
        let mut stream = self.node.open_stream(peer).await.map_err(failed)?;
        let Message { mut work, rows } = message;
        if stream.version() == 1 && work.mode == Mode::Queued {
            // It has no queue, and validates the attempt all the same.
            work.mode = Mode::Optimistic;
        }
        let mut frames = Vec::new();
        encode(&Request::Work(work), &mut frames).map_err(failed)?;
        for some in rows {
            let gauge = parcel.errands[some.step as usize].task.gauge();
            let (count, start) = (some.origins.len(), frames.len());
            framing::encode_parameters(some, peer, stream.version(), &mut frames)?;
            if let Some(gauge) = gauge {
                gauge.add(|it| &it.sent, count);
                gauge.add(|it| &it.bytes, frames.len() - start);
            }
        }
        post(&mut stream, &frames).await;
        drop(frames);
        self.receive(peer, stream, parcel).await
    }

    async fn receive(&self, peer: &str, mut stream: Stream, parcel: &Parcel) -> Result<Delivered> {
        let failed = |error| self.node.link_error(peer, &error);
        let (mut rows, mut bytes, mut count) = (Vec::new(), 0, 0);
        let mut joiner = Joiner::default();
        let mut reservation = Reservation::default();
        // A stream of large rows is handed on by its size, but only between two rows.
        while count < parcel.part
            && !(parcel.part < usize::MAX && bytes > limits::BATCH_BYTES && joiner.is_idle())
        {
            let before = stream.bytes();
            match stream
                .receive()
                .await
                .and_then(|reply| reply.ok_or_else(unanswered))
                .map_err(failed)?
            {
                Reply::Rows(frame) => {
                    let size = (stream.bytes() - before) as usize;
                    if let Some(gauge) = parcel
                        .errands
                        .get(frame.step as usize)
                        .and_then(|errand| errand.task.gauge())
                    {
                        gauge.add(|it| &it.received, frame.origins.len());
                        gauge.add(|it| &it.bytes, size);
                    }
                    bytes += size
                        + frame.cells.len() * size_of::<message::Cell>()
                        + frame.origins.len() * 4;
                    count += if frame.step as usize + 1 == parcel.errands.len() {
                        frame.origins.len()
                    } else {
                        0
                    };
                    rows.extend(joiner.add(frame));
                }
                Reply::Done(_) if !joiner.is_idle() => {
                    return Err(wire::malformed("a row has no end"));
                }
                Reply::Done(done) => {
                    return Ok(Delivered {
                        rows,
                        done,
                        bytes: stream.bytes(),
                        at: Instant::now(),
                        open: None,
                    });
                }
                Reply::Failed { code, message } => return Err(refusal(peer, &code, &message)),
                Reply::MoreWork => return Err(self.more_work()),
                Reply::Retry { reason, clock } => {
                    self.node
                        .ledger(|ledger| ledger.observe(clock, self.node.wall(), peer))?;
                    let advice = if clock == 0 {
                        Advice::SameTime
                    } else {
                        Advice::None
                    };
                    self.session.state().advice = advice;
                    return Err(Error::new(Code::Conflict, format!("at {peer}, {reason}")));
                }
                _ => refuse!(
                    Protocol,
                    "{peer} gave an answer that does not fit the request"
                ),
            }
            if bytes > self.node.call_bytes {
                refuse!(
                    Limit,
                    "the answer of {peer} needs more than the call's {} MiB of memory",
                    self.node.call_bytes >> 20
                );
            }
            reservation.resize(2 * bytes)?;
        }
        Ok(Delivered {
            rows,
            done: Done::default(),
            bytes: stream.bytes(),
            at: Instant::now(),
            open: Some(stream),
        })
    }
}

fn action(task: &Task) -> Action {
    match task {
        Task::Block { text, .. } => Action::Block(text.to_string()),
        Task::Refer(types) => Action::Refer(types.to_vec()),
        Task::Release => Action::Release,
        Task::Dangling => Action::Dangling,
        Task::Delete { detach } => Action::Delete { detach: *detach },
        Task::Deleted => Action::Deleted,
        Task::Retyped => Action::Retyped,
        Task::Repair => Action::Repair,
        Task::Referred => Action::Referred,
        Task::Explain(text) => Action::Explain(text.to_string()),
        Task::Report { is_whole } => Action::Report {
            is_whole: *is_whole,
        },
        Task::Undo { from, to } => Action::Undo {
            from: *from,
            to: *to,
        },
    }
}

/// Puts the results of awaited blocks into `results`, by their stamps.
fn unpack(
    parcel: &Parcel,
    delivered: &Delivered,
    space: &mut Workspace,
    results: &mut BTreeMap<u64, Rows>,
) -> Result<()> {
    space.outbox.stamp = space
        .outbox
        .stamp
        .max(delivered.done.stamp.min(u64::MAX / 2));
    space.outbox.has_nested |= delivered.done.round_trips > 0;
    let mut answers: Vec<Rows> = vec![Rows::default(); parcel.errands.len()];
    for frame in &delivered.rows {
        let (columns, asked) = match parcel.errands.get(frame.step as usize) {
            Some(Errand {
                task: Task::Block { results, .. },
                rows,
                ..
            }) => (&results[..], rows),
            Some(Errand {
                task: Task::Report { .. } | Task::Explain(_) | Task::Referred,
                rows,
                ..
            }) => (&[(String::new(), Shape::Any)][..], rows),
            _ => return Err(wire::malformed("it has rows for no block")),
        };
        let origin = |origin: u32| {
            Some(origin)
                .filter(|&it| (it as usize) < asked.len())
                .ok_or_else(|| wire::malformed("a row answers none"))
        };
        wire::decode(
            frame,
            columns,
            space,
            &mut answers[frame.step as usize],
            origin,
        )?;
    }
    for (errand, mut rows) in parcel.errands.iter().zip(answers) {
        let required = match &errand.task {
            Task::Block { required, .. } => required,
            Task::Report { .. } | Task::Explain(_) | Task::Referred => &None,
            _ => continue,
        };
        if let Some(what) = required {
            rows.origins.sort_unstable();
            if let Some(missing) = (0..errand.rows.len())
                .find(|&row| rows.origins.binary_search(&(row as u32)).is_err())
            {
                return Err(match &errand.rows.row(missing)[0] {
                    Datum::Element(slot) => Task::missing(
                        what,
                        &Datum::text(space.graph.element_id(*slot).to_string()),
                    ),
                    key => Task::missing(what, key),
                });
            }
        }
        results.extend(errand.is_awaited.then_some((errand.stamp, rows)));
    }
    Ok(())
}
