//! The policies' steering as groups, routes and rules, and what makes one be steered again.

mod bindings;
mod groups;
mod policy;
mod targets;
mod walk;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::ops::Bound;

use ipnet::IpNet;

pub use self::policy::{Attention, Policy};
pub use self::targets::service_rival;

use self::walk::Walk;
use super::object::{RouteKey, Table};
use super::own::{BATCH, Owner, Routes};
use super::pass::Pass;
use super::path::Paths;
use super::router::Router;
use crate::lsp::PolicyKey;
use crate::policy::{Feedback, Steered, Steering};

/// How many policies one step of a pass looks at.
const FEW: usize = 64;

#[derive(Default)]
pub struct Policies {
    rule_priority: u32,
    held: BTreeMap<PolicyKey, Box<Policy>>,
    /// In the order of their orders, so that a prefix has its heir's route before it loses the old.
    walks: VecDeque<Walk>,
    /// How many of those are over, but for their verdicts.
    walked: usize,
    /// Those whose orders need no walk.
    unanswered: Vec<PolicyKey>,
    /// The host routes that policies want and must not have.
    withheld: BTreeSet<(IpAddr, PolicyKey)>,
    /// Those with a fault.
    troubled: BTreeSet<PolicyKey>,
    /// Those whose fault is the kernel's refusal.
    refused: BTreeSet<PolicyKey>,
    /// To be steered again.
    disturbed: BTreeSet<PolicyKey>,
    audit: Pass<PolicyKey>,
    rival_pass: Pass<PolicyKey>,
    /// Those whose endpoint may have another preferred source.
    unsourced: BTreeSet<PolicyKey>,
    source_pass: Pass<PolicyKey>,
    /// Every preferred source that a route of ours has had.
    sources: BTreeSet<IpAddr>,
}

impl Policies {
    pub fn new(rule_priority: u32) -> Self {
        Self { rule_priority, ..Self::default() }
    }

    pub fn get(&self, key: PolicyKey) -> Option<&Policy> {
        self.held.get(&key).map(Box::as_ref)
    }

    pub fn start_steering(&mut self, steering: Steering, paths: &Paths, router: &mut Router) {
        let key = steering.policy;
        let policy = self.held.entry(key).or_default();
        match policy.steer(steering, self.rule_priority, paths, router) {
            Some(walk) => self.walks.push_back(walk),
            None => self.unanswered.push(key),
        }
        self.sources.extend(policy.source());
    }

    pub fn is_walking(&self) -> bool {
        !self.walks.is_empty()
    }

    /// Goes on with the walks, for at most `steps` targets. Returns how many steps are left.
    pub fn walk(&mut self, mut steps: usize, router: &mut Router) -> usize {
        while let Some(walk) = self.walks.get_mut(self.walked) {
            if walk.is_over() {
                self.walked += 1;
            } else if steps > 0 && router.objects.has_room() {
                walk.step(router);
                steps -= 1;
            } else {
                break;
            }
        }
        steps
    }

    /// After the commit, answers the orders that are carried out.
    pub fn finish(&mut self, router: &Router, feedback: &mut VecDeque<Feedback>) {
        let begun = self.walks.iter_mut().take(self.walked + 1);
        begun.for_each(|walk| walk.judge(self.rule_priority, &router.objects));
        for walk in self.walks.drain(..std::mem::take(&mut self.walked)) {
            let key = walk.policy();
            let (verdict, withheld) = walk.finish();
            self.withheld.extend(withheld.into_iter().map(|address| (address, key)));
            self.held.entry(key).or_default().note(verdict);
            self.unanswered.push(key);
        }
        for key in std::mem::take(&mut self.unanswered) {
            let Some(policy) = self.held.get(&key) else { continue };
            let verdict = policy.judge(key, &router.objects);
            if policy.is_empty() {
                self.held.remove(&key);
            } else if policy.has_lost_group(&router.objects) {
                self.disturb(key, Attention::Review);
            }
            if !verdict.faults.is_empty() {
                self.troubled.insert(key);
                self.refused.extend(verdict.is_refused.then_some(key));
            } else if self.troubled.remove(&key) {
                self.withheld.retain(|(_, owner)| *owner != key);
            }
            let steered = Steered { is_carrying: verdict.is_carrying, faults: verdict.faults };
            feedback.push_back(Feedback::Steered(key, steered));
        }
    }

    fn disturb(&mut self, key: PolicyKey, attention: Attention) {
        if let Some(policy) = self.held.get_mut(&key) {
            policy.attend(attention);
            self.disturbed.insert(key);
        }
    }

    /// What their service routes need, or do, has changed.
    pub fn disturb_served(&mut self, policies: Vec<PolicyKey>) {
        self.disturbed.extend(policies);
    }

    /// Has the policies with a route at this place steered again.
    pub fn disturb_place(&mut self, key: RouteKey, routes: &Routes) {
        for owner in routes.get(key).into_iter().flat_map(|place| place.owners()) {
            if let Owner::Policy(policy) = owner {
                self.disturb(policy, Attention::Review);
            }
        }
    }

    /// The same for those that have, or were refused, a host route to this address.
    pub fn disturb_host(&mut self, address: IpAddr, routes: &Routes) {
        for table in routes.tables().into_iter().chain([routes.own_table()]) {
            self.disturb_place(routes.key(table, address.into()), routes);
            self.disturb_place(routes.blackhole_key(table, address.into()), routes);
        }
        let withheld = self.withheld.range((address, PolicyKey::first_to([0; 4].into()))..);
        let withheld: Vec<_> =
            withheld.take_while(|(known, _)| *known == address).copied().collect();
        withheld.into_iter().for_each(|(_, policy)| self.disturb(policy, Attention::Review));
    }

    /// What was in the way of their routes may have gone unannounced.
    pub fn disturb_troubled(&mut self) {
        self.troubled.clone().into_iter().for_each(|key| self.disturb(key, Attention::Audit));
    }

    pub fn has_failures(&self) -> bool {
        !self.refused.is_empty()
    }

    pub fn retry(&mut self) {
        let refused = std::mem::take(&mut self.refused);
        refused.into_iter().for_each(|key| self.disturb(key, Attention::Review));
    }

    /// Has every route written again, in case it has gone.
    pub fn audit(&mut self) {
        self.audit.start();
    }

    /// Has others' routes to the steered prefixes looked for again.
    pub fn doubt_rivals(&mut self) {
        self.rival_pass.start();
    }

    /// IPv4 routes go unannounced with the address that they prefer.
    pub fn handle_lost_address(&mut self, address: IpAddr) {
        if self.sources.remove(&address) {
            self.audit();
        }
    }

    /// The main table's route to a prefix has changed. `has_source` is whether it has, or may have,
    /// a preferred source.
    pub fn handle_underlay(&mut self, prefix: IpNet, has_source: bool) {
        if !has_source && self.sources.is_empty() {
            return;
        }
        let onward = self.held.range(PolicyKey::first_to(prefix.network())..).map(|(key, _)| *key);
        let inside: Vec<_> =
            onward.take_while(|key| prefix.contains(&key.endpoint())).take(FEW).collect();
        match inside.len() < FEW {
            true => self.unsourced.extend(inside),
            false => self.source_pass.start(),
        }
    }

    /// Goes on with the passes, and asks the agent for some of the orders that are due. Returns
    /// whether there was anything to do.
    pub fn advance(&mut self, router: &Router, feedback: &mut VecDeque<Feedback>) -> bool {
        let mut is_busy = false;
        for _ in 0..FEW {
            let first =
                |from| self.held.range((from, Bound::Unbounded)).next().map(|(key, _)| *key);
            let audited = self.audit.next(first);
            let unsourced = self.unsourced.pop_first().or_else(|| self.source_pass.next(first));
            let rivalled = self.rival_pass.next(first);
            if audited.or(unsourced).or(rivalled).is_none() {
                break;
            }
            is_busy = true;
            audited.into_iter().for_each(|key| self.disturb(key, Attention::Audit));
            if let Some(key) = rivalled.filter(|key| self.held[key].may_have_rivals()) {
                self.disturb(key, Attention::Inspect);
            }
            if let Some(key) = unsourced.filter(|key| self.has_another_source(*key, router)) {
                self.disturb(key, Attention::Review);
            }
        }
        for key in std::iter::from_fn(|| self.disturbed.pop_first()).take(BATCH) {
            feedback.push_back(Feedback::SteeringChanged(key));
            is_busy = true;
        }
        is_busy
    }

    fn has_another_source(&self, key: PolicyKey, router: &Router) -> bool {
        let is_sourced = |it: &&Policy| it.is_in_main_table() && !key.endpoint().is_unspecified();
        self.get(key).filter(is_sourced).is_some_and(|held| {
            let answer = router.underlay.look_up(key.endpoint(), Table::MAIN);
            policy::source(&answer, held.source(), &router.underlay) != held.source()
        })
    }
}
