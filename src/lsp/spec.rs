//! Everything about an LSP that a request can set.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU32;

use thin_vec::ThinVec;

use super::Group;
use crate::path::Path;
use crate::sparse::Sparse;
use crate::wire::{
    Binding, Body, CandidateId, ExplicitNull, Granularity, LabelRequest, Lock, Lspa, Name, Object,
    PlspId, SetupType, Sid, Tlv, find_tlv,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Spec {
    pub setup_type: SetupType,
    /// Unspecified when it is left to us.
    pub source: IpAddr,
    /// Unspecified when nothing names one.
    pub endpoint: IpAddr,
    pub rare: Sparse<Rare>,
    /// As the PCE or the operator wrote it. Empty when the LSP is torn down.
    pub path: Path,
    /// The PATH-MODIFICATION flags in force.
    pub lock: Option<Lock>,
    pub flags: SpecFlags,
    pub granularity: Granularity,
    pub candidate: Option<Candidate>,
    pub explicit_null: Option<ExplicitNull>,
    pub computation_priority: Option<u8>,
    pub bindings: ThinVec<Binding>,
    /// Constraints and GMPLS objects, in the order of a report. Each has the P and I flags that
    /// the PCE last gave it.
    pub attributes: ThinVec<Object>,
}

/// What few LSPs have.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Rare {
    /// That of END-POINTS, where it is not the endpoint of the LSP's policy.
    pub other_destination: Option<IpAddr>,
    pub groups: Vec<Group>,
}

bitflags::bitflags! {
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
    pub struct SpecFlags: u16 {
        /// The O flag.
        const STRICT = 1 << 0;
        /// The X flag.
        const EXPLICIT = 1 << 1;
        /// The T flag.
        const TRANSIT_ELIGIBLE = 1 << 2;
        const GMPLS = 1 << 3;
        const BIDIRECTIONAL = 1 << 4;
        const DROP_UPON_INVALID = 1 << 5;
        /// The colour came in Cisco's object, and goes back in it too.
        const CISCO_COLOR = 1 << 6;
        /// Likewise the binding label and Cisco's TLV.
        const CISCO_BINDING = 1 << 7;
        /// The P flags that a PCE has turned from our own (RFC 9753 3.2.1.1).
        const OPTIONAL_ASSOCIATION = 1 << 8;
        const OPTIONAL_PATH_ATTRIB = 1 << 9;
        const MANDATORY_VENDOR = 1 << 10;
    }
}

/// What makes an LSP a candidate path of an SR Policy (RFC 9256 2).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Candidate {
    pub color: NonZeroU32,
    pub id: CandidateId,
    pub preference: u32,
    pub policy_name: Option<Name>,
    pub name: Option<Name>,
}

impl Candidate {
    /// RFC 9256 2.7.
    pub const DEFAULT_PREFERENCE: u32 = 100;

    pub fn new(color: NonZeroU32, id: CandidateId) -> Self {
        Self { color, id, preference: Self::DEFAULT_PREFERENCE, policy_name: None, name: None }
    }
}

/// Identifies an SR Policy. Policies to one endpoint sort by colour, those without one last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PolicyKey {
    is_ipv6: bool,
    /// An `IpAddr` compares byte by byte, and this is in every request's way. An IPv4 address is
    /// the first word.
    endpoint: (u64, u64),
    /// An LSP without a colour is a policy by itself.
    is_lsp: bool,
    /// The colour, or that LSP's PLSP-ID. An enum would make every table of policies larger.
    number: u32,
}

impl PolicyKey {
    fn new(endpoint: IpAddr, is_lsp: bool, number: u32) -> Self {
        let words = match endpoint {
            IpAddr::V4(address) => (address.to_bits().into(), 0),
            IpAddr::V6(address) => ((address.to_bits() >> 64) as u64, address.to_bits() as u64),
        };
        Self { is_ipv6: endpoint.is_ipv6(), endpoint: words, is_lsp, number }
    }

    /// No policy to this endpoint sorts before it.
    pub(crate) fn first_to(endpoint: IpAddr) -> Self {
        Self::colored(endpoint, NonZeroU32::MIN)
    }

    pub fn colored(endpoint: IpAddr, color: NonZeroU32) -> Self {
        Self::new(endpoint, false, color.get())
    }

    /// The policy that an LSP without a colour is by itself.
    pub fn of_lsp(endpoint: IpAddr, id: PlspId) -> Self {
        Self::new(endpoint, true, id.0)
    }

    pub fn endpoint(self) -> IpAddr {
        let (high, low) = self.endpoint;
        match self.is_ipv6 {
            false => Ipv4Addr::from_bits(high as u32).into(),
            true => Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)).into(),
        }
    }

    /// The one LSP of a policy without a colour.
    pub fn plsp_id(self) -> Option<PlspId> {
        self.is_lsp.then_some(PlspId(self.number))
    }

    /// `None` for an LSP without a colour, which is a policy by itself.
    pub fn color(self) -> Option<NonZeroU32> {
        NonZeroU32::new(self.number).filter(|_| !self.is_lsp)
    }
}

impl fmt::Display for PolicyKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.is_lsp { "lsp" } else { "color" };
        write!(f, "{kind}-{}-to-{}", self.number, self.endpoint())
    }
}

impl fmt::Debug for PolicyKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Default for Spec {
    fn default() -> Self {
        Self {
            setup_type: SetupType::RSVP_TE,
            source: Ipv4Addr::UNSPECIFIED.into(),
            endpoint: Ipv4Addr::UNSPECIFIED.into(),
            rare: Sparse::default(),
            path: Path::default(),
            lock: None,
            flags: SpecFlags::empty(),
            granularity: Granularity::default(),
            candidate: None,
            explicit_null: None,
            computation_priority: None,
            bindings: ThinVec::new(),
            attributes: ThinVec::new(),
        }
    }
}

impl Spec {
    pub fn has(&self, flag: SpecFlags) -> bool {
        self.flags.contains(flag)
    }

    pub fn destination(&self) -> IpAddr {
        self.rare.get().and_then(|rare| rare.other_destination).unwrap_or(self.endpoint)
    }

    pub fn groups(&self) -> &[Group] {
        self.rare.get().map_or(&[], |rare| &rare.groups)
    }

    /// Whether it is still the candidate path that it was: neither identifier of one may change in
    /// a session (RFC 9862 4.1 and 4.2).
    pub fn keeps_identity_of(&self, former: &Spec) -> bool {
        let identity =
            |spec: &Spec| spec.candidate.as_ref().map(|it| (it.color, spec.endpoint, it.id));
        former.candidate.is_none() || identity(self) == identity(former)
    }

    pub fn is_forced(&self) -> bool {
        self.lock.is_some_and(|lock| lock.contains(Lock::FORCE))
    }

    pub fn binding_sids(&self) -> impl Iterator<Item = Sid> {
        self.bindings.iter().filter_map(|binding| binding.sid)
    }

    pub fn bodies(&self) -> impl Iterator<Item = &Body> {
        self.attributes.iter().map(|object| &object.body)
    }

    /// Bytes a second.
    pub fn bandwidth(&self) -> Option<f32> {
        self.bodies().find_map(|body| match body {
            Body::Bandwidth(bandwidth) => Some(bandwidth.bytes_per_second),
            _ => None,
        })
    }

    /// Without an LSPA object, one that asks for nothing.
    pub fn lspa(&self) -> Cow<'_, Lspa> {
        let given = self.bodies().find_map(|body| match body {
            Body::Lspa(lspa) => Some(Cow::Borrowed(lspa)),
            _ => None,
        });
        given.unwrap_or_default()
    }

    pub fn label_request(&self) -> Option<LabelRequest> {
        self.bodies().find_map(|body| match body {
            Body::GeneralizedEndPoints(ends) => find_tlv!(ends.tlvs, Tlv::LabelRequest).copied(),
            _ => None,
        })
    }

    pub fn switches_packets(&self) -> bool {
        self.label_request().is_none_or(|request| request.switching.is_packet())
    }

    /// `None` for an LSP that no packet can be steered into.
    pub fn policy(&self, id: PlspId) -> Option<PolicyKey> {
        self.switches_packets().then(|| match &self.candidate {
            Some(candidate) => PolicyKey::colored(self.endpoint, candidate.color),
            None => PolicyKey::of_lsp(self.endpoint, id),
        })
    }

    /// Puts back the flags that local configuration asks for, and no PCE lowers.
    pub fn keep_floor(&mut self, configured: &Spec) {
        self.flags |= configured.flags & (SpecFlags::STRICT | SpecFlags::DROP_UPON_INVALID);
        // X and T of a PCC-initiated LSP are the PCC's to say.
        let ours = SpecFlags::EXPLICIT | SpecFlags::TRANSIT_ELIGIBLE;
        self.flags = (self.flags - ours) | (configured.flags & ours);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn policies_sort_by_their_endpoints_and_give_them_back() {
        let endpoints =
            ["0.0.0.0", "9.0.0.255", "255.0.0.1", "::", "::ffff", "0:0:0:1::", "fc00::1"];
        let endpoints = endpoints.map(|text| text.parse::<IpAddr>().unwrap());
        let keys = endpoints.map(|endpoint| {
            let colors = [NonZeroU32::MIN, NonZeroU32::MAX];
            let [low, high] = colors.map(|color| PolicyKey::colored(endpoint, color));
            [low, high, PolicyKey::of_lsp(endpoint, PlspId(1))]
        });
        assert!(keys.as_flattened().is_sorted_by(|a, b| a < b));
        assert_eq!(keys.map(|[key, ..]| key.endpoint()), endpoints);
    }
}
