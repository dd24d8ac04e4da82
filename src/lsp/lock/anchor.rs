//! The links that a locked path leaves this node by. A label or a SID can come to mean another
//! link, so the lock has to hold more than the segments.

use std::net::IpAddr;

use crate::config::Config;
use crate::lsp::rules::gmpls::first_label;
use crate::lsp::{Lsp, sids};
use crate::path::Path;
use crate::wire::{Hop, Label, Nai, Name, Sid};

/// A leading SID of a locked route that may stand for a link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Anchor {
    pub sid: Sid,
    /// Where it led when it first forwarded under the lock; empty until then. The data plane uses
    /// no other exit, and the list is down while the SID leads to none of these.
    pub exits: Box<[Exit]>,
}

/// One way out of this node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exit {
    /// By name, since an index does not outlast a reboot.
    pub interface: Name,
    pub neighbor: Option<IpAddr>,
    /// What takes the place of the label. Empty for a pop, and for SRv6.
    pub labels: Box<[Label]>,
}

/// Which hop may stand for a link of this node.
///
/// The way to a prefix SID is the IGP's to choose. It may be this node's own, though, and then the
/// second segment is the first to lead anywhere.
pub(super) fn leading_link(hops: &[Hop], config: &Config) -> Option<usize> {
    hops.iter().take(2).position(|hop| sids::may_be_link(hop, config))
}

/// The anchors of a route under F, each with the exits that the LSP has for it.
pub fn anchors(lsp: &Lsp, route: &Path, config: &Config) -> Vec<Anchor> {
    let mut anchors: Vec<Anchor> = Vec::new();
    for list in route.iter() {
        let leading = leading_link(&list.hops, config).map(|index| &list.hops[index]);
        let sid = leading.and_then(Hop::sid).or_else(|| first_label(&list.hops).map(Sid::Mpls));
        if let Some(sid) = sid.filter(|sid| anchors.iter().all(|anchor| anchor.sid != *sid)) {
            anchors.push(Anchor { sid, exits: known_exits(lsp, sid, leading.and_then(Hop::nai)) });
        }
    }
    anchors
}

/// An adjacency keeps its exits when a PCE gives it another SID.
fn known_exits(lsp: &Lsp, sid: Sid, nai: Option<&Nai>) -> Box<[Exit]> {
    let same_link = |hop: &&Hop| nai.is_some_and(Nai::is_adjacency) && hop.nai() == nai;
    let former = lsp.route.hops().find(same_link).and_then(Hop::sid).unwrap_or(sid);
    let anchor = lsp.anchors().iter().find(|anchor| anchor.sid == former);
    let mut exits = anchor.map(|anchor| anchor.exits.clone()).unwrap_or_default();
    if let (Sid::Mpls(former), Sid::Mpls(label)) = (former, sid) {
        let passed_on = exits.iter_mut().filter(|exit| *exit.labels == [former]);
        passed_on.for_each(|exit| exit.labels = [label].into());
    }
    exits
}
