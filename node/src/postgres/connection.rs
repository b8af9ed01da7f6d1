//! Connections to PostgreSQL.
//!
//! Nothing is ever set beyond a transaction, so a pooler may hand the server's session to other
//! clients in between. Dropping a connection closes its socket at once, whether or not an answer is
//! pending. No message repeats the address.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join3;
use tokio::net::TcpStream;
use tokio::task::AbortHandle;
use tokio::time::{Instant, timeout};
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Row};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::either::Either;

use super::address::{Address, Host};
use crate::error::{Code, Error, Result, refuse};
use crate::host::lock;

/// How long a host that did not answer is tried last. Its silence would otherwise cost each new
/// connection a lease.
const SILENT_HOST_AVOIDED: Duration = Duration::from_secs(60);
/// How long after its own time-out the server may take to say so, and how long a cancellation may
/// take.
pub(super) const GRACE: Duration = Duration::from_millis(500);
/// The server's function that warns of a cancelled wait. Its message may be in any language, and
/// its code is common.
const WAIT_FOR_REPLICA: &str = "SyncRepWaitForLSN";

/// A parameter of a statement.
pub(super) type Typed<'a> = (&'a (dyn ToSql + Sync), Type);

#[cfg(unix)]
type Socket = Either<TcpStream, tokio::net::UnixStream>;
#[cfg(not(unix))]
type Socket = Either<TcpStream, TcpStream>;

#[derive(Clone)]
enum Place {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

pub(super) struct Database {
    address: Address,
    /// When hosts were last silent, by their positions.
    silent: Mutex<BTreeMap<usize, Instant>>,
}

/// Notes a host as silent when the wait for it ends, also because a call's deadline has cut it
/// short.
struct Silence<'a> {
    database: &'a Database,
    host: usize,
    /// Nothing once it has answered.
    since: Option<Instant>,
}

impl Drop for Silence<'_> {
    fn drop(&mut self) {
        if self.since.is_some_and(|since| since.elapsed() > GRACE) {
            lock(&self.database.silent).insert(self.host, Instant::now());
        }
    }
}

pub(super) struct Connection {
    pub(super) client: Client,
    /// No pooler stands between us and the server, so the session is ours and may keep prepared
    /// statements.
    pub(super) is_direct: bool,
    database: Arc<Database>,
    host: usize,
    place: Place,
    /// The server has said that it has given up waiting for a replica.
    has_warned: Arc<AtomicBool>,
    driver: AbortHandle,
}

/// Why a transaction has not been confirmed.
pub(super) struct Unconfirmed {
    pub(super) error: Error,
    pub(super) may_have_committed: bool,
}

impl From<Error> for Unconfirmed {
    fn from(error: Error) -> Self {
        Self {
            error,
            may_have_committed: false,
        }
    }
}

/// `unreachable` stands for all that may pass by itself: a lost connection, a server that stops, or
/// a failover.
pub(super) fn failure(error: &tokio_postgres::Error) -> Error {
    let Some(told) = error.as_db_error() else {
        let cause = std::error::Error::source(error);
        let detail = cause.map(|cause| format!(": {cause}")).unwrap_or_default();
        let io = cause.and_then(|cause| cause.downcast_ref::<io::Error>());
        let is_tls = io
            .and_then(io::Error::get_ref)
            .is_some_and(|inner| inner.is::<rustls::Error>());
        if error.is_closed() || io.is_some() && !is_tls {
            return unreachable(&format!("{error}{detail}"));
        }
        return Error::new(
            Code::Configuration,
            format!("PostgreSQL cannot be used: {error}{detail}"),
        );
    };
    let message = format!("PostgreSQL says: {}", told.message());
    let code = match told.code().code().split_at_checked(2).unwrap_or_default() {
        ("57", "014") | ("55", "P03") => Code::Timeout,
        ("08" | "57" | "40", _) | ("53", "300") | ("25", "006" | "P03") => {
            return unreachable(told.message());
        }
        ("53" | "58" | "25", _) => Code::Storage,
        ("22", _) => Code::Value,
        ("54", _) => Code::Limit,
        _ => Code::Configuration,
    };
    Error::new(code, message)
}

pub(super) fn unreachable(why: &str) -> Error {
    Error::new(
        Code::Unreachable,
        format!("PostgreSQL cannot be reached: {why}"),
    )
}

impl Database {
    pub(super) fn new(text: &str) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            address: Address::parse(text)?,
            silent: Mutex::default(),
        }))
    }

    /// Tries each address of each host. As in libpq, one that lets us reach it and then refuses us
    /// ends the search.
    pub(super) async fn connect(self: &Arc<Self>) -> Result<Connection> {
        let mut order: Vec<usize> = (0..self.address.hosts.len()).collect();
        if self.address.is_balanced {
            let random = RandomState::new();
            order.sort_by_key(|at| random.hash_one(at));
        }
        order.sort_by_cached_key(|at| {
            lock(&self.silent)
                .get(at)
                .is_some_and(|it| it.elapsed() < SILENT_HOST_AVOIDED)
        });
        let patience = self.address.connect_timeout;
        let mut last = unreachable("its host has no address");
        for at in order {
            let places = match timeout(patience, places(&self.address.hosts[at])).await {
                Ok(Ok(places)) => places,
                _ => {
                    last = unreachable("its host cannot be looked up");
                    continue;
                }
            };
            for place in places {
                let mut silence = Silence {
                    database: self,
                    host: at,
                    since: Some(Instant::now()),
                };
                let Ok(answer) = timeout(patience, self.connect_to(at, place)).await else {
                    last = unreachable("it does not answer");
                    continue;
                };
                silence.since = None;
                match answer {
                    Err(error) if error.cause() == Code::Unreachable => last = error,
                    ended => return ended,
                }
            }
        }
        Err(last)
    }

    async fn connect_to(self: &Arc<Self>, host: usize, place: Place) -> Result<Connection> {
        let tls = &self.address.tls;
        let modes = if self.address.hosts[host].is_socket() {
            &[SslMode::Disable]
        } else {
            tls.attempts
        };
        let mut first_refusal = None;
        for &mode in modes {
            match self.log_in(host, &place, mode).await {
                Err(error) if error.cause() == Code::Configuration => {
                    _ = first_refusal.get_or_insert(error)
                }
                ended => return ended,
            }
        }
        let refusal =
            first_refusal.ok_or_else(|| Error::internal("an `sslmode` allows no connection"))?;
        if !refusal.to_string().starts_with("PostgreSQL says")
            && refusal.to_string().contains("TLS")
        {
            let settings = format!("check `sslmode={}`, `sslrootcert` and `sslcert`", tls.mode);
            refuse!(Configuration, "{refusal}; {settings}");
        }
        Err(refusal)
    }

    async fn log_in(
        self: &Arc<Self>,
        host: usize,
        place: &Place,
        mode: SslMode,
    ) -> Result<Connection> {
        let (socket, own_address) = self
            .open(place)
            .await
            .map_err(|error| unreachable(&error.to_string()))?;
        let mut login = self.address.hosts[host].login.clone();
        let connected = login
            .ssl_mode(mode)
            .connect_raw(socket, self.tls_for(host))
            .await;
        let (client, mut messages) = connected.map_err(|error| failure(&error))?;
        let has_warned = Arc::new(AtomicBool::new(false));
        let noted = has_warned.clone();
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) =
                std::future::poll_fn(|context| messages.poll_message(context)).await
            {
                if matches!(message, AsyncMessage::Notice(notice) if notice.routine() == Some(WAIT_FOR_REPLICA))
                {
                    noted.store(true, SeqCst);
                }
            }
        });
        let mut connection = Connection {
            client,
            is_direct: false,
            database: self.clone(),
            host,
            place: place.clone(),
            has_warned,
            driver: driver.abort_handle(),
        };
        let sql = format!(
            "SELECT {}, inet_client_port(), inet_server_port()",
            self.address.suitability
        );
        let row = connection
            .client
            .query_typed_one(&sql, &[])
            .await
            .map_err(|error| failure(&error))?;
        if !row.get::<_, bool>(0) {
            return Err(unreachable("no host is as `target_session_attrs` asks"));
        }
        if let (Place::Tcp(server), Some(own)) = (place, own_address) {
            let seen: [Option<i32>; 2] = [row.get(1), row.get(2)];
            connection.is_direct =
                seen == [own.port(), server.port()].map(|port| Some(port.into()));
        }
        Ok(connection)
    }

    /// A socket, and its own address if it is one of TCP.
    async fn open(&self, place: &Place) -> io::Result<(Socket, Option<SocketAddr>)> {
        let server = match place {
            Place::Tcp(server) => server,
            #[cfg(unix)]
            Place::Unix(path) => {
                return Ok((
                    Either::Right(tokio::net::UnixStream::connect(path).await?),
                    None,
                ));
            }
            #[cfg(not(unix))]
            Place::Unix(_) => return Err(io::ErrorKind::Unsupported.into()),
        };
        let stream = TcpStream::connect(server).await?;
        stream.set_nodelay(true)?;
        let options = socket2::SockRef::from(&stream);
        if let Some(keepalive) = &self.address.keepalive {
            options.set_tcp_keepalive(keepalive)?;
        }
        #[cfg(target_os = "linux")]
        options.set_tcp_user_timeout(self.address.user_timeout)?;
        let own = stream.local_addr()?;
        Ok((Either::Left(stream), Some(own)))
    }

    fn tls_for(&self, host: usize) -> <MakeRustlsConnect as MakeTlsConnect<Socket>>::TlsConnect {
        let mut maker = self.address.tls.connector.clone();
        let Ok(tls) =
            MakeTlsConnect::<Socket>::make_tls_connect(&mut maker, &self.address.hosts[host].name);
        tls
    }
}

async fn places(host: &Host) -> io::Result<Vec<Place>> {
    if host.is_socket() {
        return Ok(vec![Place::Unix(
            Path::new(&host.name).join(format!(".s.PGSQL.{}", host.port)),
        )]);
    }
    if let Some(ip) = host.ip {
        return Ok(vec![Place::Tcp((ip, host.port).into())]);
    }
    Ok(tokio::net::lookup_host((&*host.name, host.port))
        .await?
        .map(Place::Tcp)
        .collect())
}

impl Connection {
    /// Asks the server to give up what it is doing. A closed socket alone would not wake it from a
    /// wait.
    pub(super) async fn cancel(&self) {
        let cancel = async {
            let (socket, _) = self.database.open(&self.place).await.ok()?;
            self.client
                .cancel_token()
                .cancel_query_raw(socket, self.database.tls_for(self.host))
                .await
                .ok()
        };
        let _ = timeout(GRACE, cancel).await;
    }

    /// Runs one statement in a transaction of its own, in one round trip. Success means that the
    /// database has confirmed the commit, and so has any synchronous replica.
    pub(super) async fn transact(
        &self,
        sql: &str,
        values: &[Typed<'_>],
        limit: Duration,
    ) -> Result<Vec<Row>, Unconfirmed> {
        // The second time-out frees our locks should this process be paused between the statement
        // and its commit.
        let opening = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = {};
             SET LOCAL idle_in_transaction_session_timeout = '4s'; SET LOCAL client_min_messages = warning;
             SELECT set_config('synchronous_commit', 'on', true)
             WHERE current_setting('synchronous_commit') IN ('off', 'local')",
            limit.as_millis()
        );
        let client = &self.client;
        self.has_warned.store(false, SeqCst);
        let all = join3(
            client.batch_execute(&opening),
            client.query_typed(sql, values),
            client.batch_execute("COMMIT"),
        );
        // The server's time-out does not cover a commit's wait for a replica.
        let Ok((begun, rows, committed)) = timeout(limit + GRACE, all).await else {
            self.cancel().await;
            return Err(Unconfirmed {
                error: unreachable("it does not confirm in time"),
                may_have_committed: true,
            });
        };
        let rows = begun.and(rows).map_err(|error| {
            let was_refused = error
                .code()
                .is_some_and(|code| *code != SqlState::PROTOCOL_VIOLATION);
            Unconfirmed {
                error: failure(&error),
                may_have_committed: !was_refused,
            }
        })?;
        committed.map_err(|error| Unconfirmed {
            error: failure(&error),
            may_have_committed: true,
        })?;
        // A wait for a replica that somebody cancels ends in a success, with only a warning.
        if self.has_warned.load(SeqCst) {
            let error = unreachable("it has stopped waiting for its replica");
            return Err(Unconfirmed {
                error,
                may_have_committed: true,
            });
        }
        Ok(rows)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// One connection that is made when it is needed, and made anew after any failure.
pub(super) struct Reconnecting {
    database: Arc<Database>,
    idle: Mutex<Option<Connection>>,
}

impl Reconnecting {
    pub(super) fn new(database: Arc<Database>) -> Self {
        Self {
            database,
            idle: Mutex::default(),
        }
    }

    /// See [`Connection::transact`].
    pub(super) async fn transact(
        &self,
        sql: &str,
        values: &[Typed<'_>],
        limit: Duration,
    ) -> Result<Vec<Row>, Unconfirmed> {
        let idle = lock(&self.idle)
            .take()
            .filter(|connection| !connection.client.is_closed());
        let connection = match idle {
            Some(connection) => connection,
            None => self.database.connect().await?,
        };
        let rows = connection.transact(sql, values, limit).await?;
        *lock(&self.idle) = Some(connection);
        Ok(rows)
    }
}
