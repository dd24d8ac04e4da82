//! After a path is installed or lost its policy is steered, and only then is the job over.

use super::task::{News, Stage};
use super::{Agent, WINDOW};
use crate::lsp::{Lsp, Phase, PolicyKey, Trouble};
use crate::policy::{Action, Displaced, InForce, Order, Steered};
use crate::wire::{LspErrorCode, PlspId};

/// A steering order that the data plane has yet to answer.
pub struct Settling {
    chosen: Option<PlspId>,
    is_dropping: bool,
    waiters: Vec<Waiter>,
    /// The waiters of the next order, if there is to be one.
    again: Option<Vec<Waiter>>,
}

/// What goes on once a policy has been steered.
#[derive(Clone, Copy)]
pub enum Waiter {
    Job(PlspId),
    /// A job whose LSP has left this other policy, which is steered next.
    Moved(PlspId, PolicyKey),
    /// An LSP whose path went up or down by itself.
    State(PlspId),
}

impl Agent {
    /// Moves a job on from its install to its policy.
    pub(super) fn steer_for(&mut self, id: PlspId) {
        match self.lsps.get(id).and_then(Lsp::policy) {
            Some(policy) => self.steer_later(policy, Some(Waiter::Job(id))),
            None => self.settle(id),
        }
    }

    pub(super) fn steer_later(&mut self, policy: PolicyKey, waiter: Option<Waiter>) {
        if !self.startup.may_steer() {
            // Every claim is in before the first policy is steered, so no prefix passes through a lesser one.
            self.policies.claim(policy);
        }
        let waiters = match self.settling.get_mut(&policy) {
            Some(settling) => settling.again.get_or_insert_default(),
            None => self.unsteered.entry(policy).or_default(),
        };
        // A restart has every policy waiting at once.
        if waiters.is_empty() {
            waiters.reserve_exact(waiter.iter().len());
        }
        waiters.extend(waiter);
    }

    pub(super) fn steer_next(&mut self) -> bool {
        if !self.startup.may_steer() || self.settling.len() >= WINDOW {
            return false;
        }
        let Some((policy, waiters)) = self.unsteered.pop_first() else { return false };
        self.steer(policy, waiters);
        true
    }

    fn steer(&mut self, policy: PolicyKey, waiters: Vec<Waiter>) {
        let Displaced { heirs, losers } = self.policies.claim(policy);
        let (steering, chosen) = self.policies.steering(policy);
        let is_dropping = steering.action == Action::Drop;
        self.settling.insert(policy, Settling { chosen, is_dropping, waiters, again: None });
        self.restitch(self.policies.bindings(policy).collect());
        // The heir of a withdrawn route goes first, so that the prefix is never without one.
        for heir in heirs {
            self.steer_later(heir, None);
            if let Some(waiters) = self.unsteered.remove(&heir) {
                self.steer(heir, waiters);
            }
        }
        losers.into_iter().for_each(|loser| self.steer_later(loser, None));
        let had_routes =
            self.policies.get(policy).is_some_and(|policy| policy.in_force.chosen.is_some());
        if chosen.is_some() || had_routes {
            self.orders.push_back(Order::Steer(steering));
        } else {
            self.handle_steered(policy, Steered::default());
        }
    }

    pub(super) fn handle_steered(&mut self, policy: PolicyKey, steered: Steered) {
        let Some(Settling { chosen, is_dropping, waiters, again }) = self.settling.remove(&policy)
        else {
            return;
        };
        let trouble = (!steered.faults.is_empty())
            .then(|| Trouble::new(LspErrorCode::INTERNAL, steered.faults.join("; ")));
        let in_force = InForce { chosen, is_dropping, is_carrying: steered.is_carrying, trouble };
        let before = self.policies.acknowledge(policy, in_force);
        if let Some(waiters) = again {
            self.unsteered.insert(policy, waiters);
        }
        for id in [before.chosen, chosen].into_iter().flatten() {
            self.refresh(id);
        }
        for waiter in waiters {
            match waiter {
                Waiter::Job(id) => self.settle(id),
                Waiter::Moved(id, former) => self.steer_later(former, Some(Waiter::Job(id))),
                Waiter::State(id) => self.refresh(id),
            }
        }
    }

    /// Publishes a change of state, unless a job is about to.
    pub(super) fn refresh(&mut self, id: PlspId) {
        if !self.jobs.contains_key(&id) {
            self.publish(id, News::default());
        }
    }

    fn settle(&mut self, id: PlspId) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        match job.stage {
            Stage::Steering { then_remove: true } => {
                job.stage = Stage::Removing;
                self.order(Order::Remove(id));
            }
            Stage::Steering { then_remove: false } => self.finish(id),
            Stage::Installing(_) | Stage::Removing => {}
        }
    }

    pub(super) fn handle_removed(&mut self, id: PlspId) {
        if self.jobs.get(&id).is_some_and(|job| matches!(job.stage, Stage::Removing)) {
            self.unanswered -= 1;
            self.finish(id);
        }
    }

    fn finish(&mut self, id: PlspId) {
        let Some(job) = self.jobs.remove(&id) else { return };
        self.publish(id, job.news);
        if self.lsps.get(id).is_some_and(|lsp| lsp.phase == Phase::Leaving) {
            self.forget(id);
        }
        self.resume(id, job.waiting);
    }
}
