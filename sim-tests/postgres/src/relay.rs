//! A relay in front of a server, which can hold a message back while a test does something.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

use crate::Server;

/// It passes everything on, until it is told to hold.
pub struct Relay {
    port: u16,
    gate: Arc<Gate>,
}

#[derive(Default)]
struct Gate {
    state: Mutex<GateState>,
    opened: Condvar,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum GateState {
    #[default]
    Open,
    /// So many messages may still pass.
    Closing(usize),
    /// A message waits, and so do all that come after it.
    Closed,
}

impl Gate {
    fn pass(&self) {
        let mut state = self.state.lock().unwrap();
        *state = match *state {
            GateState::Closing(0) => GateState::Closed,
            GateState::Closing(count) => GateState::Closing(count - 1),
            other => other,
        };
        drop(self.opened.wait_while(state, |it| *it == GateState::Closed));
    }
}

impl Server {
    /// Its threads end with the process.
    pub fn relay(&self) -> Relay {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Relay {
            port: listener.local_addr().unwrap().port(),
            gate: Arc::default(),
        };
        let gate = relay.gate.clone();
        let server_port = self.port;
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) {
                    forward(&client, &server, &gate);
                    forward(&server, &client, &gate);
                }
            }
        });
        relay
    }
}

/// A message is whatever arrives at once. One that was held is delivered even if its sender has
/// died.
fn forward(from: &TcpStream, to: &TcpStream, gate: &Arc<Gate>) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    to.set_nodelay(true).unwrap();
    let gate = gate.clone();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            gate.pass();
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Write);
    });
}

impl Relay {
    /// The address of one of the server's databases, through the relay.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://pleach@127.0.0.1:{}/{database}", self.port)
    }

    /// Lets so many messages pass, in either direction, and holds the next.
    pub fn hold_after(&self, messages: usize) {
        *self.gate.state.lock().unwrap() = GateState::Closing(messages);
    }

    /// Whether a message waits.
    pub fn is_holding(&self) -> bool {
        *self.gate.state.lock().unwrap() == GateState::Closed
    }

    /// Lets all messages pass again.
    pub fn release(&self) {
        *self.gate.state.lock().unwrap() = GateState::Open;
        self.gate.opened.notify_all();
    }
}
