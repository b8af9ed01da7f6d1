//! Passes datagrams between two sockets on loopback, each after a delay.

use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::Result;

/// Returns the address at which each of the two reaches the other. It runs until the process ends.
pub fn start(ends: [SocketAddr; 2], delay: Duration) -> Result<SocketAddr> {
    let incoming = UdpSocket::bind("127.0.0.1:0")?;
    let (outgoing, address) = (incoming.try_clone()?, incoming.local_addr()?);
    let (sender, queue) = mpsc::channel::<(Instant, SocketAddr, Vec<u8>)>();
    std::thread::spawn(move || {
        let mut buffer = [0; 1 << 16];
        while let Ok((length, from)) = incoming.recv_from(&mut buffer) {
            let _ = sender.send((
                Instant::now() + delay,
                ends[usize::from(from == ends[0])],
                buffer[..length].to_vec(),
            ));
        }
    });
    std::thread::spawn(move || {
        for (due, to, datagram) in queue {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = outgoing.send_to(&datagram, to);
        }
    });
    Ok(address)
}
