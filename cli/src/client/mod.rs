//! How a command reaches an application: through its server if that runs, or else by opening it in
//! this process.

pub mod remote;

use std::collections::BTreeMap;
use std::fs::File;
use std::time::Duration;

use pleach_node::Application;
use serde_json::Value as Json;

use crate::api::json::from_outcome;
use crate::api::operations::{Caller, Route, handle, request};
use crate::api::streaming::Sink;
use crate::client::remote::Remote;
use crate::failure::Result;
use crate::output::items;
use crate::project::config::Config;
use crate::project::state::State;
use crate::project::{Project, bind_elsewhere, reachable};

const POLL: Duration = Duration::from_millis(20);
/// How long a command waits for the applications that it has opened to find each other.
const MEETING: Duration = Duration::from_secs(10);

pub enum Client {
    Remote(Remote),
    /// The wanted application comes first.
    Local {
        applications: Vec<Application>,
        _turn: File,
    },
}

impl Client {
    /// The application's server, if it has one. One that is starting is waited for.
    pub async fn find(config: &Config, app: &str) -> Result<Option<Self>> {
        config.local_app(app)?;
        let state = State::of(config, app);
        loop {
            match state.server() {
                None => return Ok(None),
                Some(address) if !address.ends_with('\n') => tokio::time::sleep(POLL).await,
                Some(address) => {
                    return Ok(Some(Self::Remote(Remote {
                        app: app.to_owned(),
                        address: reachable(address.trim()),
                        token: state.token(false, false)?,
                    })));
                }
            }
        }
    }

    pub async fn connect(config: Config, app: &str) -> Result<Self> {
        loop {
            if let Some(client) = Self::find(&config, app).await? {
                return Ok(client);
            }
            let turn = State::of(&config, app).take_turn()?;
            if State::of(&config, app).server().is_none() {
                return Self::open(&Project::new(config)?, &[app], turn).await;
            }
        }
    }

    /// If some applications are running, the others are down on purpose, and only the wanted ones
    /// are opened.
    pub async fn open(project: &Project, wanted: &[&str], turn: File) -> Result<Self> {
        let config = &project.config;
        let is_any_running = config
            .local()
            .any(|name| State::of(config, name).server().is_some());
        let names: Vec<&str> = wanted
            .iter()
            .copied()
            .chain(
                config
                    .local()
                    .filter(|name| !wanted.contains(name) && !is_any_running),
            )
            .collect();
        let specifications = names
            .iter()
            .map(|name| project.check(name))
            .collect::<Result<Vec<_>>>()?;
        let (mut sockets, mut moved) = (Vec::new(), BTreeMap::new());
        for &name in &names {
            // Its port may be taken by another project, and nobody but this command needs to find
            // it.
            let socket = project
                .bind(name)
                .or_else(|_| bind_elsewhere(config.app[name].listen()).map(Some))?;
            let address = socket.as_ref().and_then(|socket| socket.local_addr().ok());
            let has_moved = |address: &std::net::SocketAddr| {
                !config.app[name]
                    .listen()
                    .iter()
                    .any(|it| it.ends_with(&format!(":{}", address.port())))
            };
            moved.extend(
                address.filter(has_moved).and_then(|it| {
                    Some((name.to_owned(), reachable(&it.to_string()).parse().ok()?))
                }),
            );
            sockets.push(socket);
        }
        let mut applications = Vec::new();
        for (specification, socket) in specifications.into_iter().zip(sockets) {
            match project.start(specification, socket, &moved, None).await {
                Ok(application) => applications.push(application),
                Err(failure) => {
                    Self::Local {
                        applications,
                        _turn: turn,
                    }
                    .close()
                    .await;
                    return Err(failure);
                }
            }
        }
        for (application, own) in applications.iter().zip(&names) {
            for peer in names.iter().filter(|peer| *peer != own) {
                let _ = tokio::time::timeout(MEETING, application.reach(peer)).await;
            }
        }
        Ok(Self::Local {
            applications,
            _turn: turn,
        })
    }

    pub async fn send(
        &self,
        route: Route,
        body: Json,
        idempotency_key: Option<String>,
    ) -> Result<Json> {
        let mut rows = Vec::new();
        let mut gather = |_: &Json, some: &[Json]| {
            rows.extend_from_slice(some);
            Ok(true)
        };
        let mut answer = self
            .stream(route, body, idempotency_key, &mut gather)
            .await?
            .unwrap_or_default();
        answer
            .get_mut("rows")
            .and_then(Json::as_array_mut)
            .into_iter()
            .for_each(|last| drop(last.splice(..0, rows.drain(..))));
        Ok(answer)
    }

    /// The first rows of a large answer go to the sink. If that has had enough, there is no answer.
    pub async fn stream(
        &self,
        route: Route,
        body: Json,
        idempotency_key: Option<String>,
        sink: Sink<'_>,
    ) -> Result<Option<Json>> {
        let caller = Caller {
            idempotency_key,
            ..Caller::default()
        };
        match self {
            Self::Local { applications, .. } if route.streams() => {
                let mut parts = applications[0].stream(request(&route, body, caller)?);
                while let Some(part) = parts.next().await.transpose()? {
                    let answer = from_outcome(&part);
                    if !part.is_partial() {
                        return Ok(Some(answer));
                    }
                    if !sink(&answer["columns"], items(&answer["rows"]))? {
                        break;
                    }
                }
                Ok(None)
            }
            Self::Local { applications, .. } => handle(&applications[0], &route, body, caller)
                .await
                .map(Some),
            Self::Remote(remote) => tokio::task::block_in_place(|| {
                remote.send(&route, &body, caller.idempotency_key, sink)
            }),
        }
    }

    /// The called application goes first, since it has commits to deliver to the others.
    pub async fn close(self) {
        let Self::Local {
            applications,
            _turn,
        } = self
        else {
            return;
        };
        let mut stops = tokio::task::JoinSet::new();
        for (at, application) in applications.into_iter().enumerate() {
            if at == 0 {
                application.stop().await;
            }
            stops.spawn(async move { application.stop().await });
        }
        stops.join_all().await;
    }

    /// Connects, sends one request, and closes.
    pub async fn once(
        config: Config,
        app: &str,
        route: Route,
        body: Json,
        idempotency_key: Option<String>,
    ) -> Result<Json> {
        let client = Self::connect(config, app).await?;
        let answer = client.send(route, body, idempotency_key).await;
        client.close().await;
        answer
    }
}
