//! Request bodies and answers, within the application's memory.
//!
//! A body reserves memory as it arrives, and again before it is parsed, since JSON of many small
//! values takes far more than its text. One that is refused is still read to its end and thrown
//! away: a client that is still sending would otherwise see a broken connection, and not the
//! refusal.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use axum::http::header::EXPECT;
use axum::http::request::Parts;
use futures_util::StreamExt;
use pleach_node::{Application, Reservation};

use crate::failure::{Failure, Result};

pub const BODY_BYTES: usize = 64 << 20;
pub const IMPORT_BYTES: usize = 2 << 30;
/// How long a client may take to send its body, and to finish one that has been refused.
const READING: Duration = Duration::from_secs(300);
const DISCARDING: Duration = Duration::from_secs(30);

/// A body that has not been read to its end.
pub struct Incoming {
    rest: Option<BodyDataStream>,
    announced_bytes: u64,
    /// The client sends nothing until it is told to, which reading does.
    awaits_permission: bool,
}

/// A whole body, with the memory for all that is made of it.
pub struct Received {
    bytes: Vec<u8>,
    reservation: Reservation,
}

impl Incoming {
    pub fn new(head: &Parts, body: Body) -> Self {
        Self {
            announced_bytes: body.size_hint().lower(),
            awaits_permission: head.headers.contains_key(EXPECT),
            rest: (!body.is_end_stream()).then(|| body.into_data_stream()),
        }
    }

    pub async fn read(mut self, application: &Application, limit: usize) -> Result<Received> {
        let too_large = || {
            Failure::new(
                413,
                "too_large",
                format!("the body is larger than the limit of {} MiB", limit >> 20),
            )
        };
        if self.announced_bytes > limit as u64 {
            return Err(too_large());
        }
        self.awaits_permission = false;
        let deadline = tokio::time::Instant::now() + READING;
        let mut received = Received {
            bytes: Vec::new(),
            reservation: application.reservation(),
        };
        while let Some(rest) = &mut self.rest {
            let Ok(next) = tokio::time::timeout_at(deadline, rest.next()).await else {
                return Err(Failure::new(
                    408,
                    "too_slow",
                    "the body did not arrive in time",
                ));
            };
            let Some(chunk) = next else { break };
            let chunk =
                chunk.map_err(|_| Failure::new(413, "too_large", "the body was cut off"))?;
            let length = received.bytes.len() + chunk.len();
            if length > limit {
                return Err(too_large());
            }
            // A growing buffer is twice its contents at times.
            received.reservation.resize(2 * length)?;
            received.bytes.extend_from_slice(&chunk);
        }
        self.rest = None;
        Ok(received)
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Some(mut rest) = self.rest.take().filter(|_| !self.awaits_permission) {
            tokio::spawn(tokio::time::timeout(DISCARDING, async move {
                while let Some(Ok(_)) = rest.next().await {}
            }));
        }
    }
}

/// What a JSON text consists of, as far as its punctuation tells.
#[derive(Default)]
struct Census {
    values: usize,
    entries: usize,
    lists: usize,
    maps: usize,
}

fn census(text: &[u8]) -> Census {
    let mut found = Census::default();
    let mut is_quoted = false;
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_quoted = !is_quoted,
            b'\\' => drop(bytes.next()),
            _ if is_quoted => {}
            b',' => found.values += 1,
            b':' => found.entries += 1,
            b'[' => found.lists += 1,
            b'{' => found.maps += 1,
            _ => {}
        }
    }
    found
}

impl Received {
    /// Without a byte order mark and outer white space.
    pub fn text(&self) -> &[u8] {
        self.bytes
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&self.bytes)
            .trim_ascii()
    }

    /// Frees the text, once it is parsed.
    pub fn into_reservation(self) -> Reservation {
        self.reservation
    }

    /// Makes room for the body as a tree of JSON values, and as the arguments of a call.
    pub fn reserve_for_call(&mut self, application: &Application) -> Result<()> {
        let Census {
            values,
            entries,
            lists,
            maps,
        } = census(&self.bytes);
        let structure = 112 * values + 128 * entries + 320 * lists + 320 * maps;
        let bytes = structure + self.bytes.len();
        if bytes > application.call_memory() {
            let message = format!(
                "the body would take about {} MiB once it is read, which is more than a call's {} MiB of memory",
                bytes >> 20,
                application.call_memory() >> 20
            );
            return Err(Failure::new(409, "limit", message));
        }
        Ok(self.reservation.resize(structure + 3 * self.bytes.len())?)
    }

    /// Makes room for the body as the tables of an import.
    pub fn reserve_for_import(&mut self) -> Result<()> {
        let Census { values, lists, .. } = census(&self.bytes);
        Ok(self
            .reservation
            .resize(48 * values + 96 * lists + 3 * self.bytes.len())?)
    }
}

/// An answer that counts against the application's memory until it has been sent.
pub fn counted(bytes: Vec<u8>, application: &Application) -> Bytes {
    struct Counted(
        Vec<u8>,
        #[allow(dead_code, reason = "it is held to be dropped")] Reservation,
    );
    impl AsRef<[u8]> for Counted {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    let mut reservation = application.reservation();
    // The call may have committed, so it is too late to refuse.
    reservation.force(bytes.len());
    Bytes::from_owner(Counted(bytes, reservation))
}
