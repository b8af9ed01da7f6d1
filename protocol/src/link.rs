//! The connections to one peer. Either side may dial, and both use whatever connection results.
//!
//! When both dial at once there are two connections, and each side may prefer another. So a
//! connection is never closed for being one too many, and a dial is never abandoned: the peer may
//! already be using it.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, timeout_at};

use crate::endpoint::Peer;
use crate::error::Error;
use crate::limits::SILENCE;
use crate::stream::Stream;
use crate::tls;

/// Once one address has answered, the others get this long. A silent one must not hide what the
/// first has said.
const STRAGGLERS: Duration = Duration::from_secs(1);

/// A request that has come in.
pub(crate) struct Arrival {
    /// The position of its sender among the peers.
    pub(crate) link: usize,
    pub(crate) stream: Stream,
}

pub(crate) struct Link {
    pub(crate) peer: Peer,
    position: usize,
    config: quinn::ClientConfig,
    arrivals: mpsc::Sender<Arrival>,
    /// Oldest first.
    connections: Mutex<Vec<quinn::Connection>>,
    /// Wakes its waiters in order, which a `watch` does not, so that a simulation repeats exactly.
    adopted: Notify,
    /// Held by the one task that dials.
    dialling: tokio::sync::Mutex<()>,
}

impl Link {
    pub(crate) fn new(
        peer: Peer,
        position: usize,
        config: quinn::ClientConfig,
        arrivals: mpsc::Sender<Arrival>,
    ) -> Self {
        Self {
            peer,
            position,
            config,
            arrivals,
            connections: Mutex::default(),
            adopted: Notify::new(),
            dialling: tokio::sync::Mutex::default(),
        }
    }

    /// The newest connection that is still open. An older one may lead to a process that has since
    /// gone.
    pub(crate) fn live(&self) -> Option<quinn::Connection> {
        self.open_connections().last().cloned()
    }

    fn open_connections(&self) -> MutexGuard<'_, Vec<quinn::Connection>> {
        let mut connections = self
            .connections
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        connections.retain(|connection| connection.close_reason().is_none());
        connections
    }

    /// Makes `connection` the one to use, and hands on the streams that the peer opens on it.
    pub(crate) fn adopt(&self, connection: quinn::Connection) {
        self.open_connections().push(connection.clone());
        self.adopted.notify_waiters();

        let arrivals = self.arrivals.clone();
        let link = self.position;
        tokio::spawn(async move {
            let version = tls::version(&connection);
            while let Ok((send, receive)) = connection.accept_bi().await {
                let stream = Stream::new(send, receive, version);
                if arrivals.send(Arrival { link, stream }).await.is_err() {
                    break;
                }
            }
        });
    }

    /// A connection, as soon as either side has made one.
    pub(crate) async fn connect(
        self: &Arc<Self>,
        quic: &quinn::Endpoint,
    ) -> Result<quinn::Connection, Error> {
        let mut dial = None;
        loop {
            let adopted = self.adopted.notified();
            if let Some(connection) = self.live() {
                return Ok(connection);
            }
            // In a task of its own, the dial goes on if this future is dropped.
            let dialling =
                dial.get_or_insert_with(|| tokio::spawn(self.clone().dial(quic.clone())));
            tokio::select! {
                biased;
                () = adopted => {}
                dialled = dialling => return dialled.map_err(Error::socket)?,
            }
        }
    }

    /// Tries all addresses at once. If none works, a refusal says more than any other failure.
    async fn dial(self: Arc<Self>, quic: quinn::Endpoint) -> Result<quinn::Connection, Error> {
        let mut deadline = Instant::now() + SILENCE;
        let silence = || Error::from(quinn::ConnectionError::TimedOut);
        let turn = timeout_at(deadline, self.dialling.lock())
            .await
            .map_err(|_| silence())?;
        if let Some(connection) = self.live() {
            return Ok(connection);
        }

        // A name that is slow to resolve must not hold up the others, so each has a future of its
        // own.
        let addresses = self.peer.addresses().iter();
        let mut lookups: FuturesUnordered<_> =
            addresses.map(|address| resolve(address, &quic)).collect();
        let mut handshakes = FuturesUnordered::new();
        let mut failure: Option<Error> = None;
        while !lookups.is_empty() || !handshakes.is_empty() {
            let outcome = tokio::select! {
                biased;
                Some(outcome) = handshakes.next() => outcome,
                Some(found) = lookups.next() => match found {
                    Ok(addresses) => {
                        for address in addresses {
                            handshakes.push(handshake(quic.clone(), self.config.clone(), address));
                        }
                        continue;
                    }
                    Err(error) => Err(error),
                },
                () = tokio::time::sleep_until(deadline) => {
                    return Err(failure.filter(Error::is_refusal).unwrap_or_else(silence));
                }
            };
            match outcome {
                Ok(connection) => {
                    self.adopt(connection.clone());
                    drop(turn);
                    tokio::spawn(self.clone().adopt_stragglers(handshakes));
                    return Ok(connection);
                }
                Err(error) if error.is_refusal() => {
                    deadline = deadline.min(Instant::now() + STRAGGLERS);
                    failure = Some(error);
                }
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        Err(failure.unwrap_or_else(silence))
    }

    /// Two addresses may lead to the same process, which then has both connections.
    async fn adopt_stragglers(
        self: Arc<Self>,
        mut handshakes: FuturesUnordered<impl Future<Output = Result<quinn::Connection, Error>>>,
    ) {
        let deadline = Instant::now() + STRAGGLERS;
        while let Ok(Some(outcome)) = timeout_at(deadline, handshakes.next()).await {
            if let Ok(connection) = outcome {
                self.adopt(connection);
            }
        }
    }
}

/// All addresses of `host:port` that our socket can send to.
async fn resolve(address: &str, quic: &quinn::Endpoint) -> Result<Vec<SocketAddr>, Error> {
    let own = quic.local_addr().map_err(Error::socket)?;
    let found = tokio::net::lookup_host(address)
        .await
        .map_err(|error| Error::Unreachable(error.to_string()))?;
    let usable: Vec<SocketAddr> = found
        .filter(|address| own.is_ipv6() || address.is_ipv4())
        .collect();
    if usable.is_empty() {
        return Err(Error::socket(
            "it has no IPv4 address, and we listen on IPv4",
        ));
    }
    Ok(usable)
}

/// A client's handshake ends before the server has checked its key. So a key that is refused shows
/// only on the first stream.
async fn handshake(
    quic: quinn::Endpoint,
    config: quinn::ClientConfig,
    address: SocketAddr,
) -> Result<quinn::Connection, Error> {
    let connecting = quic.connect_with(config, address, "pleach");
    Ok(connecting.map_err(Error::socket)?.await?)
}
