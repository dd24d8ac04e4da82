//! Starts tasks: each at once, or when its LSP's job has ended.

use std::collections::VecDeque;

use crate::agent::Agent;
use crate::agent::part::queue::{Review, Task};
use crate::agent::part::startup::Startup;
use crate::lsp::Lsp;
use crate::wire::PlspId;

impl Agent {
    pub(in crate::agent) fn takes_chores(&self) -> bool {
        self.startup != Startup::Surveying && self.orders.has_room()
    }

    /// One piece of the work that no PCE asked for.
    pub(in crate::agent) fn next_chore(&mut self) -> bool {
        if !self.takes_chores() {
            return false;
        }
        if let Some(task) = self.queue.pop() {
            self.dispatch(task);
        } else if let Some(id) = self.delegations.pop_expired(&self.config.timers, self.now) {
            self.dispatch(Task::Expire(id));
        } else if let Some(id) = self.computations.pop_due(self.now) {
            self.handle_computation_timer(id);
        } else if self.queue.is_reviewing() {
            self.review_next();
        } else if self.policies.retire_former_rules() {
            self.queue.start_review(Review::REINSTALL);
        } else {
            return false;
        }
        true
    }

    fn review_next(&mut self) {
        let Some((review, id)) = self.queue.next_for_review(&self.lsps) else { return };
        if review.contains(Review::REINSTALL) {
            self.dispatch(Task::Reinstall { id, always: true });
            self.remove_if_undefined(id);
        }
        if review.contains(Review::REPORT) {
            let listening = self.peers.iter_mut().filter(|peer| peer.is_up());
            listening.for_each(|peer| peer.backlog().hold([id]));
        }
        self.review_control(id);
    }

    /// Who has the delegation decides whether a path is asked for.
    pub(super) fn review_control(&mut self, id: PlspId) {
        self.review_restoration(id);
        self.review_delegation(id);
        if self.lsps.get(id).is_some_and(Lsp::is_own_without_path) {
            self.dispatch(Task::Revive(id));
        }
        self.ask_if_waiting(id);
    }

    /// Carries a task out, or parks it behind its LSP's job.
    pub(super) fn dispatch(&mut self, task: Task) {
        let task = match task.target(&self.lsps) {
            Some(id) => self.jobs.park(id, task),
            None => Some(task),
        };
        match task {
            None => {}
            Some(Task::Request { requester, intent, request }) => {
                self.carry_out(requester, intent, &request)
            }
            Some(Task::Delete { requester, id }) => self.delete_if_held(requester, id),
            Some(Task::Computed { pce, id, reply }) => self.take_computed_path(pce, id, &reply),
            Some(Task::Define(name)) => self.define(&name),
            Some(Task::Undefine(name)) => self.undefine(&name),
            Some(Task::Reinstall { id, always }) => self.reinstall(id, always),
            Some(Task::Review(id)) => self.review_control(id),
            Some(Task::Revive(id)) => self.revive(id),
            Some(Task::Expire(id)) => self.expire(id),
        }
    }

    /// Starts what waited behind a job that has ended.
    pub(super) fn resume(&mut self, id: PlspId, mut waiting: VecDeque<Task>) {
        while let Some(task) = waiting.pop_front() {
            self.dispatch(task);
            self.jobs.park_again(id, &mut waiting);
        }
    }
}
