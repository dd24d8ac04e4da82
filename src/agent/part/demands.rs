//! The colours and next hops that have an on-demand LSP, or are waiting for one (RFC 9256 8.5).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use crate::policy::service::Demand;

#[derive(Default)]
pub struct Demands {
    /// Those that have an LSP, each with when that goes if no route needs it.
    met: BTreeMap<Demand, Option<Instant>>,
    expiries: BTreeSet<(Instant, Demand)>,
    /// Those past the limit.
    waiting: BTreeSet<Demand>,
    due: BTreeSet<Demand>,
}

impl Demands {
    pub fn count(&self) -> usize {
        self.met.len()
    }

    pub fn count_waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_met(&self, demand: Demand) -> bool {
        self.met.contains_key(&demand)
    }

    pub fn is_waiting(&self, demand: Demand) -> bool {
        self.waiting.contains(&demand)
    }

    /// A route needs the LSP.
    pub fn meet(&mut self, demand: Demand) {
        self.waiting.remove(&demand);
        if let Some(Some(expiry)) = self.met.insert(demand, None) {
            self.expiries.remove(&(expiry, demand));
        }
    }

    /// Returns whether that is news.
    pub fn wait(&mut self, demand: Demand) -> bool {
        self.waiting.insert(demand)
    }

    /// No route needs it. A grace period that has begun goes on.
    pub fn release(&mut self, demand: Demand, expiry: Instant) {
        if let Some(slot @ None) = self.met.get_mut(&demand) {
            *slot = Some(expiry);
            self.expiries.insert((expiry, demand));
        } else if self.waiting.remove(&demand) {
            // It may have been woken for room that it no longer needs.
            self.wake_one();
        }
    }

    fn wake_one(&mut self) {
        self.due.extend(self.waiting.iter().find(|demand| !self.due.contains(demand)).copied());
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.expiries.first().map(|(expiry, _)| *expiry)
    }

    pub fn pop_expired(&mut self, now: Instant) -> Option<Demand> {
        self.deadline().filter(|expiry| *expiry <= now)?;
        let (_, demand) = self.expiries.pop_first()?;
        self.met.remove(&demand);
        self.wake_one();
        Some(demand)
    }

    /// Has these, and all that have an LSP, looked at again.
    pub fn review(&mut self, demands: impl Iterator<Item = Demand>) {
        self.due.extend(demands.chain(self.met.keys().copied()));
    }

    pub fn pop_due(&mut self) -> Option<Demand> {
        self.due.pop_first()
    }
}
