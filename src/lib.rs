//! A PCEP Path Computation Client for Linux, with circuit-style path locking.
//!
//! A [`Pcc`] keeps sessions with PCEs, checks the paths that they send, has a data plane install
//! them, and reports back. It lives in the caller's event loop:
//!
//! ```
//! use std::time::Duration;
//! use headend::{Config, LspConfig, LspState, Pcc};
//!
//! let mut pcc = Pcc::new(Config::parse(r#"dataplane = "none""#)?)?;
//! let mut lsp = LspConfig::default();
//! lsp.name = "gold".into();
//! lsp.endpoint = Some("192.0.2.4".parse()?);
//! lsp.path = "16002 16004".parse()?;
//! pcc.set_lsp(&lsp)?;
//!
//! pcc.wait(Some(Duration::from_secs(1)))?;
//! while pcc.timeout() == Some(Duration::ZERO) {
//!     pcc.process()?;
//! }
//! assert_eq!(pcc.lsp(&"gold".into()).map(|lsp| lsp.state), Some(LspState::Up));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The loop
//!
//! A `Pcc` starts no thread and handles no signal. Wait until its file descriptor is readable or
//! [`Pcc::timeout`] has passed, call [`Pcc::process`], and take what [`Pcc::poll_event`] yields. A
//! program without a loop of its own calls [`Pcc::wait`] instead. Logs go to the [`log`] crate.
//!
//! | To | Call |
//! |---|---|
//! | Change the configuration | [`Pcc::configure`], [`Pcc::reconfigure`], [`Pcc::set_pce`], [`Pcc::remove_pce`] |
//! | Have LSPs of your own | [`Pcc::set_lsp`], [`Pcc::remove_lsp`], [`Pcc::set_delegation`] |
//! | Steer your own BGP's routes by colour | [`Pcc::set_service_route`], [`Pcc::remove_service_route`], [`Pcc::service_route`] |
//! | Read the state | [`Pcc::sessions`], [`Pcc::lsps`], [`Pcc::policies`] |
//! | Monitor it | [`Pcc::status`], [`Pcc::session_statuses`], [`Pcc::metrics`] |
//! | Deal with a lock | [`Pcc::explain`], [`Pcc::release_lock`] |
//! | Maintain a protected circuit | [`Pcc::switch`], [`Pcc::clear_switch`], [`Pcc::ping`] |
//!
//! # Data planes
//!
//! By default paths go into the Linux kernel, and [`Pcc::set_first_hops`] passes on what the
//! caller's IGP knows. With `dataplane = "host"` the caller forwards: it takes each [`Order`] from
//! [`Pcc::poll_order`], and answers it with [`Pcc::complete`] when it can. This program accepts
//! every path that its PCE sends:
//!
//! ```no_run
#![doc = include_str!("../docs/examples/host.rs")]
//! ```
//!
//! # Features and stability
//!
//! The default feature, `cli`, is the `headend` command. A program that links the library should
//! set `default-features = false`.
//!
//! What is documented here is kept compatible from release to release. The hidden modules are
//! public only for this project's tests, benchmarks and fuzz targets.

#[doc(hidden)]
#[macro_use]
pub mod wire;
#[doc(hidden)]
#[macro_use]
pub mod config;

mod address;
#[doc(hidden)]
pub mod agent;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod bgp;
mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod dataplane;
mod event;
#[doc(hidden)]
pub mod liveness;
#[doc(hidden)]
pub mod lsp;
mod map;
mod path;
#[doc(hidden)]
pub mod policy;
mod prefixes;
#[doc(hidden)]
pub mod runtime;
#[doc(hidden)]
pub mod session;
mod sparse;
mod state;

/// The type of prefixes in this API.
#[doc(no_inline)]
pub use ipnet::IpNet;

#[doc(inline)]
pub use self::{
    agent::{
        CandidateView, ConstraintView, DelayView, Explanation, HistoryEntry, LivenessState,
        LivenessView, LspOrigin, LspView, OperationError, PolicyView, RouteView, ServiceCounts,
        SessionView, WayView,
    },
    config::{
        AssociationConfig, AssociationFlag, AssociationKind, BindingSid, Config, ConfigError,
        Constraint, DataplaneKind, FirstHop, GmplsConfig, LayerConfig, LivenessConfig,
        LivenessMode, LockMode, LspConfig, MetricConfig, PceConfig, Probing, Profile, TrafficSpec,
    },
    dataplane::Ticket,
    event::{Event, EventKind},
    lsp::{AssociationView, Attributes, LspState, MetricView, PolicyKey},
    path::{Path, SegmentList},
    policy::service::{Color, ColorOnly, ServiceRoute},
    policy::{Action, Gmpls, Install, Order, Outcome, Steering, SwitchCommand, Target},
    runtime::{Error, Pcc, SessionStatus, Settings, Status, TlsView},
    session::SessionState,
    wire::{
        Encoding, ExplicitNull, GeneralizedLabel, Granularity, Hop, HopKind, Label, LabelRequest,
        LabelSet, LabelSetAction, MetricType, MplsSegment, MplsSid, Nai, Name, Objective, Opaque,
        ParseError, PlspId, Protection, ProtocolOrigin, SetupType, Sid, SidStructure, Srv6Segment,
        Switching, TrafficSpecType,
    },
};
