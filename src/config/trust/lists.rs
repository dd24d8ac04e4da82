//! The revocation lists of `crl` (RFC 5280 5), in whatever order the file has them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use rustls::pki_types::{CertificateRevocationListDer, UnixTime};
use webpki::{BorrowedCertRevocationList, CertRevocationList};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::{self, Decode, Encode, EncodeValue, Tag, Tagged};
use x509_cert::ext::pkix::CrlDistributionPoints;
use x509_cert::time::Time;

use super::certificate::Certificate;
use super::refusal::Fault;

/// The newest first, since webpki looks only at the first that covers a certificate.
#[derive(Debug)]
pub struct Lists(Vec<List>);

/// Kept encoded, which takes a tenth of the memory.
#[derive(Debug)]
struct List {
    der: CertificateRevocationListDer<'static>,
    issuer: Vec<u8>,
    /// The distribution point, if it covers only the certificates that name it.
    part: Option<Vec<u8>>,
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
        let dates = read_dates(&der).map_err(|_| MALFORMED)?;
        let (issued, due) = dates.ok_or(
            "a list in it is of version 1, or has no extensions; \
             make it again with `crlnumber` set in openssl's configuration",
        )?;
        let list = BorrowedCertRevocationList::from_der(&der).map_err(words)?;
        (&list).into_iter().try_for_each(|entry| entry.map(drop)).map_err(words)?;
        let list = CertRevocationList::from(list);
        let (issuer, part) =
            (list.issuer().into(), list.issuing_distribution_point().map(Vec::from));
        Ok(Self { der, issuer, part, issued: issued.to_unix_duration(), due: due.to_system_time() })
    }

    fn view(&self) -> Option<CertRevocationList<'_>> {
        BorrowedCertRevocationList::from_der(&self.der).ok().map(Into::into)
    }

    fn is_in_force(&self, now: UnixTime) -> bool {
        self.issued.as_secs() <= now.as_secs()
    }
}

/// thisUpdate and nextUpdate, which webpki keeps to itself. `None` for a list without extensions.
fn read_dates(der: &[u8]) -> der::Result<Option<(Time, Time)>> {
    let parts = Vec::<AnyRef>::from_der(der)?;
    let contents = parts.first().ok_or(Tag::Sequence.value_error())?;
    let time = |field: &AnyRef| Time::from_der(&field.to_der()?);
    let fields: Vec<AnyRef> = contents.decode_as()?;
    match &fields[..] {
        [version, _algorithm, _issuer, issued, due, .., last]
            if version.tag() == Tag::Integer && last.tag().is_context_specific() =>
        {
            Ok(Some((time(issued)?, time(due)?)))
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
    pub(super) fn check(&self, certificate: &Certificate, now: UnixTime) -> Result<(), Fault> {
        let (contents, mut issuer) = (certificate.contents(), Vec::new());
        contents.issuer().encode_value(&mut issuer).map_err(|_| Fault::Malformed)?;
        let mut lists = self.0.iter().filter(|list| list.issuer == issuer);
        for list in lists.clone().filter_map(List::view) {
            if list.find_serial(contents.serial_number().as_bytes())?.is_some() {
                return Err(Fault::Revoked);
            }
        }
        // RFC 5280 6.3.3: a part covers only a certificate that points to it.
        let has_points = certificate.extension::<CrlDistributionPoints>()?.is_some();
        let is_covered = lists.any(|it| it.is_in_force(now) && (has_points || it.part.is_none()));
        if is_covered { Ok(()) } else { Err(Fault::NoList) }
    }
}
