//! The definitions of the head end's own LSPs.

use std::collections::{BTreeMap, BTreeSet};

use crate::lsp::Definition;
use crate::wire::Name;

#[derive(Default)]
pub struct OwnLsps {
    definitions: BTreeMap<Name, Definition>,
    /// Those that wait for a binding SID, or a candidate path's identifier, to become free.
    waiting: BTreeSet<Name>,
    /// Those that are not in effect for any reason, and that a reload tries again.
    unsettled: BTreeSet<Name>,
}

impl OwnLsps {
    pub fn get(&self, name: &Name) -> Option<&Definition> {
        self.definitions.get(name)
    }

    pub fn insert(&mut self, definition: Definition) {
        self.definitions.insert(definition.name.clone(), definition);
    }

    pub fn remove(&mut self, name: &Name) -> Option<Definition> {
        self.unsettled.remove(name);
        self.definitions.remove(name)
    }

    pub fn wait(&mut self, name: Name) {
        self.waiting.insert(name);
    }

    /// An LSP has given up a binding SID or a candidate path's identifier.
    pub fn take_waiting(&mut self) -> BTreeSet<Name> {
        std::mem::take(&mut self.waiting)
    }

    pub fn set_unsettled(&mut self, name: Name) {
        self.unsettled.insert(name);
    }

    pub fn take_unsettled(&mut self) -> BTreeSet<Name> {
        std::mem::take(&mut self.unsettled)
    }
}
