//! Whether a certificate is the PCE's: by authority and name, by fingerprint, or by both
//! (RFC 8253 3.4).

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, OtherError, SignatureScheme};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::ext::pkix::SubjectAltName;

use super::security::Fingerprint;

/// At least one of `authorities` and `fingerprints` is given.
#[derive(Debug)]
pub struct Trust {
    pub authorities: Option<Arc<WebPkiServerVerifier>>,
    pub fingerprints: Vec<Fingerprint>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug, thiserror::Error)]
#[error("its fingerprint is {0}, which is not in `fingerprints`")]
struct NotPinned(Fingerprint);

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        der: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let fingerprint = Fingerprint::of(der);
        let is_pinned = self.fingerprints.contains(&fingerprint);
        if !is_pinned && (self.authorities.is_none() || !self.fingerprints.is_empty()) {
            return Err(
                CertificateError::Other(OtherError(Arc::new(NotPinned(fingerprint)))).into()
            );
        }
        let Some(authorities) = &self.authorities else { return check_dates(der, now) };
        let verify = |chain| authorities.verify_server_cert(der, chain, name, ocsp, now);
        match verify(intermediates) {
            // An intermediate authority's name constraints do not reach a common name, so one
            // counts only straight from a configured authority.
            Err(_) if is_known_only_as(der, name) && fails_only_by_name(verify(&[])) => {
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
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

fn check_dates(der: &[u8], now: UnixTime) -> Result<ServerCertVerified, Error> {
    let certificate = Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)?;
    let validity = certificate.tbs_certificate().validity();
    if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
        Err(CertificateError::NotValidYet.into())
    } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
        Err(CertificateError::Expired.into())
    } else {
        Ok(ServerCertVerified::assertion())
    }
}

/// Whether the certificate has no alternative names, and this common name.
fn is_known_only_as(der: &[u8], name: &ServerName) -> bool {
    let Ok(certificate) = Certificate::from_der(der) else { return false };
    let contents = certificate.tbs_certificate();
    let Ok(Some(common)) = contents.subject().common_name() else { return false };
    matches!(contents.get_extension::<SubjectAltName>(), Ok(None))
        && ServerName::try_from(&*common.value()).is_ok_and(|common| common == *name)
}

/// The name is the last thing that rustls checks.
fn fails_only_by_name(verdict: Result<ServerCertVerified, Error>) -> bool {
    use CertificateError::{NotValidForName, NotValidForNameContext};
    matches!(
        verdict,
        Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }))
    )
}
