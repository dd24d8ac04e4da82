//! Which of its issuer's certificates a revocation list speaks of (RFC 5280 6.3.3).

use x509_cert::der::asn1::OctetString;
use x509_cert::der::oid::db::rfc5280;
use x509_cert::der::{self, Decode};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::DistributionPointName;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, CrlDistributionPoints, IssuingDistributionPoint,
};

use super::certificate::Certificate;
use super::refusal::Fault;

#[derive(Debug)]
pub struct Scope {
    signers_key: Option<OctetString>,
    part: Option<IssuingDistributionPoint>,
}

impl Scope {
    pub fn new(extensions: &[Extension]) -> der::Result<Self> {
        let value = |id| Some(extensions.iter().find(|it| it.extn_id == id)?.extn_value.as_bytes());
        let signer = value(rfc5280::ID_CE_AUTHORITY_KEY_IDENTIFIER);
        let signer = signer.map(AuthorityKeyIdentifier::from_der).transpose()?;
        let part = value(rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT);
        Ok(Self {
            signers_key: signer.and_then(|signer| signer.key_identifier),
            part: part.map(IssuingDistributionPoint::from_der).transpose()?,
        })
    }

    pub fn covers(&self, certificate: &Certificate) -> Result<bool, Fault> {
        let issuers_key = certificate.extension::<AuthorityKeyIdentifier>()?;
        let issuers_key = issuers_key.and_then(|issuer| issuer.key_identifier);
        let CrlDistributionPoints(points) = certificate.extension()?.unwrap_or_default();
        // A point for some reasons says that the others are on a list elsewhere.
        if issuers_key.zip(self.signers_key.as_ref()).is_some_and(|(a, b)| a != *b)
            || points.iter().any(|point| point.reasons.is_some())
        {
            return Ok(false);
        }
        let Some(part) = &self.part else { return Ok(true) };
        let is_for_others = match certificate.extension::<BasicConstraints>()? {
            Some(BasicConstraints { ca: true, .. }) => part.only_contains_user_certs,
            _ => part.only_contains_ca_certs,
        };
        let named = points.iter().filter_map(|point| point.distribution_point.as_ref());
        let is_named = |ours| named.clone().any(|theirs| share_name(ours, theirs));
        Ok(!is_for_others && part.distribution_point.as_ref().is_some_and(is_named))
    }
}

fn share_name(a: &DistributionPointName, b: &DistributionPointName) -> bool {
    match (a, b) {
        (DistributionPointName::FullName(a), DistributionPointName::FullName(b)) => {
            a.iter().any(|name| b.contains(name))
        }
        _ => a == b,
    }
}
