//! What a connection string says about where the database is, and how to log in.
//!
//! It means what it does to libpq, so that the string which works with `psql` works here.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use socket2::TcpKeepalive;
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslNegotiation};

use super::keywords::Keywords;
use super::secrets::{Account, default_password_file, password_from_file};
use super::tls::Tls;
use crate::error::{Error, Result, refuse};
use crate::limits;

const DEFAULT_PORT: u16 = 5432;
/// libpq's default is fixed when it is built: the first by Debian and Red Hat, and the second by
/// PostgreSQL itself.
const DEFAULT_HOSTS: &[&str] = if cfg!(unix) {
    &["/var/run/postgresql", "/tmp"]
} else {
    &["localhost"]
};

/// Unless the string says otherwise, a dead network is noticed within these times.
const KEEPALIVE_IDLE_SECONDS: u32 = 10;
const USER_TIMEOUT_MILLIS: u32 = 20_000;
/// As the default of a number, it leaves the setting off.
const OFF: u32 = 0;

/// One of the servers that may have the database.
pub(super) struct Host {
    /// A name, a number, or the folder of a Unix socket. A certificate must be for this name.
    pub(super) name: String,
    /// Where to connect, if the name is not to be looked up.
    pub(super) ip: Option<IpAddr>,
    pub(super) port: u16,
    /// With the password for this host.
    pub(super) login: Config,
}

pub(super) struct Address {
    pub(super) hosts: Vec<Host>,
    pub(super) tls: Tls,
    /// How long each address of each host may take to let us in.
    pub(super) connect_timeout: Duration,
    pub(super) keepalive: Option<TcpKeepalive>,
    /// How long sent data may go unacknowledged.
    pub(super) user_timeout: Option<Duration>,
    /// A condition in SQL that a server must meet, from `target_session_attrs`.
    pub(super) suitability: &'static str,
    /// The hosts are tried in a random order.
    pub(super) is_balanced: bool,
}

impl Host {
    pub(super) fn is_socket(&self) -> bool {
        self.ip.is_none() && self.name.starts_with('/')
    }
}

impl Address {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let keywords = Keywords::with_environment(text)?;
        let keepalive = keepalive(&keywords)?;
        let hosts = hosts(&keywords)?;
        let tls = Tls::new(&keywords)?;
        let connect_timeout = positive(&keywords, "connect_timeout", OFF)?.map(seconds);
        let keeps_alive = positive(&keywords, "keepalives", 1)?.is_some();
        let user_timeout = positive(&keywords, "tcp_user_timeout", USER_TIMEOUT_MILLIS)?;
        Ok(Self {
            hosts,
            tls,
            // libpq would wait for ever by default, and so never try a second host.
            connect_timeout: connect_timeout.unwrap_or(limits::PATIENCE),
            keepalive: if keeps_alive { Some(keepalive) } else { None },
            user_timeout: user_timeout.map(|millis| Duration::from_millis(millis.into())),
            suitability: suitability(&keywords),
            is_balanced: keywords.get("load_balance_hosts") == Some("random"),
        })
    }
}

/// Where a connection string leads, as `HOST:PORT/DATABASE`, without any secret.
pub fn describe_database(text: &str) -> Result<String, Error> {
    let hosts = hosts(&Keywords::with_environment(text)?)?;
    let places: Vec<String> = hosts
        .iter()
        .map(|it| format!("{}:{}", it.name, it.port))
        .collect();
    let database = hosts[0].login.get_dbname().expect("every login has one");
    Ok(format!("{}/{database}", places.join(",")))
}

/// A number, which zero or less turns off.
fn positive(keywords: &Keywords, name: &str, default: u32) -> Result<Option<u32>> {
    let number = match keywords.number(name)? {
        Some(given) => given.max(0).unsigned_abs(),
        None => default,
    };
    Ok(if number == OFF { None } else { Some(number) })
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn keepalive(keywords: &Keywords) -> Result<TcpKeepalive> {
    let mut keepalive = TcpKeepalive::new();
    if let Some(idle) = positive(keywords, "keepalives_idle", KEEPALIVE_IDLE_SECONDS)? {
        keepalive = keepalive.with_time(seconds(idle));
    }
    if let Some(interval) = positive(keywords, "keepalives_interval", OFF)? {
        keepalive = keepalive.with_interval(seconds(interval));
    }
    if let Some(count) = positive(keywords, "keepalives_count", OFF)? {
        keepalive = keepalive.with_retries(count);
    }
    Ok(keepalive)
}

fn suitability(keywords: &Keywords) -> &'static str {
    match keywords.get("target_session_attrs") {
        Some("read-write") => "NOT current_setting('transaction_read_only')::bool",
        Some("read-only") => "current_setting('transaction_read_only')::bool",
        Some("primary") => "NOT pg_is_in_recovery()",
        Some("standby") => "pg_is_in_recovery()",
        _ => "true",
    }
}

/// There is at least one.
fn hosts(keywords: &Keywords) -> Result<Vec<Host>> {
    let ips = keywords.list("hostaddr");
    let ports = keywords.list("port");
    let mut names = keywords.list("host");
    if names.is_empty() {
        names = if ips.is_empty() {
            DEFAULT_HOSTS.to_vec()
        } else {
            ips.clone()
        };
    }
    let ips_fit = ips.is_empty() || ips.len() == names.len();
    // One port serves all hosts.
    let ports_fit = ports.len() <= 1 || ports.len() == names.len();
    if !ips_fit || !ports_fit {
        refuse!(
            Configuration,
            "the PostgreSQL settings `host`, `hostaddr` and `port` list different numbers of hosts"
        );
    }

    let mut hosts = Vec::new();
    for (at, name) in names.into_iter().enumerate() {
        let ip = ips.get(at).copied().unwrap_or("");
        let port = ports.get(at).or(ports.first()).copied().unwrap_or("");
        hosts.push(host(keywords, name, ip, port)?);
    }
    Ok(hosts)
}

/// Each of the three parts may be empty.
fn host(keywords: &Keywords, name: &str, ip: &str, port: &str) -> Result<Host> {
    let name = match (name, ip) {
        ("", "") => DEFAULT_HOSTS[0],
        ("", _) => ip,
        _ => name,
    };
    let ip = match ip.parse() {
        Ok(ip) => Some(ip),
        Err(_) if ip.is_empty() => None,
        Err(_) => refuse!(
            Configuration,
            "the PostgreSQL setting `hostaddr` must be an IP address"
        ),
    };
    let port = match port.trim().parse() {
        Ok(port) => port,
        Err(_) if port.is_empty() => DEFAULT_PORT,
        Err(_) => refuse!(
            Configuration,
            "this is no address of PostgreSQL: its `port` is no number below 65536"
        ),
    };
    Ok(Host {
        name: name.to_owned(),
        ip,
        port,
        login: login(keywords, name, port)?,
    })
}

fn login(keywords: &Keywords, host: &str, port: u16) -> Result<Config> {
    let given_user = keywords.get("user").map(str::to_owned);
    let Some(user) = given_user.or_else(|| whoami::username().ok()) else {
        refuse!(Configuration, "the PostgreSQL setting `user` is missing")
    };
    let database = keywords.get("dbname").unwrap_or(&user);
    // The server would repeat it in its refusal.
    for (name, value) in [("user", &*user), ("dbname", database)] {
        if value.contains("password=") {
            refuse!(
                Configuration,
                "the PostgreSQL setting `{name}` has swallowed a password: check the separators"
            );
        }
    }

    let mut login = Config::new();
    login.user(&user).dbname(database);
    let fallback = keywords
        .get("fallback_application_name")
        .unwrap_or("pleach");
    login.application_name(keywords.get("application_name").unwrap_or(fallback));
    if let Some(options) = keywords.get("options") {
        login.options(options);
    }
    if keywords.get("sslnegotiation") == Some("direct") {
        login.ssl_negotiation(SslNegotiation::Direct);
    }
    login.channel_binding(match keywords.get("channel_binding") {
        Some("disable") => ChannelBinding::Disable,
        Some("require") => ChannelBinding::Require,
        _ => ChannelBinding::Prefer,
    });

    // The password file calls the default socket `localhost`.
    let host = if DEFAULT_HOSTS.contains(&host) {
        "localhost"
    } else {
        host
    };
    if let Some(password) = password(
        keywords,
        &Account {
            host,
            port,
            database,
            user: &user,
        },
    ) {
        login.password(password);
    }
    Ok(login)
}

fn password(keywords: &Keywords, account: &Account) -> Option<String> {
    if let Some(password) = keywords.get("password") {
        return Some(password.to_owned());
    }
    let path = match keywords.get("passfile") {
        Some(path) => PathBuf::from(path),
        None => default_password_file()?,
    };
    password_from_file(&path, account)
}
