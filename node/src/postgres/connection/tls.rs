//! TLS towards PostgreSQL, as libpq's `ssl…` settings describe it. It is never weaker than libpq
//! would be.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, SupportedProtocolVersion};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::certificate::{Check, Verifier};
use super::keywords::Keywords;
use super::secrets::{is_exposed, user_folder};
use crate::error::{Code, Error, Result, refuse};

pub(super) struct Tls {
    /// The value of `sslmode`.
    pub(super) mode: String,
    /// The ways in which to try a server, in order.
    pub(super) attempts: &'static [SslMode],
    pub(super) connector: MakeRustlsConnect,
}

fn unusable(setting: &str, error: impl Display) -> Error {
    Error::new(
        Code::Configuration,
        format!("the PostgreSQL setting `{setting}` cannot be used: {error}"),
    )
}

/// The file that a setting names, or else libpq's default if that exists.
fn file(keywords: &Keywords, setting: &str, default: &str) -> Option<PathBuf> {
    if let Some(path) = keywords.get(setting) {
        return Some(path.into());
    }
    let path = user_folder()?.join(default);
    if path.exists() { Some(path) } else { None }
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let mut found = Vec::new();
    for section in CertificateDer::pem_file_iter(path).map_err(|it| unusable(setting, it))? {
        found.push(section.map_err(|it| unusable(setting, it))?);
    }
    if found.is_empty() {
        return Err(unusable(setting, "its file holds no certificate"));
    }
    Ok(found)
}

fn trusts_system(keywords: &Keywords) -> bool {
    keywords.get("sslrootcert") == Some("system")
}

fn is_negotiation_direct(keywords: &Keywords) -> bool {
    keywords.get("sslnegotiation") == Some("direct")
}

/// The certificates to trust, or nothing if the server's is not to be verified. As in libpq, roots
/// that exist are used in every mode.
fn roots(keywords: &Keywords, mode: &str) -> Result<Option<Vec<CertificateDer<'static>>>> {
    if trusts_system(keywords) {
        return Ok(Some(rustls_native_certs::load_native_certs().certs));
    }
    let Some(path) = file(keywords, "sslrootcert", "root.crt") else {
        if mode.starts_with("verify") {
            refuse!(
                Configuration,
                "`sslmode={mode}` needs a root certificate: name its file with `sslrootcert`, \
                 or write `sslrootcert=system` with `sslmode=verify-full`"
            );
        }
        return Ok(None);
    };
    if file(keywords, "sslcrl", "root.crl").is_some() {
        return Err(unusable(
            "sslcrl",
            "its default file exists, and revocation lists are not supported",
        ));
    }
    certificates("sslrootcert", &path).map(Some)
}

fn client_certificate(
    keywords: &Keywords,
    provider: &CryptoProvider,
) -> Result<Option<CertifiedKey>> {
    if keywords.get("sslcertmode") == Some("disable") {
        return Ok(None);
    }
    let Some(path) = file(keywords, "sslcert", "postgresql.crt") else {
        return Ok(None);
    };
    let chain = certificates("sslcert", &path)?;

    let Some(path) = file(keywords, "sslkey", "postgresql.key") else {
        return Err(unusable("sslcert", "no `sslkey` goes with it"));
    };
    if is_exposed(&path) {
        return Err(unusable(
            "sslkey",
            "others can read its file: give it the mode 0600",
        ));
    }
    // The parser's error may quote a line of the key.
    let key = PrivateKeyDer::from_pem_file(path).map_err(|_| {
        unusable(
            "sslkey",
            "its file cannot be read, or holds no unencrypted key in PEM",
        )
    })?;
    let key = provider
        .key_provider
        .load_private_key(key)
        .map_err(|error| unusable("sslkey", error))?;
    Ok(Some(CertifiedKey::new(chain, key)))
}

/// The value of `sslmode`, or what stands in for it.
fn mode(keywords: &Keywords) -> Result<&str> {
    let mode = match keywords.get("sslmode") {
        Some(mode) => mode,
        None if trusts_system(keywords) => "verify-full",
        None if keywords.get("requiressl") == Some("1") => "require",
        None => "prefer",
    };
    // Anybody can get a certificate from one of the system's roots, for some name.
    if trusts_system(keywords) && mode != "verify-full" {
        refuse!(
            Configuration,
            "`sslrootcert=system` needs `sslmode=verify-full`, and this is `{mode}`"
        );
    }
    Ok(mode)
}

/// Nothing older than TLS 1.2 is ever spoken.
fn versions(keywords: &Keywords) -> Vec<&'static SupportedProtocolVersion> {
    let mut versions = Vec::new();
    if keywords.get("ssl_min_protocol_version") != Some("TLSv1.3") {
        versions.push(&TLS12);
    }
    if keywords.get("ssl_max_protocol_version") != Some("TLSv1.2") {
        versions.push(&TLS13);
    }
    versions
}

fn client_config(keywords: &Keywords, mode: &str) -> Result<ClientConfig> {
    let provider = Arc::new(aws_lc_rs::default_provider());
    // Without TLS, no file can be wrong.
    let mut trusted = None;
    let mut own_certificate = None;
    if mode != "disable" {
        trusted = roots(keywords, mode)?;
        own_certificate = client_certificate(keywords, &provider)?;
    }

    let check = if mode == "verify-full" {
        Check::IssuerAndName
    } else {
        Check::Issuer
    };
    let verifier = Verifier::new(trusted, check, provider.signature_verification_algorithms);
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions(keywords))
        .map_err(|error| unusable("ssl_min_protocol_version", error))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match own_certificate {
        Some(own) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own))),
        None => builder.with_no_client_auth(),
    };
    config.enable_sni = keywords.get("sslsni") != Some("0");
    if is_negotiation_direct(keywords) {
        config.alpn_protocols = vec![b"postgresql".to_vec()];
    }
    Ok(config)
}

impl Tls {
    pub(super) fn new(keywords: &Keywords) -> Result<Self> {
        let mode = mode(keywords)?;
        let attempts: &[SslMode] = match mode {
            "disable" => &[SslMode::Disable],
            "allow" => &[SslMode::Disable, SslMode::Require],
            "prefer" => &[SslMode::Prefer, SslMode::Disable],
            _ => &[SslMode::Require],
        };
        if is_negotiation_direct(keywords) && attempts != [SslMode::Require] {
            refuse!(
                Configuration,
                "`sslnegotiation=direct` needs `sslmode=require` or stronger"
            );
        }
        Ok(Self {
            mode: mode.to_owned(),
            attempts,
            connector: MakeRustlsConnect::new(client_config(keywords, mode)?),
        })
    }
}
