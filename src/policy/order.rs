//! The wanted forwarding state, as orders to a data plane, and what comes back.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::IpNet;

use super::Verdict;
use crate::config::{LayerConfig, Probing, TrafficSpec};
use crate::lsp::{Anchor, PolicyKey, Spec, SpecFlags};
use crate::path::Path;
use crate::wire::{
    Body, ExplicitNull, Granularity, InterLayerFlags, Label, LabelRequest, LabelSet, LayerFlags,
    LspaFlags, Name, PlspId, Protection, SetupType, Sid, Tlv, find_tlv,
};

/// One thing for a data plane to do. There is at most one unanswered order for each LSP, and one
/// for each policy.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Order {
    /// Set up a path, or replace the LSP's present one, make-before-break.
    Install(Install),
    /// Take an LSP's path away. Nothing is steered into it any more.
    Remove(PlspId),
    /// Replace everything that a policy steers.
    Steer(Steering),
    /// Start-up is over: what an earlier run left, and this one has not asked for, is stale.
    Sweep,
}

/// An LSP's path and what else a data plane may need to know of it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Install {
    pub plsp_id: PlspId,
    pub name: Name,
    pub setup_type: SetupType,
    /// Unspecified when the choice is the head end's.
    pub source: IpAddr,
    pub endpoint: IpAddr,
    pub color: Option<NonZeroU32>,
    /// Never empty. Every SR hop has a label or an SRv6 SID, and none is a binding SID of ours.
    /// A list's reverse path is its [`reverse`](crate::SegmentList::reverse).
    pub path: Path,
    /// Bytes a second.
    pub bandwidth: Option<f32>,
    pub explicit_null: Option<ExplicitNull>,
    /// The LSP's binding SIDs. A [`Steering`] installs them; refuse here if one is taken.
    pub bindings: Vec<Sid>,
    pub gmpls: Option<Box<Gmpls>>,
    /// From 0, the highest, to 7.
    pub setup_priority: u8,
    pub holding_priority: u8,
    pub local_protection: bool,
    /// The E flag: `local_protection`, set or clear, is a demand and not a wish (RFC 9488).
    pub enforce_protection: bool,
    /// The affinities, for a data plane that signals or expands loose hops.
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    /// Whether the F flag is in force. A data plane that finds the first hop itself should then
    /// keep the link that it first found, and report the path down rather than take another.
    pub locked: bool,
    /// How the path is to be probed. It then gets traffic only after
    /// [`Pcc::report_liveness`](crate::Pcc::report_liveness) has said that it works.
    pub liveness: Option<Probing>,
    /// The LSP's present path works. Keep the traffic on that until the probes of this one return,
    /// or its own are lost, and only then report.
    pub awaits_probes: bool,
    /// For a locked path: the SIDs that are held to their links.
    #[doc(hidden)]
    pub anchors: Vec<Anchor>,
    /// Whether a refusal undoes the request. Otherwise the path is kept, as down.
    pub(crate) is_tentative: bool,
    /// After a restart, the present path that `awaits_probes` speaks of. It is installed first.
    pub(crate) stand_in: Option<Box<Install>>,
}

/// The GMPLS side of an LSP (RFC 9504).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Gmpls {
    pub label_request: LabelRequest,
    pub bidirectional: bool,
    pub granularity: Option<Granularity>,
    /// The interface ID of an unnumbered source.
    pub source_interface: Option<u32>,
    pub endpoint_interface: Option<u32>,
    pub source_labels: Vec<LabelSet>,
    pub endpoint_labels: Vec<LabelSet>,
    pub bandwidth: Option<TrafficSpec>,
    pub protection: Option<Protection>,
    pub layers: Vec<LayerConfig>,
    /// Whether the path may cross lower layers.
    pub inter_layer: bool,
}

impl Install {
    pub(crate) fn new(
        plsp_id: PlspId,
        name: Name,
        spec: &Spec,
        path: Path,
        anchors: Vec<Anchor>,
        is_tentative: bool,
    ) -> Self {
        let lspa = spec.lspa();
        Self {
            plsp_id,
            name,
            setup_type: path.setup_type().unwrap_or(spec.setup_type),
            source: spec.source,
            endpoint: spec.endpoint,
            color: spec.candidate.as_ref().map(|candidate| candidate.color),
            path,
            bandwidth: spec.bandwidth(),
            explicit_null: spec.explicit_null,
            bindings: spec.binding_sids().collect(),
            gmpls: Gmpls::of(spec).map(Box::new),
            setup_priority: lspa.setup_priority,
            holding_priority: lspa.holding_priority,
            local_protection: lspa.flags.contains(LspaFlags::LOCAL_PROTECTION),
            enforce_protection: lspa.flags.contains(LspaFlags::ENFORCEMENT),
            exclude_any: lspa.exclude_any,
            include_any: lspa.include_any,
            include_all: lspa.include_all,
            locked: spec.is_forced(),
            liveness: None,
            awaits_probes: false,
            anchors,
            is_tentative,
            stand_in: None,
        }
    }
}

impl Gmpls {
    pub(crate) fn of(spec: &Spec) -> Option<Self> {
        let mut gmpls = Self {
            label_request: spec.label_request()?,
            bidirectional: spec.has(SpecFlags::BIDIRECTIONAL),
            granularity: spec.granularity.word().map(|_| spec.granularity),
            source_interface: None,
            endpoint_interface: None,
            source_labels: Vec::new(),
            endpoint_labels: Vec::new(),
            bandwidth: None,
            protection: None,
            layers: Vec::new(),
            inter_layer: false,
        };
        for body in spec.bodies() {
            match body {
                Body::GeneralizedEndPoints(ends) => gmpls.read_end_points(&ends.tlvs),
                Body::GeneralizedBandwidth(wanted) => {
                    let (forward, reverse) = (wanted.forward.clone(), wanted.reverse.clone());
                    gmpls.bandwidth =
                        Some(TrafficSpec { kind: wanted.spec_type, forward, reverse });
                }
                Body::Lspa(lspa) => {
                    gmpls.protection = find_tlv!(lspa.tlvs, Tlv::Protection).copied()
                }
                Body::InterLayer(wanted) => {
                    gmpls.inter_layer = wanted.flags.contains(InterLayerFlags::INTER_LAYER)
                }
                Body::SwitchLayer(wanted) => {
                    gmpls.layers.extend(wanted.layers.iter().map(|layer| LayerConfig {
                        encoding: layer.encoding,
                        switching: layer.switching,
                        exclude: !layer.flags.contains(LayerFlags::INCLUDE),
                    }))
                }
                _ => {}
            }
        }
        Some(gmpls)
    }

    /// Restrictions belong to the endpoint that they follow (RFC 8779 2.5.1).
    fn read_end_points(&mut self, tlvs: &[Tlv]) {
        let mut ends_seen = 0;
        for tlv in tlvs {
            ends_seen += u32::from(!matches!(tlv, Tlv::LabelRequest(_) | Tlv::LabelSet(_)));
            let (interface, labels) = match ends_seen {
                0 | 1 => (&mut self.source_interface, &mut self.source_labels),
                _ => (&mut self.endpoint_interface, &mut self.endpoint_labels),
            };
            match tlv {
                Tlv::UnnumberedEndpoint(end) => *interface = Some(end.interface_id),
                Tlv::LabelSet(set) => labels.push(set.clone()),
                _ => {}
            }
        }
    }
}

/// What enters a policy, and where it goes. It follows every [`Install`] of the active path.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Steering {
    pub policy: PolicyKey,
    pub action: Action,
    pub targets: Vec<Target>,
    pub bindings: Vec<Sid>,
    /// Whether packets must be dropped, not routed some other way, if the path fails.
    pub drop_upon_invalid: bool,
    /// The next best valid candidates, best first, for a data plane that fails over by itself.
    #[doc(hidden)]
    pub backups: Vec<PlspId>,
}

/// What a policy does with its traffic.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Action {
    /// Into this LSP's path.
    Forward(PlspId),
    Drop,
    /// The policy takes no traffic: it is gone, or has no valid path.
    #[default]
    Withdraw,
}

/// Traffic that is steered into a policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[non_exhaustive]
pub struct Target {
    /// The routing table; 254 is the main one.
    pub table: u32,
    pub prefix: IpNet,
    /// Packets with this firewall mark are looked up in `table`.
    pub fwmark: Option<NonZeroU32>,
}

impl Target {
    pub const MAIN_TABLE: u32 = 254;
}

/// How an order ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// The path is kept, and cannot forward for now. The PCE gets a report with state down.
    Down(String),
    /// Nothing has changed. A PCE that asked gets an error, and its LSP stays as it was. If none
    /// did, the LSP goes down.
    Refused(String),
}

/// What became of a [`Steering`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Steered {
    /// Whether any of its routes is in place.
    pub is_carrying: bool,
    /// Why the others are not.
    pub faults: Vec<String>,
}

/// What a data plane tells the agent.
#[derive(Debug, Clone, PartialEq)]
pub enum Feedback {
    Installed(PlspId, Outcome),
    /// Answers an install whose binding SID is somebody else's.
    BindingTaken(PlspId, String),
    Removed(PlspId),
    Steered(PolicyKey, Steered),
    /// Unasked: a path went down, came up, or needs steering again.
    PathChanged(PlspId, Result<(), String>),
    /// Follows an install or a change: the lists of a path that is up which cannot forward, by
    /// their place in it, each with its reason. An install starts with none.
    ListsDown(PlspId, Vec<(usize, String)>),
    /// Follows an install or a change: an anchor that had no exits has taken these.
    Anchored(PlspId, Anchor),
    /// Unasked: what probes say of a path that is up.
    Probed(PlspId, Verdict),
    /// Answers a survey: those of its SIDs that somebody else has a route for.
    Surveyed(Vec<Sid>),
    /// Unasked: what a policy's routes can do has changed.
    SteeringChanged(PolicyKey),
    Recorded(PlspId, Path),
    /// Unasked: the labels that others have routes for, which so cannot be binding SIDs.
    ForeignLabels(BTreeSet<Label>),
    /// Unasked: one label has joined those, or left them.
    ForeignLabel(Label, bool),
}
