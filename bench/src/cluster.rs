//! Applications in this process that talk over QUIC, with a relay between every two.

use std::net::UdpSocket;
use std::path::Path;
use std::time::Duration;

use pleach_node::{Application, Builder, Identity, Member, Peer, Request, System};

use crate::Result;
use crate::measure::patient;
use crate::relay::{self, Delay};
use crate::sheet::Sheet;

pub struct Cluster {
    applications: Vec<(&'static str, Application)>,
    pub delay: Delay,
}

impl Cluster {
    /// Each application has a name and a specification. With a folder, they are durable.
    pub async fn start(texts: &[(&'static str, &str)], folder: Option<&Path>) -> Result<Self> {
        let durable = |name: &str, builder| {
            folder
                .iter()
                .fold(builder, |it: Builder, folder| it.data(folder.join(name)))
        };
        Self::start_with(texts, None, durable).await
    }

    /// One of them may be the `source` of existing tables.
    pub async fn start_with(
        texts: &[(&'static str, &str)],
        source: Option<&str>,
        prepare: impl Fn(&str, Builder) -> Builder,
    ) -> Result<Self> {
        let system = texts.iter().fold(System::new(), |all, &(name, text)| {
            let member = Member::new(name, name, text);
            all.member(if source == Some(name) {
                member.read_only()
            } else {
                member
            })
        });
        let sockets = texts
            .iter()
            .map(|_| UdpSocket::bind("127.0.0.1:0"))
            .collect::<std::io::Result<Vec<_>>>()?;
        let (delay, identity) = (Delay::default(), |at: usize| {
            Identity::from_seed([at as u8; 32])
        });
        let mut peers = vec![Vec::new(); texts.len()];
        for (a, b) in (0..texts.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let relay =
                relay::datagrams([sockets[a].local_addr()?, sockets[b].local_addr()?], &delay)?;
            for (own, other) in [(a, b), (b, a)] {
                peers[own].push(Peer::new(
                    texts[other].0,
                    relay.to_string(),
                    identity(other).public_key(),
                ));
            }
        }
        let mut applications = Vec::new();
        for (at, (socket, peers)) in sockets.into_iter().zip(peers).enumerate() {
            let name = texts[at].0;
            let builder = Application::builder(system.check(name)?)
                .identity(identity(at))
                .socket(socket);
            let builder = prepare(name, builder);
            applications.push((
                name,
                peers
                    .into_iter()
                    .fold(builder, |it, peer| it.peer(peer))
                    .start()
                    .await?,
            ));
        }
        Ok(Self {
            applications,
            delay,
        })
    }

    pub fn get(&self, name: &str) -> &Application {
        &self
            .applications
            .iter()
            .find(|it| it.0 == name)
            .expect("a workload names its own applications")
            .1
    }

    /// Imports the nodes everywhere, and then the edges, each at the home of its type.
    pub async fn import(&self, sheets: &[Sheet]) -> Result {
        for edges in [false, true] {
            for (_, application) in &self.applications {
                let counts = application.status().counts;
                let is_own = |sheet: &&Sheet| counts.iter().any(|count| count.0 == sheet.type_name);
                let tables = sheets
                    .iter()
                    .filter(is_own)
                    .filter(|it| it.is_edge() == edges)
                    .map(Sheet::table);
                application
                    .run(patient(Request::import(tables.collect())))
                    .await?;
            }
        }
        Ok(())
    }

    /// Changes the delay, and gives each application the traffic and the time to measure it.
    pub async fn set_round_trip(&self, time: Duration) -> Result {
        self.delay.set_round_trip(time);
        let mut tasks = tokio::task::JoinSet::new();
        for (own, application) in &self.applications {
            for &(peer, _) in self.applications.iter().filter(|it| it.0 != *own) {
                let application = application.clone();
                tasks.spawn(async move {
                    for _ in 0..40 {
                        application.echo(peer, 1).await?;
                    }
                    Result::Ok(())
                });
            }
        }
        tasks.join_all().await.into_iter().collect::<Result>()?;
        tokio::time::sleep(Duration::from_millis(1100)).await;
        Ok(())
    }

    pub async fn stop(self) {
        for (_, application) in self.applications {
            application.stop().await;
        }
    }
}
