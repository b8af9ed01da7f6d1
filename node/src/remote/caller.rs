//! A peer whose request is being served: what it sends, and where the answer goes.
//!
//! A request is read within limits of time, size and memory, so a peer cannot tie up this home.

use std::time::Duration;

use pleach_protocol::message::{self, Reply};
use pleach_protocol::{Message, Stream, encode};
use pleach_schema::HomeId;
use tokio::time::timeout;

use super::framing::{self, Joiner};
use super::wire::malformed;
use crate::error::{Code, Error, Result, refuse, refuse_publicly};
use crate::host::Host;
use crate::ir::View;
use crate::limits;
use crate::memory::Reservation;

/// How long a peer may take to send the next frame of a request.
const READING: Duration = Duration::from_secs(30);

pub(crate) struct Caller<'a> {
    pub(super) host: &'a Host,
    pub(crate) home: HomeId,
    pub(crate) name: &'a str,
    /// What is exported to it.
    pub(crate) view: &'a View,
    pub(crate) stream: &'a mut Stream,
}

/// The parameter rows of a request.
pub(crate) struct Parameters {
    pub(crate) by_step: Vec<Vec<message::Rows>>,
    _reservation: Reservation,
}

impl<'a> Caller<'a> {
    /// Nothing for an application that is no member of the system.
    pub(crate) fn new(host: &'a Host, name: &'a str, stream: &'a mut Stream) -> Option<Self> {
        let home = host.layout.catalog.home(name)?;
        let view = host.module.peer_views.get(name)?;
        Some(Self {
            host,
            home,
            name,
            view,
            stream,
        })
    }

    /// The version of the wire format that it speaks.
    pub(crate) fn version(&self) -> u16 {
        self.stream.version()
    }

    /// The next frame of the request, or nothing at its end.
    pub(crate) async fn receive<M: Message>(&mut self) -> Result<Option<M>> {
        let received = timeout(READING, self.stream.receive()).await;
        if self.stream.bytes() > limits::REQUEST_BYTES {
            refuse_publicly!(
                Limit,
                "a request may have at most {} MiB",
                limits::REQUEST_BYTES >> 20
            );
        }
        let Ok(received) = received else {
            refuse!(Protocol, "the request did not arrive in time")
        };
        received.map_err(|error| {
            // It is about the peer's own bytes, so the peer may read it.
            let error = Error::new(Code::Protocol, error.to_string());
            error.of_operands().showing_operands_to(self.name)
        })
    }

    /// Reads the rest of a request of this many steps.
    pub(crate) async fn receive_parameters(&mut self, steps: usize) -> Result<Parameters> {
        let limits = &self.host.limits;
        let mut by_step = vec![Vec::new(); steps];
        let mut bytes = 0;
        let mut reservation = Reservation::of(limits.budget.clone());
        let mut joiner = Joiner::default();
        while let Some(frame) = self.receive::<message::Rows>().await? {
            bytes += framing::memory_of(&frame);
            if bytes > limits.call_bytes {
                refuse!(Limit, "the request has too many values");
            }
            // The values that are made of the cells take about as much again.
            reservation.resize(2 * bytes)?;
            let Some(frames) = by_step.get_mut(frame.step as usize) else {
                return Err(malformed("it has rows for no step"));
            };
            frames.extend(joiner.add(frame));
        }
        if !joiner.is_idle() {
            return Err(malformed("a row has no end"));
        }
        Ok(Parameters {
            by_step,
            _reservation: reservation,
        })
    }

    pub(crate) async fn reply(&mut self, reply: &Reply) -> Result<()> {
        let mut frame = Vec::new();
        if let Err(error) = encode(reply, &mut frame) {
            refuse!(Limit, "an answer cannot be sent: {error}");
        }
        self.send(&frame).await
    }

    pub(crate) async fn reply_rows(&mut self, frames: Vec<message::Rows>) -> Result<()> {
        for rows in frames {
            let mut bytes = Vec::new();
            framing::encode_results(rows, self.name, self.version(), &mut bytes)?;
            self.send(&bytes).await?;
        }
        Ok(())
    }

    async fn send(&mut self, frames: &[u8]) -> Result<()> {
        let sent = self.stream.send(frames).await;
        sent.map_err(|_| Error::conflict("its caller has gone"))
    }
}
