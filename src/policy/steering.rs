//! What the configuration steers into a policy, and which policy gets what several ask for.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::Target;
use crate::config::SteeringRules;
use crate::lsp::PolicyKey;

/// What a policy asks for. Where several ask for the same, the lowest colour gets it.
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

/// What the policies that take traffic ask for. A target goes to the first that asks.
#[derive(Default)]
pub struct Claims {
    /// Those that ask for their endpoint's host route in the main table, as nearly all do.
    endpoints: BTreeSet<PolicyKey>,
    others: BTreeSet<(Target, PolicyKey)>,
}

/// The endpoint whose default steering is this target.
fn endpoint_of(target: Target) -> Option<IpAddr> {
    let Target { table, prefix, fwmark } = target;
    let is_host_route = prefix.prefix_len() == prefix.max_prefix_len();
    (table == Target::MAIN_TABLE && fwmark.is_none() && is_host_route).then(|| prefix.addr())
}

impl Claims {
    /// Adds to `displaced` the policies that lose a target to this one.
    pub fn stake(
        &mut self,
        policy: PolicyKey,
        rules: Option<&SteeringRules>,
        displaced: &mut Vec<PolicyKey>,
    ) {
        for target in rules.into_iter().flat_map(|rules| targets(rules, policy)) {
            displaced.extend(self.winner(target).filter(|winner| *winner > policy));
            self.set(target, policy, true);
        }
    }

    /// Adds to `heirs` the policies that gain a target from this one.
    pub fn withdraw(
        &mut self,
        policy: PolicyKey,
        rules: Option<&SteeringRules>,
        heirs: &mut Vec<PolicyKey>,
    ) {
        for target in rules.into_iter().flat_map(|rules| targets(rules, policy)) {
            self.set(target, policy, false);
            heirs.extend(self.winner(target).filter(|winner| *winner > policy));
        }
    }

    fn set(&mut self, target: Target, policy: PolicyKey, asks: bool) {
        match (endpoint_of(target) == Some(policy.endpoint()), asks) {
            (true, true) => self.endpoints.insert(policy),
            (true, false) => self.endpoints.remove(&policy),
            (false, true) => self.others.insert((target, policy)),
            (false, false) => self.others.remove(&(target, policy)),
        };
    }

    pub fn winner(&self, target: Target) -> Option<PolicyKey> {
        let as_endpoint = endpoint_of(target).and_then(|endpoint| {
            let first = self.endpoints.range(PolicyKey::first_to(endpoint)..).next();
            first.filter(|policy| policy.endpoint() == endpoint)
        });
        let first = self.others.range((target, PolicyKey::first_to([0; 4].into()))..).next();
        let by_rule = first.filter(|(claimed, _)| *claimed == target).map(|(_, policy)| policy);
        as_endpoint.into_iter().chain(by_rule).min().copied()
    }
}
