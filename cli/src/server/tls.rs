//! The certificate for HTTPS, which can be read again while the server runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::failure::{Failure, Result};

pub struct Certificate {
    chain_file: PathBuf,
    key_file: PathBuf,
    acceptor: RwLock<TlsAcceptor>,
}

fn read(chain_file: &Path, key_file: &Path) -> Result<TlsAcceptor> {
    let failed = |path: &Path, error: &dyn std::fmt::Display| {
        Failure::configuration(format!(
            "{} cannot be used for TLS: {error}",
            path.display()
        ))
    };
    let chain = CertificateDer::pem_file_iter(chain_file).and_then(Iterator::collect);
    let chain = chain.map_err(|error| failed(chain_file, &error))?;
    let secret =
        PrivateKeyDer::from_pem_file(key_file).map_err(|error| failed(key_file, &error))?;
    let config = rustls::ServerConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ))
    .with_safe_default_protocol_versions()
    .and_then(|builder| {
        builder
            .with_no_client_auth()
            .with_single_cert(chain, secret)
    });
    Ok(Arc::new(config.map_err(|error| failed(chain_file, &error))?).into())
}

impl Certificate {
    pub fn read(chain_file: PathBuf, key_file: PathBuf) -> Result<Arc<Self>> {
        let acceptor = RwLock::new(read(&chain_file, &key_file)?);
        Ok(Arc::new(Self {
            chain_file,
            key_file,
            acceptor,
        }))
    }

    /// New connections get what the files now hold. If that is of no use, they get what they did.
    pub fn read_again(&self) -> Result<()> {
        let acceptor = read(&self.chain_file, &self.key_file)?;
        *self
            .acceptor
            .write()
            .unwrap_or_else(PoisonError::into_inner) = acceptor;
        Ok(())
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.acceptor
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}
