//! After a path is installed or lost its policy is steered, and only then is the job over.

use crate::agent::Agent;
use crate::agent::part::jobs::Stage;
use crate::agent::part::steering::{Ordered, Sequel};
use crate::lsp::{Lsp, PolicyKey, Trouble};
use crate::policy::{Action, Displaced, InForce, Order, Steered};
use crate::wire::{LspErrorCode, PlspId};

impl Agent {
    /// Moves a job on from its install to its policy.
    pub(super) fn steer_for(&mut self, id: PlspId) {
        match self.lsps.get(id).and_then(Lsp::policy) {
            Some(policy) => self.steer_later(policy, Some(Sequel::Job(id))),
            None => self.settle(id),
        }
    }

    pub(in crate::agent) fn steer_later(&mut self, policy: PolicyKey, sequel: Option<Sequel>) {
        if !self.startup.may_steer() {
            // Every claim is in before the first policy is steered, so no prefix passes through a lesser one.
            self.policies.claim(policy);
        }
        self.steering.schedule(policy, sequel);
    }

    pub(in crate::agent) fn steer_next(&mut self) -> bool {
        let next = if self.startup.may_steer() { self.steering.take_next() } else { None };
        next.map(|(policy, sequels)| self.steer(policy, sequels)).is_some()
    }

    /// Notes the steering that a locked LSP gets. At a start the claims are not all in yet.
    pub(super) fn keep_steering(&mut self, id: PlspId) {
        let Some(lsp) = self.lsps.get_mut(id).filter(|_| self.startup.may_steer()) else { return };
        if let Some(kept) = self.policies.to_keep(lsp).filter(|kept| *kept != lsp.kept()) {
            self.policies.remove(lsp);
            lsp.findings.change(|findings| findings.kept = kept);
            self.policies.add(lsp);
            self.lsps.mark_unsaved(id);
        }
    }

    fn steer(&mut self, policy: PolicyKey, sequels: Vec<Sequel>) {
        self.end_wait_of_active(policy);
        self.policies.active(policy).into_iter().for_each(|id| self.keep_steering(id));
        let Displaced { heirs, losers, places } = self.policies.claim(policy);
        places.into_iter().for_each(|place| self.services.review(place));
        let (steering, chosen) = self.policies.steering(policy);
        let is_dropping = steering.action == Action::Drop;
        self.steering.open(policy, Ordered { chosen, is_dropping, sequels });
        self.restitch(self.policies.bindings(policy).collect());
        // The heir of a withdrawn route goes first, so that the prefix is never without one.
        for heir in heirs {
            self.steer_later(heir, None);
            if let Some(sequels) = self.steering.take(heir) {
                self.steer(heir, sequels);
            }
        }
        losers.into_iter().for_each(|loser| self.steer_later(loser, None));
        let had_routes = self.policies.in_force(policy).is_some_and(|was| was.chosen.is_some());
        if chosen.is_some() || had_routes {
            self.orders.push(Order::Steer(steering));
        } else {
            self.handle_steered(policy, Steered::default());
        }
    }

    pub(in crate::agent) fn handle_steered(&mut self, policy: PolicyKey, steered: Steered) {
        let Some(Ordered { chosen, is_dropping, sequels }) = self.steering.close(policy) else {
            return;
        };
        let trouble = (!steered.faults.is_empty())
            .then(|| Trouble::new(LspErrorCode::INTERNAL, steered.faults.join("; ")));
        let in_force = InForce { chosen, is_dropping, is_carrying: steered.is_carrying, trouble };
        let before = self.policies.acknowledge(policy, in_force);
        if before.chosen.is_some() != chosen.is_some() {
            self.services.classes_mut().handle_policy(policy, chosen.is_some());
        }
        for id in [before.chosen, chosen].into_iter().flatten() {
            self.refresh(id);
        }
        if let Some(carrier) = chosen.filter(|_| !is_dropping) {
            self.note_carrier(policy, carrier);
        }
        self.review_restorations(policy);
        for sequel in sequels {
            match sequel {
                Sequel::Job(id) => self.settle(id),
                Sequel::Moved(id, former) => self.steer_later(former, Some(Sequel::Job(id))),
                Sequel::State(id) => self.refresh(id),
                Sequel::Lists(id) => self.publish_lists(id),
            }
        }
    }

    fn settle(&mut self, id: PlspId) {
        match self.jobs.steered(id) {
            Some(Stage::Removing) => self.orders.push(Order::Remove(id)),
            Some(_) => self.finish(id),
            None => {}
        }
    }

    pub(in crate::agent) fn handle_removed(&mut self, id: PlspId) {
        if matches!(self.jobs.stage(id), Some(Stage::Removing)) {
            self.orders.answered();
            self.finish(id);
        }
    }

    fn finish(&mut self, id: PlspId) {
        let Some((summary, waiting)) = self.jobs.end(id) else { return };
        self.publish(id, summary);
        if self.lsps.get(id).is_some_and(|lsp| lsp.standing.is_leaving()) {
            self.forget(id);
        }
        self.resume(id, waiting);
    }
}
