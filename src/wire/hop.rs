//! The subobjects of ERO, RRO, IRO and XRO. Their type numbers agree, so one type serves all four.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};
use ipnet::IpNet;

use super::field::{Fault, Field, Reader, padding};
use super::{Label, MplsSegment, MplsSid, Nai, Name, Opaque, Sid, Srv6Segment};

/// One element of a route.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hop {
    /// The L bit. In an XRO it is the X bit: the exclusion is only desired.
    pub loose: bool,
    pub kind: HopKind,
}

/// What a hop is. The large kinds are boxed, to keep every hop small.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum HopKind {
    /// `attribute` holds an RRO's flags, or what an XRO excludes (RFC 5521 2.1.1).
    Prefix {
        prefix: IpNet,
        attribute: u8,
    },
    /// Explicit label control (RFC 3473 5.1.1).
    Label(Box<GeneralizedLabel>),
    Unnumbered {
        router_id: Ipv4Addr,
        interface_id: u32,
        attribute: u16,
    },
    /// A label to include or exclude (RFC 8779 2.6).
    LabelConstraint(Box<GeneralizedLabel>),
    /// Everything that another LSP uses (RFC 9504 6.2.2).
    Lsp(Name),
    AutonomousSystem(u16),
    Srlg(u32),
    Mpls(MplsSegment),
    Srv6(Box<Srv6Segment>),
    Unknown {
        kind: u8,
        body: Box<Opaque>,
    },
}

/// A label of any switching type: a packet label, a time slot, a wavelength (RFC 3471 3.2).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GeneralizedLabel {
    /// The U bit: the label is for the reverse direction.
    pub upstream: bool,
    /// The C-Type of RSVP's LABEL object: 1 for an MPLS label, 2 for a generalized one.
    pub c_type: u8,
    pub words: Box<[u32]>,
}

impl Field for GeneralizedLabel {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let [flags, c_type] = reader.get::<[u8; 2]>()?;
        Ok(Self { upstream: flags & 0x80 != 0, c_type, words: reader.get::<Vec<_>>()?.into() })
    }

    fn write(&self, out: &mut BytesMut) {
        [u8::from(self.upstream) << 7, self.c_type].write(out);
        self.words.iter().for_each(|word| word.write(out));
    }
}

impl From<HopKind> for Hop {
    fn from(kind: HopKind) -> Self {
        Self { loose: false, kind }
    }
}

impl From<Sid> for Hop {
    fn from(sid: Sid) -> Self {
        Hop::from(match sid {
            Sid::Mpls(label) => {
                HopKind::Mpls(MplsSegment { sid: Some(MplsSid::Label(label)), nai: None })
            }
            Sid::Srv6(sid) => HopKind::Srv6(Box::new(Srv6Segment {
                sid: Some(sid),
                nai: None,
                behavior: Srv6Segment::UNKNOWN_BEHAVIOR,
                structure: None,
                verify: false,
            })),
        })
    }
}

const IPV4: u8 = 1;
const IPV6: u8 = 2;
const LABEL: u8 = 3;
const UNNUMBERED: u8 = 4;
const PRE_STANDARD_SR: u8 = 5;
const LABEL_CONSTRAINT: u8 = 10;
const LSP: u8 = 11;
const AUTONOMOUS_SYSTEM: u8 = 32;
const SRLG: u8 = 34;
const SR: u8 = 36;
pub(crate) const SRV6: u8 = 40;

impl Hop {
    /// The label or SRv6 SID of a segment that states one.
    pub fn sid(&self) -> Option<Sid> {
        match &self.kind {
            HopKind::Mpls(segment) => segment.sid?.label().map(Sid::Mpls),
            HopKind::Srv6(segment) => segment.sid.map(Sid::Srv6),
            _ => None,
        }
    }

    pub fn nai(&self) -> Option<&Nai> {
        match &self.kind {
            HopKind::Mpls(segment) => segment.nai.as_deref(),
            HopKind::Srv6(segment) => segment.nai.as_deref(),
            _ => None,
        }
    }

    pub(crate) fn set_nai(&mut self, new: Option<Nai>) {
        match &mut self.kind {
            HopKind::Mpls(segment) => segment.nai = new.map(Box::new),
            HopKind::Srv6(segment) => segment.nai = new.map(Box::new),
            _ => {}
        }
    }

    /// The address that the hop visibly leads to.
    pub fn address(&self) -> Option<IpAddr> {
        match &self.kind {
            HopKind::Prefix { prefix, .. } => Some(prefix.addr()),
            HopKind::Unnumbered { router_id, .. } => Some((*router_id).into()),
            _ => self.nai().map(Nai::remote),
        }
    }

    /// The downstream label of explicit label control, if it is a packet label.
    pub(crate) fn packet_label(&self) -> Option<Label> {
        match &self.kind {
            HopKind::Label(label) if !label.upstream && label.words.len() == 1 => {
                Label::new(label.words[0])
            }
            _ => None,
        }
    }

    /// Reads the type number that SR subobjects had before IANA assigned 36.
    pub(crate) fn adopt_pre_standard_sr(&mut self) {
        if let HopKind::Unknown { kind: PRE_STANDARD_SR, body } = &self.kind
            && let Ok(segment) = Reader::new(&body.0).whole()
        {
            self.kind = HopKind::Mpls(segment);
        }
    }
}

impl HopKind {
    fn read(kind: u8, mut body: Reader) -> Result<Self, Fault> {
        let prefix = |address: IpAddr, body: &mut Reader| {
            let [length, attribute] = body.get::<[u8; 2]>()?;
            let prefix = IpNet::new(address, length);
            let prefix = prefix.map_err(|_| body.fault(format!("prefix length {length}")))?;
            Ok(HopKind::Prefix { prefix, attribute })
        };
        let hop = match kind {
            IPV4 => prefix(body.get::<Ipv4Addr>()?.into(), &mut body)?,
            IPV6 => prefix(body.get::<Ipv6Addr>()?.into(), &mut body)?,
            LABEL => HopKind::Label(body.get()?),
            UNNUMBERED => HopKind::Unnumbered {
                attribute: body.get()?,
                router_id: body.get()?,
                interface_id: body.get()?,
            },
            LABEL_CONSTRAINT => HopKind::LabelConstraint(body.get()?),
            LSP => {
                body.take(2)?;
                let mut name = body.take(body.rest().len())?.rest();
                while let [unpadded @ .., 0] = name {
                    name = unpadded;
                }
                HopKind::Lsp(name.into())
            }
            AUTONOMOUS_SYSTEM if body.rest().len() == 2 => HopKind::AutonomousSystem(body.get()?),
            // An RRO's SRLG subobject has another layout, and stays unknown.
            SRLG if matches!(body.rest(), [_, _, _, _, 0, 2]) => {
                let id = body.get()?;
                body.take(2)?;
                HopKind::Srlg(id)
            }
            SR => HopKind::Mpls(body.get()?),
            SRV6 => HopKind::Srv6(body.get()?),
            _ => HopKind::Unknown { kind, body: body.get()? },
        };
        body.finish().map(|()| hop)
    }

    /// Writes the body and returns the type number.
    fn write(&self, out: &mut BytesMut) -> u8 {
        fn put(kind: u8, body: &impl Field, out: &mut BytesMut) -> u8 {
            body.write(out);
            kind
        }
        match self {
            HopKind::Prefix { prefix, attribute } => {
                prefix.addr().write(out);
                let kind = if prefix.addr().is_ipv4() { IPV4 } else { IPV6 };
                put(kind, &[prefix.prefix_len(), *attribute], out)
            }
            HopKind::Label(label) => put(LABEL, label, out),
            HopKind::Unnumbered { router_id, interface_id, attribute } => {
                attribute.write(out);
                router_id.write(out);
                put(UNNUMBERED, interface_id, out)
            }
            HopKind::LabelConstraint(label) => put(LABEL_CONSTRAINT, label, out),
            HopKind::Lsp(name) => {
                out.put_u16(0);
                name.write(out);
                out.put_bytes(0, padding(name.as_bytes().len()));
                LSP
            }
            HopKind::AutonomousSystem(number) => put(AUTONOMOUS_SYSTEM, number, out),
            HopKind::Srlg(id) => {
                id.write(out);
                put(SRLG, &[0, 2], out)
            }
            HopKind::Mpls(segment) => put(SR, segment, out),
            HopKind::Srv6(segment) => put(SRV6, segment, out),
            HopKind::Unknown { kind, body } => put(*kind, body, out),
        }
    }
}

impl Field for Hop {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let [first, length] = reader.get::<[u8; 2]>()?;
        let kind = first & 0x7F;
        // RFC 3209 4.3.3.
        let hop = if length < 4 || !length.is_multiple_of(4) {
            Err(reader.fault(format!("length {length}")))
        } else {
            reader.take(usize::from(length) - 2).and_then(|body| HopKind::read(kind, body))
        };
        let kind = hop.map_err(|fault| fault.within(format_args!("subobject {kind}")))?;
        Ok(Self { loose: first & 0x80 != 0, kind })
    }

    fn write(&self, out: &mut BytesMut) {
        let start = out.len();
        out.put_u16(0);
        out[start] = self.kind.write(out) | u8::from(self.loose) << 7;
        out[start + 1] = (out.len() - start) as u8;
    }
}

impl Hop {
    /// Whether a hop that a program built, and not the decoder, survives the round trip.
    pub(crate) fn is_encodable(&self) -> bool {
        let mut bytes = BytesMut::new();
        self.write(&mut bytes);
        Reader::new(&bytes).whole::<Hop>().is_ok_and(|decoded| decoded == *self)
    }
}
