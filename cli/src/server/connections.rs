//! Accepts HTTP connections, and keeps those that say nothing from crowding out the rest.
//!
//! A connection must begin its first request soon. Their number is bounded below the process's
//! descriptors, and at the bound the one that has been idle longest makes room. One that is being
//! answered is never closed.

use std::collections::BTreeMap;
use std::io;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use http_body_util::BodyExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::tls::Certificate;

/// The time for the TLS handshake, and then again for the head of the first request.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
const MAX_CONNECTIONS: usize = 16_384;
/// The descriptors that are left to the data, the database and the peers.
#[cfg(unix)]
const SPARE_DESCRIPTORS: usize = 128;
/// How long an idle connection that is told to close gets to send the end of its last answer.
const CLOSING_TIME: Duration = Duration::from_millis(500);
/// The time between two tries to accept a connection, or to make room for one.
const PAUSE: Duration = Duration::from_millis(20);
const BETWEEN_WARNINGS: Duration = Duration::from_secs(10);

/// The connections of all listeners of a process.
pub struct Connections {
    bound: usize,
    /// Each open connection holds a permit.
    room: Arc<Semaphore>,
    state: Mutex<Shared>,
}

#[derive(Default)]
struct Shared {
    /// The connections without a request, in the order in which they became idle. Each is told to
    /// close by its `Notify`.
    idle: BTreeMap<u64, Arc<Notify>>,
    next_ticket: u64,
    last_warning: Option<Instant>,
}

/// How many connections may be open. Of a low limit on descriptors, they get half.
fn bound() -> usize {
    #[cfg(unix)]
    if let Some(descriptors) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current
    {
        let descriptors = usize::try_from(descriptors).unwrap_or(usize::MAX);
        let spare = SPARE_DESCRIPTORS.min(descriptors / 2);
        return MAX_CONNECTIONS.min(descriptors - spare);
    }
    MAX_CONNECTIONS
}

impl Connections {
    pub fn new() -> Arc<Self> {
        let bound = bound();
        Arc::new(Self {
            bound,
            room: Arc::new(Semaphore::new(bound)),
            state: Mutex::default(),
        })
    }

    fn state(&self) -> MutexGuard<'_, Shared> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A flood of connections must not flood the log too.
    fn warn(&self, what: &str) {
        let mut state = self.state();
        let is_due = state
            .last_warning
            .is_none_or(|last| last.elapsed() > BETWEEN_WARNINGS);
        if is_due {
            state.last_warning = Some(Instant::now());
            drop(state);
            tracing::warn!(limit = self.bound, "{what}");
        }
    }

    async fn make_room(&self) -> OwnedSemaphorePermit {
        loop {
            if let Ok(permit) = self.room.clone().try_acquire_owned() {
                return permit;
            }
            self.warn(
                "there are too many HTTP connections: idle ones are closed, and new ones may wait",
            );
            if let Some((_, close)) = self.state().idle.pop_first() {
                close.notify_one();
            }
            if let Ok(Ok(permit)) = timeout(PAUSE, self.room.clone().acquire_owned()).await {
                return permit;
            }
        }
    }

    async fn accept(&self, socket: &TcpListener) -> io::Result<(TcpStream, OwnedSemaphorePermit)> {
        let (stream, _) = socket.accept().await?;
        Ok((stream, self.make_room().await))
    }

    /// Serves a socket until `stop` changes or is dropped, and then until the open requests are
    /// answered.
    pub async fn serve(
        self: Arc<Self>,
        socket: TcpListener,
        certificate: Option<Arc<Certificate>>,
        router: Router,
        mut stop: watch::Receiver<()>,
    ) {
        let mut open = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                biased;
                _ = stop.changed() => break,
                accepted = self.accept(&socket) => accepted,
            };
            match accepted {
                Ok((stream, permit)) => {
                    let connection = Connection::new(self.clone(), permit);
                    open.spawn(connection.serve(
                        stream,
                        certificate.clone(),
                        router.clone(),
                        stop.clone(),
                    ));
                }
                Err(error) => {
                    self.warn(&format!("an HTTP connection cannot be accepted: {error}"));
                    sleep(PAUSE).await;
                }
            }
            // The set keeps each task that has ended until it is joined.
            while open.try_join_next().is_some() {}
        }
        drop(socket);
        while open.join_next().await.is_some() {}
    }
}

struct Connection {
    all: Arc<Connections>,
    /// Tells it to make room for another.
    close: Arc<Notify>,
    /// Its key among the idle ones, while it has no request.
    ticket: Mutex<Option<u64>>,
    has_had_request: AtomicBool,
    _permit: OwnedSemaphorePermit,
}

/// Keeps a connection from counting as idle, from a request until the end of its answer.
struct Busy {
    connection: Arc<Connection>,
}

impl Busy {
    fn new(connection: Arc<Connection>) -> Self {
        connection.has_had_request.store(true, Ordering::Relaxed);
        connection.leave_idle_queue();
        Self { connection }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.connection.join_idle_queue();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.leave_idle_queue();
    }
}

impl Connection {
    fn new(all: Arc<Connections>, permit: OwnedSemaphorePermit) -> Arc<Self> {
        let connection = Self {
            all,
            close: Arc::default(),
            ticket: Mutex::default(),
            has_had_request: AtomicBool::new(false),
            _permit: permit,
        };
        connection.join_idle_queue();
        Arc::new(connection)
    }

    fn ticket(&self) -> MutexGuard<'_, Option<u64>> {
        self.ticket.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn join_idle_queue(&self) {
        let mut ticket = self.ticket();
        let mut state = self.all.state();
        let new = state.next_ticket;
        state.next_ticket += 1;
        state.idle.insert(new, self.close.clone());
        if let Some(old) = ticket.replace(new) {
            state.idle.remove(&old);
        }
    }

    fn leave_idle_queue(&self) {
        let mut ticket = self.ticket();
        if let Some(old) = ticket.take() {
            self.all.state().idle.remove(&old);
        }
    }

    fn is_busy(&self) -> bool {
        self.ticket().is_none()
    }

    /// Resolves if the time for the first request passes without one, and else never.
    async fn stays_silent(&self) {
        sleep(FIRST_REQUEST).await;
        if self.has_had_request.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    }

    async fn serve(
        self: Arc<Self>,
        stream: TcpStream,
        certificate: Option<Arc<Certificate>>,
        router: Router,
        mut stop: watch::Receiver<()>,
    ) {
        let _ = stream.set_nodelay(true);
        let Some(certificate) = certificate else {
            return self.answer(stream, router, stop).await;
        };
        let secured = tokio::select! {
            secured = timeout(FIRST_REQUEST, certificate.acceptor().accept(stream)) => secured,
            () = self.close.notified() => return,
            _ = stop.changed() => return,
        };
        if let Ok(Ok(stream)) = secured {
            self.answer(stream, router, stop).await;
        }
    }

    async fn answer(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        router: Router,
        mut stop: watch::Receiver<()>,
    ) {
        let routes = TowerToHyperService::new(router);
        let service = service_fn(|request| {
            let busy = Busy::new(self.clone());
            let response = routes.call(request);
            async move {
                // The body owns the guard, so that a subscription counts as busy for as long as it
                // lasts.
                let hold = move |error| {
                    let _held = &busy;
                    error
                };
                response
                    .await
                    .map(|response| response.map(|body| body.map_err(hold)))
            }
        });
        let mut http = pin!(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            biased;
            _ = &mut http => return,
            () = self.stays_silent() => {
                self.all.warn("an HTTP connection has sent no request in time, and is closed");
                return;
            }
            () = self.close.notified() => {}
            _ = stop.changed() => {}
        }
        // A request may have come just now. It is answered, and the connection ends after it.
        http.as_mut().graceful_shutdown();
        loop {
            let has_ended = timeout(CLOSING_TIME, &mut http).await.is_ok();
            if has_ended || !self.is_busy() {
                return;
            }
        }
    }
}
