//! `up`: a process for each local application.

use std::process::Stdio;
use std::time::Duration;

use tokio::process::{Child, Command};

use crate::arguments::Logging;
use crate::failure::{Failure, Result};
use crate::output;
use crate::process::signals::{self, interruption};
use crate::project::Project;
use crate::project::config::Config;
use crate::project::state::State;
use crate::server::access::login_link;

const POLL: Duration = Duration::from_millis(10);

pub struct Server {
    pub name: String,
    pub process: Child,
    pub address: String,
}

/// Each server stops when its standard input closes, so none outlives this process, however that
/// ends.
#[derive(Default)]
pub struct Servers(pub Vec<Server>);

impl Servers {
    pub async fn start(config: &Config, logging: &Logging) -> Result<Self> {
        let mut servers = Self::default();
        match servers.launch(config, logging).await {
            Ok(()) => Ok(servers),
            Err(failure) => {
                servers.stop().await;
                Err(failure)
            }
        }
    }

    async fn launch(&mut self, config: &Config, logging: &Logging) -> Result<()> {
        if let Some(name) = config
            .local()
            .find(|name| State::of(config, name).server().is_some())
        {
            return Err(Failure::new(
                400,
                "data_in_use",
                format!("{name} is already running"),
            ));
        }
        for name in config.local() {
            let failed = |error| Failure::io(format_args!("cannot start {name}"), &error);
            let mut command = Command::new(std::env::current_exe().map_err(failed)?);
            command
                .arg("--config")
                .arg(&config.path)
                .args(["serve", "--supervised", "--log-format", &logging.log_format])
                .args(
                    logging
                        .log_level
                        .iter()
                        .map(|level| format!("--log-level={level}")),
                )
                .args(config.drops.iter().map(|name| format!("--drop={name}")))
                .args(["--", name])
                .stdin(Stdio::piped());

            self.0.push(Server {
                name: name.to_owned(),
                process: command.spawn().map_err(failed)?,
                address: String::new(),
            });
        }
        for server in &mut self.0 {
            while !server.address.ends_with('\n') {
                if server
                    .process
                    .try_wait()
                    .is_ok_and(|status| status.is_some())
                {
                    return Err(Failure::configuration(format!(
                        "{} did not start",
                        server.name
                    )));
                }
                tokio::time::sleep(POLL).await;
                server.address = State::of(config, &server.name).server().unwrap_or_default();
            }
            server.address.pop();
        }
        Ok(())
    }

    pub fn announce(&self, config: &Config) -> Result<()> {
        for Server {
            name,
            process,
            address,
        } in &self.0
        {
            let link = login_link(&State::of(config, name), address)?;
            output::note(&format!(
                "{name} is up (process {}), with its console at {link}",
                process.id().unwrap_or(0)
            ));
        }
        Ok(())
    }

    /// Returns when told to, or with an error once all have ended. One that ends leaves the others
    /// running.
    pub async fn supervise(&mut self, interrupted: impl Future<Output = ()>) -> Result<()> {
        let mut hangups = signals::hangups();
        let watch = async {
            while !self.0.is_empty() {
                if tokio::time::timeout(POLL * 10, hangups.next())
                    .await
                    .is_ok()
                {
                    for server in &self.0 {
                        signals::hang_up(&server.process);
                    }
                }
                self.0.retain_mut(|server| {
                    let status = server.process.try_wait().ok().flatten();
                    status
                        .inspect(|status| {
                            output::note(&format!("{} has ended ({status})", server.name))
                        })
                        .is_none()
                });
            }
        };
        tokio::select! {
            biased;
            () = interrupted => Ok(()),
            () = watch => Err(Failure::new(503, "unreachable", "all applications have ended")),
        }
    }

    pub async fn stop(mut self) {
        self.0
            .iter_mut()
            .for_each(|server| drop(server.process.stdin.take()));
        for server in &mut self.0 {
            let _ = server.process.wait().await;
        }
    }
}

pub async fn up(project: &Project, logging: &Logging) -> Result<()> {
    super::check(project)?
        .lines()
        .filter(|line| !line.contains(" is fine: "))
        .for_each(output::note);
    let interrupted = interruption();
    let mut servers = Servers::start(&project.config, logging).await?;
    servers.announce(&project.config)?;
    let outcome = servers.supervise(interrupted).await;
    servers.stop().await;
    outcome
}
