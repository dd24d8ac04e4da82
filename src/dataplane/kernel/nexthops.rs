//! Our nexthop objects, found by their content and counted by their users.
//!
//! An object never changes. A new path gets a new one, routes are pointed at that, and the old one
//! goes with its last user: make-before-break. After a restart the same content finds the object
//! that the last run left, so nothing is installed twice.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::netlink::KernelError;
use super::object::{Nexthop, NexthopId};
use crate::map::Map;

/// Far above what the kernel and FRR hand out, both of which count from the bottom.
const FIRST_ID: u32 = 0xE000_0000;

#[derive(Default)]
pub struct Nexthops {
    entries: Map<NexthopId, Entry>,
    /// The objects that may be shared.
    by_content: Map<Arc<Nexthop>, NexthopId>,
    /// In the order that the kernel must be told of them.
    to_create: Vec<NexthopId>,
    unused: BTreeSet<NexthopId>,
    /// Others' IDs in our range.
    pub foreign: BTreeSet<NexthopId>,
    last_id: u32,
}

struct Entry {
    object: Arc<Nexthop>,
    users: u32,
    /// Why the kernel does not have it.
    error: Option<Box<KernelError>>,
}

fn members(object: &Nexthop) -> Vec<NexthopId> {
    match object {
        Nexthop::Group(members) => members.iter().map(|(id, _)| *id).collect(),
        Nexthop::Single { .. } => Vec::new(),
    }
}

impl Nexthops {
    pub fn is_in_our_range(id: NexthopId) -> bool {
        id.0 >= FIRST_ID
    }

    pub fn get(&self, id: NexthopId) -> Option<&Nexthop> {
        self.entries.get(&id).map(|entry| &*entry.object)
    }

    /// The kernel's refusal of the object. For a group, that of a member says more.
    pub fn error(&self, id: NexthopId) -> Option<&KernelError> {
        let entry = self.entries.get(&id)?;
        let own = entry.error.as_deref()?;
        members(&entry.object).into_iter().find_map(|member| self.error(member)).or(Some(own))
    }

    /// Adds a user to the object with this content, which is made if there is none.
    pub fn acquire(&mut self, object: Nexthop) -> NexthopId {
        let id = self.by_content.get(&object).copied().unwrap_or_else(|| {
            let id = self.free_id();
            members(&object).into_iter().for_each(|member| self.retain(member));
            self.insert(id, object);
            self.to_create.push(id);
            id
        });
        self.retain(id);
        id
    }

    fn free_id(&mut self) -> NexthopId {
        loop {
            self.last_id = self.last_id.wrapping_add(1).max(FIRST_ID);
            let id = NexthopId(self.last_id);
            if !self.entries.contains_key(&id) && !self.foreign.contains(&id) {
                return id;
            }
        }
    }

    fn insert(&mut self, id: NexthopId, object: Nexthop) {
        let object = Arc::new(object);
        if !self.by_content.contains_key(&object) {
            self.by_content.insert(object.clone(), id);
        }
        self.entries.insert(id, Entry { object, users: 0, error: None });
    }

    pub fn retain(&mut self, id: NexthopId) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.users += 1;
        }
    }

    pub fn release(&mut self, id: NexthopId) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.users = entry.users.saturating_sub(1);
            if entry.users == 0 {
                self.unused.insert(id);
            }
        }
    }

    pub fn pending_creations(&self) -> usize {
        self.to_create.len()
    }

    pub fn take_creations(&mut self) -> Vec<NexthopId> {
        std::mem::take(&mut self.to_create)
    }

    /// Keeps new users away from an object. Its present ones find out when they look again.
    fn retire(&mut self, id: NexthopId) {
        if let Some(entry) =
            self.entries.get(&id).filter(|entry| self.by_content.get(&entry.object) == Some(&id))
        {
            self.by_content.remove(&entry.object);
        }
    }

    pub fn handle_refusal(&mut self, id: NexthopId, error: KernelError) {
        self.retire(id);
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.error = Some(Box::new(error));
        }
    }

    pub fn has_garbage(&self) -> bool {
        !self.unused.is_empty()
    }

    /// Forgets an object without users, and returns it if it is for us to delete.
    pub fn collect(&mut self) -> Option<NexthopId> {
        let id = self.unused.pop_first()?;
        self.entries.get(&id).filter(|entry| entry.users == 0)?;
        self.retire(id);
        let entry = self.entries.remove(&id)?;
        members(&entry.object).into_iter().for_each(|member| self.release(member));
        (entry.error.is_none() && !self.foreign.contains(&id)).then_some(id)
    }

    /// Brings the table in line with a dump of the objects that have our protocol number.
    pub fn reconcile(&mut self, mut found: BTreeMap<NexthopId, Nexthop>) {
        let known: Vec<_> = self.entries.keys().copied().collect();
        for id in known {
            if found.remove(&id).as_ref() != self.get(id) {
                self.retire(id);
            }
        }
        let held: Vec<_> = found.values().flat_map(members).collect();
        for (id, object) in found {
            self.insert(id, object);
            self.unused.insert(id);
        }
        held.into_iter().for_each(|member| self.retain(member));
    }
}
