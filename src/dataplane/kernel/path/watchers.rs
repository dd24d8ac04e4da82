//! Which paths depend on what, and which are to be resolved again.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use crate::dataplane::kernel::pass::Pass;
use crate::dataplane::kernel::underlay::Watch;
use crate::wire::PlspId;

#[derive(Default)]
pub struct Watchers {
    watchers: BTreeSet<(Watch, PlspId)>,
    changed: BTreeMap<Watch, Pass<PlspId>>,
    all: Pass<(Watch, PlspId)>,
    /// Refused by the kernel, for a cause that it will not announce the end of.
    failing: BTreeSet<PlspId>,
    due: BTreeSet<PlspId>,
}

impl Watchers {
    pub fn replace(&mut self, id: PlspId, old: &[Watch], new: &[Watch]) {
        self.failing.remove(&id);
        if old != new {
            for watch in old {
                self.watchers.remove(&(*watch, id));
            }
            self.watchers.extend(new.iter().map(|watch| (*watch, id)));
        }
    }

    pub fn suspect(&mut self, watch: Watch) {
        self.changed.entry(watch).or_default().start();
    }

    pub fn suspect_path(&mut self, id: PlspId) {
        self.due.insert(id);
    }

    pub fn suspect_all(&mut self) {
        self.all.start();
    }

    pub fn fail(&mut self, id: PlspId) {
        self.failing.insert(id);
    }

    pub fn has_failures(&self) -> bool {
        !self.failing.is_empty()
    }

    pub fn retry(&mut self) {
        self.due.append(&mut self.failing);
    }

    pub fn next_suspect(&mut self) -> Option<PlspId> {
        while let Some(mut changed) = self.changed.first_entry() {
            let watch = *changed.key();
            let first = |from: Bound<PlspId>| {
                let from = match from {
                    Bound::Unbounded => Bound::Included((watch, PlspId::NONE)),
                    from => from.map(|id| (watch, id)),
                };
                let found = self.watchers.range((from, Bound::Unbounded)).next();
                found.filter(|(watched, _)| *watched == watch).map(|(_, id)| *id)
            };
            match changed.get_mut().next(first) {
                None => drop(changed.remove()),
                suspect => return suspect,
            }
        }
        let first = |from| self.watchers.range((from, Bound::Unbounded)).next().copied();
        self.due.pop_first().or_else(|| self.all.next(first).map(|(_, id)| id))
    }
}
