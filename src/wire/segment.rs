//! The SR-MPLS (RFC 8664 4.3) and SRv6 (RFC 9603 4.3) subobjects.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BytesMut;
use serde::Serialize;

use super::ErrorCode;
use super::field::{Fault, Field, Reader};

/// A 20-bit MPLS label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Label(u32);

impl Label {
    pub const IPV4_EXPLICIT_NULL: Self = Self(0);
    pub const IPV6_EXPLICIT_NULL: Self = Self(2);
    pub const IMPLICIT_NULL: Self = Self(3);
    pub const MAX: Self = Self(0xF_FFFF);

    /// `None` if the value needs more than 20 bits.
    pub fn new(value: u32) -> Option<Self> {
        (value <= Self::MAX.0).then_some(Self(value))
    }

    pub fn value(self) -> u32 {
        self.0
    }

    /// Labels 0 to 15 have fixed meanings (RFC 3032 2.1).
    pub fn is_special(self) -> bool {
        self.0 < 16
    }

    pub(crate) fn from_entry(entry: u32) -> Self {
        Self(entry >> 12)
    }

    pub(crate) fn entry(self) -> u32 {
        self.0 << 12
    }
}

/// A segment identifier that a data plane can look up: a first segment, or a binding SID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sid {
    Mpls(Label),
    Srv6(Ipv6Addr),
}

/// A Node or Adjacency Identifier (RFC 8664 4.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nai {
    Node(IpAddr),
    /// A link, by the addresses of its ends. Both are of one family.
    Adjacency {
        local: IpAddr,
        remote: IpAddr,
    },
    /// A link without global addresses, by node address and interface ID at each end.
    Unnumbered {
        local: (IpAddr, u32),
        remote: (IpAddr, u32),
    },
}

impl Nai {
    pub fn is_adjacency(&self) -> bool {
        !matches!(self, Nai::Node(_))
    }

    /// The node, or the far end of the link.
    pub fn remote(&self) -> IpAddr {
        match *self {
            Nai::Node(remote) | Nai::Adjacency { remote, .. } => remote,
            Nai::Unnumbered { remote, .. } => remote.0,
        }
    }

    /// The NT field: odd for IPv4, even for IPv6.
    pub(crate) fn kind(&self) -> u16 {
        let ipv4_kind = match self {
            Nai::Node(_) => 1,
            Nai::Adjacency { .. } => 3,
            Nai::Unnumbered { .. } => 5,
        };
        ipv4_kind + u16::from(self.remote().is_ipv6())
    }

    fn read(kind: u16, reader: &mut Reader) -> Result<Option<Box<Self>>, Fault> {
        let address = |reader: &mut Reader| match kind % 2 {
            1 => reader.get::<Ipv4Addr>().map(IpAddr::V4),
            _ => reader.get::<Ipv6Addr>().map(IpAddr::V6),
        };
        Ok(Some(Box::new(match kind {
            0 => return Ok(None),
            1 | 2 => Nai::Node(address(reader)?),
            3 | 4 => Nai::Adjacency { local: address(reader)?, remote: address(reader)? },
            _ => Nai::Unnumbered {
                local: (address(reader)?, reader.get()?),
                remote: (address(reader)?, reader.get()?),
            },
        })))
    }

    fn write(&self, out: &mut BytesMut) {
        match self {
            Nai::Node(address) => address.write(out),
            Nai::Adjacency { local, remote } => {
                local.write(out);
                remote.write(out);
            }
            Nai::Unnumbered { local, remote } => {
                for (address, interface) in [local, remote] {
                    address.write(out);
                    interface.write(out);
                }
            }
        }
    }
}

/// The SID field of an SR-MPLS subobject.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MplsSid {
    Label(Label),
    /// A whole label stack entry: the PCE also chose TC, S and TTL.
    Entry(u32),
    /// An offset into the SRGB or the SRLB.
    Index(u32),
}

impl MplsSid {
    pub fn label(self) -> Option<Label> {
        match self {
            MplsSid::Label(label) => Some(label),
            MplsSid::Entry(entry) => Some(Label::from_entry(entry)),
            MplsSid::Index(_) => None,
        }
    }
}

/// An SR-MPLS segment. It has a SID, an NAI, or both.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MplsSegment {
    pub sid: Option<MplsSid>,
    pub nai: Option<Box<Nai>>,
}

impl MplsSegment {
    const M: u16 = 0x1;
    const C: u16 = 0x2;
    const S: u16 = 0x4;
    const F: u16 = 0x8;
}

/// The checks are those of RFC 8664 5.2.1.
impl Field for MplsSegment {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let word: u16 = reader.get()?;
        let (kind, has) = (word >> 12, |flag| word & flag != 0);
        if has(Self::S) && has(Self::F) {
            return Err(reader.fault_with(ErrorCode::EMPTY_SR_HOP, "neither SID nor NAI"));
        }
        if kind > 6 {
            let what = format!("NAI type {kind}");
            return Err(reader.fault_with(ErrorCode::UNSUPPORTED_SR_NAI, what));
        }
        if has(Self::F) != (kind == 0) {
            return Err(reader.fault(format!("the F flag contradicts NAI type {kind}")));
        }
        let sid = match (reader.get_if(!has(Self::S))?, has(Self::M), has(Self::C)) {
            (None, false, false) => None,
            (Some(index), false, false) => Some(MplsSid::Index(index)),
            (Some(entry), true, false) => Some(MplsSid::Label(Label::from_entry(entry))),
            (Some(entry), true, true) => Some(MplsSid::Entry(entry)),
            _ => return Err(reader.fault("the S, C and M flags contradict each other")),
        };
        Ok(Self { sid, nai: Nai::read(kind, reader)? })
    }

    fn write(&self, out: &mut BytesMut) {
        let (flags, sid) = match self.sid {
            None => (Self::S, None),
            Some(MplsSid::Index(index)) => (0, Some(index)),
            Some(MplsSid::Label(label)) => (Self::M, Some(label.entry())),
            Some(MplsSid::Entry(entry)) => (Self::M | Self::C, Some(entry)),
        };
        (flags | self.nai.as_ref().map_or(Self::F, |nai| nai.kind() << 12)).write(out);
        sid.iter().for_each(|sid| sid.write(out));
        self.nai.iter().for_each(|nai| nai.write(out));
    }
}

layout! {
    /// The lengths, in bits, of the parts of an SRv6 SID (RFC 8986 3.1).
    #[derive(Copy, Eq)]
    pub struct SidStructure {
        block: u8,
        node: u8,
        function: u8,
        argument: u8,
    }
}

impl SidStructure {
    pub(crate) fn fits(self) -> bool {
        [self.block, self.node, self.function, self.argument].map(u16::from).iter().sum::<u16>()
            <= 128
    }
}

/// An SRv6 segment. It has a SID, an NAI, or both.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Srv6Segment {
    pub sid: Option<Ipv6Addr>,
    pub nai: Option<Box<Nai>>,
    /// The SID's endpoint behavior (RFC 8986 10.2).
    pub behavior: u16,
    pub structure: Option<SidStructure>,
    /// The V flag: the PCE asks that the SID be verified.
    pub verify: bool,
}

impl Srv6Segment {
    pub const UNKNOWN_BEHAVIOR: u16 = 0xFFFF;
    pub(crate) const S: u16 = 0x1;
    pub(crate) const F: u16 = 0x2;
    pub(crate) const T: u16 = 0x4;
    const V: u16 = 0x8;
}

/// The checks are those of RFC 9603 5.2.1.
impl Field for Srv6Segment {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let word: u16 = reader.get()?;
        let (kind, has) = (word >> 12, |flag| word & flag != 0);
        if has(Self::S) && has(Self::F) {
            return Err(reader.fault_with(ErrorCode::EMPTY_SRV6_HOP, "neither SID nor NAI"));
        }
        if !matches!(kind, 0 | 2 | 4 | 6) {
            let what = format!("NAI type {kind}");
            return Err(reader.fault_with(ErrorCode::UNSUPPORTED_SRV6_NAI, what));
        }
        if has(Self::F) != (kind == 0) || has(Self::S) && has(Self::T) {
            return Err(reader.fault(format!("the flags contradict NAI type {kind} or each other")));
        }
        reader.take(2)?;
        let behavior = reader.get()?;
        let sid = reader.get_if(!has(Self::S))?;
        let nai = Nai::read(kind, reader)?;
        let structure: Option<SidStructure> = reader.get_if(has(Self::T))?;
        if let Some(structure) = structure {
            if !structure.fits() {
                let what = "the SID structure is longer than 128 bits";
                return Err(reader.fault_with(ErrorCode::BAD_SID_STRUCTURE, what));
            }
            reader.take(4)?;
        }
        Ok(Self { sid, nai, behavior, structure, verify: has(Self::V) })
    }

    fn write(&self, out: &mut BytesMut) {
        let flag = |flag, set: bool| if set { flag } else { 0 };
        let word = self.nai.as_ref().map_or(Self::F, |nai| nai.kind() << 12)
            | flag(Self::S, self.sid.is_none())
            | flag(Self::T, self.structure.is_some())
            | flag(Self::V, self.verify);
        [word, 0, self.behavior].iter().for_each(|word| word.write(out));
        self.sid.iter().for_each(|sid| sid.write(out));
        self.nai.iter().for_each(|nai| nai.write(out));
        if let Some(structure) = self.structure {
            structure.write(out);
            0u32.write(out);
        }
    }
}
