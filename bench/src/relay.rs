//! Passes datagrams and streams between sockets on loopback, after a delay.
//!
//! One thread receives and another sends, so a delay does not limit how much is under way. A relay
//! runs until the process ends.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::Result;

/// Room for the largest datagram.
const READ_BYTES: usize = 1 << 16;
/// A large buffer keeps the relay from losing the datagrams of a burst.
const SOCKET_BUFFER_BYTES: usize = 8 << 20;

/// The time that relays take each way. It may change while they run.
#[derive(Clone, Default)]
pub struct Delay {
    nanoseconds: Arc<AtomicU64>,
}

impl Delay {
    pub fn set_round_trip(&self, time: Duration) {
        self.nanoseconds.store(time.as_nanos() as u64 / 2, Relaxed);
    }

    fn one_way(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Relaxed))
    }

    /// Hands each item that `receive` gives to `send`, once its time has come. After the last item,
    /// `send` gets `None`.
    fn pass<T: Send + 'static>(
        &self,
        mut receive: impl FnMut() -> Option<T> + Send + 'static,
        mut send: impl FnMut(Option<T>) + Send + 'static,
    ) {
        let (sender, queue) = mpsc::channel::<(Instant, T)>();
        let delay = self.clone();
        std::thread::spawn(move || {
            while let Some(item) = receive() {
                let due = Instant::now() + delay.one_way();
                let _ = sender.send((due, item));
            }
        });
        std::thread::spawn(move || {
            for (due, item) in queue {
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                send(Some(item));
            }
            send(None);
        });
    }
}

/// Relays datagrams between two sockets. Returns the address at which each reaches the other.
pub fn datagrams([first, second]: [SocketAddr; 2], delay: &Delay) -> Result<SocketAddr> {
    let incoming = UdpSocket::bind("127.0.0.1:0")?;
    socket2::SockRef::from(&incoming).set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
    let outgoing = incoming.try_clone()?;
    let address = incoming.local_addr()?;
    let mut buffer = vec![0; READ_BYTES];
    let receive = move || {
        let (length, from) = incoming.recv_from(&mut buffer).ok()?;
        let to = if from == first { second } else { first };
        Some((buffer[..length].to_vec(), to))
    };
    delay.pass(receive, move |next| {
        if let Some((datagram, to)) = next {
            let _ = outgoing.send_to(&datagram, to);
        }
    });
    Ok(address)
}

/// Relays TCP connections to a server. Returns the port at which clients reach it.
pub fn streams(server_port: u16, delay: &Delay) -> Result<u16> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let port = listener.local_addr()?.port();
    let delay = delay.clone();
    std::thread::spawn(move || -> Result {
        for client in listener.incoming().flatten() {
            let server = TcpStream::connect(("127.0.0.1", server_port))?;
            forward(client.try_clone()?, server.try_clone()?, &delay)?;
            forward(server, client, &delay)?;
        }
        Ok(())
    });
    Ok(port)
}

/// Passes on one direction of a connection, and its end.
fn forward(mut from: TcpStream, mut to: TcpStream, delay: &Delay) -> Result {
    to.set_nodelay(true)?;
    let mut buffer = vec![0; READ_BYTES];
    let receive = move || match from.read(&mut buffer) {
        Ok(0) | Err(_) => None,
        Ok(length) => Some(buffer[..length].to_vec()),
    };
    delay.pass(receive, move |next| {
        let _ = match next {
            Some(bytes) => to.write_all(&bytes),
            None => to.shutdown(Shutdown::Write),
        };
    });
    Ok(())
}
