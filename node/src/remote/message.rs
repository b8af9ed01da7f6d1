//! One request of steps to one home, and its answer: packed, sent, received and unpacked.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_protocol::message::{self, Action, Done, Ending, Mode, Reply, Request, Step, Work};
use pleach_protocol::{Stream, encode};
use pleach_schema::HomeId;
use tokio::time::Instant;

use super::framing::{self, Joiner};
use super::network::post;
use super::{Network, refusal, wire};
use crate::datum::Datum;
use crate::engine::{RemoteStep, Rows, Shape, Task, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::limits;
use crate::memory::{self, Reservation};
use crate::session::{Advice, Session};

/// All that is to be done at one home in one round trip.
pub(super) struct Parcel {
    pub(super) home: HomeId,
    pub(super) steps: Vec<RemoteStep>,
    /// If it is given, the last step's results are handed on whenever this many have come.
    pub(super) part_rows: Option<usize>,
}

impl Parcel {
    /// Before a later part of its answer. All steps but the last have been answered, and must not
    /// be missed there.
    pub(super) fn forget_answered(&mut self) {
        for step in self.steps.iter_mut().rev().skip(1) {
            step.rows.clear();
        }
    }
}

/// What is sent of a parcel. It is encoded once the version of the stream is known.
pub(super) struct Packed {
    work: Work,
    pub(super) ending: Option<Ending>,
    rows: Vec<message::Rows>,
}

/// An answer, or a part of it.
pub(super) struct Delivered {
    pub(super) rows: Vec<message::Rows>,
    pub(super) done: Done,
    /// Of the whole stream so far, in both directions.
    pub(super) bytes: u64,
    pub(super) at: Instant,
    /// If the answer has not ended yet.
    pub(super) open: Option<Stream>,
}

/// A session's link to one home.
pub(super) struct Link<'a> {
    pub(super) network: &'a Network,
    pub(super) session: &'a Session,
    pub(super) peer: &'a str,
}

impl Link<'_> {
    pub(super) fn pack(
        &self,
        steps: &[RemoteStep],
        sequence: u32,
        prepare: bool,
    ) -> Result<Packed> {
        let version = self.network.version(self.peer).unwrap_or(wire::NEWEST);
        memory::expect(
            steps
                .iter()
                .map(|step| wire::memory_of_frames(&step.rows, version))
                .sum(),
        )?;
        let budget = self.time_budget();

        let mut rows = Vec::new();
        let stamp = self.session.with(|space| {
            for (number, step) in steps.iter().enumerate() {
                let parameters = step.rows.iter().map(|row| (0, row));
                rows.extend(wire::frames(number, parameters, version, &mut space.graph));
            }
            space.outbox.stamp
        })?;

        let setup = &self.session.setup;
        let work = Work {
            attempt: setup.attempt.clone(),
            mode: setup.mode,
            read_at: setup.read_at,
            born: setup.born,
            budget_ms: budget.as_millis().try_into().unwrap_or(u32::MAX),
            trace: setup.trace,
            sequence,
            stamp,
            steps: steps.iter().map(wire_step).collect(),
            prepare,
        };
        let ending = if prepare { self.session.ending() } else { None };
        Ok(Packed { work, ending, rows })
    }

    /// The home gives up a little before we do, so that its own account of why can still arrive.
    fn time_budget(&self) -> Duration {
        let left = self
            .session
            .setup
            .deadline
            .saturating_duration_since(Instant::now());
        let round_trip = self
            .network
            .round_trip_time(self.peer)
            .unwrap_or(Duration::ZERO);
        let margin = (2 * round_trip + Duration::from_millis(20)).min(left / 10);
        left - margin
    }

    pub(super) async fn deliver(&self, parcel: &Parcel, packed: Packed) -> Result<Delivered> {
        let stream = self.send(parcel, packed).await?;
        self.receive(stream, parcel).await
    }

    /// After an error, nothing has been sent.
    pub(super) async fn send(&self, parcel: &Parcel, packed: Packed) -> Result<Stream> {
        let Packed {
            mut work,
            ending,
            rows,
        } = packed;
        let mut stream = self.network.open(self.peer).await?;
        if stream.version() == 1 && work.mode == Mode::Queued {
            // It has no queue, and validates the attempt all the same.
            work.mode = Mode::Optimistic;
        }

        let request = match ending {
            Some(ending) if stream.version() > 1 => Request::Finish(work, ending),
            Some(Ending::Decide { .. }) => {
                let peer = self.peer;
                refuse!(Interface, "{peer} is of a release that cannot write tables")
            }
            _ => Request::Work(work),
        };

        let mut bytes = Vec::new();
        encode(&request, &mut bytes).map_err(|error| self.network.link_error(self.peer, &error))?;
        for frame in rows {
            let gauge = parcel.steps[frame.step as usize].task.gauge();
            let row_count = frame.origins.len();
            let start = bytes.len();
            framing::encode_parameters(frame, self.peer, stream.version(), &mut bytes)?;
            if let Some(gauge) = gauge {
                gauge.add(|it| &it.sent, row_count);
                gauge.add(|it| &it.bytes, bytes.len() - start);
            }
        }
        post(&mut stream, &bytes).await;
        Ok(stream)
    }

    /// Reads to the end of the answer, or of its next part.
    pub(super) async fn receive(&self, mut stream: Stream, parcel: &Parcel) -> Result<Delivered> {
        let mut rows = Vec::new();
        let mut joiner = Joiner::default();
        let mut rows_of_last_step = 0;
        let mut held_bytes = 0;
        let mut reservation = Reservation::default();
        loop {
            let bytes_before = stream.bytes();
            let frame = match self.network.next_reply(self.peer, &mut stream).await? {
                Reply::Rows(frame) => frame,
                Reply::Databases(used) => {
                    self.session.note_databases(self.peer, &used);
                    continue;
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
                other => return Err(self.failure(other)),
            };

            let step = frame.step as usize;
            let row_count = frame.origins.len();
            let size = (stream.bytes() - bytes_before) as usize;
            if let Some(gauge) = parcel.steps.get(step).and_then(|step| step.task.gauge()) {
                gauge.add(|it| &it.received, row_count);
                gauge.add(|it| &it.bytes, size);
            }
            if step + 1 == parcel.steps.len() {
                rows_of_last_step += row_count;
            }
            held_bytes += size + size_of_val(&frame.cells[..]) + size_of_val(&frame.origins[..]);
            rows.extend(joiner.add(frame));
            self.check_size(held_bytes)?;
            reservation.resize(2 * held_bytes)?;

            // Large rows end a part by their size, but only between two rows.
            let is_large = held_bytes > limits::BATCH_BYTES && joiner.is_idle();
            if parcel
                .part_rows
                .is_some_and(|part_rows| rows_of_last_step >= part_rows || is_large)
            {
                let bytes = stream.bytes();
                return Ok(Delivered {
                    rows,
                    done: Done::default(),
                    bytes,
                    at: Instant::now(),
                    open: Some(stream),
                });
            }
        }
    }

    fn check_size(&self, bytes: usize) -> Result<()> {
        let most = self.session.host.limits.call_bytes;
        if bytes > most {
            let peer = self.peer;
            refuse!(
                Limit,
                "the answer of {peer} needs more than the call's {} MiB of memory",
                most >> 20
            );
        }
        Ok(())
    }

    /// What becomes of the attempt after an answer that is neither rows nor their end.
    pub(super) fn failure(&self, reply: Reply) -> Error {
        let peer = self.peer;
        match reply {
            Reply::Failed { code, message } => refusal(peer, &code, &message),
            Reply::MoreWork => self
                .session
                .give_up(Advice::RepairFirst, "a repair needs other applications"),
            Reply::Retry { reason, clock } => {
                // The next attempt then reads at or above the home's clock.
                if let Err(error) = self.session.ledger.observe(clock, peer) {
                    return error;
                }
                self.session.set_advice(if clock == 0 {
                    Advice::SameTime
                } else {
                    Advice::None
                });
                Error::new(Code::Conflict, format!("at {peer}, {reason}"))
            }
            _ => Error::new(
                Code::Protocol,
                format!("{peer} gave an answer that does not fit the request"),
            ),
        }
    }
}

fn wire_step(step: &RemoteStep) -> Step {
    let action = match &step.task {
        Task::Block { text, .. } => Action::Block(text.to_string()),
        Task::Refer(types) => Action::Refer(types.to_vec()),
        Task::Release => Action::Release,
        Task::Dangling => Action::Dangling,
        &Task::Delete { detach } => Action::Delete { detach },
        Task::Deleted => Action::Deleted,
        Task::Retyped => Action::Retyped,
        Task::Repair => Action::Repair,
        Task::Referred => Action::Referred,
        Task::Explain(text) => Action::Explain(text.to_string()),
        &Task::Report { is_whole } => Action::Report { is_whole },
        &Task::Undo { from, to } => Action::Undo { from, to },
    };
    Step {
        stamp: step.stamp,
        undoable: step.undoable,
        action,
    }
}

impl Delivered {
    /// Puts the results of the awaited steps into `results`, by their stamps.
    pub(super) fn unpack(
        &self,
        parcel: &Parcel,
        space: &mut Workspace,
        results: &mut BTreeMap<u64, Rows>,
    ) -> Result<()> {
        space.outbox.catch_up(self.done.stamp);
        space.outbox.has_nested |= self.done.round_trips > 0;

        let mut by_step = vec![Rows::default(); parcel.steps.len()];
        for frame in &self.rows {
            let number = frame.step as usize;
            let no_block = || wire::malformed("it has rows for no block");
            let step = parcel.steps.get(number).ok_or_else(no_block)?;
            let columns = match &step.task {
                Task::Block { results, .. } => &results[..],
                task if task.is_question() => &[(String::new(), Shape::Any)],
                _ => return Err(no_block()),
            };
            wire::decode(frame, columns, space, &mut by_step[number], |origin| {
                if origin as usize >= step.rows.len() {
                    return Err(wire::malformed("a row answers none"));
                }
                Ok(origin)
            })?;
        }

        for (step, mut rows) in parcel.steps.iter().zip(by_step) {
            if let Task::Block {
                required: Some(what),
                ..
            } = &step.task
            {
                require_all(what, &step.rows, &mut rows.origins, space)?;
            }
            let has_results = matches!(step.task, Task::Block { .. }) || step.task.is_question();
            if has_results && step.is_awaited {
                results.insert(step.stamp, rows);
            }
        }
        Ok(())
    }
}

/// Fails for the first parameter row that is no result's origin.
fn require_all(
    what: &str,
    parameters: &Rows,
    origins: &mut [u32],
    space: &mut Workspace,
) -> Result<()> {
    origins.sort_unstable();
    for (number, row) in (0..).zip(parameters.iter()) {
        if origins.binary_search(&number).is_err() {
            let given = match &row[0] {
                Datum::Element(slot) => Datum::text(space.graph.element_id(*slot).to_string()),
                key => key.clone(),
            };
            return Err(Task::missing(what, &given));
        }
    }
    Ok(())
}
