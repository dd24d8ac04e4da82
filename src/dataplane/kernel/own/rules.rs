//! Our policy rules, counted by their users.

use std::collections::BTreeMap;

use crate::dataplane::kernel::netlink::encode::{self, Existing};
use crate::dataplane::kernel::netlink::{KernelError, Netlink};
use crate::dataplane::kernel::object::{Protocol, Rule};

#[derive(Default)]
pub struct Rules {
    rules: BTreeMap<Rule, State>,
    is_touched: bool,
}

#[derive(Default)]
struct State {
    users: u32,
    is_present: bool,
    error: Option<KernelError>,
}

impl Rules {
    pub fn retain(&mut self, rule: Rule) {
        let state = self.rules.entry(rule).or_default();
        state.users += 1;
        self.is_touched |= !state.is_present;
    }

    pub fn release(&mut self, rule: Rule) {
        if let Some(state) = self.rules.get_mut(&rule) {
            state.users = state.users.saturating_sub(1);
            self.is_touched |= state.users == 0;
        }
    }

    /// For a rule that has one user at most.
    pub fn require(&mut self, rule: Rule, is_needed: bool) {
        match (self.rules.get(&rule).is_some_and(|state| state.users > 0), is_needed) {
            (false, true) => self.retain(rule),
            (true, false) => self.release(rule),
            _ => {}
        }
    }

    pub fn set_present(&mut self, rule: Rule, is_present: bool) {
        self.rules.entry(rule).or_default().is_present = is_present;
        self.is_touched = true;
    }

    pub fn is_present(&self, rule: Rule) -> bool {
        self.rules.get(&rule).is_some_and(|state| state.is_present)
    }

    pub fn error(&self, rule: Rule) -> Option<&KernelError> {
        self.rules.get(&rule)?.error.as_ref()
    }

    /// Has those that are needed written again.
    pub fn doubt(&mut self) {
        self.rules.values_mut().for_each(|state| state.is_present &= state.users == 0);
        self.is_touched = true;
    }

    pub fn touch(&mut self) {
        self.is_touched = true;
    }

    pub fn is_touched(&self) -> bool {
        self.is_touched
    }

    /// Returns whether the kernel refused one.
    pub fn add_missing(&mut self, netlink: &Netlink, ours: Protocol) -> bool {
        let mut is_refused = false;
        let mut overtaken = Vec::new();
        for (&rule, state) in self.rules.iter_mut().filter(|_| self.is_touched) {
            if state.users > 0 && !state.is_present {
                let error =
                    netlink.change(&[encode::rule(rule, Existing::Refuse, ours)]).remove(&0);
                if let (Rule::PassVrfs(family), None) = (rule, &error) {
                    overtaken.push(family);
                }
                state.error = error.filter(|error| error.errno != libc::EEXIST);
                state.is_present = state.error.is_none();
                is_refused |= !state.is_present;
            }
            // It has to come after that one, and the kernel keeps equals in the order they came.
            if let Rule::Endpoints(family, _) = rule
                && state.is_present
                && overtaken.contains(&family)
            {
                let again = encode::rule(rule, Existing::Follow, ours);
                if netlink.change(&[again]).is_empty() {
                    netlink.change(&[encode::delete_rule(rule, ours)]);
                }
            }
        }
        is_refused
    }

    /// Until the sweep, what an earlier run left may still be claimed.
    pub fn delete_unused(&mut self, is_swept: bool, netlink: &Netlink, ours: Protocol) {
        if !std::mem::take(&mut self.is_touched) || !is_swept {
            return;
        }
        for (rule, _) in self.rules.extract_if(.., |_, state| state.users == 0) {
            let refusal = netlink.change(&[encode::delete_rule(rule, ours)]).remove(&0);
            if let Some(error) = refusal.filter(|error| !error.is_absent()) {
                log::warn!("the kernel would not delete {rule}: {error}");
            }
        }
    }
}
