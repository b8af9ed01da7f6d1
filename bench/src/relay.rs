//! Passes datagrams and streams between sockets on loopback, after a delay. A relay runs until the
//! process ends.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::Result;

/// The time that relays take each way. It may change while they run.
#[derive(Clone, Default)]
pub struct Delay(Arc<AtomicU64>);

impl Delay {
    pub fn set_round_trip(&self, time: Duration) {
        self.0.store(time.as_nanos() as u64 / 2, Relaxed);
    }

    /// Hands each item that `receive` gives to `send`, once its time has come.
    fn pass<T: Send + 'static>(
        &self,
        mut receive: impl FnMut() -> Option<T> + Send + 'static,
        mut send: impl FnMut(Option<T>) + Send + 'static,
    ) {
        let ((sender, queue), delay) = (mpsc::channel::<(Instant, T)>(), self.0.clone());
        std::thread::spawn(move || {
            while let Some(item) = receive() {
                let _ = sender.send((
                    Instant::now() + Duration::from_nanos(delay.load(Relaxed)),
                    item,
                ));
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

/// Returns the address at which each of the two reaches the other.
pub fn datagrams(ends: [SocketAddr; 2], delay: &Delay) -> Result<SocketAddr> {
    let incoming = UdpSocket::bind("127.0.0.1:0")?;
    socket2::SockRef::from(&incoming).set_recv_buffer_size(8 << 20)?;
    let (outgoing, address, mut buffer) = (
        incoming.try_clone()?,
        incoming.local_addr()?,
        vec![0; 1 << 16],
    );
    let receive = move || {
        let (length, from) = incoming.recv_from(&mut buffer).ok()?;
        Some((
            buffer[..length].to_vec(),
            ends[usize::from(from == ends[0])],
        ))
    };
    delay.pass(receive, move |next| {
        drop(next.map(|(datagram, to)| outgoing.send_to(&datagram, to)))
    });
    Ok(address)
}

/// Returns the port at which clients reach the server.
pub fn streams(server: u16, delay: &Delay) -> Result<u16> {
    let (listener, delay) = (TcpListener::bind("127.0.0.1:0")?, delay.clone());
    let port = listener.local_addr()?.port();
    let connect = move |client: TcpStream| {
        let server = TcpStream::connect(("127.0.0.1", server))?;
        for (mut from, mut to) in [(client.try_clone()?, server.try_clone()?), (server, client)] {
            to.set_nodelay(true)?;
            let mut buffer = vec![0; 1 << 16];
            let receive = move || {
                from.read(&mut buffer)
                    .ok()
                    .filter(|&it| it > 0)
                    .map(|it| buffer[..it].to_vec())
            };
            delay.pass(receive, move |next| match next {
                Some(bytes) => drop(to.write_all(&bytes)),
                None => drop(to.shutdown(Shutdown::Write)),
            });
        }
        Result::Ok(())
    };
    std::thread::spawn(move || listener.incoming().flatten().try_for_each(connect));
    Ok(port)
}
