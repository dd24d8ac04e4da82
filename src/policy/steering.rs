//! What the configuration steers into a policy, and which policy gets what several ask for.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::num::NonZeroU32;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::Target;
use crate::config::SteeringRules;
use crate::lsp::PolicyKey;
use crate::wire::PlspId;

/// What a policy asks for, sorted.
pub fn targets(rules: &SteeringRules, policy: PolicyKey) -> Vec<Target> {
    let endpoint = policy.endpoint();
    let host_route = (!endpoint.is_unspecified()).then(|| IpNet::from(endpoint));
    let by_default = host_route.filter(|_| rules.endpoints);
    let mut targets: Vec<_> = by_default
        .map(|prefix| Target { table: Target::MAIN_TABLE, prefix, fwmark: None })
        .into_iter()
        .collect();
    for rule in &rules.rules {
        if rule.color != policy.color() || rule.endpoint.is_some_and(|only| only != endpoint) {
            continue;
        }
        let prefixes = match (&rule.prefixes[..], rule.fwmark) {
            ([], Some(_)) => vec![Ipv4Net::default().into(), Ipv6Net::default().into()],
            ([], None) => host_route.into_iter().collect(),
            (prefixes, _) => prefixes.to_vec(),
        };
        let table = rule.table.map_or(Target::MAIN_TABLE, |table| table.get());
        targets.extend(prefixes.into_iter().map(|prefix| Target {
            table,
            prefix,
            fwmark: rule.fwmark,
        }));
    }
    targets.sort();
    targets.dedup();
    targets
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

/// Sorts first for the policy that gets a place: the lowest colour, and LSPs without one last.
type Precedence = (Option<PlspId>, Option<NonZeroU32>, PolicyKey);

fn precedence(policy: PolicyKey) -> Precedence {
    (policy.plsp_id(), policy.color(), policy)
}

/// What the policies that take traffic ask for.
#[derive(Default)]
pub struct Claims {
    /// Those that ask for their endpoint's host route in the main table, as nearly all do.
    endpoints: BTreeSet<PolicyKey>,
    others: BTreeSet<(Place, Precedence)>,
}

/// The other policies that a change of one's claims concerns.
#[derive(Default)]
pub struct Displaced {
    /// They gain a place from it.
    pub heirs: Vec<PolicyKey>,
    /// They lose one to it.
    pub losers: Vec<PolicyKey>,
}

impl Claims {
    /// Replaces what a policy asks for.
    pub fn change(&mut self, policy: PolicyKey, old: &[Target], new: &[Target]) -> Displaced {
        let is_outranked = |other: &PolicyKey| precedence(*other) > precedence(policy);
        let mut displaced = Displaced::default();
        for target in missing_from(new, old) {
            self.set(place(target), policy, false);
            displaced.heirs.extend(self.winner(target).filter(is_outranked));
        }
        for target in missing_from(old, new) {
            displaced.losers.extend(self.winner(target).filter(is_outranked));
            self.set(place(target), policy, true);
        }
        displaced
    }

    fn set(&mut self, place: Place, policy: PolicyKey, asks: bool) {
        match (endpoint_of(place) == Some(policy.endpoint()), asks) {
            (true, true) => self.endpoints.insert(policy),
            (true, false) => self.endpoints.remove(&policy),
            (false, true) => self.others.insert((place, precedence(policy))),
            (false, false) => self.others.remove(&(place, precedence(policy))),
        };
    }

    pub fn winner(&self, target: Target) -> Option<PolicyKey> {
        let place = place(target);
        let as_endpoint = endpoint_of(place).and_then(|endpoint| {
            let first = self.endpoints.range(PolicyKey::first_to(endpoint)..).next();
            first.filter(|policy| policy.endpoint() == endpoint)
        });
        let least = (None, None, PolicyKey::first_to([0; 4].into()));
        let first = self.others.range((place, least)..).next();
        let by_rule =
            first.filter(|(claimed, _)| *claimed == place).map(|(_, (.., policy))| policy);
        as_endpoint.into_iter().chain(by_rule).copied().min_by_key(|policy| precedence(*policy))
    }
}

/// The `targets` whose place none of `sorted` has.
fn missing_from(sorted: &[Target], targets: &[Target]) -> impl Iterator<Item = Target> {
    let is_missing = |target: &Target| {
        sorted.binary_search_by_key(&place(*target), |other| place(*other)).is_err()
    };
    targets.iter().copied().filter(is_missing)
}
