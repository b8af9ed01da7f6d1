//! The certificate for HTTPS, which can be read again while the server runs.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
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
    let chain = CertificateDer::pem_file_iter(chain_file)
        .and_then(Iterator::collect)
        .map_err(|error| unusable(chain_file, error))?;
    let key = PrivateKeyDer::from_pem_file(key_file).map_err(|error| unusable(key_file, error))?;
    let config = server_config(chain, key).map_err(|error| unusable(chain_file, error))?;
    Ok(Arc::new(config).into())
}

fn server_config(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<ServerConfig, rustls::Error> {
    ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
}

fn unusable(file: &Path, error: impl Display) -> Failure {
    Failure::configuration(format!(
        "{} cannot be used for TLS: {error}",
        file.display()
    ))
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
