//! What the tests share: a [`Project`] in a temporary folder, the commands and servers that run in
//! it, and a [`Client`] for their HTTP.
//!
//! Tests run side by side, so each has its own folder and asks the system for its ports. A test
//! that lacks a program or a data set passes, and says that it was skipped.

mod command;
mod http;
mod load;
mod postgres;
mod project;
mod server;

use std::io::Write;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value as Json;

pub use command::{BAD_INPUT, NOT_APPLIED, Outcome, REFUSED, TODAY, UNAVAILABLE, succeed};
pub use http::{Answer, Client};
pub use load::{Acknowledged, under_load};
pub use postgres::start_postgres;
pub use project::Project;

pub const MIB: usize = 1 << 20;

/// The root of the repository.
pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The folder of a public data set. Without `PLEACH_DATA`, it says that the test is skipped.
pub fn outside_data(name: &str) -> Option<PathBuf> {
    let Some(all_data) = std::env::var_os("PLEACH_DATA") else {
        skip(&format!("a test of {name}: PLEACH_DATA is not set"));
        return None;
    };
    Some(Path::new(&all_data).join(name))
}

pub fn skip(note: &str) {
    // Unlike `eprintln!`, this shows although the test passes.
    let line = format!("skipped {note}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// An address at which an application can listen for its peers, which speak QUIC over UDP.
pub fn free_address() -> String {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.local_addr().unwrap().to_string()
}

/// An address at which an application can serve HTTP.
pub fn free_http_address() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap()
}

/// Waits for something that happens in the background. It gives up after a minute of pauses.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    const PAUSE: Duration = Duration::from_millis(50);
    const ATTEMPTS: usize = 1200;

    for _ in 0..ATTEMPTS {
        if holds() {
            return;
        }
        std::thread::sleep(PAUSE);
    }
    panic!("it never happens");
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}

#[track_caller]
pub fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "there is `{part}` in:\n{text}");
}

#[track_caller]
pub fn parse_json(text: &str) -> Json {
    match serde_json::from_str(text) {
        Ok(json) => json,
        Err(error) => panic!("{error} in:\n{text}"),
    }
}

/// The items of a JSON array.
#[track_caller]
pub fn items(array: &Json) -> &[Json] {
    array.as_array().expect("it is no array")
}
