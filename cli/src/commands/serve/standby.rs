//! How `serve` comes by its data in PostgreSQL and its ports, which another process may have.
//!
//! Taking the data ends the other process. So a standby finds out at its start whatever would keep
//! it from serving, takes the data only once its ports are free, and never keeps the data without
//! them.

use std::time::Duration;

use pleach_node::{Postgres, Specification};
use tokio::time::{Instant, sleep};

use super::ports::Ports;
use crate::failure::{Failure, Result};
use crate::project::{MovedPeers, Project, Resources};

/// The time between two tries to take over.
const POLL: Duration = Duration::from_millis(100);
/// The same after a failure.
const PAUSE_FOR_DATABASE: Duration = Duration::from_millis(500);
/// How long ports may be taken while nobody holds the data: a process that stops lets go of that
/// first.
const LINGERING_PORTS: Duration = Duration::from_secs(2);
/// How often the data is read, if each time a checkpoint of its holder replaces it meanwhile.
const TRIALS: usize = 3;

struct Standby<'a> {
    project: &'a Project,
    specification: &'a Specification,
    url: String,
    started: Instant,
    /// It has seen another process hold the data, and that the data fits.
    is_ready: bool,
    /// A reason is logged once, and not at each try.
    last_warning: String,
}

/// `url` is that of the database.
pub async fn take_data_and_ports(
    project: &Project,
    specification: &Specification,
    url: String,
) -> Result<(Postgres, Ports)> {
    let mut standby = Standby {
        project,
        specification,
        url,
        started: Instant::now(),
        is_ready: false,
        last_warning: String::new(),
    };
    loop {
        match standby.take_over().await {
            Ok(Some(taken)) => return Ok(taken),
            Ok(None) => sleep(POLL).await,
            Err(failure) if standby.is_worth_waiting_out(&failure) => {
                standby.warn("it waits until it can serve", &failure);
                sleep(PAUSE_FOR_DATABASE).await;
            }
            Err(failure) => return Err(failure),
        }
    }
}

impl Standby<'_> {
    /// Returns nothing if it is to be tried again.
    async fn take_over(&mut self) -> Result<Option<(Postgres, Ports)>> {
        let name = self.specification.name();
        // The ports are only tried here. Until it has the data, they must be free for the process
        // that has.
        match Ports::open(self.project, name).await {
            Ok(ports) => drop(ports),
            Err(failure) if failure.code == "io" => {
                self.wait_for_ports(failure).await?;
                return Ok(None);
            }
            Err(failure) => return Err(failure),
        }
        let data = if self.is_ready {
            Postgres::stand_by(&self.url, name).await?
        } else {
            match Postgres::claim(&self.url, name).await {
                Err(error) if error.code() == "data_in_use" => {
                    self.try_data().await?;
                    return Ok(None);
                }
                claimed => claimed?,
            }
        };
        // If that fails, dropping the data lets another process have it, and the next round tells
        // why.
        match Ports::open(self.project, name).await {
            Ok(ports) => Ok(Some((data, ports))),
            Err(_) => Ok(None),
        }
    }

    /// Ports that are taken are a reason to wait only if another process holds the data, or has
    /// just let go of it.
    async fn wait_for_ports(&mut self, failure: Failure) -> Result<()> {
        if !self.is_ready {
            self.try_data().await?;
        }
        if self.is_ready {
            self.warn(
                "it stands by, and cannot take over until its ports are free",
                &failure,
            );
        } else if self.started.elapsed() > LINGERING_PORTS {
            return Err(failure);
        }
        Ok(())
    }

    /// If another process holds the data, does all that a start does short of taking it.
    async fn try_data(&mut self) -> Result<()> {
        let name = self.specification.name();
        for trial in 1..=TRIALS {
            let Some(data) = Postgres::held_by_another(&self.url, name).await? else {
                return Ok(());
            };
            let specification = self.specification.clone();
            let resources = Resources {
                socket: None,
                claimed: Some(data),
            };
            let builder = self
                .project
                .with_peers(specification, resources, &MovedPeers::new())
                .await?;
            match builder.try_data().map_err(Failure::from) {
                Err(failure) if failure.code != "conflict" => return Err(failure),
                Err(failure) if trial == TRIALS => self.warn(
                    "it cannot tell whether the data fits its specification",
                    &failure,
                ),
                Err(_) => {}
                Ok(()) => break,
            }
        }
        self.is_ready = true;
        Ok(())
    }

    /// A mistake shows at the start. Once it stands by, others count on it, and it gives up only on
    /// damaged data.
    fn is_worth_waiting_out(&self, failure: &Failure) -> bool {
        match &*failure.code {
            "unreachable" | "timeout" => true,
            "damaged_data" => false,
            _ => self.is_ready,
        }
    }

    fn warn(&mut self, what: &str, failure: &Failure) {
        if self.last_warning != failure.message {
            tracing::warn!(
                application = self.specification.name(),
                reason = failure.message,
                "{what}"
            );
            self.last_warning.clone_from(&failure.message);
        }
    }
}
