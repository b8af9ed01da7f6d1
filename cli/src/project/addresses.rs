//! Addresses on this machine.

use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};

use crate::failure::{Failure, Result};

/// A port on loopback that the system chooses.
pub const ANY_LOCAL_PORT: &str = "127.0.0.1:0";

/// Where something on this machine is reached that listens on this address.
pub fn reachable(listen: &str) -> String {
    match listen.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_unspecified() => {
            let loopback = if address.is_ipv4() {
                "127.0.0.1"
            } else {
                "[::1]"
            };
            format!("{loopback}:{}", address.port())
        }
        _ => listen.to_owned(),
    }
}

/// A socket on any free port, on the same interface as `listen` if that is on this machine.
pub fn bind_elsewhere(listen: Option<&str>) -> Result<UdpSocket> {
    if let Some(listen) = listen
        && let Ok(mut addresses) = listen.to_socket_addrs()
        && let Some(address) = addresses.next()
        && let Ok(socket) = UdpSocket::bind((address.ip(), 0))
    {
        return Ok(socket);
    }
    UdpSocket::bind(ANY_LOCAL_PORT).map_err(|error| Failure::io("cannot open a socket", &error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_listens_everywhere_is_reached_on_loopback() {
        assert_eq!(reachable("0.0.0.0:7"), "127.0.0.1:7");
        assert_eq!(reachable("[::]:7"), "[::1]:7");
        assert_eq!(reachable("shop.example:7"), "shop.example:7");
    }
}
