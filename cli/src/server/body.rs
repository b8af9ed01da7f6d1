//! Request bodies and answers, within the application's memory.
//!
//! A body reserves memory as it arrives, and again before it is parsed, since JSON of many small
//! values takes far more than its text. One that is refused is still read to its end and thrown
//! away: a client that is still sending would otherwise see a broken connection, and not the
//! refusal.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::header::EXPECT;
use futures_util::StreamExt;
use http_body_util::BodyExt;
use hyper::body::{Frame, SizeHint};
use pleach_node::{Application, Reservation};
use tokio::time::{Instant, timeout, timeout_at};

use crate::failure::{Failure, Result, StatusCode};

/// How long a client may take to send its body.
const READING_TIME: Duration = Duration::from_secs(300);
/// How long it may take to finish one that has been refused.
const DRAINING_TIME: Duration = Duration::from_secs(30);

// The bytes that each part of a body is reckoned to take, beside its text, as a tree of JSON and as
// the arguments of a call.
const CALL_VALUE_BYTES: usize = 112;
const CALL_ENTRY_BYTES: usize = 128;
const CALL_CONTAINER_BYTES: usize = 320;

// The same for the tables of an import.
const IMPORT_CELL_BYTES: usize = 48;
const IMPORT_ROW_BYTES: usize = 96;

/// How many copies of a body's text room is made for while it is parsed.
const TEXT_COPIES: usize = 3;

/// The request, with a body that is read to its end even if nobody wants it.
pub(super) fn drained_if_refused(request: Request) -> Request {
    if request.body().is_end_stream() {
        return request;
    }
    let awaits_permission = request.headers().contains_key(EXPECT);
    request.map(|rest| {
        Body::new(DrainOnDrop {
            rest: Some(rest),
            awaits_permission,
        })
    })
}

struct DrainOnDrop {
    /// It is `None` once the body has been read to its end.
    rest: Option<Body>,
    /// The client sends nothing until it is told to, which the first read does.
    awaits_permission: bool,
}

impl HttpBody for DrainOnDrop {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        self.awaits_permission = false;
        let Some(rest) = &mut self.rest else {
            return Poll::Ready(None);
        };
        let frame = ready!(Pin::new(rest).poll_frame(context));
        if frame.is_none() {
            self.rest = None;
        }
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.rest
            .as_ref()
            .map_or(SizeHint::with_exact(0), Body::size_hint)
    }
}

impl Drop for DrainOnDrop {
    fn drop(&mut self) {
        if !self.awaits_permission
            && let Some(mut rest) = self.rest.take()
        {
            let drain = async move { while let Some(Ok(_)) = rest.frame().await {} };
            tokio::spawn(timeout(DRAINING_TIME, drain));
        }
    }
}

/// A whole body, with the memory for all that is made of it.
pub(super) struct Received {
    bytes: Vec<u8>,
    reservation: Reservation,
}

impl Received {
    pub(super) async fn read(
        request: Request,
        application: &Application,
        limit: usize,
    ) -> Result<Self> {
        let over_limit = || {
            too_large(format!(
                "the body is larger than the limit of {} MiB",
                limit >> 20
            ))
        };
        let body = request.into_body();
        if body.size_hint().lower() > limit as u64 {
            return Err(over_limit());
        }

        let deadline = Instant::now() + READING_TIME;
        let mut chunks = body.into_data_stream();
        let mut received = Self {
            bytes: Vec::new(),
            reservation: application.reservation(),
        };
        loop {
            let chunk = match timeout_at(deadline, chunks.next()).await {
                Ok(Some(Ok(chunk))) => chunk,
                Ok(None) => return Ok(received),
                Ok(Some(Err(_))) => return Err(too_large("the body was cut off".to_owned())),
                Err(_) => {
                    let message = "the body did not arrive in time";
                    return Err(Failure::new(
                        StatusCode::REQUEST_TIMEOUT,
                        "too_slow",
                        message,
                    ));
                }
            };
            let length = received.bytes.len() + chunk.len();
            if length > limit {
                return Err(over_limit());
            }
            // A growing buffer is twice its contents at times.
            received.reservation.resize(2 * length)?;
            received.bytes.extend_from_slice(&chunk);
        }
    }

    /// The body without a byte-order mark and outer white space.
    pub(super) fn text(&self) -> &[u8] {
        let without_mark = self.bytes.strip_prefix("\u{feff}".as_bytes());
        without_mark.unwrap_or(&self.bytes).trim_ascii()
    }

    /// Frees the text, once it is parsed.
    pub(super) fn into_reservation(self) -> Reservation {
        self.reservation
    }

    /// Makes room for the body as a tree of JSON values, and as the arguments of a call.
    pub(super) fn reserve_for_call(&mut self, application: &Application) -> Result<()> {
        let counts = Punctuation::count(&self.bytes);
        let structure = CALL_VALUE_BYTES * counts.commas
            + CALL_ENTRY_BYTES * counts.colons
            + CALL_CONTAINER_BYTES * (counts.lists + counts.objects);
        let parsed = structure + self.bytes.len();
        if parsed > application.call_memory() {
            let message = format!(
                "the body would take about {} MiB once it is read, which is more than a call's {} \
                 MiB of memory",
                parsed >> 20,
                application.call_memory() >> 20
            );
            return Err(Failure::new(StatusCode::CONFLICT, "limit", message));
        }
        self.reserve_beside_text(structure)
    }

    /// Makes room for the body as the tables of an import.
    pub(super) fn reserve_for_import(&mut self) -> Result<()> {
        let counts = Punctuation::count(&self.bytes);
        self.reserve_beside_text(
            IMPORT_CELL_BYTES * counts.commas + IMPORT_ROW_BYTES * counts.lists,
        )
    }

    fn reserve_beside_text(&mut self, bytes: usize) -> Result<()> {
        Ok(self
            .reservation
            .resize(bytes + TEXT_COPIES * self.bytes.len())?)
    }
}

fn too_large(message: String) -> Failure {
    Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message)
}

/// The punctuation of a JSON text outside its strings. It tells how large the tree would be,
/// without the memory that parsing takes.
#[derive(Debug, Default, PartialEq)]
struct Punctuation {
    commas: usize,
    colons: usize,
    lists: usize,
    objects: usize,
}

impl Punctuation {
    fn count(text: &[u8]) -> Self {
        let mut counts = Self::default();
        let mut is_in_string = false;
        let mut bytes = text.iter();
        while let Some(byte) = bytes.next() {
            match byte {
                b'"' => is_in_string = !is_in_string,
                b'\\' => {
                    bytes.next();
                }
                _ if is_in_string => {}
                b',' => counts.commas += 1,
                b':' => counts.colons += 1,
                b'[' => counts.lists += 1,
                b'{' => counts.objects += 1,
                _ => {}
            }
        }
        counts
    }
}

/// The text of an answer, which counts against the application's memory until it has been sent.
pub(super) fn counted(text: String, application: &Application) -> Bytes {
    let mut reservation = application.reservation();
    // The call may have committed, so it is too late to refuse.
    reservation.force(text.len());
    Bytes::from_owner(CountedText {
        text,
        _reservation: reservation,
    })
}

struct CountedText {
    text: String,
    _reservation: Reservation,
}

impl AsRef<[u8]> for CountedText {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn punctuation_inside_strings_does_not_count() {
        let counts = Punctuation::count(br#"{"a:\",[": [1, 2]}"#);
        assert_eq!(
            counts,
            Punctuation {
                commas: 1,
                colons: 1,
                lists: 1,
                objects: 1
            }
        );
    }
}
