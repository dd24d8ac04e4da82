//! TLVs (RFC 5440 7.1).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};
use serde::Serialize;

use super::field::{Fault, Field, Reader, padding, patch_length};
use super::{
    AssociationRange, AssociationType, BidirectionalFlags, DisjointFlags, ExplicitNull,
    ExtendedFlags, GmplsFlags, InvalidationFlags, Label, LabelRequest, LabelSet, Lock,
    LspErrorCode, MsdType, MultipathFlags, Name, Objective, Opaque, OppositePath, PathProtection,
    PolicyCapabilityFlags, Protection, ProtocolOrigin, SetupType, Sid, SidStructure,
    SrCapabilityFlags, Srv6CapabilityFlags, StatefulFlags, UnnumberedEndpoint,
};

/// One number space of TLVs.
macro_rules! tlvs {
    ($(#[$meta:meta])* pub enum $name:ident { $($number:literal $word:literal $variant:ident($ty:ty),)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Serialize)]
        pub enum $name {
            $(#[serde(rename = $word)] $variant($ty),)*
            #[serde(rename = "unknown")]
            Unknown { kind: u16, value: Opaque },
        }

        impl Field for $name {
            fn read(reader: &mut Reader) -> Result<Self, Fault> {
                let kind: u16 = reader.get()?;
                let length = usize::from(reader.get::<u16>()?);
                let value = reader.take(length);
                let value = value.map_err(|fault| fault.within(format_args!("TLV {kind}")))?;
                reader.skip_padding(length);
                let tlv = match kind {
                    $($number => value.whole().map(Self::$variant).map_err(|f| f.within($word)),)*
                    _ => value.whole().map(|value| Self::Unknown { kind, value }),
                };
                tlv.map_err(|fault| Fault { tlv: Some(kind), ..fault })
            }

            fn write(&self, out: &mut BytesMut) {
                match self {
                    $(Self::$variant(value) => write_tlv($number, value, out),)*
                    Self::Unknown { kind, value } => write_tlv(*kind, value, out),
                }
            }
        }
    };
}

fn write_tlv(kind: u16, value: &impl Field, out: &mut BytesMut) {
    let start = out.len();
    out.put_u32(u32::from(kind) << 16);
    value.write(out);
    let length = out.len() - start - 4;
    patch_length(out, start + 2, length);
    out.put_bytes(0, padding(length));
}

tlvs! {
    pub enum Tlv {
        1 "NO-PATH-VECTOR" NoPathVector(u32),
        2 "OVERLOADED-DURATION" OverloadedDuration(u32),
        4 "OF-LIST" Objectives(Vec<Objective>),
        7 "VENDOR-INFORMATION" Vendor(Vendor),
        16 "STATEFUL-PCE-CAPABILITY" StatefulCapability(StatefulFlags),
        17 "SYMBOLIC-PATH-NAME" SymbolicName(Name),
        18 "IPV4-LSP-IDENTIFIERS" Ipv4Identifiers(Ipv4Identifiers),
        19 "IPV6-LSP-IDENTIFIERS" Ipv6Identifiers(Ipv6Identifiers),
        20 "LSP-ERROR-CODE" LspError(LspErrorCode),
        24 "SPEAKER-ENTITY-ID" SpeakerEntityId(Name),
        26 "SR-PCE-CAPABILITY" SrCapability(SrCapability),
        28 "PATH-SETUP-TYPE" SetupType(SetupTypeValue),
        29 "OP-CONF-ASSOC-RANGE" AssociationRanges(Vec<AssociationRange>),
        30 "GLOBAL-ASSOCIATION-SOURCE" GlobalAssociationSource(u32),
        31 "EXTENDED-ASSOCIATION-ID" ExtendedAssociationId(ExtendedAssociationId),
        34 "PATH-SETUP-TYPE-CAPABILITY" SetupTypeCapability(SetupTypeCapability),
        35 "ASSOC-TYPE-LIST" AssociationTypes(Vec<AssociationType>),
        38 "PATH-PROTECTION-ASSOCIATION" PathProtection(PathProtection),
        39 "IPV4-ADDRESS" Ipv4Address(Ipv4Addr),
        40 "IPV6-ADDRESS" Ipv6Address(Ipv6Addr),
        41 "UNNUMBERED-ENDPOINT" UnnumberedEndpoint(UnnumberedEndpoint),
        42 "LABEL-REQUEST" LabelRequest(LabelRequest),
        43 "LABEL-SET" LabelSet(LabelSet),
        44 "PROTECTION-ATTRIBUTE" Protection(Protection),
        45 "GMPLS-CAPABILITY" GmplsCapability(GmplsFlags),
        46 "DISJOINTNESS-CONFIGURATION" Disjointness(DisjointFlags),
        47 "DISJOINTNESS-STATUS" DisjointnessStatus(DisjointFlags),
        54 "BIDIRECTIONAL-LSP-ASSOCIATION" Bidirectional(BidirectionalFlags),
        55 "TE-PATH-BINDING" Binding(Binding),
        56 "SRPOLICY-POL-NAME" PolicyName(Name),
        57 "SRPOLICY-CPATH-ID" CandidateId(CandidateId),
        58 "SRPOLICY-CPATH-NAME" CandidateName(Name),
        59 "SRPOLICY-CPATH-PREFERENCE" Preference(u32),
        60 "MULTIPATH-CAP" MultipathCapability(MultipathCapability),
        61 "MULTIPATH-WEIGHT" Weight(u32),
        62 "MULTIPATH-BACKUP" Backup(Opaque),
        63 "MULTIPATH-OPPDIR-PATH" OppositePath(OppositePath),
        64 "LSP-EXTENDED-FLAG" ExtendedFlags(ExtendedFlags),
        67 "COLOR" Color(u32),
        68 "COMPUTATION-PRIORITY" ComputationPriority(ComputationPriority),
        69 "EXPLICIT-NULL-LABEL-POLICY" ExplicitNull(ExplicitNullPolicy),
        70 "INVALIDATION" Invalidation(Invalidation),
        71 "SRPOLICY-CAPABILITY" PolicyCapability(PolicyCapabilityFlags),
        72 "PATH-MODIFICATION" PathModification(PathModification),
        65505 "CISCO-BINDING-SID" CiscoBinding(CiscoBinding),
    }
}

tlvs! {
    /// The sub-TLVs of PATH-SETUP-TYPE-CAPABILITY.
    pub enum SetupTypeTlv {
        26 "SR-PCE-CAPABILITY" Sr(SrCapability),
        27 "SRV6-PCE-CAPABILITY" Srv6(Srv6Capability),
    }
}

tlvs! {
    /// What Cisco puts in its VENDOR-INFORMATION object.
    pub enum CiscoTlv {
        1 "color" Color(u32),
        3 "preference" Preference(u32),
    }
}

/// The value of the first TLV of a kind: later ones do not count.
macro_rules! find_tlv {
    ($tlvs:expr, $variant:path) => {
        $tlvs.iter().find_map(|tlv| match tlv {
            $variant(value) => Some(value),
            _ => None,
        })
    };
}
pub(crate) use find_tlv;

layout! {
    /// RFC 7470 4.
    pub struct Vendor {
        enterprise: u32,
        information: Opaque,
    }

    pub struct Ipv4Identifiers {
        sender: Ipv4Addr,
        lsp_id: u16,
        tunnel_id: u16,
        extended_tunnel_id: Ipv4Addr,
        endpoint: Ipv4Addr,
    }

    pub struct Ipv6Identifiers {
        sender: Ipv6Addr,
        lsp_id: u16,
        tunnel_id: u16,
        extended_tunnel_id: Ipv6Addr,
        endpoint: Ipv6Addr,
    }

    pub struct SrCapability {
        [2] flags: SrCapabilityFlags,
        msd: u8,
    }

    pub struct Srv6Capability {
        [2] flags: Srv6CapabilityFlags,
        msds: Vec<Msd>,
    }

    pub struct Msd {
        kind: MsdType,
        value: u8,
    }

    pub struct SetupTypeValue {
        [3] setup_type: SetupType,
    }

    /// An IPv4 originator is in the last four bytes of the address (RFC 9256 2.4).
    #[derive(Copy, Eq, PartialOrd, Ord)]
    pub struct CandidateId {
        origin: ProtocolOrigin,
        [3] asn: u32,
        originator: Ipv6Addr,
        discriminator: u32,
    }

    pub struct MultipathCapability {
        paths: u16,
        flags: MultipathFlags,
    }

    pub struct ComputationPriority {
        priority: u8,
    } [3]

    pub struct ExplicitNullPolicy {
        policy: ExplicitNull,
    } [3]

    pub struct Invalidation {
        operational: InvalidationFlags,
        configured: InvalidationFlags,
    } [2]

    pub struct PathModification {
        [2] flags: Lock,
    }

    pub struct CiscoBinding {
        [2] label: Label,
    }
}

transparent!(Label, Label::from_entry, |label| label.entry());

impl CandidateId {
    pub fn new(origin: ProtocolOrigin, originator: IpAddr, discriminator: u32) -> Self {
        let originator = match originator {
            IpAddr::V4(address) => address.to_ipv6_compatible(),
            IpAddr::V6(address) => address,
        };
        Self { origin, asn: 0, originator, discriminator }
    }

    pub fn originator_address(&self) -> IpAddr {
        u32::try_from(self.originator.to_bits())
            .map_or(self.originator.into(), |v4| Ipv4Addr::from(v4).into())
    }
}

impl Vendor {
    const CISCO: u32 = 9;

    pub fn from_cisco(tlvs: Vec<CiscoTlv>) -> Self {
        let mut information = BytesMut::new();
        tlvs.write(&mut information);
        Self { enterprise: Self::CISCO, information: Opaque(information.into()) }
    }

    /// The TLVs of Cisco's object, if it gives a colour. We understand no other use of it.
    pub fn cisco(&self) -> Option<Vec<CiscoTlv>> {
        let tlvs: Vec<CiscoTlv> = Reader::new(&self.information.0).whole().ok()?;
        (self.enterprise == Self::CISCO && find_tlv!(tlvs, CiscoTlv::Color).is_some())
            .then_some(tlvs)
    }
}

/// Its meaning depends on the association type; these lengths are an SR Policy's (RFC 9862).
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
#[serde(untagged)]
pub enum ExtendedAssociationId {
    Policy { color: u32, endpoint: IpAddr },
    Other(Opaque),
}

impl Field for ExtendedAssociationId {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        match reader.rest().len() {
            8 | 20 => Ok(Self::Policy { color: reader.get()?, endpoint: reader.get()? }),
            _ => reader.get().map(Self::Other),
        }
    }

    fn write(&self, out: &mut BytesMut) {
        match self {
            Self::Policy { color, endpoint } => {
                color.write(out);
                endpoint.write(out);
            }
            Self::Other(value) => value.write(out),
        }
    }
}

/// RFC 8408 3.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct SetupTypeCapability {
    pub setup_types: Vec<SetupType>,
    pub tlvs: Vec<SetupTypeTlv>,
}

impl SetupTypeCapability {
    pub(crate) const TYPE: u16 = 34;
}

impl Field for SetupTypeCapability {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let [.., count] = reader.get::<[u8; 4]>()?;
        if count == 0 {
            return Err(reader.fault("no setup type"));
        }
        let setup_types = reader.take(count.into())?.whole()?;
        reader.skip_padding(count.into());
        Ok(Self { setup_types, tlvs: reader.get()? })
    }

    fn write(&self, out: &mut BytesMut) {
        (self.setup_types.len() as u32).write(out);
        self.setup_types.write(out);
        // The list's padding counts towards the length only when sub-TLVs follow.
        if !self.tlvs.is_empty() {
            out.put_bytes(0, padding(self.setup_types.len()));
            self.tlvs.write(out);
        }
    }
}

registry! {
    pub struct BindingType(u8) {
        LABEL = 0 "label",
        LABEL_ENTRY = 1 "label-stack-entry",
        SRV6 = 2 "srv6-sid",
        SRV6_STRUCTURED = 3 "srv6-sid-with-structure",
    }
}

/// The TE-PATH-BINDING TLV (RFC 9604 4).
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Binding {
    pub kind: BindingType,
    pub remove: bool,
    /// Without one, the PCC is asked to choose.
    pub sid: Option<Sid>,
    /// What follows the SID: the rest of a stack entry, the behavior and structure of an SRv6
    /// SID, or the whole value of an unknown type.
    #[serde(skip_serializing_if = "BindingDetail::is_none")]
    pub detail: BindingDetail,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum BindingDetail {
    None,
    Entry { tc_s_ttl: u16 },
    Structure { behavior: u16, structure: SidStructure },
    Unknown(Opaque),
}

impl BindingDetail {
    /// Traffic class 0, bottom of stack, TTL 255.
    pub(crate) const USUAL_ENTRY: Self = Self::Entry { tc_s_ttl: 0x1FF };

    fn is_none(&self) -> bool {
        *self == Self::None
    }
}

impl From<Sid> for Binding {
    fn from(sid: Sid) -> Self {
        let kind = match sid {
            Sid::Mpls(_) => BindingType::LABEL,
            Sid::Srv6(_) => BindingType::SRV6,
        };
        Self { kind, remove: false, sid: Some(sid), detail: BindingDetail::None }
    }
}

impl Field for Binding {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let [kind, flags, _, _] = reader.get::<[u8; 4]>()?;
        let kind = BindingType(kind);
        let label = |entry| Some(Sid::Mpls(Label::from_entry(entry)));
        let (sid, detail) = match kind {
            _ if reader.is_empty() => (None, BindingDetail::None),
            BindingType::LABEL => {
                let [high, middle, low] = reader.get::<[u8; 3]>()?;
                // Some senders count the padding in the length.
                reader.skip_padding(3);
                (label(u32::from_be_bytes([high, middle, low, 0])), BindingDetail::None)
            }
            BindingType::LABEL_ENTRY => {
                let entry = reader.get()?;
                (label(entry), BindingDetail::Entry { tc_s_ttl: entry as u16 & 0xFFF })
            }
            BindingType::SRV6 => (Some(Sid::Srv6(reader.get()?)), BindingDetail::None),
            BindingType::SRV6_STRUCTURED => {
                let sid = Some(Sid::Srv6(reader.get()?));
                reader.take(2)?;
                (
                    sid,
                    BindingDetail::Structure { behavior: reader.get()?, structure: reader.get()? },
                )
            }
            _ => (None, BindingDetail::Unknown(reader.get()?)),
        };
        Ok(Self { kind, remove: flags & 0x80 != 0, sid, detail })
    }

    fn write(&self, out: &mut BytesMut) {
        [self.kind.0, u8::from(self.remove) << 7, 0, 0].write(out);
        match (self.sid, &self.detail) {
            (Some(Sid::Mpls(label)), BindingDetail::Entry { tc_s_ttl }) => {
                (label.entry() | u32::from(*tc_s_ttl)).write(out);
            }
            (Some(Sid::Mpls(label)), _) => out.put_slice(&label.entry().to_be_bytes()[..3]),
            (Some(Sid::Srv6(sid)), BindingDetail::Structure { behavior, structure }) => {
                sid.write(out);
                u32::from(*behavior).write(out);
                structure.write(out);
            }
            (Some(Sid::Srv6(sid)), _) => sid.write(out),
            (None, BindingDetail::Unknown(value)) => value.write(out),
            (None, _) => {}
        }
    }
}
