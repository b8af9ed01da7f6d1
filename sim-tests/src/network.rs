//! turmoil's datagrams as an application's socket, with loss, repeats and one-way partitions.
//!
//! Real quinn runs on top of it. The faults are injected here, one datagram at a time as it is
//! sent. turmoil's own `fail_rate` will not do, because it drops all that is in flight on a link.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use turmoil::net::UdpSocket;

use crate::disk::Disk;

/// Every application listens at this port of its own host.
pub const PORT: u16 = 7400;

/// Where a host's application listens. It can only be called inside the simulation.
pub(crate) fn address_of(host: &str) -> String {
    format!("{}:{PORT}", turmoil::lookup(host))
}

/// The faults of the whole network.
pub struct Weather {
    /// The chance that a datagram is lost.
    pub loss: f64,
    /// The chance that a datagram arrives twice.
    pub repeats: f64,
    /// Pairs of sender and receiver between which nothing arrives.
    pub cut: BTreeSet<(IpAddr, IpAddr)>,
    /// How many datagrams have been sent, whether they arrived or not.
    pub datagrams: u64,
    rng: SmallRng,
}

impl Weather {
    pub fn new(seed: u64) -> Self {
        Self {
            loss: 0.0,
            repeats: 0.0,
            cut: BTreeSet::new(),
            datagrams: 0,
            rng: SmallRng::seed_from_u64(seed),
        }
    }

    fn drops(&mut self, from: IpAddr, to: IpAddr) -> bool {
        self.cut.contains(&(from, to)) || self.rng.random_bool(self.loss)
    }

    fn copies(&mut self) -> usize {
        if self.rng.random_bool(self.repeats) {
            2
        } else {
            1
        }
    }
}

type Readable = Pin<Box<dyn Future<Output = io::Result<()>> + Send>>;

pub struct Socket {
    socket: Arc<UdpSocket>,
    address: SocketAddr,
    /// turmoil offers only a future to wait for a datagram. It is kept here from poll to poll.
    readable: Mutex<Option<Readable>>,
    weather: Arc<Mutex<Weather>>,
    /// Knows whether the machine has lost power, after which it sends nothing.
    disk: Disk,
}

impl Socket {
    pub async fn bind(host: &str, weather: Arc<Mutex<Weather>>, disk: Disk) -> Arc<Self> {
        let socket = UdpSocket::bind(("0.0.0.0", PORT)).await.unwrap();
        Arc::new(Self {
            socket: Arc::new(socket),
            address: SocketAddr::new(turmoil::lookup(host), PORT),
            readable: Mutex::default(),
            weather,
            disk,
        })
    }
}

impl pleach_node::Socket for Socket {
    fn send(&self, datagram: &[u8], to: SocketAddr) {
        let mut weather = self.weather.lock().unwrap();
        weather.datagrams += 1;
        if weather.drops(self.address.ip(), to.ip()) || self.disk.state().has_lost_power {
            return;
        }
        for _ in 0..weather.copies() {
            // A datagram that cannot be sent is one more that is lost.
            let _ = self.socket.try_send_to(datagram, to);
        }
    }

    fn poll_receive(
        &self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, SocketAddr)>> {
        let mut readable = self.readable.lock().unwrap();
        let waiting = readable.get_or_insert_with(|| {
            let socket = self.socket.clone();
            Box::pin(async move { socket.readable().await })
        });
        let readiness = ready!(waiting.as_mut().poll(context));
        *readable = None;
        readiness?;
        Poll::Ready(self.socket.try_recv_from(buffer))
    }

    fn address(&self) -> SocketAddr {
        self.address
    }
}
