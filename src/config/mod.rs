//! What an operator configures. docs/configuration.md describes every key.

#[macro_use]
mod value;

mod association;
mod bandwidth;
mod budget;
mod colors;
mod credentials;
mod document;
mod error;
mod file;
mod forwarding;
mod liveness;
mod lsp;
mod outline;
mod pce;
mod security;
mod security_files;
mod text;
mod trust;
mod validate;

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;

pub use association::{AssociationConfig, AssociationFlag, AssociationKind};
pub use colors::BgpConfig;
pub(crate) use colors::on_demand_name;
pub use error::ConfigError;
pub(crate) use file::{Origin, Reader};
pub use forwarding::{
    Encapsulation, FirstHop, KernelConfig, PolicyRules, SrMpls, Srv6, SteeringRule, SteeringRules,
};
pub use liveness::{LivenessConfig, LivenessMode, LivenessRules, Probing};
pub use lsp::{
    BindingSid, Constraint, GmplsConfig, LayerConfig, LockMode, LspConfig, MetricConfig,
    TrafficSpec,
};
pub use pce::{PceConfig, Profile, Switches};
pub(crate) use security::Fingerprint;
pub use text::decode_text;
pub(crate) use trust::Refusal as CertificateRefusal;
pub use value::{LabelRange, Period};
pub(crate) use value::{from_text, not_one_of};

use crate::wire::ErrorCode;

/// A whole configuration. It is read from TOML; what a program is likely to decide for itself
/// can also be set directly.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Config {
    pub dataplane: DataplaneKind,
    /// Where LSPs are kept across restarts. Without one, nothing is.
    pub state_dir: Option<PathBuf>,
    /// The control socket for `headend show` and its kin. Without one, there is none.
    pub socket: Option<PathBuf>,
    #[serde(rename = "pce")]
    pub pces: Vec<PceConfig>,
    #[serde(rename = "lsp")]
    pub lsps: Vec<LspConfig>,
    /// The head end's own addresses, at most one of each family.
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) capabilities: Switches,
    pub(crate) codepoints: Codepoints,
    pub(crate) timers: Timers,
    pub(crate) limits: Limits,
    pub(crate) sr_mpls: SrMpls,
    pub(crate) srv6: Srv6,
    pub(crate) policy: PolicyRules,
    pub(crate) steering: SteeringRules,
    pub(crate) liveness: LivenessRules,
    pub(crate) kernel: KernelConfig,
    pub(crate) metrics: Metrics,
    pub(crate) bgp: Option<BgpConfig>,
    /// Templates, each with a colour and no endpoint.
    pub(crate) on_demand: Vec<LspConfig>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Metrics {
    /// Where to serve them over HTTP. Without it, only the control socket has them.
    pub listen: Option<SocketAddr>,
}

keywords! {
    /// What forwards the packets.
    #[derive(Default)]
    pub enum DataplaneKind {
        /// Linux, through netlink.
        #[default]
        Kernel = "kernel",
        /// The program that links the library.
        Host = "host",
        /// Nothing: every acceptable path counts as up.
        None = "none",
    }
}

/// The numbers that IANA has yet to assign to the X and T flags.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Codepoints {
    pub explicit_path_capability: u8,
    pub explicit_path_flag: u16,
    pub explicit_path_error: ErrorCode,
    pub transit_eligible_capability: u8,
    pub transit_eligible_flag: u16,
    pub transit_eligible_error: ErrorCode,
}

impl Codepoints {
    /// Each is at the end of its space that IANA reaches last.
    pub const PROVISIONAL: Self = Self {
        explicit_path_capability: 0,
        explicit_path_flag: 30,
        explicit_path_error: ErrorCode { kind: 10, value: 254 },
        transit_eligible_capability: 1,
        transit_eligible_flag: 31,
        transit_eligible_error: ErrorCode { kind: 10, value: 255 },
    };
}

impl Default for Codepoints {
    fn default() -> Self {
        Self::PROVISIONAL
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Timers {
    pub keepalive: u8,
    /// Four keepalives unless given.
    pub dead: Option<u8>,
    /// The longest wait between two attempts to connect.
    pub reconnect: Period,
    pub redelegation: Period,
    pub state: Period,
    /// How long a PCReq waits for its PCRep.
    pub request: Period,
    /// How long the host's data plane may take over an order.
    pub dataplane: Period,
    /// How long service routes outlast their source.
    pub stale_routes: Period,
    /// How long an on-demand LSP outlasts its last route.
    pub on_demand: Period,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            keepalive: 30,
            dead: None,
            reconnect: Period::seconds(30),
            redelegation: Period::seconds(30),
            state: Period::seconds(600),
            request: Period::seconds(30),
            dataplane: Period::seconds(120),
            stale_routes: Period::seconds(300),
            on_demand: Period::seconds(60),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Limits {
    pub lsps: usize,
    /// For each PCE.
    pub initiations_per_second: u32,
    /// For each PCE. Replies to unknown requests have a count of their own, with the same limit.
    pub unknown_messages_per_minute: usize,
    pub name_length: usize,
    /// Bytes, for each PCE.
    pub queued_output: usize,
    pub service_routes: usize,
    pub on_demand_lsps: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            lsps: 250_000,
            initiations_per_second: 500_000,
            // RFC 5440 6.9.
            unknown_messages_per_minute: 5,
            name_length: 255,
            queued_output: 64 << 20,
            service_routes: 1_000_000,
            on_demand_lsps: 10_000,
        }
    }
}
