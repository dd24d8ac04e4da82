//! Whether a certificate is the PCE's: by authority and name, by fingerprint, or by both
//! (RFC 8253 3.4).

mod authorities;
mod certificate;
mod lists;
mod names;
mod refusal;
mod scope;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, Error, SignatureScheme};

pub(crate) use self::authorities::Authorities;
pub(crate) use self::certificate::Certificate;
pub(crate) use self::lists::Lists;
use self::refusal::Fault;
pub(crate) use self::refusal::Refusal;
use super::security::Fingerprint;

/// At least one of `authorities` and `fingerprints` is given.
#[derive(Debug)]
pub struct Trust {
    pub authorities: Option<Authorities>,
    pub fingerprints: Vec<Fingerprint>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    fn verify(
        &self,
        der: &CertificateDer,
        sent_along: &[CertificateDer],
        name: &ServerName,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        let fingerprint = Fingerprint::of(der);
        let is_pinned = self.fingerprints.contains(&fingerprint);
        if !is_pinned && (self.authorities.is_none() || !self.fingerprints.is_empty()) {
            return Err(Fault::NotPinned(fingerprint).into());
        }
        let pce = Certificate::parse(der)?;
        pce.check_form()?;
        pce.check_key()?;
        pce.check_dates(now)?;
        let Some(authorities) = &self.authorities else { return Ok(()) };
        authorities.verify(&pce, sent_along, name, self.algorithms.all, now)
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        der: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(der, intermediates, name, now)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, der, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, der, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
