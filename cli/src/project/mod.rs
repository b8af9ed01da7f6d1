//! A configuration with its specifications, from which applications are started.
//!
//! [`config`] is what the user has written, and [`state`] is what pleach keeps beside it. This
//! module turns both into the builder of an application.

pub mod addresses;
pub mod config;
pub mod database;
pub mod state;

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pleach_node::{
    Application, Builder, Member, Peer, Postgres, Specification, System, describe_database,
};

use crate::failure::{Failure, Result};
use crate::text_file;
use addresses::reachable;
use config::{Config, Storage};
use state::{IN_MEMORY, IN_POSTGRES, State};

const MEBIBYTE: usize = 1 << 20;

/// The addresses of the applications that do not listen where they are configured to.
pub type MovedPeers = BTreeMap<String, String>;

/// What has been acquired for an application before it starts.
pub struct Resources {
    /// Its socket for peers.
    pub socket: Option<UdpSocket>,
    /// Its data in PostgreSQL. If that is not claimed yet, it is at the start.
    pub claimed: Option<Postgres>,
}

pub struct Project {
    pub config: Config,
    system: System,
}

impl Project {
    /// Reads the specification or the interface of each application.
    pub fn new(config: Config) -> Result<Self> {
        let mut system = System::new();
        for (name, app) in &config.app {
            let file = app.spec.as_ref().or(app.interface.as_ref());
            let path = file.map(|file| config.resolve(file));
            system = system.member(member(&config, name, path.as_deref())?);
        }
        Ok(Self { config, system })
    }

    pub fn check(&self, name: &str) -> Result<Specification> {
        Ok(self.system.check(name)?)
    }

    /// Like [`check`](Self::check), for an application that must be able to run here.
    pub fn check_local(&self, name: &str) -> Result<Specification> {
        self.config.local_app(name)?;
        self.check(name)
    }

    /// The application as another file describes it.
    pub fn check_as(&self, name: &str, file: &Path) -> Result<Specification> {
        let member = member(&self.config, name, Some(file))?;
        Ok(self.system.clone().member(member).check(name)?)
    }

    /// The socket on which the application listens for its peers, if it has any.
    pub fn bind(&self, name: &str) -> Result<Option<UdpSocket>> {
        let app = self.config.local_app(name)?;
        if !self.config.has_several_apps() {
            return Ok(None);
        }
        let Some(listen) = app.listen() else {
            return Err(Failure::configuration(format!(
                "[app.{name}] needs `listen`, an address at which its peers reach it"
            )));
        };
        match UdpSocket::bind(listen) {
            Ok(socket) => Ok(Some(socket)),
            Err(error) => Err(Failure::io(
                format!("{name} cannot listen on {listen}"),
                &error,
            )),
        }
    }

    /// The folder of the application's data, unless that is in memory or in PostgreSQL.
    pub fn folder(&self, name: &str) -> Option<PathBuf> {
        match self.config.app.get(name)?.storage() {
            Storage::Default => Some(State::of(&self.config, name).folder),
            Storage::Folder(folder) => Some(self.config.resolve(folder)),
            Storage::Memory | Storage::Database(_) => None,
        }
    }

    /// The URL of the application's data, if that is in PostgreSQL.
    pub fn database(&self, name: &str) -> Result<Option<String>> {
        match self.config.local_app(name)?.storage() {
            Storage::Database(address) => Ok(Some(database::url(address)?)),
            _ => Ok(None),
        }
    }

    /// Where its data is, in words and without any secret.
    fn place(&self, name: &str) -> Result<String> {
        Ok(match self.config.local_app(name)?.storage() {
            Storage::Default => format!(".pleach/{name}"),
            Storage::Folder(folder) => folder.to_owned(),
            Storage::Memory => IN_MEMORY.to_owned(),
            Storage::Database(address) => {
                let description = describe_database(&database::url(address)?)?;
                format!("{IN_POSTGRES} at {description}")
            }
        })
    }

    pub async fn start(
        &self,
        specification: Specification,
        resources: Resources,
        moved: &MovedPeers,
    ) -> Result<Application> {
        let state = State::of(&self.config, specification.name());
        state.clean_place();
        let place = self.place(specification.name())?;
        let builder = self.with_peers(specification, resources, moved).await?;
        let application = builder.start().await?;
        state.remember_place(&place);
        Ok(application)
    }

    /// The application with the user's consent to `--drop`, and nothing else.
    pub fn without_data(&self, specification: Specification) -> Builder {
        let mut builder = Application::builder(specification);
        for name in &self.config.drops {
            builder = builder.allow_drop(name);
        }
        builder
    }

    /// The application with its data and its limits, and without peers.
    pub async fn with_data(
        &self,
        specification: Specification,
        mut claimed: Option<Postgres>,
    ) -> Result<Builder> {
        let name = specification.name().to_owned();
        if let Some(url) = self.database(&name)?
            && claimed.is_none()
        {
            claimed = Some(Postgres::claim(&url, &name).await?);
        }

        let app = self.config.local_app(&name)?;
        let mut builder = self.without_data(specification);
        if let Some(folder) = self.folder(&name) {
            builder = builder.data(folder);
        }
        if let Some(postgres) = claimed {
            builder = builder.postgres(postgres);
        }
        if let Some(source) = &app.source {
            builder = builder.source(&database::url(source)?, app.tables.clone());
        }
        if let Some(mebibytes) = app.call_memory_mb {
            builder = builder.call_memory(mebibytes.saturating_mul(MEBIBYTE));
        }
        if let Some(mebibytes) = app.memory_mb {
            builder = builder.memory(mebibytes.get().saturating_mul(MEBIBYTE));
        }
        if let Some(milliseconds) = app.max_timeout_ms {
            builder = builder.max_timeout(Duration::from_millis(milliseconds.get()));
        }
        Ok(builder)
    }

    /// The application with its data, its key and its peers.
    pub async fn with_peers(
        &self,
        specification: Specification,
        resources: Resources,
        moved: &MovedPeers,
    ) -> Result<Builder> {
        let name = specification.name().to_owned();
        let app = self.config.local_app(&name)?;
        let state = State::of(&self.config, &name);
        let identity = state.identity()?;
        state.check_restored(&name)?;

        let mut builder = self
            .with_data(specification, resources.claimed)
            .await?
            .identity(identity);
        if let Some(socket) = resources.socket {
            builder = builder.socket(socket);
        }
        // Peers may have edges to its elements, so it must not start empty by mistake.
        if self.config.has_several_apps()
            && app.source.is_none()
            && let Some(advice) = state.advice_on_missing_data()
        {
            builder = builder.expect_data(advice);
        }
        for other in self.config.names().filter(|other| *other != name) {
            builder = builder.peer(self.peer(&name, other, moved)?);
            let Some(link) = app.peer.get(other) else {
                continue;
            };
            if let Some(offset) = link.offset {
                builder = builder.offset(other, offset);
            }
            if let Some(cost) = link.row_cost {
                builder = builder.row_cost(other, cost);
            }
        }
        Ok(builder)
    }

    /// How the application `name` reaches and recognizes `other`.
    fn peer(&self, name: &str, other: &str, moved: &MovedPeers) -> Result<Peer> {
        let addresses = self.addresses_of_peer(name, other, moved);
        let Some((address, further_addresses)) = addresses.split_first() else {
            return Err(Failure::configuration(format!(
                "[app.{other}] needs `listen`, an address at which {name} reaches it"
            )));
        };
        // Reading the configuration has refused any key that cannot be parsed.
        let mut keys = self.config.app[other]
            .public_keys()
            .iter()
            .flat_map(|key| key.parse());
        let key = match keys.next() {
            Some(key) => key,
            None => State::of(&self.config, other).public_key()?,
        };
        let mut peer = Peer::new(other, address, key);
        for key in keys {
            peer = peer.or_key(key);
        }
        for address in further_addresses {
            peer = peer.or_address(address);
        }
        Ok(peer)
    }

    fn addresses_of_peer(&self, name: &str, other: &str, moved: &MovedPeers) -> Vec<String> {
        if let Some(address) = moved.get(other) {
            return vec![address.clone()];
        }
        if let Some(link) = self.config.app[name].peer.get(other)
            && !link.addresses().is_empty()
        {
            return link.addresses().to_vec();
        }
        self.config.app[other]
            .listens()
            .iter()
            .map(|listen| reachable(listen))
            .collect()
    }
}

/// An application without a file exports nothing.
fn member(config: &Config, name: &str, file: Option<&Path>) -> Result<Member> {
    let app = &config.app[name];
    let text = match file {
        Some(file) => text_file::read(file)?,
        None => format!("interface `{name}`"),
    };
    let file_name = file.unwrap_or(&config.path).display().to_string();
    let mut member = Member::new(name, &file_name, &text).role(app.role.as_deref().unwrap_or(name));
    if app.writable {
        member = member.writable_tables();
    } else if app.source.is_some() {
        member = member.read_only();
    }
    for (used, instance) in &app.bind {
        member = member.bind(used, instance);
    }
    Ok(member)
}
