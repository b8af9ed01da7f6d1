//! Verifies a PostgreSQL server's certificate by libpq's rules.
//!
//! rustls follows the rules of the web, which rule out what the recipes in PostgreSQL's manual
//! make: a self-signed authority that is its own server certificate, certificates of X.509 version
//! 1, and a host that is named only in the common name. Those three cases are handled here, and
//! every other chain is left to rustls.

use std::net::IpAddr;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage, NameConstraints, SubjectAltName};
use x509_cert::name::{RdnSequence, RelativeDistinguishedName};
use x509_cert::{Certificate, Version};

/// The most authorities between a certificate of version 1 and its root.
const MOST_INTERMEDIATES: u8 = 4;

type Verdict<T> = Result<T, rustls::Error>;

#[derive(Debug)]
struct Roots {
    certificates: Vec<CertificateDer<'static>>,
    store: RootCertStore,
}

/// What is checked of a certificate, if there are roots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Check {
    Issuer,
    IssuerAndName,
}

/// Where an issuer's certificate comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Root,
    /// The server has sent it along.
    Intermediate,
}

#[derive(Debug)]
pub(super) struct Verifier {
    /// Without roots, any certificate passes.
    roots: Option<Roots>,
    check: Check,
    algorithms: WebPkiSupportedAlgorithms,
}

fn parse(der: &CertificateDer<'_>) -> Verdict<Certificate> {
    Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding.into())
}

fn is_current(certificate: &Certificate, now: UnixTime) -> bool {
    let validity = &certificate.tbs_certificate.validity;
    let first_second = validity.not_before.to_unix_duration().as_secs();
    let last_second = validity.not_after.to_unix_duration().as_secs();
    (first_second..=last_second).contains(&now.as_secs())
}

/// Whether it restricts an authority in a way that is not checked here.
fn is_unchecked_restriction(extension: &Extension) -> bool {
    let is_checked = [BasicConstraints::OID, KeyUsage::OID].contains(&extension.extn_id);
    extension.extn_id == NameConstraints::OID || (extension.critical && !is_checked)
}

/// Whether a certificate may issue others, with so many authorities below it.
fn is_authority(certificate: &Certificate, below: u8, standing: Standing) -> bool {
    let contents = &certificate.tbs_certificate;
    let is_restricted = contents
        .extensions
        .iter()
        .flatten()
        .any(is_unchecked_restriction);
    let may_sign = match contents.get::<KeyUsage>() {
        Ok(Some((_, usage))) => usage.key_cert_sign(),
        Ok(None) => true,
        Err(_) => false,
    };
    let may_issue = match contents.get::<BasicConstraints>() {
        Ok(Some((_, basic))) => {
            basic.ca && basic.path_len_constraint.is_none_or(|most| below <= most)
        }
        // Version 1 has no extensions with which to say so.
        Ok(None) => standing == Standing::Root && contents.version == Version::V1,
        Err(_) => false,
    };
    may_issue && may_sign && !is_restricted
}

/// Whether an encoded `AlgorithmIdentifier` has these contents.
fn is_algorithm(identifier: &impl Encode, contents: &[u8]) -> bool {
    let Ok(der) = identifier.to_der() else {
        return false;
    };
    AnyRef::from_der(&der).is_ok_and(|any| any.value() == contents)
}

fn has_signed(
    signer: &Certificate,
    algorithm: &dyn SignatureVerificationAlgorithm,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    if !is_algorithm(&key.algorithm, &algorithm.public_key_alg_id()) {
        return false;
    }
    let key = key.subject_public_key.raw_bytes();
    algorithm.verify_signature(key, message, signature).is_ok()
}

/// A `*` stands for the first label, and for no more.
fn fits_name(pattern: &str, host: &str) -> bool {
    match (pattern.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, rest))) => domain.eq_ignore_ascii_case(rest),
        _ => pattern.eq_ignore_ascii_case(host),
    }
}

/// The common name counts only if no alternative name is of the same sort as the host: a name, or a
/// number.
fn is_for_host(certificate: &Certificate, host: &str) -> bool {
    let octets = match host.parse() {
        Ok(IpAddr::V4(ip)) => Some(ip.octets().to_vec()),
        Ok(IpAddr::V6(ip)) => Some(ip.octets().to_vec()),
        Err(_) => None,
    };
    let Ok(alternatives) = certificate.tbs_certificate.get::<SubjectAltName>() else {
        return false;
    };
    let mut has_same_sort = false;
    for name in alternatives
        .iter()
        .flat_map(|(_, SubjectAltName(names))| names)
    {
        match name {
            GeneralName::DnsName(name) if fits_name(name.as_str(), host) => return true,
            GeneralName::IpAddress(ip) if Some(ip.as_bytes()) == octets.as_deref() => return true,
            GeneralName::DnsName(_) => has_same_sort |= octets.is_none(),
            GeneralName::IpAddress(_) => has_same_sort |= octets.is_some(),
            _ => {}
        }
    }
    !has_same_sort && common_name(certificate).is_some_and(|name| fits_name(name, host))
}

fn common_name(certificate: &Certificate) -> Option<&str> {
    let RdnSequence(subject) = &certificate.tbs_certificate.subject;
    let mut parts = subject
        .iter()
        .flat_map(|RelativeDistinguishedName(parts)| parts.iter());
    let common = parts.find(|part| part.oid == COMMON_NAME)?;
    str::from_utf8(common.value.value()).ok()
}

impl Verifier {
    pub(super) fn new(
        roots: Option<Vec<CertificateDer<'static>>>,
        check: Check,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Self {
        let roots = roots.map(|certificates| {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(certificates.iter().cloned());
            Roots {
                certificates,
                store,
            }
        });
        Self {
            roots,
            check,
            algorithms,
        }
    }

    fn has_issued(&self, issuer: &Certificate, certificate: &Certificate) -> bool {
        if issuer.tbs_certificate.subject != certificate.tbs_certificate.issuer {
            return false;
        }
        let Ok(signed) = certificate.tbs_certificate.to_der() else {
            return false;
        };
        let signature = certificate.signature.raw_bytes();
        self.algorithms.all.iter().any(|&algorithm| {
            is_algorithm(
                &certificate.signature_algorithm,
                &algorithm.signature_alg_id(),
            ) && has_signed(issuer, algorithm, &signed, signature)
        })
    }

    /// Follows the issuers of a certificate of version 1 up to a root.
    fn leads_to_root(
        &self,
        own: &Certificate,
        sent: &[CertificateDer<'_>],
        roots: &Roots,
        now: UnixTime,
    ) -> bool {
        let mut last = own.clone();
        for below in 0..=MOST_INTERMEDIATES {
            let issuer_among = |candidates: &[CertificateDer<'_>], standing| {
                let mut parsed = candidates.iter().filter_map(|der| parse(der).ok());
                parsed.find(|it| {
                    is_current(it, now)
                        && is_authority(it, below, standing)
                        && self.has_issued(it, &last)
                })
            };
            if issuer_among(&roots.certificates, Standing::Root).is_some() {
                return true;
            }
            let Some(issuer) = issuer_among(sent, Standing::Intermediate) else {
                return false;
            };
            last = issuer;
        }
        false
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        let Some(roots) = &self.roots else {
            return Ok(ServerCertVerified::assertion());
        };
        let own = parse(der)?;
        if !is_current(&own, now) {
            return Err(CertificateError::Expired.into());
        }
        if roots.certificates.iter().any(|root| root[..] == der[..]) {
            // It is trusted as it stands.
        } else if own.tbs_certificate.version != Version::V1 {
            let parsed = ParsedCertificate::try_from(der)?;
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &roots.store,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        } else if !self.leads_to_root(&own, intermediates, roots, now) {
            return Err(CertificateError::UnknownIssuer.into());
        }
        if self.check == Check::IssuerAndName && !is_for_host(&own, &host.to_str()) {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    /// rustls would parse the certificate to find its key, and refuse one of version 1. So this and
    /// the next take the key out themselves.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        let own = parse(der)?;
        let verifies = |&algorithm: &&dyn SignatureVerificationAlgorithm| {
            has_signed(&own, algorithm, message, signed.signature())
        };
        for &(scheme, algorithms) in self.algorithms.mapping {
            if scheme == signed.scheme && algorithms.iter().any(verifies) {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        let key = parse(der)?.tbs_certificate.subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?;
        verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
