//! What each side offers in its Open, and what follows from the two.

use std::fmt;

use crate::config::{Codepoints, Config, DataplaneKind, PceConfig, Profile};
use crate::wire::{
    AssociationType, ErrorCode, GmplsFlags, Msd, MsdType, MultipathCapability, MultipathFlags,
    Open, PolicyCapabilityFlags, SetupType, SetupTypeCapability, SetupTypeTlv, SrCapability,
    SrCapabilityFlags, Srv6Capability, Srv6CapabilityFlags, StatefulFlags, Tlv, find_tlv,
    flag_names,
};

bitflags::bitflags! {
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
    pub struct Capabilities: u32 {
        const STATEFUL = 1 << 0;
        const UPDATE = 1 << 1;
        const INSTANTIATION = 1 << 2;
        const RSVP_TE = 1 << 3;
        const SR_MPLS = 1 << 4;
        const SRV6 = 1 << 5;
        const PATH_MODIFICATION = 1 << 6;
        const STRICT_PATH = 1 << 7;
        const RELAX = 1 << 8;
        const EXPLICIT_PATH = 1 << 9;
        const TRANSIT_ELIGIBLE = 1 << 10;
        const COLOR = 1 << 11;
        /// Association type 6 in ASSOC-Type-List.
        const POLICY_ASSOCIATION = 1 << 12;
        /// The SRPOLICY-CAPABILITY TLV. Its four flags follow.
        const SR_POLICY = 1 << 13;
        const COMPUTATION_PRIORITY = 1 << 14;
        const EXPLICIT_NULL = 1 << 15;
        const INVALIDATION = 1 << 16;
        const POLICY_REQUESTS = 1 << 17;
        const MULTIPATH = 1 << 18;
        const WEIGHTS = 1 << 19;
        /// The GMPLS-CAPABILITY TLV. Its three flags follow.
        const GMPLS = 1 << 20;
        const GMPLS_REPORT = 1 << 21;
        const GMPLS_UPDATE = 1 << 22;
        const GMPLS_INSTANTIATION = 1 << 23;
        /// The O flag of MULTIPATH-CAP.
        const REVERSE_PATHS = 1 << 24;
        /// Association types 1, 2 and 8 in ASSOC-Type-List.
        const PROTECTION_ASSOCIATION = 1 << 25;
        const DISJOINT_ASSOCIATION = 1 << 26;
        const BIDIRECTIONAL_ASSOCIATION = 1 << 27;
    }
}

use Capabilities as C;

/// The most segment lists that one path may have.
pub const MAX_SEGMENT_LISTS: usize = 16;

/// Pairs each capability with its bit in a TLV's flag word.
type Bits<const N: usize> = [(Capabilities, u32); N];

fn stateful_bits(codepoints: &Codepoints) -> Bits<8> {
    let bit = |number: u8| 0x8000_0000u32.checked_shr(number.into()).unwrap_or(0);
    [
        (C::UPDATE, StatefulFlags::UPDATE.bits()),
        (C::INSTANTIATION, StatefulFlags::INSTANTIATION.bits()),
        (C::COLOR, StatefulFlags::COLOR.bits()),
        (C::PATH_MODIFICATION, StatefulFlags::PATH_MODIFICATION.bits()),
        (C::STRICT_PATH, StatefulFlags::STRICT_PATH.bits()),
        (C::RELAX, StatefulFlags::RELAX.bits()),
        (C::EXPLICIT_PATH, bit(codepoints.explicit_path_capability)),
        (C::TRANSIT_ELIGIBLE, bit(codepoints.transit_eligible_capability)),
    ]
}

const POLICY_BITS: Bits<4> = [
    (C::COMPUTATION_PRIORITY, PolicyCapabilityFlags::COMPUTATION_PRIORITY.bits()),
    (C::EXPLICIT_NULL, PolicyCapabilityFlags::EXPLICIT_NULL.bits()),
    (C::INVALIDATION, PolicyCapabilityFlags::INVALIDATION.bits()),
    (C::POLICY_REQUESTS, PolicyCapabilityFlags::STATELESS.bits()),
];

const GMPLS_BITS: Bits<3> = [
    (C::GMPLS_REPORT, GmplsFlags::REPORT.bits()),
    (C::GMPLS_UPDATE, GmplsFlags::UPDATE.bits()),
    (C::GMPLS_INSTANTIATION, GmplsFlags::INSTANTIATION.bits()),
];

const MULTIPATH_BITS: Bits<2> = [
    (C::WEIGHTS, MultipathFlags::WEIGHT.bits() as u32),
    (C::REVERSE_PATHS, MultipathFlags::OPPOSITE_DIRECTION.bits() as u32),
];

const SETUP_TYPES: [(Capabilities, SetupType); 3] = [
    (C::RSVP_TE, SetupType::RSVP_TE),
    (C::SR_MPLS, SetupType::SR_MPLS),
    (C::SRV6, SetupType::SRV6),
];

const ASSOCIATION_TYPES: [(Capabilities, AssociationType); 4] = [
    (C::PROTECTION_ASSOCIATION, AssociationType::PROTECTION),
    (C::DISJOINT_ASSOCIATION, AssociationType::DISJOINT),
    (C::POLICY_ASSOCIATION, AssociationType::SR_POLICY),
    (C::BIDIRECTIONAL_ASSOCIATION, AssociationType::BIDIRECTIONAL_SR),
];

impl Capabilities {
    /// The association types besides the SR Policy's.
    pub const GROUPS: Self = C::PROTECTION_ASSOCIATION
        .union(C::DISJOINT_ASSOCIATION)
        .union(C::BIDIRECTIONAL_ASSOCIATION);
    pub const SETUP_TYPES: Self = C::RSVP_TE.union(C::SR_MPLS).union(C::SRV6);

    pub fn of_setup_type(setup_type: SetupType) -> Option<Self> {
        SETUP_TYPES
            .iter()
            .find(|(_, known)| *known == setup_type)
            .map(|(capability, _)| *capability)
    }

    pub fn of_association(kind: AssociationType) -> Option<Self> {
        ASSOCIATION_TYPES
            .iter()
            .find(|(_, known)| *known == kind)
            .map(|(capability, _)| *capability)
    }

    fn to_word<const N: usize>(self, bits: Bits<N>) -> u32 {
        bits.iter().filter(|(capability, _)| self.contains(*capability)).map(|(_, bit)| bit).sum()
    }

    fn from_word<const N: usize>(word: u32, bits: Bits<N>) -> Self {
        bits.iter().filter(|(_, bit)| word & bit != 0).map(|(capability, _)| *capability).collect()
    }

    /// What an Open offers, or the error that it deserves.
    pub fn of_open(open: &Open, codepoints: &Codepoints) -> Result<Self, ErrorCode> {
        let tlvs = &open.tlvs;
        // RFC 8697 4.1.1 and 5.1.
        let count = |is_it: fn(&Tlv) -> bool| tlvs.iter().filter(|tlv| is_it(tlv)).count();
        if count(|tlv| matches!(tlv, Tlv::AssociationTypes(_))) > 1
            || count(|tlv| matches!(tlv, Tlv::AssociationRanges(_))) > 1
        {
            return Err(ErrorCode::INVALID_OPEN);
        }
        let mut offered = Self::offered_setup_types(tlvs)?;
        if let Some(flags) = find_tlv!(tlvs, Tlv::StatefulCapability) {
            offered |= C::STATEFUL | Self::from_word(flags.bits(), stateful_bits(codepoints));
        }
        if let Some(types) = find_tlv!(tlvs, Tlv::AssociationTypes) {
            offered.extend(types.iter().filter_map(|kind| Self::of_association(*kind)));
        }
        if let Some(flags) = find_tlv!(tlvs, Tlv::PolicyCapability) {
            offered |= C::SR_POLICY | Self::from_word(flags.bits(), POLICY_BITS);
        }
        if let Some(multipath) = find_tlv!(tlvs, Tlv::MultipathCapability) {
            offered |=
                C::MULTIPATH | Self::from_word(multipath.flags.bits().into(), MULTIPATH_BITS);
        }
        if let Some(flags) = find_tlv!(tlvs, Tlv::GmplsCapability) {
            offered |= C::GMPLS | Self::from_word(flags.bits(), GMPLS_BITS);
        }
        Ok(offered)
    }

    /// RFC 8408 5, RFC 8664 5.1 and its appendix, RFC 9603 5.1.
    fn offered_setup_types(tlvs: &[Tlv]) -> Result<Self, ErrorCode> {
        let top_level_sr = find_tlv!(tlvs, Tlv::SrCapability).is_some();
        let Some(listed) = find_tlv!(tlvs, Tlv::SetupTypeCapability) else {
            return Ok(if top_level_sr { C::RSVP_TE | C::SR_MPLS } else { C::RSVP_TE });
        };
        let offered: Self =
            listed.setup_types.iter().filter_map(|t| Self::of_setup_type(*t)).collect();
        if offered.contains(C::SR_MPLS) && find_tlv!(listed.tlvs, SetupTypeTlv::Sr).is_none() {
            return Err(ErrorCode::NO_SR_CAPABILITY);
        }
        if offered.contains(C::SRV6) && find_tlv!(listed.tlvs, SetupTypeTlv::Srv6).is_none() {
            return Err(ErrorCode::NO_SRV6_CAPABILITY);
        }
        Ok(offered)
    }
}

impl fmt::Display for Capabilities {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&flag_names(*self).join(", "))
    }
}

/// Everything that goes into our Open but its timers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Offer {
    pub capabilities: Capabilities,
    pub codepoints: Codepoints,
    pub profile: Profile,
    pub mpls_msd: u8,
    pub srv6_msd: u8,
    pub resolves_nai: bool,
}

impl Offer {
    /// `forwardable` holds the setup types that the data plane can carry.
    pub fn new(config: &Config, pce: &PceConfig, forwardable: Capabilities) -> Self {
        let on = pce.switched(&config.capabilities);
        let policy =
            C::from_word(!0, POLICY_BITS) | C::SR_POLICY | C::POLICY_ASSOCIATION | C::COLOR;
        let switches = [
            (true, C::STATEFUL),
            (on.update, C::UPDATE),
            (on.instantiation, C::INSTANTIATION),
            (on.path_modification, C::PATH_MODIFICATION),
            (on.strict_path, C::STRICT_PATH),
            (on.relax, C::RELAX),
            (on.explicit_path, C::EXPLICIT_PATH),
            (on.transit_eligible, C::TRANSIT_ELIGIBLE),
            (on.sr_mpls, C::SR_MPLS),
            (on.srv6, C::SRV6),
            (on.sr_policy, policy),
            (on.multipath, C::MULTIPATH | C::WEIGHTS),
            (on.multipath && on.reverse_path, C::REVERSE_PATHS),
            (on.associations, C::GROUPS),
            (on.gmpls, C::RSVP_TE | C::GMPLS | C::GMPLS_REPORT),
            (on.gmpls && on.update, C::GMPLS_UPDATE),
            (on.gmpls && on.instantiation, C::GMPLS_INSTANTIATION),
            (config.dataplane == DataplaneKind::Host, C::RSVP_TE),
        ];
        let mut wanted: Capabilities =
            switches.iter().filter(|(on, _)| *on).map(|(_, c)| *c).collect();
        if !on.stateful {
            let flags = C::from_word(!0, stateful_bits(&config.codepoints));
            wanted -= C::STATEFUL | flags | C::from_word(!0, GMPLS_BITS);
        }
        Self {
            capabilities: wanted - (C::SETUP_TYPES - forwardable) - pce.profile.unusable(),
            codepoints: config.codepoints,
            profile: pce.profile,
            mpls_msd: config.sr_mpls.msd,
            srv6_msd: config.srv6.msd,
            resolves_nai: !config.sr_mpls.nais.is_empty(),
        }
    }

    pub fn tlvs(&self) -> Vec<Tlv> {
        let offered = self.capabilities;
        let has = |capability| offered.contains(capability);
        let stateful = offered.to_word(stateful_bits(&self.codepoints));
        let multipath = MultipathCapability {
            paths: MAX_SEGMENT_LISTS as u16,
            flags: MultipathFlags::from_bits_retain(offered.to_word(MULTIPATH_BITS) as u16),
        };
        let policy = PolicyCapabilityFlags::from_bits_retain(offered.to_word(POLICY_BITS));
        let gmpls = GmplsFlags::from_bits_retain(offered.to_word(GMPLS_BITS));
        let types = ASSOCIATION_TYPES.iter().filter(|(c, _)| has(*c)).map(|(_, kind)| *kind);
        let types: Vec<_> = types.collect();
        let tlvs = [
            (has(C::STATEFUL), Tlv::StatefulCapability(StatefulFlags::from_bits_retain(stateful))),
            (has(C::SR_MPLS) && self.profile.needs_top_level_sr(), Tlv::SrCapability(self.sr())),
            (offered.intersects(C::SETUP_TYPES), Tlv::SetupTypeCapability(self.setup_types())),
            (!types.is_empty(), Tlv::AssociationTypes(types)),
            (has(C::SR_POLICY), Tlv::PolicyCapability(policy)),
            (has(C::MULTIPATH), Tlv::MultipathCapability(multipath)),
            (has(C::GMPLS), Tlv::GmplsCapability(gmpls)),
        ];
        tlvs.into_iter().filter_map(|(wanted, tlv)| wanted.then_some(tlv)).collect()
    }

    fn sr(&self) -> SrCapability {
        let mut flags = SrCapabilityFlags::empty();
        flags.set(SrCapabilityFlags::RESOLVES_NAI, self.resolves_nai);
        flags.set(SrCapabilityFlags::UNLIMITED_MSD, self.mpls_msd == 0);
        SrCapability { flags, msd: self.mpls_msd }
    }

    fn setup_types(&self) -> SetupTypeCapability {
        let has = |capability| self.capabilities.contains(capability);
        let msds = [MsdType::SEGMENTS_LEFT, MsdType::H_ENCAPS]
            .map(|kind| Msd { kind, value: self.srv6_msd })
            .into_iter()
            .filter(|msd| msd.value != 0);
        let srv6 = Srv6Capability { flags: Srv6CapabilityFlags::empty(), msds: msds.collect() };
        let tlvs = [
            has(C::SR_MPLS).then(|| SetupTypeTlv::Sr(self.sr())),
            has(C::SRV6).then_some(SetupTypeTlv::Srv6(srv6)),
        ];
        SetupTypeCapability {
            setup_types: SETUP_TYPES.iter().filter(|(c, _)| has(*c)).map(|(_, t)| *t).collect(),
            tlvs: tlvs.into_iter().flatten().collect(),
        }
    }
}

/// The terms on which a session's messages are read and written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Terms {
    pub ours: Capabilities,
    pub theirs: Capabilities,
    pub codepoints: Codepoints,
    pub profile: Profile,
}

impl Terms {
    /// For what we say to ourselves: configured LSPs, and the state file.
    pub const ALL: Self = Self {
        ours: Capabilities::all(),
        theirs: Capabilities::all(),
        codepoints: Codepoints::PROVISIONAL,
        profile: Profile::Rfc,
    };

    pub fn agreed(&self) -> Capabilities {
        self.ours & self.theirs
    }

    pub fn has(&self, capabilities: Capabilities) -> bool {
        self.agreed().contains(capabilities)
    }
}
