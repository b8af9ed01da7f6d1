//! What can go wrong between two applications.

use crate::limits::FRAME_BYTES;

/// A fault of the link, or of the bytes on it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The local socket could not be set up.
    #[error("{0}")]
    Socket(String),
    /// The peer did not answer, or the connection broke. Trying again may help.
    #[error("{0}")]
    Unreachable(String),
    /// The peer does not know our public key.
    #[error("it does not accept our public key")]
    KeyRefused,
    /// Whoever answered does not hold the key that we have pinned for the peer.
    #[error("its key is not the one that we have pinned for it")]
    WrongKey,
    /// The two sides share no version of the wire format.
    #[error("it speaks another version of the wire format")]
    Version,
    /// A frame is larger than [`FRAME_BYTES`].
    #[error("a frame of {0} bytes is over the limit of {FRAME_BYTES}")]
    Oversized(usize),
    /// The stream ended inside a frame.
    #[error("a frame is truncated")]
    Truncated,
    /// A frame's bytes are not the expected message.
    #[error("a frame is malformed: {0}")]
    Malformed(String),
}

impl Error {
    pub(crate) fn socket(cause: impl ToString) -> Self {
        Error::Socket(cause.to_string())
    }
    /// Something has answered at the address, and the two sides will not talk.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(self, Error::KeyRefused | Error::WrongKey | Error::Version)
    }
}

impl From<quinn::ConnectionError> for Error {
    fn from(error: quinn::ConnectionError) -> Self {
        use quinn::ConnectionError::{
            ApplicationClosed, ConnectionClosed, Reset, TimedOut, TransportError,
        };
        use rustls::AlertDescription::{AccessDenied, NoApplicationProtocol};

        let alert = |description: rustls::AlertDescription| {
            quinn::TransportErrorCode::crypto(description.into())
        };
        // A handshake that is refused ends in a TLS alert. If that is the peer's, it closes the
        // connection with it. If it is ours, it is a transport error.
        match error {
            ConnectionClosed(close) if close.error_code == alert(AccessDenied) => Error::KeyRefused,
            ConnectionClosed(close) if close.error_code == alert(NoApplicationProtocol) => {
                Error::Version
            }
            TransportError(error) if error.code == alert(AccessDenied) => Error::WrongKey,
            TimedOut => Error::Unreachable("it does not answer".into()),
            Reset => Error::Unreachable("it has restarted".into()),
            ApplicationClosed(_) => Error::Unreachable("it has stopped".into()),
            other => Error::Unreachable(other.to_string()),
        }
    }
}
