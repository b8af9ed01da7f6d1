//! Two applications on loopback sockets: `Home`, and `Peer`, which uses it.

use std::net::UdpSocket;

use pleach_node::{Application, Identity, Member, Outcome, Peer, Request, System, Value};
use pleach_protocol::Endpoint;

/// A specification with every value type, a peer that uses all of it, and the statement that makes
/// a small graph. In that graph, the attribute `id` tells all elements apart.
pub const HOME: &str = include_str!("../fixtures/blocks-1/home.pleach");
pub const PEER: &str = include_str!("../fixtures/blocks-1/peer.pleach");
pub const GRAPH: &str = include_str!("../fixtures/blocks-1/graph.txt");

/// An application that has not started yet.
pub struct Seat {
    pub name: &'static str,
    pub socket: UdpSocket,
    pub identity: Identity,
}

impl Seat {
    pub fn new(name: &'static str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        Self {
            name,
            socket,
            identity: Identity::from_seed([name.as_bytes()[0]; 32]),
        }
    }

    pub fn as_peer(&self) -> Peer {
        Peer::new(
            self.name,
            self.socket.local_addr().unwrap().to_string(),
            self.identity.public_key(),
        )
    }

    /// A bare endpoint in the place of the application, for a test that writes the messages itself.
    pub fn into_endpoint(self, peer: Peer) -> Endpoint {
        Endpoint::new(self.socket, &self.identity, vec![peer]).unwrap()
    }

    pub async fn start(self, system: &System, peer: Peer) -> Application {
        let specification = system
            .check(self.name)
            .unwrap_or_else(|error| panic!("{error}"));
        Application::builder(specification)
            .identity(self.identity)
            .socket(self.socket)
            .peer(peer)
            .start()
            .await
            .unwrap()
    }
}

pub fn system(home: &str, peer: &str) -> System {
    System::new()
        .member(Member::new("Home", "home", home))
        .member(Member::new("Peer", "peer", peer))
}

pub struct Pair {
    pub home: Application,
    pub peer: Application,
}

impl Pair {
    pub async fn start(home: &str, peer: &str) -> Self {
        let system = system(home, peer);
        let home = Seat::new("Home");
        let peer = Seat::new("Peer");
        let to_home = home.as_peer();
        let to_peer = peer.as_peer();
        let pair = Self {
            home: home.start(&system, to_peer).await,
            peer: peer.start(&system, to_home).await,
        };
        pair.peer.reach("Home").await.unwrap();
        pair
    }

    pub async fn with_every_type() -> Self {
        let pair = Self::start(HOME, PEER).await;
        pair.home.run(Request::statement(GRAPH)).await.unwrap();
        pair
    }
}

/// The texts of the blocks that a call has sent, if it was traced.
pub fn blocks_sent(outcome: &Outcome) -> Vec<String> {
    let mut blocks = Vec::new();
    for message in list_in(outcome.trace().unwrap(), "messages") {
        let work = list_in(message, "work").iter().map(Value::to_string);
        blocks.extend(work.filter(|text| text.ends_with('}')));
    }
    blocks
}

fn list_in<'a>(map: &'a Value, name: &str) -> &'a [Value] {
    let Value::Map(entries) = map else {
        panic!("{map} is no map")
    };
    match entries.iter().find(|(key, _)| key == name) {
        Some((_, Value::List(items))) => items,
        _ => panic!("{map} has no list `{name}`"),
    }
}
