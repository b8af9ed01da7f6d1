//! `serve`: one application, until it is told to stop.

mod ports;
mod standby;

use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::sync::watch;
use tokio::task::JoinSet;

use self::ports::{Ports, Secure};
use crate::failure::{Failure, Note, Result};
use crate::output;
use crate::process::allocator;
use crate::process::signals::{self, interruption};
use crate::project::Project;
use crate::project::state::State;
use crate::server;
use crate::server::access::Tokens;
use crate::server::connections::Connections;
use crate::server::tls::Certificate;

/// How long the last answers get to leave after the application has stopped.
const FAREWELL: Duration = Duration::from_secs(1);

/// It never returns.
async fn renew_on_hangup(name: &str, certificate: Option<Arc<Certificate>>) {
    let mut hangups = signals::hangups();
    loop {
        hangups.next().await;
        match certificate
            .as_ref()
            .map(|certificate| certificate.read_again())
        {
            None => tracing::info!(application = name, "there is no certificate to read again"),
            Some(Ok(())) => {
                tracing::info!(application = name, "the certificate has been read again")
            }
            Some(Err(failure)) => {
                tracing::error!(
                    application = name,
                    error = failure.message,
                    "the old certificate stays in use"
                );
            }
        }
    }
}

pub async fn serve(
    project: &Project,
    name: &str,
    is_supervised: bool,
    logs_json: bool,
) -> Result<()> {
    let signalled = project.config.local_app(name).map(|_| interruption())?;
    let (specification, state, is_chatty) = (
        project.check(name)?,
        State::of(&project.config, name),
        !is_supervised && !logs_json,
    );
    specification
        .warnings()
        .iter()
        .filter(|_| is_chatty)
        .for_each(|warning| output::note(&Note::from(warning).render()));
    let mut interrupted = std::pin::pin!(async {
        let orphaned = async {
            while !is_supervised
                || tokio::io::stdin()
                    .read(&mut [0])
                    .await
                    .is_ok_and(|length| length > 0)
            {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! { () = signalled => {}, () = orphaned => {} }
    });
    state.clean_place();
    let tokens = Tokens::new(State::of(&project.config, name))?;
    let taken_over = match project.database(name)? {
        Some(url) => tokio::select! {
            biased;
            taken = standby::take_data_and_ports(project, &specification, url) => Some(taken?),
            () = &mut interrupted => return Ok(()),
        },
        None => None,
    };
    let mut claim = state
        .take_turn()
        .and_then(|_turn| state.claim(name, taken_over.is_some()))?;
    let (
        data,
        Ports {
            socket,
            plain,
            secure,
        },
    ) = match taken_over {
        Some((data, ports)) => (Some(data), ports),
        None => (None, Ports::open(project, name).await?),
    };
    let failed = |error| Failure::io(format_args!("{name} cannot serve HTTP"), &error);
    let (address, peers) = (
        plain.local_addr().map_err(failed)?,
        socket.as_ref().and_then(|socket| socket.local_addr().ok()),
    );
    let clients = secure
        .as_ref()
        .and_then(|it| it.socket.local_addr().ok())
        .map_or(format!("http://{address}"), |it| format!("https://{it}"));
    let application = project
        .start(specification, socket, &Default::default(), data)
        .await?;
    let (router, (stop, stopped), mut servers) = (
        server::router(application.clone(), tokens),
        watch::channel(()),
        JoinSet::new(),
    );
    tokio::spawn(allocator::release_unused_memory());
    let connections = Connections::new();
    servers.spawn(
        connections
            .clone()
            .serve(plain, None, router.clone(), stopped.clone()),
    );
    let certificate = secure.as_ref().map(|secure| secure.certificate.clone());
    if let Some(Secure {
        socket,
        certificate,
    }) = secure
    {
        servers.spawn(connections.serve(socket, Some(certificate), router, stopped));
    }
    State::of(&project.config, name).announce(&mut claim, address)?;
    if is_chatty {
        output::note(&format!(
            "{name} is up: clients at {clients}{}",
            peers
                .map(|it| format!(", peers at {it}"))
                .unwrap_or_default()
        ));
    } else if logs_json {
        tracing::info!(
            application = name,
            clients,
            peers = peers.map(|it| it.to_string()),
            "it is up"
        );
    }
    let failure = tokio::select! {
        () = interrupted => None,
        () = renew_on_hangup(name, certificate) => None,
        error = application.failure() => Some(error),
    };
    drop(stop);
    application.stop().await;
    let _ = tokio::time::timeout(FAREWELL, servers.join_all()).await;
    failure.map_or(Ok(()), |error| Err(error.into()))
}
