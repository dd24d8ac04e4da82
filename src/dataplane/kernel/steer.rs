//! A policy's steering as routes and rules, none of which may capture a PCEP session or the outer
//! packets of an SRv6 path.

use std::collections::btree_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::Kernel;
use super::fib::Reach;
use super::legs::{Imposition, Traffic, label_route};
use super::object::{Family, Route, RouteKey};
use super::resolve::{Leg, Stack};
use crate::lsp::PolicyKey;
use crate::policy::{Action, Steered, Steering, Target};
use crate::wire::Sid;

/// A steering order whose routes the kernel has yet to acknowledge.
pub struct Plan {
    pub policy: PolicyKey,
    /// The routes that traffic enters by, each with the rule that leads to it.
    entries: Vec<(RouteKey, Option<RouteKey>)>,
    routes: Vec<(RouteKey, Route)>,
    faults: Vec<String>,
    /// Prefixes that would capture what they must not.
    withheld: Vec<IpNet>,
}

impl Kernel {
    pub(super) fn start_steering(&mut self, steering: &Steering) -> Plan {
        let policy = steering.policy;
        let mut plan = Plan {
            policy,
            entries: Vec::new(),
            routes: Vec::new(),
            faults: Vec::new(),
            withheld: Vec::new(),
        };
        let held =
            if let Action::Forward(id) = steering.action { self.paths.get(id) } else { None };
        let path = held.and_then(|held| Some((held.imposition, held.legs.clone().ok()?)));
        for target in &steering.targets {
            self.plan_target(&mut plan, *target, path.as_ref(), steering.drop_upon_invalid);
        }
        for sid in &steering.bindings {
            self.plan_binding(&mut plan, *sid, path.as_ref());
        }
        self.routes.want(policy, std::mem::take(&mut plan.routes), &mut self.nexthops);
        self.failing_policies.remove(&policy);
        self.withheld.retain(|(_, owner)| *owner != policy);
        self.withheld.extend(plan.withheld.iter().map(|prefix| (*prefix, policy)));
        plan
    }

    fn ip_key(&self, table: u32, prefix: IpNet) -> RouteKey {
        RouteKey::Ip { table, prefix, metric: self.config.metric }
    }

    /// Just behind our route, where it outlasts the kernel's silent deletion of a nexthop.
    fn blackhole_key(&self, table: u32, prefix: IpNet) -> RouteKey {
        RouteKey::Ip { table, prefix, metric: self.config.metric + 1 }
    }

    fn plan_target(
        &mut self,
        plan: &mut Plan,
        target: Target,
        path: Option<&(Imposition, Arc<[Leg]>)>,
        drops: bool,
    ) {
        let Target { table, prefix, fwmark } = target;
        if path.is_none() && !drops || !self.plan_bypasses(plan, table, prefix) {
            return;
        }
        let family = Family::from(prefix.addr());
        let rule = fwmark.map(|fwmark| RouteKey::Rule {
            family,
            fwmark,
            table,
            priority: self.config.rule_priority,
        });
        plan.routes.extend(rule.map(|rule| (rule, Route::Rule)));
        if drops {
            plan.routes.push((self.blackhole_key(table, prefix), Route::Blackhole));
        }
        match path.and_then(|(imposition, legs)| {
            imposition.acquire(legs, Traffic::Ip(family), &mut self.nexthops)
        }) {
            Some(nexthop) => {
                plan.routes.push((self.ip_key(table, prefix), Route::Nexthop(nexthop)));
                plan.entries.push((self.ip_key(table, prefix), rule));
            }
            None => plan.entries.push((self.blackhole_key(table, prefix), rule)),
        }
    }

    fn plan_binding(&mut self, plan: &mut Plan, sid: Sid, path: Option<&(Imposition, Arc<[Leg]>)>) {
        let (key, route) = match sid {
            // A label without a route is dropped.
            Sid::Mpls(label) => {
                (RouteKey::Label(label), path.and_then(|(_, legs)| label_route(legs)))
            }
            Sid::Srv6(sid) => {
                let prefix = IpAddr::from(sid).into();
                plan.routes
                    .push((self.blackhole_key(Target::MAIN_TABLE, prefix), Route::Blackhole));
                let nexthop = path.and_then(|(imposition, legs)| {
                    imposition.acquire(legs, Traffic::Binding, &mut self.nexthops)
                });
                (self.ip_key(Target::MAIN_TABLE, prefix), nexthop.map(Route::Nexthop))
            }
        };
        match route {
            Some(route) => {
                plan.routes.push((key, route));
                plan.entries.push((key, None));
            }
            None if path.is_some() => plan
                .faults
                .push(format!("Linux cannot lead binding SID {sid} into this kind of path")),
            None => {}
        }
    }

    /// Adds a host route round the policy for each protected address that the prefix would take.
    /// False if the prefix is that host route itself.
    fn plan_bypasses(&mut self, plan: &mut Plan, table: u32, prefix: IpNet) -> bool {
        let inside = self
            .protected
            .range(prefix.network()..=prefix.broadcast())
            .map(|(address, _)| *address);
        for address in inside.filter(|address| !self.fib.is_local(*address)).collect::<Vec<_>>() {
            let underlay = self.fib.route_to(address).filter(|_| table == Target::MAIN_TABLE);
            if underlay.is_some_and(|(known, _)| known.prefix_len() > prefix.prefix_len()) {
                continue;
            }
            if prefix == IpNet::from(address) {
                let what = if self.pces.contains(&address) {
                    "the PCEP session"
                } else {
                    "the outer packets of an SRv6 path"
                };
                plan.faults
                    .push(format!("{prefix} is not steered: its route would capture {what}"));
                plan.withheld.push(prefix);
                return false;
            }
            let neighbors = if let Some((_, Reach::Via { neighbors, .. })) = underlay {
                &neighbors[..]
            } else {
                &[]
            };
            let live = neighbors.iter().filter(|neighbor| self.fib.is_live(neighbor.link));
            let legs: Vec<_> = live
                .map(|&neighbor| Leg {
                    neighbor,
                    life: self.fib.life(neighbor.link),
                    stack: Stack::Labels(Box::default()),
                    share: 1.0,
                })
                .collect();
            let plain =
                Imposition { endpoint: address.into(), explicit_null: None, reduced: false };
            let nexthop = (!legs.is_empty())
                .then(|| plain.acquire(&legs, Traffic::Ip(address.into()), &mut self.nexthops));
            plan.routes.push((
                self.ip_key(table, address.into()),
                nexthop.flatten().map_or(Route::Throw, Route::Nexthop),
            ));
        }
        true
    }

    /// Whether somebody else has a route at a place.
    pub(super) fn is_taken(&self, key: RouteKey) -> bool {
        match key {
            RouteKey::Ip { table, prefix, metric } => {
                self.fib.metrics(table, prefix).any(|(other, _)| other == metric)
            }
            RouteKey::Label(label) => self.fib.labels.contains_key(&label),
            RouteKey::Rule { .. } => false,
        }
    }

    /// Why a route that a policy wants does not do its work.
    fn fault(&self, key: RouteKey) -> Option<String> {
        let place = self.routes.get(key)?;
        if self.is_taken(key) {
            return Some(format!("{key} is somebody else's route, which we leave alone"));
        }
        let refusal =
            place.wanted().and_then(Route::nexthop).and_then(|id| self.nexthops.error(id));
        refusal.or(place.error.as_deref()).map(|error| format!("the kernel refused {key}: {error}"))
    }

    fn shadow(&self, key: RouteKey) -> Option<String> {
        let RouteKey::Ip { table, prefix, metric } = key else { return None };
        let (lowest, _) =
            self.fib.metrics(table, prefix).next().filter(|(lowest, _)| *lowest < metric)?;
        Some(format!(
            "somebody else's route to {prefix} has metric {lowest}, and wins over ours with {metric}"
        ))
    }

    pub(super) fn finish_steering(&mut self, plan: Plan) -> Steered {
        let Plan { policy, entries, mut faults, .. } = plan;
        let keys = self.routes.keys_of(policy);
        faults.extend(keys.iter().filter_map(|key| self.fault(*key)));
        faults.extend(entries.iter().filter_map(|(key, _)| self.shadow(*key)));
        faults.truncate(8);
        let works =
            |key| faults.is_empty() || self.fault(key).is_none() && self.shadow(key).is_none();
        let is_carrying = entries.iter().any(|(key, rule)| works(*key) && rule.is_none_or(works));
        let is_refused =
            |key: &RouteKey| self.routes.get(*key).is_some_and(|place| place.error.is_some());
        if !faults.is_empty() && keys.iter().any(is_refused) {
            self.failing_policies.insert(policy);
        }
        Steered { is_carrying, faults }
    }

    /// Has the policies with a route at this place steered again.
    pub(super) fn disturb(&mut self, key: RouteKey) {
        self.disturbed.extend(self.routes.get(key).into_iter().flat_map(|place| place.owners()));
    }

    pub(super) fn disturb_prefix(&mut self, table: u32, prefix: IpNet) {
        self.disturb(self.ip_key(table, prefix));
        self.disturb(self.blackhole_key(table, prefix));
    }

    /// Has the policies that steer, or would steer, a protected address steered again.
    pub(super) fn disturb_around(&mut self, address: IpAddr) {
        for table in self.tables.clone() {
            supernets(address).for_each(|prefix| self.disturb_prefix(table, prefix));
        }
        self.disturbed.extend(
            self.withheld
                .iter()
                .filter(|(prefix, _)| prefix.contains(&address))
                .map(|(_, policy)| *policy),
        );
    }

    pub(super) fn protect(&mut self, address: IpAddr) {
        let count = self.protected.entry(address).or_default();
        *count += 1;
        if *count == 1 {
            self.disturb_around(address);
        }
    }

    pub(super) fn unprotect(&mut self, address: IpAddr) {
        let Entry::Occupied(mut count) = self.protected.entry(address) else { return };
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
            self.disturb_around(address);
        }
    }
}

/// Every prefix that holds the address, longest first.
fn supernets(address: IpAddr) -> impl Iterator<Item = IpNet> {
    std::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
}
