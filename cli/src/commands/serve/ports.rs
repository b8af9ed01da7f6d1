//! The sockets of a served application. A token never leaves the machine without TLS, unless the
//! configuration says that something else protects it.

use std::net::UdpSocket;
use std::sync::Arc;

use tokio::net::{TcpListener, lookup_host};

use crate::failure::{Failure, Result};
use crate::project::Project;
use crate::project::addresses::ANY_LOCAL_PORT;
use crate::server::tls::Certificate;

pub struct Ports {
    /// For its peers, if it has any.
    pub peers: Option<UdpSocket>,
    /// Beside HTTPS, plain HTTP only serves this machine's commands.
    pub plain: TcpListener,
    pub secure: Option<SecurePort>,
}

pub struct SecurePort {
    pub socket: TcpListener,
    pub certificate: Arc<Certificate>,
}

impl Ports {
    /// A failure with the code `io` means that an address is not to be had now. Any other is a
    /// mistake in the configuration, and is found whether or not the addresses are free.
    pub async fn open(project: &Project, name: &str) -> Result<Self> {
        let config = &project.config;
        let app = config.local_app(name)?;
        let address = app.http.as_deref().unwrap_or(ANY_LOCAL_PORT);

        if let (Some(chain), Some(key)) = (&app.tls_cert, &app.tls_key) {
            let certificate = Certificate::read(config.resolve(chain), config.resolve(key))?;
            let peers = project.bind(name)?;
            let socket = bind(name, address).await?;
            let plain = bind(name, ANY_LOCAL_PORT).await?;
            return Ok(Self {
                peers,
                plain,
                secure: Some(SecurePort {
                    socket,
                    certificate,
                }),
            });
        }

        if !app.plain_http && leaves_machine(address).await {
            return Err(Failure::configuration(format!(
                "[app.{name}]: at {address}, the token would cross the network in the clear: give \
                 `tls_cert` and `tls_key`, or `plain_http = true` if something else protects it"
            )));
        }
        let peers = project.bind(name)?;
        let plain = bind(name, address).await?;
        Ok(Self {
            peers,
            plain,
            secure: None,
        })
    }
}

async fn leaves_machine(address: &str) -> bool {
    match lookup_host(address).await {
        Ok(mut resolved) => resolved.any(|it| !it.ip().is_loopback()),
        // Binding it will fail too, and say why.
        Err(_) => false,
    }
}

async fn bind(name: &str, address: &str) -> Result<TcpListener> {
    let bound = TcpListener::bind(address).await;
    bound.map_err(|error| {
        Failure::io(
            format_args!("{name} cannot serve HTTP on {address}"),
            &error,
        )
    })
}
