//! What secures a connection, and who is at its other end (RFC 8253 3.5).

use std::net::IpAddr;

use rustls::{ClientConnection, ProtocolVersion};
use serde::Serialize;
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{CertificatePolicies, ExtendedKeyUsage, SubjectAltName};

use crate::config::Fingerprint;
use crate::wire::Name;

/// A session's TLS, and the PCE's certificate. What comes from that is a [`Name`], and stays text.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct TlsView {
    pub version: &'static str,
    pub cipher_suite: Option<&'static str>,
    pub fingerprint: String,
    pub subject: Option<Name>,
    pub issuer: Option<Name>,
    pub alternative_names: Vec<Name>,
    pub extended_key_usages: Vec<String>,
    pub policies: Vec<String>,
    /// Seconds since 1970.
    pub expires: Option<u64>,
}

impl TlsView {
    pub(super) fn of(tls: &ClientConnection) -> Option<Self> {
        let der = tls.peer_certificates()?.first()?;
        let mut view = Self {
            version: if tls.protocol_version()? == ProtocolVersion::TLSv1_2 {
                "1.2"
            } else {
                "1.3"
            },
            cipher_suite: tls.negotiated_cipher_suite()?.suite().as_str(),
            fingerprint: Fingerprint::of(der).to_string(),
            ..Self::default()
        };
        if let Ok(certificate) = Certificate::from_der(der) {
            view.describe(&certificate);
        }
        Some(view)
    }

    fn describe(&mut self, certificate: &Certificate) {
        let contents = certificate.tbs_certificate();
        self.subject = Some(contents.subject().to_string().as_str().into());
        self.issuer = Some(contents.issuer().to_string().as_str().into());
        self.expires = Some(contents.validity().not_after.to_unix_duration().as_secs());
        if let Ok(Some((_, SubjectAltName(names)))) = contents.get_extension() {
            self.alternative_names = names.iter().map(|name| shown(name).as_str().into()).collect();
        }
        if let Ok(Some((_, ExtendedKeyUsage(usages)))) = contents.get_extension() {
            self.extended_key_usages = usages.iter().map(ToString::to_string).collect();
        }
        if let Ok(Some((_, CertificatePolicies(policies)))) = contents.get_extension() {
            self.policies = policies.iter().map(|it| it.policy_identifier.to_string()).collect();
        }
    }
}

fn shown(name: &GeneralName) -> String {
    match name {
        GeneralName::DnsName(text)
        | GeneralName::Rfc822Name(text)
        | GeneralName::UniformResourceIdentifier(text) => text.to_string(),
        GeneralName::IpAddress(octets) => {
            let octets = octets.as_bytes();
            let address = <[u8; 4]>::try_from(octets)
                .map(IpAddr::from)
                .or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from));
            address.map_or("a malformed address".into(), |address| address.to_string())
        }
        GeneralName::DirectoryName(name) => name.to_string(),
        GeneralName::RegisteredId(id) => id.to_string(),
        GeneralName::OtherName(other) => format!("a name of type {}", other.type_id),
        GeneralName::EdiPartyName(_) => "an EDI party".into(),
    }
}
