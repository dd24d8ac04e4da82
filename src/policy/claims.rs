//! Which policy gets a place that several ask for. The lowest colour does, but no policy that a
//! PCE adds takes one from a locked LSP.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::IpNet;

use super::Target;
use crate::lsp::{Kept, PolicyKey};
use crate::wire::PlspId;

/// Whose a policy is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Tenure {
    /// The operator's, and locked. It comes before every PCE's.
    Circuit,
    /// The operator's.
    Configured,
    #[default]
    Initiated,
}

/// What a policy wants. The targets are sorted.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub targets: &'a [Target],
    pub tenure: Tenure,
    /// Whether it takes traffic now. One that does not only keeps its right to what it had.
    pub is_asking: bool,
    pub kept: Kept,
}

/// The other policies that a change of one's claim concerns.
#[derive(Default)]
pub struct Displaced {
    /// They gain a place.
    pub heirs: BTreeSet<PolicyKey>,
    /// They lose one.
    pub losers: BTreeSet<PolicyKey>,
}

#[derive(Default)]
pub struct Claims {
    /// By tenure.
    asking: [Claimants; 3],
    /// The PCEs' policies that have had a place under their lock.
    keepers: Claimants,
}

/// Where a target's route goes. A mark only leads to the table, so it makes no place of its own.
type Place = (u32, IpNet);

fn place(target: Target) -> Place {
    (target.table, target.prefix)
}

/// The endpoint whose default steering has this place.
fn endpoint_of((table, prefix): Place) -> Option<IpAddr> {
    let is_host_route = prefix.prefix_len() == prefix.max_prefix_len();
    (table == Target::MAIN_TABLE && is_host_route).then(|| prefix.addr())
}

pub fn kind_of(target: Target, policy: PolicyKey) -> Kept {
    let is_endpoints = endpoint_of(place(target)) == Some(policy.endpoint());
    if is_endpoints { Kept::ENDPOINT } else { Kept::PREFIXES }
}

/// Sorts first for the policy that gets a place: the lowest colour, and LSPs without one last.
type Precedence = (Option<PlspId>, Option<NonZeroU32>, PolicyKey);

fn precedence(policy: PolicyKey) -> Precedence {
    (policy.plsp_id(), policy.color(), policy)
}

fn best(policies: [Option<PolicyKey>; 2]) -> Option<PolicyKey> {
    policies.into_iter().flatten().min_by_key(|policy| precedence(*policy))
}

impl Claim<'_> {
    fn has(&self, target: Target) -> bool {
        self.targets.binary_search_by_key(&place(target), |other| place(*other)).is_ok()
    }

    /// As what it asks for a place, and whether it keeps it.
    fn on(&self, target: Target, policy: PolicyKey) -> (Option<Tenure>, bool) {
        let has = self.has(target);
        (
            (has && self.is_asking).then_some(self.tenure),
            has && self.kept.contains(kind_of(target, policy)),
        )
    }
}

impl Claims {
    pub fn change(&mut self, policy: PolicyKey, old: Claim, new: Claim) -> Displaced {
        let mut displaced = Displaced::default();
        let added = new.targets.iter().filter(|target| !old.has(**target));
        for &target in old.targets.iter().chain(added) {
            let (was, is) = (old.on(target, policy), new.on(target, policy));
            if was == is {
                continue;
            }
            let before = self.winner(target);
            for ((tenure, keeps), is_member) in [(was, false), (is, true)] {
                let asking = tenure.map(|tenure| &mut self.asking[tenure as usize]);
                for claimants in asking.into_iter().chain(keeps.then_some(&mut self.keepers)) {
                    claimants.set(target, policy, is_member);
                }
            }
            let after = self.winner(target);
            if before != after {
                displaced.heirs.extend(after.filter(|other| *other != policy));
                displaced.losers.extend(before.filter(|other| *other != policy));
            }
        }
        displaced
    }

    pub fn winner(&self, target: Target) -> Option<PolicyKey> {
        self.winner_beside(target, None)
    }

    /// The winner, if a PCE's policy were to ask as well.
    fn winner_beside(&self, target: Target, asker: Option<PolicyKey>) -> Option<PolicyKey> {
        let [circuit, configured, initiated] = self.asking.each_ref().map(|it| it.first(target));
        let is_asking = |policy: &PolicyKey| self.asking.iter().any(|it| it.has(target, *policy));
        let keeper = self.keepers.first(target).filter(is_asking);
        best([circuit.or(keeper).or(best([initiated, asker])), configured])
    }

    /// Whether a PCE's policy gets a place that no other has a right to.
    pub fn is_free_for(&self, target: Target, policy: PolicyKey) -> bool {
        self.keepers.first(target).is_none_or(|keeper| keeper == policy)
            && self.winner_beside(target, Some(policy)) == Some(policy)
    }
}

#[derive(Default)]
struct Claimants {
    /// Those that ask for their endpoint's host route in the main table, as nearly all do.
    endpoints: BTreeSet<PolicyKey>,
    others: BTreeSet<(Place, Precedence)>,
}

impl Claimants {
    fn set(&mut self, target: Target, policy: PolicyKey, is_member: bool) {
        match (kind_of(target, policy) == Kept::ENDPOINT, is_member) {
            (true, true) => self.endpoints.insert(policy),
            (true, false) => self.endpoints.remove(&policy),
            (false, true) => self.others.insert((place(target), precedence(policy))),
            (false, false) => self.others.remove(&(place(target), precedence(policy))),
        };
    }

    fn has(&self, target: Target, policy: PolicyKey) -> bool {
        match kind_of(target, policy) == Kept::ENDPOINT {
            true => self.endpoints.contains(&policy),
            false => self.others.contains(&(place(target), precedence(policy))),
        }
    }

    fn first(&self, target: Target) -> Option<PolicyKey> {
        let place = place(target);
        let as_endpoint = endpoint_of(place).and_then(|endpoint| {
            let first = self.endpoints.range(PolicyKey::first_to(endpoint)..).next();
            first.filter(|policy| policy.endpoint() == endpoint)
        });
        let least = (None, None, PolicyKey::first_to([0; 4].into()));
        let first = self.others.range((place, least)..).next();
        let by_rule =
            first.filter(|(claimed, _)| *claimed == place).map(|(_, (.., policy))| policy);
        best([as_endpoint.copied(), by_rule.copied()])
    }
}
