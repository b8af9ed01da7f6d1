//! Applications in this process that talk over QUIC, with a delaying relay between every two.

use std::net::UdpSocket;
use std::path::Path;
use std::time::Duration;

use pleach_node::{Application, Builder, Identity, Member, Peer, Request, System};
use tokio::task::JoinSet;

use crate::Result;
use crate::measure::{Specification, patient};
use crate::relay::{self, Delay};
use crate::sheet::Sheet;

/// How many exchanges it takes until QUIC's smoothed round-trip time has followed a change.
const ECHOES: usize = 40;
/// How long the applications are then given to plan by the new time.
const SETTLING_TIME: Duration = Duration::from_millis(1100);

pub struct Cluster {
    applications: Vec<(&'static str, Application)>,
    pub delay: Delay,
}

impl Cluster {
    pub async fn in_memory(specifications: &[Specification<'_>]) -> Result<Self> {
        Self::start(specifications, None, |_, builder| builder).await
    }

    /// Each application keeps its data in a subfolder.
    pub async fn durable(specifications: &[Specification<'_>], folder: &Path) -> Result<Self> {
        Self::start(specifications, None, |name, builder| {
            builder.data(folder.join(name))
        })
        .await
    }

    /// Starts each application as `configure` says. The one that `source` names has writable
    /// tables.
    pub async fn start(
        specifications: &[Specification<'_>],
        source: Option<&str>,
        configure: impl Fn(&str, Builder) -> Builder,
    ) -> Result<Self> {
        let mut system = System::new();
        let mut sockets = Vec::new();
        for &Specification { name, text } in specifications {
            let mut member = Member::new(name, name, text);
            if source == Some(name) {
                member = member.writable_tables();
            }
            system = system.member(member);
            sockets.push(UdpSocket::bind("127.0.0.1:0")?);
        }

        let delay = Delay::default();
        let mut peers = vec![Vec::new(); specifications.len()];
        for second in 0..specifications.len() {
            for first in 0..second {
                let ends = [sockets[first].local_addr()?, sockets[second].local_addr()?];
                let relay = relay::datagrams(ends, &delay)?;
                for (own, other) in [(first, second), (second, first)] {
                    let key = identity(other).public_key();
                    peers[own].push(Peer::new(
                        specifications[other].name,
                        relay.to_string(),
                        key,
                    ));
                }
            }
        }

        let mut applications = Vec::new();
        for (index, (socket, peers)) in sockets.into_iter().zip(peers).enumerate() {
            let name = specifications[index].name;
            let mut builder = Application::builder(system.check(name)?)
                .identity(identity(index))
                .socket(socket);
            for peer in peers {
                builder = builder.peer(peer);
            }
            applications.push((name, configure(name, builder).start().await?));
        }
        Ok(Self {
            applications,
            delay,
        })
    }

    pub fn get(&self, name: &str) -> &Application {
        let found = self.applications.iter().find(|(own, _)| *own == name);
        let (_, application) = found.expect("a workload names its own applications");
        application
    }

    /// Imports each sheet at the home of its type. All nodes come first, since an edge may end at
    /// another application.
    pub async fn import(&self, sheets: &[Sheet]) -> Result {
        let (edges, nodes): (Vec<&Sheet>, Vec<&Sheet>) = sheets.iter().partition(|it| it.is_edge());
        for sheets in [nodes, edges] {
            for (_, application) in &self.applications {
                let own_types = application.status().counts;
                let mut tables = Vec::new();
                for sheet in &sheets {
                    if own_types.iter().any(|(name, _)| *name == sheet.type_name) {
                        tables.push(sheet.table());
                    }
                }
                application.run(patient(Request::import(tables))).await?;
            }
        }
        Ok(())
    }

    /// Changes the delay, and gives each application the traffic and the time to measure it.
    pub async fn set_round_trip(&self, time: Duration) -> Result {
        self.delay.set_round_trip(time);
        let mut tasks = JoinSet::new();
        for (own, application) in &self.applications {
            for &(peer, _) in &self.applications {
                if peer != *own {
                    tasks.spawn(echo(application.clone(), peer));
                }
            }
        }
        for result in tasks.join_all().await {
            result?;
        }
        tokio::time::sleep(SETTLING_TIME).await;
        Ok(())
    }

    pub async fn stop(self) {
        for (_, application) in self.applications {
            application.stop().await;
        }
    }
}

fn identity(index: usize) -> Identity {
    Identity::from_seed([index as u8; 32])
}

async fn echo(application: Application, peer: &'static str) -> Result {
    for _ in 0..ECHOES {
        application.echo(peer, 1).await?;
    }
    Ok(())
}
