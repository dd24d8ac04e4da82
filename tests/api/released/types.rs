//! The fields and variants. One that is `whole` can be built or matched in full, so it cannot grow.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;

use headend::*;

macro_rules! structs {
    ($($extent:ident $name:ident { $($field:tt: $kind:ty),* $(,)? })*) => {
        $(structs!(@$extent $name { $($field: $kind),* });)*
    };
    (@open $name:ident { $($field:tt: $kind:ty),* }) => {
        const _: fn(&$name) = |it| { $(let _: &$kind = &it.$field;)* };
    };
    (@whole $name:ident { $($field:tt: $kind:ty),* }) => {
        structs!(@open $name { $($field: $kind),* });
        const _: fn(&$name) = |it| { let $name { $($field: _),* } = it; };
    };
}

macro_rules! enums {
    ($($extent:ident $name:ident { $($variant:ident $({ $($field:tt: $kind:ty),* })?),* $(,)? })*) => {$(
        const _: fn(&$name) = |it| {
            $($($(if let $name::$variant { $field: field, .. } = it { let _: &$kind = field; })*)?)*
            enums!(@$extent it, $($name::$variant { .. })|*);
        };
    )*};
    (@open $it:ident, $known:pat) => { let _ = matches!($it, $known); };
    (@whole $it:ident, $known:pat) => { match $it { $known => {} } };
}

structs! {
    open Attributes {
        metrics: Vec<MetricView>, objective: Option<Objective>, exclude_any: u32, include_any: u32,
        include_all: u32, setup_priority: u8, holding_priority: u8, local_protection: bool,
        include: Vec<Hop>, exclude: Vec<Hop>,
    }
    open CandidateView {
        name: Name, plsp_id: PlspId, state: LspState, reason: Option<String>,
        preference: Option<u32>, protocol_origin: Option<ProtocolOrigin>,
        originator: Option<IpAddr>, discriminator: Option<u32>,
    }
    open Config {
        dataplane: DataplaneKind, state_dir: Option<PathBuf>, socket: Option<PathBuf>,
        pces: Vec<PceConfig>, lsps: Vec<LspConfig>,
    }
    open ConstraintView { description: String, optional: bool, ignored: bool }
    whole Encoding { 0: u8 }
    open Event {
        kind: EventKind, pce: Option<SocketAddr>, plsp_id: Option<PlspId>, name: Option<Name>,
        state: Option<LspState>, detail: Option<Arc<str>>,
    }
    open Explanation { accepted: bool, reason: String }
    whole ExplicitNull { 0: u8 }
    open FirstHop { label: Label, via: IpAddr, interface: Option<String>, out_label: Option<Label> }
    whole GeneralizedLabel { upstream: bool, c_type: u8, words: Box<[u32]> }
    open Gmpls {
        label_request: LabelRequest, bidirectional: bool, granularity: Option<Granularity>,
        source_interface: Option<u32>, endpoint_interface: Option<u32>,
        source_labels: Vec<LabelSet>, endpoint_labels: Vec<LabelSet>,
        bandwidth: Option<TrafficSpec>, protection: Option<Protection>, layers: Vec<LayerConfig>,
        inter_layer: bool,
    }
    open GmplsConfig {
        encoding: Encoding, switching: Switching, gpid: u16, bidirectional: bool,
        granularity: Option<Granularity>, source_interface: Option<u32>,
        endpoint_interface: Option<u32>, label_set: Vec<u32>, bandwidth: Option<TrafficSpec>,
        protection: Option<Protection>, layers: Vec<LayerConfig>, inter_layer: bool,
    }
    whole Granularity { 0: u8 }
    open HistoryEntry {
        seconds_ago: u64, event: EventKind, state: LspState, detail: Option<String>,
    }
    whole Hop { loose: bool, kind: HopKind }
    open Install {
        plsp_id: PlspId, name: Name, setup_type: SetupType, source: IpAddr, endpoint: IpAddr,
        color: Option<NonZeroU32>, path: Path, bandwidth: Option<f32>,
        explicit_null: Option<ExplicitNull>, bindings: Vec<Sid>, gmpls: Option<Box<Gmpls>>,
        setup_priority: u8, holding_priority: u8, local_protection: bool, exclude_any: u32,
        include_any: u32, include_all: u32,
    }
    whole LabelRequest { encoding: Encoding, switching: Switching, gpid: u16 }
    whole LabelSet {
        action: LabelSetAction, loose: bool, old: bool, upstream: bool, label_type: u16,
        labels: Vec<u32>,
    }
    whole LabelSetAction { 0: u8 }
    open LayerConfig { encoding: Encoding, switching: Switching, exclude: bool }
    open LspConfig {
        name: String, source: Option<IpAddr>, endpoint: Option<IpAddr>,
        setup_type: Option<SetupType>, path: Path, delegate: Option<bool>, lock: Option<LockMode>,
        strict: bool, explicit: Option<bool>, transit_eligible: bool,
        binding_sid: Option<BindingSid>, color: Option<NonZeroU32>, preference: Option<u32>,
        discriminator: Option<u32>, policy_name: Option<String>, drop_upon_invalid: bool,
        explicit_null: Option<ExplicitNull>, bandwidth: Option<f32>, metrics: Vec<MetricConfig>,
        objective: Option<Objective>, exclude_any: u32, include_any: u32, include_all: u32,
        setup_priority: Option<u8>, holding_priority: Option<u8>, local_protection: bool,
        include: Vec<Hop>, exclude: Vec<Hop>, optional: Vec<Constraint>, gmpls: Option<GmplsConfig>,
    }
    open LspView {
        name: Name, plsp_id: PlspId, state: LspState, reason: Option<String>, origin: LspOrigin,
        delegate: Option<SocketAddr>, orphan: bool, setup_type: SetupType, source: Option<IpAddr>,
        endpoint: Option<IpAddr>, color: Option<NonZeroU32>, preference: Option<u32>, path: Path,
        route: Path, recorded_route: Option<Path>, lock: Option<LockMode>,
        blocked_modifications: u32, strict: bool, explicit: bool, transit_eligible: bool,
        drop_upon_invalid: bool, bidirectional: bool, binding_sids: Vec<Sid>,
        bandwidth: Option<f32>, attributes: Attributes, constraints: Vec<ConstraintView>,
        gmpls: Option<Gmpls>, dataplane: DataplaneKind, installed: bool, kernel: Vec<String>,
        history: Vec<HistoryEntry>,
    }
    open MetricConfig { kind: MetricType, bound: Option<f32>, optional: bool }
    whole MetricType { 0: u8 }
    open MetricView { kind: MetricType, value: f32, is_bound: bool, optional: bool }
    whole MplsSegment { sid: Option<MplsSid>, nai: Option<Box<Nai>> }
    whole Objective { 0: u16 }
    whole Opaque { 0: Vec<u8> }
    open PceConfig {
        address: IpAddr, port: u16, source: Option<IpAddr>, precedence: u8, profile: Profile,
    }
    whole PlspId { 0: u32 }
    open PolicyView {
        key: PolicyKey, name: String, color: Option<NonZeroU32>, endpoint: IpAddr, state: LspState,
        active: Option<Name>, reason: String, drop_upon_invalid: bool, binding_sids: Vec<Sid>,
        candidates: Vec<CandidateView>, steered: Vec<Target>, not_steered: Vec<String>,
        kernel: Vec<String>,
    }
    whole Protection {
        secondary: bool, protecting: bool, notification: bool, operational: bool, lsp_flags: u8,
        link_flags: u8, in_place: bool, required: bool, segment_flags: u8,
    }
    whole ProtocolOrigin { 0: u8 }
    open SegmentList { hops: Box<[Hop]>, weight: u32 }
    open SessionView {
        pce: SocketAddr, state: SessionState, local_address: Option<IpAddr>, precedence: u8,
        profile: Profile, uptime_seconds: Option<u64>, synchronized: bool, overloaded: bool,
        keepalive: u8, dead_timer: u8, peer_keepalive: Option<u8>, peer_dead_timer: Option<u8>,
        offered: Vec<String>, peer_offered: Vec<String>, agreed: Vec<String>,
        last_failure: Option<String>, last_failure_seconds_ago: Option<u64>,
        last_error: Option<String>, sessions_established: u64, failed_attempts: u64,
        queued_bytes: usize, sent: BTreeMap<String, u64>, received: BTreeMap<String, u64>,
    }
    whole SetupType { 0: u8 }
    whole SidStructure { block: u8, node: u8, function: u8, argument: u8 }
    whole Srv6Segment {
        sid: Option<Ipv6Addr>, nai: Option<Box<Nai>>, behavior: u16,
        structure: Option<SidStructure>, verify: bool,
    }
    open Steering {
        policy: PolicyKey, action: Action, targets: Vec<Target>, bindings: Vec<Sid>,
        drop_upon_invalid: bool,
    }
    whole Switching { 0: u8 }
    open Target { table: u32, prefix: IpNet, fwmark: Option<NonZeroU32> }
    whole Ticket { 0: u64 }
    open TrafficSpec { kind: TrafficSpecType, forward: Opaque, reverse: Opaque }
    whole TrafficSpecType { 0: u8 }
}

enums! {
    whole Action { Forward { 0: PlspId }, Drop, Withdraw }
    whole BindingSid { Auto, Specified { 0: Sid } }
    open Constraint { Bandwidth, Metrics, Objective, Affinities, Include, Exclude, Layers }
    open DataplaneKind { Kernel, Host, None }
    open Error {
        Operation { 0: OperationError }, Unsupported { 0: String },
        Io { context: String, source: io::Error }, Invalid { 0: String }, UnknownTicket,
        WrongDataplane { 0: DataplaneKind },
    }
    open EventKind {
        SessionUp, SessionDown, LspCreated, LspChanged, LspRemoved, ModificationBlocked,
        LockReleased, DelegationChanged, RequestRefused, Notice, EventsLost,
    }
    open HopKind {
        Prefix { prefix: IpNet, attribute: u8 }, Label { 0: Box<GeneralizedLabel> },
        Unnumbered { router_id: Ipv4Addr, interface_id: u32, attribute: u16 },
        LabelConstraint { 0: Box<GeneralizedLabel> }, Lsp { 0: Name }, AutonomousSystem { 0: u16 },
        Srlg { 0: u32 }, Mpls { 0: MplsSegment }, Srv6 { 0: Box<Srv6Segment> },
        Unknown { kind: u8, body: Box<Opaque> },
    }
    open LockMode { Sticky, Permanent, Force, PermanentAndForce }
    open LspOrigin { Pce, Local }
    open LspState { GoingUp, Down, Up, Active, Dropping }
    whole MplsSid { Label { 0: Label }, Entry { 0: u32 }, Index { 0: u32 } }
    open Nai {
        Node { 0: IpAddr }, Adjacency { local: IpAddr, remote: IpAddr },
        Unnumbered { local: (IpAddr, u32), remote: (IpAddr, u32) },
    }
    open OperationError {
        Config { 0: ConfigError }, UnknownLsp { 0: Name }, UnknownPlspId { 0: PlspId },
        UnknownPce { 0: SocketAddr }, Locked { 0: String }, Refused { 0: String },
    }
    open Order { Install { 0: Install }, Remove { 0: PlspId }, Steer { 0: Steering }, Sweep }
    whole Outcome { Done, Down { 0: String }, Refused { 0: String } }
    open Profile { Rfc, Pola, OpenDaylight, Cisco }
    open SessionState { Idle, Connecting, OpenWait, KeepWait, Up, StartTlsWait, TlsHandshake }
    whole Sid { Mpls { 0: Label }, Srv6 { 0: Ipv6Addr } }
}
