//! What a user has said about how an application is to run.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::{Identity, Peer};

use crate::datum::{Implementation, Native};
use crate::error::{Result, refuse};
use crate::host::{CallLimits, Environment, Functions, Host};
use crate::ir::Module;
use crate::limits;
use crate::memory::Budget;
use crate::model::Assumptions;
use crate::storage::lease::Lease;
use crate::txn::Storage;

/// Storage that other processes can reach too.
pub(crate) struct SharedStorage {
    pub(crate) storage: Box<dyn Storage>,
    /// Without it, the data may only be looked at.
    pub(crate) lease: Option<Arc<Lease>>,
}

/// Each is described by the method of [`Builder`](crate::Builder) that sets it.
pub(crate) struct Settings {
    pub(crate) module: Arc<Module>,
    pub(crate) functions: BTreeMap<String, Implementation>,
    pub(crate) environment: Option<Arc<dyn Environment>>,

    pub(crate) identity: Option<Identity>,
    pub(crate) socket: Option<UdpSocket>,
    pub(crate) peers: Vec<Peer>,
    pub(crate) costs: Assumptions,

    pub(crate) folder: Option<PathBuf>,
    pub(crate) shared_storage: Option<SharedStorage>,
    #[cfg(feature = "postgres")]
    pub(crate) source: Option<crate::postgres::SourceSettings>,
    pub(crate) backup: Option<Box<dyn Read + Send>>,
    pub(crate) drops: Vec<String>,
    /// Why it must not start empty, if so.
    pub(crate) expects_data: Option<String>,

    pub(crate) call_bytes: usize,
    pub(crate) memory_bytes: Option<usize>,
    pub(crate) longest_timeout: Duration,
}

impl Settings {
    pub(crate) fn new(module: Arc<Module>) -> Self {
        Self {
            module,
            functions: BTreeMap::new(),
            environment: None,
            identity: None,
            socket: None,
            peers: Vec::new(),
            costs: Assumptions::default(),
            folder: None,
            shared_storage: None,
            #[cfg(feature = "postgres")]
            source: None,
            backup: None,
            drops: Vec::new(),
            expects_data: None,
            call_bytes: limits::CALL_BYTES,
            memory_bytes: None,
            longest_timeout: limits::LONGEST_TIMEOUT,
        }
    }

    #[cfg(feature = "planted-bugs")]
    pub(super) fn simulated_database(&self) -> Option<Arc<crate::simulation::SimulatedDatabase>> {
        self.environment.as_ref()?.database()?.downcast().ok()
    }

    pub(super) fn has_source(&self) -> bool {
        #[cfg(feature = "planted-bugs")]
        if self.simulated_database().is_some() {
            return true;
        }
        #[cfg(feature = "postgres")]
        return self.source.is_some();
        #[cfg(not(feature = "postgres"))]
        return false;
    }

    pub(super) fn host(&self, run: u64) -> Result<Arc<Host>> {
        let budget = match self.memory_bytes {
            bytes if self.environment.is_some() => Budget::simulated(bytes.unwrap_or(usize::MAX)),
            Some(bytes) => Budget::new(bytes),
            None => Budget::of_process(),
        };
        let limits = CallLimits {
            call_bytes: self.call_bytes,
            budget,
            longest_timeout: self.longest_timeout,
        };
        let functions = self.functions_by_number()?;
        Ok(Host::new(
            self.module.clone(),
            functions,
            limits,
            self.environment.clone(),
            run,
        ))
    }

    fn functions_by_number(&self) -> Result<Functions> {
        let declared = &self.module.view.functions;
        for name in self.functions.keys() {
            if !declared.contains_key(name) {
                refuse!(
                    Configuration,
                    "{} declares no `function {name}(…)`",
                    self.module.name()
                );
            }
        }
        if declared.is_empty() {
            return Ok(None);
        }
        let mut bodies = vec![None; declared.len()];
        for (name, native) in declared {
            if let Native::Function(function) = &**native {
                bodies[function.number] = self.functions.get(name).cloned();
            }
        }
        Ok(Some(bodies.into()))
    }
}
