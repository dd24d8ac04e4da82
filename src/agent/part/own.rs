//! The definitions of the head end's own LSPs.

use std::collections::{BTreeMap, BTreeSet};

use crate::lsp::Definition;
use crate::wire::Name;

#[derive(Default)]
pub struct OwnLsps {
    definitions: BTreeMap<Name, (Definition, Author)>,
    /// Those that wait for a binding SID, or a candidate path's identifier, to become free.
    waiting: BTreeSet<Name>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Author {
    Configuration,
    /// The program that links the library. A new configuration leaves its LSPs alone.
    Host,
}

impl OwnLsps {
    pub fn get(&self, name: &Name) -> Option<&Definition> {
        self.definitions.get(name).map(|(definition, _)| definition)
    }

    pub fn author(&self, name: &Name) -> Option<Author> {
        self.definitions.get(name).map(|(_, author)| *author)
    }

    pub fn insert(&mut self, definition: Definition, author: Author) {
        self.definitions.insert(definition.name.clone(), (definition, author));
    }

    pub fn remove(&mut self, name: &Name) -> Option<Definition> {
        self.definitions.remove(name).map(|(definition, _)| definition)
    }

    /// Returns the names that the configuration no longer has.
    pub fn configure(&mut self, definitions: Vec<Definition>) -> Vec<Name> {
        let old = self.definitions.extract_if(.., |_, (_, author)| *author != Author::Host);
        let mut old: Vec<_> = old.map(|(name, _)| name).collect();
        definitions.into_iter().for_each(|new| self.insert(new, Author::Configuration));
        old.retain(|name| self.get(name).is_none());
        old
    }

    pub fn wait(&mut self, name: Name) {
        self.waiting.insert(name);
    }

    /// An LSP has given up a binding SID or a candidate path's identifier.
    pub fn take_waiting(&mut self) -> BTreeSet<Name> {
        std::mem::take(&mut self.waiting)
    }
}
