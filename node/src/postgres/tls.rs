//! TLS towards PostgreSQL, as libpq's `ssl…` settings describe it. It is never weaker than libpq
//! would be.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::address::{is_exposed, user_folder};
use super::certificate::Verifier;
use super::keywords::Keywords;
use crate::error::{Code, Error, Result, refuse};

pub(super) struct Tls {
    /// The value of `sslmode`.
    pub(super) mode: String,
    /// The ways in which to try a server, in order.
    pub(super) attempts: &'static [SslMode],
    pub(super) connector: MakeRustlsConnect,
}

fn unusable(setting: &str, error: impl std::fmt::Display) -> Error {
    Error::new(
        Code::Configuration,
        format!("the PostgreSQL setting `{setting}` cannot be used: {error}"),
    )
}

/// The file that a setting names, or else libpq's default if that exists.
fn file(keywords: &Keywords, setting: &str, default: &str) -> Option<PathBuf> {
    let default = || Some(user_folder()?.join(default)).filter(|path| path.exists());
    keywords.get(setting).map(PathBuf::from).or_else(default)
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => Err(unusable(setting, "its file holds no certificate")),
        Ok(found) => Ok(found),
        Err(error) => Err(unusable(setting, error)),
    }
}

/// The certificates to trust, or nothing if the server's is not to be verified.
fn roots(keywords: &Keywords, mode: &str) -> Result<Option<Vec<CertificateDer<'static>>>> {
    if keywords.get("sslrootcert") == Some("system") {
        return Ok(Some(rustls_native_certs::load_native_certs().certs));
    }
    let Some(path) = file(keywords, "sslrootcert", "root.crt") else {
        if mode.starts_with("verify") {
            refuse!(
                Configuration,
                "`sslmode={mode}` needs a root certificate: name its file with `sslrootcert`, or write \
                 `sslrootcert=system` with `sslmode=verify-full`"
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
    let path = file(keywords, "sslcert", "postgresql.crt");
    let Some(path) = path.filter(|_| keywords.get("sslcertmode") != Some("disable")) else {
        return Ok(None);
    };
    let chain = certificates("sslcert", &path)?;
    let path = file(keywords, "sslkey", "postgresql.key");
    let path = path.ok_or_else(|| unusable("sslcert", "no `sslkey` goes with it"))?;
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

impl Tls {
    pub(super) fn new(keywords: &Keywords) -> Result<Self> {
        let trusts_system = keywords.get("sslrootcert") == Some("system");
        let mode = match keywords.get("sslmode") {
            Some(mode) => mode,
            None if trusts_system => "verify-full",
            None if keywords.get("requiressl") == Some("1") => "require",
            None => "prefer",
        };
        // Anybody can get a certificate from one of the system's roots, for some name.
        if trusts_system && mode != "verify-full" {
            refuse!(
                Configuration,
                "`sslrootcert=system` needs `sslmode=verify-full`, and this is `{mode}`"
            );
        }
        let attempts: &[SslMode] = match mode {
            "disable" => &[SslMode::Disable],
            "allow" => &[SslMode::Disable, SslMode::Require],
            "prefer" => &[SslMode::Prefer, SslMode::Disable],
            _ => &[SslMode::Require],
        };
        let is_direct = keywords.get("sslnegotiation") == Some("direct");
        if is_direct && attempts != [SslMode::Require] {
            refuse!(
                Configuration,
                "`sslnegotiation=direct` needs `sslmode=require` or stronger"
            );
        }
        let mut versions = Vec::new();
        if keywords.get("ssl_min_protocol_version") != Some("TLSv1.3") {
            versions.push(&TLS12);
        }
        if keywords.get("ssl_max_protocol_version") != Some("TLSv1.2") {
            versions.push(&TLS13);
        }
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let uses_tls = mode != "disable";
        let roots = if uses_tls {
            roots(keywords, mode)?
        } else {
            None
        };
        let own = if uses_tls {
            client_certificate(keywords, &provider)?
        } else {
            None
        };
        let verifier = Verifier::new(
            roots,
            mode == "verify-full",
            provider.signature_verification_algorithms,
        );
        let builder = rustls::ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)
            .map_err(|error| unusable("ssl_min_protocol_version", error))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match own {
            Some(own) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own))),
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = keywords.get("sslsni") != Some("0");
        if is_direct {
            config.alpn_protocols = vec![b"postgresql".to_vec()];
        }
        Ok(Self {
            mode: mode.to_owned(),
            attempts,
            connector: MakeRustlsConnect::new(config),
        })
    }
}
