//! The guards of the candidates that are probed, commanded or kept for restoration. Others have
//! none, and cost nothing here.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::guard::{Guard, Wait};
use super::rank::Favor;
use super::{Policies, Rank, Validity};
use crate::lsp::{Lsp, Memory, PolicyKey, SwitchCommand, Trouble};
use crate::path::Path;
use crate::wire::PlspId;

/// How long a start waits for the probes of the last path that it has installed.
const STARTUP_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Protection {
    guards: BTreeMap<PlspId, Guard>,
    /// The candidates that have a command, wait, or restore.
    notable: BTreeSet<(PolicyKey, PlspId)>,
    waits: BTreeSet<(Instant, PlspId)>,
    /// Of the policies that have had a guard: the candidate that last carried, and how often that
    /// has changed.
    tallies: BTreeMap<PolicyKey, (Option<PlspId>, u64)>,
    switchovers: u64,
    /// The paths whose probes a start waits for, and until when.
    unspoken: BTreeSet<PlspId>,
    patience: Option<Instant>,
}

impl Protection {
    pub fn guard(&self, id: PlspId) -> Option<&Guard> {
        self.guards.get(&id)
    }

    /// In order of PLSP-ID.
    pub fn guards(&self) -> impl Iterator<Item = (PlspId, &Guard)> {
        self.guards.iter().map(|(id, guard)| (*id, guard))
    }

    fn set(&mut self, id: PlspId, guard: Guard) {
        let timer = |guard: &Guard| Some((guard.restores_at()?, id));
        if let Some(former) = self.guards.remove(&id).as_ref().and_then(timer) {
            self.waits.remove(&former);
        }
        self.waits.extend(timer(&guard));
        if guard != Guard::default() {
            self.guards.insert(id, guard);
        }
    }

    pub(super) fn enrol(&mut self, policy: PolicyKey, id: PlspId, carrier: Option<PlspId>) {
        let Some(guard) = self.guards.get(&id) else { return };
        self.tallies.entry(policy).or_insert((carrier, 0));
        if guard.command.is_some() || guard.restores || guard.wait != Wait::None {
            self.notable.insert((policy, id));
        }
    }

    pub(super) fn strike(&mut self, policy: PolicyKey, id: PlspId) {
        self.notable.remove(&(policy, id));
    }

    pub(super) fn forget_policy(&mut self, policy: PolicyKey) {
        self.tallies.remove(&policy);
    }

    /// Before a stored LSP joins its policy.
    pub fn restore(&mut self, id: PlspId, memory: Memory) {
        self.set(id, memory.into());
    }

    /// The LSP has left its policy for good.
    pub fn forget(&mut self, id: PlspId) {
        self.set(id, Guard::default());
        self.note_spoken(id);
    }

    /// A policy's candidates that have a command, wait, or restore.
    pub fn notable(&self, policy: PolicyKey) -> impl Iterator<Item = (PlspId, &Guard)> {
        let ids = self.notable.range((policy, PlspId::NONE)..=(policy, PlspId::MAX));
        ids.filter_map(|(_, id)| Some((*id, self.guard(*id)?)))
    }

    /// A candidate now carries. Returns the one before it, if this is a switchover.
    pub fn count(&mut self, policy: PolicyKey, carrier: PlspId) -> Option<PlspId> {
        let (last, count) = self.tallies.get_mut(&policy)?;
        let former = last.replace(carrier).filter(|former| *former != carrier)?;
        *count += 1;
        self.switchovers += 1;
        Some(former)
    }

    pub fn switchovers_of(&self, policy: PolicyKey) -> u64 {
        self.tallies.get(&policy).map_or(0, |(_, count)| *count)
    }

    pub fn switchovers(&self) -> u64 {
        self.switchovers
    }

    pub fn tallies(&self) -> impl Iterator<Item = (PolicyKey, u64)> {
        self.tallies.iter().map(|(policy, (_, count))| (*policy, *count))
    }

    /// A candidate whose wait is over. The caller ends it.
    pub fn waited(&self, now: Instant) -> Option<PlspId> {
        self.waits.first().filter(|(due, _)| *due <= now).map(|(_, id)| *id)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.waits.first().map(|(due, _)| *due).into_iter().chain(self.patience).min()
    }

    /// Has the start wait for this path's probes.
    pub fn await_probes(&mut self, id: PlspId, now: Instant) {
        self.unspoken.insert(id);
        self.patience = Some(now + STARTUP_PATIENCE);
    }

    pub fn note_spoken(&mut self, id: PlspId) {
        self.unspoken.remove(&id);
        self.patience.take_if(|_| self.unspoken.is_empty());
    }

    /// Whether the start need wait no longer.
    pub fn have_probes_spoken(&mut self, now: Instant) -> bool {
        if self.patience.take_if(|until| *until <= now).is_some() {
            self.unspoken.clear();
        }
        self.unspoken.is_empty()
    }
}

impl Policies {
    pub fn protection(&self) -> &Protection {
        &self.protection
    }

    pub fn protection_mut(&mut self) -> &mut Protection {
        &mut self.protection
    }

    pub fn set_guard(&mut self, lsp: &Lsp, guard: Guard) {
        self.remove(lsp);
        self.protection.set(lsp.id, guard);
        self.add(lsp);
    }

    pub(super) fn favor(&self, lsp: &Lsp) -> Favor {
        self.protection.guard(lsp.id).map_or(Favor::Plain, Guard::favor)
    }

    /// Whether it carries on the operator's word, whatever its probes say.
    pub(super) fn is_forced(&self, lsp: &Lsp) -> bool {
        let command = self.protection.guard(lsp.id).and_then(|guard| guard.command);
        command == Some(SwitchCommand::Forced) && lsp.standing.trouble().is_none()
    }

    /// Why a path does not work, by its data plane or by its probes.
    pub fn fault<'a>(&'a self, lsp: &'a Lsp) -> Option<&'a Arc<Trouble>> {
        lsp.standing.trouble().or_else(|| self.protection.guard(lsp.id)?.fault())
    }

    /// The route that its traffic takes, which is not its latest while that is on trial.
    pub fn carrying_route<'a>(&'a self, lsp: &'a Lsp) -> &'a Path {
        self.protection.guard(lsp.id).and_then(Guard::former_route).unwrap_or(&lsp.route)
    }

    /// The same without the lists that probes keep the traffic off.
    pub fn working_route(&self, lsp: &Lsp) -> Path {
        let guard = self.protection.guard(lsp.id);
        let is_sifted = guard.is_some_and(|it| it.probing.is_some() && !it.is_moving());
        let down = lsp.lists_down();
        if !is_sifted || down.is_empty() || down.len() >= lsp.route.len() {
            return self.carrying_route(lsp).clone();
        }
        let works = |(place, _): &(usize, _)| !lsp.is_list_down(*place);
        lsp.route.iter().enumerate().filter(works).map(|(_, list)| list.clone()).collect()
    }

    /// The candidates of its policy that come before it by RFC 9256 2.9, valid or not.
    pub fn betters(&self, lsp: &Lsp) -> impl Iterator<Item = &Rank> {
        let own = Rank::new(lsp, Validity::Valid, Favor::Plain);
        let candidates = lsp.policy().into_iter().flat_map(|policy| self.candidates(policy));
        candidates.filter(move |rank| rank.is_better_than(&own))
    }

    /// Whether one of those should have the traffic.
    pub fn is_outranked(&self, lsp: &Lsp) -> bool {
        let own = Rank::new(lsp, Validity::Valid, Favor::Plain);
        let best = lsp.policy().and_then(|policy| self.candidates(policy).next());
        best.is_some_and(|best| best.validity == Validity::Valid && best.is_better_than(&own))
    }
}
