//! Bytes to typed PCEP messages and back.
//!
//! Only broken framing fails a decode. An object that is framed but faulty inside becomes
//! [`Body::Malformed`], so that the request it belongs to can be refused under its own SRP-ID.
//! Unknown objects, TLVs and subobjects, and the P and I flags, survive the round trip.

#[macro_use]
mod field;

mod association;
mod codes;
mod error_code;
mod flags;
mod gmpls;
mod hop;
mod hop_text;
mod message;
mod name;
mod object;
mod opposite;
mod request;
mod segment;
mod tlv;
mod traffic;

pub use association::{Association, AssociationRange, PathProtection, ProtectionType};
pub use codes::{
    AssociationType, CloseReason, ExplicitNull, LspErrorCode, MessageType, MetricType, MsdType,
    NotificationCode, ObjectClass, Objective, OperationalState, PlspId, ProtocolOrigin, RequestId,
    SetupType, SrpId,
};
pub use error_code::ErrorCode;
pub use field::{Fault, Opaque, ParseError};
pub use flags::{
    AssociationFlags, BidirectionalFlags, CoRouting, DisjointFlags, ExtendedFlags, GmplsFlags,
    InterLayerFlags, InvalidationFlags, LayerFlags, Lock, LspFlags, LspaFlags, MetricFlags,
    MultipathFlags, PathFlags, PolicyCapabilityFlags, RpFlags, SrCapabilityFlags, SrpFlags,
    Srv6CapabilityFlags, StatefulFlags, XroFlags, flag_names,
};
pub use gmpls::{
    Adaptation, Encoding, GeneralizedBandwidth, GeneralizedEndPoints, Granularity, LabelRequest,
    LabelSet, LabelSetAction, Layer, Protection, Switching, TrafficSpecType, UnnumberedEndpoint,
};
pub(crate) use hop::SRV6;
pub use hop::{GeneralizedLabel, Hop, HopKind};
pub use message::{Message, TooLong};
pub use name::Name;
pub use object::{
    Bandwidth, Body, Close, InterLayer, LspObject, Lspa, Metric, NoPath, Notification, Object,
    ObjectiveFunction, Open, PathAttrib, Raw, Route, Rp, Srp, SwitchLayer, Version, Xro,
};
pub use opposite::OppositePath;
pub use request::Request;
pub use segment::{Label, MplsSegment, MplsSid, Nai, Sid, SidStructure, Srv6Segment};
pub(crate) use tlv::find_tlv;
pub use tlv::{
    Binding, BindingDetail, BindingType, CandidateId, CiscoBinding, CiscoTlv, ComputationPriority,
    ExplicitNullPolicy, ExtendedAssociationId, Invalidation, Ipv4Identifiers, Ipv6Identifiers, Msd,
    MultipathCapability, PathModification, SetupTypeCapability, SetupTypeTlv, SetupTypeValue,
    SrCapability, Srv6Capability, Tlv, Vendor,
};
pub use traffic::TrafficParameters;
