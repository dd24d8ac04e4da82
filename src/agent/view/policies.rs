//! The SR Policies.

use std::net::IpAddr;
use std::num::NonZeroU32;

use serde::Serialize;

use crate::agent::Agent;
use crate::config::DataplaneKind;
use crate::lsp::{Lsp, LspState, PolicyKey};
use crate::policy::{SwitchCommand, Target};
use crate::wire::{Name, PlspId, ProtocolOrigin, Sid};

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
    /// How often its traffic has passed from one candidate to another, since it has had probes or
    /// a command.
    pub switchovers: u64,
    /// Best first, and at most 256.
    pub candidates: Vec<CandidateView>,
    /// What the policy asks the data plane to steer into it.
    pub steered: Vec<Target>,
    /// How many service routes have chosen it by their colours.
    pub service_routes: usize,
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
    /// The operator's command that is in force on its behalf.
    pub command: Option<SwitchCommand>,
}

impl Agent {
    /// The policy after `cursor`, for a walk over all of them.
    pub fn next_policy(&self, cursor: Option<PolicyKey>) -> Option<PolicyKey> {
        self.policies.after(cursor).next()
    }

    /// In all, and of each policy that has had probes or a command.
    pub fn switchovers(&self) -> (u64, impl Iterator<Item = (PolicyKey, u64)>) {
        (self.policies.protection().switchovers(), self.policies.protection().tallies())
    }

    pub fn policy_count(&self) -> usize {
        self.policies.len()
    }

    pub fn policy(&self, key: PolicyKey) -> Option<PolicyView> {
        let in_force = self.policies.in_force(key)?;
        let ranks: Vec<_> = self.policies.candidates(key).take(256).collect();
        let lsps: Vec<_> = ranks.iter().filter_map(|rank| self.lsps.get(rank.lsp)).collect();
        let best = lsps.first()?;
        let active =
            in_force.chosen.filter(|_| !in_force.is_dropping).and_then(|id| self.lsps.get(id));
        // An LSP whose new path has yet to work still carries on its old one.
        let carrying = |lsp: &Lsp| match lsp.status.state {
            LspState::GoingUp | LspState::Down
                if self.is_moving(lsp.id) && in_force.is_carrying =>
            {
                LspState::Active
            }
            state => state,
        };
        let (state, why) = match active {
            Some(lsp) if lsp.id != best.id => {
                (carrying(lsp), "a better candidate path is taking over".into())
            }
            Some(lsp) => (carrying(lsp), ranks[0].advantage(ranks.get(1).copied()).into()),
            None => {
                let state = if in_force.is_dropping { LspState::Dropping } else { LspState::Down };
                (
                    state,
                    format!(
                        "no candidate path is valid; \"{}\": {}",
                        best.name,
                        self.reason(best).unwrap_or_default()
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
        let view = |lsp: &Lsp| candidate_view(lsp, self.reason(lsp), self.command(lsp.id));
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
            switchovers: self.policies.protection().switchovers_of(key),
            candidates: lsps.into_iter().map(view).collect(),
            steered,
            service_routes: self.services.classes().entering(key),
            not_steered,
            kernel: Vec::new(),
        })
    }
}

fn candidate_view(
    lsp: &Lsp,
    reason: Option<String>,
    command: Option<SwitchCommand>,
) -> CandidateView {
    let candidate = lsp.spec.candidate.as_ref();
    CandidateView {
        name: lsp.name.clone(),
        plsp_id: lsp.id,
        state: lsp.status.state,
        reason,
        preference: candidate.map(|candidate| candidate.preference),
        protocol_origin: candidate.map(|candidate| candidate.id.origin),
        originator: candidate.map(|candidate| candidate.id.originator_address()),
        discriminator: candidate.map(|candidate| candidate.id.discriminator),
        command,
    }
}
