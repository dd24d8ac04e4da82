//! The LSPs, and the ways to find one.
//!
//! There is no hash table, since its growth would stall the loop, and since cursors let long walks
//! be spread over many turns.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, RandomState};

use super::table::Table;
use super::{Lsp, PolicyKey, Spec};
use crate::wire::{CandidateId, Name, PlspId, Sid};

#[derive(Default)]
pub struct Database {
    lsps: Table,
    /// Holds a hash in place of each key, to stay small. A match is checked against the LSP.
    index: BTreeSet<(u32, PlspId)>,
    hasher: RandomState,
    last_id: PlspId,
}

#[derive(Hash)]
enum Key<'a> {
    Name(&'a Name),
    Candidate(PolicyKey, u32, std::net::Ipv6Addr, u32),
    Binding(Sid),
    FirstSid(Sid),
}

impl Key<'_> {
    fn candidate(policy: PolicyKey, id: &CandidateId) -> Self {
        Key::Candidate(policy, id.asn, id.originator, id.discriminator)
    }
}

/// The keys that only one LSP, or only one policy, may hold.
fn exclusive_keys(id: PlspId, spec: &Spec) -> impl Iterator<Item = Key<'static>> {
    let candidate = spec.policy(id).zip(spec.candidate.as_ref());
    let candidate = candidate.map(|(policy, candidate)| Key::candidate(policy, &candidate.id));
    candidate.into_iter().chain(spec.binding_sids().map(Key::Binding))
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

    /// The name and the spec may only change through [`Database::set_spec`].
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
        self.index.insert((self.hash(Key::Name(&lsp.name)), lsp.id));
        self.index_spec(lsp.id, &lsp.spec, true);
        self.lsps.insert(Box::new(lsp));
    }

    pub fn remove(&mut self, id: PlspId) -> Option<Box<Lsp>> {
        let lsp = self.lsps.remove(id)?;
        self.index.remove(&(self.hash(Key::Name(&lsp.name)), id));
        self.index_spec(id, &lsp.spec, false);
        Some(lsp)
    }

    pub fn set_spec(&mut self, id: PlspId, spec: Spec) {
        let Some(mut lsp) = self.lsps.remove(id) else { return };
        self.index_spec(id, &lsp.spec, false);
        // In case one of the keys just removed had the name's hash.
        self.index.insert((self.hash(Key::Name(&lsp.name)), id));
        self.index_spec(id, &spec, true);
        lsp.spec = spec;
        self.lsps.insert(lsp);
    }

    fn index_spec(&mut self, id: PlspId, spec: &Spec, present: bool) {
        for key in exclusive_keys(id, spec).chain(spec.path.first_sids().map(Key::FirstSid)) {
            let entry = (self.hash(key), id);
            if present {
                self.index.insert(entry)
            } else {
                self.index.remove(&entry)
            };
        }
    }

    fn hash(&self, key: Key) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    fn find(&self, key: Key) -> impl Iterator<Item = &Lsp> + use<'_> {
        let hash = self.hash(key);
        let entries = self.index.range((hash, PlspId::NONE)..=(hash, PlspId::MAX));
        entries.filter_map(|(_, id)| self.get(*id))
    }

    pub fn named(&self, name: &Name) -> Option<&Lsp> {
        self.find(Key::Name(name)).find(|lsp| lsp.name == *name)
    }

    pub fn candidate(&self, policy: PolicyKey, id: &CandidateId) -> Option<&Lsp> {
        self.find(Key::candidate(policy, id)).find(|lsp| {
            lsp.policy() == Some(policy) && lsp.spec.candidate.as_ref().is_some_and(|c| c.id == *id)
        })
    }

    /// One of the LSPs that hold a binding SID. All of them are of one policy.
    pub fn bound_to(&self, sid: Sid) -> Option<&Lsp> {
        self.all_bound_to(sid).next()
    }

    pub fn all_bound_to(&self, sid: Sid) -> impl Iterator<Item = &Lsp> {
        self.find(Key::Binding(sid))
            .filter(move |lsp| lsp.spec.binding_sids().any(|held| held == sid))
    }

    pub fn starting_with(&self, sid: Sid) -> impl Iterator<Item = &Lsp> {
        self.find(Key::FirstSid(sid))
            .filter(move |lsp| lsp.spec.path.first_sids().any(|s| s == sid))
    }
}
