//! What can be said of one certificate by itself (RFC 5280 4).

use std::time::SystemTime;

use rustls::pki_types::{CertificateDer, UnixTime, alg_id};
use x509_cert::certificate::{CertificateInner, Raw, TbsCertificateInner, Version};
use x509_cert::der::asn1::{BitStringRef, UintRef};
use x509_cert::der::oid::db::{rfc5280, rfc5912};
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::der::{Decode, EncodeValue};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectKeyIdentifier,
};

use super::refusal::{Fault, Refusal};
use crate::wire::Name;

const NETSCAPE_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.113730.1.1");
/// The critical extensions that webpki acts on.
const UNDERSTOOD: [ObjectIdentifier; 6] = [
    rfc5280::ID_CE_KEY_USAGE,
    rfc5280::ID_CE_SUBJECT_ALT_NAME,
    rfc5280::ID_CE_BASIC_CONSTRAINTS,
    rfc5280::ID_CE_NAME_CONSTRAINTS,
    rfc5280::ID_CE_CRL_DISTRIBUTION_POINTS,
    rfc5280::ID_CE_EXT_KEY_USAGE,
];
/// We ask for no policy, and a root's say nothing of its chain (RFC 5280 6.1.1).
const ON_POLICIES: [ObjectIdentifier; 4] = [
    rfc5280::ID_CE_CERTIFICATE_POLICIES,
    rfc5280::ID_CE_POLICY_MAPPINGS,
    rfc5280::ID_CE_POLICY_CONSTRAINTS,
    rfc5280::ID_CE_INHIBIT_ANY_POLICY,
];
/// These restrict a certificate even when not critical: RFC 3779's two, and RFC 3820's.
const RESTRICTING: [ObjectIdentifier; 3] = [
    ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.1.7"),
    ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.1.8"),
    ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.1.14"),
];

#[derive(Debug)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    parsed: Box<CertificateInner<Raw>>,
}

impl Certificate {
    pub fn parse(der: &[u8]) -> Result<Self, Fault> {
        let parsed = CertificateInner::from_der(der).map_err(|_| Fault::Malformed)?;
        Ok(Self { der: der.to_vec().into(), parsed: Box::new(parsed) })
    }

    pub(super) fn contents(&self) -> &TbsCertificateInner<Raw> {
        self.parsed.tbs_certificate()
    }

    pub(super) fn extension<'a, T>(&'a self) -> Result<Option<T>, Fault>
    where
        T: Decode<'a> + AssociatedOid,
    {
        let found = self.contents().get_extension().map_err(|_| Fault::Malformed)?;
        Ok(found.map(|(_, extension)| extension))
    }

    pub fn subject(&self) -> Name {
        self.contents().subject().to_string().as_str().into()
    }

    /// Says that the fault is this authority's.
    pub(super) fn blame(&self) -> impl Fn(Fault) -> Refusal {
        |fault| Refusal { authority: Some(self.subject()), fault }
    }

    pub fn expires(&self) -> SystemTime {
        self.contents().validity().not_after.to_system_time()
    }

    /// Whether the names and identifiers say so. The signature is webpki's to check.
    pub(super) fn names_as_issuer(&self, issuer: &Self) -> bool {
        if self.contents().issuer() != issuer.contents().subject() {
            return false;
        }
        let (Ok(wanted), Ok(key)) = (
            self.extension::<AuthorityKeyIdentifier>(),
            issuer.extension::<SubjectKeyIdentifier>(),
        ) else {
            return false;
        };
        wanted.is_none_or(|wanted| {
            let serial = issuer.contents().serial_number().as_bytes();
            let is_other = |name: &GeneralName| {
                matches!(name, GeneralName::DirectoryName(it) if it != issuer.contents().issuer())
            };
            !wanted.authority_cert_issuer.iter().flatten().any(is_other)
                && wanted.key_identifier.zip(key).is_none_or(|(wanted, key)| wanted == key.0)
                && wanted.authority_cert_serial_number.is_none_or(|it| it.as_bytes() == serial)
        })
    }

    pub(super) fn is_root(&self) -> bool {
        // The arc of PKCS #1 has both the RSA key and the signatures that it can make.
        let is_rsa = |id: ObjectIdentifier| id.parent() == rfc5912::RSA_ENCRYPTION.parent();
        let key = self.contents().subject_public_key_info().algorithm.oid;
        self.names_as_issuer(self) && is_rsa(key) == is_rsa(self.parsed.signature_algorithm().oid)
    }

    pub(super) fn has_holder_of(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.contents(), other.contents());
        ours.subject() == theirs.subject()
            && ours.subject_public_key_info() == theirs.subject_public_key_info()
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), Fault> {
        let validity = self.contents().validity();
        if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            Err(Fault::NotValidYet)
        } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            Err(Fault::Expired)
        } else {
            Ok(())
        }
    }

    pub fn check_form(&self) -> Result<(), Fault> {
        if self.contents().version() != Version::V3 {
            return Err(Fault::Version1);
        }
        let mut extensions = self.contents().extensions().into_iter().flatten();
        let is_known = |id| UNDERSTOOD.contains(id) || ON_POLICIES.contains(id) && self.is_root();
        match extensions.find(|it| it.critical && !is_known(&it.extn_id)) {
            Some(unknown) => Err(Fault::Extension(unknown.extn_id.to_string())),
            None => Ok(()),
        }
    }

    pub fn check_key(&self) -> Result<(), Fault> {
        let key = self.contents().subject_public_key_info();
        let mut kind = Vec::new();
        key.algorithm.encode_value(&mut kind).map_err(|_| Fault::Malformed)?;
        if *kind == *alg_id::RSA_ENCRYPTION {
            let numbers = Vec::<UintRef>::from_der(key.subject_public_key.raw_bytes());
            let modulus = numbers.ok().and_then(|it| Some(it.first()?.as_bytes()));
            let [first, rest @ ..] = modulus.unwrap_or_default() else {
                return Err(Fault::Malformed);
            };
            return match 8 * rest.len() + 8 - first.leading_zeros() as usize {
                bits @ ..2048 => Err(Fault::ShortKey(bits)),
                2048..=8192 => Ok(()),
                _ => Err(Fault::KindOfKey),
            };
        }
        let curves = [alg_id::ECDSA_P256, alg_id::ECDSA_P384, alg_id::ED25519];
        if curves.iter().any(|curve| **curve == *kind) { Ok(()) } else { Err(Fault::KindOfKey) }
    }

    /// Names the signatures that openssl makes and webpki would refuse without a name.
    fn check_signature(&self) -> Result<(), Fault> {
        Err(Fault::Signature(match self.parsed.signature_algorithm().oid {
            rfc5912::MD_5_WITH_RSA_ENCRYPTION => "MD5",
            rfc5912::SHA_1_WITH_RSA_ENCRYPTION => "SHA-1",
            oid if oid == ObjectIdentifier::new_unwrap("1.2.840.10045.4.1") => "SHA-1",
            rfc5912::SHA_224_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_224 => "SHA-224",
            rfc5912::ECDSA_WITH_SHA_512 => "ECDSA and SHA-512",
            _ => return Ok(()),
        }))
    }

    /// What every certificate of a chain needs, to vouch for a TLS server.
    fn check_purpose(&self) -> Result<(), Fault> {
        let mut extensions = self.contents().extensions().into_iter().flatten();
        if let Some(found) = extensions.find(|it| RESTRICTING.contains(&it.extn_id)) {
            return Err(Fault::Extension(found.extn_id.to_string()));
        }
        let usages = self.extension::<ExtendedKeyUsage>()?;
        let is_for_servers = usages.is_none_or(|it| it.0.contains(&rfc5280::ID_KP_SERVER_AUTH));
        require(is_for_servers, "the extended key usage serverAuth")
    }

    pub(super) fn check_as_server(&self) -> Result<(), Fault> {
        const NETSCAPE_SERVER: usize = 1;
        self.check_signature()?;
        self.check_purpose()?;
        let fits =
            |it: KeyUsage| it.digital_signature() || it.key_encipherment() || it.key_agreement();
        require(self.extension()?.is_none_or(fits), "the key usage digitalSignature")?;
        let mut extensions = self.contents().extensions().into_iter().flatten();
        let Some(kinds) = extensions.find(|it| it.extn_id == NETSCAPE_TYPE) else { return Ok(()) };
        let kinds = BitStringRef::from_der(kinds.extn_value.as_bytes());
        let is_server = kinds.is_ok_and(|it| it.bits().nth(NETSCAPE_SERVER) == Some(true));
        require(is_server, "the nsCertType server")
    }

    /// webpki asks none of this of a root, and only some of it of the others.
    pub(super) fn check_as_authority(&self, signs_lists: bool, now: UnixTime) -> Result<(), Fault> {
        self.check_dates(now)?;
        self.check_key()?;
        if self.is_root() && self.contents().version() == Version::V1 {
            return Ok(());
        }
        self.check_form()?;
        let usage = self.extension::<KeyUsage>()?;
        let is_marked = match self.extension::<BasicConstraints>()? {
            Some(constraints) => constraints.ca,
            None => self.is_root() && usage.is_some(),
        };
        if !is_marked {
            return Err(Fault::IsNoAuthority);
        }
        require(usage.is_none_or(|it| it.key_cert_sign()), "the key usage keyCertSign")?;
        require(!signs_lists || usage.is_none_or(|it| it.crl_sign()), "the key usage cRLSign")?;
        self.check_purpose()?;
        if self.is_root() { Ok(()) } else { self.check_signature() }
    }
}

fn require(holds: bool, what: &'static str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::Lacks(what)) }
}
