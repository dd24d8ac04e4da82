//! The work that no PCE is waiting for.

use std::collections::{BTreeSet, VecDeque};

use super::inbox::Requester;
use crate::lsp::rules::stateful::Intent;
use crate::lsp::{Database, PceId};
use crate::wire::{Name, PlspId, Request};

/// One piece of work on one LSP.
pub enum Task {
    Request {
        requester: Requester,
        intent: Intent,
        request: Request,
    },
    /// One LSP's share of a request to delete all.
    Delete {
        requester: Requester,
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
    /// End a teardown that no PCE is there to end.
    Revive(PlspId),
}

impl Task {
    pub fn target(&self, lsps: &Database) -> Option<PlspId> {
        let named = |name| lsps.named(name).map(|lsp| lsp.id);
        match self {
            Task::Request { intent: Intent::Create, request, .. } => named(request.name()?),
            Task::Request { request, .. } => Some(request.plsp_id()),
            Task::Define(name) | Task::Undefine(name) => named(name),
            Task::Delete { id, .. }
            | Task::Computed { id, .. }
            | Task::Reinstall { id, .. }
            | Task::Review(id)
            | Task::Revive(id)
            | Task::Expire(id) => Some(*id),
        }
    }
}

bitflags::bitflags! {
    /// What a walk over every LSP does, beside seeing who has the delegation and whether a path
    /// is to be asked for.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct Review: u8 {
        /// Gives each path to the data plane again.
        const REINSTALL = 1 << 0;
        /// Reports each LSP again.
        const REPORT = 1 << 1;
    }
}

#[derive(Default)]
pub struct Queue {
    tasks: VecDeque<Task>,
    /// LSPs whose first segment may have changed its meaning.
    stitched: BTreeSet<PlspId>,
    /// LSPs that the data plane still has as locked.
    unlocked: BTreeSet<PlspId>,
    /// With the last LSP reviewed.
    review: Option<(Review, PlspId)>,
}

impl Queue {
    pub fn push(&mut self, task: Task) {
        self.tasks.push_back(task);
    }

    pub fn define(&mut self, names: impl IntoIterator<Item = Name>) {
        self.tasks.extend(names.into_iter().map(Task::Define));
    }

    /// Has these LSPs' routes worked out again.
    pub fn restitch(&mut self, ids: impl IntoIterator<Item = PlspId>) {
        self.stitched.extend(ids);
    }

    /// Has the LSP installed again, unless another change does that first.
    pub fn set_unlocked(&mut self, id: PlspId, is_due: bool) {
        if is_due {
            self.unlocked.insert(id)
        } else {
            self.unlocked.remove(&id)
        };
    }

    pub fn pop(&mut self) -> Option<Task> {
        let reinstall = |always| move |id| Task::Reinstall { id, always };
        (self.tasks.pop_front())
            .or_else(|| self.unlocked.pop_first().map(reinstall(true)))
            .or_else(|| self.stitched.pop_first().map(reinstall(false)))
    }

    /// A walk that is under way starts again, and looks at no less than it did.
    pub fn start_review(&mut self, review: Review) {
        let review = self.review.map_or(review, |(running, _)| running | review);
        self.review = Some((review, PlspId::NONE));
    }

    pub fn is_reviewing(&self) -> bool {
        self.review.is_some()
    }

    pub fn next_for_review(&mut self, lsps: &Database) -> Option<(Review, PlspId)> {
        let (review, cursor) = self.review?;
        self.review = lsps.after(cursor).next().map(|lsp| (review, lsp.id));
        self.review
    }

    /// Whether every task and the walk are done.
    pub fn is_quiet(&self) -> bool {
        self.tasks.is_empty() && self.review.is_none()
    }
}
