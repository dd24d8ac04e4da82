//! The chain from a PCE's certificate to a root in `ca` (RFC 5280 6).
//!
//! Only a root ends a chain. An intermediate in `ca` is one that the PCE need not send, and is
//! checked like one that it does.

use std::cell::RefCell;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use webpki::{EndEntityCert, KeyUsage, RevocationOptionsBuilder, VerifiedPath};
use x509_cert::ext::pkix::BasicConstraints;

use super::certificate::Certificate;
use super::lists::Lists;
use super::names::{check_constraints, check_name};
use super::refusal::{Fault, Refusal};

/// Bounds the work that a PCE can cause with what it sends along.
const MAX_CANDIDATES: usize = 32;

#[derive(Debug)]
pub struct Authorities {
    pub certificates: Arc<[Certificate]>,
    pub lists: Option<Arc<Lists>>,
}

impl Authorities {
    pub fn has_root(&self) -> bool {
        self.certificates.iter().any(Certificate::is_root)
    }

    pub(super) fn verify(
        &self,
        pce: &Certificate,
        sent_along: &[CertificateDer],
        name: &ServerName,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
        now: UnixTime,
    ) -> Result<(), Refusal> {
        pce.check_as_server()?;
        if pce.is_root() && self.certificates.iter().all(|known| known.der != pce.der) {
            return Err(Fault::UnknownIssuer.into());
        }
        let sent = sent_along.iter().take(MAX_CANDIDATES).flat_map(|der| Certificate::parse(der));
        // What `ca` says of an authority goes before what the PCE says.
        let is_news = |it: &Certificate| {
            !it.is_root() && !self.certificates.iter().any(|known| known.has_holder_of(it))
        };
        let sent: Vec<_> = sent.filter(is_news).collect();
        let candidates = self.above(pce, &sent);
        // webpki would go round a revoked authority, by another certificate for the same key.
        if let Some(lists) = &self.lists
            && let Some(fallen) = candidates.iter().find(|it| matches!(lists.revokes(it), Ok(true)))
        {
            return Err(fallen.blame()(Fault::Revoked));
        }
        let (roots, between): (Vec<&Certificate>, Vec<_>) =
            candidates.iter().partition(|it| it.is_root());
        let anchors: Vec<_> =
            roots.iter().flat_map(|root| webpki::anchor_from_trusted_cert(&root.der)).collect();
        let intermediates: Vec<_> = between.iter().map(|it| it.der.clone()).collect();

        let lists = self.lists.as_ref().map(|lists| lists.in_force(now));
        let lists = lists.as_ref().map(|lists| lists.iter().collect::<Vec<_>>());
        let revocation = lists.as_deref().map(RevocationOptionsBuilder::new).transpose();
        let revocation = revocation.map_err(|_| Fault::NoList)?.map(|options| options.build());

        let objection = RefCell::new(None);
        let judge = |path: &VerifiedPath| {
            let mut chain = vec![pce];
            for link in path.intermediate_certificates() {
                chain.extend(between.iter().find(|it| it.der == link.der()));
            }
            let is_anchor = |root: &&&Certificate| {
                webpki::anchor_from_trusted_cert(&root.der).is_ok_and(|it| it == *path.anchor())
            };
            // A renewed root makes the same anchor as the one that it replaces.
            for root in roots.iter().filter(is_anchor) {
                match self.check_chain(&[&chain[..], &[*root]].concat(), name, now) {
                    Ok(()) => return Ok(()),
                    Err(refusal) => objection.replace(Some(refusal)),
                };
            }
            Err(webpki::Error::UnknownIssuer)
        };
        let leaf = EndEntityCert::try_from(&pce.der).map_err(Fault::from)?;
        let usage = KeyUsage::server_auth();
        let verdict = leaf
            .verify_for_usage(
                algorithms,
                &anchors,
                &intermediates,
                now,
                usage,
                revocation,
                Some(&judge),
            )
            .map(drop);
        match verdict {
            Ok(()) => Ok(check_name(pce, name)?),
            Err(error) => Err(objection
                .take()
                .unwrap_or_else(|| self.explain(error.into(), &candidates, now))),
        }
    }

    /// The certificates that may stand above the PCE's, nearest first.
    fn above<'a>(&'a self, pce: &'a Certificate, sent: &'a [Certificate]) -> Vec<&'a Certificate> {
        let (mut found, mut next) = (Vec::<&Certificate>::new(), 0);
        let mut child = Some(pce);
        while let Some(below) = child {
            for issuer in self.certificates.iter().chain(sent) {
                let is_new = || found.iter().all(|it| it.der != issuer.der);
                if found.len() < MAX_CANDIDATES && below.names_as_issuer(issuer) && is_new() {
                    found.push(issuer);
                }
            }
            child = found.get(next).copied();
            next += 1;
        }
        found
    }

    /// What webpki leaves unchecked in a chain whose signatures hold. The PCE comes first.
    fn check_chain(
        &self,
        chain: &[&Certificate],
        name: &ServerName,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        // A self-signed certificate that is itself in `ca` vouches for no other.
        let above = chain.iter().enumerate().filter(|(_, it)| it.der != chain[0].der);
        for (place, authority) in above {
            if !chain[place - 1].names_as_issuer(authority) {
                return Err(Fault::UnknownIssuer.into());
            }
            self.check_authority(authority, now)?;
            check_constraints(authority, &chain[..place], name)?;
            let limit = authority.extension::<BasicConstraints>().map_err(authority.blame())?;
            if limit.and_then(|it| it.path_len_constraint).is_some_and(|it| place - 1 > it.into()) {
                return Err(Fault::TooDeep.into());
            }
        }
        Ok(self.lists.iter().try_for_each(|lists| lists.check(chain[0], now))?)
    }

    fn check_authority(&self, authority: &Certificate, now: UnixTime) -> Result<(), Refusal> {
        authority.check_as_authority(self.lists.is_some(), now).map_err(authority.blame())?;
        self.lists.iter().try_for_each(|it| it.check(authority, now)).map_err(authority.blame())
    }

    /// webpki does not say which certificate is at fault, and calls a weak key's signature forged.
    fn explain(&self, fault: Fault, candidates: &[&Certificate], now: UnixTime) -> Refusal {
        if let Fault::IsAuthority = fault {
            return fault.into();
        }
        if !candidates.iter().any(|it| it.is_root()) {
            let is_ours =
                |it: &&&Certificate| self.certificates.iter().any(|ours| ours.der == it.der);
            let highest = candidates.iter().rfind(is_ours);
            return highest.map_or(Fault::UnknownIssuer.into(), |it| it.blame()(Fault::Rootless));
        }
        let blamed = candidates.iter().find_map(|it| self.check_authority(it, now).err());
        blamed.unwrap_or(fault.into())
    }
}
