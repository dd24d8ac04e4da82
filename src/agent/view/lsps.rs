//! The LSPs.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Instant;

use serde::Serialize;

use super::LivenessView;
use crate::agent::Agent;
use crate::agent::part::peer::Peer;
use crate::config::{DataplaneKind, LockMode};
use crate::event::EventKind;
use crate::lsp::rules::attributes;
use crate::lsp::{AssociationView, Attributes, Control, Group, Lsp, LspState, SpecFlags, Standing};
use crate::path::Path;
use crate::policy::{Gmpls, SwitchCommand};
use crate::wire::{Name, PlspId, SetupType, Sid};

keywords! {
    /// Who made an LSP.
    pub enum LspOrigin {
        Pce = "pce",
        /// The configuration, or the program that links the library.
        Local = "local",
    }
}

/// One LSP.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LspView {
    pub name: Name,
    pub plsp_id: PlspId,
    pub state: LspState,
    /// Why it is down, or why traffic that should enter it does not.
    pub reason: Option<String>,
    pub origin: LspOrigin,
    pub delegate: Option<SocketAddr>,
    /// Whether it has lost its PCE, and its state time-out runs.
    pub orphan: bool,
    pub setup_type: SetupType,
    pub source: Option<IpAddr>,
    pub endpoint: Option<IpAddr>,
    pub color: Option<NonZeroU32>,
    pub preference: Option<u32>,
    /// As the PCE or the operator gave it. Empty when the LSP is torn down.
    pub path: Path,
    /// As the data plane gets it. It outlasts a teardown, and is what a lock holds.
    pub route: Path,
    /// As the host's data plane recorded it.
    pub recorded_route: Option<Path>,
    /// The lists of `route` that cannot forward while others can, each with its reason.
    pub lists_down: Vec<String>,
    pub lock: Option<LockMode>,
    pub blocked_modifications: u32,
    pub strict: bool,
    pub explicit: bool,
    pub transit_eligible: bool,
    pub drop_upon_invalid: bool,
    pub bidirectional: bool,
    /// Its association groups, other than its SR Policy.
    pub associations: Vec<AssociationView>,
    pub binding_sids: Vec<Sid>,
    /// Bytes a second.
    pub bandwidth: Option<f32>,
    #[serde(skip)]
    pub attributes: Attributes,
    /// Each attribute object in words.
    pub constraints: Vec<ConstraintView>,
    #[serde(rename = "gmpls", serialize_with = "label_request")]
    pub gmpls: Option<Gmpls>,
    pub dataplane: DataplaneKind,
    /// Whether a data plane has acknowledged the path. Never with the data plane `none`.
    pub installed: bool,
    /// The kernel's nexthop objects for it, as `ip nexthop` would show them.
    pub kernel: Vec<String>,
    /// How many packets have entered its path, where the kernel counts them.
    pub packets: Option<u64>,
    /// `None` unless it is probed.
    pub liveness: Option<LivenessView>,
    /// The operator's command that is in force on its behalf.
    pub command: Option<SwitchCommand>,
    /// Oldest first.
    pub history: Vec<HistoryEntry>,
}

fn label_request<S: serde::Serializer>(
    gmpls: &Option<Gmpls>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    gmpls.as_ref().map(|gmpls| gmpls.label_request).serialize(serializer)
}

/// One attribute object of an LSP.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ConstraintView {
    pub description: String,
    /// The P flag is clear.
    pub optional: bool,
    /// The PCE said that it did not take it into account.
    pub ignored: bool,
}

/// One thing that happened to an LSP.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HistoryEntry {
    pub seconds_ago: u64,
    pub event: EventKind,
    pub state: LspState,
    pub detail: Option<String>,
}

impl Agent {
    /// The LSP after `cursor`, for a walk over all of them.
    pub fn next_lsp(&self, cursor: PlspId) -> Option<PlspId> {
        self.lsps.after(cursor).next().map(|lsp| lsp.id)
    }

    pub fn has_lsp(&self, id: PlspId) -> bool {
        self.lsps.get(id).is_some()
    }

    pub fn lsp_count(&self) -> usize {
        self.lsps.len()
    }

    pub fn lsp_named(&self, name: &Name) -> Option<PlspId> {
        self.lsps.named(name).map(|lsp| lsp.id)
    }

    /// An LSP's name, and how many changes its lock has refused.
    pub fn blocked_modifications(&self, id: PlspId) -> Option<(&Name, u32)> {
        self.lsps.get(id).map(|lsp| (&lsp.name, lsp.blocked))
    }

    pub fn lsp_name(&self, id: PlspId) -> Option<&Name> {
        self.lsps.get(id).map(|lsp| &lsp.name)
    }

    pub fn lsp(&self, id: PlspId, now: Instant) -> Option<LspView> {
        let lsp = self.lsps.get(id)?;
        let spec = &lsp.spec;
        let known = |address: IpAddr| (!address.is_unspecified()).then_some(address);
        let constraints = spec.attributes.iter().map(|object| ConstraintView {
            description: attributes::in_words(&object.body),
            optional: !object.mandatory,
            ignored: object.ignored,
        });
        let list_in_words = |(place, why): &(usize, String)| {
            Some(format!("{}: {why}", Path::from_iter([lsp.route.get(*place)?.clone()])))
        };
        let history = lsp.history.entries().map(|entry| HistoryEntry {
            seconds_ago: self.events.seconds(now).saturating_sub(entry.at.into()),
            event: entry.kind,
            state: entry.state,
            detail: entry.detail.as_deref().map(String::from),
        });
        Some(LspView {
            name: lsp.name.clone(),
            plsp_id: id,
            state: lsp.status.state,
            reason: self.reason(lsp),
            origin: if lsp.is_local() { LspOrigin::Local } else { LspOrigin::Pce },
            delegate: lsp.delegate().and_then(|pce| self.peers.address(pce)),
            orphan: matches!(lsp.control, Control::Orphan { .. }),
            setup_type: spec.setup_type,
            source: known(spec.source),
            endpoint: known(spec.endpoint),
            color: spec.candidate.as_ref().map(|candidate| candidate.color),
            preference: spec.candidate.as_ref().map(|candidate| candidate.preference),
            path: spec.path.clone(),
            route: lsp.route.clone(),
            recorded_route: lsp.recorded().cloned(),
            lists_down: lsp.lists_down().iter().filter_map(list_in_words).collect(),
            lock: spec.lock.map(LockMode::from),
            blocked_modifications: lsp.blocked,
            strict: spec.has(SpecFlags::STRICT),
            explicit: spec.has(SpecFlags::EXPLICIT),
            transit_eligible: spec.has(SpecFlags::TRANSIT_ELIGIBLE)
                && !spec.bindings.is_empty()
                && self.config.policy.allow_transit,
            drop_upon_invalid: spec.has(SpecFlags::DROP_UPON_INVALID)
                || self.config.policy.drop_upon_invalid,
            bidirectional: spec.has(SpecFlags::BIDIRECTIONAL),
            associations: spec.groups().iter().map(Group::view).collect(),
            binding_sids: spec.binding_sids().collect(),
            bandwidth: spec.bandwidth(),
            attributes: Attributes::of(spec),
            constraints: constraints.collect(),
            gmpls: Gmpls::of(spec),
            dataplane: self.config.dataplane,
            installed: lsp.standing == Standing::Up && self.config.dataplane != DataplaneKind::None,
            kernel: Vec::new(),
            packets: None,
            liveness: self.liveness(id, now),
            command: self.command(id),
            history: history.collect(),
        })
    }

    /// Why an LSP is down, or why traffic that should enter it does not.
    pub(super) fn reason(&self, lsp: &Lsp) -> Option<String> {
        let trouble = match lsp.status.state {
            LspState::GoingUp => lsp.standing.trouble(),
            _ => lsp.status.trouble.as_ref(),
        };
        if self.is_dormant(lsp) {
            return Some("it is a restoration path, and is not needed".into());
        }
        let Some(trouble) = trouble else { return self.hindrance(lsp).map(String::from) };
        let reason = &trouble.reason;
        let has_never_had_path = lsp.route.is_empty();
        Some(match self.awaited(lsp).filter(|_| has_never_had_path) {
            Some(awaited) => format!("{reason}; {awaited}"),
            None => reason.clone(),
        })
    }

    /// What an LSP without a path is waiting for, unless that is the next try of a request.
    fn awaited(&self, lsp: &Lsp) -> Option<String> {
        let up = |pce| self.peers.get(pce).filter(|peer| peer.is_up()).map(Peer::address);
        let asked = self.computations.asked(lsp.id).map(|(pce, _)| pce);
        if let Some(pce) = asked.and_then(up) {
            Some(format!("PCE {pce} has yet to answer the request"))
        } else if let Some(pce) = lsp.delegate().and_then(up) {
            Some(format!("it is delegated to PCE {pce}, which has sent none"))
        } else if !self.peers.iter().any(Peer::is_up) {
            Some("no session is up".into())
        } else if lsp.delegate().is_some() {
            Some("the session with its PCE is down".into())
        } else {
            let is_retrying =
                self.computations.wants(lsp.id) && !self.computations.lacks_pce(lsp.id);
            (!is_retrying).then(|| "no PCE that is up can take it".into())
        }
    }
}
