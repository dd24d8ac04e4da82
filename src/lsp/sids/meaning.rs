//! The meanings that a SID can have, and those that the configuration or a hop shows by itself.

use std::fmt;
use std::net::IpAddr;

use crate::config::Config;
use crate::lsp::{Lsp, Refusal};
use crate::wire::{ErrorCode, Hop, HopKind, Label, MplsSid, Sid};

/// Where no SRGB is configured: the default of FRR and IOS XR.
const USUAL_SRGB: std::ops::RangeInclusive<u32> = 16_000..=23_999;

/// What a SID already means on this node.
#[derive(Clone, Copy)]
pub enum Meaning<'a> {
    /// This LSP holds it as a binding SID, or is about to.
    Bound(&'a Lsp),
    /// This LSP's packets are sent to it.
    Segment(&'a Lsp),
    /// This LSP's endpoint has it as its address.
    Endpoint(&'a Lsp),
    Foreign,
    /// The configuration or the host says where it leads.
    FirstHop,
    Prefix,
    Pce,
    HeadEnd,
}

impl fmt::Display for Meaning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Bound(lsp) => write!(f, "belongs to \"{}\"", lsp.name),
            Self::Segment(lsp) => write!(f, "is in the path of \"{}\"", lsp.name),
            Self::Endpoint(lsp) => write!(f, "is the endpoint of \"{}\"", lsp.name),
            Self::Foreign => f.write_str("has somebody else's route in the kernel"),
            Self::FirstHop => f.write_str("has a first hop or an NAI of its own"),
            Self::Prefix => f.write_str("is in the SRGB"),
            Self::Pce => f.write_str("is a PCE's address"),
            Self::HeadEnd => f.write_str("is the head end's address"),
        }
    }
}

impl Meaning<'_> {
    /// RFC 9604 5.
    pub fn refusal(self, sid: Sid) -> Refusal {
        Refusal::new(ErrorCode::BINDING_UNAVAILABLE, format!("binding SID {sid} {self}"))
    }
}

/// What the configuration makes of a SID, so that not even the operator can bind it.
pub fn protected(sid: Sid, config: &Config) -> Option<Meaning<'static>> {
    match sid {
        Sid::Mpls(label) => is_in_srgb(label, config).then_some(Meaning::Prefix),
        Sid::Srv6(sid) if config.pces.iter().any(|pce| pce.address == sid) => Some(Meaning::Pce),
        Sid::Srv6(sid) => config.addresses.contains(&IpAddr::V6(sid)).then_some(Meaning::HeadEnd),
    }
}

pub(super) fn has_configured_first_hop(label: Label, config: &Config) -> bool {
    config.sr_mpls.first_hops.iter().any(|hop| hop.label == label)
        || config.sr_mpls.nais.iter().any(|entry| entry.label == label)
}

/// Whether the operator has set a SID apart for binding.
pub(super) fn is_in_binding_range(sid: Sid, config: &Config) -> bool {
    match sid {
        Sid::Mpls(label) => config.sr_mpls.binding_range.is_some_and(|range| range.contains(label)),
        Sid::Srv6(sid) => config.srv6.binding_prefix.is_some_and(|prefix| prefix.contains(&sid)),
    }
}

fn is_in_srgb(label: Label, config: &Config) -> bool {
    config.sr_mpls.srgb.is_some_and(|srgb| srgb.contains(label))
}

/// Whether a hop can be seen to lead to a node by whatever way the IGP chooses.
pub fn is_prefix_sid(hop: &Hop, config: &Config) -> bool {
    let is_adjacency = hop.nai().map(|nai| nai.is_adjacency());
    let by_sid = match &hop.kind {
        // RFC 8664 5.2.2: only an adjacency's index is into the SRLB.
        HopKind::Mpls(segment) if matches!(segment.sid, Some(MplsSid::Index(_))) => {
            is_adjacency.is_none()
        }
        HopKind::Mpls(segment) => {
            segment.sid.and_then(MplsSid::label).is_some_and(|label| is_in_srgb(label, config))
        }
        // End in all its flavours, by IANA's registry of SRv6 endpoint behaviours.
        HopKind::Srv6(segment) => {
            matches!(segment.behavior, 1..=4 | 28..=31 | 42..=50 | 101..=104 | 128..=131)
        }
        _ => false,
    };
    by_sid || is_adjacency == Some(false)
}

/// Whether a hop's SID may stand for a link. In doubt it does, so that a lock holds it.
pub fn may_be_link(hop: &Hop, config: &Config) -> bool {
    match (hop.sid(), hop.nai()) {
        (None, _) => false,
        (_, Some(nai)) => nai.is_adjacency(),
        (Some(Sid::Mpls(label)), None) if config.sr_mpls.srgb.is_none() => {
            let is_local = config.sr_mpls.srlb.is_some_and(|srlb| srlb.contains(label));
            is_local || !USUAL_SRGB.contains(&label.value())
        }
        (Some(_), None) => !is_prefix_sid(hop, config),
    }
}
