//! Applications that a command has opened in its own process.
//!
//! If no application of the project runs, all are opened, so that the wanted one has its peers. If
//! some run, the others are down on purpose, and only the wanted ones are opened.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use pleach_node::{Application, Request, Table};
use serde_json::Value as Json;
use tokio::task::JoinSet;

use super::ImportOptions;
use crate::api::answers::Outcome;
use crate::api::invocation::{Caller, Invocation};
use crate::api::json::{items, to_json};
use crate::api::operations::Operation;
use crate::api::streaming::Sink;
use crate::failure::Result;
use crate::files::matching::Selection;
use crate::project::addresses::{bind_elsewhere, reachable};
use crate::project::state::{State, Turn};
use crate::project::{MovedPeers, Project, Resources};

/// How long a command waits for two applications that it has opened to find each other.
const CONNECTING_TIME: Duration = Duration::from_secs(10);

pub struct Local {
    /// The wanted applications come first.
    pub applications: Vec<Application>,
    _turn: Turn,
}

impl Local {
    /// `wanted` is not empty.
    pub async fn open(project: &Project, wanted: &[&str], turn: Turn) -> Result<Self> {
        let config = &project.config;
        let mut names = wanted.to_vec();
        if !config
            .local()
            .any(|name| State::of(config, name).is_running())
        {
            names.extend(config.local().filter(|name| !wanted.contains(name)));
        }
        let mut specifications = Vec::new();
        for name in &names {
            specifications.push(project.check(name)?);
        }
        let mut sockets = Vec::new();
        let mut moved = MovedPeers::new();
        for name in &names {
            sockets.push(bind(project, name, &mut moved)?);
        }

        let mut local = Self {
            applications: Vec::new(),
            _turn: turn,
        };
        for (specification, socket) in specifications.into_iter().zip(sockets) {
            let resources = Resources {
                socket,
                claimed: None,
            };
            match project.start(specification, resources, &moved).await {
                Ok(application) => local.applications.push(application),
                Err(failure) => {
                    local.close().await;
                    return Err(failure);
                }
            }
        }
        for (application, own) in local.applications.iter().zip(&names) {
            for peer in names.iter().filter(|peer| *peer != own) {
                // If this fails, a call that needs the peer says why.
                let _ = tokio::time::timeout(CONNECTING_TIME, application.reach(peer)).await;
            }
        }
        Ok(local)
    }

    fn wanted(&self) -> &Application {
        &self.applications[0]
    }

    pub(super) async fn ask(&self, operation: Operation) -> Result<Json> {
        operation.perform(self.wanted(), Caller::default()).await
    }

    pub(super) async fn stream(
        &self,
        invocation: Invocation,
        idempotency_key: Option<String>,
        sink: Sink<'_>,
    ) -> Result<Option<Json>> {
        let caller = Caller {
            idempotency_key,
            ..Caller::default()
        };
        let mut parts = self.wanted().stream(invocation.into_request(caller)?);
        while let Some(part) = parts.next().await {
            let part = part?;
            let answer = to_json(&Outcome::of(&part));
            if !part.is_partial() {
                return Ok(Some(answer));
            }
            if sink(items(&answer["columns"]), items(&answer["rows"]))?.is_break() {
                break;
            }
        }
        Ok(None)
    }

    pub(super) async fn import(
        &self,
        selections: Vec<Selection>,
        options: ImportOptions,
    ) -> Result<Json> {
        let mut tables = Vec::new();
        for selection in selections {
            let header = selection.header.clone();
            let mut table = Table::new(&selection.sheet.file, &selection.type_name, header);
            selection
                .each_row(|line, cells| table.push(line, cells.iter().map(Option::as_deref)))?;
            tables.push(table);
        }
        let mut request = Request::import(tables).dry_run(options.dry_run);
        if let Some(timeout) = options.timeout {
            request = request.timeout(timeout);
        }
        let outcome = self.wanted().run(request).await?;
        Ok(to_json(&Outcome::of(&outcome)))
    }

    /// The wanted application stops first, since it has commits to deliver to the others.
    pub async fn close(self) {
        let Self {
            applications,
            _turn,
        } = self;
        if let Some(wanted) = applications.first() {
            wanted.stop().await;
        }
        let mut stops = JoinSet::new();
        for application in applications {
            stops.spawn(async move { application.stop().await });
        }
        stops.join_all().await;
    }
}

/// The application's socket for its peers. Its own port may be taken by another project, and nobody
/// but this command needs to find it, so any other port will do. That is then noted in `moved`.
fn bind(project: &Project, name: &str, moved: &mut MovedPeers) -> Result<Option<UdpSocket>> {
    let listen = project.config.app[name].listen();
    let socket = match project.bind(name) {
        Ok(Some(socket)) => socket,
        Ok(None) => return Ok(None),
        Err(_) => bind_elsewhere(listen)?,
    };
    if let Ok(address) = socket.local_addr()
        && !has_port_of(listen, address)
    {
        moved.insert(name.to_owned(), reachable(&address.to_string()));
    }
    Ok(Some(socket))
}

fn has_port_of(listen: Option<&str>, address: SocketAddr) -> bool {
    listen.is_some_and(|listen| listen.ends_with(&format!(":{}", address.port())))
}
