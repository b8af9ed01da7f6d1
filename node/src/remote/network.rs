//! The connections to peers.
//!
//! Each request has a stream of its own, which the asker closes once it has sent all. An
//! application without peers has no endpoint, and to it every peer is out of reach.

use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::{Reply, Request};
use pleach_protocol::{Endpoint, Error as LinkError, Stream, encode};

use crate::disclosure::{Part, sentence};
use crate::error::{Code, Error, Result};
use crate::host::Host;

pub(crate) struct Network {
    host: Arc<Host>,
    endpoint: Option<Endpoint>,
}

impl Network {
    pub(crate) fn new(host: Arc<Host>, endpoint: Option<Endpoint>) -> Arc<Self> {
        Arc::new(Self { host, endpoint })
    }

    /// The next request of any peer. Nothing once the endpoint is closed.
    pub(crate) async fn accept(&self) -> Option<(String, Stream)> {
        let (peer, stream) = self.endpoint.as_ref()?.accept().await?;
        Some((peer.to_owned(), stream))
    }

    pub(crate) async fn close(&self) {
        if let Some(endpoint) = &self.endpoint {
            endpoint.close().await;
        }
    }

    /// Where a peer is looked for.
    pub(crate) fn addresses(&self, peer: &str) -> Option<&[String]> {
        Some(self.endpoint.as_ref()?.peer(peer)?.addresses())
    }

    /// Nothing without a connection.
    /// Whether the configuration says where that application is.
    pub(crate) fn is_peer(&self, name: &str) -> bool {
        self.addresses(name).is_some()
    }

    pub(crate) fn round_trip_time(&self, peer: &str) -> Option<Duration> {
        self.endpoint.as_ref()?.round_trip_time(peer)
    }

    pub(crate) fn is_connected(&self, peer: &str) -> bool {
        self.round_trip_time(peer).is_some()
    }

    /// The version of the wire format that is spoken with a peer. Nothing without a connection.
    pub(crate) fn version(&self, peer: &str) -> Option<u16> {
        self.endpoint.as_ref()?.version(peer)
    }

    /// Whether a peer takes care in its sweeps or, as a source, can say where that is needed.
    pub(crate) fn knows_sweepable(&self, peer: &str) -> bool {
        self.version(peer).is_some_and(|version| version >= 2)
    }

    /// Sends a request of one frame, and returns the first frame of the answer with its stream.
    pub(crate) async fn ask(&self, peer: &str, request: &Request) -> Result<(Reply, Stream)> {
        let mut frame = Vec::new();
        encode(request, &mut frame).map_err(|error| self.link_error(peer, &error))?;
        let mut stream = self.open(peer).await?;
        post(&mut stream, &frame).await;
        let reply = self.next_reply(peer, &mut stream).await?;
        Ok((reply, stream))
    }

    pub(super) async fn open(&self, peer: &str) -> Result<Stream> {
        let opened = match &self.endpoint {
            Some(endpoint) => endpoint.open(peer).await,
            None => Err(LinkError::Socket("it is not among our peers".into())),
        };
        opened.map_err(|error| self.link_error(peer, &error))
    }

    /// The next frame of an answer, or nothing at its end.
    pub(crate) async fn receive(&self, peer: &str, stream: &mut Stream) -> Result<Option<Reply>> {
        stream
            .receive()
            .await
            .map_err(|error| self.link_error(peer, &error))
    }

    /// The same, where a frame must come.
    pub(super) async fn next_reply(&self, peer: &str, stream: &mut Stream) -> Result<Reply> {
        let unanswered =
            || self.link_error(peer, &LinkError::Unreachable("it gave no answer".into()));
        self.receive(peer, stream).await?.ok_or_else(unanswered)
    }

    pub(super) fn link_error(&self, peer: &str, error: &LinkError) -> Error {
        let (code, verb) = match error {
            LinkError::Unreachable(_) => (Code::Unreachable, "reach"),
            LinkError::Oversized(_) => (Code::Limit, "exchange this with"),
            LinkError::Truncated | LinkError::Malformed(_) => (Code::Protocol, "understand"),
            _ => (Code::Untrusted, "talk to"),
        };
        let place = match self.addresses(peer) {
            Some(addresses) => format!(" at {}", addresses.join(" or ")),
            None => String::new(),
        };
        let message = format!("{} cannot {verb} {peer}{place}: {error}", self.host.name());
        // A third application is told no address.
        let for_peers = sentence!(
            "{} cannot {} {}",
            self.host.own_name(),
            verb,
            Part::application(peer)
        );
        Error::new(code, message).telling_peers(for_peers)
    }
}

/// Sends a whole request.
pub(super) async fn post(stream: &mut Stream, frames: &[u8]) {
    // A peer that refuses a request stops reading it, and its answer says why.
    let _ = stream.send(frames).await;
    stream.finish();
}
