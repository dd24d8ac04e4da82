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

/// Sized exactly, since most of many LSPs have one entry.
#[derive(Debug, Clone, Default)]
pub struct History(Box<[Entry]>);

impl History {
    const LENGTH: usize = 16;

    pub fn push(&mut self, entry: Entry) {
        let mut entries = std::mem::take(&mut self.0).into_vec();
        if entries.len() == Self::LENGTH {
            entries.remove(0);
        }
        entries.reserve_exact(1);
        entries.push(entry);
        self.0 = entries.into();
    }

    /// Oldest first.
    pub fn entries(&self) -> &[Entry] {
        &self.0
    }
}
