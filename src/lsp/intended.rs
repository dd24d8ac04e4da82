//! An LSP's intended attributes (RFC 8231 6.1) as typed values, for a program that links us.

use super::Spec;
use crate::config::{AssociationConfig, AssociationFlag};
use crate::wire::{Body, Hop, LspaFlags, MetricFlags, MetricType, Objective};

/// What an LSP asks of its path, whether a PCE or the head end said so.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Attributes {
    pub metrics: Vec<MetricView>,
    pub objective: Option<Objective>,
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    /// From 0, the highest, to 7.
    pub setup_priority: u8,
    pub holding_priority: u8,
    pub local_protection: bool,
    /// The E flag: `local_protection`, set or clear, is a demand and not a wish (RFC 9488).
    pub enforce_protection: bool,
    /// The IRO.
    pub include: Vec<Hop>,
    /// The XRO.
    pub exclude: Vec<Hop>,
}

/// One METRIC object.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct MetricView {
    pub kind: MetricType,
    /// The bound, or else the path's cost as a PCE gave it.
    pub value: f32,
    pub is_bound: bool,
    /// Whether a PCE may ignore it.
    pub optional: bool,
}

/// An association group that an LSP belongs to.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct AssociationView {
    #[serde(flatten)]
    pub membership: AssociationConfig,
    /// For a disjoint group: the flags that the path meets, if its PCE has said.
    pub achieved: Option<Vec<AssociationFlag>>,
}

impl Attributes {
    pub(crate) fn of(spec: &Spec) -> Self {
        let lspa = spec.lspa();
        let mut attributes = Self {
            metrics: Vec::new(),
            objective: None,
            exclude_any: lspa.exclude_any,
            include_any: lspa.include_any,
            include_all: lspa.include_all,
            setup_priority: lspa.setup_priority,
            holding_priority: lspa.holding_priority,
            local_protection: lspa.flags.contains(LspaFlags::LOCAL_PROTECTION),
            enforce_protection: lspa.flags.contains(LspaFlags::ENFORCEMENT),
            include: Vec::new(),
            exclude: Vec::new(),
        };
        for object in &spec.attributes {
            match &object.body {
                Body::Metric(metric) => attributes.metrics.push(MetricView {
                    kind: metric.kind,
                    value: metric.value,
                    is_bound: metric.flags.contains(MetricFlags::BOUND),
                    optional: !object.mandatory,
                }),
                Body::Objective(function) => attributes.objective = Some(function.code),
                Body::Iro(iro) => attributes.include.extend_from_slice(&iro.hops),
                Body::Xro(xro) => attributes.exclude.extend_from_slice(&xro.hops),
                _ => {}
            }
        }
        attributes
    }
}
