//! The revocation lists of `crl` (RFC 5280 5), in whatever order the file has them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use rustls::pki_types::{CertificateRevocationListDer, UnixTime};
use webpki::{BorrowedCertRevocationList, CertRevocationList};
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::{self, Decode, Encode, Tag, Tagged};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::DirectoryString;
use x509_cert::name::Name;
use x509_cert::time::Time;

use super::certificate::Certificate;
use super::refusal::Fault;
use super::scope::Scope;

/// The newest first, since webpki looks only at the first that covers a certificate.
#[derive(Debug)]
pub struct Lists(Vec<List>);

/// Kept encoded, which takes a tenth of the memory.
#[derive(Debug)]
struct List {
    der: CertificateRevocationListDer<'static>,
    issuer: String,
    /// The issuing distribution point, if it covers only some of the issuer's certificates.
    part: Option<Vec<u8>>,
    scope: Scope,
    issued: Duration,
    due: SystemTime,
}

impl List {
    fn parse(der: CertificateRevocationListDer<'static>) -> Result<Self, &'static str> {
        const MALFORMED: &str = "a revocation list in it is not well formed; make it again";
        let words = |error| match error {
            webpki::Error::UnsupportedDeltaCrl
            | webpki::Error::UnsupportedIndirectCrl
            | webpki::Error::UnsupportedRevocationReasonsPartitioning
            | webpki::Error::UnsupportedCrlIssuingDistributionPoint
            | webpki::Error::UnsupportedCriticalExtension => {
                "a list in it is a delta, indirect or otherwise restricted; give the full list"
            }
            _ => MALFORMED,
        };
        let heading = read_heading(&der).map_err(|_| MALFORMED)?;
        let Heading { issuer, issued, due, scope } = heading.ok_or(
            "a list in it is of version 1, or has no extensions; \
             make it again with `crlnumber` set in openssl's configuration",
        )?;
        let list = BorrowedCertRevocationList::from_der(&der).map_err(words)?;
        (&list).into_iter().try_for_each(|entry| entry.map(drop)).map_err(words)?;
        let list = CertRevocationList::from(list);
        let (issuer, part) = (canonical(&issuer), list.issuing_distribution_point().map(Vec::from));
        let (issued, due) = (issued.to_unix_duration(), due.to_system_time());
        Ok(Self { der, issuer, part, scope, issued, due })
    }

    fn view(&self) -> Option<CertRevocationList<'_>> {
        BorrowedCertRevocationList::from_der(&self.der).ok().map(Into::into)
    }

    fn is_in_force(&self, now: UnixTime) -> bool {
        self.issued.as_secs() <= now.as_secs()
    }
}

/// What webpki keeps to itself.
struct Heading {
    issuer: Name,
    issued: Time,
    due: Time,
    scope: Scope,
}

/// `None` for a list without extensions.
fn read_heading(der: &[u8]) -> der::Result<Option<Heading>> {
    let parts = Vec::<AnyRef>::from_der(der)?;
    let contents = parts.first().ok_or(Tag::Sequence.value_error())?;
    let time = |field: &AnyRef| Time::from_der(&field.to_der()?);
    let fields: Vec<AnyRef> = contents.decode_as()?;
    match &fields[..] {
        [version, _algorithm, issuer, issued, due, .., last]
            if version.tag() == Tag::Integer && last.tag().is_context_specific() =>
        {
            let scope = Scope::new(&Vec::<Extension>::from_der(last.value())?)?;
            let issuer = Name::from_der(&issuer.to_der()?)?;
            Ok(Some(Heading { issuer, issued: time(issued)?, due: time(due)?, scope }))
        }
        // Not a certificate in the wrong place, which begins with a tagged version.
        [first, ..] if !first.tag().is_context_specific() => Ok(None),
        _ => Err(Tag::Sequence.value_error().into()),
    }
}

impl Lists {
    pub fn parse(items: Vec<CertificateRevocationListDer<'static>>) -> Result<Self, &'static str> {
        let mut lists = items.into_iter().map(List::parse).collect::<Result<Vec<_>, _>>()?;
        lists.sort_by_key(|list| Reverse(list.issued));
        Ok(Self(lists))
    }

    /// When the first authority's latest list is due to be replaced.
    pub fn next_update(&self) -> Option<SystemTime> {
        let oldest_first = self.0.iter().rev();
        let latest: BTreeMap<_, _> =
            oldest_first.map(|it| ((&it.issuer, &it.part), it.due)).collect();
        latest.into_values().min()
    }

    /// For webpki, which checks their signatures and what they cover.
    pub(super) fn in_force(&self, now: UnixTime) -> Vec<CertRevocationList<'_>> {
        self.0.iter().filter(|list| list.is_in_force(now)).filter_map(List::view).collect()
    }

    /// Any list of its issuer's revokes it, since two lists may bear the same second.
    pub(super) fn revokes(&self, certificate: &Certificate) -> Result<bool, Fault> {
        let serial = certificate.contents().serial_number().as_bytes();
        for list in self.of_issuer(certificate).filter_map(List::view) {
            if list.find_serial(serial)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn check(&self, certificate: &Certificate, now: UnixTime) -> Result<(), Fault> {
        if self.revokes(certificate)? {
            return Err(Fault::Revoked);
        }
        for list in self.of_issuer(certificate).filter(|list| list.is_in_force(now)) {
            if list.scope.covers(certificate)? {
                return Ok(());
            }
        }
        Err(Fault::NoList)
    }

    fn of_issuer(&self, certificate: &Certificate) -> impl Iterator<Item = &List> {
        let issuer = canonical(certificate.contents().issuer());
        self.0.iter().filter(move |list| list.issuer == issuer)
    }
}

/// RFC 5280 7.1: neither the kind of string, nor case or spacing, makes another name.
fn canonical(name: &Name) -> String {
    let part = |part: &AttributeTypeAndValue| {
        let text = DirectoryString::try_from(&part.value).map(|text| text.value().into_owned());
        let text = text.unwrap_or_else(|_| String::from_utf8_lossy(part.value.value()).into());
        format!("{}={:?}", part.oid, Vec::from_iter(text.to_lowercase().split_whitespace()))
    };
    name.iter().map(part).collect()
}
