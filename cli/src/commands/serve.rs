//! `serve`: one application, until it is told to stop.

use std::io::Write;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;

use crate::failure::{Failure, Note, Result};
use crate::project::Project;
use crate::state::State;
use crate::{output, server};

/// How long the last answers get to leave after the application has stopped.
const FAREWELL: Duration = Duration::from_secs(1);

/// Resolves on Ctrl-C or SIGTERM. From its call on, neither kills the process.
pub fn interruption() -> impl Future<Output = ()> {
    #[cfg(unix)]
    let signals = {
        use tokio::signal::unix::{SignalKind, signal};
        signal(SignalKind::interrupt()).and_then(|interrupt| Ok((interrupt, signal(SignalKind::terminate())?)))
    };
    async move {
        #[cfg(unix)]
        if let Ok((mut interrupt, mut terminate)) = signals {
            return tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} };
        }
        let _ = tokio::signal::ctrl_c().await;
    }
}

pub async fn serve(project: &Project, name: &str, is_supervised: bool) -> Result<()> {
    let http = project.config.local_app(name)?.http.as_deref().unwrap_or("127.0.0.1:0");
    let (specification, state) = (project.check(name)?, State::of(&project.config, name));
    specification
        .warnings()
        .iter()
        .filter(|_| !is_supervised)
        .for_each(|warning| output::note(&Note::from(warning).render()));
    let mut claim = state.take_turn().and_then(|_turn| state.claim(name))?;
    let (interrupted, token, socket) = (interruption(), state.token()?, project.bind(name)?);
    let failed = |error| Failure::io(format_args!("{name} cannot serve HTTP on {http}"), &error);
    let listener = TcpListener::bind(http).await.map_err(failed)?;
    let (address, peers) =
        (listener.local_addr().map_err(failed)?, socket.as_ref().and_then(|socket| socket.local_addr().ok()));
    let application = project.start(specification, socket, &Default::default()).await?;

    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let server = axum::serve(listener, server::router(application.clone(), token));
    let server = tokio::spawn(server.with_graceful_shutdown(async { drop(stopped.await) }).into_future());
    claim.write_all(format!("{address}\n").as_bytes()).map_err(failed)?;
    if !is_supervised {
        output::note(&format!(
            "{name} is up: clients at http://{address}{}",
            peers.map(|it| format!(", peers at {it}")).unwrap_or_default()
        ));
    }
    let orphaned = async {
        while !is_supervised || tokio::io::stdin().read(&mut [0]).await.is_ok_and(|length| length > 0) {
            std::future::pending::<()>().await;
        }
    };
    let failure = tokio::select! {
        () = interrupted => None,
        () = orphaned => None,
        error = application.failure() => Some(error),
    };
    drop(stop);
    application.stop().await;
    let _ = tokio::time::timeout(FAREWELL, server).await;
    failure.map_or(Ok(()), |error| Err(error.into()))
}
