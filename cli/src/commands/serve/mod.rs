//! `serve`: one application, until it is told to stop.
//!
//! It gets its data and its [`ports`], as a [`standby`] if the data is in PostgreSQL, and starts
//! the application. Only then does it announce its address, so a command that finds one can use it.

mod ports;
mod standby;

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::arguments::{LogFormat, Serve};
use crate::failure::{Failure, Note, Result};
use crate::output::{self, render_note};
use crate::process::allocator;
use crate::process::signals::{self, interruption};
use crate::project::state::State;
use crate::project::{MovedPeers, Project, Resources};
use crate::server;
use crate::server::access::Tokens;
use crate::server::connections::Connections;
use crate::server::tls::Certificate;
use ports::{Ports, SecurePort};

/// How long the last answers get to leave after the application has stopped.
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub async fn serve(project: &Project, arguments: &Serve) -> Result<()> {
    let name = arguments.app.as_str();
    project.config.local_app(name)?;
    let mut told_to_stop = pin!(order_to_stop(arguments));
    let specification = project.check(name)?;
    if talks_to_people(arguments) {
        for warning in specification.warnings() {
            output::note(&render_note(&Note::from(warning)));
        }
    }
    let state = State::of(&project.config, name);
    state.clean_place();
    let tokens = Tokens::new(State::of(&project.config, name))?;

    let taken_over = match project.database(name)? {
        Some(url) => tokio::select! {
            biased;
            taken = standby::take_data_and_ports(project, &specification, url) => Some(taken?),
            () = &mut told_to_stop => return Ok(()),
        },
        None => None,
    };
    let turn = state.take_turn()?;
    if taken_over.is_some() {
        state.void_claim(&turn);
    }
    let mut claim = state.claim(name, &turn)?;
    drop(turn);
    let (claimed, ports) = match taken_over {
        Some((data, ports)) => (Some(data), ports),
        None => (None, Ports::open(project, name).await?),
    };

    let addresses = Addresses::of(&ports, name)?;
    let certificate = ports
        .secure
        .as_ref()
        .map(|secure| secure.certificate.clone());
    let resources = Resources {
        socket: ports.peers,
        claimed,
    };
    let application = project
        .start(specification, resources, &MovedPeers::new())
        .await?;
    tokio::spawn(allocator::release_unused_memory());
    let (stop, stopped) = watch::channel(());
    let router = server::router(application.clone(), tokens);
    let listeners = listen(ports.plain, ports.secure, router, stopped);
    state.announce(&mut claim, addresses.plain)?;
    addresses.tell(arguments);

    let outcome = tokio::select! {
        () = told_to_stop => Ok(()),
        () = renew_on_hangup(name, certificate) => Ok(()),
        error = application.failure() => Err(error.into()),
    };
    drop(stop);
    application.stop().await;
    let _ = tokio::time::timeout(CLOSING_TIME, listeners.join_all()).await;
    outcome
}

/// Under `pleach up`, the parent does the talking, and a log in JSON must hold nothing else.
fn talks_to_people(arguments: &Serve) -> bool {
    !arguments.supervised && arguments.logging.log_format == LogFormat::Text
}

/// Resolves on a signal or, under `pleach up`, when the parent closes standard input.
fn order_to_stop(arguments: &Serve) -> impl Future<Output = ()> {
    let signalled = interruption();
    async {
        tokio::select! {
            () = signalled => {}
            () = input_closed(), if arguments.supervised => {}
        }
    }
}

async fn input_closed() {
    // The parent never writes, so input that has anything in it is not from the parent.
    if let Ok(1..) = tokio::io::stdin().read(&mut [0]).await {
        std::future::pending().await
    }
}

/// Serves HTTP and HTTPS, under one bound on their connections.
fn listen(
    plain: TcpListener,
    secure: Option<SecurePort>,
    router: Router,
    stopped: watch::Receiver<()>,
) -> JoinSet<()> {
    let connections = Connections::new();
    let mut listeners = JoinSet::new();
    listeners.spawn(
        connections
            .clone()
            .serve(plain, None, router.clone(), stopped.clone()),
    );
    if let Some(SecurePort {
        socket,
        certificate,
    }) = secure
    {
        listeners.spawn(connections.serve(socket, Some(certificate), router, stopped));
    }
    listeners
}

/// It never returns.
async fn renew_on_hangup(application: &str, certificate: Option<Arc<Certificate>>) {
    let mut hangups = signals::hangups();
    loop {
        hangups.next().await;
        let Some(certificate) = &certificate else {
            tracing::info!(application, "there is no certificate to read again");
            continue;
        };
        match certificate.read_again() {
            Ok(()) => tracing::info!(application, "the certificate has been read again"),
            Err(failure) => {
                let error = failure.message;
                tracing::error!(application, error, "the old certificate stays in use");
            }
        }
    }
}

/// Where the sockets have been bound.
struct Addresses {
    plain: SocketAddr,
    secure: Option<SocketAddr>,
    peers: Option<SocketAddr>,
}

impl Addresses {
    fn of(ports: &Ports, name: &str) -> Result<Self> {
        let failed = |error| Failure::io(format_args!("{name} cannot serve HTTP"), &error);
        Ok(Self {
            plain: ports.plain.local_addr().map_err(failed)?,
            secure: ports
                .secure
                .as_ref()
                .and_then(|it| it.socket.local_addr().ok()),
            peers: ports.peers.as_ref().and_then(|it| it.local_addr().ok()),
        })
    }

    fn tell(&self, arguments: &Serve) {
        let application = arguments.app.as_str();
        let clients = match self.secure {
            Some(address) => format!("https://{address}"),
            None => format!("http://{}", self.plain),
        };
        let peers = self.peers.map(|address| address.to_string());
        if arguments.logging.log_format == LogFormat::Json {
            tracing::info!(application, clients, peers, "it is up");
        } else if talks_to_people(arguments) {
            let mut line = format!("{application} is up: clients at {clients}");
            if let Some(peers) = peers {
                line += &format!(", peers at {peers}");
            }
            output::note(&line);
        }
    }
}
