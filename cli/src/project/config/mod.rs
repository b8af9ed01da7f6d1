//! `pleach.toml`.

use std::collections::BTreeMap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::api::operations::LONGEST_TIMEOUT_MS;
use crate::failure::{Failure, Note, Result, suggestion};
use crate::text_file;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default)]
    pub app: BTreeMap<String, App>,
    #[serde(skip)]
    pub path: PathBuf,
    /// From `--drop`.
    #[serde(skip)]
    pub drops: Vec<String>,
}

/// One text, or a list of them.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a text in quotes, or a list of them")]
pub enum Several {
    One(String),
    Many(Vec<String>),
}

pub fn all(given: &Option<Several>) -> &[String] {
    match given {
        None => &[],
        Some(Several::One(only)) => std::slice::from_ref(only),
        Some(Several::Many(all)) => all,
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct App {
    pub spec: Option<PathBuf>,
    pub interface: Option<PathBuf>,
    pub listen: Option<Several>,
    pub http: Option<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// HTTP may leave this machine without TLS, since something else protects it.
    #[serde(default)]
    pub plain_http: bool,
    pub data: Option<String>,
    pub source: Option<String>,
    #[serde(default)]
    pub tables: BTreeMap<String, pleach_node::TableMapping>,
    pub public_key: Option<Several>,
    pub role: Option<String>,
    /// The memory that one call may take, in MiB.
    pub call_memory_mb: Option<usize>,
    /// The memory that all calls, request bodies and kept versions may take together, in MiB.
    pub memory_mb: Option<NonZeroUsize>,
    /// The longest that a call may run.
    pub max_timeout_ms: Option<NonZeroU64>,
    #[serde(default)]
    pub bind: BTreeMap<String, String>,
    #[serde(default)]
    pub peer: BTreeMap<String, Peer>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub address: Option<Several>,
    pub offset: Option<f64>,
    pub row_cost: Option<f64>,
}

pub fn is_url(text: &str) -> bool {
    ["postgres://", "postgresql://", "env:"]
        .iter()
        .any(|start| text.starts_with(start))
}

/// Whether a text may be a connection string with a password, or a part of one.
pub fn may_hold_password(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    let is_set =
        |(at, word): (usize, &str)| text[at + word.len()..].trim_start().starts_with(['=', '%']);
    text.contains("://")
        || text.contains("postgres:")
        || text.contains("postgresql:")
        || text.match_indices("password").any(is_set)
}

/// The URL itself, or the one in the environment variable that it names.
pub fn url(text: &str) -> Result<String> {
    let Some(name) = text.strip_prefix("env:") else {
        return Ok(text.to_owned());
    };
    if may_hold_password(name) {
        return Err(Failure::configuration(
            "`env:` is followed by the name of a variable, and not by its value",
        ));
    }
    std::env::var(name)
        .map_err(|_| Failure::configuration(format!("the environment variable {name} is not set")))
}

/// A mistake in the TOML. Lines that may hold a password are not shown, neither as its place nor
/// around that.
fn malformed(path: &Path, text: &str, error: &toml::de::Error) -> Failure {
    let span = error.span().unwrap_or_default();
    let before = text.get(..span.start).unwrap_or_default();
    let line = before.split('\n').count();
    let column = 1 + before.chars().rev().take_while(|&it| it != '\n').count();
    let spanned_lines = 1 + text
        .get(span.clone())
        .map_or(0, |it| it.matches('\n').count());
    let mut shown = String::new();
    if !text
        .lines()
        .skip(line - 1)
        .take(spanned_lines)
        .any(may_hold_password)
    {
        for line in text.split('\n') {
            // Blanks keep the positions of all that follows.
            shown += &if may_hold_password(line) {
                " ".repeat(line.len())
            } else {
                line.to_owned()
            };
            shown.push('\n');
        }
    }
    let mut message = error.message().replace("unknown field", "unknown key");
    if may_hold_password(&message) {
        let quote = message.find(['"', '`']).unwrap_or(0);
        let expectation = message
            .rfind(", expected")
            .filter(|&at| at > quote)
            .unwrap_or(message.len());
        message.replace_range(quote..expectation, "\"…\"");
    }
    let file = path.display().to_string();
    let failure = Failure::configuration(format!("{file}:{line}:{column}: {message}"));
    let span = [span.start, span.end];
    let note = Note {
        severity: "error".into(),
        message,
        help: None,
        file,
        line,
        column,
        span,
        text: shown,
    };
    Failure {
        notes: vec![note],
        ..failure
    }
}

impl App {
    pub fn listen(&self) -> Option<&str> {
        all(&self.listen).first().map(String::as_str)
    }
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        if !path.exists() {
            let message = format!(
                "there is no {}: name one with --config, or make a project with `pleach init DIR`",
                path.display()
            );
            return Err(Failure::configuration(message));
        }
        let text = text_file::read(path)?
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let config =
            toml::from_str::<Self>(&text).map_err(|error| malformed(path, &text, &error))?;
        let config = Self {
            path: path.to_owned(),
            ..config
        };
        if config.app.is_empty() {
            return Err(Failure::configuration(format!(
                "{} has no [app.NAME] section",
                path.display()
            )));
        }
        for (name, app) in &config.app {
            config.check(name, app).map_err(|mistake| {
                Failure::configuration(format!("{}: [app.{name}]: {mistake}", path.display()))
            })?;
        }
        Ok(config)
    }

    fn check(&self, name: &str, app: &App) -> Result<(), String> {
        let is_address = |address: &&String| {
            address
                .rsplit_once(':')
                .is_some_and(|it| !it.0.is_empty() && it.1.parse::<u16>().is_ok())
        };
        let mut addresses = all(&app.listen)
            .iter()
            .chain(&app.http)
            .chain(app.peer.values().flat_map(|peer| all(&peer.address)));
        let stranger = app
            .peer
            .keys()
            .chain(app.bind.values())
            .find(|other| *other == name || !self.app.contains_key(*other));
        let is_folder = app
            .data
            .as_ref()
            .is_some_and(|data| data != "memory" && !is_url(data));
        Err(match (&app.spec, &app.interface) {
            _ if name.is_empty() || !name.chars().all(|it| it.is_alphanumeric() || "_-".contains(it)) => {
                "the name may hold only letters, digits, `_` and `-`".into()
            }
            _ if app.spec.is_some() == app.interface.is_some()
                && (app.spec.is_some() || app.public_key.is_none()) =>
            {
                "give either `spec`, or `interface` for another team's application".into()
            }
            (None, _) if all(&app.public_key).is_empty() => {
                "an application without a `spec` needs a `public_key`: its team gets it from `pleach key`".into()
            }
            (None, _) if all(&app.listen).is_empty() => {
                "an application without a `spec` needs `listen`, where it is reached".into()
            }
            (Some(_), _) if all(&app.listen).len() > 1 => {
                "an application listens at one address: give its peers further ones under `address`".into()
            }
            _ if app.max_timeout_ms.is_some_and(|longest| longest.get() > LONGEST_TIMEOUT_MS) => {
                format!("`max_timeout_ms` may be at most {LONGEST_TIMEOUT_MS}, which is 24 hours")
            }
            _ if app.tls_cert.is_some() != app.tls_key.is_some() => {
                "give both `tls_cert` and `tls_key`, or neither".into()
            }
            _ if let Some(error) =
                all(&app.public_key).iter().find_map(|key| key.parse::<pleach_node::PublicKey>().err()) =>
            {
                format!("`public_key`: {error}")
            }
            _ if addresses.clone().any(|address| may_hold_password(address)) => {
                "a URL is no address: write HOST:PORT".into()
            }
            _ if let Some(address) = addresses.find(|address| !is_address(address)) => {
                format!("`{}` is no address: write HOST:PORT", address.rsplit('@').next().unwrap_or_default())
            }
            _ if let Some(other) = stranger => format!(
                "there is no other application `{other}`{}",
                suggestion(other, self.names().filter(|it| *it != name))
            ),
            _ if app
                .peer
                .values()
                .flat_map(|peer| [peer.offset, peer.row_cost])
                .flatten()
                .any(|offset| !(0.0..f64::INFINITY).contains(&offset)) =>
            {
                "an `offset` or a `row_cost` is a number that is not negative".into()
            }
            _ if app.data.iter().any(|data| {
                (may_hold_password(data) || data.contains("host=") || data.contains("dbname=")) && !is_url(data)
            }) =>
            {
                "`data` is a folder, \"memory\", a postgres:// URL or \"env:NAME\"".into()
            }
            _ if app.data.iter().any(|data| data.starts_with("~/")) => {
                "`~` means nothing in `data`: write the whole path".into()
            }
            _ if let Some(other) =
                self.names().find(|it| *it != name && is_folder && self.app[*it].data == app.data) =>
            {
                format!("{other} has the same `data`, and each needs a folder of its own")
            }
            _ if app.source.iter().any(|source| !is_url(source)) => {
                "`source` is a postgres:// URL or \"env:NAME\"".into()
            }
            _ if app.source.is_none() && !app.tables.is_empty() => "`tables` needs a `source`".into(),
            _ if app.source.is_some() && (app.data.is_some() || app.spec.is_none()) => {
                "a `source` needs a `spec`, and has no `data` of its own".into()
            }
            _ => return Ok(()),
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.app.keys().map(String::as_str)
    }

    /// The applications that can run here.
    pub fn local(&self) -> impl Iterator<Item = &str> {
        self.names().filter(|name| self.app[*name].spec.is_some())
    }

    pub fn local_app(&self, name: &str) -> Result<&App> {
        match self.app.get(name) {
            Some(app) if app.spec.is_some() => Ok(app),
            Some(_) => Err(Failure::usage(format!(
                "{name} has no `spec` here: it is another team's application"
            ))),
            None => {
                let help = Some(suggestion(name, self.names())).filter(|help| !help.is_empty());
                let help = help.unwrap_or_else(|| {
                    format!(": it has {}", self.names().collect::<Vec<_>>().join(", "))
                });
                Err(Failure::new(
                    400,
                    "unknown_name",
                    format!("{} has no application `{name}`{help}", self.path.display()),
                ))
            }
        }
    }

    /// A path of the configuration, which is relative to its file.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }
}
