//! Decides which of a session's waiting steps leave, and in which round trips.
//!
//! All the steps for one home go in one message, and the messages to several homes go side by side.
//! Two things must stay true:
//!
//! - Each home takes its steps in the order of their stamps.
//! - A step that may make its home call others goes alone, and only after every earlier step has
//!   arrived everywhere. Otherwise a third home could get two steps in either order.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::future::try_join_all;
use pleach_protocol::Stream;
use pleach_protocol::message::Ending;
use pleach_schema::HomeId;
use tokio::time::Instant;
use tracing::Instrument;

use super::message::{Delivered, Link, Parcel};
use super::tables::TableRemainder;
use super::traffic::Logged;
use super::{Network, Traffic};
use crate::datum::{Datum, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::{Answer, RemoteStep, Rest, Rows, Shape, Task};
use crate::error::{Code, Error, Result};
use crate::limits;
use crate::session::{Advice, Directory, Session};
use crate::txn::Timestamp;

/// A session's way to other homes, for the time of one request.
pub(crate) struct Exchange<'a> {
    pub(crate) network: &'a Network,
    pub(super) directory: &'a Directory,
    pub(super) session: &'a Arc<Session>,
    pub(crate) traffic: Traffic,
}

/// What the homes that were asked to prepare have answered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Votes {
    /// The lowest timestamp at which all of them can commit.
    pub(crate) highest: Timestamp,
    /// Those that now await the decision from here.
    pub(crate) voters: Vec<String>,
}

struct Vote {
    voter: String,
    at: Timestamp,
}

/// What an element's home shows of it.
#[derive(Clone)]
pub(crate) struct Description {
    pub(crate) type_name: String,
    /// A map.
    pub(crate) attributes: Datum,
}

impl Description {
    /// From the values of `type(x)` and `properties(x)`. Nothing if the element was not found.
    pub(crate) fn new(type_name: &Datum, attributes: &Datum) -> Option<Self> {
        Some(Self {
            type_name: type_name.as_text()?.to_owned(),
            attributes: attributes.clone(),
        })
    }
}

/// An answer whose last block has more rows.
struct Remainder {
    parcel: Parcel,
    stream: Stream,
    /// The bytes of the stream that the statistics have already.
    counted: u64,
}

type ByHome = BTreeMap<HomeId, Vec<RemoteStep>>;

fn by_home(steps: Vec<RemoteStep>) -> ByHome {
    let mut homes = ByHome::new();
    for step in steps {
        homes.entry(step.home).or_default().push(step);
    }
    homes
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Then {
    Answer,
    Vote,
}

impl<'a> Exchange<'a> {
    pub(crate) fn new(
        network: &'a Network,
        directory: &'a Directory,
        session: &'a Arc<Session>,
    ) -> Self {
        Self {
            network,
            directory,
            session,
            traffic: Traffic::default(),
        }
    }

    /// Sends the steps that are awaited, with all that must arrive before them.
    pub(crate) async fn send_awaited(&mut self) -> Result<Answer> {
        let (steps, is_all) = self.session.with(|space| {
            let outbox = &mut space.outbox;
            outbox.await_retypes();
            let mut homes = Vec::new();
            let mut is_all = outbox.is_full();
            for step in outbox.steps.iter().filter(|step| step.is_awaited) {
                homes.push(step.home);
                is_all |= step.task.nests() || step.task.is_undo();
            }
            (
                outbox.take(|step| is_all || homes.contains(&step.home)),
                is_all,
            )
        })?;
        if is_all {
            return self.send_in_order(steps).await;
        }
        let mut answer = Answer::default();
        self.round_trip(by_home(steps), Then::Answer, &mut answer)
            .await?;
        Ok(answer)
    }

    /// Sends all the steps that wait.
    pub(crate) async fn flush(&mut self) -> Result<Answer> {
        let steps = self.session.with(|space| space.outbox.take(|_| true))?;
        self.send_in_order(steps).await
    }

    /// Sends the last steps, and asks every home that was called from here to prepare. The homes
    /// that hand the decision on are left out.
    pub(crate) async fn collect_votes(&mut self) -> Result<Votes> {
        let route = match self.session.ending() {
            Some(Ending::Vote { route }) => route,
            _ => Vec::new(),
        };
        let host = &self.session.host;
        let votes_now = |home: HomeId| !route.iter().any(|name| name == host.home_name(home));
        let steps = self
            .session
            .with(|space| space.outbox.take(|step| votes_now(step.home)))?;
        let mut homes = by_home(steps);
        for child in self.session.children() {
            if votes_now(child) {
                homes.entry(child).or_default();
            }
        }
        let mut votes = Votes::default();
        for vote in self
            .round_trip(homes, Then::Vote, &mut Answer::default())
            .await?
        {
            self.session.ledger.observe(vote.at, &vote.voter)?;
            votes.highest = votes.highest.max(vote.at);
            votes.voters.push(vote.voter);
        }
        Ok(votes)
    }

    /// The next part of a block's results. Its home has been sending them all along, so this is no
    /// round trip.
    pub(crate) async fn read_on(&mut self, rest: Rest) -> Result<Answer> {
        let rest = match rest.downcast::<TableRemainder>() {
            Ok(remainder) => return self.read_on_in_tables(*remainder).await,
            Err(rest) => rest,
        };
        let Ok(remainder) = rest.downcast::<Remainder>() else {
            return Err(Error::internal("an answer has no stream"));
        };
        let Remainder {
            parcel,
            stream,
            counted,
        } = *remainder;
        let link = self.link(parcel.home);
        self.session
            .set_wait(Some(sentence!("{}", Part::application(link.peer))));
        let delivered = link.receive(stream, &parcel).await?;
        self.session.set_wait(None);

        let mut answer = Answer::default();
        self.take_in(parcel, delivered, counted, &mut answer)?;
        Ok(answer)
    }

    /// The number of homes that have been, or are about to be, called from here.
    pub(crate) fn home_count(&self) -> Result<usize> {
        let mut homes = BTreeSet::from_iter(self.session.called_homes());
        self.session
            .with(|space| homes.extend(space.outbox.steps.iter().map(|step| step.home)))?;
        Ok(homes.len())
    }

    /// Has these homes take their snapshots now, by a step that does nothing.
    pub(crate) async fn open_homes(&mut self, homes: &[HomeId]) -> Result<()> {
        self.session.with(|space| {
            for &home in homes {
                space.outbox.push(home, Task::Dangling, Rows::default());
            }
        })?;
        self.flush().await?;
        Ok(())
    }

    /// Has a home do a task for each of these rows now, and returns the results.
    pub(crate) async fn query(&mut self, home: HomeId, task: Task, rows: Rows) -> Result<Rows> {
        self.session
            .with(|space| space.outbox.push_awaited(home, task, rows))?;
        let results = self.send_awaited().await?.into_results().pop();
        results.ok_or_else(|| Error::internal("an awaited step has no results"))
    }

    /// The same for a [question](Task::is_question). Nothing if the home has no answer to it.
    pub(crate) async fn ask(&mut self, home: HomeId, question: Task) -> Result<Option<Datum>> {
        let mut results = self.query(home, question, Rows::single(Vec::new())).await?;
        Ok(results.cells.pop())
    }

    /// Describes each of a home's elements, if it has the element and shows it.
    pub(crate) async fn describe(
        &mut self,
        home: HomeId,
        elements: &[Slot],
    ) -> Result<Vec<Option<Description>>> {
        let task = Task::query(
            "(x: Element) {\nRETURN type(x), properties(x)\n}",
            [("type", Shape::Any), ("attributes", Shape::Any)],
        );
        let rows = Rows::column(elements.iter().map(|&slot| Datum::Element(slot)).collect());
        let results = self.query(home, task, rows).await?;
        let mut described = vec![None; elements.len()];
        for (origin, row) in results.with_origins() {
            described[origin as usize] = Description::new(&row[0], &row[1]);
        }
        Ok(described)
    }

    /// Up to the first step that may call others, all homes work side by side. From there on, they
    /// take turns.
    async fn send_in_order(&mut self, mut steps: Vec<RemoteStep>) -> Result<Answer> {
        let mut answer = Answer::default();
        let has_nested = self.session.with(|space| space.outbox.has_nested)?;
        // An undo is passed on to wherever the steps that it takes back were passed on.
        let may_call_others =
            |step: &RemoteStep| step.task.nests() || has_nested && step.task.is_undo();
        let first_in_turn = steps
            .iter()
            .position(may_call_others)
            .unwrap_or(steps.len());
        let in_turn = steps.split_off(first_in_turn);
        let mut side_by_side = by_home(steps);

        // The earlier steps of the home that has the first turn can ride on that turn's message.
        let mut turn = Vec::new();
        if let Some(first) = in_turn.first()
            && let Some(earlier) = side_by_side.remove(&first.home)
        {
            turn = earlier;
        }
        self.round_trip(side_by_side, Then::Answer, &mut answer)
            .await?;

        let mut in_turn = in_turn.into_iter().peekable();
        while let Some(step) = in_turn.next() {
            let home = step.home;
            turn.push(step);
            if in_turn.peek().is_none_or(|next| next.home != home) {
                let alone = ByHome::from([(home, std::mem::take(&mut turn))]);
                self.round_trip(alone, Then::Answer, &mut answer).await?;
            }
        }
        Ok(answer)
    }

    /// Sends each of these homes its steps, and waits for all of them.
    async fn round_trip(
        &mut self,
        mut homes: ByHome,
        then: Then,
        answer: &mut Answer,
    ) -> Result<Vec<Vote>> {
        let session = self.session;
        // A writer's later steps must not overtake a block that is still reading.
        let may_stream = homes.len() == 1 && session.is_reader();
        if let Some(tables) = session.host.tables()
            && let Some(steps) = homes.remove(&tables)
        {
            let parcel = parcel_of(tables, steps, may_stream);
            Box::pin(self.take_to_tables(parcel, answer)).await?;
        }
        if homes.is_empty() {
            return Ok(Vec::new());
        }
        if session.is_confined() {
            return Err(session.give_up(Advice::RepairFirst, "a repair needs other applications"));
        }
        // What is sent was read at this timestamp, and must not be contradicted after a crash.
        session.ledger.secure_clock(session.setup.read_at).await?;

        let mut parcels = Vec::new();
        let mut requests = Vec::new();
        for (home, steps) in homes {
            let sequence = session.next_sequence(home, self.directory)?;
            requests.push(self.link(home).pack(&steps, sequence, then == Then::Vote)?);
            parcels.push(parcel_of(home, steps, may_stream));
        }

        let links: Vec<Link> = parcels
            .iter()
            .map(|parcel| self.link(parcel.home))
            .collect();
        let names = links
            .iter()
            .map(|link| sentence!("{}", Part::application(link.peer)));
        session.set_wait(names.reduce(|first, next| sentence!("{} and {}", first, next)));
        self.traffic.stats.round_trips += 1;
        self.traffic.stats.messages += 2 * parcels.len() as u64;

        let sent = Instant::now();
        let mut deliveries = Vec::new();
        for ((link, parcel), request) in links.iter().zip(&parcels).zip(requests) {
            let span = tracing::debug_span!("block", home = link.peer, steps = parcel.steps.len());
            deliveries.push(link.deliver(parcel, request).instrument(span));
        }
        let answers = try_join_all(deliveries).await?;
        session.set_wait(None);

        // The homes have waited side by side too, so only the longest of their waits counts.
        let nested = answers
            .iter()
            .map(|delivered| delivered.done.round_trips)
            .max();
        self.traffic.stats.round_trips += u64::from(nested.unwrap_or(0));
        let mut votes = Vec::new();
        for (parcel, delivered) in parcels.into_iter().zip(answers) {
            let peer = session.host.home_name(parcel.home);
            if let Some(log) = &mut self.traffic.log {
                log.add(&Logged {
                    peer,
                    steps: &parcel.steps,
                    prepares: then == Then::Vote,
                    sent,
                    answered: delivered.at,
                    rows_received: delivered.rows.iter().map(|frame| frame.origins.len()).sum(),
                    bytes: delivered.bytes,
                });
            }
            if let Some(at) = delivered.done.vote {
                votes.push(Vote {
                    voter: peer.to_owned(),
                    at,
                });
            }
            self.take_in(parcel, delivered, 0, answer)?;
        }
        Ok(votes)
    }

    /// Adds what one home has said to the answer. `counted` of its bytes are in the statistics
    /// already.
    fn take_in(
        &mut self,
        mut parcel: Parcel,
        delivered: Delivered,
        counted: u64,
        answer: &mut Answer,
    ) -> Result<()> {
        let peer = self.session.host.home_name(parcel.home);
        let done = &delivered.done;
        let stats = &mut self.traffic.stats;
        stats.messages += u64::from(done.messages);
        stats.bytes = stats
            .bytes
            .saturating_add(delivered.bytes - counted)
            .saturating_add(done.bytes);

        answer.has_repaired |= done.has_repaired;
        if answer.dangling.is_none() {
            answer.dangling = done
                .dangling
                .as_ref()
                .map(|why| format!("at {peer}, {why}"));
        }
        let unpacked = self
            .session
            .with(|space| delivered.unpack(&parcel, space, &mut answer.results))?;
        unpacked.map_err(|error| match error.cause() {
            Code::Interface | Code::Protocol => {
                error.prefixed(format!("in the answer of {peer}, "))
            }
            _ => error,
        })?;

        if let Some(stream) = delivered.open {
            parcel.forget_answered();
            answer.rest = Some(Box::new(Remainder {
                parcel,
                stream,
                counted: delivered.bytes,
            }));
        }
        Ok(())
    }

    pub(super) fn link(&self, home: HomeId) -> Link<'a> {
        Link {
            network: self.network,
            session: self.session,
            peer: self.session.host.home_name(home),
        }
    }
}

fn parcel_of(home: HomeId, steps: Vec<RemoteStep>, may_stream: bool) -> Parcel {
    let part_rows = if may_stream {
        rows_per_part(&steps)
    } else {
        None
    };
    Parcel {
        home,
        steps,
        part_rows,
    }
}

/// If the results of these steps may be handed on in parts, the rows of a part.
fn rows_per_part(steps: &[RemoteStep]) -> Option<usize> {
    let (last, earlier) = steps.split_last()?;
    let is_only_awaited = !earlier.iter().any(|step| step.is_awaited);
    let can_stream = last.streams && !last.task.nests() && is_only_awaited;
    can_stream.then(|| limits::OUTPUT_ROWS.max(last.rows.len()))
}
