//! Why a certificate is refused: one sentence, which ends in the remedy.

use std::fmt;
use std::sync::Arc;

use rustls::{CertificateError, OtherError};

use crate::config::Fingerprint;
use crate::wire::Name;

/// Each reads on from "it", or from the name of an authority.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Fault {
    #[error("has the fingerprint {0}, which is not in `fingerprints`; add it if it is right")]
    NotPinned(Fingerprint),
    #[error("is not a well-formed X.509 certificate; issue it again")]
    Malformed,
    #[error("is of X.509 version 1; issue it again with an extension, such as subjectAltName")]
    Version1,
    #[error("has the extension {0}, which headend cannot honour; issue it again without")]
    Extension(String),
    #[error("has expired; renew it")]
    Expired,
    #[error("is not valid yet; check the clocks here and at its authority")]
    NotValidYet,
    #[error("has an RSA key of {0} bits, which is too short; give it one of 2048 or more")]
    ShortKey(usize),
    #[error("has a kind of key that is not supported; give it RSA, P-256, P-384 or Ed25519")]
    KindOfKey,
    #[error("is signed with {0}, which is not supported; sign it with SHA-256 or SHA-384")]
    Signature(&'static str),
    #[error("is an authority's own (CA:TRUE); issue one under it, or use `fingerprints` alone")]
    IsAuthority,
    #[error("is not marked as an authority; issue it again with basicConstraints CA:TRUE")]
    IsNoAuthority,
    #[error("lacks {0}; issue it again with that")]
    Lacks(&'static str),
    #[error("has more authorities above it than a pathlen allows; issue it from higher up")]
    TooDeep,
    #[error("is for a name outside an authority's name constraints; issue it from another")]
    OutsideConstraints,
    #[error("is not for {0}; set `name` to one of its names, or issue it for this one")]
    NotFor(String),
    #[error("has been revoked; issue a new one, with a new key")]
    Revoked,
    #[error("is not a root, and `ca` has none above it; add the root to `ca`")]
    Rootless,
    #[error("is not trusted, since no authority in `ca` has signed it; add its chain to `ca`")]
    UnknownIssuer,
    #[error(
        "cannot be checked, since `crl` lacks a list that covers it; add its issuer's full list"
    )]
    NoList,
    #[error("has an authority that did not sign its list in `crl`; fetch that list again")]
    ForgedList,
    #[error("has an authority whose list is signed in an unsupported way; use SHA-256 or SHA-384")]
    ListSignature,
    #[error("has a chain that is too long or tangled to check; have the PCE send only its own")]
    Tangled,
}

impl From<webpki::Error> for Fault {
    fn from(error: webpki::Error) -> Self {
        use webpki::Error as E;
        match error {
            E::CertExpired { .. } | E::InvalidCertValidity => Self::Expired,
            E::CertNotValidYet { .. } => Self::NotValidYet,
            E::UnknownIssuer | E::InvalidSignatureForPublicKey => Self::UnknownIssuer,
            E::CaUsedAsEndEntity => Self::IsAuthority,
            E::EndEntityUsedAsCa => Self::IsNoAuthority,
            E::PathLenConstraintViolated => Self::TooDeep,
            E::NameConstraintViolation => Self::OutsideConstraints,
            E::UnsupportedSignatureAlgorithmContext(_)
            | E::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
                Self::Signature("an algorithm")
            }
            E::UnknownRevocationStatus => Self::NoList,
            E::CertRevoked => Self::Revoked,
            E::InvalidCrlSignatureForPublicKey => Self::ForgedList,
            E::UnsupportedCrlSignatureAlgorithmContext(_)
            | E::UnsupportedCrlSignatureAlgorithmForPublicKeyContext(_) => Self::ListSignature,
            E::MaximumPathDepthExceeded
            | E::MaximumPathBuildCallsExceeded
            | E::MaximumSignatureChecksExceeded
            | E::MaximumNameConstraintComparisonsExceeded => Self::Tangled,
            _ => Self::Malformed,
        }
    }
}

/// A fault of the PCE's own certificate, or of an authority's above it.
#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    pub(super) authority: Option<Name>,
    pub(super) fault: Fault,
}

impl Refusal {
    /// The words for what rustls hands back: our own verdict, or its check of the handshake.
    pub fn words(error: CertificateError) -> String {
        let fault = match error {
            CertificateError::Other(OtherError(other)) => match other.downcast_ref::<Self>() {
                Some(refusal) => return refusal.to_string(),
                None => other.downcast_ref().cloned().map_or(Fault::Malformed, webpki::Error::into),
            },
            CertificateError::Expired => Fault::Expired,
            CertificateError::NotValidYet => Fault::NotValidYet,
            CertificateError::Revoked => Fault::Revoked,
            CertificateError::UnknownIssuer => Fault::UnknownIssuer,
            CertificateError::BadEncoding => Fault::Malformed,
            CertificateError::BadSignature => {
                return "the PCE did not prove that it has the key; check its key file".into();
            }
            _ => Fault::Signature("an algorithm"),
        };
        Self::from(fault).to_string()
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self { authority: None, fault }
    }
}

impl From<Refusal> for rustls::Error {
    /// The kind chooses the alert that tells the PCE.
    fn from(refusal: Refusal) -> Self {
        Self::InvalidCertificate(match (&refusal.authority, &refusal.fault) {
            (None, Fault::Expired) => CertificateError::Expired,
            (None, Fault::NotValidYet) => CertificateError::NotValidYet,
            (None, Fault::Revoked) => CertificateError::Revoked,
            (None, Fault::UnknownIssuer) => CertificateError::UnknownIssuer,
            _ => CertificateError::Other(OtherError(Arc::new(refusal))),
        })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.authority {
            Some(name) => write!(f, "its authority {name} {}", self.fault),
            None => write!(f, "it {}", self.fault),
        }
    }
}

impl std::error::Error for Refusal {}
