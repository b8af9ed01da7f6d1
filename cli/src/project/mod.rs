//! A configuration with its specifications, from which applications are started.

pub mod config;
pub mod state;

use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::path::{Path, PathBuf};

use pleach_node::{
    Application, Builder, Member, Peer, Postgres, Specification, System, describe_database,
};

use crate::failure::{Failure, Result};
use crate::project::config::{Config, all, is_url, url};
use crate::project::state::{IN_POSTGRES, State};
use crate::text_file;

pub struct Project {
    pub config: Config,
    system: System,
}

impl Project {
    pub fn new(config: Config) -> Result<Self> {
        let mut system = System::new();
        for (name, app) in &config.app {
            let file = app
                .spec
                .as_ref()
                .or(app.interface.as_ref())
                .map(|file| config.resolve(file));
            system = system.member(member(&config, name, file.as_deref())?);
        }
        Ok(Self { config, system })
    }

    /// The application as another file describes it.
    pub fn check_as(&self, name: &str, file: &Path) -> Result<Specification> {
        Ok(self
            .system
            .clone()
            .member(member(&self.config, name, Some(file))?)
            .check(name)?)
    }

    pub fn check(&self, name: &str) -> Result<Specification> {
        Ok(self.system.check(name)?)
    }

    /// The socket on which the application listens for its peers, if it has any.
    pub fn bind(&self, name: &str) -> Result<Option<UdpSocket>> {
        match self.config.local_app(name)?.listen() {
            _ if self.config.app.len() == 1 => Ok(None),
            Some(listen) => UdpSocket::bind(listen).map(Some).map_err(|error| {
                Failure::io(format_args!("{name} cannot listen on {listen}"), &error)
            }),
            None => Err(Failure::configuration(format!(
                "[app.{name}] needs `listen`, an address at which its peers reach it"
            ))),
        }
    }

    /// Where the application keeps its data, unless that is in memory.
    pub fn folder(&self, name: &str) -> Option<PathBuf> {
        match self.config.app.get(name)?.data.as_deref() {
            Some(data) if data == "memory" || is_url(data) => None,
            Some(folder) => Some(self.config.resolve(folder)),
            None => Some(State::of(&self.config, name).folder),
        }
    }

    /// Where its data is, without any secret.
    fn place(&self, name: &str) -> Result<String> {
        Ok(match self.config.local_app(name)?.data.as_deref() {
            Some(data) if is_url(data) => {
                format!("{IN_POSTGRES} at {}", describe_database(&url(data)?)?)
            }
            Some(data) => data.to_owned(),
            None => format!(".pleach/{name}"),
        })
    }

    /// The address of the application's data, if that is in PostgreSQL.
    pub fn database(&self, name: &str) -> Result<Option<String>> {
        self.config
            .local_app(name)?
            .data
            .as_deref()
            .filter(|data| is_url(data))
            .map(url)
            .transpose()
    }

    /// The application with its data, and without peers. That is claimed now, unless it has been.
    pub async fn alone(
        &self,
        specification: Specification,
        claimed: Option<Postgres>,
    ) -> Result<Builder> {
        let postgres = match (claimed, self.database(specification.name())?) {
            (None, Some(url)) => Some(Postgres::claim(&url, specification.name()).await?),
            (claimed, _) => claimed,
        };
        let (app, folder) = (
            self.config.local_app(specification.name())?,
            self.folder(specification.name()),
        );
        let builder = folder
            .into_iter()
            .fold(Application::builder(specification), Builder::data);
        let builder = postgres.into_iter().fold(builder, Builder::postgres);
        let builder = app
            .source
            .as_deref()
            .map(url)
            .transpose()?
            .iter()
            .fold(builder, |builder, url| {
                builder.source(url, app.tables.clone())
            });
        let mut builder = self.config.drops.iter().fold(builder, Builder::allow_drop);
        if let Some(megabytes) = app.call_memory_mb {
            builder = builder.call_memory(megabytes.saturating_mul(1 << 20));
        }
        if let Some(megabytes) = app.memory_mb {
            builder = builder.memory(megabytes.get().saturating_mul(1 << 20));
        }
        if let Some(milliseconds) = app.max_timeout_ms {
            builder = builder.max_timeout(std::time::Duration::from_millis(milliseconds.get()));
        }
        Ok(builder)
    }

    /// `moved` has the addresses of applications that do not listen where they are configured to.
    pub async fn start(
        &self,
        specification: Specification,
        socket: Option<UdpSocket>,
        moved: &BTreeMap<String, SocketAddr>,
        claimed: Option<Postgres>,
    ) -> Result<Application> {
        let state = State::of(&self.config, specification.name());
        state.clean_place();
        let place = self.place(specification.name())?;
        let application = self
            .builder(specification, socket, moved, claimed)
            .await?
            .start()
            .await?;
        state.remember_place(&place);
        Ok(application)
    }

    /// The application with its data and its peers.
    pub async fn builder(
        &self,
        specification: Specification,
        socket: Option<UdpSocket>,
        moved: &BTreeMap<String, SocketAddr>,
        claimed: Option<Postgres>,
    ) -> Result<Builder> {
        let (config, name) = (&self.config, specification.name().to_owned());
        let state = State::of(config, &name);
        let (app, identity) = (config.local_app(&name)?, state.identity()?);
        state.check_restored(&name)?;
        let mut builder = socket.into_iter().fold(
            self.alone(specification, claimed).await?.identity(identity),
            Builder::socket,
        );
        if let Some(advice) = state
            .missing_data()
            .filter(|_| config.app.len() > 1 && app.source.is_none())
        {
            builder = builder.expect_data(advice);
        }
        for (other, settings) in config.app.iter().filter(|(other, _)| **other != name) {
            let seen = app.peer.get(other);
            let addresses: Vec<String> = match (
                moved.get(other),
                seen.map_or(&[][..], |peer| all(&peer.address)),
            ) {
                (Some(address), _) => vec![address.to_string()],
                (None, []) => all(&settings.listen)
                    .iter()
                    .map(|listen| reachable(listen))
                    .collect(),
                (None, given) => given.to_vec(),
            };
            let [address, further @ ..] = &addresses[..] else {
                return Err(Failure::configuration(format!(
                    "[app.{other}] needs `listen`, an address at which {name} reaches it"
                )));
            };
            let mut keys = all(&settings.public_key)
                .iter()
                .filter_map(|key| key.parse().ok());
            let peer = Peer::new(
                other,
                address,
                keys.next()
                    .map_or_else(|| State::of(config, other).public_key(), Ok)?,
            );
            builder = builder.peer(
                further
                    .iter()
                    .fold(keys.fold(peer, Peer::or_key), Peer::or_address),
            );
            builder = seen
                .and_then(|peer| peer.offset)
                .into_iter()
                .fold(builder, |builder, offset| builder.offset(other, offset));
            builder = seen
                .and_then(|peer| peer.row_cost)
                .into_iter()
                .fold(builder, |builder, cost| builder.row_cost(other, cost));
        }
        Ok(builder)
    }
}

/// One without a file exports nothing.
fn member(config: &Config, name: &str, file: Option<&Path>) -> Result<Member> {
    let (app, text) = (
        &config.app[name],
        file.map_or(Ok(format!("interface `{name}`")), text_file::read)?,
    );
    let member = Member::new(
        name,
        &file.unwrap_or(&config.path).display().to_string(),
        &text,
    )
    .role(app.role.as_deref().unwrap_or(name));
    let member = if app.source.is_some() {
        member.read_only()
    } else {
        member
    };
    Ok(app.bind.iter().fold(member, |member, (used, instance)| {
        member.bind(used, instance)
    }))
}

/// Where something on this machine is reached that listens on this address.
pub fn reachable(listen: &str) -> String {
    match listen.parse::<SocketAddr>() {
        Ok(SocketAddr::V4(address)) if address.ip().is_unspecified() => {
            format!("127.0.0.1:{}", address.port())
        }
        Ok(SocketAddr::V6(address)) if address.ip().is_unspecified() => {
            format!("[::1]:{}", address.port())
        }
        _ => listen.to_owned(),
    }
}

/// A socket on any free port, on the same interface as `listen` if that is on this machine.
pub fn bind_elsewhere(listen: Option<&str>) -> Result<UdpSocket> {
    let configured = listen
        .and_then(|listen| listen.to_socket_addrs().ok()?.next())
        .and_then(|it| UdpSocket::bind((it.ip(), 0)).ok());
    configured
        .map_or_else(|| UdpSocket::bind("127.0.0.1:0"), Ok)
        .map_err(|error| Failure::io("cannot open a socket", &error))
}
