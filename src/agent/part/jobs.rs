//! The changes on their way through the data plane. An LSP has one at a time and other work on it
//! waits, so that each request is judged against the state that the one before it left.

use std::collections::VecDeque;
use std::sync::Arc;

use super::WINDOW;
use super::inbox::Requester;
use super::queue::Task;
use crate::agent::plan::Change;
use crate::lsp::rules::Remarks;
use crate::lsp::rules::stateful::Intent;
use crate::lsp::{PceId, Spec};
use crate::map::Map;
use crate::wire::PlspId;

#[derive(Default)]
pub struct Jobs {
    jobs: Map<PlspId, Job>,
    /// How many tasks wait behind a job.
    parked: usize,
}

struct Job {
    stage: Stage,
    summary: Summary,
    waiting: VecDeque<Task>,
}

pub enum Stage {
    Installing(Box<Change>),
    Steering,
    /// The path leaves the data plane once nothing is steered into it.
    Draining,
    Removing,
}

/// What the PCEs and the operator are told when a job ends.
#[derive(Default)]
pub struct Summary {
    pub requester: Option<Requester>,
    /// Whether a report would differ in more than the state.
    pub is_changed: bool,
    pub is_new: bool,
    pub detail: Option<Arc<str>>,
    pub remarks: Option<Box<Remarks>>,
    /// The spec before, if a PCE may have to be told that that LSP is gone.
    pub former: Option<Box<Spec>>,
}

impl Summary {
    pub fn answering(requester: Option<Requester>) -> Self {
        Self { requester, ..Self::default() }
    }
}

impl Jobs {
    pub fn has_room(&self) -> bool {
        self.jobs.len() + self.parked < WINDOW
    }

    pub fn start(&mut self, id: PlspId, stage: Stage, summary: Summary) {
        self.jobs.insert(id, Job { stage, summary, waiting: VecDeque::new() });
    }

    pub fn stage(&self, id: PlspId) -> Option<&Stage> {
        self.jobs.get(&id).map(|job| &job.stage)
    }

    pub fn change(&self, id: PlspId) -> Option<&Change> {
        if let Stage::Installing(change) = self.stage(id)? { Some(change) } else { None }
    }

    pub fn installing(&self) -> impl Iterator<Item = (PlspId, &Change)> {
        self.jobs.iter().filter_map(|(id, job)| match &job.stage {
            Stage::Installing(change) => Some((*id, &**change)),
            _ => None,
        })
    }

    pub fn summary(&mut self, id: PlspId) -> Option<&mut Summary> {
        self.jobs.get_mut(&id).map(|job| &mut job.summary)
    }

    /// The data plane has answered an install. `None` if it was asked for none.
    pub fn installed(&mut self, id: PlspId) -> Option<Change> {
        let job = self.jobs.get_mut(&id)?;
        match std::mem::replace(&mut job.stage, Stage::Steering) {
            Stage::Installing(change) => Some(*change),
            other => {
                job.stage = other;
                None
            }
        }
    }

    /// The LSP's policy has been steered. Returns the stage that its job is now at.
    pub fn steered(&mut self, id: PlspId) -> Option<&Stage> {
        let job = self.jobs.get_mut(&id)?;
        match job.stage {
            Stage::Draining => job.stage = Stage::Removing,
            Stage::Steering => {}
            Stage::Installing(_) | Stage::Removing => return None,
        }
        Some(&job.stage)
    }

    /// Whether nobody would miss the job: it has nothing to tell, and nothing to do but steer.
    pub fn is_silent(&self, id: PlspId) -> bool {
        self.jobs.get(&id).is_some_and(|Job { stage, summary, waiting }| {
            let has_news = summary.is_changed || summary.requester.is_some();
            matches!(stage, Stage::Steering) && !has_news && waiting.is_empty()
        })
    }

    /// Returns what there is to tell, and the tasks that waited.
    pub fn end(&mut self, id: PlspId) -> Option<(Summary, VecDeque<Task>)> {
        let job = self.jobs.remove(&id)?;
        self.parked -= job.waiting.len();
        Some((job.summary, job.waiting))
    }

    /// Gives the task back if the LSP has no job to wait behind.
    pub fn park(&mut self, id: PlspId, task: Task) -> Option<Task> {
        let Some(job) = self.jobs.get_mut(&id) else { return Some(task) };
        let is_repeat = matches!(
            (&task, job.waiting.back()),
            (Task::Reinstall { always: false, .. }, Some(Task::Reinstall { .. }))
        );
        if !is_repeat {
            job.waiting.push_back(task);
            self.parked += 1;
        }
        None
    }

    /// Puts tasks at the front of those behind the LSP's job, if it has one.
    pub fn park_again(&mut self, id: PlspId, tasks: &mut VecDeque<Task>) {
        if let Some(job) = self.jobs.get_mut(&id) {
            self.parked += tasks.len();
            tasks.append(&mut job.waiting);
            job.waiting = std::mem::take(tasks);
        }
    }

    pub fn has_parked_creation(&self, pce: PceId) -> bool {
        let is_creation = |task: &Task| match task {
            Task::Request { intent: Intent::Create, requester, .. } => requester.pce == pce,
            _ => false,
        };
        self.parked > 0 && self.jobs.iter().flat_map(|(_, job)| &job.waiting).any(is_creation)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: PlspId = PlspId(1);

    #[test]
    fn tasks_wait_behind_a_job_in_order_and_count_against_the_window() {
        let mut jobs = Jobs::default();
        assert!(jobs.park(ID, Task::Review(ID)).is_some());

        jobs.start(ID, Stage::Steering, Summary::default());
        (2..WINDOW).for_each(|_| assert!(jobs.park(ID, Task::Review(ID)).is_none()));
        assert!(jobs.has_room() && jobs.park(ID, Task::Expire(ID)).is_none() && !jobs.has_room());

        let (_, waiting) = jobs.end(ID).unwrap();
        assert!(matches!(waiting.back(), Some(Task::Expire(_))) && jobs.has_room());
    }

    #[test]
    fn a_path_is_removed_once_however_often_its_policy_is_steered() {
        let mut jobs = Jobs::default();
        jobs.start(ID, Stage::Draining, Summary::default());
        assert!(jobs.installed(ID).is_none());
        assert!(matches!(jobs.steered(ID), Some(Stage::Removing)));
        assert!(jobs.steered(ID).is_none());
    }
}
