//! Takes a checked change through the data plane. It becomes the LSP's only once the data plane
//! has not refused it, so that there is never anything to undo.

use super::observe::unresolved;
use crate::agent::Agent;
use crate::agent::part::inbox::Requester;
use crate::agent::part::jobs::{Stage, Summary};
use crate::agent::part::queue::Task;
use crate::agent::part::steering::Sequel;
use crate::agent::plan::Change;
use crate::config::LockMode;
use crate::event::EventKind;
use crate::lsp::rules::{Remarks, protection};
use crate::lsp::sids::Claimant;
use crate::lsp::{Control, Fate, Kept, Lsp, PceId, Refusal, Spec, Step, Trouble, lock};
use crate::path::Path;
use crate::policy::{Install, Order, Outcome};
use crate::session::Terms;
use crate::wire::{ErrorCode, LspErrorCode, PlspId, Sid};

impl Agent {
    pub(super) fn insert(&mut self, lsp: Lsp) {
        self.events.count_in(&lsp);
        self.policies.add(&lsp);
        self.lsps.insert(lsp);
    }

    /// Checks that the spec's identifiers are free, and fills in the binding SIDs left to us.
    pub(super) fn claim(
        &mut self,
        id: PlspId,
        spec: &mut Spec,
        is_operator: bool,
    ) -> Result<(), Refusal> {
        self.planner().check_candidate(id, spec)?;
        self.check_groups(id, spec, is_operator)?;
        let policy = spec.policy(id).filter(|_| !spec.bindings.is_empty());
        let shared: Vec<_> =
            policy.into_iter().flat_map(|key| self.policies.bindings(key)).collect();
        let claimant = Claimant { id, policy: spec.policy(id), is_operator };
        self.sids.claim(claimant, spec, &shared, &self.lsps, &self.config)
    }

    pub(super) fn begin(&mut self, id: PlspId, mut change: Change, requester: Option<Requester>) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let summary = Summary::answering(requester);
        self.queue.set_unlocked(id, false);
        if change.spec.is_forced() {
            change.anchors = lock::anchors(lsp, &change.route, &self.config);
        }
        if let Some(obstacle) = change.obstacle.clone() {
            self.jobs.start(id, leaving_the_data_plane(lsp), summary);
            return self.commit(id, change, Fate::Withheld(obstacle));
        }
        let (name, route) = (lsp.name.clone(), change.route.clone());
        let mut install = Install::new(
            id,
            name,
            &change.spec,
            route,
            change.anchors.clone(),
            change.is_tentative,
        );
        self.order_probes(&mut install, &change.spec);
        self.sids.reserve(id, &change.spec, &change.route);
        self.orders.push(Order::Install(install));
        self.jobs.start(id, Stage::Installing(Box::new(change)), summary);
    }

    pub(super) fn reinstall(&mut self, id: PlspId, always: bool) {
        let Some(lsp) = self.lsps.get(id) else { return };
        if lsp.spec.path.is_empty() && !always {
            return;
        }
        let change = self.planner().replan(lsp, self.startup);
        let is_in_effect = match &change.obstacle {
            None => lsp.standing.is_ordered() && change.route == lsp.route,
            obstacle => obstacle.as_ref() == lsp.standing.trouble(),
        };
        if always || !is_in_effect {
            self.begin(id, change, None);
        }
    }

    pub(in crate::agent) fn handle_binding_taken(&mut self, id: PlspId, reason: String) {
        self.handle_installed(id, Outcome::Refused(reason), Some(ErrorCode::BINDING_UNAVAILABLE));
    }

    pub(in crate::agent) fn handle_installed(
        &mut self,
        id: PlspId,
        outcome: Outcome,
        code: Option<ErrorCode>,
    ) {
        let Some(change) = self.jobs.installed(id) else { return };
        self.orders.answered();
        self.sids.release(id, &change.spec, &change.route);
        let fate = match outcome {
            Outcome::Done => Fate::Up,
            Outcome::Down(reason) => Fate::Down(unresolved(&change.route, reason)),
            Outcome::Refused(reason) if change.is_tentative => {
                return self.abandon(id, Refusal::new(code.unwrap_or(ErrorCode::INTERNAL), reason));
            }
            Outcome::Refused(reason) => {
                let own = self.lsps.get(id).filter(|lsp| lsp.is_local());
                own.into_iter().for_each(|lsp| self.own.set_unsettled(lsp.name.clone()));
                Fate::Refused(Trouble::new(LspErrorCode::INTERNAL, reason))
            }
        };
        self.commit(id, change, fate);
    }

    /// The data plane refused: a new LSP never was, and an old one is as it was.
    fn abandon(&mut self, id: PlspId, refusal: Refusal) {
        let Some((summary, waiting)) = self.jobs.end(id) else { return };
        let is_new = self.lsps.get(id).is_some_and(|lsp| lsp.standing.is_proposed());
        let gone = if is_new { self.forget(id) } else { None };
        match summary.requester {
            Some(requester) => {
                self.refuse(requester, id, gone.as_ref().map(|lsp| &lsp.name), refusal)
            }
            None => self.fail_computation(id, refusal.reason),
        }
        if let Some(policy) = gone.and_then(|lsp| lsp.policy()) {
            self.steer_later(policy, None);
        }
        self.refresh(id);
        self.resume(id, waiting);
    }

    fn commit(&mut self, id: PlspId, change: Change, fate: Fate) {
        self.commit_probes(id, &change.spec, &change.route);
        let Change { spec, route, mut anchors, mut remarks, origin, delegate, .. } = change;
        let (Some(lsp), Some(summary)) = (self.lsps.get(id), self.jobs.summary(id)) else { return };
        remarks.compare(&lsp.spec, &spec);
        let is_same = lsp.spec == spec && lsp.route == route;
        summary.is_new = lsp.standing.is_proposed();
        summary.is_changed |= summary.is_new || !is_same || !lsp.lists_down().is_empty();
        summary.detail = difference(lsp, &spec, &route).map(Into::into);
        summary.former = (lsp.spec.setup_type != spec.setup_type
            || !spec.keeps_identity_of(&lsp.spec)
            || protection::changes_tunnel(&lsp.spec, &spec, &Terms::ALL))
        .then(|| Box::new(lsp.spec.clone()));
        let (is_changed, pce) = (summary.is_changed, summary.requester.map(|from| from.pce));

        // An unlocked path follows its binding SID, which may have moved since the plan was made.
        let is_stitched = route != spec.path
            || spec.path.first_sids().any(|sid| self.lsps.bound_to(sid).is_some());
        if lsp.is_locked() && !spec.is_forced() || is_stitched && lsp.spec.path != spec.path {
            self.queue.restitch([id]);
        }
        let (policy, keeps_route) = (spec.policy(id), lsp.route == route);
        let former_policy = lsp.policy().filter(|former| Some(*former) != policy);
        let forgets_record = !keeps_route || matches!(fate, Fate::Withheld(_));
        let step =
            if keeps_route || lsp.is_locked() { Step::Kept(fate) } else { Step::Replaced(fate) };
        if lsp.is_local() && lsp.is_locked() && !spec.is_forced() {
            // A definition, or the lack of one, may have waited for this.
            self.queue.push(Task::Define(lsp.name.clone()));
        }
        if !is_same || origin.is_some() {
            self.give_up(id, Some(&spec));
            self.update(id, |lsp| {
                if !spec.is_forced() || former_policy.is_some() {
                    lsp.findings.change(|findings| findings.kept = Kept::default());
                }
                (lsp.spec, lsp.route, lsp.origin) = (spec, route, origin.unwrap_or(lsp.origin));
            });
        }
        if let Some(lsp) = self.lsps.get_mut(id) {
            anchors.retain(|anchor| !anchor.exits.is_empty());
            lsp.findings.change(|findings| {
                findings.recorded.take_if(|_| forgets_record);
                (findings.anchors, findings.lists_down) = (anchors.into(), Default::default());
            });
        }
        self.step(id, step);
        self.keep_steering(id);
        if is_changed || origin.is_some() {
            self.lsps.mark_unsaved(id);
        }

        if let Some(pce) = delegate {
            self.set_control(id, Control::Delegated(pce), Some(pce));
        }
        self.remark(id, pce, remarks);
        match (policy, former_policy) {
            (Some(policy), _) if !self.startup.may_steer() && self.jobs.is_silent(id) => {
                // At a restart every LSP waits for its policy at once, and a job for each is much memory.
                self.jobs.end(id);
                self.steer_later(policy, Some(Sequel::State(id)));
            }
            (Some(policy), Some(former)) => {
                self.steer_later(policy, Some(Sequel::Moved(id, former)))
            }
            (None, Some(former)) => self.steer_later(former, Some(Sequel::Job(id))),
            (_, None) => self.steer_for(id),
        }
    }

    /// Changes an LSP, and keeps its place in its policy in line.
    pub(super) fn update(&mut self, id: PlspId, change: impl FnOnce(&mut Lsp)) {
        self.lsps.update(id, |lsp| {
            self.policies.remove(lsp);
            change(lsp);
            self.policies.add(lsp);
        });
    }

    /// Moves an LSP's standing on. Returns whether the step meant anything.
    pub(super) fn step(&mut self, id: PlspId, step: Step) -> bool {
        let Some(lsp) = self.lsps.get_mut(id) else { return false };
        let Some(next) = lsp.standing.after(step) else { return false };
        let is_stored = next.has_carried() != lsp.standing.has_carried() || next.is_leaving();
        let is_down = next.trouble().is_some();
        self.policies.remove(lsp);
        lsp.standing = next;
        self.policies.add(lsp);
        if is_stored {
            self.lsps.mark_unsaved(id);
        }
        if is_down {
            self.note_down(id);
        }
        true
    }

    /// Logs what a request gave cause to, and keeps what its report needs.
    fn remark(&mut self, id: PlspId, pce: Option<PceId>, remarks: Remarks) {
        if !remarks.unknown_flags.is_empty() {
            let detail = format!("ignored unknown extended flag bits {:?}", remarks.unknown_flags);
            self.note(id, EventKind::Notice, pce, detail);
        }
        for object in &remarks.skipped {
            let (class, kind) = object.body.id();
            log::debug!("LSP {id}: skipped object {class}, type {kind}");
        }
        if let Some(summary) = self.jobs.summary(id) {
            let is_reported = !remarks.skipped.is_empty() || remarks.takes_away();
            summary.remarks = is_reported.then(|| Box::new(remarks));
        }
    }

    /// Wakes what waits for the binding SIDs and the identifier that an LSP will not keep.
    fn give_up(&mut self, id: PlspId, kept: Option<&Spec>) {
        let Some(held) = self.lsps.get(id).map(|lsp| &lsp.spec) else { return };
        let is_kept = |sid: &Sid| kept.is_some_and(|kept| kept.binding_sids().any(|it| it == *sid));
        let sids: Vec<_> = held.binding_sids().filter(|sid| !is_kept(sid)).collect();
        let keeps_identity = kept.is_some_and(|kept| {
            kept.candidate == held.candidate && kept.policy(id) == held.policy(id)
        });
        let keeps_groups = held.groups().is_empty() || kept.is_some_and(|it| it.rare == held.rare);
        if !sids.is_empty() || !keeps_groups || held.candidate.is_some() && !keeps_identity {
            self.queue.define(self.own.take_waiting());
        }
        self.restitch(sids);
    }

    /// Has the paths that start with these binding SIDs worked out again.
    pub(in crate::agent) fn restitch(&mut self, sids: Vec<Sid>) {
        let users = sids.into_iter().flat_map(|sid| self.lsps.starting_with(sid));
        self.queue.restitch(users.map(|lsp| lsp.id));
    }

    pub(super) fn delete(&mut self, id: PlspId, requester: Option<Requester>, why: &str) {
        let Some(lsp) = self.lsps.get(id) else { return };
        let summary =
            Summary { is_changed: true, detail: Some(why.into()), ..Summary::answering(requester) };
        self.jobs.start(id, leaving_the_data_plane(lsp), summary);
        if !lsp.spec.bindings.is_empty() {
            // Its binding SIDs are free at once, for the request right behind this one.
            let spec = Spec { bindings: Default::default(), ..lsp.spec.clone() };
            self.give_up(id, Some(&spec));
            self.update(id, |lsp| lsp.spec = spec);
        }
        self.step(id, Step::Deleted);
        self.steer_for(id);
    }

    /// Takes an LSP out of every part.
    pub(super) fn forget(&mut self, id: PlspId) -> Option<Box<Lsp>> {
        self.stop_computation(id);
        self.give_up(id, None);
        let lsp = self.lsps.remove(id)?;
        self.policies.remove(&lsp);
        self.policies.protection_mut().forget(id);
        self.events.count_out(&lsp);
        self.delegations.change(id, lsp.control, Control::Own);
        self.delegations.forget_declines(id);
        self.peers.iter_mut().for_each(|peer| peer.backlog().forget(id));
        if self.own.get(&lsp.name).is_some() {
            // A definition waited for the name.
            self.queue.push(Task::Define(lsp.name.clone()));
        }
        Some(lsp)
    }
}

/// Where a job starts that installs nothing.
fn leaving_the_data_plane(lsp: &Lsp) -> Stage {
    if lsp.standing.is_ordered() { Stage::Draining } else { Stage::Steering }
}

/// What a change does to the path and the lock, for the LSP's history.
fn difference(lsp: &Lsp, spec: &Spec, route: &Path) -> Option<String> {
    let path = (lsp.spec.path != spec.path || lsp.route != *route) && !spec.path.is_empty();
    let lock = (lsp.spec.lock != spec.lock).then(|| match spec.lock {
        Some(lock) => format!("lock {}", LockMode::from(lock)),
        None => "no lock".into(),
    });
    let reverse = (path && route.has_reverse()).then(|| format!("reverse {}", route.reversed()));
    let path = path.then(|| format!("path {route}"));
    let parts: Vec<_> = [path, reverse, lock].into_iter().flatten().collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}
