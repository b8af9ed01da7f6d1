//! Connections, with TLS as libpq's `sslmode` and `sslrootcert` describe it. No message repeats the address.

use std::sync::Arc;
use std::time::Duration;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::error::{Code, Error, Result, refuse};
use crate::limits;

const SESSION: &str = "SET DateStyle = ISO; SET TimeZone = UTC; SET extra_float_digits = 3; SET jit = off; SET join_collapse_limit = 12";

#[derive(Clone)]
pub(super) struct Database {
    config: Config,
    pub(super) tls: MakeRustlsConnect,
}

/// An error that the server has not sent, or that says it is going away, is one of the connection.
pub(super) fn failure(error: &tokio_postgres::Error) -> Error {
    let Some(told) = error.as_db_error() else {
        let cause = std::error::Error::source(error).map(|cause| format!(": {cause}")).unwrap_or_default();
        return Error::new(Code::Unreachable, format!("PostgreSQL cannot be reached: {error}{cause}"));
    };
    let code = match told.code().code().split_at_checked(2).unwrap_or_default() {
        ("57", "014") => Code::Timeout,
        ("08" | "57" | "40", _) | ("53", "300") => Code::Unreachable,
        ("53" | "58" | "25", _) => Code::Storage,
        ("22", _) => Code::Value,
        ("54", _) => Code::Limit,
        _ => Code::Configuration,
    };
    Error::new(code, format!("PostgreSQL says: {}", told.message()))
}

impl Database {
    pub(super) fn new(url: &str) -> Result<Self> {
        // The driver knows neither the verifying modes nor root certificates.
        let (base, query) =
            url.rsplit_once('?').filter(|it| !it.1.contains('@') || it.1.contains('=')).unwrap_or((url, ""));
        let setting = |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
        let rest: Vec<&str> = query
            .split('&')
            .filter(|it| !it.is_empty() && !it.starts_with("sslmode=") && !it.starts_with("sslrootcert="))
            .collect();
        let Ok(mut config) = format!("{base}?{}", rest.join("&")).trim_end_matches('?').parse::<Config>() else {
            refuse!(
                Configuration,
                "this is no address of PostgreSQL: write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with %XX for special characters"
            )
        };
        let (file, mode) = (
            setting("sslrootcert").map(|path| path.replace("%2F", "/").replace("%20", " ")),
            setting("sslmode").unwrap_or("prefer"),
        );
        config.ssl_mode(match mode {
            "disable" => SslMode::Disable,
            "allow" | "prefer" => SslMode::Prefer,
            "require" | "verify-ca" | "verify-full" => SslMode::Require,
            _ => refuse!(Configuration, "`sslmode` is disable, prefer, require, verify-ca or verify-full"),
        });
        if config.get_application_name().is_none() {
            config.application_name("pleach");
        }
        config.keepalives_idle(Duration::from_secs(10)).tcp_user_timeout(Duration::from_secs(20));
        let tls = tls(mode, file.as_deref()).map_err(|error| {
            Error::new(Code::Configuration, format!("TLS for PostgreSQL cannot be set up: {error}"))
        })?;
        Ok(Self { config, tls: MakeRustlsConnect::new(tls) })
    }

    pub(super) async fn connect(&self) -> Result<Client> {
        let connect = async {
            let (client, connection) = self.config.connect(self.tls.clone()).await?;
            tokio::spawn(connection);
            client.batch_execute(SESSION).await.map(|()| client)
        };
        match tokio::time::timeout(limits::PATIENCE, connect).await {
            Ok(connected) => connected.map_err(|error| failure(&error)),
            Err(_) => refuse!(Unreachable, "PostgreSQL does not answer"),
        }
    }
}

fn tls(mode: &str, file: Option<&str>) -> Result<rustls::ClientConfig, Box<dyn std::error::Error>> {
    let (provider, mut roots) = (Arc::new(rustls::crypto::aws_lc_rs::default_provider()), RootCertStore::empty());
    let verifies = mode.starts_with("verify") || file.is_some();
    match file.filter(|file| *file != "system") {
        Some(file) => _ = roots.add_parsable_certificates(CertificateDer::pem_file_iter(file)?.flatten()),
        None if verifies => _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
        None => {}
    }
    let chain = verifies
        .then(|| WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider.clone()).build())
        .transpose()?;
    let verifier = Verifier {
        chain,
        checks_name: mode == "verify-full" || file == Some("system"),
        provider: provider.clone(),
    };
    let builder = rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth())
}

#[derive(Debug)]
struct Verifier {
    chain: Option<Arc<WebPkiServerVerifier>>,
    checks_name: bool,
    provider: Arc<CryptoProvider>,
}

type Verdict<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        match self.chain.as_ref().map(|chain| chain.verify_server_cert(own, others, name, ocsp, now)) {
            // The name is checked last.
            Some(Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            ))) if !self.checks_name => Ok(ServerCertVerified::assertion()),
            verdict => verdict.unwrap_or(Ok(ServerCertVerified::assertion())),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        verify_tls12_signature(message, own, signature, &self.provider.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        verify_tls13_signature(message, own, signature, &self.provider.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
