//! Frames: four bytes of length, little-endian, and one message in bincode's standard encoding.
//!
//! Only this file knows bincode, and the golden bytes in `tests/golden.rs` guard any replacement.
//! Three of its habits matter here:
//!
//! - Without a limit, one huge length in a message aborts the process.
//! - That limit does not stop deep nesting from overflowing the stack, so messages are flat.
//! - It accepts bytes after the end of a message.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Error;
use crate::limits::FRAME_BYTES;
use crate::message::{Reply, Request, Rows};

/// bincode counts each integer at its full width against its limit, however few bytes it took on
/// the wire.
const DECODED_BYTES: usize = FRAME_BYTES * 16;

mod sealed {
    pub trait Sealed: super::Serialize + super::DeserializeOwned {}
}

/// What a frame can hold: a [`Request`], [`Rows`] or a [`Reply`].
pub trait Message: sealed::Sealed {}

impl sealed::Sealed for Request {}
impl sealed::Sealed for Rows {}
impl sealed::Sealed for Reply {}
impl Message for Request {}
impl Message for Rows {}
impl Message for Reply {}

/// Appends `message` to `out` as one frame. On an error, `out` is unchanged.
pub fn encode(message: &impl Message, out: &mut Vec<u8>) -> Result<(), Error> {
    let start = out.len();
    out.extend([0; 4]);
    let written = bincode::serde::encode_into_std_write(message, out, bincode::config::standard());
    let error = match written {
        Ok(length) if length <= FRAME_BYTES => {
            out[start..start + 4].copy_from_slice(&(length as u32).to_le_bytes());
            return Ok(());
        }
        Ok(length) => Error::Oversized(length),
        Err(error) => Error::Malformed(error.to_string()),
    };
    out.truncate(start);
    Err(error)
}

/// Reads the message of a frame, given without its length.
pub fn decode<M: Message>(payload: &[u8]) -> Result<M, Error> {
    let config = bincode::config::standard().with_limit::<DECODED_BYTES>();
    match bincode::serde::decode_from_slice(payload, config) {
        Ok((message, used)) if used == payload.len() => Ok(message),
        Ok((_, used)) => {
            let surplus = payload.len() - used;
            Err(Error::Malformed(format!(
                "{surplus} bytes follow its message"
            )))
        }
        Err(bincode::error::DecodeError::UnexpectedEnd { .. }) => Err(Error::Truncated),
        Err(error) => Err(Error::Malformed(error.to_string())),
    }
}
