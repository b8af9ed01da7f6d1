//! What a connection string says about where the database is, and how to log in.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslNegotiation};

use super::keywords::Keywords;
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
    pub(super) keepalive: Option<socket2::TcpKeepalive>,
    pub(super) user_timeout: Option<Duration>,
    /// A condition in SQL that a server must meet, from `target_session_attrs`.
    pub(super) suitability: &'static str,
    pub(super) is_balanced: bool,
}

impl Host {
    pub(super) fn is_socket(&self) -> bool {
        self.ip.is_none() && self.name.starts_with('/')
    }
}

impl Address {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let keywords = Keywords::parse(text, |name| std::env::var(name).ok())?;
        let positive = |name: &str, default: u32| -> Result<Option<u32>> {
            let number = keywords
                .number(name)?
                .map_or(default, |number| number.max(0).unsigned_abs());
            Ok(Some(number).filter(|&number| number > 0))
        };
        let seconds = |count: u32| Duration::from_secs(count.into());
        let mut keepalive = socket2::TcpKeepalive::new();
        if let Some(idle) = positive("keepalives_idle", 10)? {
            keepalive = keepalive.with_time(seconds(idle));
        }
        if let Some(interval) = positive("keepalives_interval", 0)? {
            keepalive = keepalive.with_interval(seconds(interval));
        }
        if let Some(count) = positive("keepalives_count", 0)? {
            keepalive = keepalive.with_retries(count);
        }
        Ok(Self {
            hosts: hosts(&keywords)?,
            tls: Tls::new(&keywords)?,
            // libpq would wait for ever by default, and so never try a second host.
            connect_timeout: positive("connect_timeout", 0)?.map_or(limits::PATIENCE, seconds),
            keepalive: positive("keepalives", 1)?.map(|_| keepalive),
            user_timeout: positive("tcp_user_timeout", 20_000)?
                .map(|count| Duration::from_millis(count.into())),
            suitability: match keywords.get("target_session_attrs") {
                Some("read-write") => "NOT current_setting('transaction_read_only')::bool",
                Some("read-only") => "current_setting('transaction_read_only')::bool",
                Some("primary") => "NOT pg_is_in_recovery()",
                Some("standby") => "pg_is_in_recovery()",
                _ => "true",
            },
            is_balanced: keywords.get("load_balance_hosts") == Some("random"),
        })
    }
}

/// Where a connection string leads, as `HOST:PORT/DATABASE`, without any secret.
pub fn describe_database(text: &str) -> Result<String, Error> {
    let hosts = hosts(&Keywords::parse(text, |name| std::env::var(name).ok())?)?;
    let places: Vec<String> = hosts
        .iter()
        .map(|host| format!("{}:{}", host.name, host.port))
        .collect();
    Ok(format!(
        "{}/{}",
        places.join(","),
        hosts[0].login.get_dbname().unwrap_or_default()
    ))
}

/// There is at least one.
fn hosts(keywords: &Keywords) -> Result<Vec<Host>> {
    let mut names = keywords.list("host");
    let ips = keywords.list("hostaddr");
    let ports = keywords.list("port");
    if names.is_empty() {
        names = if ips.is_empty() {
            DEFAULT_HOSTS.to_vec()
        } else {
            ips.clone()
        };
    }
    if !ips.is_empty() && ips.len() != names.len() || ports.len() > 1 && ports.len() != names.len()
    {
        refuse!(
            Configuration,
            "the PostgreSQL settings `host`, `hostaddr` and `port` list different numbers of hosts"
        );
    }
    let mut hosts = Vec::new();
    for (at, name) in names.into_iter().enumerate() {
        let given_ip = ips.get(at).copied().filter(|ip| !ip.is_empty());
        let Ok(ip) = given_ip.map(str::parse).transpose() else {
            refuse!(
                Configuration,
                "the PostgreSQL setting `hostaddr` must be an IP address"
            )
        };
        let given_port = ports
            .get(at)
            .or(ports.first())
            .filter(|port| !port.is_empty());
        let Ok(port) = given_port.map_or(Ok(DEFAULT_PORT), |port| port.trim().parse()) else {
            refuse!(
                Configuration,
                "this is no address of PostgreSQL: its `port` is no number below 65536"
            )
        };
        let name = if name.is_empty() {
            given_ip.unwrap_or(DEFAULT_HOSTS[0])
        } else {
            name
        };
        hosts.push(Host {
            name: name.to_owned(),
            ip,
            port,
            login: login(keywords, name, port)?,
        });
    }
    Ok(hosts)
}

fn login(keywords: &Keywords, host: &str, port: u16) -> Result<Config> {
    let Some(user) = keywords
        .get("user")
        .map(str::to_owned)
        .or_else(|| whoami::username().ok())
    else {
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
    let application = keywords
        .get("application_name")
        .or(keywords.get("fallback_application_name"));
    login.application_name(application.unwrap_or("pleach"));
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
    let from_file = || {
        let path = keywords
            .get("passfile")
            .map(PathBuf::from)
            .or_else(default_password_file)?;
        let host = if DEFAULT_HOSTS.contains(&host) {
            "localhost"
        } else {
            host
        };
        password_from_file(&path, [host, &port.to_string(), database, &user])
    };
    if let Some(password) = keywords
        .get("password")
        .map(str::to_owned)
        .or_else(from_file)
    {
        login.password(password);
    }
    Ok(login)
}

/// The folder in which libpq looks for certificates.
pub(super) fn user_folder() -> Option<PathBuf> {
    if cfg!(windows) {
        return Some(PathBuf::from(std::env::var_os("APPDATA")?).join("postgresql"));
    }
    Some(std::env::home_dir()?.join(".postgresql"))
}

fn default_password_file() -> Option<PathBuf> {
    let folder = user_folder()?;
    Some(if cfg!(windows) {
        folder.join("pgpass.conf")
    } else {
        folder.with_file_name(".pgpass")
    })
}

/// Whether others may read a file, which libpq does not accept of a secret. The group of a file of
/// root's may.
pub(super) fn is_exposed(path: &Path) -> bool {
    #[cfg(unix)]
    if let Ok(metadata) = path.metadata() {
        use std::os::unix::fs::MetadataExt;
        return metadata.mode() & if metadata.uid() == 0 { 0o037 } else { 0o077 } != 0;
    }
    false
}

/// The first line `host:port:database:user:password` that fits, where `*` fits everything.
fn password_from_file(path: &Path, wanted: [&str; 4]) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    if is_exposed(path) {
        tracing::warn!(file = %path.display(), "the password file is not used, since others can read it");
        return None;
    }
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let mut fields = Vec::new();
        let mut field = String::new();
        let mut characters = line.chars();
        while let Some(character) = characters.next() {
            match character {
                ':' => fields.push(std::mem::take(&mut field)),
                '\\' => field.extend(characters.next()),
                plain => field.push(plain),
            }
        }
        fields.push(field);
        if fields.len() > 4
            && fields
                .iter()
                .zip(wanted)
                .all(|(field, wanted)| field == "*" || field == wanted)
        {
            return Some(fields.swap_remove(4));
        }
    }
    None
}
