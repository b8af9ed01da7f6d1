//! How an application is to run.

use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::Arc;

use pleach_protocol::{Identity, Peer};

use super::application::Boxed;
use super::{Application, Specification};
use crate::error::Error;
use crate::limits;
use crate::peers::{Environment, Node, Settings};

/// The settings of an [`Application`] that has not started yet. By default it has no peers and keeps nothing.
pub struct Builder(Settings);

impl Builder {
    pub(super) fn new(specification: Specification) -> Self {
        Self(Settings {
            module: specification.0,
            identity: None,
            socket: None,
            peers: Vec::new(),
            costs: Default::default(),
            data: None,
            environment: None,
            call_bytes: limits::CALL_BYTES,
        })
    }

    /// The key pair with which it proves itself to its peers.
    pub fn identity(mut self, identity: Identity) -> Self {
        self.0.identity = Some(identity);
        self
    }

    /// The socket on which it talks to its peers.
    pub fn socket(mut self, socket: UdpSocket) -> Self {
        self.0.socket = Some(socket);
        self
    }

    /// Adds a peer, which must be a member of its system. Nobody else can connect.
    pub fn peer(mut self, peer: Peer) -> Self {
        self.0.peers.push(peer);
        self
    }

    /// Fixes the remote offset of a peer, in local to-one steps, which is otherwise measured.
    pub fn offset(mut self, peer: &str, offset: f64) -> Self {
        self.0.costs.offsets.insert(peer.to_owned(), offset);
        self
    }

    /// Fixes what sending one row to a peer or back costs, in local to-one steps. The default is 10.
    pub fn row_cost(mut self, peer: &str, cost: f64) -> Self {
        self.0.costs.row_costs.insert(peer.to_owned(), cost);
        self
    }

    /// Keeps the data in this folder, which is made if need be.
    pub fn data(mut self, folder: impl Into<PathBuf>) -> Self {
        self.0.data = Some(folder.into());
        self
    }

    /// The memory that one call may take here. The default is 4 GiB.
    pub fn call_memory(mut self, bytes: usize) -> Self {
        self.0.call_bytes = bytes;
        self
    }

    /// Runs it in a simulation: its socket, files, clock and randomness come from there, and it starts no thread.
    pub fn environment(mut self, environment: Arc<dyn Environment>) -> Self {
        self.0.environment = Some(environment);
        self
    }

    /// Recovers the data and starts to serve. Peers need not be up yet.
    pub fn start(self) -> impl Future<Output = Result<Application, Error>> + Send {
        Box::pin(async { Node::start(self.0).await.map(Application::new) }) as Boxed<_>
    }
}
