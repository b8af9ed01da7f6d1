//! Lets Ctrl-C end a request to a server.
//!
//! The HTTP client cannot be interrupted, so its connections pass through a relay on loopback,
//! which closes them on Ctrl-C. A server cancels a call whose connection is closed.

use tokio::net::{TcpListener, TcpStream};

use crate::failure::{Failure, Result};
use crate::project::addresses::ANY_LOCAL_PORT;

/// Returns the address that leads to the server.
pub async fn start(server: String) -> Result<String> {
    let failed = |error| Failure::io("cannot open a socket", &error);
    let listener = TcpListener::bind(ANY_LOCAL_PORT).await.map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    tokio::spawn(async move {
        while let Ok((to_client, _)) = listener.accept().await {
            if let Ok(to_server) = TcpStream::connect(&server).await {
                tokio::spawn(relay(to_client, to_server));
            }
        }
    });
    Ok(address.to_string())
}

async fn relay(mut to_client: TcpStream, mut to_server: TcpStream) {
    let _ = to_client.set_nodelay(true);
    let _ = to_server.set_nodelay(true);
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut to_client, &mut to_server) => {}
        _ = tokio::signal::ctrl_c() => {}
    }
}
