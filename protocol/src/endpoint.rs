//! An application's QUIC endpoint: one socket, and a link to each of its peers.
//!
//! A peer is known only by the key that it proves to hold, and never by its address.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use quinn_proto::HashedConnectionIdGenerator;
use tokio::sync::{Mutex, mpsc};

use crate::error::Error;
use crate::identity::{Identity, PublicKey};
use crate::limits::{SILENCE, STREAMS_PER_PEER};
use crate::link::{Arrival, Link};
use crate::socket::{Adapter, Socket};
use crate::stream::Stream;
use crate::tls;

const KEEP_ALIVE: Duration = Duration::from_secs(1);
const INITIAL_RTT: Duration = Duration::from_millis(30);
/// A block with its rows should leave in one flight, where the default of 12 kB would take several
/// round trips.
const INITIAL_WINDOW_BYTES: u64 = 1 << 20;
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// Answers that wait for slow clients must leave room for other calls.
const CONNECTION_WINDOW_BYTES: u32 = 1 << 30;
const WAITING_STREAMS: usize = 256;
const CLOSE_PATIENCE: Duration = Duration::from_millis(200);

/// Another application: its name, where it listens, and the key that it must prove to hold.
#[derive(Clone, Debug)]
pub struct Peer {
    name: String,
    addresses: Vec<String>,
    keys: Vec<PublicKey>,
    newest_version: u16,
}

impl Peer {
    /// A peer at `address`, which is `host:port`.
    pub fn new(name: impl Into<String>, address: impl Into<String>, key: PublicKey) -> Self {
        Self {
            name: name.into(),
            addresses: vec![address.into()],
            keys: vec![key],
            newest_version: tls::NEWEST_VERSION,
        }
    }

    /// Adds an address, such as that of a standby. All are tried at once.
    pub fn or_address(mut self, address: impl Into<String>) -> Self {
        self.addresses.push(address.into());
        self
    }

    /// Adds a key that it may hold instead, for the time in which it replaces its key.
    pub fn or_key(mut self, key: PublicKey) -> Self {
        self.keys.push(key);
        self
    }

    /// Makes the whole endpoint speak no later version of the wire format, as an older release
    /// would.
    #[doc(hidden)]
    pub fn with_wire_version(mut self, version: u16) -> Self {
        self.newest_version = version;
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where it listens.
    pub fn addresses(&self) -> &[String] {
        &self.addresses
    }
}

/// Opens streams to peers and accepts theirs. It must be made and used inside a Tokio runtime.
pub struct Endpoint {
    quic: quinn::Endpoint,
    links: Vec<Arc<Link>>,
    arrivals: Mutex<mpsc::Receiver<Arrival>>,
}

impl Endpoint {
    /// An endpoint on a socket of the operating system.
    pub fn new(socket: UdpSocket, identity: &Identity, peers: Vec<Peer>) -> Result<Self, Error> {
        let socket = quinn::Runtime::wrap_udp_socket(&quinn::TokioRuntime, socket);
        let socket = socket.map_err(Error::socket)?;
        Self::start(socket, None, identity, peers).map_err(Error::socket)
    }

    /// An endpoint on a simulated socket. Its choices follow from `seed`.
    pub fn simulated(
        socket: Arc<dyn Socket>,
        seed: u64,
        identity: &Identity,
        peers: Vec<Peer>,
    ) -> Result<Self, Error> {
        let seed = identity.derive(&seed.to_string());
        Self::start(Arc::new(Adapter(socket)), Some(seed), identity, peers).map_err(Error::socket)
    }

    fn start(
        socket: Arc<dyn quinn::AsyncUdpSocket>,
        seed: Option<[u8; 32]>,
        identity: &Identity,
        peers: Vec<Peer>,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let transport = Arc::new(transport_config()?);
        let versions = peers.iter().map(|peer| peer.newest_version);
        let newest = versions.min().unwrap_or(tls::NEWEST_VERSION);

        let all_keys = peers.iter().flat_map(|peer| peer.keys.clone()).collect();
        let server_tls = tls::server(identity, all_keys, newest)?;
        let mut server = quinn::ServerConfig::with_crypto(Arc::new(server_tls));
        server.transport_config(transport.clone());

        let (sender, receiver) = mpsc::channel(WAITING_STREAMS);
        let mut links = Vec::new();
        for (position, peer) in peers.into_iter().enumerate() {
            let client_tls = tls::client(identity, peer.keys.clone(), newest)?;
            let mut client = quinn::ClientConfig::new(Arc::new(client_tls));
            client.transport_config(transport.clone());
            links.push(Arc::new(Link::new(peer, position, client, sender.clone())));
        }

        let config = endpoint_config(identity, seed);
        let runtime = Arc::new(quinn::TokioRuntime);
        let quic =
            quinn::Endpoint::new_with_abstract_socket(config, Some(server), socket, runtime)?;
        tokio::spawn(listen(quic.clone(), links.clone().into()));
        Ok(Self {
            quic,
            links,
            arrivals: Mutex::new(receiver),
        })
    }

    /// The address of its socket.
    pub fn address(&self) -> Result<SocketAddr, Error> {
        self.quic.local_addr().map_err(Error::socket)
    }

    /// The peer with that name.
    pub fn peer(&self, name: &str) -> Option<&Peer> {
        self.link(name).map(|link| &link.peer)
    }

    /// The measured round-trip time to a peer, if there is a connection.
    pub fn round_trip_time(&self, peer: &str) -> Option<Duration> {
        self.link(peer)?.live().map(|connection| connection.rtt())
    }

    /// The version of the wire format that is spoken with a peer, if there is a connection.
    pub fn version(&self, peer: &str) -> Option<u16> {
        self.link(peer)?
            .live()
            .map(|connection| tls::version(&connection))
    }

    /// The next request, with the name of the peer whose key it came under.
    pub async fn accept(&self) -> Option<(&str, Stream)> {
        let arrival = self.arrivals.lock().await.recv().await?;
        Some((&self.links[arrival.link].peer.name, arrival.stream))
    }

    /// Opens a stream for one request, connecting first if need be.
    pub async fn open(&self, peer: &str) -> Result<Stream, Error> {
        let Some(link) = self.link(peer) else {
            return Err(Error::socket("it is not among our peers"));
        };
        let connection = link.connect(&self.quic).await?;
        let (send, receive) = connection.open_bi().await?;
        Ok(Stream::new(send, receive, tls::version(&connection)))
    }

    /// Tells all peers that this application stops.
    pub async fn close(&self) {
        self.quic.close(0u32.into(), b"");
        let _ = tokio::time::timeout(CLOSE_PATIENCE, self.quic.wait_idle()).await;
    }

    fn link(&self, name: &str) -> Option<&Arc<Link>> {
        self.links.iter().find(|link| link.peer.name == name)
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        self.quic.close(0u32.into(), b"");
    }
}

/// Gives each connection that a peer makes to the link of that peer.
async fn listen(quic: quinn::Endpoint, links: Arc<[Arc<Link>]>) {
    while let Some(incoming) = quic.accept().await {
        let links = links.clone();
        tokio::spawn(async move {
            let Ok(connection) = incoming.await else {
                return;
            };
            let Some(key) = tls::peer_key(&connection) else {
                return;
            };
            if let Some(link) = links.iter().find(|link| link.peer.keys.contains(&key)) {
                link.adopt(connection);
            }
        });
    }
}

/// Its two keys come from the identity, and so are the same after a restart. Only then can a
/// restarted application tell its peers at once that their connections are gone. With either one
/// new, they would wait until those time out.
fn endpoint_config(identity: &Identity, seed: Option<[u8; 32]>) -> quinn::EndpointConfig {
    let reset_key = hmac::Key::new(hmac::HMAC_SHA256, &identity.derive("stateless reset"));
    let id_secret = identity.derive("connection ids");
    let id_key = u64::from_be_bytes(*id_secret.last_chunk().expect("a secret has 32 bytes"));

    let mut config = quinn::EndpointConfig::new(Arc::new(reset_key));
    config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    config.rng_seed(seed);
    config
}

/// quinn's defaults suit the open internet: few streams, small windows and a cautious start.
fn transport_config() -> Result<quinn::TransportConfig, quinn::VarIntBoundsExceeded> {
    let mut congestion = quinn::congestion::CubicConfig::default();
    congestion.initial_window(INITIAL_WINDOW_BYTES);
    let mut transport = quinn::TransportConfig::default();
    transport
        .max_concurrent_bidi_streams(STREAMS_PER_PEER.into())
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window(STREAM_WINDOW_BYTES.into())
        .receive_window(CONNECTION_WINDOW_BYTES.into())
        .send_window(CONNECTION_WINDOW_BYTES.into())
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_idle_timeout(Some(SILENCE.try_into()?))
        .initial_rtt(INITIAL_RTT)
        .congestion_controller_factory(Arc::new(congestion));
    Ok(transport)
}
