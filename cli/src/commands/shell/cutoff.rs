//! Lets Ctrl-C end a request to a server. The HTTP client cannot be interrupted, so its connections
//! pass through here.

use tokio::net::{TcpListener, TcpStream};

use crate::failure::{Failure, Result};

/// Returns the address on loopback that leads to the server. A server cancels a call whose
/// connection is closed.
pub async fn before(server: String) -> Result<String> {
    let failed = |error| Failure::io("cannot open a socket", &error);
    let listener = TcpListener::bind("127.0.0.1:0").await.map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?.to_string();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let Ok(mut far) = TcpStream::connect(&server).await else {
                continue;
            };
            let _ = [&near, &far].map(|stream| stream.set_nodelay(true));
            tokio::spawn(async move {
                tokio::select! {
                    _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
                    _ = tokio::signal::ctrl_c() => {}
                }
            });
        }
    });
    Ok(address)
}
