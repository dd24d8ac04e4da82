//! Work on one LSP is done one piece at a time, so that each request is judged against the state
//! that the one before it left, and gets its own answer.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Agent;
use super::change::Change;
use crate::lsp::rules::Remarks;
use crate::lsp::rules::stateful::Intent;
use crate::lsp::{PceId, Spec};
use crate::wire::{MessageType, Name, PlspId, Request, SetupType, SrpFlags, SrpId};

/// Who asked, and under which SRP-ID they are answered.
#[derive(Debug, Clone, Copy)]
pub struct Asker {
    pub pce: PceId,
    /// Which of that PCE's sessions. A later one has not asked.
    pub epoch: u64,
    pub kind: MessageType,
    pub srp_id: Option<SrpId>,
    pub srp_flags: SrpFlags,
    pub setup_type: Option<SetupType>,
}

pub enum Task {
    Request {
        asker: Asker,
        intent: Intent,
        request: Request,
    },
    /// One LSP's share of a request to delete all.
    Delete {
        asker: Asker,
        id: PlspId,
    },
    /// A PCRep's path.
    Computed {
        pce: PceId,
        id: PlspId,
        reply: Request,
    },
    /// Make the LSP of this name match its definition, or lack of one.
    Define(Name),
    /// Remove the head end's LSP of this name, even if the name has been defined again since.
    Undefine(Name),
    /// Work the route out again. Unless `always`, an unchanged one is left alone.
    Reinstall {
        id: PlspId,
        always: bool,
    },
    /// See whether the right PCE has the delegation, and whether a path is to be asked for.
    Review(PlspId),
    /// The state time-out.
    Expire(PlspId),
}

/// A change on its way through the data plane.
pub struct Job {
    pub stage: Stage,
    pub news: News,
    pub waiting: VecDeque<Task>,
}

pub enum Stage {
    Installing(Box<Change>),
    /// `then_remove`: the path leaves the data plane once nothing is steered into it.
    Steering {
        then_remove: bool,
    },
    Removing,
}

/// What is to be said when a job ends.
#[derive(Default)]
pub struct News {
    pub asker: Option<Asker>,
    /// Whether a report would differ in more than the state.
    pub is_changed: bool,
    pub is_new: bool,
    pub detail: Option<Arc<str>>,
    pub remarks: Option<Box<Remarks>>,
    /// The spec before, if its setup type has changed and a PCE may have lost sight of the LSP.
    pub former: Option<Box<Spec>>,
}

impl Agent {
    fn target(&self, task: &Task) -> Option<PlspId> {
        let named = |name| self.lsps.named(name).map(|lsp| lsp.id);
        match task {
            Task::Request { intent: Intent::Create, request, .. } => named(request.name()?),
            Task::Request { request, .. } => Some(request.plsp_id()),
            Task::Define(name) | Task::Undefine(name) => named(name),
            Task::Delete { id, .. }
            | Task::Computed { id, .. }
            | Task::Reinstall { id, .. }
            | Task::Review(id)
            | Task::Expire(id) => Some(*id),
        }
    }

    /// Carries a task out, or parks it behind its LSP's job.
    pub(super) fn dispatch(&mut self, task: Task) {
        if let Some(job) = self.target(&task).and_then(|id| self.jobs.get_mut(&id)) {
            let is_repeat = matches!(
                (&task, job.waiting.back()),
                (Task::Reinstall { always: false, .. }, Some(Task::Reinstall { .. }))
            );
            if !is_repeat {
                job.waiting.push_back(task);
                self.parked += 1;
            }
            return;
        }
        match task {
            Task::Request { asker, intent, request } => self.carry_out(asker, intent, &request),
            Task::Delete { asker, id } => self.delete_if_held(asker, id),
            Task::Computed { pce, id, reply } => self.take_computed_path(pce, id, &reply),
            Task::Define(name) => self.define(&name),
            Task::Undefine(name) => self.undefine(&name),
            Task::Reinstall { id, always } => self.reinstall(id, always),
            Task::Review(id) => self.review_control(id),
            Task::Expire(id) => self.expire(id),
        }
    }

    pub(super) fn has_parked_creation(&self, pce: PceId) -> bool {
        let is_creation = |task: &Task| match task {
            Task::Request { intent: Intent::Create, asker, .. } => asker.pce == pce,
            _ => false,
        };
        self.parked > 0 && self.jobs.iter().flat_map(|(_, job)| &job.waiting).any(is_creation)
    }

    /// Starts what waited behind a job that has ended.
    pub(super) fn resume(&mut self, id: PlspId, mut waiting: VecDeque<Task>) {
        while let Some(task) = waiting.pop_front() {
            self.parked -= 1;
            self.dispatch(task);
            if let Some(job) = self.jobs.get_mut(&id) {
                waiting.append(&mut job.waiting);
                job.waiting = waiting;
                return;
            }
        }
    }
}
