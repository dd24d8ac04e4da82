//! Identifiers and the small registries.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The PCC's 20-bit identifier of an LSP (RFC 8231 7.3).
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct PlspId(pub u32);

impl PlspId {
    /// Reserved: it ends a synchronization, asks for a new LSP, or means all LSPs.
    pub const NONE: Self = Self(0);
    pub const MAX: Self = Self(0xF_FFFE);
}

impl fmt::Display for PlspId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Ties an answer to a PCE's request (RFC 8231 7.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SrpId(pub u32);

impl SrpId {
    pub const UNSOLICITED: Self = Self(0);
}

/// Ties a PCRep to its PCReq (RFC 5440 7.4.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct RequestId(pub u32);

transparent!(SrpId, Self, |id| id.0);
transparent!(RequestId, Self, |id| id.0);

registry! {
    pub struct MessageType(u8) {
        OPEN = 1 "Open",
        KEEPALIVE = 2 "Keepalive",
        REQUEST = 3 "PCReq",
        REPLY = 4 "PCRep",
        NOTIFICATION = 5 "PCNtf",
        ERROR = 6 "PCErr",
        CLOSE = 7 "Close",
        MONITOR_REQUEST = 8 "PCMonReq",
        MONITOR_REPLY = 9 "PCMonRep",
        REPORT = 10 "PCRpt",
        UPDATE = 11 "PCUpd",
        INITIATE = 12 "PCInitiate",
        START_TLS = 13 "StartTLS",
    }

    pub struct ObjectClass(u8) {
        OPEN = 1 "OPEN",
        RP = 2 "RP",
        NO_PATH = 3 "NO-PATH",
        END_POINTS = 4 "END-POINTS",
        BANDWIDTH = 5 "BANDWIDTH",
        METRIC = 6 "METRIC",
        ERO = 7 "ERO",
        RRO = 8 "RRO",
        LSPA = 9 "LSPA",
        IRO = 10 "IRO",
        SVEC = 11 "SVEC",
        NOTIFICATION = 12 "NOTIFICATION",
        ERROR = 13 "PCEP-ERROR",
        LOAD_BALANCING = 14 "LOAD-BALANCING",
        CLOSE = 15 "CLOSE",
        PATH_KEY = 16 "PATH-KEY",
        XRO = 17 "XRO",
        OF = 21 "OF",
        CLASS_TYPE = 22 "CLASSTYPE",
        LSP = 32 "LSP",
        SRP = 33 "SRP",
        VENDOR = 34 "VENDOR-INFORMATION",
        BU = 35 "BU",
        INTER_LAYER = 36 "INTER-LAYER",
        SWITCH_LAYER = 37 "SWITCH-LAYER",
        REQ_ADAP_CAP = 38 "REQ-ADAP-CAP",
        SERVER_INDICATION = 39 "SERVER-INDICATION",
        ASSOCIATION = 40 "ASSOCIATION",
        PATH_ATTRIB = 45 "PATH-ATTRIB",
    }

    /// How a path is set up (RFC 8408).
    pub struct SetupType(u8) {
        RSVP_TE = 0 "rsvp-te",
        SR_MPLS = 1 "sr-mpls",
        SRV6 = 3 "srv6",
    }

    pub struct OperationalState(u8) {
        DOWN = 0 "down",
        UP = 1 "up",
        ACTIVE = 2 "active",
        GOING_DOWN = 3 "going-down",
        GOING_UP = 4 "going-up",
    }

    pub struct CloseReason(u8) {
        UNEXPLAINED = 1 "no explanation",
        DEAD_TIMER = 2 "dead timer expired",
        MALFORMED = 3 "malformed message",
        UNKNOWN_REQUESTS = 4 "too many unknown requests or replies",
        UNKNOWN_MESSAGES = 5 "too many unknown messages",
    }

    pub struct LspErrorCode(u32) {
        UNKNOWN = 1 "unknown reason",
        LIMIT = 2 "LSP limit reached",
        TOO_MANY_UPDATES = 3 "too many pending updates",
        UNACCEPTABLE = 4 "unacceptable parameters",
        INTERNAL = 5 "internal error",
        ADMIN_DOWN = 6 "administratively down",
        PREEMPTED = 7 "preempted",
        RSVP = 8 "RSVP signalling error",
        SID_VERIFICATION = 10 "SID verification failed",
    }

    /// The notification type in the high byte, its value in the low one.
    pub struct NotificationCode(u16) {
        PCC_CANCELS = 0x0101 "the PCC cancels a request",
        PCE_CANCELS = 0x0102 "the PCE cancels a request",
        OVERLOADED = 0x0201 "the PCE is overloaded",
        OVERLOAD_OVER = 0x0202 "the PCE is no longer overloaded",
        RESOURCE_LIMIT = 0x0401 "the PCE has reached its resource limit",
    }

    /// What a METRIC object measures.
    pub struct MetricType(u8) {
        IGP = 1 "igp",
        TE = 2 "te",
        HOPS = 3 "hops",
        SID_DEPTH = 11 "sid-depth",
        DELAY = 12 "delay",
        DELAY_VARIATION = 13 "delay-variation",
        LOSS = 14 "loss",
        ADAPTATIONS = 18 "adaptations",
        LAYERS = 19 "layers",
        MIN_DELAY = 22 "min-delay",
        BANDWIDTH = 24 "bandwidth",
    }

    /// What a computation optimises (RFC 5541 4).
    pub struct Objective(u16) {
        MIN_COST = 1 "min-cost",
        MIN_LOAD = 2 "min-load",
        MAX_RESIDUAL_BANDWIDTH = 3 "max-residual-bandwidth",
        MIN_SHARED_LINKS = 15 "min-shared-links",
        MIN_SHARED_SRLGS = 16 "min-shared-srlgs",
        MIN_SHARED_NODES = 17 "min-shared-nodes",
    }

    pub struct AssociationType(u16) {
        PROTECTION = 1 "path-protection",
        DISJOINT = 2 "disjoint",
        POLICY = 3 "policy",
        SINGLE_SIDED = 4 "single-sided-bidirectional",
        DOUBLE_SIDED = 5 "double-sided-bidirectional",
        SR_POLICY = 6 "sr-policy",
        BIDIRECTIONAL_SR = 8 "bidirectional-sr",
    }

    /// Who made a candidate path (RFC 9256 2.3).
    pub struct ProtocolOrigin(u8) {
        PCEP = 10 "pcep",
        BGP = 20 "bgp",
        CONFIGURATION = 30 "configuration",
    }

    /// Which unlabelled packets get an explicit null under their labels (RFC 9862).
    pub struct ExplicitNull(u8) {
        IPV4 = 1 "ipv4",
        IPV6 = 2 "ipv6",
        BOTH = 3 "both",
        NEVER = 4 "never",
    }

    pub struct MsdType(u8) {
        SEGMENTS_LEFT = 41 "max-segments-left",
        END_POP = 42 "max-end-pop",
        H_ENCAPS = 44 "max-h-encaps",
        END_D = 45 "max-end-d",
    }
}
