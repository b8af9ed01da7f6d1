//! The applications of a schema on real sockets, each a peer of all others.

use std::collections::BTreeMap;
use std::net::UdpSocket;

use pleach_node::{Application, Identity, Member, Peer, System, TableMapping};

/// Where one application's graph is.
pub struct Source {
    pub url: String,
    pub mappings: BTreeMap<String, TableMapping>,
    pub is_writable: bool,
}

/// The first applications have the `sources`. They are returned in the order of their homes.
pub async fn start(specifications: &[(String, String)], sources: &[Source]) -> Vec<Application> {
    let mut system = System::new();
    let mut sockets = Vec::new();
    let mut peers = Vec::new();
    let identity = |home| Identity::from_seed([home as u8; 32]);
    for (home, (name, text)) in specifications.iter().enumerate() {
        let member = Member::new(name, name, text);
        system = system.member(match sources.get(home) {
            Some(source) if source.is_writable => member.writable_tables(),
            Some(_) => member.read_only(),
            None => member,
        });
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap().to_string();
        peers.push(Peer::new(name, &address, identity(home).public_key()));
        sockets.push(socket);
    }

    let mut applications = Vec::new();
    for (home, socket) in sockets.into_iter().enumerate() {
        let (name, _) = &specifications[home];
        let mut builder = Application::builder(system.check(name).unwrap())
            .identity(identity(home))
            .socket(socket);
        for peer in peers.iter().filter(|it| it.name() != name) {
            builder = builder.peer(peer.clone());
        }
        if let Some(source) = sources.get(home) {
            builder = builder.source(&source.url, source.mappings.clone());
        }
        applications.push(builder.start().await.unwrap());
    }
    applications
}
