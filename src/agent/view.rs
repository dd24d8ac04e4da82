//! Sessions, LSPs and policies as values: what `show` prints, and what a linking program reads.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Instant;

use serde::Serialize;

use super::Agent;
use super::peer::Peer;
use crate::config::{DataplaneKind, LockMode, Profile};
use crate::event::EventKind;
use crate::lsp::rules::attributes;
use crate::lsp::{Attributes, Control, Lsp, LspState, Marks, Phase, PolicyKey};
use crate::path::Path;
use crate::policy::{Gmpls, Target};
use crate::session::SessionState;
use crate::wire::*;

/// One configured PCE and its session.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SessionView {
    pub pce: SocketAddr,
    pub state: SessionState,
    pub local_address: Option<IpAddr>,
    pub precedence: u8,
    pub profile: Profile,
    pub uptime_seconds: Option<u64>,
    pub synchronized: bool,
    pub overloaded: bool,
    pub keepalive: u8,
    pub dead_timer: u8,
    pub peer_keepalive: Option<u8>,
    pub peer_dead_timer: Option<u8>,
    /// The capabilities in our Open, by name.
    pub offered: Vec<String>,
    pub peer_offered: Vec<String>,
    pub agreed: Vec<String>,
    /// Why the last session, or attempt at one, ended.
    pub last_failure: Option<String>,
    pub last_failure_seconds_ago: Option<u64>,
    /// The PCE's last PCErr, in words.
    pub last_error: Option<String>,
    pub sessions_established: u64,
    /// Attempts that ended before the session was up.
    pub failed_attempts: u64,
    pub queued_bytes: usize,
    /// Messages by type, over all sessions.
    pub sent: BTreeMap<String, u64>,
    pub received: BTreeMap<String, u64>,
}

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
    pub lock: Option<LockMode>,
    pub blocked_modifications: u32,
    pub strict: bool,
    pub explicit: bool,
    pub transit_eligible: bool,
    pub drop_upon_invalid: bool,
    pub bidirectional: bool,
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

/// One SR Policy.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PolicyView {
    #[serde(skip)]
    pub key: PolicyKey,
    /// The name that its best candidate gives it, or else one made of colour and endpoint.
    pub name: String,
    pub color: Option<NonZeroU32>,
    pub endpoint: IpAddr,
    pub state: LspState,
    /// The active candidate path.
    pub active: Option<Name>,
    /// Why that one is active, or why none is.
    pub reason: String,
    pub drop_upon_invalid: bool,
    pub binding_sids: Vec<Sid>,
    /// Best first, and at most 256.
    pub candidates: Vec<CandidateView>,
    /// What the policy asks the data plane to steer into it.
    pub steered: Vec<Target>,
    /// What is not steered into it after all, and why.
    pub not_steered: Vec<String>,
    /// The kernel's routes and rules for it, as `ip` would show them.
    pub kernel: Vec<String>,
}

impl PolicyView {
    /// Whether `word` is its name, colour or endpoint, or the name of one of its candidates.
    pub(crate) fn answers_to(&self, word: &str) -> bool {
        self.name == word
            || self.key.to_string() == word
            || self.color.is_some_and(|color| word.parse() == Ok(color))
            || word.parse() == Ok(self.endpoint)
            || self.candidates.iter().any(|candidate| candidate.name == Name::from_shown(word))
    }
}

/// One candidate path of a policy.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CandidateView {
    pub name: Name,
    pub plsp_id: PlspId,
    pub state: LspState,
    pub reason: Option<String>,
    pub preference: Option<u32>,
    pub protocol_origin: Option<ProtocolOrigin>,
    pub originator: Option<IpAddr>,
    pub discriminator: Option<u32>,
}

fn reason(lsp: &Lsp) -> Option<String> {
    let trouble =
        if lsp.status.state == LspState::GoingUp { &lsp.trouble } else { &lsp.status.trouble };
    trouble.as_ref().map(|trouble| trouble.reason.clone())
}

impl Agent {
    /// In the order of the configuration.
    pub fn sessions(&self, now: Instant) -> Vec<SessionView> {
        let mut peers: Vec<_> = self.peers.values().collect();
        peers.sort_by_key(|peer| peer.place);
        peers.into_iter().map(|peer| session_view(peer, now)).collect()
    }

    pub fn lsp_named(&self, name: &Name) -> Option<PlspId> {
        self.lsps.named(name).map(|lsp| lsp.id)
    }

    /// An LSP's name, and how many changes its lock has refused.
    pub fn blocked_modifications(&self, id: PlspId) -> Option<(&Name, u32)> {
        self.lsps.get(id).map(|lsp| (&lsp.name, lsp.blocked))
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
        let history = lsp.history.entries().map(|entry| HistoryEntry {
            seconds_ago: (now - self.started).as_secs().saturating_sub(entry.at.into()),
            event: entry.kind,
            state: entry.state,
            detail: entry.detail.as_deref().map(String::from),
        });
        Some(LspView {
            name: lsp.name.clone(),
            plsp_id: id,
            state: lsp.status.state,
            reason: reason(lsp),
            origin: if lsp.is_local() { LspOrigin::Local } else { LspOrigin::Pce },
            delegate: lsp.delegate().and_then(|pce| self.address(pce)),
            orphan: matches!(lsp.control, Control::Orphan { .. }),
            setup_type: spec.setup_type,
            source: known(spec.source),
            endpoint: known(spec.endpoint),
            color: spec.candidate.as_ref().map(|candidate| candidate.color),
            preference: spec.candidate.as_ref().map(|candidate| candidate.preference),
            path: spec.path.clone(),
            route: lsp.route.clone(),
            recorded_route: lsp.recorded.as_deref().cloned(),
            lock: spec.lock.map(LockMode::from),
            blocked_modifications: lsp.blocked,
            strict: spec.has(Marks::STRICT),
            explicit: spec.has(Marks::EXPLICIT),
            transit_eligible: spec.has(Marks::TRANSIT_ELIGIBLE)
                && !spec.bindings.is_empty()
                && self.config.policy.allow_transit,
            drop_upon_invalid: spec.has(Marks::DROP_UPON_INVALID)
                || self.config.policy.drop_upon_invalid,
            bidirectional: spec.has(Marks::BIDIRECTIONAL),
            binding_sids: spec.binding_sids().collect(),
            bandwidth: spec.bandwidth(),
            attributes: Attributes::of(spec),
            constraints: constraints.collect(),
            gmpls: Gmpls::of(spec),
            dataplane: self.config.dataplane,
            installed: lsp.trouble.is_none()
                && lsp.phase == Phase::Live
                && self.config.dataplane != DataplaneKind::None,
            kernel: Vec::new(),
            history: history.collect(),
        })
    }

    /// The policy after `cursor`, for a walk over all of them.
    pub fn next_policy(&self, cursor: Option<PolicyKey>) -> Option<PolicyKey> {
        self.policies.after(cursor).next()
    }

    pub fn policy_count(&self) -> usize {
        self.policies.len()
    }

    pub fn policy(&self, key: PolicyKey) -> Option<PolicyView> {
        let in_force = &self.policies.get(key)?.in_force;
        let ranks: Vec<_> = self.policies.candidates(key).take(256).collect();
        let lsps: Vec<_> = ranks.iter().filter_map(|rank| self.lsps.get(rank.lsp)).collect();
        let best = lsps.first()?;
        let active =
            in_force.chosen.filter(|_| !in_force.is_dropping).and_then(|id| self.lsps.get(id));
        let (state, why) = match active {
            Some(lsp) if lsp.id != best.id => {
                (lsp.status.state, "a better candidate path is taking over".into())
            }
            Some(lsp) => (lsp.status.state, ranks[0].advantage(ranks.get(1).copied()).into()),
            None => {
                let state = if in_force.is_dropping { LspState::Dropping } else { LspState::Down };
                (
                    state,
                    format!(
                        "no candidate path is valid; \"{}\": {}",
                        best.name,
                        reason(best).unwrap_or_default()
                    ),
                )
            }
        };
        let (mut steered, mut not_steered) = (Vec::new(), Vec::new());
        for (target, winner) in self.policies.targets(key) {
            match winner {
                _ if self.config.dataplane == DataplaneKind::None => {
                    not_steered.push(format!(
                        "{}: the data plane is none, so nothing is installed",
                        target.prefix
                    ));
                }
                Some(winner) if winner == key => steered.push(target),
                Some(winner) => not_steered.push(format!("{} enters {winner}", target.prefix)),
                None => not_steered.push(format!("{} follows the routing table", target.prefix)),
            }
        }
        not_steered.extend(in_force.trouble.iter().map(|trouble| trouble.reason.clone()));
        let given_name =
            best.spec.candidate.as_ref().and_then(|candidate| candidate.policy_name.as_ref());
        Some(PolicyView {
            key,
            name: given_name.map_or_else(|| key.to_string(), |name| name.to_string()),
            color: key.color(),
            endpoint: key.endpoint(),
            state,
            active: active.map(|lsp| lsp.name.clone()),
            reason: why,
            drop_upon_invalid: self.policies.drops_upon_invalid(key),
            binding_sids: self.policies.bindings(key).collect(),
            candidates: lsps.into_iter().map(candidate_view).collect(),
            steered,
            not_steered,
            kernel: Vec::new(),
        })
    }
}

fn candidate_view(lsp: &Lsp) -> CandidateView {
    let candidate = lsp.spec.candidate.as_ref();
    CandidateView {
        name: lsp.name.clone(),
        plsp_id: lsp.id,
        state: lsp.status.state,
        reason: reason(lsp),
        preference: candidate.map(|candidate| candidate.preference),
        protocol_origin: candidate.map(|candidate| candidate.id.origin),
        originator: candidate.map(|candidate| candidate.id.originator_address()),
        discriminator: candidate.map(|candidate| candidate.id.discriminator),
    }
}

fn session_view(peer: &Peer, now: Instant) -> SessionView {
    let session = &peer.session;
    let (up, settings) = (session.up(), session.settings());
    let local = up.map_or(settings.liveness, |up| up.local);
    let by_name = |counts: &BTreeMap<MessageType, u64>| {
        counts.iter().map(|(kind, count)| (kind.to_string(), *count)).collect()
    };
    SessionView {
        pce: peer.address(),
        state: session.state(),
        local_address: up.and(peer.local),
        precedence: peer.config.precedence,
        profile: peer.config.profile,
        uptime_seconds: up.map(|up| (now - up.since).as_secs()),
        synchronized: up.is_some() && peer.current.synchronizing.is_none(),
        overloaded: peer.current.overloaded_until.is_some(),
        keepalive: local.keepalive,
        dead_timer: local.dead,
        peer_keepalive: up.map(|up| up.remote.liveness.keepalive),
        peer_dead_timer: up.map(|up| up.remote.liveness.dead),
        offered: flag_names(settings.offer.capabilities),
        peer_offered: up.map(|up| flag_names(up.remote.capabilities)).unwrap_or_default(),
        agreed: session.terms().map(|terms| flag_names(terms.agreed())).unwrap_or_default(),
        last_failure: peer.last_failure.as_ref().map(|(_, reason)| reason.clone()),
        last_failure_seconds_ago: peer.last_failure.as_ref().map(|(at, _)| (now - *at).as_secs()),
        last_error: peer.last_error.clone(),
        sessions_established: session.counters.established,
        failed_attempts: session.counters.failures,
        queued_bytes: session.output().len(),
        sent: by_name(&session.counters.sent),
        received: by_name(&session.counters.received),
    }
}
