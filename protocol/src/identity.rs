//! An application's Ed25519 key pair, and its two halves as text.
//!
//! The secret half is never shown by accident: `Debug` leaves it out.

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::rand::SecureRandom;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};

const PUBLIC_PREFIX: &str = "ed25519:";
const SECRET_PREFIX: &str = "ed25519-secret:";

/// The fixed DER headers of an Ed25519 key, from RFC 8410.
const PKCS8_HEADER: [u8; 16] = [
    0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20,
];
const SPKI_HEADER: [u8; 12] = [0x30, 0x2a, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 3, 0x21, 0];

/// A key could not be read or made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KeyError(String);

/// The public half of an [`Identity`], which peers pin. As text it is `ed25519:` and 64 hexadecimal
/// digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    pub(crate) fn to_der(self) -> Vec<u8> {
        [&SPKI_HEADER[..], &self.0].concat()
    }

    pub(crate) fn from_der(der: &[u8]) -> Option<Self> {
        der.strip_prefix(&SPKI_HEADER)?.try_into().ok().map(Self)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&to_text(PUBLIC_PREFIX, &self.0))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        from_text(PUBLIC_PREFIX, text).map(Self)
    }
}

/// The key pair by which an application proves who it is.
#[derive(Clone)]
pub struct Identity {
    seed: [u8; 32],
    public: PublicKey,
}

impl Identity {
    /// A new key pair from the operating system's randomness.
    pub fn generate() -> Result<Self, KeyError> {
        let mut seed = [0; 32];
        let filled = aws_lc_rs::rand::SystemRandom::new().fill(&mut seed);
        filled.map_err(|_| KeyError("the operating system gave no random bytes".into()))?;
        Ok(Self::from_seed(seed))
    }

    /// The key pair that 32 secret bytes determine.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        let pair =
            Ed25519KeyPair::from_seed_unchecked(&seed).expect("any 32 bytes are an Ed25519 seed");
        let mut public = [0; 32];
        public.copy_from_slice(pair.public_key().as_ref());
        Self {
            seed,
            public: PublicKey(public),
        }
    }

    /// Reads what [`Identity::to_secret_text`] wrote.
    pub fn from_secret_text(text: &str) -> Result<Self, KeyError> {
        from_text(SECRET_PREFIX, text).map(Self::from_seed)
    }

    /// The secret key as text, to be kept where only its owner can read it.
    pub fn to_secret_text(&self) -> String {
        to_text(SECRET_PREFIX, &self.seed)
    }

    /// The half to hand to peers.
    pub fn public_key(&self) -> PublicKey {
        self.public
    }

    pub(crate) fn to_pkcs8(&self) -> Vec<u8> {
        [&PKCS8_HEADER[..], &self.seed].concat()
    }

    /// A secret for another purpose that, like the identity, is the same after a restart.
    pub(crate) fn derive(&self, purpose: &str) -> [u8; 32] {
        let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, &self.seed);
        let mut secret = [0; 32];
        secret.copy_from_slice(aws_lc_rs::hmac::sign(&key, purpose.as_bytes()).as_ref());
        secret
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity")
            .field("public", &self.public)
            .finish_non_exhaustive()
    }
}

fn to_text(prefix: &str, bytes: &[u8; 32]) -> String {
    let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{prefix}{digits}")
}

fn from_text(prefix: &str, text: &str) -> Result<[u8; 32], KeyError> {
    let bytes = text.trim().strip_prefix(prefix).and_then(from_hex);
    bytes.ok_or_else(|| KeyError(format!("expected `{prefix}` and 64 hexadecimal digits")))
}

fn from_hex(text: &str) -> Option<[u8; 32]> {
    let mut digits = text.chars().map(|digit| digit.to_digit(16));
    let mut bytes = [0; 32];
    for byte in &mut bytes {
        let high = digits.next()??;
        let low = digits.next()??;
        *byte = (high * 16 + low) as u8;
    }
    digits.next().is_none().then_some(bytes)
}
