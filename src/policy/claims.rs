//! Which policy gets a place that several ask for. The lowest colour does, but no policy that a
//! PCE adds takes one from a locked LSP.

use std::cmp::min_by_key;
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::num::NonZeroU32;

use super::Target;
use crate::lsp::{Kept, Place, PolicyKey, Seniority};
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
pub struct Claim<'a> {
    pub targets: &'a [Target],
    pub tenure: Tenure,
    /// Whether it takes traffic now. One that does not only keeps its right to what it had.
    pub is_asking: bool,
    pub kept: Kept,
}

/// What else a change of one policy's claim concerns.
#[derive(Default)]
pub struct Displaced {
    /// The policies that gain a place.
    pub heirs: BTreeSet<PolicyKey>,
    /// Those that lose one.
    pub losers: BTreeSet<PolicyKey>,
    /// The places that have got their first policy, or lost their last.
    pub places: Vec<Place>,
}

#[derive(Default)]
pub struct Claims {
    /// By tenure.
    asking: [Claimants; 3],
    /// The policies that have had a place under a PCE's lock.
    keepers: BTreeSet<(Place, Seniority, PolicyKey)>,
}

pub fn place(target: Target) -> Place {
    (target.table, target.prefix)
}

/// The endpoint whose default steering has this place.
fn endpoint_of((table, prefix): Place) -> Option<IpAddr> {
    let is_host_route = prefix.prefix_len() == prefix.max_prefix_len();
    (table == Target::MAIN_TABLE && is_host_route).then(|| prefix.addr())
}

fn is_endpoints(target: Target, policy: PolicyKey) -> bool {
    endpoint_of(place(target)) == Some(policy.endpoint())
}

/// Sorts first for the policy that gets a place: the lowest colour, and LSPs without one last.
type Precedence = (Option<PlspId>, Option<NonZeroU32>, PolicyKey);

fn precedence(policy: PolicyKey) -> Precedence {
    (policy.plsp_id(), policy.color(), policy)
}

fn best(policies: [Option<PolicyKey>; 2]) -> Option<PolicyKey> {
    match policies {
        [Some(one), Some(other)] => Some(min_by_key(one, other, |policy| precedence(*policy))),
        [one, other] => one.or(other),
    }
}

impl Claim<'_> {
    fn has(&self, target: Target) -> bool {
        self.targets.binary_search_by_key(&place(target), |other| place(*other)).is_ok()
    }

    /// As what it asks for a place, and how long it has kept it.
    fn on(&self, target: Target) -> (Option<Tenure>, Option<Seniority>) {
        let has = self.has(target);
        (
            (has && self.is_asking).then_some(self.tenure),
            self.kept.seniority(place(target)).filter(|_| has),
        )
    }
}

impl Claims {
    pub fn change(&mut self, policy: PolicyKey, old: Claim, new: Claim) -> Displaced {
        let mut displaced = Displaced::default();
        let added = new.targets.iter().filter(|target| !old.has(**target));
        for &target in old.targets.iter().chain(added) {
            let (was, is) = (old.on(target), new.on(target));
            if was == is {
                continue;
            }
            let before = self.winner(target);
            for (tenure, is_member) in [(was.0, false), (is.0, true)] {
                if let Some(tenure) = tenure {
                    self.asking[tenure as usize].set(target, policy, is_member);
                }
            }
            let entry = |seniority| (place(target), seniority, policy);
            was.1.into_iter().for_each(|seniority| _ = self.keepers.remove(&entry(seniority)));
            self.keepers.extend(is.1.map(entry));
            let after = self.winner(target);
            if before != after {
                displaced.places.extend(before.xor(after).map(|_| place(target)));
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
        let keeper = self.keepers(target).map(|(_, policy)| policy).find(is_asking);
        best([circuit.or(keeper).or(best([initiated, asker])), configured])
    }

    /// The most senior first.
    fn keepers(&self, target: Target) -> impl Iterator<Item = (Seniority, PolicyKey)> {
        let least = (place(target), Seniority::default(), PolicyKey::first_to([0; 4].into()));
        let here = self.keepers.range(least..).take_while(move |(it, ..)| *it == place(target));
        here.map(|(_, seniority, policy)| (*seniority, *policy))
    }

    /// The seniority with which a policy would come to keep a place, if it gets it.
    pub fn seniority_for(&self, target: Target, policy: PolicyKey) -> Option<Seniority> {
        let after = |(Seniority(last), _)| Seniority(u32::saturating_add(last, 1));
        let is_won = self.winner_beside(target, Some(policy)) == Some(policy);
        is_won.then(|| self.keepers(target).last().map(after).unwrap_or_default())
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
        match (is_endpoints(target, policy), is_member) {
            (true, true) => self.endpoints.insert(policy),
            (true, false) => self.endpoints.remove(&policy),
            (false, true) => self.others.insert((place(target), precedence(policy))),
            (false, false) => self.others.remove(&(place(target), precedence(policy))),
        };
    }

    fn has(&self, target: Target, policy: PolicyKey) -> bool {
        match is_endpoints(target, policy) {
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
