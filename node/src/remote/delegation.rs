//! The messages by which the decision is handed on to the database that commits last.
//!
//! `commit` says when that happens. The last steps for the next home ride on the same message, so a
//! commit in tables costs no more round trips than one in a graph.

use pleach_protocol::message::{Ending, Reply, UsedDatabase};
use pleach_schema::HomeId;
use tokio::time::Instant;

use super::Exchange;
use super::message::{Packed, Parcel};
use super::traffic::Logged;
use crate::disclosure::{Part, sentence};
use crate::engine::{RemoteStep, Task};
use crate::error::{Code, Error, Result};
use crate::ir::Backing;
use crate::txn::Timestamp;

/// The message for the next home on the route. It is packed while the session has its workspace,
/// and sent once this home has voted.
pub(crate) struct Handover {
    parcel: Parcel,
    packed: Packed,
    route: Vec<String>,
}

/// What has come of a [`Handover`].
pub(crate) enum Verdict {
    Committed(Timestamp),
    Aborted(Error),
    Unknown,
}

impl Exchange<'_> {
    /// The databases of other homes that the attempt has used, or will use with its waiting steps.
    pub(crate) fn databases_ahead(&self) -> Result<Vec<UsedDatabase>> {
        let host = &self.session.host;
        let mut ahead = Vec::new();
        self.session.with(|space| {
            for step in &space.outbox.steps {
                if host.module.backing(step.home) == Backing::WritableTables
                    && Some(step.home) != host.tables()
                {
                    let is_written = matches!(step.task, Task::Block { writes: true, .. });
                    ahead.push((host.home_name(step.home), is_written));
                }
            }
        })?;
        for (peer, is_written) in ahead {
            let route = vec![peer.to_owned()];
            self.session
                .note_databases(peer, &[UsedDatabase { route, is_written }]);
        }
        Ok(self.session.other_databases())
    }

    /// Sends the waiting steps for the homes on the route, unless all of them can ride on the
    /// handover to `next`.
    pub(crate) async fn clear_route(&mut self, route: &[String], next: Option<&str>) -> Result<()> {
        let host = &self.session.host;
        // The answer to such a step may refuse the call, and would come after the commit.
        let is_required = |step: &RemoteStep| {
            matches!(
                step.task,
                Task::Block {
                    required: Some(_),
                    ..
                }
            )
        };
        let must_go_now = |step: &RemoteStep| {
            let peer = host.home_name(step.home);
            route.iter().any(|home| home == peer) && (Some(peer) != next || is_required(step))
        };
        if self
            .session
            .with(|space| space.outbox.steps.iter().any(must_go_now))?
        {
            self.flush().await?;
        }
        Ok(())
    }

    pub(crate) fn pack_handover(&self, route: &[String], next: &str) -> Result<Handover> {
        let home = self.home_on_route(next)?;
        let steps = self.session.with(|space| space.outbox.take(|_| true))?;
        let sequence = self.session.next_sequence(home, self.directory)?;
        Ok(Handover {
            packed: self.link(home).pack(&steps, sequence, true)?,
            parcel: Parcel {
                home,
                steps,
                part_rows: None,
            },
            route: route.to_vec(),
        })
    }

    fn home_on_route(&self, name: &str) -> Result<HomeId> {
        match self.session.host.layout.catalog.home(name) {
            Some(home) if self.network.is_peer(name) => Ok(home),
            _ => Err(super::wire::malformed("a route leads to no peer")),
        }
    }

    pub(crate) async fn hand_over(&mut self, handover: Handover, vote: Timestamp) -> Verdict {
        let Handover {
            parcel,
            mut packed,
            route,
        } = handover;
        let link = self.link(parcel.home);
        let peer = link.peer;
        packed.ending = Some(Ending::Decide { route, vote });
        self.session
            .set_wait(Some(sentence!("{}", Part::application(peer))));
        self.traffic.stats.round_trips += 1;
        self.traffic.stats.messages += 2;

        let sent = Instant::now();
        let mut stream = match link.send(&parcel, packed).await {
            Ok(stream) => stream,
            Err(error) => return Verdict::Aborted(error),
        };
        let done = loop {
            match self.network.next_reply(peer, &mut stream).await {
                Ok(Reply::Done(done)) => break done,
                // Nothing waits for the results of these steps.
                Ok(Reply::Rows(_) | Reply::Databases(_)) => {}
                Ok(Reply::Failed { code, .. })
                    if matches!(
                        Code::parse(&code),
                        Some(Code::OutcomeUnknown | Code::Internal)
                    ) =>
                {
                    return Verdict::Unknown;
                }
                Ok(reply @ (Reply::Failed { .. } | Reply::Retry { .. } | Reply::MoreWork)) => {
                    return Verdict::Aborted(link.failure(reply));
                }
                Ok(_) | Err(_) => return Verdict::Unknown,
            }
        };

        let stats = &mut self.traffic.stats;
        stats.round_trips += u64::from(done.round_trips);
        stats.messages += u64::from(done.messages);
        stats.bytes = stats
            .bytes
            .saturating_add(stream.bytes() + done.bytes.min(u64::MAX / 2));
        if let Some(log) = &mut self.traffic.log {
            log.add(&Logged {
                peer,
                steps: &parcel.steps,
                prepares: true,
                sent,
                answered: Instant::now(),
                rows_received: 0,
                bytes: stream.bytes(),
            });
        }
        match done.vote {
            Some(at) if at >= vote && self.session.ledger.observe(at, peer).is_ok() => {
                Verdict::Committed(at)
            }
            Some(_) => Verdict::Unknown,
            None => Verdict::Aborted(has_voted_already(peer)),
        }
    }
}

/// Only a peer that knows nothing of routes asks a home on one for its vote.
fn has_voted_already(peer: &str) -> Error {
    let message = format!(
        "{peer} cannot commit last, since an application of an earlier release has called it too: \
         upgrade that one"
    );
    Error::new(Code::Interface, message)
}
