//! The `[[lsp]]` table: an LSP of the head end's own.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::str::FromStr;

use serde::Deserialize;

use super::{AssociationConfig, LivenessConfig};
use crate::path::Path;
use crate::wire::{
    Encoding, ExplicitNull, Granularity, Hop, Lock, MetricType, Objective, Opaque, ParseError,
    Protection, SetupType, Sid, Switching, TrafficSpecType,
};

/// An LSP that the head end makes itself.
///
/// Without a `path` it is dynamic: it gets one by delegation or, if `delegate` is false, by PCReq.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LspConfig {
    pub name: String,
    pub source: Option<IpAddr>,
    /// Required.
    pub endpoint: Option<IpAddr>,
    /// By default what the path shows, RSVP-TE for a GMPLS LSP, and otherwise SR-MPLS.
    pub setup_type: Option<SetupType>,
    pub path: Path,
    /// From the endpoint back to the head end: one list for each of `path`, or one for them all.
    pub reverse_path: Path,
    /// By default only a dynamic LSP is delegated.
    pub delegate: Option<bool>,
    /// PATH-MODIFICATION flags, which no PCE can lower.
    pub lock: Option<LockMode>,
    /// Asks for a path of adjacencies only: the O flag.
    pub strict: bool,
    /// The X flag. By default it is set when there is a `path`.
    pub explicit: Option<bool>,
    /// The T flag. It needs a binding SID.
    pub transit_eligible: bool,
    pub binding_sid: Option<BindingSid>,

    /// Makes the LSP a candidate path of the SR Policy with this colour and its endpoint.
    pub color: Option<NonZeroU32>,
    /// 100 by default.
    pub preference: Option<u32>,
    /// Breaks the last tie between candidate paths. By default it follows from the name.
    pub discriminator: Option<u32>,
    pub policy_name: Option<String>,
    pub drop_upon_invalid: bool,
    pub explicit_null: Option<ExplicitNull>,
    /// How its path is probed, where that differs from the head end's settings.
    pub liveness: LivenessConfig,
    /// It has a path only while every better candidate of its policy has failed.
    pub restoration: bool,

    /// Bytes a second, as PCEP counts.
    #[serde(deserialize_with = "super::bandwidth::deserialize")]
    pub bandwidth: Option<f32>,
    pub metrics: Vec<MetricConfig>,
    pub objective: Option<Objective>,
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    /// From 0, the highest, to 7, the default.
    pub setup_priority: Option<u8>,
    pub holding_priority: Option<u8>,
    pub local_protection: bool,
    /// The E flag: a PCE must keep to `local_protection`, set or clear (RFC 9488).
    pub enforce_protection: bool,
    pub associations: Vec<AssociationConfig>,
    /// The IRO.
    pub include: Vec<Hop>,
    /// The XRO.
    pub exclude: Vec<Hop>,
    /// The constraints that a PCE may ignore (RFC 9753).
    pub optional: Vec<Constraint>,
    pub gmpls: Option<GmplsConfig>,
}

impl LspConfig {
    pub(crate) fn has(&self, constraint: Constraint) -> bool {
        let in_gmpls = |has: fn(&GmplsConfig) -> bool| self.gmpls.as_ref().is_some_and(has);
        match constraint {
            Constraint::Bandwidth => {
                self.bandwidth.is_some() || in_gmpls(|it| it.bandwidth.is_some())
            }
            Constraint::Metrics => !self.metrics.is_empty(),
            Constraint::Objective => self.objective.is_some(),
            Constraint::Affinities => {
                self.exclude_any | self.include_any | self.include_all != 0
                    || self.setup_priority.or(self.holding_priority).is_some()
                    || self.local_protection
                    || self.enforce_protection
                    || self.lock.is_some()
                    || in_gmpls(|it| it.protection.is_some())
            }
            Constraint::Include => !self.include.is_empty(),
            Constraint::Exclude => !self.exclude.is_empty(),
            Constraint::Layers => in_gmpls(|it| it.inter_layer || !it.layers.is_empty()),
        }
    }
}

/// A metric to minimise or, with a bound, to stay within.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MetricConfig {
    #[serde(rename = "type")]
    pub kind: MetricType,
    pub bound: Option<f32>,
    /// Whether a PCE may ignore this metric.
    #[serde(default)]
    pub optional: bool,
}

keywords! {
    /// The flags of the PATH-MODIFICATION TLV.
    pub enum LockMode {
        /// P=0, F=0: the PCE moves the path only when it is invalid, or when its operator says so.
        Sticky = "sticky",
        /// P=1: the PCE moves the path only when its operator says so.
        Permanent = "permanent",
        /// F=1: nothing moves the path, and headend refuses any attempt.
        Force = "force",
        /// P=1 and F=1. It acts as `Force`.
        PermanentAndForce = "permanent+force",
    }

    /// A constraint that can be marked optional.
    pub enum Constraint {
        Bandwidth = "bandwidth",
        Metrics = "metrics",
        Objective = "objective",
        /// The LSPA object: affinities, priorities and protection.
        Affinities = "affinities",
        Include = "include",
        Exclude = "exclude",
        /// The inter-layer objects of a GMPLS LSP.
        Layers = "layers",
    }
}

impl From<LockMode> for Lock {
    fn from(mode: LockMode) -> Self {
        match mode {
            LockMode::Sticky => Lock::empty(),
            LockMode::Permanent => Lock::PERMANENT,
            LockMode::Force => Lock::FORCE,
            LockMode::PermanentAndForce => Lock::all(),
        }
    }
}

impl From<Lock> for LockMode {
    fn from(lock: Lock) -> Self {
        match (lock.contains(Lock::PERMANENT), lock.contains(Lock::FORCE)) {
            (false, false) => LockMode::Sticky,
            (true, false) => LockMode::Permanent,
            (false, true) => LockMode::Force,
            (true, true) => LockMode::PermanentAndForce,
        }
    }
}

/// The binding SID that an LSP asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BindingSid {
    /// The policy's if it has one, and otherwise the next free one of the configured range.
    Auto,
    Specified(Sid),
}

impl FromStr for BindingSid {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let sid = text.parse().map(Self::Specified);
        sid.map_err(|_| ParseError::expected("a label, an SRv6 SID or auto", text))
    }
}

deserialize_from_text!(BindingSid);

/// What makes an LSP a GMPLS one (RFC 9504).
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct GmplsConfig {
    pub encoding: Encoding,
    pub switching: Switching,
    /// The payload's type (RFC 3471 3.1.1).
    pub gpid: u16,
    pub bidirectional: bool,
    pub granularity: Option<Granularity>,
    /// Makes the source an unnumbered endpoint, with `source` as its router ID.
    pub source_interface: Option<u32>,
    /// Makes the destination an unnumbered endpoint, with `endpoint` as its router ID.
    pub endpoint_interface: Option<u32>,
    /// The labels that the source may use.
    pub label_set: Vec<u32>,
    pub bandwidth: Option<TrafficSpec>,
    pub protection: Option<Protection>,
    /// The rows of SWITCH-LAYER.
    pub layers: Vec<LayerConfig>,
    /// Lets the path cross lower layers: INTER-LAYER with its I flag.
    pub inter_layer: bool,
}

/// A packet-switched LSP.
impl Default for GmplsConfig {
    fn default() -> Self {
        Self {
            encoding: Encoding::PACKET,
            switching: Switching::PSC_1,
            gpid: 0,
            bidirectional: false,
            granularity: None,
            source_interface: None,
            endpoint_interface: None,
            label_set: Vec::new(),
            bandwidth: None,
            protection: None,
            layers: Vec::new(),
            inter_layer: false,
        }
    }
}

/// A generalized bandwidth: RSVP's traffic parameters of the given type (RFC 8779 2.3).
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TrafficSpec {
    #[serde(rename = "type")]
    pub kind: TrafficSpecType,
    pub forward: Opaque,
    /// Empty when both directions are alike.
    #[serde(default)]
    pub reverse: Opaque,
}

/// A layer that the path must use, or must not.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LayerConfig {
    pub encoding: Encoding,
    pub switching: Switching,
    #[serde(default)]
    pub exclude: bool,
}
