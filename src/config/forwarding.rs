//! The tables that decide what is installed: segments, binding SIDs, steering and the kernel.

use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::{IpNet, Ipv6Net};
use serde::Deserialize;

use super::LabelRange;
use crate::wire::{Label, Nai};

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SrMpls {
    pub msd: u8,
    pub srgb: Option<LabelRange>,
    pub srlb: Option<LabelRange>,
    pub binding_range: Option<LabelRange>,
    #[serde(rename = "first-hop")]
    pub first_hops: Vec<FirstHop>,
    #[serde(rename = "nai")]
    pub nais: Vec<NaiLabel>,
}

impl SrMpls {
    /// Linux pushes 30 labels, and one is kept for an explicit null.
    pub const KERNEL_MSD: u8 = 29;
}

impl Default for SrMpls {
    fn default() -> Self {
        Self {
            msd: Self::KERNEL_MSD,
            srgb: None,
            srlb: None,
            binding_range: None,
            first_hops: Vec::new(),
            nais: Vec::new(),
        }
    }
}

/// Where packets go whose first segment is `label`. Several for one label share the flows.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct FirstHop {
    pub label: Label,
    /// The neighbour.
    pub via: IpAddr,
    /// Needed when the neighbour is not on a connected subnet, or has a link-local address.
    pub interface: Option<String>,
    /// The label that the neighbour expects in its place. Label 3 pops it.
    pub out_label: Option<Label>,
}

impl FirstHop {
    pub fn new(label: Label, via: IpAddr) -> Self {
        Self { label, via, interface: None, out_label: None }
    }
}

/// The label for a segment that a PCE gives by NAI alone.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NaiLabel {
    pub nai: Nai,
    pub label: Label,
}

keywords! {
    #[derive(Default)]
    pub enum Encapsulation {
        /// H.Encaps.
        #[default]
        Full = "full",
        /// H.Encaps.Red: the first SID is only in the destination address.
        Reduced = "reduced",
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Srv6 {
    pub msd: u8,
    pub encapsulation: Encapsulation,
    pub binding_prefix: Option<Ipv6Net>,
}

impl Srv6 {
    /// With more, the outer headers leave a 1500-byte link less than IPv4's 576 bytes.
    pub const KERNEL_MSD: u8 = 48;
}

impl Default for Srv6 {
    fn default() -> Self {
        Self { msd: 10, encapsulation: Encapsulation::Full, binding_prefix: None }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct PolicyRules {
    /// Whether an LSP may be reported as eligible for transit.
    pub allow_transit: bool,
    /// Whether every policy drops when it has no valid path, asked to or not.
    pub drop_upon_invalid: bool,
}

impl Default for PolicyRules {
    fn default() -> Self {
        Self { allow_transit: true, drop_upon_invalid: false }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SteeringRules {
    /// Whether the main table's traffic to an endpoint enters its policy.
    pub endpoints: bool,
    #[serde(rename = "rule")]
    pub rules: Vec<SteeringRule>,
}

impl SteeringRules {
    /// Whether these steer everything that the others do.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.endpoints >= other.endpoints
            && other.rules.iter().all(|rule| self.rules.contains(rule))
    }

    pub(crate) fn with(&self, other: &Self) -> Self {
        let added = other.rules.iter().filter(|rule| !self.rules.contains(rule));
        let rules = self.rules.iter().chain(added).cloned().collect();
        Self { endpoints: self.endpoints || other.endpoints, rules }
    }
}

impl Default for SteeringRules {
    fn default() -> Self {
        Self { endpoints: true, rules: Vec::new() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SteeringRule {
    /// Without one, the rule is for LSPs that have no colour.
    pub color: Option<NonZeroU32>,
    pub endpoint: Option<IpAddr>,
    /// Without any: every destination if there is a mark, and otherwise the endpoint.
    #[serde(default)]
    pub prefixes: Vec<IpNet>,
    pub table: Option<NonZeroU32>,
    pub fwmark: Option<NonZeroU32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct KernelConfig {
    /// Marks routes, nexthops and rules as ours.
    pub protocol: u8,
    /// Blackhole routes have the next higher one.
    pub metric: u32,
    pub rule_priority: u32,
    /// For the endpoints' host routes.
    table: Option<NonZeroU32>,
    /// Whether the default route may lead to a first segment.
    pub resolve_via_default: bool,
}

impl KernelConfig {
    /// By default one that nobody picks by hand or takes from a VNI, and that differs with the
    /// protocol number, as two head ends in one namespace must.
    pub fn table(&self) -> u32 {
        self.table.map_or(2_000_000_000 + u32::from(self.protocol), NonZeroU32::get)
    }
}

impl Default for KernelConfig {
    fn default() -> Self {
        // The metric wins over FRR's 20 and BIRD's 32.
        Self {
            protocol: 209,
            metric: 5,
            rule_priority: 20_900,
            table: None,
            resolve_via_default: false,
        }
    }
}
