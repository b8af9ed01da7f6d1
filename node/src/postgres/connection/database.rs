//! Finds a server that has the database, and logs in.
//!
//! It goes through the hosts, each host's addresses, and for each of those the attempts that
//! `sslmode` allows. No message repeats the address.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socket2::SockRef;
#[cfg(unix)]
use tokio::net::UnixStream;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{Instant, timeout};
use tokio_postgres::config::SslMode;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::either::Either;

use super::address::{Address, Host};
use super::failure::{SERVER_SAYS, failure, unreachable};
use super::{Connection, GRACE};
use crate::error::{Code, Error, Result, refuse};
use crate::host::lock;

/// How long a host that did not answer is tried last. Its silence would otherwise cost each new
/// connection a lease.
const SILENT_HOST_AVOIDED: Duration = Duration::from_secs(60);

#[cfg(unix)]
pub(super) type Socket = Either<TcpStream, UnixStream>;
#[cfg(not(unix))]
pub(super) type Socket = Either<TcpStream, TcpStream>;

type TlsConnect = <MakeRustlsConnect as MakeTlsConnect<Socket>>::TlsConnect;

#[derive(Clone)]
enum Place {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

pub(crate) struct Database {
    address: Address,
    /// When hosts were last silent, by their positions.
    silent: Mutex<BTreeMap<usize, Instant>>,
}

/// One address of one of a database's hosts.
#[derive(Clone)]
pub(super) struct Server {
    database: Arc<Database>,
    /// Its position among the hosts.
    host: usize,
    place: Place,
}

/// Notes a host as silent when the wait for it ends, also because a call's deadline has cut it
/// short.
struct Silence<'a> {
    server: &'a Server,
    /// Nothing once it has answered.
    since: Option<Instant>,
}

impl Drop for Silence<'_> {
    fn drop(&mut self) {
        if self.since.is_some_and(|since| since.elapsed() > GRACE) {
            lock(&self.server.database.silent).insert(self.server.host, Instant::now());
        }
    }
}

impl Database {
    /// Reads a connection string. It does not connect yet.
    pub(crate) fn new(text: &str) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            address: Address::parse(text)?,
            silent: Mutex::default(),
        }))
    }

    /// Tries each address of each host. As in libpq, one that lets us reach it and then refuses us
    /// ends the search.
    pub(crate) async fn connect(self: &Arc<Self>) -> Result<Connection> {
        let mut last_error = unreachable("its host has no address");
        for host in self.order_of_hosts() {
            let looking_up = places(&self.address.hosts[host]);
            let Ok(Ok(places)) = timeout(self.address.connect_timeout, looking_up).await else {
                last_error = unreachable("its host cannot be looked up");
                continue;
            };
            for place in places {
                let server = Server {
                    database: self.clone(),
                    host,
                    place,
                };
                match server.connect_in_time().await {
                    Err(error) if error.cause() == Code::Unreachable => last_error = error,
                    ended => return ended,
                }
            }
        }
        Err(last_error)
    }

    fn order_of_hosts(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.address.hosts.len()).collect();
        if self.address.is_balanced {
            let random = RandomState::new();
            order.sort_by_key(|host| random.hash_one(host));
        }
        order.sort_by_cached_key(|&host| self.was_silent_lately(host));
        order
    }

    fn was_silent_lately(&self, host: usize) -> bool {
        lock(&self.silent)
            .get(&host)
            .is_some_and(|then| then.elapsed() < SILENT_HOST_AVOIDED)
    }
}

async fn places(host: &Host) -> io::Result<Vec<Place>> {
    if host.is_socket() {
        let path = Path::new(&host.name).join(format!(".s.PGSQL.{}", host.port));
        return Ok(vec![Place::Unix(path)]);
    }
    if let Some(ip) = host.ip {
        return Ok(vec![Place::Tcp(SocketAddr::new(ip, host.port))]);
    }
    let found = lookup_host((&*host.name, host.port)).await?;
    Ok(found.map(Place::Tcp).collect())
}

impl Server {
    fn address(&self) -> &Address {
        &self.database.address
    }

    fn host(&self) -> &Host {
        &self.address().hosts[self.host]
    }

    async fn connect_in_time(&self) -> Result<Connection> {
        let mut silence = Silence {
            server: self,
            since: Some(Instant::now()),
        };
        let Ok(answer) = timeout(self.address().connect_timeout, self.connect()).await else {
            return Err(unreachable("it does not answer"));
        };
        silence.since = None;
        answer
    }

    /// A refusal is followed by the next attempt, with TLS or without. If all are refused, the
    /// first refusal is the one that is reported.
    async fn connect(&self) -> Result<Connection> {
        let tls = &self.address().tls;
        let modes = if self.host().is_socket() {
            &[SslMode::Disable]
        } else {
            tls.attempts
        };
        let mut first_refusal = None;
        for &mode in modes {
            match self.log_in(mode).await {
                Err(error) if error.cause() == Code::Configuration => {
                    first_refusal.get_or_insert(error);
                }
                ended => return ended,
            }
        }

        let Some(refusal) = first_refusal else {
            return Err(Error::internal("an `sslmode` allows no connection"));
        };
        let message = refusal.to_string();
        if message.contains("TLS") && !message.starts_with(SERVER_SAYS) {
            let settings = format!("check `sslmode={}`, `sslrootcert` and `sslcert`", tls.mode);
            refuse!(Configuration, "{message}; {settings}");
        }
        Err(refusal)
    }

    async fn log_in(&self, mode: SslMode) -> Result<Connection> {
        let opened = self.open().await;
        let (socket, own_address) = opened.map_err(|it| unreachable(&it.to_string()))?;
        let mut login = self.host().login.clone();
        let connected = login.ssl_mode(mode).connect_raw(socket, self.tls()).await;
        let (client, messages) = connected.map_err(|it| failure(&it))?;
        let mut connection = Connection::start(self.clone(), client, messages);

        let suitability = self.address().suitability;
        let sql = format!("SELECT {suitability}, inet_client_port(), inet_server_port()");
        let answer = connection.client.query_typed_one(&sql, &[]).await;
        let row = answer.map_err(|it| failure(&it))?;
        let is_suitable: bool = row.get(0);
        if !is_suitable {
            return Err(unreachable("no host is as `target_session_attrs` asks"));
        }
        // Behind a pooler, the server sees other ports than we do.
        if let Place::Tcp(server) = &self.place
            && let Some(own) = own_address
        {
            let seen_there: [Option<i32>; 2] = [row.get(1), row.get(2)];
            let seen_here = [own.port(), server.port()].map(|port| Some(port.into()));
            connection.is_direct = seen_there == seen_here;
        }
        Ok(connection)
    }

    /// A socket, and its own address if it is one of TCP.
    pub(super) async fn open(&self) -> io::Result<(Socket, Option<SocketAddr>)> {
        match &self.place {
            Place::Tcp(server) => {
                let stream = self.open_tcp(server).await?;
                let own_address = stream.local_addr()?;
                Ok((Either::Left(stream), Some(own_address)))
            }
            #[cfg(unix)]
            Place::Unix(path) => Ok((Either::Right(UnixStream::connect(path).await?), None)),
            #[cfg(not(unix))]
            Place::Unix(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    async fn open_tcp(&self, server: &SocketAddr) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(server).await?;
        stream.set_nodelay(true)?;
        let options = SockRef::from(&stream);
        if let Some(keepalive) = &self.address().keepalive {
            options.set_tcp_keepalive(keepalive)?;
        }
        #[cfg(target_os = "linux")]
        options.set_tcp_user_timeout(self.address().user_timeout)?;
        Ok(stream)
    }

    pub(super) fn tls(&self) -> TlsConnect {
        let mut maker = self.address().tls.connector.clone();
        let Ok(tls) = MakeTlsConnect::<Socket>::make_tls_connect(&mut maker, &self.host().name);
        tls
    }
}
