//! How an application is to run.

use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::Arc;

use pleach_protocol::{Identity, Peer};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::application::boxed;
use super::{Application, Specification};
use crate::datum::Native;
use crate::error::Error;
use crate::host::Environment;
use crate::limits;
use crate::model::convert;
use crate::runtime::{self, Runtime, Settings};

/// The settings of an [`Application`] that has not started yet. By default it has no peers and
/// keeps nothing.
pub struct Builder(Settings);

impl Builder {
    pub(super) fn new(specification: Specification) -> Self {
        Self(Settings::new(specification.0))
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

    /// Fixes what sending one row to a peer or back costs, in local to-one steps. The default is
    /// 10.
    pub fn row_cost(mut self, peer: &str, cost: f64) -> Self {
        self.0.costs.row_costs.insert(peer.to_owned(), cost);
        self
    }

    /// Keeps the data in this folder, which is made if need be.
    pub fn data(mut self, folder: impl Into<PathBuf>) -> Self {
        self.0.folder = Some(folder.into());
        self
    }

    /// Keeps the data in PostgreSQL, in place of a folder.
    #[cfg(feature = "postgres")]
    pub fn postgres(mut self, data: crate::Postgres) -> Self {
        let lease = data.lease();
        self.0.shared_storage = Some(runtime::SharedStorage {
            storage: Box::new(data),
            lease,
        });
        self
    }

    /// Gives a [read-only](crate::Member::read_only) application its tables.
    #[doc(hidden)]
    #[cfg(feature = "postgres")]
    pub fn source(
        mut self,
        url: &str,
        tables: std::collections::BTreeMap<String, crate::TableMapping>,
    ) -> Self {
        self.0.source = Some(crate::postgres::SourceSettings {
            url: url.to_owned(),
            mappings: tables,
        });
        self
    }

    /// The memory that one call may take here. The default is 4 GiB.
    pub fn call_memory(mut self, bytes: usize) -> Self {
        self.0.call_bytes = bytes;
        self
    }

    /// The memory that all its calls and the versions that it keeps for readers may take together.
    /// A call that finds no room fails with `overloaded`. By default, all applications of a process
    /// share half of what that may have.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.0.memory_bytes = Some(bytes);
        self
    }

    /// The longest that a call may run here, 24 hours at most. A request that asks for longer is
    /// refused.
    pub fn max_timeout(mut self, longest: std::time::Duration) -> Self {
        self.0.longest_timeout = longest.min(limits::LONGEST_TIMEOUT);
        self
    }

    /// Gives a `function` of the specification its body. `A` is a tuple, a struct with a field for
    /// each parameter or, if there is one parameter, its value.
    ///
    /// It runs inside transactions, which may be retried, so it should be quick and depend on its
    /// arguments alone. An error or a panic fails the call.
    pub fn function<A: DeserializeOwned, R: Serialize>(
        mut self,
        name: &str,
        body: impl Fn(A) -> Result<R, String> + Send + Sync + 'static,
    ) -> Self {
        // A name that is not declared is reported at the start.
        let mut parameters = Vec::new();
        if let Some(declared) = self.0.module.view.functions.get(name)
            && let Native::Function(function) = &**declared
        {
            parameters.extend(function.parameters.iter().map(|it| it.name.clone()));
        }
        let implementation = move |values: &[crate::Value]| {
            let arguments = convert::from_row(parameters.iter().map(|name| &**name), values)?;
            convert::to_value(&body(arguments)?)
        };
        self.0
            .functions
            .insert(name.to_owned(), Arc::new(implementation));
        self
    }

    /// Consents to losing what a changed specification has no place for: the elements of a type, or
    /// the values of `Type.attribute`. Whatever still fits is kept.
    pub fn allow_drop(mut self, name: impl Into<String>) -> Self {
        self.0.drops.push(name.into());
        self
    }

    /// Makes it refuse to start without data, with this advice.
    #[doc(hidden)]
    pub fn expect_data(mut self, advice: String) -> Self {
        self.0.expects_data = Some(advice);
        self
    }

    /// Starts from a [backup](Application::backup), which replaces the data once all of it has been
    /// read.
    pub fn restore(mut self, backup: impl std::io::Read + Send + 'static) -> Self {
        self.0.backup = Some(Box::new(backup));
        self
    }

    /// Runs it in a simulation: its socket, files, clock and randomness come from there, and it
    /// starts no thread.
    #[doc(hidden)]
    pub fn environment(mut self, environment: Arc<dyn Environment>) -> Self {
        self.0.environment = Some(environment);
        self
    }

    /// Loads the data of [`Postgres::held_by_another`](crate::Postgres::held_by_another) and drops
    /// it again, to learn whether it fits the specification. It blocks meanwhile.
    #[doc(hidden)]
    pub fn try_data(self) -> Result<(), Error> {
        runtime::try_data(self.0)
    }

    /// Recovers the data and starts to serve. Peers need not be up yet.
    pub fn start(self) -> impl Future<Output = Result<Application, Error>> + Send {
        boxed(async { Runtime::start(self.0).await.map(Application::new) })
    }
}
