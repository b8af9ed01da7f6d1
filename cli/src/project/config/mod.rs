//! `pleach.toml`.
//!
//! serde checks its form, and [`malformed`] words those errors. [`check`] then refuses the values
//! that make no sense, so that the rest of the command can rely on them.

mod check;
mod malformed;

use std::collections::BTreeMap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};

use pleach_node::TableMapping;
use serde::Deserialize;

use super::database;
use super::state::IN_MEMORY;
use crate::failure::{Failure, Result, StatusCode};
use crate::text_file;
use crate::words::suggestion;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default)]
    pub app: BTreeMap<String, App>,
    /// The file that it was read from.
    #[serde(skip)]
    pub path: PathBuf,
    /// The names that `--drop` has given.
    #[serde(skip)]
    pub drops: Vec<String>,
}

/// A section `[app.NAME]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct App {
    /// An application that has one can run here.
    pub spec: Option<PathBuf>,
    /// What another team's application exports.
    pub interface: Option<PathBuf>,
    listen: Option<OneOrMany>,
    pub http: Option<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// HTTP may leave this machine without TLS, since something else protects it.
    #[serde(default)]
    pub plain_http: bool,
    data: Option<String>,
    /// The database whose existing tables are its graph.
    pub source: Option<String>,
    /// It may write those tables.
    #[serde(default)]
    pub writable: bool,
    #[serde(default)]
    pub tables: BTreeMap<String, TableMapping>,
    public_key: Option<OneOrMany>,
    /// What the grants of other applications call it, if not by its name.
    pub role: Option<String>,
    /// The memory that one call may take, in MiB.
    pub call_memory_mb: Option<usize>,
    /// The memory that all calls, request bodies and kept versions may take together, in MiB.
    pub memory_mb: Option<NonZeroUsize>,
    /// The longest that a call may run.
    pub max_timeout_ms: Option<NonZeroU64>,
    /// For an application that its specification uses, the one that plays that part.
    #[serde(default)]
    pub bind: BTreeMap<String, String>,
    #[serde(default)]
    pub peer: BTreeMap<String, Peer>,
}

/// A section `[app.NAME.peer.OTHER]`: the link from one application to another.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    address: Option<OneOrMany>,
    pub offset: Option<f64>,
    pub row_cost: Option<f64>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a text in quotes, or a list of them")]
enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

fn as_slice(given: &Option<OneOrMany>) -> &[String] {
    match given {
        None => &[],
        Some(OneOrMany::One(only)) => std::slice::from_ref(only),
        Some(OneOrMany::Many(all)) => all,
    }
}

/// Where an application keeps its data.
#[derive(Clone, Copy, PartialEq)]
pub enum Storage<'a> {
    /// In its folder under `.pleach`.
    Default,
    Folder(&'a str),
    Memory,
    /// A URL, or `env:NAME`.
    Database(&'a str),
}

impl App {
    /// Where its peers reach it. Only another team's application may have several such addresses.
    pub fn listens(&self) -> &[String] {
        as_slice(&self.listen)
    }

    pub fn listen(&self) -> Option<&str> {
        self.listens().first().map(String::as_str)
    }

    pub fn public_keys(&self) -> &[String] {
        as_slice(&self.public_key)
    }

    pub fn storage(&self) -> Storage<'_> {
        match self.data.as_deref() {
            None => Storage::Default,
            Some(IN_MEMORY) => Storage::Memory,
            Some(address) if database::is_address(address) => Storage::Database(address),
            Some(folder) => Storage::Folder(folder),
        }
    }
}

impl Peer {
    /// The addresses to use in the place of the peer's own `listen`.
    pub fn addresses(&self) -> &[String] {
        as_slice(&self.address)
    }
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        let file = path.display();
        if !path.exists() {
            return Err(Failure::configuration(format!(
                "there is no {file}: name one with --config, or make a project with `pleach init \
                 DIR`"
            )));
        }
        let text = text_file::read(path)?
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let mut config: Self =
            toml::from_str(&text).map_err(|error| malformed::failure(path, &text, &error))?;
        config.path = path.to_owned();
        if config.app.is_empty() {
            return Err(Failure::configuration(format!(
                "{file} has no [app.NAME] section"
            )));
        }
        for (name, app) in &config.app {
            if let Err(mistake) = check::section(&config, name, app) {
                return Err(Failure::configuration(format!(
                    "{file}: [app.{name}]: {mistake}"
                )));
            }
        }
        Ok(config)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.app.keys().map(String::as_str)
    }

    pub fn has_several_apps(&self) -> bool {
        self.app.len() > 1
    }

    /// The applications that can run here.
    pub fn local(&self) -> impl Iterator<Item = &str> {
        self.names().filter(|name| self.app[*name].spec.is_some())
    }

    /// The section of an application that the user has named, which must be able to run here.
    pub fn local_app(&self, name: &str) -> Result<&App> {
        let Some(app) = self.app.get(name) else {
            let names: Vec<&str> = self.names().collect();
            let help = suggestion(name, self.names())
                .unwrap_or_else(|| format!(": it has {}", names.join(", ")));
            let message = format!("{} has no application `{name}`{help}", self.path.display());
            return Err(Failure::new(
                StatusCode::BAD_REQUEST,
                "unknown_name",
                message,
            ));
        };
        if app.spec.is_none() {
            return Err(Failure::usage(format!(
                "{name} has no `spec` here: it is another team's application"
            )));
        }
        Ok(app)
    }

    /// A path of the configuration, which is relative to its file.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }
}
