//! The reports that one session is owed.

use std::collections::BTreeSet;

use crate::wire::PlspId;

#[derive(Default)]
pub struct Backlog {
    /// The last LSP reported, while synchronization lasts (RFC 8231 5.6).
    synchronizing: Option<PlspId>,
    /// LSPs whose report was held back. Only their latest state is sent (RFC 8231 5.8.3).
    held: BTreeSet<PlspId>,
}

impl Backlog {
    pub fn synchronizing(&self) -> Option<PlspId> {
        self.synchronizing
    }

    /// [`PlspId::NONE`] starts synchronization, and `None` ends it.
    pub fn synchronized_to(&mut self, cursor: Option<PlspId>) {
        self.synchronizing = cursor;
    }

    pub fn hold(&mut self, ids: impl IntoIterator<Item = PlspId>) {
        self.held.extend(ids);
    }

    pub fn forget(&mut self, id: PlspId) {
        self.held.remove(&id);
    }

    /// Nothing comes out before synchronization has ended.
    pub fn pop(&mut self) -> Option<PlspId> {
        if self.synchronizing.is_none() { self.held.pop_first() } else { None }
    }
}
