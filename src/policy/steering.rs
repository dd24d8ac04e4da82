//! What the configuration steers into a policy.

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::Target;
use crate::config::SteeringRules;
use crate::lsp::PolicyKey;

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
