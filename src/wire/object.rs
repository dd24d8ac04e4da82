//! Objects (RFC 5440 7.2).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{BufMut, BytesMut};
use serde::Serialize;

use super::field::{Fault, Field, Reader, padding, patch_length};
use super::{
    Adaptation, Association, CloseReason, ErrorCode, GeneralizedBandwidth, GeneralizedEndPoints,
    Hop, InterLayerFlags, Ipv4Identifiers, Ipv6Identifiers, Layer, LspFlags, LspaFlags,
    MetricFlags, MetricType, NotificationCode, ObjectClass, Objective, Opaque, OperationalState,
    PathFlags, PlspId, RequestId, RpFlags, SetupType, SetupTypeValue, SrpFlags, SrpId, Tlv, Vendor,
    XroFlags,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Object {
    /// The P flag: the receiver must take the object into account.
    pub mandatory: bool,
    /// The I flag: the sender did not.
    pub ignored: bool,
    pub body: Body,
}

macro_rules! bodies {
    ($($class:ident $kind:literal $variant:ident($ty:ty),)*) => {
        #[derive(Debug, Clone, PartialEq, Serialize)]
        #[serde(untagged)]
        pub enum Body {
            $($variant($ty),)*
            Unknown(Raw),
            Malformed { raw: Raw, fault: Box<Fault> },
        }

        impl Body {
            /// The Object-Class and Object-Type.
            pub fn id(&self) -> (ObjectClass, u8) {
                match self {
                    $(Self::$variant(_) => (ObjectClass::$class, $kind),)*
                    Self::Unknown(raw) | Self::Malformed { raw, .. } => (raw.class, raw.kind),
                }
            }

            fn read(class: ObjectClass, kind: u8, body: Reader) -> Self {
                let bytes = body.rest();
                let raw = || Raw { class, kind, bytes: Opaque(bytes.to_vec()) };
                let typed = match (class, kind) {
                    $((ObjectClass::$class, $kind) => body.whole().map(Self::$variant),)*
                    _ => return Self::Unknown(raw()),
                };
                typed.unwrap_or_else(|fault| {
                    Self::Malformed { raw: raw(), fault: Box::new(fault.within(class)) }
                })
            }

            fn write(&self, out: &mut BytesMut) {
                match self {
                    $(Self::$variant(body) => body.write(out),)*
                    Self::Unknown(raw) | Self::Malformed { raw, .. } => raw.bytes.write(out),
                }
            }
        }
    };
}

bodies! {
    OPEN 1 Open(Open),
    RP 1 Rp(Rp),
    NO_PATH 1 NoPath(NoPath),
    END_POINTS 1 Ipv4EndPoints(Ipv4EndPoints),
    END_POINTS 2 Ipv6EndPoints(Ipv6EndPoints),
    END_POINTS 5 GeneralizedEndPoints(GeneralizedEndPoints),
    BANDWIDTH 1 Bandwidth(Bandwidth),
    BANDWIDTH 2 ExistingBandwidth(Bandwidth),
    BANDWIDTH 3 GeneralizedBandwidth(GeneralizedBandwidth),
    BANDWIDTH 4 ExistingGeneralizedBandwidth(GeneralizedBandwidth),
    METRIC 1 Metric(Metric),
    ERO 1 Ero(Route),
    RRO 1 Rro(Route),
    LSPA 1 Lspa(Lspa),
    IRO 1 Iro(Route),
    NOTIFICATION 1 Notification(Notification),
    ERROR 1 Error(PcepError),
    CLOSE 1 Close(Close),
    XRO 1 Xro(Xro),
    OF 1 Objective(ObjectiveFunction),
    LSP 1 Lsp(LspObject),
    SRP 1 Srp(Srp),
    VENDOR 1 Vendor(Vendor),
    INTER_LAYER 1 InterLayer(InterLayer),
    SWITCH_LAYER 1 SwitchLayer(SwitchLayer),
    REQ_ADAP_CAP 1 RequestedAdaptation(Adaptation),
    SERVER_INDICATION 1 ServerIndication(Adaptation),
    ASSOCIATION 1 Ipv4Association(Association<Ipv4Addr>),
    ASSOCIATION 2 Ipv6Association(Association<Ipv6Addr>),
    PATH_ATTRIB 1 PathAttrib(PathAttrib),
}

/// An object's body, uninterpreted.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Raw {
    #[serde(skip)]
    pub class: ObjectClass,
    #[serde(skip)]
    pub kind: u8,
    pub bytes: Opaque,
}

impl Raw {
    pub fn decode(&self) -> Body {
        Body::read(self.class, self.kind, Reader::new(&self.bytes.0))
    }
}

/// With P set, as RFC 9753 3.2.1 has it by default.
impl From<Body> for Object {
    fn from(body: Body) -> Self {
        Self { mandatory: true, ignored: false, body }
    }
}

impl Object {
    /// With P clear, as everything is sent where the flag has no meaning.
    pub fn plain(body: Body) -> Self {
        Self { mandatory: false, ignored: false, body }
    }

    pub fn class(&self) -> ObjectClass {
        self.body.id().0
    }

    pub fn encoded_length(&self) -> usize {
        let mut bytes = BytesMut::new();
        self.write(&mut bytes);
        bytes.len()
    }
}

impl Field for Object {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let mut header = reader.take(4).map_err(|fault| fault.within("object header"))?;
        let (class, flags): (ObjectClass, u8) = (header.get()?, header.get()?);
        let length = usize::from(Reader::new(header.rest()).get::<u16>()?);
        let body = if length < 4 || !length.is_multiple_of(4) {
            Err(header.fault(format!("length {length}")))
        } else {
            reader.take(length - 4)
        };
        let body = body.map_err(|fault| fault.within(format_args!("object {class}")))?;
        let body = Body::read(class, flags >> 4, body);
        Ok(Self { mandatory: flags & 0x2 != 0, ignored: flags & 0x1 != 0, body })
    }

    fn write(&self, out: &mut BytesMut) {
        let start = out.len();
        let (class, kind) = self.body.id();
        let flags = kind << 4 | u8::from(self.mandatory) << 1 | u8::from(self.ignored);
        [class.0, flags, 0, 0].write(out);
        self.body.write(out);
        out.put_bytes(0, padding(out.len() - start));
        patch_length(out, start + 2, out.len() - start);
    }
}

layout! {
    pub struct Open {
        version: Version,
        keepalive: u8,
        dead_timer: u8,
        session_id: u8,
        tlvs: Vec<Tlv>,
    }

    pub struct Rp {
        flags: RpFlags,
        id: RequestId,
        tlvs: Vec<Tlv>,
    }

    pub struct NoPath {
        nature_of_issue: u8,
        flags: u16,
        [1] tlvs: Vec<Tlv>,
    }

    pub struct Ipv4EndPoints {
        source: Ipv4Addr,
        destination: Ipv4Addr,
    }

    pub struct Ipv6EndPoints {
        source: Ipv6Addr,
        destination: Ipv6Addr,
    }

    pub struct Bandwidth {
        bytes_per_second: f32,
    }

    pub struct Metric {
        [2] flags: MetricFlags,
        kind: MetricType,
        value: f32,
    }

    pub struct Route {
        hops: Vec<Hop>,
    }

    pub struct Lspa {
        exclude_any: u32,
        include_any: u32,
        include_all: u32,
        setup_priority: u8,
        holding_priority: u8,
        flags: LspaFlags,
        [1] tlvs: Vec<Tlv>,
    }

    pub struct Notification {
        [2] code: NotificationCode,
        tlvs: Vec<Tlv>,
    }

    pub struct PcepError {
        [2] code: ErrorCode,
        tlvs: Vec<Tlv>,
    }

    pub struct Close {
        [3] reason: CloseReason,
        tlvs: Vec<Tlv>,
    }

    pub struct Xro {
        [2] flags: XroFlags,
        hops: Vec<Hop>,
    }

    pub struct ObjectiveFunction {
        code: Objective,
        [2] tlvs: Vec<Tlv>,
    }

    pub struct Srp {
        flags: SrpFlags,
        id: SrpId,
        tlvs: Vec<Tlv>,
    }

    pub struct InterLayer {
        flags: InterLayerFlags,
    }

    pub struct SwitchLayer {
        layers: Vec<Layer>,
    }

    pub struct PathAttrib {
        flags: PathFlags,
        path_id: u32,
        tlvs: Vec<Tlv>,
    }
}

/// The top three bits of the common header and of OPEN.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Version(pub u8);

impl Version {
    pub const CURRENT: Self = Self(1);
}

transparent!(Version, |byte: u8| Self(byte >> 5), |version| (version.0 << 5));

/// No affinities, and the lowest priorities.
impl Default for Lspa {
    fn default() -> Self {
        Self {
            exclude_any: 0,
            include_any: 0,
            include_all: 0,
            setup_priority: 7,
            holding_priority: 7,
            flags: LspaFlags::empty(),
            tlvs: Vec::new(),
        }
    }
}

impl Srp {
    pub fn new(id: SrpId, flags: SrpFlags, setup_type: SetupType) -> Self {
        Self { flags, id, tlvs: vec![Tlv::SetupType(SetupTypeValue { setup_type })] }
    }
}

/// RFC 8231 7.3.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct LspObject {
    pub plsp_id: PlspId,
    pub state: OperationalState,
    pub flags: LspFlags,
    pub tlvs: Vec<Tlv>,
}

impl Field for LspObject {
    fn read(reader: &mut Reader) -> Result<Self, Fault> {
        let word: u32 = reader.get()?;
        Ok(Self {
            plsp_id: PlspId(word >> 12),
            state: OperationalState((word >> 4) as u8 & 0x7),
            flags: LspFlags::from_bits_retain(word as u16 & 0xF8F),
            tlvs: reader.get()?,
        })
    }

    fn write(&self, out: &mut BytesMut) {
        let flags = u32::from(self.state.0 & 0x7) << 4 | u32::from(self.flags.bits() & 0xF8F);
        (self.plsp_id.0 << 12 | flags).write(out);
        self.tlvs.write(out);
    }
}

impl Body {
    pub fn error(code: ErrorCode) -> Self {
        Body::Error(PcepError { code, tlvs: Vec::new() })
    }

    /// A source of the other family becomes the unspecified address (RFC 8281 5.3).
    pub fn end_points(source: IpAddr, destination: IpAddr) -> Self {
        match destination {
            IpAddr::V4(destination) => {
                Body::Ipv4EndPoints(Ipv4EndPoints { source: ipv4_or_any(source), destination })
            }
            IpAddr::V6(destination) => {
                Body::Ipv6EndPoints(Ipv6EndPoints { source: ipv6_or_any(source), destination })
            }
        }
    }
}

impl Tlv {
    /// The LSP-ID never changes, since OpenDaylight takes a new one for a second path.
    pub fn identifiers(source: IpAddr, endpoint: IpAddr, plsp_id: PlspId) -> Self {
        let (lsp_id, tunnel_id) = (u16::from(plsp_id != PlspId::NONE), plsp_id.0 as u16);
        match endpoint {
            IpAddr::V4(endpoint) => {
                let sender = ipv4_or_any(source);
                let extended_tunnel_id = sender;
                let ids =
                    Ipv4Identifiers { sender, lsp_id, tunnel_id, extended_tunnel_id, endpoint };
                Tlv::Ipv4Identifiers(ids)
            }
            IpAddr::V6(endpoint) => {
                let sender = ipv6_or_any(source);
                let extended_tunnel_id = sender;
                let ids =
                    Ipv6Identifiers { sender, lsp_id, tunnel_id, extended_tunnel_id, endpoint };
                Tlv::Ipv6Identifiers(ids)
            }
        }
    }
}

fn ipv4_or_any(address: IpAddr) -> Ipv4Addr {
    if let IpAddr::V4(address) = address { address } else { Ipv4Addr::UNSPECIFIED }
}

fn ipv6_or_any(address: IpAddr) -> Ipv6Addr {
    if let IpAddr::V6(address) = address { address } else { Ipv6Addr::UNSPECIFIED }
}
