//! turmoil's datagrams as an application's socket, with loss, repeats and one-way partitions.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::disk::Disk;

pub const PORT: u16 = 7400;

pub struct Weather {
    pub loss: f64,
    pub repeats: f64,
    /// Pairs of sender and receiver between which nothing arrives.
    pub cut: BTreeSet<(IpAddr, IpAddr)>,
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
}

type Readable = Pin<Box<dyn Future<Output = io::Result<()>> + Send>>;

pub struct Socket {
    socket: Arc<turmoil::net::UdpSocket>,
    address: SocketAddr,
    readable: Mutex<Option<Readable>>,
    weather: Arc<Mutex<Weather>>,
    /// A machine without power sends nothing either.
    disk: Disk,
}

impl Socket {
    pub async fn bind(host: &str, weather: Arc<Mutex<Weather>>, disk: Disk) -> Arc<Self> {
        let socket = Arc::new(
            turmoil::net::UdpSocket::bind(("0.0.0.0", PORT))
                .await
                .unwrap(),
        );
        Arc::new(Self {
            socket,
            address: (turmoil::lookup(host), PORT).into(),
            readable: Mutex::default(),
            weather,
            disk,
        })
    }
}

impl pleach_node::Socket for Socket {
    fn send(&self, datagram: &[u8], to: SocketAddr) {
        let Weather {
            loss,
            repeats,
            cut,
            datagrams,
            rng,
        } = &mut *self.weather.lock().unwrap();
        *datagrams += 1;
        if !cut.contains(&(self.address.ip(), to.ip()))
            && !rng.random_bool(*loss)
            && !self.disk.state().has_lost_power
        {
            (0..=u32::from(rng.random_bool(*repeats)))
                .for_each(|_| drop(self.socket.try_send_to(datagram, to)));
        }
    }

    fn poll_receive(
        &self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, SocketAddr)>> {
        let mut readable = self.readable.lock().unwrap();
        let socket = self.socket.clone();
        let outcome = ready!(
            readable
                .get_or_insert_with(|| Box::pin(async move { socket.readable().await }))
                .as_mut()
                .poll(context)
        );
        *readable = None;
        Poll::Ready(outcome.and_then(|()| self.socket.try_recv_from(buffer)))
    }

    fn address(&self) -> SocketAddr {
        self.address
    }
}
