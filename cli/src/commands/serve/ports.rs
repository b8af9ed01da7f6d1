//! The sockets of a served application.

use std::net::UdpSocket;
use std::sync::Arc;

use tokio::net::TcpListener;

use crate::failure::{Failure, Result};
use crate::project::Project;
use crate::server::tls::Certificate;

const ANY_LOCAL_PORT: &str = "127.0.0.1:0";

pub struct Ports {
    /// For its peers, if it has any.
    pub socket: Option<UdpSocket>,
    /// Beside HTTPS, plain HTTP only serves this machine's commands.
    pub plain: TcpListener,
    pub secure: Option<Secure>,
}

pub struct Secure {
    pub socket: TcpListener,
    pub certificate: Arc<Certificate>,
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

impl Ports {
    /// A failure with the code `io` means that an address is not to be had now. Any other is a
    /// mistake in the configuration, and is found whether or not the addresses are free.
    pub async fn open(project: &Project, name: &str) -> Result<Self> {
        let app = project.config.local_app(name)?;
        let address = app.http.as_deref().unwrap_or(ANY_LOCAL_PORT);
        let Some((certificate, key)) = app.tls_cert.as_ref().zip(app.tls_key.as_ref()) else {
            let leaves_machine = tokio::net::lookup_host(address)
                .await
                .is_ok_and(|mut all| all.any(|it| !it.ip().is_loopback()));
            if leaves_machine && !app.plain_http {
                return Err(Failure::configuration(format!(
                    "[app.{name}]: at {address}, the token would cross the network in the clear: give `tls_cert` and `tls_key`, or `plain_http = true` if something else protects it"
                )));
            }
            return Ok(Self {
                socket: project.bind(name)?,
                plain: bind(name, address).await?,
                secure: None,
            });
        };
        let certificate = Certificate::read(
            project.config.resolve(certificate),
            project.config.resolve(key),
        )?;
        Ok(Self {
            socket: project.bind(name)?,
            secure: Some(Secure {
                socket: bind(name, address).await?,
                certificate,
            }),
            plain: bind(name, ANY_LOCAL_PORT).await?,
        })
    }
}
