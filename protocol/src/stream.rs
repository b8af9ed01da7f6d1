//! One request and its answer, as frames on a QUIC stream.

use std::collections::VecDeque;

use quinn::{ReadError, ReadExactError, WriteError};

use crate::codec::{Message, decode};
use crate::error::Error;
use crate::limits::FRAME_BYTES;

/// Both directions of one request. Dropping it before the answer has ended cancels the request.
#[derive(Debug)]
pub struct Stream {
    send: quinn::SendStream,
    receive: quinn::RecvStream,
    version: u16,
    bytes: u64,
    /// What a cancelled send has left.
    unsent: VecDeque<u8>,
}

impl Stream {
    pub(crate) fn new(send: quinn::SendStream, receive: quinn::RecvStream, version: u16) -> Self {
        Self {
            send,
            receive,
            version,
            bytes: 0,
            unsent: VecDeque::new(),
        }
    }

    /// The version of the wire format that the peer understands on this stream.
    pub fn version(&self) -> u16 {
        self.version
    }

    /// Sends frames made by [`encode`](crate::encode), as fast as the peer takes them. If that is
    /// cancelled, the next call sends the rest first, so no frame is torn.
    pub async fn send(&mut self, frames: &[u8]) -> Result<(), Error> {
        self.bytes += frames.len() as u64;
        self.unsent.extend(frames);
        while !self.unsent.is_empty() {
            let (front, _) = self.unsent.as_slices();
            let written = self.send.write(front).await.map_err(write_error)?;
            self.unsent.drain(..written);
        }
        // A stream may stay open for long, and should not keep the room of its largest message.
        self.unsent = VecDeque::new();
        Ok(())
    }

    /// Tells the peer that no more frames follow.
    pub fn finish(&mut self) {
        // It fails only if the stream has ended already.
        let _ = self.send.finish();
    }

    /// The next frame's message, or nothing if the peer has finished.
    pub async fn receive<M: Message>(&mut self) -> Result<Option<M>, Error> {
        let mut header = [0; 4];
        match self.receive.read_exact(&mut header).await {
            Ok(()) => {}
            Err(ReadExactError::FinishedEarly(0)) => return Ok(None),
            Err(ReadExactError::FinishedEarly(_)) => return Err(Error::Truncated),
            Err(ReadExactError::ReadError(error)) => return Err(read_error(error)),
        }
        let length = u32::from_le_bytes(header) as usize;
        if length > FRAME_BYTES {
            return Err(Error::Oversized(length));
        }
        // Memory grows with the bytes that arrive, not with the length that is claimed.
        let mut payload = Vec::new();
        while payload.len() < length {
            let missing = length - payload.len();
            let chunk = self
                .receive
                .read_chunk(missing, true)
                .await
                .map_err(read_error)?;
            payload.extend_from_slice(&chunk.ok_or(Error::Truncated)?.bytes);
        }
        self.bytes += (header.len() + length) as u64;
        decode(&payload).map(Some)
    }

    /// Resolves when the peer no longer wants the answer, or the connection is lost.
    pub fn cancelled(&self) -> impl Future<Output = ()> + Send + use<> {
        let stopped = self.send.stopped();
        async move {
            let _ = stopped.await;
        }
    }

    /// The bytes of all frames so far, in both directions.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}

fn write_error(error: WriteError) -> Error {
    match error {
        WriteError::ConnectionLost(error) => error.into(),
        other => Error::Unreachable(other.to_string()),
    }
}

fn read_error(error: ReadError) -> Error {
    match error {
        ReadError::ConnectionLost(error) => error.into(),
        other => Error::Unreachable(other.to_string()),
    }
}
