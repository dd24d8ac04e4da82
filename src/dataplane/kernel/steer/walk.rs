//! Writes the routes of one policy's targets, as many in each turn as there is room for.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use super::policy::Attention;
use super::targets::{self, Form};
use crate::dataplane::kernel::object::Rule;
use crate::dataplane::kernel::own::{Objects, Owner};
use crate::dataplane::kernel::router::Router;
use crate::dataplane::kernel::underlay::Answer;
use crate::lsp::PolicyKey;
use crate::policy::Target;

/// How many reasons a policy gives for the routes that do not work.
const FAULTS: usize = 8;

/// What some routes do.
#[derive(Clone, Default)]
pub struct Verdict {
    pub is_carrying: bool,
    pub faults: Vec<String>,
    /// Whether the kernel refused one, for a cause that it will not announce the end of.
    pub is_refused: bool,
}

impl Verdict {
    /// Returns whether there is a fault.
    pub fn note(&mut self, fault: Option<(String, bool)>) -> bool {
        let Some((fault, is_refused)) = fault else { return false };
        self.is_refused |= is_refused;
        if self.faults.len() < FAULTS && !self.faults.contains(&fault) {
            self.faults.push(fault);
        }
        true
    }
}

pub struct Walk {
    policy: PolicyKey,
    form: Form,
    /// Both are sorted.
    targets: Arc<[Target]>,
    former: Arc<[Target]>,
    attention: Attention,
    /// The lookup of the endpoint that gave the preferred source.
    endpoint: Option<Answer>,
    /// Counts through the targets, and then the former ones.
    cursor: usize,
    judged: usize,
    /// The targets that have no routes, by their places in the list.
    withheld: BTreeSet<usize>,
    verdict: Verdict,
}

impl Walk {
    pub fn new(
        policy: PolicyKey,
        form: Form,
        [former, targets]: [Arc<[Target]>; 2],
        endpoint: Option<Answer>,
        attention: Attention,
    ) -> Self {
        let (withheld, verdict) = Default::default();
        Self {
            policy,
            form,
            targets,
            former,
            attention,
            endpoint,
            cursor: 0,
            judged: 0,
            withheld,
            verdict,
        }
    }

    pub fn policy(&self) -> PolicyKey {
        self.policy
    }

    pub fn is_over(&self) -> bool {
        self.cursor == self.targets.len() + self.former.len()
    }

    /// Takes one target.
    pub fn step(&mut self, router: &mut Router) {
        let (owner, index) = (Owner::Policy(self.policy), self.cursor);
        self.cursor += 1;
        let Some(&target) = self.targets.get(index) else {
            let former = self.former[index - self.targets.len()];
            let place = |target: &Target| (target.table, target.prefix);
            if self.targets.binary_search_by_key(&place(&former), place).is_err() {
                targets::withdraw(former, owner, router);
            }
            return;
        };
        let known = self.endpoint.as_ref().map(|answer| (self.policy.endpoint(), answer));
        if self.verdict.note(targets::objection(target, known, router).map(|it| (it, false))) {
            self.withheld.insert(index);
            return targets::withdraw(target, owner, router);
        }
        targets::want(target, &self.form, owner, self.attention, router);
    }

    fn unjudged(&self) -> Range<usize> {
        self.judged..self.cursor.min(self.targets.len())
    }

    /// After a commit, looks at the routes that it wrote.
    pub fn judge(&mut self, rule_priority: u32, objects: &Objects) {
        for index in self.unjudged().filter(|index| !self.withheld.contains(index)) {
            let target = self.targets[index];
            let [key, blackhole] = targets::keys(target, objects.routes());
            let forwards = self.form.groups[targets::family(target) as usize].is_some();
            let refusal = |rule: Rule| {
                let error = objects.rules().error(rule)?;
                Some((format!("the kernel refused {rule}: {error}"), true))
            };
            let rule = targets::rule(target, rule_priority, objects.routes());
            let is_led_to = !self.verdict.note(rule.and_then(refusal));
            let is_forwarded = forwards && !self.verdict.note(targets::fault(key, objects));
            let is_dropped =
                self.form.drops && !self.verdict.note(targets::fault(blackhole, objects));
            self.verdict.is_carrying |=
                is_led_to && if forwards { is_forwarded } else { is_dropped };
        }
        self.judged = self.unjudged().end;
    }

    /// Also returns the addresses whose host routes were withheld.
    pub fn finish(self) -> (Verdict, Vec<IpAddr>) {
        let withheld = self.withheld.iter().map(|index| self.targets[*index].prefix.addr());
        let withheld = withheld.collect();
        (self.verdict, withheld)
    }
}
