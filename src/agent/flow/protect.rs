//! What probes say of a path, and what that does to its policy: failure, the wait, and reversion.

use crate::agent::Agent;
use crate::agent::part::queue::Task;
use crate::agent::part::steering::Sequel;
use crate::config::{DataplaneKind, LivenessMode, Probing};
use crate::event::EventKind;
use crate::lsp::{Lsp, Past, PolicyKey, Spec, Standing, lock};
use crate::path::Path;
use crate::policy::{Guard, Install, Proof, SwitchCommand, Verdict, Wait};
use crate::wire::{Name, PlspId, SetupType};

/// Whether the LSP's present route would do for what the spec is to carry.
fn has_same_traffic(lsp: &Lsp, spec: &Spec) -> bool {
    lsp.spec.endpoint == spec.endpoint && lsp.policy() == spec.policy(lsp.id)
}

impl Agent {
    /// How the configuration has a path probed, whether or not probes are on.
    pub(in crate::agent) fn settings_for(&self, name: &Name, spec: &Spec) -> Probing {
        let own = self.own.get(name).and_then(|definition| definition.liveness.as_deref());
        self.config.liveness.resolve(spec.candidate.as_ref().map(|it| it.color), own)
    }

    fn probing_for(&self, name: &Name, spec: &Spec) -> Option<Probing> {
        let is_sr = [SetupType::SR_MPLS, SetupType::SRV6].contains(&spec.setup_type);
        let forwards = self.config.dataplane != DataplaneKind::None;
        Some(self.settings_for(name, spec)).filter(|it| is_sr && forwards && it.is_on())
    }

    /// Changes an LSP's guard, and keeps its place in its policy in line. Returns whether it did.
    pub(super) fn guard(&mut self, id: PlspId, change: impl FnOnce(&mut Guard)) -> bool {
        let Some(lsp) = self.lsps.get(id) else { return false };
        let before = self.policies.protection().guard(id).cloned().unwrap_or_default();
        let mut after = before.clone();
        change(&mut after);
        if after == before {
            return false;
        }
        let is_stored = after.memory() != before.memory() && lsp.standing.is_live();
        self.policies.set_guard(lsp, after);
        if is_stored {
            self.lsps.mark_unsaved(id);
        }
        true
    }

    /// The same outside a job: the LSP's state follows once its policy has been steered.
    pub(super) fn reguard(&mut self, id: PlspId, change: impl FnOnce(&mut Guard)) {
        if self.guard(id, change)
            && let Some(policy) = self.lsps.get(id).and_then(Lsp::policy)
        {
            self.steer_later(policy, Some(Sequel::State(id)));
        }
    }

    /// Fills in how an install is to be probed.
    pub(super) fn order_probes(&mut self, install: &mut Install, spec: &Spec) {
        install.liveness = self.probing_for(&install.name, spec);
        let id = install.plsp_id;
        install.stand_in = self.stand_in(install, spec).map(Box::new);
        if install.stand_in.is_some() {
            install.awaits_probes = true;
            self.guard(id, |guard| guard.awaits_probes = true);
            return;
        }
        let Some((guard, lsp)) = self.policies.protection().guard(id).zip(self.lsps.get(id)) else {
            return;
        };
        let works = guard.probing.is_some() && guard.fault().is_none();
        let is_new = lsp.route != install.path || guard.is_moving();
        let stands_in = lsp.standing == Standing::Up && works && has_same_traffic(lsp, spec);
        install.awaits_probes = install.liveness.is_some() && is_new && stands_in;
        self.guard(id, |guard| guard.awaits_probes = install.awaits_probes);
    }

    /// The route that had a stored LSP's traffic, if this install is of another. The kernel still
    /// forwards on it, and its data plane has to be told of it again.
    fn stand_in(&self, install: &Install, spec: &Spec) -> Option<Install> {
        let is_kernel = self.config.dataplane == DataplaneKind::Kernel;
        let lsp = self.lsps.get(install.plsp_id).filter(|_| install.liveness.is_some())?;
        let guard = self.policies.protection().guard(lsp.id);
        let worked = lsp.standing == Standing::Restored(Past::Carried)
            && !lsp.spec.path.is_empty()
            && guard.is_none_or(|guard| guard.fault().is_none());
        let route = self.policies.carrying_route(lsp);
        (is_kernel && worked && has_same_traffic(lsp, spec) && *route != install.path).then(|| {
            let anchors = lsp.is_locked().then(|| lock::anchors(lsp, route, &self.config));
            let (path, anchors) = (route.clone(), anchors.unwrap_or_default());
            Install { path, anchors, is_tentative: false, ..install.clone() }
        })
    }

    /// Before a change becomes the LSP's.
    pub(super) fn commit_probes(&mut self, id: PlspId, spec: &Spec, route: &Path) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let (probing, restores) = (self.probing_for(&lsp.name, spec), self.is_restoration(lsp));
        if probing.is_none() && !restores && self.policies.protection().guard(id).is_none() {
            return;
        }
        let former = self.policies.working_route(lsp);
        let keeps_route = lsp.route == *route;
        let (is_up, leaves_policy) =
            (lsp.standing == Standing::Up, lsp.policy() != spec.policy(id));
        let carried = (is_up || lsp.standing == Standing::Restored(Past::Carried))
            && lsp.spec.endpoint == spec.endpoint
            && (!leaves_policy || self.policies.carrying_route(lsp) == route);
        self.guard(id, |guard| {
            let awaits_probes = std::mem::take(&mut guard.awaits_probes);
            guard.command.take_if(|command| leaves_policy && *command != SwitchCommand::Lockout);
            match (probing, keeps_route) {
                (None, _) => (guard.proof, guard.wait) = Default::default(),
                (_, true) if carried && (awaits_probes || !guard.is_moving()) => {}
                // Its probes begin with this change, so there is no proven path to wait on.
                (_, false) if carried && is_up && guard.probing.is_none() => {}
                (_, false) if awaits_probes && guard.fault().is_none() => {
                    guard.proof = Proof::Moving(former)
                }
                _ => {
                    guard.proof = Proof::Untried;
                    if guard.wait != Wait::None {
                        guard.wait = Wait::Owed;
                    }
                }
            }
            (guard.probing, guard.restores) = (probing, restores);
        });
        let is_starting =
            !self.startup.may_steer() && self.config.dataplane == DataplaneKind::Kernel;
        if is_starting && probing.is_some() {
            self.policies.protection_mut().await_probes(id, self.now);
        }
    }

    /// A definition may change these without changing its LSP.
    pub(super) fn confirm_probes(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get(id).filter(|lsp| lsp.standing.is_live()) else { return };
        let guard = self.policies.protection().guard(id);
        let present = guard.map_or((None, false), |guard| (guard.probing, guard.restores));
        let wanted = (self.probing_for(&lsp.name, &lsp.spec), self.is_restoration(lsp));
        // A start installs every path anyway.
        if present != wanted && !matches!(lsp.standing, Standing::Restored(_)) {
            self.queue.push(Task::Reinstall { id, always: true });
            self.queue.push(Task::Review(id));
        }
    }

    /// The data plane cannot forward on the LSP's path. Probes must return before it is used again.
    pub(super) fn note_down(&mut self, id: PlspId) {
        self.policies.protection_mut().note_spoken(id);
        self.ending_manual(id, |agent| _ = agent.guard(id, |guard| guard.fail(Proof::Untried)));
    }

    fn ending_manual(&mut self, id: PlspId, act: impl FnOnce(&mut Self)) {
        let command = |agent: &Self| agent.policies.protection().guard(id).map(|it| it.command);
        let Some(before) = command(self) else { return };
        act(self);
        if before == Some(SwitchCommand::Manual) && command(self).flatten().is_none() {
            self.note(id, EventKind::SwitchCommand, None, "its failure ends the manual switch");
        }
    }

    /// Whether its probes come back along its reverse paths, so that those decide if it carries.
    pub(super) fn is_looped(&self, id: PlspId) -> bool {
        let probing = self.policies.protection().guard(id).and_then(|guard| guard.probing);
        probing.is_some_and(|probing| probing.mode == LivenessMode::Loopback)
    }

    pub fn is_probed(&self, id: PlspId) -> bool {
        self.policies.protection().guard(id).is_some_and(|guard| guard.probing.is_some())
    }

    pub(in crate::agent) fn handle_probed(&mut self, id: PlspId, verdict: Verdict) {
        // Of a path that is down it says nothing: it is asked for anew when that comes up.
        let lsp = self.lsps.get(id).filter(|lsp| lsp.standing == Standing::Up);
        let Some(lsp) = lsp.filter(|_| self.is_probed(id)) else { return };
        let (is_outranked, now) = (self.policies.is_outranked(lsp), self.now);
        let unsent = if let Verdict::Unsent(why) = &verdict { Some(why.clone()) } else { None };
        self.policies.protection_mut().note_spoken(id);
        self.ending_manual(id, |agent| {
            agent.reguard(id, |guard| guard.take(verdict, is_outranked, now))
        });
        if let Some(why) = unsent {
            self.note(id, EventKind::Notice, None, why);
        }
    }

    /// Ends one wait that is over.
    pub(in crate::agent) fn next_wait(&mut self) -> bool {
        let waited = self.policies.protection().waited(self.now);
        waited.map(|id| self.reguard(id, |guard| guard.wait = Wait::None)).is_some()
    }

    /// A candidate that gets the traffic all the same has nothing left to wait for. So it keeps it
    /// when another comes back.
    pub(super) fn end_wait_of_active(&mut self, policy: PolicyKey) {
        let waits = |id: &PlspId| {
            let guard = self.policies.protection().guard(*id);
            guard.is_some_and(|guard| matches!(guard.wait, Wait::Since(_)))
        };
        if let Some(id) = self.policies.active(policy).filter(waits) {
            self.guard(id, |guard| guard.wait = Wait::None);
        }
    }

    /// The data plane has acknowledged that `carrier` has the policy's traffic.
    pub(super) fn note_carrier(&mut self, policy: PolicyKey, carrier: PlspId) {
        let Some(former) = self.policies.protection_mut().count(policy, carrier) else { return };
        let command = |id| self.policies.protection().guard(id).and_then(|guard| guard.command);
        let detail = match self.lsps.get(former).filter(|lsp| !lsp.standing.is_leaving()) {
            None => "from a candidate path that is gone".into(),
            Some(lsp) => {
                let why = match (command(carrier), command(former), self.policies.fault(lsp)) {
                    (Some(SwitchCommand::Forced), ..) => "a forced switch",
                    (_, Some(SwitchCommand::Lockout), _) => "it is locked out",
                    (.., Some(trouble)) => &trouble.reason,
                    (Some(SwitchCommand::Manual), ..) => "a manual switch",
                    _ => "this is the better path",
                };
                format!("from \"{}\": {why}", lsp.name)
            }
        };
        self.note(carrier, EventKind::Switchover, None, detail);
    }
}
