//! Mutual TLS 1.3 on pinned raw public keys (RFC 7250). There are no certificates, names or expiry
//! dates.
//!
//! The handshake also settles the version of the wire format, as the newest that both sides offer.

use std::sync::Arc;

use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme};

use crate::identity::{Identity, PublicKey};

/// This release speaks every version of the wire format up to this one.
pub(crate) const NEWEST_VERSION: u16 = 2;

type Setup<T> = Result<T, Box<dyn std::error::Error>>;
type Verdict<T> = Result<T, rustls::Error>;

fn provider() -> Arc<CryptoProvider> {
    let mut provider = rustls::crypto::aws_lc_rs::default_provider();
    // It makes the quickest handshake.
    provider
        .kx_groups
        .sort_by_key(|group| group.name() != rustls::NamedGroup::X25519);
    Arc::new(provider)
}

/// The names of the versions, newest first, as the handshake offers them (ALPN).
fn protocols(newest: u16) -> Vec<Vec<u8>> {
    (1..=newest)
        .rev()
        .map(|version| format!("pleach/{version}").into_bytes())
        .collect()
}

/// The version that the two sides of `connection` have agreed on.
pub(crate) fn version(connection: &quinn::Connection) -> u16 {
    // Every release understands the first version.
    agreed_version(connection).unwrap_or(1)
}

fn agreed_version(connection: &quinn::Connection) -> Option<u16> {
    let handshake: Box<HandshakeData> = connection.handshake_data()?.downcast().ok()?;
    let protocol = String::from_utf8(handshake.protocol?).ok()?;
    protocol.strip_prefix("pleach/")?.parse().ok()
}

fn own_key(identity: &Identity) -> Setup<Arc<CertifiedKey>> {
    let der = PrivatePkcs8KeyDer::from(identity.to_pkcs8());
    let secret = provider().key_provider.load_private_key(der.into())?;
    // rustls carries a raw public key where a certificate would be.
    let public = CertificateDer::from(identity.public_key().to_der());
    Ok(Arc::new(CertifiedKey::new(vec![public], secret)))
}

pub(crate) fn server(
    identity: &Identity,
    peers: Vec<PublicKey>,
    newest: u16,
) -> Setup<QuicServerConfig> {
    let key = rustls::server::AlwaysResolvesServerRawPublicKeys::new(own_key(identity)?);
    let mut config = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(Arc::new(Pinned(peers)))
        .with_cert_resolver(Arc::new(key));
    config.alpn_protocols = protocols(newest);
    config.send_tls13_tickets = 0;
    Ok(config.try_into()?)
}

pub(crate) fn client(
    identity: &Identity,
    keys: Vec<PublicKey>,
    newest: u16,
) -> Setup<QuicClientConfig> {
    let key = rustls::client::AlwaysResolvesClientRawPublicKeys::new(own_key(identity)?);
    let mut config = rustls::ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned(keys)))
        .with_client_cert_resolver(Arc::new(key));
    config.alpn_protocols = protocols(newest);
    config.resumption = rustls::client::Resumption::disabled();
    Ok(config.try_into()?)
}

/// The key that the other side of `connection` has proved to hold.
pub(crate) fn peer_key(connection: &quinn::Connection) -> Option<PublicKey> {
    let chain: Box<Vec<CertificateDer>> = connection.peer_identity()?.downcast().ok()?;
    PublicKey::from_der(chain.first()?)
}

/// Accepts whoever holds one of these keys.
#[derive(Debug)]
struct Pinned(Vec<PublicKey>);

impl Pinned {
    fn check(&self, presented: &CertificateDer<'_>) -> Verdict<()> {
        let key = PublicKey::from_der(presented);
        if key.is_some_and(|key| self.0.contains(&key)) {
            return Ok(());
        }
        tracing::warn!(?key, "refused a connection: its public key is not pinned");
        // rustls turns this into the alert `access_denied`, by which both sides recognize the
        // cause.
        Err(CertificateError::ApplicationVerificationFailure.into())
    }
}

/// The methods that the verifiers of servers and of clients have in common.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Verdict<HandshakeSignatureValid> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Verdict<HandshakeSignatureValid> {
            let key = SubjectPublicKeyInfoDer::from(&key[..]);
            let algorithms = provider().signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &key, signature, &algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        self.check(key).map(|()| ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for Pinned {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Verdict<ClientCertVerified> {
        self.check(key).map(|()| ClientCertVerified::assertion())
    }

    signature_checks!();
}
