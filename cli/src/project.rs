//! A configuration with its specifications, from which applications are started.

use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::path::Path;

use pleach_node::{Application, Member, Peer, Specification, System};

use crate::config::Config;
use crate::failure::{Failure, Result};
use crate::state::State;
use crate::text_file;

pub struct Project {
    pub config: Config,
    system: System,
}

impl Project {
    pub fn read(path: &Path) -> Result<Self> {
        Self::new(Config::read(path)?)
    }

    pub fn new(config: Config) -> Result<Self> {
        let mut system = System::new();
        for (name, app) in &config.app {
            let file = config.resolve(app.spec.as_ref().or(app.interface.as_ref()).cloned().unwrap_or_default());
            let member = Member::new(name, &file.display().to_string(), &text_file::read(&file)?)
                .role(app.role.as_ref().unwrap_or(name));
            system =
                system.member(app.bind.iter().fold(member, |member, (used, instance)| member.bind(used, instance)));
        }
        Ok(Self { config, system })
    }

    pub fn check(&self, name: &str) -> Result<Specification> {
        Ok(self.system.check(name)?)
    }

    /// The socket on which the application listens for its peers, if it has any.
    pub fn bind(&self, name: &str) -> Result<Option<UdpSocket>> {
        match &self.config.local_app(name)?.listen {
            _ if self.config.app.len() == 1 => Ok(None),
            Some(listen) => UdpSocket::bind(listen)
                .map(Some)
                .map_err(|error| Failure::io(format_args!("{name} cannot listen on {listen}"), &error)),
            None => Err(Failure::configuration(format!(
                "[app.{name}] needs `listen`, an address at which its peers reach it"
            ))),
        }
    }

    /// `moved` has the addresses of applications that do not listen where they are configured to.
    pub async fn start(
        &self,
        specification: Specification,
        socket: Option<UdpSocket>,
        moved: &BTreeMap<String, SocketAddr>,
    ) -> Result<Application> {
        let (config, name) = (&self.config, specification.name().to_owned());
        let (app, state) = (config.local_app(&name)?, State::of(config, &name));
        let mut builder = Application::builder(specification);
        builder = match app.data.as_deref() {
            Some("memory") => builder,
            Some(folder) => builder.data(config.resolve(folder)),
            None => builder.data(&state.folder),
        };
        builder = app
            .call_memory_mb
            .into_iter()
            .fold(builder, |builder, megabytes| builder.call_memory(megabytes.saturating_mul(1 << 20)));
        builder =
            socket.into_iter().fold(builder.identity(state.identity()?), |builder, socket| builder.socket(socket));
        for (other, settings) in config.app.iter().filter(|(other, _)| **other != name) {
            let seen = app.peer.get(other);
            let configured =
                seen.and_then(|peer| peer.address.clone()).or_else(|| settings.listen.as_deref().map(reachable));
            let address = moved.get(other).map(SocketAddr::to_string).or(configured);
            let address = address.ok_or_else(|| {
                Failure::configuration(format!(
                    "[app.{other}] needs `listen`, an address at which {name} reaches it"
                ))
            })?;
            let key = settings
                .public_key
                .as_ref()
                .and_then(|key| key.parse().ok())
                .map_or_else(|| State::of(config, other).public_key(), Ok)?;
            builder = builder.peer(Peer::new(other, address, key));
            builder = seen
                .and_then(|peer| peer.offset)
                .into_iter()
                .fold(builder, |builder, offset| builder.offset(other, offset));
            builder = seen
                .and_then(|peer| peer.row_cost)
                .into_iter()
                .fold(builder, |builder, cost| builder.row_cost(other, cost));
        }
        Ok(builder.start().await?)
    }
}

/// Where something on this machine is reached that listens on this address.
pub fn reachable(listen: &str) -> String {
    match listen.parse::<SocketAddr>() {
        Ok(SocketAddr::V4(address)) if address.ip().is_unspecified() => format!("127.0.0.1:{}", address.port()),
        Ok(SocketAddr::V6(address)) if address.ip().is_unspecified() => format!("[::1]:{}", address.port()),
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
