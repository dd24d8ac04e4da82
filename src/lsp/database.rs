//! The LSPs, and the ways to find one.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash};
use std::net::IpAddr;

use foldhash::fast::RandomState;

use super::table::Table;
use super::{GroupKey, Lsp};
use crate::wire::{Name, PlspId, Sid};

#[derive(Default)]
pub struct Database {
    lsps: Table,
    names: Index,
    indexes: Indexes,
    last_id: PlspId,
    /// The LSPs whose stored record is out of date.
    unsaved: BTreeSet<PlspId>,
}

#[derive(Default)]
struct Indexes {
    groups: Index,
    bindings: Index,
    /// The SIDs that paths and routes send packets to, and IPv6 endpoints.
    mentions: Index,
}

impl Indexes {
    fn set(&mut self, lsp: &Lsp, is_present: bool) {
        let Lsp { id, spec, route, .. } = lsp;
        spec.binding_sids().for_each(|sid| self.bindings.set(sid, *id, is_present));
        spec.groups().iter().for_each(|group| self.groups.set(&group.key, *id, is_present));
        let endpoint = if let IpAddr::V6(ip) = spec.endpoint { Some(Sid::Srv6(ip)) } else { None };
        let of_path = spec.path.first_sids().filter(|_| spec.path != *route);
        for sid in route.exposed_sids(lsp.is_locked()).chain(of_path).chain(endpoint) {
            self.mentions.set(sid, *id, is_present);
        }
    }
}

/// Holds a hash in place of each key, to stay small. A match must be checked against the LSP.
#[derive(Default)]
struct Index {
    entries: BTreeSet<(u32, PlspId)>,
    hasher: RandomState,
}

impl Index {
    fn set(&mut self, key: impl Hash, id: PlspId, is_present: bool) {
        let entry = (self.hasher.hash_one(key) as u32, id);
        if is_present {
            self.entries.insert(entry)
        } else {
            self.entries.remove(&entry)
        };
    }

    fn find<K: Hash>(&self, key: K) -> impl Iterator<Item = PlspId> + use<'_, K> {
        let hash = self.hasher.hash_one(key) as u32;
        let from_first = self.entries.range((hash, PlspId::NONE)..);
        from_first.take_while(move |(other, _)| *other == hash).map(|(_, id)| *id)
    }
}

impl Database {
    pub fn len(&self) -> usize {
        self.lsps.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, id: PlspId) -> Option<&Lsp> {
        self.lsps.get(id)
    }

    /// The name never changes, and the spec and the route only through [`Database::update`].
    pub fn get_mut(&mut self, id: PlspId) -> Option<&mut Lsp> {
        self.lsps.get_mut(id)
    }

    /// In order of PLSP-ID, from the one after `cursor`.
    pub fn after(&self, cursor: PlspId) -> impl Iterator<Item = &Lsp> {
        self.lsps.after(cursor)
    }

    /// Counts on and wraps, so that a PCE's late request does not hit a new LSP.
    pub fn next_id(&self) -> Option<PlspId> {
        let ids = (self.last_id.0 + 1..=PlspId::MAX.0).chain(1..=self.last_id.0);
        ids.map(PlspId).find(|id| self.get(*id).is_none())
    }

    pub fn insert(&mut self, lsp: Lsp) {
        self.last_id = lsp.id;
        self.names.set(&lsp.name, lsp.id, true);
        self.indexes.set(&lsp, true);
        self.lsps.insert(Box::new(lsp));
    }

    pub fn remove(&mut self, id: PlspId) -> Option<Box<Lsp>> {
        let lsp = self.lsps.remove(id)?;
        self.names.set(&lsp.name, id, false);
        self.indexes.set(&lsp, false);
        Some(lsp)
    }

    pub fn update(&mut self, id: PlspId, change: impl FnOnce(&mut Lsp)) {
        let Some(lsp) = self.lsps.get_mut(id) else { return };
        self.indexes.set(lsp, false);
        change(lsp);
        self.indexes.set(lsp, true);
    }

    pub fn mark_unsaved(&mut self, id: PlspId) {
        self.unsaved.insert(id);
    }

    pub fn poll_unsaved(&mut self) -> Option<PlspId> {
        self.unsaved.pop_first()
    }

    pub fn named(&self, name: &Name) -> Option<&Lsp> {
        self.names.find(name).filter_map(|id| self.get(id)).find(|lsp| lsp.name == *name)
    }

    /// Every LSP in a group of this name, and perhaps a few more.
    pub fn near_group(&self, key: &GroupKey) -> impl Iterator<Item = PlspId> {
        self.indexes.groups.find(key)
    }

    /// One of the LSPs that hold a binding SID. All of them are of one policy.
    pub fn bound_to(&self, sid: Sid) -> Option<&Lsp> {
        self.all_bound_to(sid).next()
    }

    pub fn all_bound_to(&self, sid: Sid) -> impl Iterator<Item = &Lsp> {
        self.indexes
            .bindings
            .find(sid)
            .filter_map(|id| self.get(id))
            .filter(move |lsp| lsp.spec.binding_sids().any(|held| held == sid))
    }

    /// Every LSP whose path, route or endpoint depends on a SID, and perhaps a few more.
    pub fn mentioning(&self, sid: Sid) -> impl Iterator<Item = &Lsp> {
        self.indexes.mentions.find(sid).filter_map(|id| self.get(id))
    }

    pub fn starting_with(&self, sid: Sid) -> impl Iterator<Item = &Lsp> {
        self.mentioning(sid).filter(move |lsp| lsp.spec.path.first_sids().any(|first| first == sid))
    }
}
