//! The PCE's name in its certificate. webpki knows only the alternative names, so what stands in
//! the subject is matched, and held to name constraints, here.

use std::net::IpAddr;

use rustls::pki_types::ServerName;
use webpki::EndEntityCert;
use x509_cert::der::asn1::ObjectIdentifier;
use x509_cert::der::oid::db::{rfc3280, rfc4519};
use x509_cert::ext::pkix::name::{DirectoryString, GeneralName};
use x509_cert::ext::pkix::{NameConstraints, SubjectAltName};

use super::certificate::Certificate;
use super::refusal::Fault;

/// RFC 8253 3.4: a common name counts where there is no alternative name of the wanted kind.
pub fn check_name(pce: &Certificate, name: &ServerName) -> Result<(), Fault> {
    let is_named =
        EndEntityCert::try_from(&pce.der)?.verify_is_valid_for_subject_name(name).is_ok();
    if is_named || is_common_name(pce, name)? {
        return Ok(());
    }
    Err(Fault::NotFor(name.to_str().into()))
}

fn is_common_name(pce: &Certificate, name: &ServerName) -> Result<bool, Fault> {
    let is_it = |common: &String| ServerName::try_from(&**common).is_ok_and(|it| it == *name);
    let is_outranked = has_alternative(pce, matches!(name, ServerName::IpAddress(_)))?;
    Ok(!is_outranked && common_names(pce)?.iter().any(is_it))
}

fn has_alternative(pce: &Certificate, of_address: bool) -> Result<bool, Fault> {
    let SubjectAltName(names) = pce.extension()?.unwrap_or_default();
    Ok(names.iter().any(|name| match name {
        GeneralName::DnsName(_) => !of_address,
        GeneralName::IpAddress(_) => of_address,
        _ => false,
    }))
}

fn common_names(pce: &Certificate) -> Result<Vec<String>, Fault> {
    let found = pce.contents().subject().iter().filter(|it| it.oid == rfc4519::COMMON_NAME);
    let text = |value| DirectoryString::try_from(value).map(|it| it.value().into_owned());
    found.map(|it| text(&it.value).map_err(|_| Fault::Malformed)).collect()
}

/// One that webpki does not see: in the subject, or in any script (RFC 9598).
fn has_mailbox(certificate: &Certificate) -> bool {
    const UTF8_MAILBOX: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.8.9");
    let SubjectAltName(names) = certificate.extension().ok().flatten().unwrap_or_default();
    certificate.contents().subject().iter().any(|it| it.oid == rfc3280::EMAIL_ADDRESS)
        || names
            .iter()
            .any(|it| matches!(it, GeneralName::OtherName(it) if it.type_id == UTF8_MAILBOX))
}

/// RFC 5280 4.2.1.10, for one authority over the chain below it, which starts with the PCE.
pub fn check_constraints(
    authority: &Certificate,
    below: &[&Certificate],
    name: &ServerName,
) -> Result<(), Fault> {
    let (Some(constraints), [pce, ..]) = (authority.extension()?, below) else { return Ok(()) };
    let mut is_within = true;
    if !has_alternative(pce, false)? {
        let is_host = |common: &&String| common.contains('.') && !common.contains(' ');
        for common in common_names(pce)?.iter().filter(is_host) {
            is_within &= permits(&constraints, |base| holds_host(base, common));
        }
    }
    if is_common_name(pce, name)? {
        is_within &= permits(&constraints, |base| match name {
            ServerName::IpAddress(address) => holds_address(base, (*address).into()),
            _ => holds_host(base, &name.to_str()),
        });
    }
    // webpki refuses any mailbox under a constraint on mailboxes, and so do we.
    if below.iter().any(|it| has_mailbox(it)) {
        let NameConstraints { permitted_subtrees, excluded_subtrees } = &constraints;
        let mut subtrees = permitted_subtrees.iter().chain(excluded_subtrees).flatten();
        is_within &= !subtrees.any(|it| matches!(it.base, GeneralName::Rfc822Name(_)));
    }
    if is_within { Ok(()) } else { Err(Fault::OutsideConstraints) }
}

/// `holds` gives `None` for a subtree of another kind, which says nothing about the name.
fn permits(constraints: &NameConstraints, holds: impl Fn(&GeneralName) -> Option<bool>) -> bool {
    let [permitted, excluded] = [&constraints.permitted_subtrees, &constraints.excluded_subtrees]
        .map(|subtrees| subtrees.iter().flatten().filter_map(|it| holds(&it.base)).max());
    permitted != Some(false) && excluded != Some(true)
}

fn holds_host(base: &GeneralName, host: &str) -> Option<bool> {
    let GeneralName::DnsName(base) = base else { return None };
    let (base, host) = (base.as_str().to_ascii_lowercase(), host.to_ascii_lowercase());
    Some(host.trim_end_matches('.').strip_suffix(&base).is_some_and(|labels| {
        labels.is_empty() || labels.ends_with('.') || base.is_empty() || base.starts_with('.')
    }))
}

fn holds_address(base: &GeneralName, address: IpAddr) -> Option<bool> {
    let GeneralName::IpAddress(base) = base else { return None };
    let octets = crate::address::octets(address);
    let (network, mask) = base.as_bytes().split_at(base.as_bytes().len() / 2);
    let mut triples = octets.iter().zip(network).zip(mask);
    Some(network.len() == octets.len() && triples.all(|((a, b), mask)| (a ^ b) & mask == 0))
}
