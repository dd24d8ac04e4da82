//! The last few things that happened to one LSP.

use std::sync::Arc;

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
    rest: Box<[Entry]>,
}

impl History {
    const LENGTH: usize = 16;

    pub fn push(&mut self, entry: Entry) {
        if self.is_empty() && entry.detail.is_none() {
            self.first = Some((entry.at, entry.kind, entry.state));
            return;
        }
        let is_full = self.entries().count() == Self::LENGTH;
        let mut rest = std::mem::take(&mut self.rest).into_vec();
        if is_full && self.first.take().is_none() {
            rest.remove(0);
        }
        rest.reserve_exact(1);
        rest.push(entry);
        self.rest = rest.into();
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
