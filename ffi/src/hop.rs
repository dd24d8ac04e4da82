//! One hop of a route, in both directions.

use std::net::IpAddr;
use std::ptr;

use headend::{
    GeneralizedLabel, Hop, HopKind, IpNet, MplsSegment, MplsSid, Nai, Opaque, SidStructure,
    Srv6Segment,
};

use self::{
    headend_hop_flag::{
        HEADEND_HOP_ENTRY, HEADEND_HOP_INDEX, HEADEND_HOP_LOOSE, HEADEND_HOP_NO_SID,
        HEADEND_HOP_UPSTREAM, HEADEND_HOP_VERIFY,
    },
    headend_hop_kind::{
        HEADEND_HOP_AS, HEADEND_HOP_LABEL, HEADEND_HOP_LSP, HEADEND_HOP_MPLS, HEADEND_HOP_OTHER,
        HEADEND_HOP_PREFIX, HEADEND_HOP_SRLG, HEADEND_HOP_SRV6, HEADEND_HOP_UNNUMBERED,
    },
    headend_nai_kind::{
        HEADEND_NAI_ADJACENCY, HEADEND_NAI_NODE, HEADEND_NAI_NONE, HEADEND_NAI_UNNUMBERED,
    },
};
use crate::input;
use crate::output::Arena;
use crate::status::{Result, invalid};
use crate::value::{headend_address, label, narrow, nonzero};

/// The C-Type of a generalized label (RFC 3473 2.3).
const GENERALIZED: u8 = 2;

/// Each kind uses the members of headend_hop that it names, and ignores the others.
#[repr(C)]
pub enum headend_hop_kind {
    /// An SR-MPLS segment: `label` and `nai`.
    HEADEND_HOP_MPLS = 1,
    /// An SRv6 segment: the SID in `address`, with `behavior`, `structure` and `nai`.
    HEADEND_HOP_SRV6 = 2,
    /// `address`, `prefix_length` and `attribute`.
    HEADEND_HOP_PREFIX = 3,
    /// The router ID in `address`, the interface ID in `number`, and `attribute`.
    HEADEND_HOP_UNNUMBERED = 4,
    /// A label of any switching type for the hop before it: `words` and `c_type`.
    HEADEND_HOP_LABEL = 5,
    /// An autonomous system: `number`.
    HEADEND_HOP_AS = 6,
    /// A shared risk link group: `number`.
    HEADEND_HOP_SRLG = 7,
    /// All that another LSP uses: its name in `bytes`.
    HEADEND_HOP_LSP = 8,
    /// Any other subobject: its type in `number`, and its body in `bytes`.
    HEADEND_HOP_OTHER = 9,
}

#[repr(C)]
pub enum headend_hop_flag {
    /// A loose hop, or an exclusion that is only desired.
    HEADEND_HOP_LOOSE = 1,
    /// The label is for the reverse direction.
    HEADEND_HOP_UPSTREAM = 2,
    /// The PCE asks that the SRv6 SID be verified.
    HEADEND_HOP_VERIFY = 4,
    /// The segment has only its NAI. Never in an order.
    HEADEND_HOP_NO_SID = 8,
    /// The SR-MPLS segment has an index in `number`, and no `label`. Never in an order.
    HEADEND_HOP_INDEX = 16,
    /// The SR-MPLS segment has its TC, S and TTL in `number`: the low 12 bits of a stack entry.
    HEADEND_HOP_ENTRY = 32,
}

#[repr(C)]
pub enum headend_nai_kind {
    HEADEND_NAI_NONE = 0,
    /// `remote`.
    HEADEND_NAI_NODE = 1,
    /// `local` and `remote`.
    HEADEND_NAI_ADJACENCY = 2,
    /// Both addresses, and both interface IDs.
    HEADEND_NAI_UNNUMBERED = 3,
}

/// The node or adjacency that a segment stands for.
#[repr(C)]
#[derive(Default)]
pub struct headend_nai {
    /// A headend_nai_kind.
    pub kind: u32,
    pub local: headend_address,
    pub remote: headend_address,
    pub local_interface: u32,
    pub remote_interface: u32,
}

/// One element of a route.
#[repr(C)]
pub struct headend_hop {
    /// A headend_hop_kind.
    pub kind: u32,
    /// Any of headend_hop_flag.
    pub flags: u32,
    pub label: u32,
    pub number: u32,
    pub address: headend_address,
    /// 0, with an address that is not all zeros, stands for the whole address.
    pub prefix_length: u8,
    /// The C-Type of RSVP's LABEL object. 0 stands for 2, a generalized label.
    pub c_type: u8,
    /// The flags of a recorded hop, or what an exclusion excludes (RFC 5521 2.1.1).
    pub attribute: u16,
    /// The SID's endpoint behavior (RFC 8986 10.2), or 0 if that is unknown.
    pub behavior: u32,
    /// The bits of the SID's block, node, function and argument, or zeros if they are unknown.
    pub structure: [u8; 4],
    pub nai: headend_nai,
    /// Room for the members of later flags.
    pub reserved: [u32; 2],
    /// In the host's byte order.
    pub words: *const u32,
    pub word_count: usize,
    pub bytes: *const u8,
    pub byte_count: usize,
}

impl headend_nai {
    fn read(&self) -> Result<Option<Box<Nai>>> {
        let local = || self.local.required("nai.local");
        let remote = || self.remote.required("nai.remote");
        let nai = match_enum!(self.kind, "nai.kind", {
            HEADEND_NAI_NONE => return Ok(None),
            HEADEND_NAI_NODE => Nai::Node(remote()?),
            HEADEND_NAI_ADJACENCY => Nai::Adjacency { local: local()?, remote: remote()? },
            HEADEND_NAI_UNNUMBERED => Nai::Unnumbered {
                local: (local()?, self.local_interface),
                remote: (remote()?, self.remote_interface),
            },
        });
        Ok(Some(Box::new(nai)))
    }

    fn new(nai: &Nai) -> Self {
        let (kind, local, local_interface, remote_interface) = match *nai {
            Nai::Adjacency { local, .. } => (HEADEND_NAI_ADJACENCY, Some(local), 0, 0),
            Nai::Unnumbered { local, remote } => {
                (HEADEND_NAI_UNNUMBERED, Some(local.0), local.1, remote.1)
            }
            _ => (HEADEND_NAI_NODE, None, 0, 0),
        };
        let (local, remote) = (local.into(), nai.remote().into());
        Self { kind: kind as u32, local, remote, local_interface, remote_interface }
    }
}

pub(crate) unsafe fn read_hops(
    first: *const headend_hop,
    count: usize,
    what: &str,
) -> Result<Vec<Hop>> {
    // SAFETY: the contract is passed on.
    unsafe { input::array(first, count, what)?.iter().map(|hop| hop.read()).collect() }
}

impl headend_hop {
    unsafe fn read(&self) -> Result<Hop> {
        let [loose, upstream, verify, no_sid, is_index, is_entry] = read_flags!(
            self.flags,
            "hop.flags",
            [
                HEADEND_HOP_LOOSE,
                HEADEND_HOP_UPSTREAM,
                HEADEND_HOP_VERIFY,
                HEADEND_HOP_NO_SID,
                HEADEND_HOP_INDEX,
                HEADEND_HOP_ENTRY
            ]
        );
        // SAFETY: the contract is passed on.
        let words = || unsafe { input::array(self.words, self.word_count, "hop.words") };
        // SAFETY: the contract is passed on.
        let bytes = || unsafe { input::array(self.bytes, self.byte_count, "hop.bytes") };
        let kind = match_enum!(self.kind, "hop.kind", {
            HEADEND_HOP_MPLS => HopKind::Mpls(MplsSegment {
                sid: self.mpls_sid(no_sid, is_index, is_entry)?,
                nai: self.nai.read()?,
            }),
            HEADEND_HOP_SRV6 => HopKind::Srv6(self.srv6_segment(no_sid, verify)?.into()),
            HEADEND_HOP_PREFIX => HopKind::Prefix {
                prefix: self.prefix()?,
                attribute: narrow(self.attribute.into(), "hop.attribute")?,
            },
            HEADEND_HOP_UNNUMBERED => HopKind::Unnumbered {
                router_id: self.address.ipv4("hop.address")?,
                interface_id: self.number,
                attribute: self.attribute,
            },
            HEADEND_HOP_LABEL => HopKind::Label(Box::new(GeneralizedLabel {
                upstream,
                c_type: nonzero(self.c_type).unwrap_or(GENERALIZED),
                words: nonzero(words()?).ok_or_else(|| invalid("a label needs `words`"))?.into(),
            })),
            HEADEND_HOP_AS => HopKind::AutonomousSystem(narrow(self.number, "hop.number")?),
            HEADEND_HOP_SRLG => HopKind::Srlg(self.number),
            HEADEND_HOP_LSP => HopKind::Lsp(bytes()?.into()),
            HEADEND_HOP_OTHER => HopKind::Unknown {
                kind: narrow(self.number, "hop.number")?,
                body: Opaque(bytes()?.into()).into(),
            },
        });
        Ok(Hop { loose, kind })
    }

    fn mpls_sid(&self, no_sid: bool, is_index: bool, is_entry: bool) -> Result<Option<MplsSid>> {
        Ok(Some(match (no_sid, is_index, is_entry) {
            (false, false, false) => MplsSid::Label(label(self.label)?),
            (true, false, false) => return Ok(None),
            (false, true, false) => MplsSid::Index(self.number),
            (false, false, true) if self.number < 1 << 12 => {
                MplsSid::Entry(label(self.label)?.value() << 12 | self.number)
            }
            (false, false, true) => return Err(invalid("TC, S and TTL have 12 bits together")),
            _ => return Err(invalid("a hop takes only one of NO_SID, INDEX and ENTRY")),
        }))
    }

    fn srv6_segment(&self, no_sid: bool, verify: bool) -> Result<Srv6Segment> {
        let behavior = nonzero(narrow(self.behavior, "hop.behavior")?);
        let structure = nonzero(self.structure).map(|[block, node, function, argument]| {
            SidStructure { block, node, function, argument }
        });
        Ok(Srv6Segment {
            sid: (!no_sid).then(|| self.address.ipv6("hop.address")).transpose()?,
            nai: self.nai.read()?,
            behavior: behavior.unwrap_or(Srv6Segment::UNKNOWN_BEHAVIOR),
            structure,
            verify,
        })
    }

    fn prefix(&self) -> Result<IpNet> {
        match (self.address.required("hop.address")?, self.prefix_length) {
            (address, 0) if !address.is_unspecified() => Ok(address.into()),
            (address, length) => IpNet::new(address, length)
                .map_err(|_| invalid(format!("`hop.prefix_length` cannot be {length}"))),
        }
    }

    pub(crate) fn new(hop: &Hop, arena: &Arena) -> Self {
        let of_kind = |kind: headend_hop_kind, flags: u32| Self {
            kind: kind as u32,
            flags: flags | write_flags!(HEADEND_HOP_LOOSE: hop.loose),
            label: 0,
            number: 0,
            address: headend_address::default(),
            prefix_length: 0,
            c_type: 0,
            attribute: 0,
            behavior: 0,
            structure: [0; 4],
            nai: hop.nai().map(headend_nai::new).unwrap_or_default(),
            reserved: [0; 2],
            words: ptr::null(),
            word_count: 0,
            bytes: ptr::null(),
            byte_count: 0,
        };
        let with_bytes = |kind, bytes: &[u8]| Self {
            bytes: arena.copy(bytes),
            byte_count: bytes.len(),
            ..of_kind(kind, 0)
        };
        match &hop.kind {
            HopKind::Mpls(MplsSegment { sid, .. }) => {
                let (flag, label, number) = match *sid {
                    Some(MplsSid::Label(label)) => (0, label.value(), 0),
                    Some(MplsSid::Entry(entry)) => {
                        (HEADEND_HOP_ENTRY as u32, entry >> 12, entry & 0xFFF)
                    }
                    Some(MplsSid::Index(index)) => (HEADEND_HOP_INDEX as u32, 0, index),
                    None => (HEADEND_HOP_NO_SID as u32, 0, 0),
                };
                Self { label, number, ..of_kind(HEADEND_HOP_MPLS, flag) }
            }
            HopKind::Srv6(segment) => {
                let Srv6Segment { sid, behavior, structure, verify, .. } = &**segment;
                Self {
                    address: sid.map(IpAddr::V6).into(),
                    behavior: match *behavior {
                        Srv6Segment::UNKNOWN_BEHAVIOR => 0,
                        known => known.into(),
                    },
                    structure: structure.map_or([0; 4], |bits| {
                        [bits.block, bits.node, bits.function, bits.argument]
                    }),
                    ..of_kind(
                        HEADEND_HOP_SRV6,
                        write_flags!(HEADEND_HOP_VERIFY: *verify, HEADEND_HOP_NO_SID: sid.is_none()),
                    )
                }
            }
            HopKind::Prefix { prefix, attribute } => Self {
                address: prefix.addr().into(),
                prefix_length: prefix.prefix_len(),
                attribute: (*attribute).into(),
                ..of_kind(HEADEND_HOP_PREFIX, 0)
            },
            HopKind::Unnumbered { router_id, interface_id, attribute } => Self {
                address: IpAddr::V4(*router_id).into(),
                number: *interface_id,
                attribute: *attribute,
                ..of_kind(HEADEND_HOP_UNNUMBERED, 0)
            },
            HopKind::Label(label) | HopKind::LabelConstraint(label) => Self {
                c_type: label.c_type,
                words: arena.copy(&label.words),
                word_count: label.words.len(),
                ..of_kind(HEADEND_HOP_LABEL, write_flags!(HEADEND_HOP_UPSTREAM: label.upstream))
            },
            HopKind::AutonomousSystem(number) => {
                Self { number: (*number).into(), ..of_kind(HEADEND_HOP_AS, 0) }
            }
            HopKind::Srlg(id) => Self { number: *id, ..of_kind(HEADEND_HOP_SRLG, 0) },
            HopKind::Lsp(name) => with_bytes(HEADEND_HOP_LSP, name.as_bytes()),
            HopKind::Unknown { kind, body } => {
                Self { number: (*kind).into(), ..with_bytes(HEADEND_HOP_OTHER, &body.0) }
            }
            _ => of_kind(HEADEND_HOP_OTHER, 0),
        }
    }
}
