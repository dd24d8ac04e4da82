//! The last few things that happened to one LSP.

use std::sync::Arc;

use thin_vec::ThinVec;

use super::LspState;
use crate::event::EventKind;

#[derive(Debug, Clone)]
pub struct Entry {
    /// Seconds since the agent started.
    pub at: u32,
    pub kind: EventKind,
    pub state: LspState,
    pub detail: Option<Arc<str>>,
}

/// Most of many LSPs have one plain entry, which takes no allocation.
#[derive(Debug, Clone, Default)]
pub struct History {
    first: Option<(u32, EventKind, LspState)>,
    rest: ThinVec<Entry>,
}

impl History {
    const LENGTH: usize = 16;

    pub fn push(&mut self, entry: Entry) {
        if self.is_empty() && entry.detail.is_none() {
            self.first = Some((entry.at, entry.kind, entry.state));
            return;
        }
        let is_full = usize::from(self.first.is_some()) + self.rest.len() == Self::LENGTH;
        if is_full && self.first.take().is_none() {
            self.rest.remove(0);
        }
        self.rest.reserve_exact(1);
        self.rest.push(entry);
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_none() && self.rest.is_empty()
    }

    /// Oldest first.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let first = self.first.map(|(at, kind, state)| Entry { at, kind, state, detail: None });
        first.into_iter().chain(self.rest.iter().cloned())
    }
}
