//! HTTP under TLS.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use rcgen::{CertifiedKey, KeyPair};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::json;

use crate::support::{BAD_INPUT, Project, free_http_address};

/// A certificate for `localhost` that has signed itself, and its key.
struct Certificate {
    made: CertifiedKey<KeyPair>,
}

impl Certificate {
    fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        Self { made }
    }

    fn install(&self, project: &Project) {
        project.write("cert.pem", self.made.cert.pem());
        project.write("key.pem", self.made.signing_key.serialize_pem());
    }

    /// Connects as a client that trusts this certificate and no other.
    fn connect(&self, address: SocketAddr) -> StreamOwned<ClientConnection, TcpStream> {
        let mut roots = RootCertStore::empty();
        roots.add(self.made.cert.der().clone()).unwrap();
        #[allow(deprecated, reason = "there is only one provider")]
        let config = ClientConfig::builder()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let name = "localhost".try_into().unwrap();
        let connection = ClientConnection::new(Arc::new(config), name).unwrap();
        StreamOwned::new(connection, TcpStream::connect(address).unwrap())
    }
}

/// Has `A` serve HTTP under the installed certificate, at the address that this returns.
fn configure_tls(project: &Project) -> SocketAddr {
    let address = free_http_address();
    let lines = format!("http = '{address}'\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'");
    project.configure("A", &lines);
    address
}

/// Tokens must not cross a network in the clear.
#[test]
fn http_leaves_the_machine_only_under_tls() {
    let mut project = Project::alone("node N {}");
    let not_loopback = "http = '192.0.2.1:7480'";
    project.configure("A", not_loopback);
    project.fails("serve A", BAD_INPUT, "`tls_cert` and `tls_key`");

    project.edit("pleach.toml", not_loopback, "");
    let certificate = Certificate::new();
    certificate.install(&project);
    let address = configure_tls(&project);
    project.serve("A");

    // A client that never begins its handshake holds up no other.
    let _silent = TcpStream::connect(address).unwrap();
    let mut stream = certificate.connect(address);
    stream
        .write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        .unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");

    // Commands on the same machine still reach the server.
    assert_eq!(project.query("A", "RETURN 1"), json!([[1]]));
}

/// A certificate is renewed without a restart, and a renewal that is half done causes no outage.
#[test]
#[cfg(target_os = "linux")]
fn a_hangup_reads_the_certificate_again_and_keeps_the_old_one_if_the_new_is_broken() {
    use crate::support::eventually;

    let mut project = Project::alone("node N {}");
    let address = configure_tls(&project);
    let is_served = |certificate: &Certificate| {
        let mut stream = certificate.connect(address);
        stream.conn.complete_io(&mut stream.sock).is_ok()
    };
    let old = Certificate::new();
    old.install(&project);
    project.serve_after("A", "true");
    assert!(is_served(&old));

    project.write("key.pem", "half a");
    project.signal("A", "HUP");
    eventually(|| project.read("log").contains("the old certificate stays"));
    assert!(is_served(&old));

    let new = Certificate::new();
    new.install(&project);
    project.signal("A", "HUP");
    eventually(|| is_served(&new));
    project.stop("A");
}
