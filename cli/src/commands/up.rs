//! `up`: a process for each local application.
//!
//! Each server stops when its standard input closes, so none outlives this process, however that
//! ends. One that ends leaves the others running.

use std::io;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::{Child, Command};
use tokio::time::{sleep, timeout};

use super::check::check_all;
use crate::arguments::Logging;
use crate::failure::{Failure, Result};
use crate::output::{self, render_note};
use crate::process::signals::{self, interruption};
use crate::project::Project;
use crate::project::config::Config;
use crate::project::state::{ServerState, State};
use crate::server::access::login_link;

/// How often a server is looked at while it starts.
const START_POLL: Duration = Duration::from_millis(10);
/// How often it is looked at after that.
const SUPERVISION_POLL: Duration = Duration::from_millis(100);

pub async fn up(project: &Project, logging: &Logging) -> Result<()> {
    for warning in &check_all(project)?.warnings {
        output::note(&render_note(warning));
    }
    let interrupted = interruption();
    let mut servers = Servers::start(&project.config, logging).await?;
    servers.announce(&project.config)?;
    let outcome = servers.supervise(interrupted).await;
    servers.stop().await;
    outcome
}

pub struct ServerProcess {
    pub name: String,
    child: Child,
    /// Its HTTP address, which is empty until it is up.
    address: String,
}

impl ServerProcess {
    fn spawn(config: &Config, name: &str, logging: &Logging) -> io::Result<Self> {
        let child = Command::new(std::env::current_exe()?)
            .arg("--config")
            .arg(&config.path)
            .args(["serve", "--supervised"])
            .args(logging.to_flags())
            .args(config.drops.iter().map(|name| format!("--drop={name}")))
            .args(["--", name])
            .stdin(Stdio::piped())
            .spawn()?;
        Ok(Self {
            name: name.to_owned(),
            child,
            address: String::new(),
        })
    }

    async fn wait_until_up(&mut self, config: &Config) -> Result<()> {
        loop {
            if let Ok(Some(_)) = self.child.try_wait() {
                return Err(Failure::configuration(format!(
                    "{} did not start",
                    self.name
                )));
            }
            sleep(START_POLL).await;
            if let ServerState::Up { address } = State::of(config, &self.name).server() {
                self.address = address;
                return Ok(());
            }
        }
    }

    /// It is 0 once the process has ended.
    pub fn process_id(&self) -> u32 {
        self.child.id().unwrap_or(0)
    }
}

/// The processes that are still running.
pub struct Servers {
    running: Vec<ServerProcess>,
}

impl Servers {
    /// Returns once all take requests. If one does not start, the others are stopped.
    pub async fn start(config: &Config, logging: &Logging) -> Result<Self> {
        if let Some(name) = config
            .local()
            .find(|name| State::of(config, name).is_running())
        {
            return Err(Failure::running(format!("{name} is already running")));
        }
        let mut servers = Self {
            running: Vec::new(),
        };
        if let Err(failure) = servers.launch(config, logging).await {
            servers.stop().await;
            return Err(failure);
        }
        Ok(servers)
    }

    async fn launch(&mut self, config: &Config, logging: &Logging) -> Result<()> {
        for name in config.local() {
            let server = ServerProcess::spawn(config, name, logging)
                .map_err(|error| Failure::io(format_args!("cannot start {name}"), &error))?;
            self.running.push(server);
        }
        for server in &mut self.running {
            server.wait_until_up(config).await?;
        }
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = &ServerProcess> {
        self.running.iter()
    }

    pub fn announce(&self, config: &Config) -> Result<()> {
        for server in &self.running {
            let name = &server.name;
            let link = login_link(&State::of(config, name), &server.address)?;
            let id = server.process_id();
            output::note(&format!(
                "{name} is up (process {id}), with its console at {link}"
            ));
        }
        Ok(())
    }

    /// Returns when it is interrupted, or with an error once all have ended.
    pub async fn supervise(&mut self, interrupted: impl Future<Output = ()>) -> Result<()> {
        tokio::select! {
            biased;
            () = interrupted => Ok(()),
            () = self.until_all_ended() => Err(Failure::unreachable("all applications have ended")),
        }
    }

    /// Meanwhile it passes on each SIGHUP, and tells of each process that ends.
    async fn until_all_ended(&mut self) {
        let mut hangups = signals::hangups();
        while !self.running.is_empty() {
            if timeout(SUPERVISION_POLL, hangups.next()).await.is_ok() {
                for server in &self.running {
                    signals::hang_up(&server.child);
                }
            }
            self.running.retain_mut(|server| {
                let Ok(Some(status)) = server.child.try_wait() else {
                    return true;
                };
                output::note(&format!("{} has ended ({status})", server.name));
                false
            });
        }
    }

    /// All are told first, so that they stop side by side.
    pub async fn stop(mut self) {
        for server in &mut self.running {
            drop(server.child.stdin.take());
        }
        for server in &mut self.running {
            let _ = server.child.wait().await;
        }
    }
}
