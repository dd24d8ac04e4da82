//! The functions, constants and traits.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd};
use std::str::FromStr;
use std::time::Duration;

use headend::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: () = {
    let _: u64 = Config::MAX_SIZE;
    let _: fn(&str) -> Result<Config, ConfigError> = Config::parse;
    let _: fn(&ConfigError) -> Option<usize> = ConfigError::line;
    let _: fn(Constraint) -> &'static str = Constraint::word;
    let _: fn(DataplaneKind) -> &'static str = DataplaneKind::word;
    let _: fn(Encoding) -> Option<&'static str> = Encoding::word;
    let _: &[Encoding] = &[
        Encoding::PACKET,
        Encoding::ETHERNET,
        Encoding::PDH,
        Encoding::SDH,
        Encoding::DIGITAL_WRAPPER,
        Encoding::LAMBDA,
        Encoding::FIBER,
        Encoding::FIBER_CHANNEL,
    ];
    let _: fn(EventKind) -> &'static str = EventKind::word;
    let _: fn(ExplicitNull) -> Option<&'static str> = ExplicitNull::word;
    let _: &[ExplicitNull] =
        &[ExplicitNull::IPV4, ExplicitNull::IPV6, ExplicitNull::BOTH, ExplicitNull::NEVER];
    let _: fn(Label, IpAddr) -> FirstHop = FirstHop::new;
    let _: fn(Granularity) -> Option<&'static str> = Granularity::word;
    let _: &[Granularity] = &[Granularity::NODE, Granularity::LINK, Granularity::LABEL];
    let _: fn(&Hop) -> Option<Sid> = Hop::sid;
    let _: fn(&Hop) -> Option<&Nai> = Hop::nai;
    let _: fn(&Hop) -> Option<IpAddr> = Hop::address;
    let _: fn(u32) -> Option<Label> = Label::new;
    let _: fn(Label) -> u32 = Label::value;
    let _: fn(Label) -> bool = Label::is_special;
    let _: &[Label] =
        &[Label::IPV4_EXPLICIT_NULL, Label::IPV6_EXPLICIT_NULL, Label::IMPLICIT_NULL, Label::MAX];
    let _: fn(LabelSetAction) -> Option<&'static str> = LabelSetAction::word;
    let _: &[LabelSetAction] = &[
        LabelSetAction::INCLUDE_LIST,
        LabelSetAction::EXCLUDE_LIST,
        LabelSetAction::INCLUDE_RANGE,
        LabelSetAction::EXCLUDE_RANGE,
    ];
    let _: fn(LockMode) -> &'static str = LockMode::word;
    let _: fn(&str) -> Result<LspConfig, ConfigError> = LspConfig::parse;
    let _: fn(LspOrigin) -> &'static str = LspOrigin::word;
    let _: fn(LspState) -> &'static str = LspState::word;
    let _: fn(MetricType) -> Option<&'static str> = MetricType::word;
    let _: &[MetricType] = &[
        MetricType::IGP,
        MetricType::TE,
        MetricType::HOPS,
        MetricType::SID_DEPTH,
        MetricType::DELAY,
        MetricType::DELAY_VARIATION,
        MetricType::LOSS,
        MetricType::ADAPTATIONS,
        MetricType::LAYERS,
        MetricType::MIN_DELAY,
        MetricType::BANDWIDTH,
    ];
    let _: fn(MplsSid) -> Option<Label> = MplsSid::label;
    let _: fn(&Nai) -> bool = Nai::is_adjacency;
    let _: fn(&Nai) -> IpAddr = Nai::remote;
    let _: fn(&Name) -> &[u8] = Name::as_bytes;
    let _: fn(&str) -> Name = Name::from_shown;
    let _: fn(Objective) -> Option<&'static str> = Objective::word;
    let _: &[Objective] =
        &[Objective::MIN_COST, Objective::MIN_LOAD, Objective::MAX_RESIDUAL_BANDWIDTH];
    let _: fn(&Config) -> Result<(), Error> = Pcc::check;
    let _: fn(&Config) -> Result<(), Error> = Pcc::flush;
    let _: fn(&Pcc) -> &Config = Pcc::config;
    let _: fn(&mut Pcc, Config) -> Result<(), Error> = Pcc::reconfigure;
    let _: fn(&mut Pcc, PceConfig) -> Result<(), Error> = Pcc::set_pce;
    let _: fn(&mut Pcc, SocketAddr) -> Result<(), Error> = Pcc::remove_pce;
    let _: fn(&mut Pcc, SocketAddr) -> Result<(), Error> = Pcc::reset_session;
    let _: fn(&mut Pcc, &LspConfig) -> Result<(), Error> = Pcc::set_lsp;
    let _: fn(&mut Pcc, &Name) -> Result<(), Error> = Pcc::remove_lsp;
    let _: fn(&mut Pcc, &Name, bool) -> Result<(), Error> = Pcc::set_delegation;
    let _: fn(&mut Pcc, &Name) -> Result<(), Error> = Pcc::release_lock;
    let _: fn(&Pcc, &Name, &Path) -> Result<Explanation, Error> = Pcc::explain;
    let _: fn(&Pcc) -> Vec<SessionView> = Pcc::sessions;
    let _: fn(&Pcc, &Name) -> Option<LspView> = Pcc::lsp;
    let _: fn(&mut Pcc) -> Option<Event> = Pcc::poll_event;
    let _: fn(&mut Pcc, Label, Vec<FirstHop>) -> Result<(), Error> = Pcc::set_first_hops;
    let _: fn(&mut Pcc) -> Option<(Ticket, Order)> = Pcc::poll_order;
    let _: fn(&mut Pcc, Ticket, Outcome) -> Result<(), Error> = Pcc::complete;
    let _: fn(&mut Pcc, PlspId, Result<(), &str>) -> Result<(), Error> = Pcc::report_state;
    let _: fn(&mut Pcc, PlspId, Path) -> Result<(), Error> = Pcc::report_route;
    let _: fn(Config) -> Result<Pcc, Error> = Pcc::new;
    let _: fn(&Pcc) -> Option<Duration> = Pcc::timeout;
    let _: fn(&mut Pcc) -> Result<(), Error> = Pcc::process;
    let _: fn(&mut Pcc, Option<Duration>) -> Result<(), Error> = Pcc::wait;
    let _: fn(&str) -> Result<PceConfig, ConfigError> = PceConfig::parse;
    let _: fn(SocketAddr) -> PceConfig = PceConfig::new;
    let _: u16 = PceConfig::PORT;
    let _: fn(&PceConfig) -> SocketAddr = PceConfig::socket_address;
    let _: &[PlspId] = &[PlspId::NONE, PlspId::MAX];
    let _: fn(IpAddr, NonZeroU32) -> PolicyKey = PolicyKey::colored;
    let _: fn(IpAddr, PlspId) -> PolicyKey = PolicyKey::of_lsp;
    let _: fn(PolicyKey) -> IpAddr = PolicyKey::endpoint;
    let _: fn(PolicyKey) -> Option<PlspId> = PolicyKey::plsp_id;
    let _: fn(PolicyKey) -> Option<NonZeroU32> = PolicyKey::color;
    let _: fn(Profile) -> &'static str = Profile::word;
    let _: fn(ProtocolOrigin) -> Option<&'static str> = ProtocolOrigin::word;
    let _: &[ProtocolOrigin] =
        &[ProtocolOrigin::PCEP, ProtocolOrigin::BGP, ProtocolOrigin::CONFIGURATION];
    let _: fn(SessionState) -> &'static str = SessionState::word;
    let _: fn(SetupType) -> Option<&'static str> = SetupType::word;
    let _: &[SetupType] = &[SetupType::RSVP_TE, SetupType::SR_MPLS, SetupType::SRV6];
    let _: u16 = Srv6Segment::UNKNOWN_BEHAVIOR;
    let _: fn(Switching) -> Option<&'static str> = Switching::word;
    let _: fn(Switching) -> bool = Switching::is_packet;
    let _: &[Switching] = &[
        Switching::PSC_1,
        Switching::PSC_2,
        Switching::PSC_3,
        Switching::PSC_4,
        Switching::L2SC,
        Switching::TDM,
        Switching::LSC,
        Switching::FSC,
    ];
    let _: u32 = Target::MAIN_TABLE;
    let _: fn(TrafficSpecType) -> Option<&'static str> = TrafficSpecType::word;
    let _: &[TrafficSpecType] = &[
        TrafficSpecType::INTSERV,
        TrafficSpecType::SONET_SDH,
        TrafficSpecType::G709,
        TrafficSpecType::ETHERNET,
        TrafficSpecType::OTN_TDM,
        TrafficSpecType::SSON,
    ];
};

const _: fn(&Pcc) = |pcc| {
    let _: Option<LspView> = pcc.lsps(PlspId::NONE).next();
    let _: Option<PolicyView> = pcc.policies(None::<PolicyKey>).next();
    let _: Result<Config, ConfigError> = Config::load("headend.toml");
    let _: SegmentList = SegmentList::new(Vec::<Hop>::new(), 1u32);
};

macro_rules! traits {
    ($($($name:ident),+: [$($bounds:tt)+])*) => {$(
        const _: () = {
            const fn has<T: $($bounds)+>() {}
            $(has::<$name>();)+
        };
    )*};
}

traits! {
    Action: [Copy + Debug + Default + Eq + Send + Sync]
    Attributes, Gmpls, Install, Order: [Clone + Debug + PartialEq + Send + Sync]
    BindingSid: [Copy + Debug + DeserializeOwned + Eq + FromStr + Send + Sync]
    CandidateView, ConstraintView, Explanation, HistoryEntry, LabelSet, SegmentList:
        [Clone + Debug + Eq + Send + Serialize + Sync]
    Config, GmplsConfig, LspConfig:
        [Clone + Debug + Default + DeserializeOwned + PartialEq + Send + Sync]
    ConfigError, ParseError: [Clone + Debug + Display + Eq + Send + Sync + std::error::Error]
    Constraint, EventKind, Label, LockMode, LspOrigin, SessionState, Sid:
        [Copy + Debug + DeserializeOwned + Display + FromStr + Hash + Ord + Send + Serialize + Sync]
    DataplaneKind, Encoding, ExplicitNull, Granularity, LspState, MetricType, Objective, Profile,
    SetupType, Switching, TrafficSpecType:
        [Copy + Debug + Default + DeserializeOwned + Display + FromStr + Hash + Ord + Send +
         Serialize + Sync]
    Error:
        [Debug + Display + From<ConfigError> + From<OperationError> + Send + Sync +
         std::error::Error]
    Event: [Clone + Debug + Display + Eq + Send + Serialize + Sync]
    FirstHop, PceConfig: [Clone + Debug + DeserializeOwned + Eq + Send + Sync]
    GeneralizedLabel: [Clone + Debug + Display + Eq + Send + Sync]
    Hop:
        [Clone + Debug + DeserializeOwned + Display + Eq + From<HopKind> + From<Sid> + FromStr +
         Send + Serialize + Sync]
    HopKind, MplsSegment, Outcome, Srv6Segment, Steering: [Clone + Debug + Eq + Send + Sync]
    LabelRequest, SidStructure: [Copy + Debug + Eq + Send + Serialize + Sync]
    LabelSetAction, ProtocolOrigin:
        [Copy + Debug + Default + Display + FromStr + Hash + Ord + Send + Serialize + Sync]
    LayerConfig: [Copy + Debug + Default + DeserializeOwned + Eq + Send + Sync]
    LspView, PolicyView, SessionView: [Clone + Debug + PartialEq + Send + Serialize + Sync]
    MetricConfig: [Copy + Debug + Default + DeserializeOwned + PartialEq + Send + Sync]
    MetricView: [Copy + Debug + PartialEq + Send + Sync]
    MplsSid: [Copy + Debug + Eq + Send + Sync]
    Nai: [Copy + Debug + DeserializeOwned + Display + Eq + FromStr + Send + Serialize + Sync]
    Name:
        [Clone + Debug + Display + From<&'static [u8]> + From<&'static str> + Hash + Ord + Send +
         Serialize + Sync]
    Opaque:
        [Clone + Debug + Default + DeserializeOwned + Display + Eq + FromStr + Send + Serialize +
         Sync]
    OperationError:
        [Clone + Debug + Display + Eq + From<ConfigError> + Send + Sync + std::error::Error]
    Path:
        [Clone + Debug + Default + Deref + DeserializeOwned + Display + Eq +
         FromIterator<SegmentList> + FromStr + Send + Serialize + Sync]
    Pcc: [AsFd + AsRawFd + Send]
    PlspId:
        [Copy + Debug + Default + DeserializeOwned + Display + Hash + Ord + Send + Serialize + Sync]
    PolicyKey: [Copy + Debug + Display + Hash + Ord + Send + Sync]
    Protection: [Copy + Debug + Default + DeserializeOwned + Eq + Send + Serialize + Sync]
    Target: [Copy + Debug + Ord + Send + Serialize + Sync]
    Ticket: [Copy + Debug + Hash + Ord + Send + Sync]
    TrafficSpec: [Clone + Debug + Default + DeserializeOwned + Eq + Send + Sync]
}
