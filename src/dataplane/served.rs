//! Service routes for a host's data plane, which gets them among the targets of its steering.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::lsp::{Place, PolicyKey};
use crate::map::Map;
use crate::policy::{Action, Feedback, Steering, Target};

#[derive(Default)]
pub struct Served {
    policies: Map<Place, PolicyKey>,
    places: BTreeMap<PolicyKey, BTreeSet<Place>>,
    /// The policies that have gained a route, and those that have lost one.
    heirs: BTreeSet<PolicyKey>,
    losers: BTreeSet<PolicyKey>,
}

impl Served {
    pub fn set(&mut self, place: Place, policy: Option<PolicyKey>) {
        let former = match policy {
            Some(policy) => self.policies.insert(place, policy),
            None => self.policies.remove(&place),
        };
        if former == policy {
            return;
        }
        if let Some(policy) = policy {
            self.places.entry(policy).or_default().insert(place);
            self.heirs.insert(policy);
        }
        if let Some(former) = former {
            let places = self.places.entry(former).or_default();
            places.remove(&place);
            if places.is_empty() {
                self.places.remove(&former);
            }
            self.losers.insert(former);
        }
    }

    /// Asks for the orders that are due, the heirs' first. Returns whether there were any.
    pub fn advance(&mut self, feedback: &mut VecDeque<Feedback>) -> bool {
        let due = if self.heirs.is_empty() { &mut self.losers } else { &mut self.heirs };
        let due = std::mem::take(due);
        feedback.extend(due.iter().copied().map(Feedback::SteeringChanged));
        !due.is_empty()
    }

    pub fn add_to(&self, steering: &mut Steering) {
        let places = self.places.get(&steering.policy);
        let Some(places) = places.filter(|_| steering.action != Action::Withdraw) else { return };
        let target = |&(table, prefix): &Place| Target { table, prefix, fwmark: None };
        steering.targets.extend(places.iter().map(target));
        steering.targets.sort();
        steering.targets.dedup();
    }
}
